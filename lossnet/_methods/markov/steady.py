"""A solved chain of either kind, and what each class's customers meet in it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lossnet._methods.markov import truncation
from lossnet._methods.markov.encoding import Encoding
from lossnet_solvers.arrays import Floats
from lossnet_solvers.markov.explore import Indices
from lossnet_solvers.markov.stationary import Stationary


class ClassFigures(NamedTuple):
    arrivals: float
    """First attempts a time unit."""
    blocking: float = 0
    by_period: Floats | float = 0
    attempt_blocking: float = 0
    abandoned: float = 0
    dropped: float = 0
    waiting: float = 0
    mean_wait: float = 0


@dataclass(frozen=True, eq=False)
class SteadyState(ABC):
    encoding: Encoding
    counts: Indices
    solved: Stationary
    tails: Mapping[int, Floats]
    """The law of each counter that is cut off, and of the queue's length if that is."""

    @abstractmethod
    def figures(self, owner: int) -> ClassFigures: ...

    @abstractmethod
    def shortages(self, owner: int) -> Mapping[int, float]:
        """By resource: the share of a class's first attempts that are refused and find it short."""

    @cached_property
    @abstractmethod
    def starts(self) -> Floats:
        """For each placement, how many customers take it in a time unit."""

    @property
    def neglected(self) -> float:
        return max(map(truncation.neglected, self.tails.values()), default=0)

    @property
    def laws(self) -> Floats:
        """Period × state: the mean law in each period; one row if they are all alike."""
        return np.atleast_2d(self.solved.law)

    @cached_property
    def durations(self) -> Floats:
        """The share of all time that each of the `laws` holds for."""
        lengths = np.array(self.encoding.network.periods if len(self.laws) > 1 else [1.0])
        return np.asarray(lengths / lengths.sum())

    @cached_property
    def law(self) -> Floats:
        """Over all time."""
        return np.asarray(self.durations @ self.laws)

    @cached_property
    def in_service(self) -> Floats:
        """For each placement, its mean number of customers."""
        encoding, starts, placements = self.encoding, self.starts, self.encoding.placements
        means = starts * [encoding.mean_stays(x.variant, x.bundle)[0] for x in placements]
        apart = np.array([encoding.is_apart(item.variant) for item in placements], bool)
        for counter in np.unique(encoding.counters.counter[apart & (starts > 0)]):
            own = encoding.counters.counter == counter
            means[own] = self.law @ self.counts[:, counter] * starts[own] / starts[own].sum()
        return np.asarray(means)

    def speeds(self) -> Iterator[tuple[Floats, Floats]]:
        """For each period: its share of all time in each state, and state × counter of speeds."""
        speeds = None
        for period, law in enumerate(self.durations[:, None] * self.laws):
            if speeds is None or len(self.encoding.lowering.rules.rosters):
                speeds = self.encoding.speeds(self.counts, period)
            yield law, speeds

    @cached_property
    def running(self) -> Floats:
        """2 × period × counter: the customers present and the sum of their speeds, over time."""
        sums = [(law @ self.counts, law @ (self.counts * x)) for law, x in self.speeds()]
        return np.transpose(sums, (1, 0, 2))

    def speed(self, owner: int) -> tuple[float, Floats | float]:
        """Over all time, and by period. It is 0 for an elastic class that is never admitted."""
        if not self.encoding.network.streams[owner].elastic:
            return 1, 1
        present, running = self.running[..., self.encoding.counters_of({owner})].sum(axis=-1)
        overall = float(running.sum() / (present.sum() or 1))
        by_period = np.full(len(present), overall)
        return overall, np.divide(running, present, by_period, where=present > 0)
