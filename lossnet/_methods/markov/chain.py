"""What the two kinds of chain share: sizing one before it is listed, and solving it.

The constants of the costs, here and in each solver, are fitted to `benchmarks/markov.py`,
which holds them within 3×.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from lossnet._compiler.network import Network
from lossnet._errors import ConvergenceError, TooLargeError
from lossnet._methods.markov import truncation
from lossnet._methods.markov.encoding import Encoding, Scope
from lossnet._methods.markov.steady import SteadyState
from lossnet._methods.refusals import in_bytes, in_seconds
from lossnet_solvers import budgets
from lossnet_solvers.arrays import Bools, Floats, Ints, Tick
from lossnet_solvers.effort import Effort
from lossnet_solvers.markov import periodic
from lossnet_solvers.markov.acceleration import Unsettled
from lossnet_solvers.markov.counters import COUNTLESS, Counters, Extent, estimate_extent
from lossnet_solvers.markov.explore import Space
from lossnet_solvers.markov.stationary import Stationary, stationary, stationary_cost

QUEUE = -1
"""Stands for the queue among the counters."""
_MOST_TRANSITIONS = 1e9


@dataclass(frozen=True, eq=False)
class Chain(ABC):
    ordered: ClassVar[bool]
    encoding: Encoding
    memory: float
    cuts: Ints
    """The cap of each counter and then, where its lengths are listed, of the queue."""

    @classmethod
    def of(cls, network: Network, scope: Scope, memory: float) -> Self:
        """Raises `TooLargeError` if it would not fit."""
        return cls.unchecked(network, scope, memory).checked()

    @classmethod
    def unchecked(cls, network: Network, scope: Scope, memory: float) -> Self:
        encoding = Encoding(network, scope, cls.ordered)
        return cls(encoding, memory, truncation.first_cuts(encoding))

    @cached_property
    @abstractmethod
    def rates(self) -> Floats:
        """Period × event of its `Space`."""

    @cached_property
    @abstractmethod
    def listing_cost(self) -> Effort: ...

    @abstractmethod
    def _solve_truncated(self, tick: Tick) -> SteadyState: ...

    @cached_property
    def counters(self) -> Counters:
        return self.encoding.counters._replace(cap=self.cuts[:QUEUE])

    @property
    def depth(self) -> int:
        return int(self.cuts[QUEUE])

    @property
    def is_cut(self) -> Bools:
        """Which of the `cuts` could be passed. An orbit of a mere trickle does not count."""
        encoding, limit = self.encoding, self.encoding.network.queue_limit
        cut = self.counters.cap < self.counters.reach()
        cut[self.counters.orbit[(self.counters.orbit >= 0) & ~encoding.tracked]] = False
        return np.append(cut, self.depth > 0 and (limit is None or self.depth < limit))

    @cached_property
    def extent(self) -> Extent:
        return estimate_extent(self.counters)

    @cached_property
    def cost(self) -> Effort:
        states, transitions, longest, second, _ = self.extent
        cost = stationary_cost(states, transitions, states / longest, second, self.spare)
        if self.cycle:
            cost = cost.plus(self.cycle.cost(states, transitions, self.memory)[0])
        return self.listing_cost.plus(cost)

    @property
    def spare(self) -> float:
        """The memory that is left for a solver."""
        return self.memory - self.listing_cost.memory

    @property
    def allowed(self) -> str:
        return f"memory= allows {in_bytes(self.memory)}"

    @cached_property
    def cycle(self) -> periodic.PeriodRates | None:
        """None if the rates never change."""
        if (self.rates == self.rates[0]).all():
            return None
        encoding, most = self.encoding, self.counters.highest()
        lengths, orbits = np.array(encoding.network.periods), self.counters.orbit
        retrying = np.zeros(len(most))
        for orbit, rule in zip(orbits, encoding.rules, strict=True):
            if orbit >= 0:
                retrying[orbit] = 1 / rule.delay
        own = encoding.leaving * most
        departures = np.sqrt(own.max(axis=1, initial=0) * own.sum(axis=1))
        arrivals = encoding.arriving @ np.array([s.sources or 1 for s in encoding.streams], float)
        jumps = lengths * (arrivals + departures + retrying @ most)
        slowest = (lengths @ encoding.leaving / lengths.sum() + retrying / 4).min(initial=1e300)
        giving_up = encoding.leaving[0, orbits[orbits >= 0]]
        return periodic.PeriodRates(
            lengths, self.rates, jumps, 1 / slowest, giving_up[giving_up > 0]
        )

    def checked(self) -> Self:
        states, (seconds, memory) = self.extent.states, self.cost
        if states >= COUNTLESS:
            raise TooLargeError(f"the chain has more than {COUNTLESS:.0e} states".replace("+", ""))
        size = f"the chain has about {states:.2g} states"
        if memory > self.memory:
            raise TooLargeError(f"{size} ({in_bytes(memory)}; {self.allowed})")
        if seconds > budgets.LONGEST_CHAIN or self.extent.transitions > _MOST_TRANSITIONS:
            raise TooLargeError(f"{size} ({in_seconds(seconds)} or more)")
        return self

    def solve(self, tick: Tick) -> SteadyState:
        """Solve, and move the cuts out until what lies beyond them is negligible."""
        chain = self
        while True:
            try:
                steady = chain._solve_truncated(tick)
            except Unsettled as failure:
                raise ConvergenceError(f'markov: {failure}; use method="simulate"') from None
            if steady.neglected <= truncation.NEGLECT:
                return steady
            cuts = chain.cuts.copy()
            for counter, tail in steady.tails.items():
                if truncation.neglected(tail) > truncation.NEGLECT / 10:
                    cuts[counter] = truncation.raised_cap(tail)
            chain = replace(self, cuts=cuts)
            seconds = max(budgets.WIDER_TRUNCATION, 10 * self.cost.seconds)
            if not chain.cost.within(Effort(seconds, self.memory)):
                raise _outgrown(steady)

    def _stationary(self, space: Space, tick: Tick) -> Stationary:
        if not self.cycle:
            return stationary(space.inflow(self.rates[0]), self.spare, tick)
        if self._squares(space):
            return periodic.by_squaring(space, self.cycle, tick)
        return periodic.by_stepping(space, self.cycle, self.spare, tick)

    def _squares(self, space: Space) -> bool:
        assert self.cycle is not None
        return self.cycle.cost(len(space.counts), len(space.times), self.memory)[1]

    def _tails(self, space: Space, solved: Stationary) -> dict[int, Floats]:
        """The law of each counter that is cut off."""
        law = solved.law
        if self.cycle:
            law = np.average(law, 0, self.cycle.lengths)
        cut = np.flatnonzero(self.is_cut[:QUEUE]).tolist()
        return {k: truncation.marginal(space.counts[:, k], law, self.cuts[k]) for k in cut}


def _outgrown(steady: SteadyState) -> ConvergenceError:
    encoding, what = steady.encoding, "the queue"
    counter = max(steady.tails, key=lambda k: truncation.neglected(steady.tails[k]))
    if counter in encoding.members:
        variant = next(item.variant for item in encoding.placements if item.counter == counter)
        what = f"the number of class {encoding.streams[variant].name!r} in service"
    elif counter != QUEUE:
        variant = encoding.counters.orbit.tolist().index(counter)
        what = f"the number of class {encoding.streams[variant].name!r} waiting to retry"
    return ConvergenceError(
        f"markov: {what} outgrows the largest chain that fits, which neglects a share of "
        f'{min(steady.neglected, 1):.1g}; it may grow without end. Use method="simulate"'
    )
