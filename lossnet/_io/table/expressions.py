"""Comparisons and arithmetic on a table's columns, as in `qos == 'LS' and num_gpu > 0`.

Python's parser reads the text, but nothing is executed: only the nodes below have a meaning.
"""

import ast
import operator
import re
import warnings
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from lossnet._errors import ModelError, brief
from lossnet._io.table.cells import Array
from lossnet._io.table.options import Reading
from lossnet._io.table.table import Table, kind_of

_ARITHMETIC = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
}
_COMPARISONS = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_LOGIC = {
    ast.And: operator.and_,
    ast.Or: operator.or_,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
}
_QUOTED = re.compile(r"""'[^']*'|"[^"]*"|`([^`]*)`|\b(class|from|return)\b""")
"""Text, which stays as it is; or a column's name that Python would not take for one."""
_HOLDS = {"f": "numbers", "M": "dates", "m": "times", "O": "text", "b": "a comparison"}
_LONGEST = 2000
_BACKTICKS = "a column's name in `backticks` if it has spaces or brackets"


class Expression:
    """`aliases` are further names for columns."""

    def __init__(self, text: object, table: Table, aliases: Mapping[str, str]) -> None:
        if not isinstance(text, str) or len(text) > _LONGEST:
            raise ModelError(f"must be text of at most {_LONGEST:,} letters, got {brief(text)}")
        self._text, self._table, self._names = text, table, dict[str, str]()
        self._aliases = aliases
        self.columns: list[str] = []
        """Those that it has read."""

    def values(self) -> Array:
        """One for each row: floats, dates, lengths of time, text or truth values."""
        try:
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                tree = ast.parse(_QUOTED.sub(self._renamed, self._text).strip(), mode="eval")
                values = self._value(tree.body)
        except ModelError:
            raise
        except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
            raise ModelError(
                f"cannot read {brief(self._text)}; compare with ==, put text in 'quotes', and "
                + _BACKTICKS
            ) from None
        return np.array(np.broadcast_to(values, len(self._table)))

    def mask(self) -> Array:
        return _truth(self.values())

    def _renamed(self, found: re.Match[str]) -> str:
        if (name := found[1] or found[2]) is None:
            return found[0]
        self._names[stand_in := f"_column_{len(self._names)}"] = name
        return stand_in

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Name(name):
                return self._column(self._names.get(name, name))
            case ast.Constant(str() as text):
                return np.array([text], object)
            case ast.Constant(int() | float() as number):
                return np.array([number], float)
            case ast.UnaryOp(ast.Not() | ast.Invert(), operand):
                return ~_truth(self._value(operand))
            case ast.UnaryOp(ast.USub(), operand):
                return _applied(operator.mul, np.array([-1.0]), self._value(operand))
            case ast.BoolOp(op, operands):
                return reduce(_LOGIC[type(op)], (_truth(self._value(x)) for x in operands))
            case ast.BinOp(left, op, right) if type(op) in _LOGIC:
                return _LOGIC[type(op)](_truth(self._value(left)), _truth(self._value(right)))
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                sides = map(_as_number, (self._value(left), self._value(right)))
                return _applied(_ARITHMETIC[type(op)], *sides)
            case ast.Compare(left, ops, rights):
                return reduce(operator.and_, map(self._compared, ops, pairwise([left, *rights])))
        raise ModelError(
            f"{brief(ast.unparse(node))} is not allowed; use columns, numbers, 'text', "
            f"+ - * / // %, comparisons, in, and, or and not. Put {_BACKTICKS}"
        )

    def _compared(self, op: ast.cmpop, sides: tuple[ast.expr, ast.expr]) -> Any:
        match op, sides:
            case ast.NotIn(), _:
                return ~self._compared(ast.In(), sides)
            case ast.In(), (left, ast.List(items) | ast.Tuple(items) | ast.Set(items)):
                own = self._value(left)
                found = (self._related(operator.eq, own, self._value(x)) for x in items)
                return reduce(operator.or_, found, np.zeros(1, bool))
            case ast.In(), (ast.Constant(str() as part), ast.Name(name)):
                codes, texts = self._table.categories(self._find(self._names.get(name, name)))
                return np.array([part in text for text in texts], bool)[codes]
        if type(op) not in _COMPARISONS:
            raise ModelError("`in` takes a list, or text and a column; compare others with ==")
        return self._related(_COMPARISONS[type(op)], *map(self._value, sides))

    def _related(self, compare: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
        """Text takes the type of the other side, and '' stands for an empty cell."""
        sides = [_as_number(left), _as_number(right)]
        for k, (own, other) in enumerate([sides, sides[::-1]]):
            if own.dtype.kind == "O" and len(own) == 1 and other.dtype.kind != "O":
                if not own[0]:
                    return compare(np.isnan(other), True)
                sides[k] = read_constant(own[0], other.dtype.kind, self._table.reading)
        if sides[0].dtype.kind != sides[1].dtype.kind:
            raise _mismatch(*sides)
        return compare(*sides)

    def _find(self, name: str) -> str:
        return self._table.find(name) or self._aliases.get(name) or self._table.require(name)

    def _column(self, name: str) -> Array:
        table, column = self._table, self._find(name)
        self.columns.append(column)
        cells = table.head(column)
        kind = kind_of(cells)
        if kind == "M":
            return table.local_times(column)
        if kind and all(kind_of([cell]) == kind for cell in cells[:100]):
            return table.durations(column, gaps=True)
        codes, texts = table.categories(column)
        if {text.lower() for text in texts} <= {"true", "false"}:
            return np.array([text.lower() == "true" for text in texts], bool)[codes]
        return np.array(texts, object)[codes]


def read_constant(text: str, kind: str, reading: Reading) -> Array:
    """Text as a number (f), a date (M) or a time (m), in an array of one."""
    if kind_of([text]) != kind:
        raise ModelError(f"{brief(text)} cannot be compared with {_HOLDS[kind]}")
    table = Table.of_rows([(0, ["value"]), (1, [text])], Reading(dates=reading.dates), "", "", ".")
    try:
        return table.numbers("value") if kind == "f" else table.local_times("value")
    except ModelError as error:
        raise ModelError(str(error).partition(": ")[2]) from None


def _as_number(values: Array) -> Array:
    return values.astype(float) if values.dtype.kind == "b" else values


def _truth(values: Array) -> Array:
    if values.dtype.kind == "f" and np.isin(values, (0, 1)).all():
        return values.astype(bool)
    if values.dtype.kind != "b":
        raise ModelError(
            f"expected a comparison, as in cpu > 4, but got {_HOLDS[values.dtype.kind]}"
        )
    return values


def _applied(operation: Callable[[Any, Any], Any], left: Array, right: Array) -> Any:
    if "O" in (left.dtype.kind, right.dtype.kind):
        raise _mismatch(left, right)
    try:
        return operation(left, right)
    except TypeError:
        raise _mismatch(left, right) from None


def _mismatch(left: Array, right: Array) -> ModelError:
    return ModelError(f"cannot combine {_HOLDS[left.dtype.kind]} with {_HOLDS[right.dtype.kind]}")
