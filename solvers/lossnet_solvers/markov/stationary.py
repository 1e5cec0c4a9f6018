"""The stationary law of a chain, by whichever solver suits it, and what that costs."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from lossnet_solvers import budgets
from lossnet_solvers.arrays import Floats, Tick, no_tick
from lossnet_solvers.effort import Effort
from lossnet_solvers.markov.acceleration import RESOLVED, Unsettled
from lossnet_solvers.markov.dissection import dissect, dissection_cost, eliminate_fronts
from lossnet_solvers.markov.elimination import bandwidths, eliminate, elimination_cost
from lossnet_solvers.markov.explore import Indices, Matrix, exit_rates
from lossnet_solvers.markov.multilevel import aggregate, aggregation_cost

_WORST_RESIDUAL = 1e-10
_DIRECT_PREFERENCE = 2
"""Elimination cannot fail to converge, so it is chosen even if this many times slower."""
_SPARSE_DEGREE = 4.5
"""With fewer transitions a state, elimination is quicker than even a rough iteration."""


class Stationary(NamedTuple):
    law: Floats
    solver: str
    residual: float
    """The largest relative gap between the flows into and out of a state."""
    ends: Floats | None = None
    """Under a schedule, the law at the end of each period."""


def stationary_cost(
    states: float, transitions: float, band: float, second: float, memory: float
) -> Effort:
    """`band` states share a value of the longest counter, and the next has `second` values."""
    iterative = aggregation_cost(states, transitions)
    most = Effort(_DIRECT_PREFERENCE * iterative.seconds, max(memory, iterative.memory))
    direct = elimination_cost(states, band, band), dissection_cost(states, band, second)
    return min((cost for cost in direct if cost.within(most)), default=iterative)


def stationary(
    inflow: Matrix, memory: float, tick: Tick, groups: Indices | None = None
) -> Stationary:
    """Solve an irreducible chain. Raises `Unsettled` unless every state's flows balance."""
    iterative = aggregation_cost(inflow.shape[0], inflow.nnz)
    most = Effort(_DIRECT_PREFERENCE * iterative.seconds, max(memory, iterative.memory))
    if solved := _eliminated(inflow, most, tick):
        return solved
    try:
        return _checked(inflow, aggregate(inflow, tick, groups), "multilevel aggregation")
    except Unsettled:
        if solved := _eliminated(inflow, Effort(budgets.ELIMINATION_AFTER_ITERATION, memory), tick):
            return solved
        raise


def rough_law(inflow: Matrix, memory: float) -> Floats:
    """Near the stationary law, as the start of another iteration."""
    if inflow.nnz > _SPARSE_DEGREE * inflow.shape[0] + 1e5:
        with suppress(Unsettled):
            return aggregate(inflow, no_tick, tolerance=0.1)
    return stationary(inflow, memory, no_tick).law


def _eliminated(inflow: Matrix, most: Effort, tick: Tick) -> Stationary | None:
    states = inflow.shape[0]
    banded = elimination_cost(states, *bandwidths(inflow))
    rival = min(most.seconds, banded.seconds) if banded.within(most) else most.seconds
    worth_trying = rival > 0.05 + dissection_cost(states, 1, 1).seconds
    if worth_trying and (fronts := dissect(inflow, Effort(rival, most.memory))):
        return _checked(inflow, eliminate_fronts(inflow, fronts, tick), "nested dissection")
    return _checked(inflow, eliminate(inflow, tick), "elimination") if banded.within(most) else None


def _checked(inflow: Matrix, law: Floats, solver: str) -> Stationary:
    exits = exit_rates(inflow)
    gaps = np.abs(inflow @ law - law * exits)[exits > 0] / exits[exits > 0]
    residual = float((gaps / (law[exits > 0] + RESOLVED)).max(initial=0))
    if not residual <= _WORST_RESIDUAL:
        raise Unsettled(f"the flows of a state differ by a share of {residual:.1g}")
    return Stationary(np.where(law > 1e-20 * RESOLVED, law, 0), solver, residual)
