"""One replication, which workers advance a leg at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lossnet._compiler.network import Network
from lossnet._errors import ModelError
from lossnet._methods.job import Options
from lossnet._methods.simulate.callbacks import Callbacks
from lossnet._methods.simulate.design import Design
from lossnet._methods.simulate.drawing import Drawn, Script
from lossnet._methods.simulate.layout import Layout
from lossnet_solvers.simulation.general import General
from lossnet_solvers.simulation.jumps import Jumps, Rates
from lossnet_solvers.simulation.lean import Lean
from lossnet_solvers.simulation.routes import Routes
from lossnet_solvers.simulation.tables import Engine, Tables, Tally

FOREVER = 1e300
_STRIDE_SECONDS = 0.05
_LEG_SECONDS = 2
_LEAST_LEGS = 100
"""In a whole run, so that its progress shows."""
_PATIENCE = 100
"""Strides in a row without an arrival, after which none is expected."""


@dataclass
class Replication:
    """All of its state travels with it, so a worker that dies loses only one leg's work."""

    engine: Engine
    tables: Tables
    steps: int
    """The length of a stride, after each of which the run can be stopped."""
    strides: int
    """The length of a leg. A long one repays its journey to another machine."""
    most_waiting: float
    callbacks: Callbacks | None
    until: float = 0.0
    arrivals: int = 2**62
    """With `until`, how much further to go."""
    finished: bool = False
    cancelled: bool = False
    idle_strides: int = 0

    def aim(self, until: float = FOREVER, arrivals: int = 2**62) -> None:
        self.until, self.arrivals, self.finished = until, arrivals, not arrivals


class PilingUp(Exception):
    """Far more customers wait to retry than a stable model would have."""


def advance(run: Replication) -> tuple[Replication, Tally]:
    tally = Tally.empty(run.tables)
    for _ in range(run.strides):
        if not (run.finished or run.cancelled):
            _stride(run, tally)
    return run, tally


def _stride(run: Replication, tally: Tally) -> None:
    before = run.engine.now
    came = run.engine.run(tally, run.until, run.arrivals, run.steps)
    run.arrivals -= came
    # The customers who are present at the start all come at one instant.
    stopped = run.engine.now >= run.until and (before < run.until or not came)
    run.finished = not run.arrivals or stopped
    run.idle_strides = 0 if came or run.finished else run.idle_strides + 1
    if run.engine.backlog > run.most_waiting:
        raise PilingUp
    stalled = run.idle_strides > _PATIENCE and run.tables.streams["sources"].all()
    if stalled or run.engine.now >= FOREVER:
        raise ModelError("arrivals have stopped: every source waits for room that never comes")


def replications(
    network: Network, options: Options, design: Design, layout: Layout, seed: int
) -> list[Replication]:
    most_waiting = math.inf
    if not (design.stable or network.waits):  # Each one who waits keeps on trying.
        most_waiting = 2000 + 50 * design.rate * design.relaxation
    attempts = sum(t.rate * t.attempts for t in design.traffic) / design.rate
    steps = int(2 * attempts * _STRIDE_SECONDS / design.costs.arrival) + 2
    leg = min(design.expected_arrivals * design.costs.arrival / _LEAST_LEGS, _LEG_SECONDS)
    strides = max(int(leg / _STRIDE_SECONDS), 2)
    engines = _engines(network, options, design, layout, Script(network, design, layout, seed))
    return [
        Replication(engine, layout.tables, steps, strides, most_waiting, callbacks)
        for engine, callbacks in engines
    ]


def _engines(
    network: Network, options: Options, design: Design, layout: Layout, script: Script
) -> Iterator[tuple[Engine, Callbacks | None]]:
    tables, start = layout.tables, script.start
    draws = (Drawn(script, index) for index in range(design.replications))
    parts = [(s.rate * b.prob, s.mean_service) for s in network.streams for b in s.branches]
    shares, means = np.transpose(parts)
    if design.engine == "jumps":
        routes = Routes.of(tables, shares)
        rates = Rates.of(routes, shares, means)
        for drawn in draws:
            luck = int(drawn.own.counter("jumps")[0])
            yield Jumps(routes, rates, drawn.present().branch, luck, start), None
    elif design.engine == "lean":
        routes = Routes.of(tables, shares)
        yield from ((Lean(routes, drawn, start), None) for drawn in draws)
    elif design.engine == "general":
        yield from ((General(tables, d, d.luck(), start, design.most_held), None) for d in draws)
    else:
        for index, drawn in enumerate(draws):
            callbacks = Callbacks(network, layout, options, index)
            yield callbacks.engine(drawn, drawn.luck(), start, design.most_held), callbacks
