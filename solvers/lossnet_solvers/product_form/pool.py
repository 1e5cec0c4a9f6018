"""One multi-rate pool with Poisson arrivals: the Kaufman-Roberts recursion and its tail.

J. S. Kaufman, "Blocking in a shared resource environment", IEEE Transactions on Communications
29(10), 1981; J. W. Roberts, "A service system with heterogeneous user requirements", in Performance
of Data Communication Systems and their Applications, 1981.
"""

import math

import numpy as np

from lossnet_solvers.arrays import Floats, Ints
from lossnet_solvers.jit import compiled, kernel, subroutine

UNDERFLOW = 720.0
"""A probability of exp(−UNDERFLOW) is below the least normal float."""
_CEILING = 1e60


@compiled(small={"weights": 5000, "amounts": 30}, _nrt=False)
def advance(
    weights: Floats, begin: int, end: int, first_nonzero: int, amounts: Ints, loads: Floats
) -> int:
    """Fill weights[begin:end] with the relative probability of each occupancy.

    `amounts` must rise. Earlier weights are scaled down as needed, which can make them zero.
    Returns the new `first_nonzero`, for the next call.
    """
    for level in range(begin, end):
        total = 0.0
        for j in range(len(amounts)):
            if amounts[j] > level:
                break
            total += amounts[j] * loads[j] * weights[level - amounts[j]]
        weight = total * (1 / level) if level else 1.0
        weights[level] = weight if weight > 1e-307 else 0.0
        if weight > _CEILING:
            first_nonzero = scale_down(weights, first_nonzero, level + 1, weight)
    return first_nonzero


@subroutine
def scale_down(weights: Floats, first_nonzero: int, end: int, largest: float) -> int:
    """Bring the largest near 1, by a power of 2. Returns the first that is then not zero."""
    factor = math.ldexp(1.0, 1 - math.frexp(largest)[1])
    for n in range(first_nonzero, end):
        weights[n] *= factor
    while weights[first_nonzero] == 0:
        first_nonzero += 1
    return first_nonzero


@kernel
def occupancy(capacity: int, amounts: Ints, loads: Floats) -> tuple[Floats, float]:
    """The weight of each occupancy from 0 to `capacity`, and their sum. `amounts` must rise."""
    weights = np.empty(capacity + 1)
    advance(weights, 0, capacity + 1, 0, amounts, loads)
    total = 0.0
    for level in range(capacity + 1):
        total += weights[level]
    return weights, total


@compiled(small={"weights": 20_000, "amounts": 1000}, _nrt=False)
def split(
    weights: Floats, total: float, capacity: int, amounts: Ints, short: Floats, room: Floats
) -> None:
    """For each rising amount, the probability that it does not fit, and that it does."""
    level, part = len(weights) - 1, 0.0
    for j in range(len(amounts)):
        while level >= 0 and level > capacity - amounts[j]:
            part += weights[level]
            level -= 1
        short[j] = min(part / total, 1.0)
    level, part = 0, 0.0
    for j in range(len(amounts) - 1, -1, -1):
        while short[j] >= 0.5 and level < len(weights) and level <= capacity - amounts[j]:
            part += weights[level]
            level += 1
        room[j] = 1 - short[j] if short[j] < 0.5 else part / total


@compiled(small={"amounts": 1000}, _nrt=False)
def reach(amounts: Ints, loads: Floats, depth: float, enough: float) -> float:
    """An occupancy that infinite capacity passes with probability below exp(−depth).

    This is Chernoff's bound. Where it would surely pass `enough`, it is not worked out.
    """
    mean = variance = largest = 0.0
    for j in range(len(amounts)):
        if loads[j] > 0:
            mean += loads[j] * amounts[j]
            variance += loads[j] * amounts[j] * amounts[j]
            largest = max(largest, amounts[j])
    if largest == 0:
        return 0.0
    best = math.inf
    if mean + math.sqrt(2 * depth * variance) > enough:
        return best
    exponent = min(math.sqrt(2 * depth / variance), 400 / largest)
    while True:  # The bound has one minimum, at an exponent below the first one tried.
        growth = 0.0
        for j in range(len(amounts)):
            if loads[j] > 0:
                growth += loads[j] * math.expm1(exponent * amounts[j])
        bound = (growth + depth) / exponent
        if bound > best:
            return float(np.ceil(best))
        best, exponent = bound, exponent * 0.7


@compiled(small={"amounts": 4000})
def reaches(start: Ints, amounts: Ints, loads: Floats, capacity: Ints) -> Floats:
    """`reach` to underflow for several pools, whose amounts and loads begin at each `start`."""
    levels = np.empty(len(capacity))
    for r in range(len(capacity)):
        own = slice(start[r], start[r + 1])
        levels[r] = reach(amounts[own], loads[own], UNDERFLOW, float(capacity[r]))
    return levels
