"""The periodic steady state of a chain whose rates change in steps, and what it costs."""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lossnet_solvers.anderson import Anderson
from lossnet_solvers.arrays import Floats, Ints, Tick, no_tick
from lossnet_solvers.effort import Effort
from lossnet_solvers.markov import transient
from lossnet_solvers.markov.acceleration import (
    FLOOR,
    RESOLVED,
    Unsettled,
    extrapolated,
    normalised,
    relative_change,
)
from lossnet_solvers.markov.elimination import eliminate
from lossnet_solvers.markov.explore import Space
from lossnet_solvers.markov.stationary import Stationary, rough_law, stationary

_TOLERANCE = 1e-11
_DEPTH = 20
_KEPT_PERIODS = 3
_CYCLES = 3000
_SETTLING = 28
_MOST_CYCLES_REMEMBERED = 1e5
"""Beyond this, what one cycle changes is too near round-off to show what is still to come."""


class PeriodRates(NamedTuple):
    lengths: Floats
    rates: Floats
    """Period × event."""
    jumps: Floats
    """For each period, about its length times the highest rate of leaving a state."""
    memory_time: float
    """About how long the chain takes to forget its state."""
    giving_up: Floats
    """For each of the `cohorts` that have to be followed, the rate at which a member gives up."""

    def kinds(self) -> tuple[Ints, Ints]:
        """The first period of each length and set of rates, and which of those each period is."""
        periods = np.c_[self.lengths, self.rates]
        return np.unique(periods, axis=0, return_index=True, return_inverse=True)[1:]

    def cost(self, states: float, transitions: float, memory: float) -> tuple[Effort, bool]:
        """The cost of the cheaper way, and whether that is squaring."""
        # Each cohort is followed on two copies of the chain, and then on one until it is decided.
        more = float(np.sum(3 + 30 / (self.giving_up * self.lengths.mean() + 1e-9) ** 0.9))
        squaring = self._squaring_cost(states, more)
        stepping = self._stepping_cost(states, transitions, more)
        fits = squaring.memory <= max(memory / 2, stepping.memory)
        dense = fits and squaring.seconds < stepping.seconds
        return squaring if dense else stepping, dense

    def _squaring_cost(self, states: float, more_cycles: float) -> Effort:
        periods, kinds, cohorts = len(self.lengths), len(self.kinds()[0]), len(self.giving_up)
        products = kinds * (2 * float(np.log2(self.jumps + 1).mean()) + 45) + periods
        seconds = (1 + 6 * cohorts) * products * (2e-5 + 1e-8 * states**2 + 6e-11 * states**3)
        seconds += more_cycles * periods * (1e-5 + 3e-10 * states**2)
        matrices = (2 * kinds + 8) * (4 if cohorts else 1)
        return Effort(seconds, 8 * states * (states * matrices + 2 * periods))

    def _stepping_cost(self, states: float, transitions: float, more_cycles: float) -> Effort:
        periods, ratio = len(self.lengths), self.memory_time / float(self.lengths.sum())
        if ratio > _MOST_CYCLES_REMEMBERED:
            return Effort(math.inf, math.inf)
        cycles = 1.5 + more_cycles + min(_SETTLING * ratio, 14 * math.sqrt(ratio))
        steps = float((self.jumps + 10 * np.sqrt(self.jumps) + 15).sum())
        step = 8e-10 * (transitions + states) / transient.threads_for(transitions) ** 0.8
        seconds = steps * step + periods * (3e-4 + 3e-8 * transitions)
        laws = 8 * states * (3 * periods + 2 * _DEPTH)
        return Effort(cycles * seconds, laws + (120 if more_cycles else 40) * transitions)


def by_squaring(space: Space, cycle: PeriodRates, tick: Tick) -> Stationary:
    """The mean law of each period, from the dense matrix of a whole cycle."""
    (firsts, which), spans = cycle.kinds(), []
    for done, period in enumerate(firsts):
        spans.append(transient.span(space.inflow(cycle.rates[period]), cycle.lengths[period]))
        tick(done / len(firsts))
    whole = np.eye(len(space.counts))
    for period in which:
        whole = transient.flushed(spans[period][0] @ whole)
    np.fill_diagonal(whole, 0)
    start = law = eliminate(sparse.csr_array(whole))
    ends, means = np.empty((2, len(which), len(law)))
    for position, period in enumerate(which):
        ends[position], means[position] = (matrix @ law for matrix in spans[period])
        law = ends[position]
    residual = float((np.abs(law - start) / (start + 1e-100)).max())
    if not residual < 100 * _TOLERANCE:
        raise Unsettled(f"a cycle changes a probability by a share of {residual:.1g}")
    return Stationary(means, "uniformisation and squaring", residual, ends)


def by_stepping(space: Space, cycle: PeriodRates, memory: float, tick: Tick) -> Stationary:
    """The mean law of each period, by following the law through cycles until it repeats."""
    shares = cycle.lengths / cycle.lengths.sum()
    mean_flow = space.inflow(shares @ cycle.rates)
    # The shorter the cycle, the less the law strays from that of the mean rates.
    short = cycle.memory_time > 10 * cycle.lengths.sum()
    law = normalised(
        stationary(mean_flow, memory, no_tick).law if short else rough_law(mean_flow, memory)
    )
    del mean_flow

    @lru_cache(_KEPT_PERIODS if len(shares) <= _KEPT_PERIODS else 0)
    def jumps_of(period: int) -> transient.Uniformised:
        return transient.uniformised(space.inflow(cycle.rates[period]), cycle.lengths[period])

    # What one short cycle changes is only a part of what is still to come.
    tolerance = max(_TOLERANCE * min(cycle.lengths.sum() / cycle.memory_time, 1), 2e-14)
    ends, means = np.full((2, len(shares), len(law)), FLOOR)
    anderson, size = Anderson(len(law), _DEPTH), 1.0
    long = cycle.lengths.sum() > 3 * cycle.memory_time
    for turn in range(_CYCLES):
        report = partial(tick, max(math.log(size + FLOOR) / math.log(tolerance), 0))
        # Far from the answer a cycle can be rough, but not the one that ends the search.
        neglect = transient.NEGLECT if long or size < 1e-6 else 1e6 * tolerance * min(size, 1)
        start = law
        for period in range(len(shares)):
            law, means[period] = transient.follow(jumps_of(period), law, report, neglect)
            if long and turn and (size := _distance(ends[period], law)) < tolerance:
                return _solved(means, ends, size)
            ends[period] = law
        if (size := _distance(start, law)) < tolerance and neglect == transient.NEGLECT:
            return _solved(means, ends, size)
        if not long:
            law = extrapolated(anderson, law, relative_change(start, law))
    raise Unsettled(f"after {_CYCLES} cycles, a probability still changed by a share of {size:.1g}")


def _solved(means: Floats, ends: Floats, residual: float) -> Stationary:
    means[means < 1e-20 * RESOLVED] = 0
    return Stationary(means, "uniformisation", residual, ends)


def _distance(before: Floats, after: Floats) -> float:
    return float(np.abs(relative_change(before, after)).max())
