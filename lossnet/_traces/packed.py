"""The replay of a short trace in which rows are only admitted or lost.

It takes the kernel that searches count losses with. That compiles in a second, where the general
event loop takes twenty, and the time averages follow from which rows were admitted.
"""

import numpy as np

from lossnet._compiler.features import covers
from lossnet._compiler.network import Network
from lossnet._results.answer import Measures, NotGiven
from lossnet._traces.ceiling import levels_over_time
from lossnet._traces.engine import BLOCK, Playback
from lossnet._traces.reading import Trace
from lossnet_solvers.arrays import Floats, Ints
from lossnet_solvers.records import NONE
from lossnet_solvers.simulation.packing import PackingJobs, count_losses, events_of

_MOST_RESOURCES = 8
"""The kernel looks at every resource for every row, where the loop looks only at those it needs."""


def can_pack(network: Network, trace: Trace) -> bool:
    small = len(trace) <= BLOCK and len(network.resources) <= _MOST_RESOURCES
    return small and covers("screening", network.features) and "limit" not in network.features


class PackedReplay(Measures):
    def __init__(self, playback: Playback) -> None:
        lowering, network, rows = playback.lowering, playback.network, playback.arrivals()
        self._trace, self._scales, self._classes = playback.trace, lowering.scales, rows.branch
        self._amounts = np.zeros((len(rows.branch), len(network.resources)), np.int64)
        self._ceilings = np.zeros((len(network.streams), len(network.resources)), np.int64)
        for owner in range(len(network.streams)):
            own = rows.branch == owner
            for need, resource in lowering.needs_of(owner):  # Each class has one option.
                amounts = need.amount if need.column == NONE else rows.drawn[own, need.column]
                self._amounts[own, resource], self._ceilings[owner, resource] = (
                    amounts,
                    need.ceiling,
                )
        self._span = self._trace.end - float(self._trace.arrival[0]) or 1
        self._events = events_of(self._trace.arrival, self._trace.duration)
        # On a machine with no capacity, a reserve of minus a ceiling lets a class fill it that far.
        machine, uncounted = (
            np.zeros_like(self._ceilings[:1]),
            np.full((len(network.streams), 1), NONE),
        )
        jobs = PackingJobs(self._events, self._amounts, rows.branch, -self._ceilings, uncounted)
        no_tallies, places = np.zeros(0, np.int64), np.empty(len(rows.branch), np.int64)
        count_losses(jobs, machine, no_tallies, no_tallies, places)
        self.admitted = places != NONE

    def carried(self) -> Floats:
        held = np.bincount(self._classes, self._trace.duration * self.admitted, len(self._ceilings))
        return held / self._span

    def mean_used(self, resource: int) -> float:
        total = self._amounts[:, resource] @ (self._trace.duration * self.admitted)
        return float(self._scales[resource].amounts(total / self._span))

    def occupancy(self, resource: int) -> tuple[Floats, Floats]:
        units, probs = self._time_at_each_level(self._amounts[:, resource] * self.admitted)
        return self._scales[resource].amounts(units), probs

    def population(self, stream: int | None) -> Floats:
        counted = self.admitted if stream is None else self.admitted & (self._classes == stream)
        return self._time_at_each_level(counted.astype(np.int64))[1]

    def blocked_by(self) -> Floats:
        events, held = self._events, self._amounts * self.admitted[:, None]
        changes = np.where(events[:, None] < 0, -held[~events], held[events])
        needed = changes.cumsum(axis=0)[events >= 0] - held + self._amounts
        short = np.zeros(self._ceilings.shape)
        np.add.at(
            short, self._classes, (self._amounts > 0) & (needed > self._ceilings[self._classes])
        )
        short /= np.bincount(self._classes, minlength=len(short)).clip(1)[:, None]
        return short

    def _time_at_each_level(self, held: Ints) -> tuple[Floats, Floats]:
        """The totals of what the rows hold, and the share of time that is spent at each."""
        times, levels = levels_over_time(self._trace.arrival, self._trace.duration, held)
        if len(times) == 1:
            raise NotGiven("the run was too short for time averages")
        shares = np.diff(times) / np.ptp(times)
        if levels.max() <= BLOCK:  # List every whole number, even those that never occur.
            return np.arange(levels.max() + 1.0), np.bincount(levels, shares).astype(float)
        distinct, places = np.unique(levels, return_inverse=True)
        return distinct.astype(float), np.bincount(places, shares).astype(float)
