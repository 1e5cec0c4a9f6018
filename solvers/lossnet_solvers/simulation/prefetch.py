"""Asking the processor for memory before it is needed."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, type_callable

from lossnet_solvers.jit import inlined
from lossnet_solvers.records import NONE
from lossnet_solvers.simulation.state import LoopState

_COLD_LEVELS = 6
"""The levels of a tree above these are used so often that they stay in the cache."""


def prefetch(array: Any, row: Any) -> None:
    """Start to load a row into the cache. With many customers, most rows are not in it."""


@type_callable(prefetch)  # type: ignore[untyped-decorator]
def _type_prefetch(context: Any) -> Any:
    return lambda array, row: types.none


@lower_builtin(prefetch, types.Array, types.Integer)  # type: ignore[untyped-decorator]
def _lower_prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    stride = builder.extract_value(array.strides, 0)
    start = builder.bitcast(array.data, cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    for_writing, keep_nearby, as_data = map(cgutils.int32_t, (1, 3, 1))
    address = builder.gep(start, [builder.mul(row, stride)])
    builder.call(function, [address, for_writing, keep_nearby, as_data])
    return context.get_dummy_value()


@inlined
def prefetch_customer(state: LoopState, who: Any) -> None:
    """What the loop first reads as a customer departs."""
    prefetch(state.customers, who)
    prefetch(state.customers, who + 1)  # A record can span two lines of the cache.
    prefetch(state.machines, who)
    leaf = len(state.calendar.times) // 2 + who
    for level in range(_COLD_LEVELS):
        prefetch(state.calendar.times, leaf >> level)
        prefetch(state.calendar.owners, leaf >> level)


@inlined
def prefetch_machine(rules: Any, state: LoopState, who: Any) -> None:
    """What it reads next, if the customer's first claim is on a machine of a tree."""
    option = rules.options[max(state.customers[who].option, 0)]
    claim = rules.claims[option.first if option.size else 0]
    if claim.tree != NONE:
        tree, machine = rules.sharing.trees[claim.tree], state.machines[who, 0]
        for position in range(claim.first, claim.end):
            prefetch(state.used, rules.needs[position].cell + machine)
        for level in range(_COLD_LEVELS):
            left = tree.start + ((tree.leaves + machine) >> level & ~1)
            for row in range(3):  # Two siblings, and the line in which the second ends.
                prefetch(state.trees, left + row)
