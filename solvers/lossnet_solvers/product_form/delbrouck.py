"""Delbrouck's recursion for Poisson and Pascal traffic, along any number of axes.

Beside the table g, each Pascal class has the table h that its own arrivals find:

    x[k] g(x) = Σ load a[k] h(x − a)        h(x) = g(x) + Σ gain h(x − a)

The first sum is over all variants, with h = g for a Poisson one; the second over the class's own.

L. E. N. Delbrouck, "On the steady-state distribution in a service facility carrying mixtures of
traffic with different peakedness factors and capacity requirements", IEEE Transactions on
Communications 31(11), 1983.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lossnet_solvers.arrays import Floats, Ints, Tick
from lossnet_solvers.jit import kernel
from lossnet_solvers.product_form.form import sums_by
from lossnet_solvers.product_form.pool import scale_down

_STEPS_A_CALL = 2 * 10**7


class _Traffic(NamedTuple):
    demand: Ints
    loads: Floats
    gains: Floats
    column: Ints
    """Of each variant's h among the tables; that of g is 0."""


def pascal_table(
    shape: Sequence[int], demand: Ints, loads: Floats, growth: Floats, owner: Ints, tick: Tick
) -> Floats:
    """`growth` and `owner` are by variant. No load may be negative, nor a class's gains reach 1."""
    column = np.unique(np.append(-1, np.where(growth > 0, owner, -1)), return_inverse=True)[1][1:]
    columns, taking = int(column.max()) + 1, demand.any(axis=1)
    # Customers who take nothing here still draw more of their class.
    loads = loads / (1 - sums_by(column, loads * growth * ~taking, columns))[column]
    kept = taking & (loads > 0)
    traffic = _Traffic(demand[kept], loads[kept], (loads * growth)[kept], column[kept])
    tables, first_nonzero = np.zeros((math.prod(shape), columns)), 0
    tables[0] = 1
    stride = max(1, _STEPS_A_CALL // (len(loads) + columns))
    for begin in range(1, len(tables), stride):
        end = min(begin + stride, len(tables))
        first_nonzero = _advance(tables, np.array(shape), begin, end, first_nonzero, traffic)
        tick(end / len(tables))
    return np.ascontiguousarray(tables[:, 0]).reshape(shape)


@kernel
def _advance(
    tables: Floats, shape: Ints, begin: int, end: int, first_nonzero: int, traffic: _Traffic
) -> int:
    """Fill these cells. The weights before `first_nonzero` have been scaled down to zero."""
    demand, loads, gains, column = traffic
    position, offsets = np.zeros(len(shape), np.int64), np.zeros(len(loads), np.int64)
    stride, flat = 1, tables.ravel()
    for axis in range(len(shape) - 1, -1, -1):
        position[axis] = (begin - 1) // stride % shape[axis]
        for v in range(len(loads)):
            offsets[v] += stride * demand[v, axis]
        stride *= shape[axis]
    for cell in range(begin, end):
        moved = len(shape) - 1
        while position[moved] == shape[moved] - 1:
            position[moved] = 0
            moved -= 1
        position[moved] += 1
        total = largest = 0.0
        for v in range(len(loads)):
            fits = True
            for axis in range(len(shape)):
                fits &= demand[v, axis] <= position[axis]
            if fits:
                earlier = tables[cell - offsets[v], column[v]]
                total += demand[v, moved] * loads[v] * earlier
                tables[cell, column[v]] += gains[v] * earlier
        for k in range(tables.shape[1]):
            weight = tables[cell, k] + total / position[moved]
            tables[cell, k] = weight if weight > 1e-307 else 0.0
            largest = max(largest, weight)
        if largest > 1e60:
            first_nonzero = scale_down(flat, first_nonzero, (cell + 1) * tables.shape[1], largest)
    return first_nonzero
