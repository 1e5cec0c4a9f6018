"""The event simulator, as a method."""

from typing import Any

from lossnet._compiler.compile import compile_model
from lossnet._compiler.network import Network
from lossnet._methods.job import Job, Options, read_options
from lossnet._methods.simulate.design import design_run
from lossnet._methods.solve import solve_network
from lossnet._model.model import Model
from lossnet._results.answer import Answer
from lossnet._results.result import Result, announce
from lossnet_solvers.arrays import Tick


def simulate(model: Model, **options: Any) -> Result:
    """Estimate who is blocked, with 95% intervals, by simulating each customer.

    The run ends at the first of `arrivals=` (the total that is counted), `rtol=` (the relative
    half-width for the median class) and `seconds=`. With none of them it aims at 2%, for a few
    seconds at most. `replications=` and `warmup=` (a time) are chosen unless given. With one
    `seed=`, the numbers do not depend on `workers=` or `executor=`. `admit=` is a function that
    may refuse a customer who fits, and `on_event=` one that sees every event.

    >>> m = ln.Model()
    >>> m.add_station("trunks", 10)
    >>> m.add_class("calls", load=8, service=ln.Fixed(1), needs=["trunks"])
    >>> r = ln.simulate(m, arrivals=2_000_000, seed=1)
    >>> r.kind, round(r.blocking["calls"], 2), round(ln.erlang_b(10, 8), 2)
    ('estimate', 0.12, 0.12)
    """
    return announce(solve_network(compile_model(model), "simulate", read_options(options)))


def prepare(network: Network, options: Options) -> Job:
    design = design_run(network, options)

    def run(tick: Tick) -> Answer:
        from lossnet._methods.simulate.study import Study

        return Study(network, options, design).answer(tick)

    work = design.expected_arrivals
    return Job("simulate", "estimate", work, "arrivals", design.seconds, design.memory, run)
