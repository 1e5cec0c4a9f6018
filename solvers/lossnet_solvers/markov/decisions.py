"""Admission policies on a chain without orbits, and the one that earns most (Ross and Tsang, 1989).

Policy iteration alternates two steps: find the value of each state under a policy, and then admit
whoever pays at least the value that it takes from the state. The values come from BiCGSTAB with an
incomplete factorisation, only as precisely as the next step needs. For any values, the least and
the most that a state then gains bound the best revenue (Odoni, 1969), which says when to stop.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import linalg

from lossnet_solvers.arrays import Bools, Floats, Ints, Tick
from lossnet_solvers.jit import kernel
from lossnet_solvers.markov.acceleration import Unsettled
from lossnet_solvers.markov.explore import Indices, Space
from lossnet_solvers.records import NONE

_GAP = 1e-11
"""Between the bounds, as a share of the revenue."""
_ROUNDING = 8 * np.finfo(float).eps
_TIE = 1e-12
_MOST_POLICIES = 200
_MOST_STEPS = 2000
_REDUCTION = 0.01
"""Of the residual, for each policy."""


def restricted(space: Space, placement: Indices, reached: Ints) -> Space:
    """The same space, but only these states, and without the arrivals that `placement` refuses."""
    rank = np.full(len(space.counts), NONE, np.int32)
    rank[reached] = np.arange(len(reached))
    possible = np.hstack([np.ones(space.counts.shape, bool), placement != NONE])
    kept = (rank[space.source] != NONE) & possible[space.source, space.event]
    ends = rank[space.source[kept]], rank[space.target[kept]]
    return Space(
        space.counts[reached], placement[reached], *ends, space.event[kept], space.times[kept]
    )


class _Steps(NamedTuple):
    """State × class: the state with one customer fewer and one more, and the rates to them.

    Where there is no such state, it is the state itself, and the rate is 0.
    """

    down: Indices
    up: Indices
    leaving: Floats
    entering: Floats


def best_policy(
    space: Space, rates: Floats, variants: list[int], prices: Floats, tick: Tick
) -> Bools:
    """State × counter: whether to admit a customer who fits. Raises `Unsettled`.

    `rates` are by event. Each counter has one of the `variants`, and one of the `prices`.
    """
    (count, classes), targets = space.counts.shape, space.successors()
    paces, arrivals = np.zeros(targets.shape), classes + np.array(variants)
    paces[space.source, space.event] = space.times * rates[space.event]
    down, up = targets[:, :classes].copy(), targets.take(arrivals, axis=1)
    leaving, offered = paces[:, :classes].copy(), paces.take(arrivals, axis=1)
    values, slowest, fastest = np.zeros(count), float(rates[:classes].min()), paces.sum(1).max()
    for _ in range(_MOST_POLICIES):
        admits = values[:, None] - values[up] <= prices + _TIE * prices.max()
        steps = _Steps(down, up, leaving, offered * admits)
        gains = steps.entering @ prices - _decline(steps, values)
        gap = np.ptp(gains)
        enough = _GAP * gains.max() + _ROUNDING * fastest * np.abs(values).max()
        if gap <= enough:
            return np.asarray(admits)
        tick(float(np.clip(np.log(gap / gains.max()) / np.log(_GAP), 0, 1)))
        values += _correction(steps, gains - gains.mean(), slowest)
        values -= values.mean()
    raise Unsettled(f"the best revenue is still only known to a share of {gap / gains.max():.1g}")


def _correction(steps: _Steps, residual: Floats, shift: float) -> Floats:
    """Roughly, the change of values that makes every state gain the same.

    That fixes them only up to a constant, so their mean is added to each equation.
    """
    shape, pivots, size = (len(residual),) * 2, _pivots(steps, shift), np.abs(residual).max()
    system = linalg.LinearOperator(
        shape, lambda x: _decline(steps, x) + shift * x.mean(), dtype=float
    )
    inverse = linalg.LinearOperator(shape, lambda x: _substitute(steps, pivots, x), dtype=float)
    found, _ = linalg.bicgstab(
        system, residual / size, rtol=_REDUCTION, maxiter=_MOST_STEPS, M=inverse
    )
    return np.asarray(size * found)


@kernel
def _decline(steps: _Steps, values: Floats) -> Floats:
    """For each state, the rate at which the value is expected to fall."""
    found = np.empty(len(values))
    for state in range(len(values)):
        total, own = 0.0, values[state]
        for k in range(steps.up.shape[1]):
            total += steps.leaving[state, k] * (own - values[np.uint32(steps.down[state, k])])
            total += steps.entering[state, k] * (own - values[np.uint32(steps.up[state, k])])
        found[state] = total
    return found


@kernel
def _pivots(steps: _Steps, shift: float) -> Floats:
    """The reciprocal pivots of the generator, with `shift` on its diagonal and no fill-in."""
    pivots = np.zeros(len(steps.up))
    for state in range(len(pivots)):
        total = shift
        for k in range(steps.up.shape[1]):
            below = steps.down[state, k]
            returning = steps.entering[below, k] * pivots[below]
            total += steps.entering[state, k] + steps.leaving[state, k] * (1 - returning)
        pivots[state] = 1 / total
    return pivots


@kernel
def _substitute(steps: _Steps, pivots: Floats, right: Floats) -> Floats:
    """Solve with those factors. In lexical order, a departure leads to an earlier state."""
    found = np.zeros(len(right))
    for state in range(len(right)):
        total = right[state]
        for k in range(steps.up.shape[1]):
            total += steps.leaving[state, k] * found[np.uint32(steps.down[state, k])]
        found[state] = total * pivots[state]
    for state in range(len(right) - 1, -1, -1):
        total = 0.0
        for k in range(steps.up.shape[1]):
            total += steps.entering[state, k] * found[np.uint32(steps.up[state, k])]
        found[state] += total * pivots[state]
    return found
