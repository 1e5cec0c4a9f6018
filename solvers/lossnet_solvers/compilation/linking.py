"""Turning a kernel, with all that it calls, into machine code.

numba optimises each function and makes machine code of it, and does both again for every caller
that it is linked into. It also compiles a function anew for each caller's options and for each
constant argument. Here a function is lowered once for its argument types, and is left unoptimised.
Only a kernel that Python calls is optimised and turned into machine code, with all that it calls.
"""

import copy
import gc
from collections.abc import Callable
from typing import Any

from llvmlite import binding as llvm
from numba.core import compiler, types
from numba.core.codegen import JITCodeLibrary
from numba.core.environment import Environment
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate

from lossnet_solvers.compilation.lowering import Pipeline


class Body:
    """A function's unoptimised code, for each tuple of argument types."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any], inline: bool) -> None:
        self._function, self._options, self._inline = function, options, inline
        self._builds: dict[tuple[Any, ...], Any] = {}
        self.type = types.Function(type("Call", (_Call,), {"key": function, "body": self}))
        """What numba takes the function for, where compiled code calls it."""

    def build(self, arguments: tuple[Any, ...]) -> Any:
        if arguments not in self._builds:
            self._builds[arguments] = self._lower(arguments)
        return self._builds[arguments]

    def _lower(self, arguments: tuple[Any, ...]) -> Any:
        flags, context = compiler.Flags(), cpu_target.target_context
        cpu_target.options.parse_as_flags(flags, self._options)
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        library = _Unoptimised(context.codegen(), self._function.__qualname__)
        pipeline = Pipeline(context.typing_context, context, library, arguments, None, flags, {})
        built = pipeline.compile_extra(self._function)
        if self._inline:
            library.get_function(built.fndesc.llvm_func_name).add_function_attribute("alwaysinline")
        context.insert_user_function(self._function, built.fndesc, library.with_callees())
        return built


class _Call(AbstractTemplate):  # type: ignore[misc]
    body: Body

    def generic(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        if keywords:
            raise TypeError(f"compiled code must call {self.key.__name__} without keywords")
        return self.body.build(tuple(arguments)).signature


def entry_pipeline(body: Body) -> type:
    """numba's `pipeline_class` for a kernel that Python calls."""

    class Entry(compiler.CompilerBase):  # type: ignore[misc]
        def compile_extra(self, function: Callable[..., Any]) -> Any:
            collecting = gc.isenabled()
            gc.disable()  # Its passes over the compiler's many objects would add a tenth.
            try:
                return _wrapped(body.build(tuple(self.state.args)))
            finally:
                if not gc.get_freeze_count():  # Count them as old, or the next pass visits all.
                    gc.freeze()
                    gc.unfreeze()
                if collecting:
                    gc.enable()

    return Entry


def _wrapped(built: Any) -> Any:
    """Machine code for a body, with the wrapper by which Python calls it."""
    context, description = built.target_context, copy.copy(built.fndesc)
    # The wrapper adds constants to its environment, and other kernels may have cached the body's.
    description.env_name += "_wrapper"
    environment = Environment.from_fndesc(description)
    library = _Optimised(context.codegen(), description.qualname)
    library.enable_object_caching()
    for part in built.library.with_callees():
        library.add_linking_library(part)
    with context.push_code_library(library):
        context.create_cpython_wrapper(library, description, environment, built.call_helper, True)
    entry = context.get_executable(library, description, environment)
    wrapped = built._replace(
        entry_point=entry, library=library, fndesc=description, environment=environment, metadata={}
    )
    for used in wrapped._find_referenced_environments():
        library.codegen.set_env(used.env_name, used)
    return wrapped


class _Unoptimised(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """Put variables in registers and drop needless reference counts, which shrinks the code."""
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_refprune_pass()
        passes.run(module, self._codegen._pass_builder())

    def finalize(self) -> None:
        """Linking and optimising are left to the kernel that this becomes a part of."""
        self._finalized = True

    def with_callees(self) -> list[Any]:
        """Each comes after all its callers, since the linker drops what nothing calls so far."""
        return [self, *reversed(dict.fromkeys(reversed(self._linking_libraries)))]


class _Optimised(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """Left to the passes over the whole library, which begin with the same."""

    def _optimize_final_module(self) -> None:
        # A private function loses its unused arguments, of which a tuple of arrays has hundreds.
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = llvm.Linkage.internal
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)
        for function in self._final_module.functions:
            if function.is_declaration and function.name.startswith("_ZN"):  # A call would crash.
                raise RuntimeError(f"{function.name} was not linked into {self.name}")
