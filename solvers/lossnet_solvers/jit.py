"""The one way that hot loops are compiled."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

_SOURCES = sorted(Path(__file__).parent.rglob("*.py"))
_REVISION = hashlib.sha256(b"".join(map(Path.read_bytes, _SOURCES))).hexdigest()[:8]


def compiled(**options: Any) -> Callable[[F], F]:
    """Compile on first use, cache on disk, and run without the interpreter lock."""

    def decorate(function: F) -> F:
        settings = {"nogil": True, "error_model": "numpy", **options}
        # numba's cache watches only a kernel's own file, and would keep stale copies of what the
        # kernel calls in others. It names its files after the kernel, so the name has to change.
        function.__qualname__ += f"_{_REVISION}"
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
