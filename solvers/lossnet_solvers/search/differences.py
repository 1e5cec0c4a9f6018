"""A finite difference of values that carry errors."""

from typing import NamedTuple

import numpy as np

from lossnet_solvers.arrays import Floats

_ROUNDING = 4e-15
_RESIDUAL = 1e-7
"""A relative change below this may be an iterative solver's residual."""


class Difference(NamedTuple):
    value: Floats
    """0 where it is no more than its rounding error."""
    margin: Floats
    curvature: float = 0
    """The largest second difference over the largest first. A central difference has a relative
    error of about its square, and near a pole exactly that."""


def difference(weights: Floats, values: Floats, widths: Floats, statistical: bool) -> Difference:
    """The weighted sum of two rows of `values`, or of three at evenly spaced points.

    `widths` are their half-widths. Statistical ones add in squares, and a shared seed only makes
    the sum's error smaller.
    """
    total = weights @ values
    total[abs(total) < _ROUNDING * (abs(weights) @ abs(values))] = 0
    margin = np.sqrt(weights**2 @ widths**2) if statistical else abs(weights) @ widths
    if len(weights) == 2:
        return Difference(total, margin)
    first, second = abs(values[2] - values[0]), abs(values[2] - 2 * values[1] + values[0])
    truncation = second * (second / np.maximum(first, second).clip(1e-300))
    size = abs(values).max(axis=0).clip(1e-300)
    curvature = np.max(second / size) / max(np.max(first / size), _RESIDUAL)
    return Difference(total, margin + abs(weights[-1]) * truncation, float(curvature))
