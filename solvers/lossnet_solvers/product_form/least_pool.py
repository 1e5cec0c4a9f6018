"""The least pool that meets blocking targets, from one pass of the Kaufman-Roberts recursion.

The weight of an occupancy does not depend on the capacity, so each step gives one more capacity.
`pool` cites the recursion.
"""

import math
from typing import NamedTuple

import numpy as np

from lossnet_solvers.arrays import Floats, Ints, Tick, no_tick
from lossnet_solvers.jit import kernel, subroutine
from lossnet_solvers.product_form.form import sums_by

_CEILING = 1e60
_STEPS = 10**8
_ROUNDING = 1 + 1e-10  # Rounding must never skip a capacity that meets a target exactly.


class _Offered(NamedTuple):
    amounts: Ints
    work: Floats
    """Each distinct amount, rising, and its load times that amount."""
    which: Ints
    shares: Floats
    """By variant: which of the amounts it takes, and its part of its class's arrivals."""
    starts: Ints
    limits: Floats
    """By class: its first variant, and its target."""


def least_capacity(
    amounts: Ints,
    loads: Floats,
    shares: Floats,
    owners: Ints,
    limits: Floats,
    span: tuple[int, int],
    tick: Tick = no_tick,
) -> int:
    """The first capacity in `span`, or else its end, at which no class passes its limit.

    The arrays but `limits` are by variant, in the order of their `owners`.
    """
    distinct, which = np.unique(amounts, return_inverse=True)
    work = sums_by(which, loads, len(distinct)) * distinct
    starts = np.searchsorted(owners, np.arange(len(limits) + 1))
    reach = 1 << int(distinct[-1]).bit_length()
    buffers = np.zeros(reach), np.zeros(reach)
    buffers[0][0] = buffers[1][0] = 1
    first, end = span
    chunk = max(_STEPS // (len(amounts) + int(distinct[-1])), 100)
    traffic = _Offered(distinct, work, which, shares, starts, limits * _ROUNDING)
    for begin in range(0, end, chunk):
        found = _scan(begin, min(begin + chunk, end), first, *buffers, traffic)
        if found >= 0:
            return found
        tick(begin / max(first, 1))
    return end


@kernel
def _scan(
    begin: int, end: int, first: int, weights: Floats, totals: Floats, traffic: _Offered
) -> int:
    """`weights` and their running `totals` are circular buffers as long as the largest amount."""
    amounts, work, which, shares, starts, limits = traffic
    mask, short = len(weights) - 1, np.empty(len(amounts))
    for level in range(begin, end):
        if level:
            weight = 0.0
            for j in range(len(amounts)):
                weight += work[j] * weights[(level - amounts[j]) & mask]
            weight *= 1 / level
            weights[level & mask] = weight if weight > 1e-307 else 0.0
            totals[level & mask] = totals[(level - 1) & mask] + weight
            if weight > _CEILING:
                factor = math.ldexp(1.0, -math.frexp(weight)[1] + 1)
                for i in range(mask + 1):
                    weights[i] *= factor
                    totals[i] *= factor
        if level < first:
            continue
        total = totals[level & mask]
        # A difference of totals is quick, but loses rare blocking: it can only rule a level out.
        for j in range(len(amounts)):
            short[j] = total * (1 - 4e-16 * amounts[j]) - totals[(level - amounts[j]) & mask]
        if _meets_targets(short, total, starts, which, shares, limits):
            back, tail = 0, 0.0
            for j in range(len(amounts)):
                while back < amounts[j]:
                    tail += weights[(level - back) & mask]
                    back += 1
                short[j] = tail
            if _meets_targets(short, total, starts, which, shares, limits):
                return level
    return -1


@subroutine
def _meets_targets(
    short: Floats, total: float, starts: Ints, which: Ints, shares: Floats, limits: Floats
) -> bool:
    for owner in range(len(limits)):
        lost = 0.0
        for v in range(starts[owner], starts[owner + 1]):
            lost += shares[v] * short[which[v]]
        if lost > limits[owner] * total:
            return False
    return True
