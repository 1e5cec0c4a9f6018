"""The one way that hot loops are compiled."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import cgutils, types
from numba.core.registry import CPUDispatcher
from numba.extending import lower_builtin, type_callable
from numba.np.arrayobj import populate_array

from lossnet_solvers.compilation import one_off
from lossnet_solvers.compilation.cache import KernelCache, revision
from lossnet_solvers.compilation.linking import Body, entry_pipeline

F = TypeVar("F", bound=Callable[..., Any])

_MOST_PYTHON_SECONDS = 0.15
"""How long a kernel may run as plain Python in one process: about the time to compile it."""


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    def __init__(
        self, function: Callable[..., Any], body: Body, small: Mapping[str, int] | None
    ) -> None:
        super().__init__(function, {}, {"nopython": True}, entry_pipeline(body))
        self._body, self._small, self._python_seconds = body, small, 0.0
        with suppress(RuntimeError):  # No folder can take the cache: compile in each process.
            self._cache = KernelCache(function)

    def _compile_for_args(self, *arguments: Any) -> Any:
        """numba asks this what to call, whenever it has no machine code for these arguments."""
        small = self._python_seconds < _MOST_PYTHON_SECONDS and self._is_small(arguments)
        # The cache is searched only at first, since that takes longer than most small calls.
        if small and (self._python_seconds or not self._is_cached(arguments)):
            return self._as_python
        return super()._compile_for_args(*arguments)

    def _is_small(self, arguments: tuple[Any, ...]) -> bool:
        if self._small is None or not one_off.is_set():
            return False
        given = dict(zip(self.py_func.__code__.co_varnames, arguments, strict=False))
        return all(len(given[name]) <= most for name, most in self._small.items())

    def _is_cached(self, arguments: tuple[Any, ...]) -> bool:
        kinds = tuple(map(numba.typeof, arguments))
        return isinstance(self._cache, KernelCache) and self._cache.has(kinds, self.targetctx)

    def _as_python(self, *arguments: Any) -> Any:
        began = time.thread_time()
        with np.errstate(all="ignore"):
            result = self.py_func(*arguments)
        self._python_seconds += time.thread_time() - began + 1e-5  # The clock may be coarse.
        return result

    @property
    def _numba_type_(self) -> Any:
        return self._body.type

    def __reduce__(self) -> str:
        return str(self.__name__)


def _body(function: Callable[..., Any], inline: bool = False, **options: Any) -> Body:
    # An option that is not given would be inherited from whichever caller is compiled first.
    defaults = {"_nrt": True, "fastmath": False, "forceinline": False, "error_model": "numpy"}
    return Body(function, {"nopython": True, **defaults, **options}, inline)


def compiled(small: Mapping[str, int] | None = None, **options: Any) -> Callable[[F], F]:
    """Compile on first use, cache on disk, and run without the interpreter lock.

    `options` are numba's, and `inline=True`. A kernel with `_nrt=False` must allocate nothing, and
    then compiles much sooner if its arguments hold many arrays.

    `small` gives the most items that some arguments, by name, have in a small call. In a `one_off`
    process such calls run as plain Python, unless the kernel is cached or they have taken long.
    So the kernel must give the same bits as Python, and not count on `math` to return infinities.
    """

    def decorate(function: F) -> F:
        if numba.config.DISABLE_JIT:
            return function
        # numba's cache watches only a kernel's own file, and would keep stale copies of what the
        # kernel calls in others. It names its files after the kernel, so the name has to change.
        function.__qualname__ += f"_{revision(function.__module__)}"
        return cast(F, _Kernel(function, _body(function, **options), small))

    return decorate


def kernel(function: F) -> F:
    return compiled()(function)


def vector_kernel(function: F) -> F:
    """A kernel whose sums may be reordered, so that they use vector instructions."""
    return compiled(fastmath={"reassoc", "contract"})(function)


def subroutine(function: F, **options: Any) -> F:
    """Compiled only as part of a kernel. It must allocate nothing, and so counts no references."""
    function.__dict__["_numba_type_"] = _body(function, _nrt=False, **options).type
    return function


def vector_subroutine(function: F) -> F:
    """A subroutine whose sums may be reordered."""
    return subroutine(function, fastmath={"reassoc"})


def allocating_subroutine(function: F) -> F:
    function.__dict__["_numba_type_"] = _body(function).type
    return function


def inlined(function: F) -> F:
    """A Python function that kernels may call too. It must allocate nothing."""
    return subroutine(function, inline=True)


def specialised(function: F, *arguments: Any) -> F:
    """A kernel for exactly these types, which is called in a microsecond since it checks none."""
    return cast(F, cast(Any, function).compile(tuple(map(numba.typeof, arguments))))


def on_stack(length: int, dtype: Any) -> Any:
    """Scratch of a constant length, for compiled code that may not allocate."""
    return np.empty(length, dtype)


@type_callable(on_stack)  # type: ignore[untyped-decorator]
def _type_on_stack(context: Any) -> Any:
    return lambda length, dtype: types.Array(dtype.instance_type, 1, "C")


@lower_builtin(on_stack, types.Integer, types.Any)  # type: ignore[untyped-decorator]
def _lower_on_stack(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    length, kind = arguments[0], signature.return_type
    element, array = context.get_data_type(kind.dtype), context.make_array(kind)(context, builder)
    size = context.get_constant(types.intp, context.get_abi_sizeof(element))
    data = cgutils.alloca_once(builder, element, length)
    populate_array(array, data, [length], [size], size, meminfo=None)
    return array._getvalue()
