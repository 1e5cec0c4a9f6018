"""All replications of a plain run: their warm-up, and then rounds of counting."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from lossnet import _limits
from lossnet._errors import TooLargeError
from lossnet._methods.simulate.design import LEAST_BATCHES, WARMUP, Design
from lossnet._methods.simulate.measures import TimeAverages
from lossnet._methods.simulate.meters import metered
from lossnet._methods.simulate.replication import FOREVER, advance, replications
from lossnet_solvers import budgets
from lossnet_solvers.arrays import Floats, Mapper, Tick
from lossnet_solvers.rules import ARRIVED
from lossnet_solvers.simulation.general import General
from lossnet_solvers.simulation.totals import Totals


class History(NamedTuple):
    """What the replications showed from when counting began."""

    batches: Floats
    """Batch × period × class × column: the counts of `Totals`."""
    averages: TimeAverages
    levels: Floats
    """Time × replication × class: how many are in service. The last column is the backlog."""
    warmup: float
    length: float
    """The least time that a replication ran before and after counting began."""
    parts: int
    """The batches in each replication."""


class _Round(NamedTuple):
    batches: Floats
    totals: Totals
    levels: list[Floats]
    """Before the first batch and after each."""
    opened: Floats
    """By replication: the time at which it began."""


def arrivals_in(counts: Floats) -> float:
    return float(counts[..., ARRIVED].sum())


class Rounds:
    def __init__(self, design: Design, seed: int, spread: Mapper) -> None:
        self._design, self._network, self._spread = design, design.network, spread
        self._lowering, self._meters = metered(
            design.network, design.traffic, design.engine == "paths"
        )
        self._runs = replications(design, self._lowering, self._meters, seed)
        self._parts = -(-LEAST_BATCHES // design.replications) if design.replications < 10 else 1
        self._rate, self._cycles = design.rate, 0
        self.counted: list[_Round] = []
        """The rounds that count. One that is deleted becomes part of the warm-up."""

    @property
    def shortest(self) -> float:
        """The arrivals of a round: one for each replication, and whole cycles of any schedule."""
        cycle = self._rate * math.fsum(self._network.periods) * self._parts
        return len(self._runs) * max(cycle / 2, 1)

    def warm_up(self, tick: Tick) -> None:
        """Warm up until a fixed time, and then for a fixed number of arrivals.

        The first arrivals after a fixed time come after an unusually long gap, and so are lost
        too seldom. That would bias many short replications. Whole cycles have no such bias.
        """
        design, network, options = self._design, self._network, self._design.options
        came, most = 0.0, _limits.ARRIVALS

        def run_all(until: float, arrivals: int) -> None:
            nonlocal came
            for run in self._runs:
                run.aim(until, arrivals)
            for _, leg in self._legs():
                came += arrivals_in(leg.counts)
                tick(came / design.all_arrivals)

        if design.surge and network.waits:  # A surge should fill the detours, and not the queue.
            for engine in self._general_engines():
                engine.limit_queue(0)
            run_all(-design.warmup, most)
            for engine in self._general_engines():
                engine.limit_queue(self._lowering.rules.queue_limit)
        # Finite sources that are nearly always refused call far more often than was predicted.
        rate_is_unknown = any(s.coupled for s in network.streams) and options.warmup is None
        if rate_is_unknown:
            seconds = min(budgets.FINDING_SOURCE_RATE, (options.seconds or math.inf) / 4)
            affordable = seconds / design.costs.arrival / len(self._runs)
            most = int(2 * design.warmup * design.rate + affordable)
        lead = 0.0 if network.periods else min(design.warmup / 2, 4 * design.relaxation)
        run_all(-lead, most)
        if network.periods and min(self._times()) < 0:
            raise TooLargeError(
                f"the sources of {network.features['sources']} call too often for a simulation "
                "of whole cycles; give warmup= to run it all the same"
            )
        if rate_is_unknown and came > 1000 * len(self._runs):
            self._rate = came / max(sum(self._times() + design.warmup), 1e-300)
        run_all(FOREVER, min(math.ceil(lead * self._rate), most))
        for engine in self._general_engines():
            if engine.observer:
                engine.observer.counting = True

    def add(self, arrivals: int, record: Callable[[float], None]) -> None:
        """Run a round. `record` is told the arrivals of each leg."""
        totals, count = self._no_totals(), len(self._runs) * self._parts
        batches = np.zeros((count, *totals.counts.shape))
        cycle = self._lowering.rules.edges[-1]
        cycles = max(round(arrivals / count / self._rate / cycle), 1)
        latest = _Round(batches, totals, [self._levels()], self._times())
        for part in range(self._parts):
            self._cycles += cycles
            for index, run in enumerate(self._runs):
                if self._network.periods:  # Part of a cycle would weigh its periods wrongly.
                    run.aim(until=self._cycles * cycle)
                else:
                    run.aim(arrivals=(arrivals + part * len(self._runs) + index) // count)
            for index, leg in self._legs():
                record(arrivals_in(leg.counts))
                totals.add(leg)
                batches[index * self._parts + part] += leg.counts
            latest.levels.append(self._levels())
        self.counted.append(latest)

    def first_share(self) -> float:
        """The first round's share of the arrivals that count."""
        arrivals = [arrivals_in(item.totals.counts) for item in self.counted]
        return arrivals[0] / sum(arrivals) if any(arrivals) else 1

    def began_early(self) -> bool:
        """Whether counting began before a backlog can be expected to have settled."""
        warmup = self.counted[0].opened.min() + self._design.warmup
        return bool(warmup < WARMUP * self._design.longest_wait)

    def history(self) -> History:
        first, totals = self.counted[0], self._no_totals()
        batches, levels = np.zeros_like(first.batches), first.levels[:1]
        for item in self.counted:
            totals.add(item.totals)
            batches += item.batches
            levels += item.levels[1:]
        warmup, length = first.opened.min() + self._design.warmup, min(self._times() - first.opened)
        averages = TimeAverages(self._lowering, totals)
        return History(batches, averages, np.array(levels), warmup, length, self._parts)

    def cancel(self) -> None:
        """Stop the legs that threads are still running."""
        for run in self._runs:
            run.cancelled = True

    def _no_totals(self) -> Totals:
        return Totals.empty(self._lowering.rules, self._meters, self._design.wait_bins.size)

    def _general_engines(self) -> list[General]:
        return [run.engine for run in self._runs if isinstance(run.engine, General)]

    def _times(self) -> Floats:
        return np.array([run.engine.now for run in self._runs])

    def _levels(self) -> Floats:
        return np.array([np.append(r.engine.in_service, r.engine.backlog) for r in self._runs])

    def _legs(self) -> Iterator[tuple[int, Totals]]:
        """Take every replication to its goal."""
        while going := [index for index, run in enumerate(self._runs) if not run.finished]:
            legs = self._spread(advance, [self._runs[index] for index in going])
            for index, (run, totals) in zip(going, legs, strict=True):
                self._runs[index] = run
                yield index, totals
