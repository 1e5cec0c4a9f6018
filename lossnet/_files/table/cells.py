"""Cells, and the pieces in which a column is held before it is given a type."""

import datetime as dt
import math
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

Cell: TypeAlias = str | float
"""Trimmed text, "" if empty; or a number, where the source stores it as one."""
Row: TypeAlias = tuple[int, Sequence[Cell]]
"""A row's number, as a spreadsheet shows it, and its cells."""
Array: TypeAlias = NDArray[Any]


class Percentage(float):
    """A share that a workbook shows as a percentage: 0.01, shown as 1%."""


class BadCell(Exception):
    """The entry at `index`, of the `column`-th column of those given, cannot be read."""

    def __init__(self, index: int, cause: str, column: int = 0) -> None:
        self.index, self.cause, self.column = index, cause, column


class Piece(NamedTuple):
    """Consecutive entries of one column: `values[codes]`, or `values` where there are no codes.

    The values are cells (objects), text as UTF-8 bytes, numbers, dates or durations.
    """

    start: int
    values: Array
    codes: Array | None = None
    zoned: bool = False
    """The values are dates that had a time zone."""

    @classmethod
    def of_cells(cls, start: int, cells: Iterable[Cell]) -> "Piece":
        seen: dict[Cell, int] = {}
        codes = np.array([seen.setdefault(cell, len(seen)) for cell in cells], dtype=np.int32)
        return cls(start, np.array(list(seen), dtype=object), codes)

    def cells(self) -> list[Cell]:
        values: list[Cell] = self.values.tolist()
        return values if self.values.dtype == object else [to_cell(value) for value in values]

    def spread(self, converted: Array) -> Array:
        """From something for each value, something for each entry."""
        return converted if self.codes is None else converted[self.codes]

    def bad(self, position: int, cause: str) -> BadCell:
        """The error for the first entry that holds `values[position]`."""
        offset = position if self.codes is None else int(np.argmax(self.codes == position))
        return BadCell(self.start + offset, cause)


class Source(Protocol):
    header: list[str]
    sample: list[Sequence[Cell]]
    """The first rows below the header."""
    usual_mark: str | None
    """The decimal mark to assume where no number shows it."""

    def load(self, positions: Sequence[int], as_text: bool = False) -> list[list[Piece]]: ...

    def count(self) -> int: ...

    def place(self, index: int) -> str: ...


def joined(parts: Sequence[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate(parts or [np.empty(0)])


def tidy(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).strip("\ufeff\u200b")
    return text.strip().strip("\0")


def to_cell(value: Any) -> Cell:
    if isinstance(value, str):
        return tidy(value)
    if isinstance(value, bytes):
        return tidy(value.decode(errors="replace"))
    if isinstance(value, bool | np.bool_):
        return str(value)
    if isinstance(value, Integral):
        return int(value) if -(10**300) < int(value) < 10**300 else math.inf
    if isinstance(value, Real | Decimal):
        return "" if math.isnan(value) else float(value)
    if isinstance(value, dt.timedelta):
        minutes, rest = divmod(abs(value), dt.timedelta(minutes=1))
        clock = f"{minutes // 60:02}:{minutes % 60:02}:{rest.seconds:02}.{rest.microseconds:06}"
        return "-" * (value.days < 0) + clock.removesuffix(".000000")
    return "" if value is None else str(value)


def to_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")
