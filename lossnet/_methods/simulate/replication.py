"""One replication, which workers advance a leg at a time."""

from dataclasses import dataclass

from lossnet._errors import ModelError
from lossnet_solvers.simulation.tables import Engine, Tables, Tally

FOREVER = 1e300
_PATIENCE = 50
"""Legs in a row without an arrival, after which none is expected."""


@dataclass
class Replication:
    """All of its state travels with it, so a worker that dies loses only one leg's work."""

    engine: Engine
    tables: Tables
    steps: int
    """The length of a leg."""
    most_waiting: float
    until: float = 0.0
    arrivals: int = 2**62
    """With `until`, how much further to go. The first goal is the end of the warm-up."""
    finished: bool = False
    idle_legs: int = 0

    def aim(self, until: float = FOREVER, arrivals: int = 2**62) -> None:
        self.until, self.arrivals, self.finished = until, arrivals, False


class PilingUp(Exception):
    """Far more customers wait to retry than a stable model would have."""


def advance(run: Replication) -> tuple[Replication, Tally]:
    tally, before = Tally.empty(run.tables), run.engine.now
    came = run.engine.run(tally, run.until, run.arrivals, run.steps)
    run.arrivals -= came
    # The customers who are present at the start all come at one instant.
    stopped = run.engine.now >= run.until and (before < run.until or not came)
    run.finished = not run.arrivals or stopped
    run.idle_legs = 0 if came or run.finished else run.idle_legs + 1
    if run.engine.backlog > run.most_waiting:
        raise PilingUp
    if run.engine.now >= FOREVER or (
        run.idle_legs > _PATIENCE and run.tables.streams["sources"].all()
    ):
        raise ModelError("arrivals have stopped: every source waits for room that never comes")
    return run, tally
