"""The one way that hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[F], F]:
    """Compile on first use, cache on disk, and run without the interpreter lock."""

    def decorate(function: F) -> F:
        settings = {"nogil": True, "error_model": "numpy", **options}
        try:
            return cast(F, numba.njit(cache=True, **settings)(function))
        except RuntimeError:  # No folder can take the cache: compile in each process.
            return cast(F, numba.njit(**settings)(function))

    return decorate


def kernel(function: F) -> F:
    return compiled()(function)


def vector_kernel(function: F) -> F:
    """A kernel whose sums may be reordered, so that they use vector instructions."""
    return compiled(fastmath={"reassoc", "contract"})(function)
