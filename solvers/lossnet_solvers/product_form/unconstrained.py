"""The law of a resource's occupancy when no capacity holds the counts back.

The counts are then independent: Poisson, binomial for finite sources, or Pascal. A product form is
that law given that everything fits, so its bounds and its rare events are worked out from these.
"""

import math
from typing import NamedTuple

import numpy as np

from lossnet_solvers.arrays import Bools, Floats, Ints
from lossnet_solvers.jit import allocating_subroutine, inlined, kernel, subroutine
from lossnet_solvers.product_form import pool
from lossnet_solvers.product_form.form import ProductForm, sums_by

TINY = 1e-300
UNCAPPED = 2**62


class Window(NamedTuple):
    """The probabilities of first, first + 1, ... Those outside are negligible or not wanted."""

    first: int
    probs: Floats


@inlined
def likeliest_count(load: float, base: float, slope: float, most: int) -> int:
    """The mode of a count of at most `most`, whose load with n is load × (base + slope × n)."""
    if load * slope >= 1:
        return most
    return int(min(max(load * (base - slope) / (1 - load * slope), 0.0), float(most)))


@kernel
def count_law(load: float, base: float, slope: float, most: int, tiny: float) -> Window:
    """The law of such a count: Poisson, binomial (a slope of −1) or Pascal (a positive slope)."""
    most = most if slope >= 0 else min(most, int(base))
    mode, peakedness = likeliest_count(load, base, slope, most), 1 / (1 - load * max(slope, 0.0))
    span = int(39 * math.sqrt(mode * peakedness) + 300 + 700 * (peakedness - 1))
    probs = np.empty(min(span, mode) + min(span, most - mode) + 1)
    origin = mode - min(span, mode)
    low = high = mode
    probs[mode - origin] = total = weight = 1.0
    while high - origin + 1 < len(probs) and weight > tiny:
        weight *= load * (base + slope * high) / (high + 1)
        high += 1
        probs[high - origin] = weight
        total += weight
    weight = 1.0
    while low > origin and weight > tiny:
        weight *= low / (load * (base + slope * (low - 1)))
        low -= 1
        probs[low - origin] = weight
        total += weight
    for count in range(low, high + 1):
        probs[count - origin] /= total
    return Window(low, probs[low - origin : high - origin + 1])


@kernel
def with_count(law: Window, count: Window, amount: int, top: int, tiny: float) -> Window:
    """The law, up to `top`, once an independent count of customers of this amount is added."""
    if len(law.probs) * len(count.probs) == 0 or count.first > (top - law.first) // amount:
        return Window(top + 1, law.probs[:0])
    first = law.first + count.first * amount
    counts = min(len(count.probs), (top - first) // amount + 1)
    probs = np.zeros(min(len(law.probs) + (counts - 1) * amount, top - first + 1))
    for n in range(counts):
        shifted, weight = probs[n * amount :], count.probs[n]
        for level in range(min(len(law.probs), len(shifted))):
            shifted[level] += weight * law.probs[level]
    return _trimmed(Window(first, probs), tiny)


@allocating_subroutine
def occupancy_law(amounts: Ints, loads: Floats, sources: Ints, top: int, tiny: float) -> Window:
    """Up to `top`, for rising amounts. At most `tiny` is dropped at each level by each count.

    The Poisson part is Kaufman's and Roberts's recursion, run to where its tail has ended.
    """
    distinct, merged = np.empty(len(amounts), np.int64), np.empty(len(amounts))
    kinds, mean, variance = 0, 0.0, 0.0
    for j in range(len(amounts)):
        if sources[j] < 0 and loads[j] > 0:
            if kinds == 0 or distinct[kinds - 1] != amounts[j]:
                distinct[kinds], merged[kinds] = amounts[j], 0.0
                kinds += 1
            merged[kinds - 1] += loads[j]
            mean += loads[j] * amounts[j]
            variance += loads[j] * amounts[j] * amounts[j]
    law = Window(0, np.empty(1))
    law.probs[0] = 1
    if mean - 38 * math.sqrt(variance) > top:
        return Window(top + 1, law.probs[:0])
    if kinds == 1:
        poisson = count_law(merged[0], 1.0, 0.0, UNCAPPED, tiny)
        law = with_count(law, poisson, distinct[0], top, tiny)
    elif kinds > 1:
        end = pool.reach(distinct[:kinds], merged[:kinds], 40 - math.log(tiny), math.inf)
        weights, total = pool.occupancy(int(end), distinct[:kinds], merged[:kinds])
        for level in range(min(len(weights), top + 1)):
            weights[level] /= total
        law = _trimmed(Window(0, weights[: top + 1]), tiny)
    for j in range(len(amounts)):
        if sources[j] > 0:
            busy = count_law(loads[j], float(sources[j]), -1.0, UNCAPPED, tiny)
            law = with_count(law, busy, amounts[j], top, tiny)
    return law


@subroutine
def mass(law: Window, above: int, up_to: int) -> float:
    total = 0.0
    for level in range(max(above + 1 - law.first, 0), min(up_to + 1 - law.first, len(law.probs))):
        total += law.probs[level]
    return total


@allocating_subroutine
def _trimmed(law: Window, tiny: float) -> Window:
    low, high = 0, len(law.probs)
    while low < high and law.probs[low] < tiny:
        low += 1
    while low < high and law.probs[high - 1] < tiny:
        high -= 1
    return Window(law.first + low, law.probs[low:high])


def law_work(form: ProductForm) -> tuple[Floats, Floats]:
    """For each resource, about the levels that `occupancy_law` holds, and its steps."""
    columns = form.columns
    resource, finite = form.resource[columns.entry], columns.sources >= 0
    amounts, counts = columns.amount.astype(float), form.peak_load[columns.variant]
    counts = np.where(finite, np.minimum(counts, columns.sources), counts)

    def total(values: Floats | Bools) -> Floats:
        return sums_by(resource, values, len(form.capacity))

    kinds, largest = total(form.new_amount), form.largest.astype(float)
    tail = 39 * np.sqrt(total(counts * amounts**2)) + 150 * largest
    window = np.minimum(form.capacity + 1, 2 * tail)
    levels = np.where(kinds > 1, total(counts * amounts) + tail, window + 2 * tail / (largest + 1))
    spans = np.minimum(78 * np.sqrt(counts) + 150, columns.sources + 1)
    return levels, levels * kinds + total(finite * spans * (window[resource] / 4 + 4))
