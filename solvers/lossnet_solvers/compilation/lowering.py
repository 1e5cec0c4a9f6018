"""numba's typing and lowering of one function, with shortcuts for what kernels mostly do.

That is arithmetic, indexing, and passing tuples of arrays along. numba looks up each operation
afresh among hundreds of overloads, and writes ten or more instructions for it.
"""

import operator
from collections import Counter
from functools import partial
from typing import Any

import numpy as np
from llvmlite.ir import InsertValue, IRBuilder
from numba.core import cgutils, compiler, config, ir, typed_passes, types, untyped_passes
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typing import npydecl, signature
from numba.cpython.builtins import do_minmax
from numba.np import arrayobj

_PASSES_FOR_NEW_ARRAYS = (untyped_passes.InlineClosureLikes, typed_passes.NopythonRewrites)
"""They rewrite comprehensions and array expressions, which only code that allocates can have."""
_SIGNATURES: dict[tuple[Any, ...], Any] = {}


def _are_numbers(kinds: Any) -> bool:
    return all(isinstance(kind, types.Integer | types.Float | types.Boolean) for kind in kinds)


def _is_element(array: Any, index: Any) -> bool:
    axes = list(index) if isinstance(index, types.BaseTuple) else [index]
    plain = isinstance(array, types.Array) and array.layout == "C" and array.aligned
    return plain and array.ndim == len(axes) > 0 and all(isinstance(x, types.Integer) for x in axes)


def _shortcut(function: Any, arguments: Any, keywords: Any) -> Any:
    """The Python function that is called, if this file has a shortcut for the call."""
    if keywords or not isinstance(function, types.Function):
        return None
    called: Any = function.typing_key
    if called in (min, max):
        return called if len(arguments) > 1 and _are_numbers(arguments) else None
    if called in (np.empty, np.zeros):
        return called if all(isinstance(x, types.NumberClass) for x in arguments[1:]) else None
    if called is range or (called is len and isinstance(arguments[0], types.Array)):
        return called
    return None


class _Typing:
    """numba's typing context, but it remembers the signatures of arithmetic and indexing."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        called, plain = _shortcut(function, arguments, keywords), map(types.unliteral, arguments)
        if called in (min, max):
            result = self._context.unify_types(*plain)
            return signature(result, *[result] * len(arguments))
        if called in (np.empty, np.zeros):
            dtype = arguments[1].dtype if len(arguments) > 1 else types.float64
            return signature(types.Array(dtype, npydecl.parse_shape(arguments[0]), "C"), *plain)
        key = function, *arguments
        found = None if keywords else _SIGNATURES.get(key)
        found = found or self._context.resolve_function_type(function, arguments, keywords)
        # What numba does with a whole array may depend on the caller's options.
        indexing = function is operator.getitem and _is_element(*arguments)
        if not keywords and (called or indexing or (arguments and _are_numbers(arguments))):
            _SIGNATURES[key] = found
        return found


class _Builder(IRBuilder):  # type: ignore[misc]
    def extract_value(self, agg: Any, idx: Any, name: str = "") -> Any:
        """Hand back what was put in the field, if that is known, with no instruction."""
        first, *rest = idx if isinstance(idx, list | tuple) else [idx]
        built = agg
        while isinstance(built, InsertValue) and len(built.indices) == 1:
            if built.indices[0] == first:
                return self.extract_value(built.value, rest) if rest else built.value
            built = built.aggregate
        return super().extract_value(agg, idx, name)


class _Lower(Lower):  # type: ignore[misc]
    def setup_function(self, fndesc: Any) -> None:
        super().setup_function(fndesc)
        self.builder = _Builder(self.entry_block)
        self._uncounted = self._set_once_before_use()
        """Variables that hold no reference, and so need not be copied to and from memory."""
        if self.context.enable_nrt:  # The caller holds on to the arguments.
            self._uncounted &= set(self.func_ir.arg_names)
        self._singly_assigned_vars |= self._uncounted

    def _set_once_before_use(self) -> set[str]:
        lifetime = self.func_ir.variable_lifetime
        dominators = lifetime.cfg.dominators()
        assigned = [
            (line.target.name, label)
            for label, block in self.blocks.items()
            for line in block.find_insts(ir.Assign)
        ]
        times = Counter(name for name, _ in assigned)
        set_in = {name: label for name, label in assigned if times[name] == 1}
        for label, used in lifetime.usedefs.usemap.items():
            for name in used & set_in.keys():
                if set_in[name] >= label or set_in[name] not in dominators.get(label, ()):
                    del set_in[name]
        return set(set_in)

    def delvar(self, name: str) -> None:
        if self.context.enable_nrt and name not in self._uncounted:
            super().delvar(name)

    def lower_assign(self, kind: Any, line: Any) -> Any:
        if isinstance(line.value, ir.Arg) and line.target.name in self._uncounted:
            given = self.typeof(f"arg.{line.value.name}")
            if not isinstance(given, types.Omitted):
                return self.context.cast(self.builder, self.fnargs[line.value.index], given, kind)
        return super().lower_assign(kind, line)

    def lower_call(self, kind: Any, call: Any) -> Any:
        function, sig = self.typeof(call.func.name), self.fndesc.calltypes[call]
        if not (called := _shortcut(function, sig.args, call.kws)):
            return super().lower_call(kind, call)
        values = self.fold_call_args(function, sig, call.args, call.vararg, call.kws)
        if called in (min, max):
            better = operator.lt if called is min else operator.gt
            value = do_minmax(self.context, self.builder, sig.args, values, better)
        elif called is len:
            value = self._size(sig.args[0], values[0], 0)
        elif called is range:
            zero, one = (values[0].type(n) for n in (0, 1))
            bounds = [zero, *values, one] if len(values) == 1 else [*values, one][:3]
            value = cgutils.make_anonymous_struct(self.builder, bounds)
        else:
            value = self._new_array(sig, values[0], zeroed=called is np.zeros)
        return self.context.cast(self.builder, value, sig.return_type, kind)

    def _new_array(self, sig: Any, shape: Any, zeroed: bool) -> Any:
        context, builder = self.context, self.builder
        sizes = arrayobj._parse_shape(context, builder, sig.args[0], shape)
        array = arrayobj._empty_nd_impl(context, builder, sig.return_type, sizes)
        if zeroed:
            cgutils.memset(builder, array.data, builder.mul(array.itemsize, array.nitems), 0)
        return array._getvalue()

    def lower_expr(self, kind: Any, expression: Any) -> Any:
        if expression.op in ("getiter", "iternext", "pair_first", "pair_second"):
            operand = self.typeof(expression.value.name)
            value = self._loop_step(expression.op, operand, self.loadvar(expression.value.name))
            if value is not None and value.type == self.context.get_value_type(kind):
                return value
        return super().lower_expr(kind, expression)

    def _loop_step(self, op: str, kind: Any, value: Any) -> Any:
        """A part of a loop over a range, on numba's own structures; None for any other loop."""
        builder, field = self.builder, partial(self.builder.extract_value, value)
        if op == "getiter" and isinstance(kind, types.RangeType):
            start, stop, step = field(0), field(1), field(2)
            if step == step.type(1):
                position = cgutils.alloca_once_value(builder, start)
                left = cgutils.alloca_once_value(builder, builder.sub(stop, start))
                return cgutils.make_anonymous_struct(builder, [position, stop, step, left])
        elif op == "iternext" and isinstance(kind, types.RangeIteratorType):
            position, step, left = field(0), field(2), field(3)
            item, count = builder.load(position), builder.load(left)
            builder.store(builder.add(item, step), position)
            builder.store(builder.sub(count, count.type(1), flags=["nsw"]), left)
            more = builder.icmp_signed(">", count, count.type(0))
            return cgutils.make_anonymous_struct(builder, [item, more])
        elif isinstance(kind, types.Pair) and _are_numbers([kind.first_type]):
            return field(int(op == "pair_second"))
        return None

    def _size(self, kind: Any, array: Any, axis: int) -> Any:
        shape = self.context.data_model_manager[kind].get_field_position("shape")
        return self.builder.extract_value(array, [shape, axis])

    def lower_getitem(self, kind: Any, expression: Any, array: Any, index: Any, sig: Any) -> Any:
        if (address := self._element(array, index)) is None:
            return super().lower_getitem(kind, expression, array, index, sig)
        value = self.context.unpack_value(self.builder, sig.return_type, address)
        return self.context.cast(self.builder, value, sig.return_type, kind)

    def lower_setitem(self, array: Any, index: Any, value: Any, sig: Any) -> Any:
        if (address := self._element(array, index)) is None:
            return super().lower_setitem(array, index, value, sig)
        dtype = sig.args[0].dtype
        return self.context.pack_value(self.builder, dtype, self._cast_var(value, dtype), address)

    def _element(self, array: Any, index: Any) -> Any:
        """The address of one element of a plain array; None for any other kind of indexing."""
        kind, index_kind, builder = self.typeof(array.name), self.typeof(index.name), self.builder
        if not _is_element(kind, index_kind) or config.BOUNDSCHECK:
            return None
        several = isinstance(index_kind, types.BaseTuple)
        value, given = self.loadvar(array.name), self.loadvar(index.name)
        data, offset = self.context.data_model_manager[kind].get_field_position("data"), None
        for n, axis in enumerate(index_kind if several else [index_kind]):
            size = self._size(kind, value, n)
            position = builder.extract_value(given, n) if several else given
            position = arrayobj.fix_integer_index(self.context, builder, axis, position, size)
            offset = builder.add(builder.mul(offset, size), position) if n else position
        return builder.gep(builder.extract_value(value, data), [offset])


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "lossnet_lowering"
    lowering_class = _Lower


class Pipeline(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        self.state.typingctx = _Typing(self.state.typingctx)
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            (_Lowering if step is typed_passes.NativeLowering else step, what)
            for step, what in manager.passes
            if self.state.flags.nrt or step not in _PASSES_FOR_NEW_ARRAYS
        ]
        manager.finalize()
        return [manager]
