"""`solve`, `simulate` and `compare`."""

from typing import Unpack

from lossnet._compiler.compile import compile_model
from lossnet._compiler.network import Network
from lossnet._errors import ConvergenceError, TooLargeError, UnsupportedError
from lossnet._methods.choice import Survey
from lossnet._methods.job import Options
from lossnet._methods.options import SimulateOptions, SolveOptions, options_for
from lossnet._methods.registry import METHODS
from lossnet._model.model import Model
from lossnet._results.comparison import Comparison
from lossnet._results.result import Result, announce
from lossnet._text.progress import progress


def solve(model: Model, method: str = "auto", **options: Unpack[SolveOptions]) -> Result:
    """Find who is blocked. `auto` is exact if that takes seconds, else a bracket or an estimate.

    Parameters
    ----------
    model
        The network and its traffic.
    method
        `auto`, `exact` (the cheapest of `recursion`, `convolution`, `enumerate` and `markov`),
        `bounds`, `whitt`, `fixed-point`, `monte-carlo` or `simulate`. A method that cannot serve
        the model refuses it.
    **options
        Those below. One that the method could not use is an error.

    Returns
    -------
    Result

    Other Parameters
    ----------------
    memory
        For all methods: a cap in bytes, 2 GiB by default.
    grid
        For `convolution`: by station, the step to which continuous demands are rounded.
    seed
        For estimates: makes the numbers repeat.
    rtol
        For estimates: the relative half-width to reach for the median class, 0.02 by default.
    seconds
        For estimates: a limit on the clock.
    workers, executor
        For estimates: the number of threads, or a `concurrent.futures` executor or Dask client.
        They never change the numbers.
    within
        For `markov` and `simulate`: the time of the `service_level` to report.
    arrivals, replications, warmup
        For `simulate`: the total number to count, the number of independent runs, and the time
        that each runs before it counts. They are chosen unless given.
    split
        For `simulate`: False keeps it plain. Otherwise a run that is given no `arrivals` and no
        function turns to importance splitting where losses are too rare to meet. `rtol` then
        defaults to 0.1 and holds for every class or, with over 16 classes, for `overall`.
    admit
        A function that may refuse a customer who fits. It is simulated unless the method is
        `markov` or `exact`, for which it must depend only on the numbers in service.
    choose
        For `simulate`: a function that picks one of the alternatives that have room, or None.
    on_event
        For `simulate`: a function that sees every event.

    Examples
    --------
    >>> r = ln.solve(ln.example("edge-site"), method="whitt")
    >>> r.kind
    'bound'
    """
    network = compile_model(model)
    return announce(solve_network(network, method, options_for(method, options, network=network)))


def simulate(model: Model, **options: Unpack[SimulateOptions]) -> Result:
    """Estimate who is blocked, with 95% intervals, by simulating each customer.

    Parameters
    ----------
    model
        The network and its traffic.
    **options
        Those of `solve`. The run ends at the first of `arrivals`, `rtol` and `seconds`. With none
        of them it aims at 2%, for a few seconds at most.

    Returns
    -------
    Result

    Examples
    --------
    >>> m = ln.Model()
    >>> m.add_station("trunks", 10)
    >>> m.add_class("calls", load=8, service=ln.Fixed(1), needs=["trunks"])
    >>> r = ln.simulate(m, arrivals=2_000_000, seed=1)
    >>> r.kind, round(r.blocking["calls"], 2), round(ln.erlang_b(10, 8), 2)
    ('estimate', 0.12, 0.12)
    """
    network = compile_model(model)
    return announce(solve_network(network, "simulate", options_for("simulate", options)))


def compare(model: Model, method: str = "auto", **options: Unpack[SolveOptions]) -> Comparison:
    """The best answer, by `method`, beside Whitt's bound, the fixed point and the proven bracket.

    Parameters
    ----------
    model, method, **options
        As for `solve`.

    Returns
    -------
    Comparison
        The result of each method, and the reason for each that refused the model.

    Examples
    --------
    >>> list(ln.compare(ln.example("edge-site")))
    ['best', 'whitt', 'fixed-point', 'bounds']
    """
    network = compile_model(model)
    checked = options_for(method, options, METHODS["bounds"].options, network)
    results = {"best": announce(solve_network(network, method, checked))}
    refused = {}
    for name in ("whitt", "fixed-point", "bounds"):
        try:
            results[name] = solve_network(network, name, checked)
        except (UnsupportedError, TooLargeError, ConvergenceError) as refusal:
            refused[name] = str(refusal)
    return Comparison(results, refused)


def solve_network(network: Network, method: str, options: Options) -> Result:
    """Solve without issuing the result's warnings, as a search must for the candidates it tries."""
    survey = Survey(network, options)
    with progress(survey.choose(method).method) as tick:
        return Result(network, *survey.answer(method, tick))
