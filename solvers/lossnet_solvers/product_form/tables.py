"""Tables of weight by occupancy, with an axis for each resource, and how to add traffic to them.

A table is only known up to a factor. Every sum here has positive terms alone, so that small
probabilities keep their digits.
"""

import math
from collections.abc import Sequence

import numpy as np

from lossnet_solvers.arrays import Floats, Ints, Tick, no_tick
from lossnet_solvers.jit import compiled, on_stack, subroutine, vector_subroutine
from lossnet_solvers.product_form import pool
from lossnet_solvers.product_form.delbrouck import pascal_table
from lossnet_solvers.product_form.form import ProductForm
from lossnet_solvers.product_form.unconstrained import count_law

CHUNK = 10**8
"""The arithmetic steps in one call of a kernel, between which Ctrl-C is heard."""
_SPREAD, _GATHER, _WEIGH = range(3)
_MOST_AXES = 64  # numpy's limit.


def empty_system(shape: Sequence[int]) -> Floats:
    table = np.zeros(shape)
    table.flat[0] = 1
    return table


def normalized(table: Floats) -> Floats:
    table *= 1 / table.max()
    return table


def marginal(table: Floats, axis: int) -> Floats:
    return np.asarray(table.sum(axis=tuple(k for k in range(table.ndim) if k != axis)))


def untilt(table: Floats, theta: Sequence[float]) -> Floats:
    """Multiply the table, in place, by exp(θ · x) over its largest value."""
    for axis, rate in enumerate(theta):
        if rate:
            factors = np.exp(-rate * np.arange(table.shape[axis] - 1, -1, -1))
            table *= factors.reshape((-1,) + (1,) * (table.ndim - axis - 1))
    return table


def traffic_table(
    shape: Sequence[int],
    demand: Ints,
    form: ProductForm,
    variants: Ints,
    loads: Floats,
    tick: Tick = no_tick,
) -> Floats:
    """The table of these variants, with a row of `demand` each. `loads` are of all the form's."""
    owner, finite, loads = form.owner[variants], form.population[variants] >= 0, loads[variants]
    if form.growth is not None and form.peaked[variants].any():
        table = pascal_table(shape, demand, loads * ~finite, form.growth[owner], owner, tick)
    else:
        table = poisson_table(shape, demand, loads * ~finite, tick)
    for k in sorted(set(owner[finite].tolist())):
        own, table = owner == k, normalized(table)
        most = int(_most_busy(form, variants[own][demand[own].any(axis=1)], sum(shape)))
        table = add_sources(table, demand[own], loads[own], int(form.sources[k]), most)
    return table


def passes(form: ProductForm, variants: Ints, span: float) -> float:
    """The steps for each cell of `traffic_table`, if its axes add up to `span`."""
    owner, finite = form.owner[variants], form.population[variants] >= 0
    count = float(np.sum(~finite)) * (3 if form.peaked[variants].any() else 1)
    for k in set(owner[finite].tolist()):
        own = variants[owner == k]
        count += len(own) * _most_busy(form, own[form.start[own + 1] > form.start[own]], span)
    return count


def _most_busy(form: ProductForm, holding: Ints, span: float) -> float:
    """At most how many of these variants of a finite-source class are in service at once."""
    sources = float(form.population[holding].max(initial=0))
    return min(float(form.likely_most[holding].sum(dtype=float)), sources, span)


def poisson_table(
    shape: Sequence[int], demand: Ints, loads: Floats, tick: Tick = no_tick
) -> Floats:
    """The table of these Poisson variants alone, by x[k] g(x) = Σ load a[k] g(x − a)."""
    table = np.zeros(shape)
    first_axis = np.where(loads > 0, (demand > 0).argmax(axis=1), -1)
    # The slab at the origin of an axis is the table of the variants that do not use that axis.
    for axis in reversed(range(len(shape))):
        chosen = np.flatnonzero(first_axis == axis)
        chosen = chosen[np.argsort(demand[chosen, axis])]
        block = table.reshape(-1)[: math.prod(shape[axis:])]
        steps, points, first_nonzero = demand[chosen, axis], demand[chosen, axis + 1 :].copy(), 0
        stride = max(1, CHUNK // 4 * shape[axis] // (len(block) * (len(chosen) + 1)))
        for begin in range(0, shape[axis], stride):
            end = min(begin + stride, shape[axis])
            if axis == len(shape) - 1:
                first_nonzero = pool.advance(block, begin, end, first_nonzero, steps, loads[chosen])
            else:
                extents = np.array(shape[axis:])
                first_nonzero = _advance_slabs(
                    block, extents, max(begin, 1), end, first_nonzero, steps, points, loads[chosen]
                )
            tick(end / shape[axis] * len(block) / table.size)
    return table


def add_sources(table: Floats, demand: Ints, loads: Floats, sources: int, most: int) -> Floats:
    """The table with a finite-source class added, of which at most `most` are in service."""
    total = float(loads.sum())
    if total == 0:
        return table
    least, busy = count_law(total, float(sources), -1.0, most, 0.0)
    if len(loads) == 1:
        return convolve(table, table.shape, (least + np.arange(len(busy)))[:, None] * demand, busy)
    # Variants that take nothing here leave the table as it is, however many of them there are.
    taking = demand.any(axis=1)
    if not taking.all():
        scaled = loads[taking] / (1 + loads[~taking].sum())
        return add_sources(table, demand[taking], scaled, sources, most)
    busy = np.append(np.zeros(least), busy)
    result: Floats = table * busy[0]
    for weight in np.trim_zeros(busy[1:], "b"):
        table = convolve(table, table.shape, demand, loads / total)
        result += weight * table
    return result


def convolve(table: Floats, box: Sequence[int], points: Ints, weights: Floats) -> Floats:
    """out[x + point] = Σ weight × table[x], for a table that is zero outside `box`."""
    out = np.zeros(table.shape)
    _shift_all(_SPREAD, table, out, box, points, weights)
    return out


def correlate(table: Floats, box: Sequence[int], points: Ints, weights: Floats) -> Floats:
    """out[x] = Σ weight × table[x + point], for each x inside `box`."""
    out = np.zeros(table.shape)
    _shift_all(_GATHER, out, table, box, points, weights)
    return out


def overlaps(near: Floats, far: Floats, box: Sequence[int], points: Ints) -> Floats:
    """For each point, Σ near[x] × far[x + point], where `near` is zero outside `box`."""
    sums = np.zeros(len(points))
    _shift_all(_WEIGH, near, far, box, points, sums)
    return sums


def _shift_all(
    mode: int, near: Floats, far: Floats, box: Sequence[int], points: Ints, weights: Floats
) -> None:
    shape, extents = np.array(near.shape), np.array(box)
    stride = max(4, CHUNK // math.prod(box))
    for begin in range(0, len(points), stride):
        some = slice(begin, begin + stride)
        _shift_some(mode, near.ravel(), far.ravel(), shape, extents, points[some], weights[some])


@compiled(_nrt=False)
def _shift_some(
    mode: int, near: Floats, far: Floats, shape: Ints, box: Ints, points: Ints, weights: Floats
) -> None:
    _shift(mode, near, far, shape, box, points, weights)


@vector_subroutine
def _shift(
    mode: int, near: Floats, far: Floats, shape: Ints, box: Ints, points: Ints, weights: Floats
) -> None:
    """Pair each row of `near` with that row of `far` which each point shifts it to."""
    last = len(shape) - 1
    position = on_stack(_MOST_AXES, np.int64)
    for axis in range(last):
        position[axis] = 0
    row = 0
    while row >= 0:
        low, high = 0, box[last]
        if mode != _GATHER:
            while low < high and near[row + low] == 0:
                low += 1
            while low < high and near[row + high - 1] == 0:
                high -= 1
        for p in range(len(points) if low < high else 0):
            weight = weights[p]
            length = min(high, shape[last] - points[p, last]) - low
            offset = 0
            for axis in range(last):
                offset = (offset + points[p, axis]) * shape[axis + 1]
                if position[axis] + points[p, axis] >= shape[axis]:
                    length = 0
            if length <= 0 or (weight == 0 and mode != _WEIGH):
                continue
            # Unsigned indices spare the check for negative ones, which would stop vectorising.
            here = np.uint64(row + low)
            there = np.uint64(row + low + offset + points[p, last])
            if mode == _SPREAD:
                for i in range(np.uint64(length)):
                    far[there + np.uint64(i)] += weight * near[here + np.uint64(i)]
            elif mode == _GATHER:
                for i in range(np.uint64(length)):
                    near[here + np.uint64(i)] += weight * far[there + np.uint64(i)]
            else:
                for i in range(np.uint64(length)):
                    weight += near[here + np.uint64(i)] * far[there + np.uint64(i)]
                weights[p] = weight
        row = _next_row(position, box, shape, row)


@subroutine
def _next_row(position: Ints, box: Ints, shape: Ints, row: int) -> int:
    """Step `position` over all axes but the last. Returns the row's offset, or −1 at the end."""
    stride = 1
    for axis in range(len(shape) - 2, -1, -1):
        stride *= shape[axis + 1]
        position[axis] += 1
        if position[axis] < box[axis]:
            return int(row + stride)
        row -= (position[axis] - 1) * stride
        position[axis] = 0
    return -1


@compiled(small={"table": 10_000, "loads": 6}, _nrt=False)
def _advance_slabs(
    table: Floats,
    shape: Ints,
    begin: int,
    end: int,
    first_nonzero: int,
    steps: Ints,
    points: Ints,
    loads: Floats,
) -> int:
    """`pool.advance` along the first axis, for whole slabs in place of single weights.

    A variant's demand is its step along that axis, and its point on the others.
    """
    size = len(table) // shape[0]
    inner, weight = shape[1:], on_stack(1, np.float64)
    for level in range(begin, end):
        slab = table[level * size : (level + 1) * size]
        for v in range(len(loads)):
            source = level - steps[v]
            if source >= 0:
                weight[0] = loads[v] * steps[v] / level
                earlier = table[source * size : (source + 1) * size]
                _shift(_SPREAD, earlier, slab, inner, inner, points[v : v + 1], weight)
        largest = 0.0
        for i in range(size):
            largest = max(largest, slab[i])
        if largest > 1e70:
            first_nonzero = pool.scale_down(table, first_nonzero, (level + 1) * size, largest)
    return first_nonzero
