"""One run of importance splitting: its customers, and the sources of its events."""

import math
from copy import copy

import numpy as np

from lossnet._methods.simulate.costs import is_memoryless
from lossnet._methods.simulate.design import Design
from lossnet._methods.simulate.drawing import RandomSupply, Workload
from lossnet._methods.simulate.meters import metered
from lossnet._methods.simulate.sampling import unit_exponential
from lossnet._methods.simulate.traffic import feed_members
from lossnet._model.laws import Law
from lossnet_solvers.arrays import Floats, Ints
from lossnet_solvers.records import NONE
from lossnet_solvers.rules import marked
from lossnet_solvers.simulation import blocks
from lossnet_solvers.simulation.blocks import Customers
from lossnet_solvers.simulation.general import Crowded
from lossnet_solvers.simulation.importance import Importance
from lossnet_solvers.simulation.splitting import Sources, SplitRun, Splitting, SplitWindow
from lossnet_solvers.simulation.totals import Totals

_MOST_IDLE_DRAWS = 40
"""Uniformisation is used while it needs at most this many draws for each real departure."""
_POOL_ROWS = 2**14


class _Supply(RandomSupply):
    """A run's customers. A memoryless service is left endless, since the engine ends it."""

    def __init__(self, experiment: "Experiment", workload: Workload, number: int) -> None:
        super().__init__(workload, number)
        self._experiment = experiment

    def arrivals(self) -> Customers:
        present = self.present()
        owners = self._experiment.rules.branches["stream"][present.branch]
        present = present.rows(np.flatnonzero(~np.isin(owners, self._experiment.absent)))
        return self._timed(blocks.joined([present, Customers.blank(1, self._workload.columns)]))

    def spares(self, stream: int, count: int) -> Customers:
        return self._timed(super().spares(stream, count))

    def customers(self, position: int, count: int) -> Customers:
        """Of one feed. For renewal arrivals, their times are gaps."""
        feed = self._experiment.feeds[position]
        block = feed.customers(np.zeros(count), self._generators[feed], -math.inf)
        if feed.stream.batch:
            block.drawn[:, feed.batch_column] = feed.batch_sizes(self._generators[feed], count)
        if feed.gaps:
            feed.variates["gaps"].fill(self._generators[feed], "gaps", block.time)
            block.service[:] *= 1 - 1e-9  # Rounding must not put a departure after its tie.
        return self._timed(block)

    def first_renewals(self) -> Floats:
        return np.array([self._ahead[feed][0] for feed in self._experiment.feeds if feed.gaps])

    def _timed(self, block: Customers) -> Customers:
        experiment = self._experiment
        if experiment.sources.fastest:
            owners = experiment.rules.branches["stream"][block.branch]
            block.service[experiment.sources.service_rates[owners] > 0] = math.inf
        return block


class Experiment:
    """What all runs share. Each starts afresh, so a worker needs only a run's number."""

    def __init__(self, design: Design, seed: int) -> None:
        network, traffic = design.network, design.traffic
        self.lowering, self._meters = metered(network, traffic)
        self.rules, self._wait_bins = marked(self.lowering.rules), design.wait_bins
        pooled = copy(design)
        pooled.feeds = feed_members(network, traffic, pooled=True, mixes=True)
        self._workload = Workload(pooled, self.lowering, seed ^ 2**62)
        self._workload.switch = -math.inf
        self.feeds = sorted(self._workload.open, key=lambda feed: feed.gaps is not None)
        present = sum(item.present for item in traffic)
        self.records = int(1.2 * present + 12 * math.sqrt(present)) + 64
        self._most_records, self._turns = design.most_held, design.turns
        self._is_sticky = design.detours.max() > 1
        self.sources = self._sources(design)
        self.absent: list[int] = []
        """The classes of which nobody is present at the start."""

    def no_totals(self) -> Totals:
        totals = Totals.empty(self.rules, self._meters, self._wait_bins.size)
        return totals._replace(histogram=np.zeros(0))

    def run(self, importance: Importance, window: SplitWindow, task: tuple[int, Ints]) -> SplitRun:
        """`task` is the run's number, and each class's first detour."""
        (number, detours), workload, records = task, copy(self._workload), self.records
        workload.start = min(workload.start, window.split_from)
        while True:
            supply = _Supply(self, workload, number)
            seed = int(supply.own.counter("events")[0])
            engine = Splitting(self.rules, supply, supply.seeds(), workload.start, records)
            engine.bin_waits(self._wait_bins.scale, self._wait_bins.bits)
            if self._is_sticky:
                engine.start_on(detours, self._turns)
            try:
                return engine.split(self.sources, importance, window, self.no_totals(), seed)
            except Crowded:
                if (records := 2 * records) > self._most_records:
                    raise

    def _sources(self, design: Design) -> Sources:
        streams, traffic = design.network.streams, design.traffic
        periods = len(self.rules.edges) - 1
        rates = np.zeros((periods, sum(feed.gaps is None for feed in self.feeds)))
        for position, feed in enumerate(self.feeds[: rates.shape[1]]):
            pace = 1 if feed.clock is None else np.diff(feed.clock) / np.diff(self.rules.edges)
            rates[:, position] = feed.batch_rate * pace
        rates = rates.cumsum(axis=1)
        service_rates = np.array([1 / stream.mean_service for stream in streams])
        service_rates[[item.probe for item in traffic]] = 0
        fastest = service_rates / [min(stream.stretches) for stream in streams]
        idle_draws = fastest.max() * sum(item.present for item in traffic) / design.rate
        if idle_draws > _MOST_IDLE_DRAWS or not is_memoryless(design.network):
            service_rates[:] = fastest[:] = 0
        feed_of = np.full(len(streams), NONE)
        for position, feed in enumerate(self.feeds):
            alike = len({streams[k].mean_service for k in feed.members}) == 1
            if alike and isinstance(feed.service, Law) and not service_rates.any():
                feed_of[feed.members] = position
        sizes = [64 + int(_POOL_ROWS * feed.rate / design.rate) for feed in self.feeds]
        return Sources(
            rates,
            float(rates.max(initial=0)),
            service_rates,
            float(fastest.max()),
            feed_of,
            np.cumsum(sizes, dtype=np.int64),
            unit_exponential(),
        )
