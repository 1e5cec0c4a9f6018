"""The law of one variant's count given the rest: Poisson, binomial or Pascal, cut to fit."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lossnet_solvers.arrays import Floats, Ints
from lossnet_solvers.jit import compiled, inlined, subroutine
from lossnet_solvers.product_form.form import ProductForm
from lossnet_solvers.product_form.unconstrained import likeliest_count

GUIDES = 4
"""Guide entries for each table entry, so that inversion seldom has to search."""
RARE = 1e-4
"""A table is used only if the counts that fit hold at least this share of its probability."""


class CountTables(NamedTuple):
    """Tables for the Poisson variants, shared by those with the same load and largest count."""

    first: Ints
    """For each variant, where its table begins, or −1 for none."""
    least: Ints
    """The count in that first row."""
    rows: Ints
    values: Floats
    """For each count: the cumulative probability, and Erlang's B with that many servers."""
    guide: NDArray[np.int32]
    """For evenly spaced probabilities, the first row that reaches them."""


def table_rows(form: ProductForm) -> tuple[Ints, Ints]:
    """Each variant's least and largest count with a weight above about 1e-25 of the mode's."""
    mode = np.minimum(form.load, form.most)
    spread = np.minimum(11 * np.sqrt(mode) + 24, 1 - 58 / np.log(np.clip(mode, 1e-300, 0.99)))
    least = np.maximum(mode - spread, 0).astype(np.int64)
    return least, np.minimum(form.most, np.minimum(mode + spread, 2.0**62).astype(np.int64))


def count_tables(form: ProductForm) -> CountTables:
    least, largest = table_rows(form)
    poisson = np.flatnonzero(~form.coupled)
    keys = np.stack([form.load[poisson].view(np.int64), largest[poisson]], axis=1)
    _, examples, shared = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    rows, examples = largest - least + 1, poisson[examples]
    starts = np.append(0, np.cumsum(rows[examples]))
    first = np.full(len(form.load), -1)
    first[poisson] = starts[shared.ravel()]
    values, guide = np.zeros((starts[-1], 2)), np.zeros(GUIDES * starts[-1], np.int32)
    _fill(starts, least[examples], form.load[examples], values, guide)
    return CountTables(first, least, rows, values, guide)


@compiled(small={"values": 10_000}, _nrt=False)
def _fill(
    starts: Ints, least: Ints, loads: Floats, values: Floats, guide: NDArray[np.int32]
) -> None:
    for table in range(len(loads)):
        first, rows, load = starts[table], starts[table + 1] - starts[table], loads[table]
        values[first, 1] = 1
        for row in range(1, rows):
            overflow = load * values[first + row - 1, 1]
            values[first + row, 1] = overflow / (least[table] + row + overflow)
        values[first + rows - 1, 0] = 1
        for row in range(rows - 1, 0, -1):
            count, overflow = least[table] + row, load * values[first + row - 1, 1]
            values[first + row - 1, 0] = values[first + row, 0] * (count / (count + overflow))
        row = 0
        for cell in range(GUIDES * rows):
            while values[first + row, 0] < cell / (GUIDES * rows):
                row += 1
            guide[GUIDES * first + cell] = row


@subroutine
def draw(
    load: float, base: float, slope: float, fit: int, uniform: float
) -> tuple[int, float, float]:
    """A count of at most `fit`, without a table; the probability of `fit`; and the mean.

    With n in service, the load is multiplied by `base` + n × `slope`.
    """
    most = fit if slope >= 0 else min(fit, int(base))
    top = mode = likeliest_count(load, base, slope, most)
    weight, slight = 1.0, _slight(load, slope)
    while top < most and weight > 1e-8 * slight:
        weight *= load * (base + slope * top) / (top + 1)
        top += 1
    if weight == 0:
        return mode, 1.0 * (mode == fit), float(mode)
    origin = 0 if slope > 0 else top  # The mean is summed from here, to avoid cancellation.
    count, step, total, moment = top, weight, weight, (origin - top) * weight
    while count > 0 and (count > mode or step > slight * total):
        step *= count / (load * (base + slope * (count - 1)))
        count -= 1
        total += step
        moment += (origin - count) * step
    count, step, left = top, weight, uniform * total - weight
    while count > 0 and left > 0 and step > slight * total * (count <= mode):
        step *= count / (load * (base + slope * (count - 1)))
        count -= 1
        left -= step
    return count, weight / total if top == fit else 0.0, origin - moment / total


@subroutine
def log_total_weight(load: float, base: float, slope: float, fit: int) -> float:
    """Of all the counts that `draw` chooses from, where none has a weight of 1."""
    log, weight, total, slight = 0.0, 1.0, 1.0, _slight(load, slope)
    for count in range(fit):
        weight *= load * (base + slope * count) / (count + 1)
        total += weight
        if total > 1e100:
            log, weight, total = log + math.log(total), weight / total, 1.0
        if weight <= slight * total:
            break
    return log + math.log(total)


@inlined
def _slight(load: float, slope: float) -> float:
    """A negligible share. A tiny Pascal load comes mostly in bursts, so its rare counts matter."""
    return 1e-17 * (min(load, 1.0) if slope > 0 else 1.0)
