"""Erlang's loss formula and its two inverses, for numbers or arrays."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lossnet._errors import ModelError, at, brief
from lossnet._model import numbers
from lossnet_solvers import erlang
from lossnet_solvers.arrays import Floats

_RANGES = {
    "servers": (0, math.inf, "must not be negative or NaN"),
    "load": (0, 1e18, "must be from 0 to 1e18 erlangs"),
    "target": (1e-300, 1, "must be a probability above 0, such as 0.01 for 1%"),
}


def erlang_b(servers: ArrayLike, load: ArrayLike) -> Any:
    """The share of calls that `servers` lose when offered `load` erlangs.

    Arrays broadcast, and `servers` may be any real number. The time hardly grows with either.

    >>> round(ln.erlang_b(12, 10), 6), ln.erlang_b([0, 1], 1)
    (0.119739, array([1. , 0.5]))
    """
    return _broadcast(erlang.blocking, servers=servers, load=load)


def erlang_b_servers(load: ArrayLike, target: ArrayLike) -> Any:
    """The fewest whole servers that lose at most `target` of `load` erlangs; 0 for no load.

    >>> ln.erlang_b_servers(10, 0.01)
    18
    """
    servers = _broadcast(erlang.least_servers, load=load, target=target)
    return int(servers) if isinstance(servers, float) else servers.astype(np.int64)


def erlang_b_load(servers: ArrayLike, target: ArrayLike) -> Any:
    """The most erlangs that `servers` can be offered while losing at most `target`.

    >>> round(ln.erlang_b_load(15, 0.01), 3)
    8.108
    """
    return _broadcast(erlang.most_load, servers=servers, target=target)


def _broadcast(function: Callable[[float, float], float], **arguments: Any) -> Any:
    first, second = (_checked(name, value) for name, value in arguments.items())
    if isinstance(first, float) and isinstance(second, float):
        return function(first, second)
    try:
        pairs = np.broadcast(first, second)
    except ValueError:
        shapes = f"{np.shape(first)} and {np.shape(second)}"
        raise ModelError(f"{' and '.join(arguments)} have shapes {shapes}, which differ") from None
    values = (function(a, b) for a, b in pairs)
    return np.fromiter(values, float, pairs.size).reshape(pairs.shape)


def _checked(name: str, value: Any) -> float | Floats:
    low, high, rule = _RANGES[name]
    if type(value) in (int, float) and low <= value <= min(high, 1e100):
        return float(value)
    with at(name):
        given = np.asarray(value, dtype=None if hasattr(value, "dtype") else object)
        if given.dtype.kind not in "iuf" and not all(map(numbers.is_number, given.flat)):
            raise ModelError(f"must be a number or an array of numbers, got {brief(value)}")
        try:
            values = given.astype(float)
        except OverflowError:
            raise ModelError(f"is too large for a float: {brief(value)}") from None
        if (wrong := ~((low <= values) & (values <= high))).any():
            raise ModelError(f"{rule}, got {values[wrong].flat[0]:g}")
    return values if values.ndim else float(values)
