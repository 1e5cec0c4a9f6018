"""The stationary law of a chain, by whichever of the two solvers suits it, and what that costs."""

from typing import NamedTuple

import numpy as np

from lossnet_solvers.arrays import Floats, Tick
from lossnet_solvers.markov.acceleration import RESOLVED, Unsettled
from lossnet_solvers.markov.elimination import bandwidths, eliminate
from lossnet_solvers.markov.explore import Matrix
from lossnet_solvers.markov.multilevel import DEPTH, aggregate

_WORST_RESIDUAL = 1e-10
_LAST_RESORT_SECONDS = 120


class Cost(NamedTuple):
    seconds: float
    memory: float


class Solved(NamedTuple):
    law: Floats
    solver: str
    residual: float
    """The largest relative gap between the flows into and out of a state."""


def elimination_cost(states: float, down: float, up: float) -> Cost:
    return Cost(states * (2.5e-10 * down * up + 2e-8 * (up + 5)), 8 * states * (down + up + 4))


def aggregation_cost(states: float, transitions: float) -> Cost:
    seconds = 0.05 + 6e-6 * states + 1e-6 * transitions
    return Cost(seconds, 8 * states * (2 * DEPTH + 12) + 36 * transitions)


def stationary_cost(states: float, transitions: float, band: float, memory: float) -> Cost:
    direct, iterative = elimination_cost(states, band, band), aggregation_cost(states, transitions)
    return direct if _prefer(direct, iterative, memory) else iterative


def stationary(inflow: Matrix, memory: float, tick: Tick) -> Solved:
    """Solve an irreducible chain. Raises `Unsettled` unless every state's flows balance."""
    direct = elimination_cost(inflow.shape[0], *bandwidths(inflow))
    if not _prefer(direct, aggregation_cost(inflow.shape[0], inflow.nnz), memory):
        try:
            return _checked(inflow, aggregate(inflow, tick)[0], "multilevel aggregation")
        except Unsettled:
            if direct.memory > memory or direct.seconds > _LAST_RESORT_SECONDS:
                raise
    return _checked(inflow, eliminate(inflow, tick), "elimination")


def exit_rates(inflow: Matrix) -> Floats:
    return np.bincount(inflow.indices, inflow.data, inflow.shape[0]).astype(float, copy=False)


def _prefer(direct: Cost, iterative: Cost, memory: float) -> bool:
    # Elimination cannot fail, which is worth some time.
    return direct.seconds < 2 * iterative.seconds and direct.memory <= max(memory, iterative.memory)


def _checked(inflow: Matrix, law: Floats, solver: str) -> Solved:
    exits = exit_rates(inflow)
    gaps = np.abs(inflow @ law - law * exits)[exits > 0] / exits[exits > 0]
    residual = float((gaps / (law[exits > 0] + RESOLVED)).max(initial=0))
    if not residual <= _WORST_RESIDUAL:
        raise Unsettled(f"the flows of a state differ by a share of {residual:.1g}")
    return Solved(np.where(law > 1e-20 * RESOLVED, law, 0), solver, residual)
