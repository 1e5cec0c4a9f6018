"""What becomes of the customers who start to retry in each period of a schedule.

One of them is marked, so rarely that no two meet, and followed in a second copy of the chain
until it is served or gives up: a transient law with absorbing states (Stewart, 1994).
"""

import itertools
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lossnet_solvers.arrays import Floats, Tick
from lossnet_solvers.markov.acceleration import RESOLVED
from lossnet_solvers.markov.explore import Attempt, Matrix, Space, as_inflow
from lossnet_solvers.markov.periodic import PeriodRates
from lossnet_solvers.markov.transient import follow, span, uniformised

_MARKED = 1e-18
_UNDECIDED = 1e-13
_LOST = -1


class Retrier(NamedTuple):
    variant: int
    orbit: int


def later_losses(
    space: Space, cycle: PeriodRates, ends: Floats, retrier: Retrier, dense: bool, tick: Tick
) -> Floats:
    """For each period, the probability that a first attempt is refused and, if retried, lost.

    It is weighted by the number of idle sources. `ends` has the law at the end of each period.
    `dense` chooses squaring over stepping.
    """
    states, periods = len(space.counts), len(cycle.lengths)
    alike, kinds = cycle.kinds()

    def advance(kind: int, marking: bool) -> Callable[[Floats], Floats]:
        length, rates = cycle.lengths[alike[kind]], cycle.rates[alike[kind]]
        inflow = _marked_inflow(space, rates, retrier, _MARKED / length if marking else 0)
        if dense:
            return partial(np.matmul, span(inflow, length)[0])
        jumps = uniformised(inflow, length)
        return lambda law: follow(jumps, law, partial(tick, 1))[0]

    over = cache(advance) if dense else advance
    lost = np.zeros(periods)
    for period in range(periods):
        law = over(kinds[period], True)(np.append(ends[period - 1], np.zeros(states + 2)))[states:]
        marked = law.sum()
        law /= marked or 1
        for later in itertools.count(period + 1):
            if law[:states].sum() <= _UNDECIDED * law[_LOST] + RESOLVED or marked < RESOLVED:
                break
            law = over(kinds[later % periods], False)(law)
            tick(1)
        lost[period] = law[_LOST] * marked / _MARKED
    return lost


def _marked_inflow(space: Space, rates: Floats, retrier: Retrier, marking: float) -> Matrix:
    """Among the states with the marked customer, then `served` and `lost`.

    With a rate of `marking`, the states without that customer come first.
    """
    (states, counters), variants = space.counts.shape, space.placement.shape[1]
    defers, returns = (counters + move * variants + retrier.variant for move in tuple(Attempt)[1:])
    others = space.times - np.isin(space.event, (retrier.orbit, returns))
    moves = sparse.csr_array(
        (others * rates[space.event], (space.source, space.target)), (states, states)
    )
    refused = space.placement[:, retrier.variant] < 0
    outcomes = np.column_stack([rates[returns] * ~refused, rates[retrier.orbit] * refused])
    ends: Any = [[moves, sparse.csr_array(outcomes)], [None, sparse.csr_array((2, 2))]]
    marked = sparse.block_array(ends, format="csr")
    if not marking:
        return as_inflow(marked)
    edges = space.event == defers
    marks = sparse.csr_array(
        (marking * space.times[edges], (space.source[edges], space.target[edges])),
        (states, states + 2),
    )
    blocks: Any = [[space.inflow(rates).T, marks], [None, marked]]
    return as_inflow(sparse.block_array(blocks, format="csr"))
