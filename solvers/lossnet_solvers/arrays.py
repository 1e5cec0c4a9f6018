"""The types that the engines share."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Tick: TypeAlias = Callable[[float], None]
"""Told the share of the work that is done, from 0 to 1."""
Mapper: TypeAlias = Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[Any]]
"""Like `map`, but perhaps on other cores or machines."""


def no_tick(done: float) -> None:
    """Ignore progress."""


def tick_part(tick: Tick, start: float, share: float) -> Tick:
    """The tick of a part of the work, which begins at `start` and is `share` of the whole."""
    return lambda done: tick(start + share * done)
