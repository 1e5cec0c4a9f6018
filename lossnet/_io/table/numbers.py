"""Numbers as people type them: either decimal mark, grouped thousands, units and percentages."""

import math
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal

import numpy as np

from lossnet._errors import ModelError, UnclearDecimalError, brief
from lossnet._io.table.cells import (
    Array,
    BadCell,
    Cell,
    Column,
    arrow_text,
    distinct,
    plain,
)
from lossnet._io.table.options import settle

_GROUPS = {".": ", '’", ",": ". '’"}
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}([{groups}])(?:\d{{2,3}}\1)*\d{{3}})(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:[eE][+-]?\d{{1,4}})?",
        re.ASCII,
    )
    for mark, groups in _GROUPS.items()
}
_UNGROUP = {
    mark: str.maketrans({mark: "."} | dict.fromkeys(groups)) for mark, groups in _GROUPS.items()
}
_NAMES = {".": "point", ",": "comma"}
_TIME_OF_DAY = re.compile(r"[0-2]?\d\.(?:00|15|30|45)")
_SUFFIX = re.compile(r"(?<=\d) ?(?:%|[^\W\d]+)$")


def shown_mark(cell: Cell) -> str | None:
    """The decimal mark that a cell proves: "." for 12.5 and 1,234,567; none for 1,500 or 12."""
    if not isinstance(cell, str) or ("." not in cell and "," not in cell):
        return None
    text = _SUFFIX.sub("", plain(cell))
    marks = [mark for mark, form in _FORMS.items() if form.fullmatch(text)]
    return marks[0] if len(marks) == 1 else None


def table_mark(columns: Iterable[Sequence[Cell]]) -> str | None:
    """The decimal mark on which columns agree. One with 8.30 and 9.15 may hold times of day."""
    marks: set[str | None] = set()
    for cells in columns:
        if not all(_TIME_OF_DAY.fullmatch(str(cell)) for cell in cells if cell != ""):
            marks.update(map(shown_mark, cells))
    marks.discard(None)
    return marks.pop() if len(marks) == 1 else None


def column_mark(column: Column) -> str | None:
    """The decimal mark that a column proves. One that shows both is an error."""
    codes, cells = distinct(column)
    found, example = None, None
    for code, cell in enumerate(cells):
        if (mark := shown_mark(cell)) and not found:
            found, example = mark, cell
        elif mark and found and mark != found:
            raise BadCell(
                column,
                np.argmax(codes == code),
                f"{brief(cell)} implies a decimal {_NAMES[mark]}, but {brief(example)} in the "
                f"same column a decimal {_NAMES[found]}; use one of them throughout",
            )
    return found


def read_number(
    cell: Cell, mark: str | None, usual: str | None = None, percent: bool = False, unit: str = ""
) -> float:
    """A cell's finite value. `usual` is a mark that needs no proof where the cell holds it."""
    if isinstance(cell, str):
        if not cell:
            raise ModelError("is empty")
        text = plain(cell)
        hundredths = percent and text.endswith("%")
        text = text.removesuffix("%" if hundredths else unit).rstrip()
        assumed = usual if usual and usual in text and not shown_mark(text) else None
        digits = _digits(text, cell, mark or assumed)
        value = float(Decimal(digits).scaleb(-2) if hundredths else digits)
    else:
        value = cell
    if not math.isfinite(value):
        raise ModelError(f"{brief(cell)} is not a finite number")
    return value


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or any(form.fullmatch(plain(cell)) for form in _FORMS.values())


def _digits(text: str, cell: str, mark: str | None) -> str:
    readings = {
        m: text.translate(_UNGROUP[m]) for m, form in _FORMS.items() if form.fullmatch(text)
    }
    if mark is not None and mark in readings:
        return readings[mark]
    if not readings:
        raise ModelError(f"{brief(cell)} is not a number")
    if mark is not None:
        raise ModelError(f"{brief(cell)} is not a number with a decimal {_NAMES[mark]}")
    values = sorted({float(digits) for digits in readings.values()})
    if len(values) > 1:
        raise UnclearDecimalError(
            f"{brief(cell)} may be {values[0]:g} or {values[1]:g}, depending on the decimal mark; "
            + settle("decimal", ".", ",")
        )
    return readings.popitem()[1]


def read_plain_numbers(column: Column, mark: str | None) -> Array | None:
    """A column of text at once, if each cell is bare digits with this mark, or is empty (NaN)."""
    import pyarrow as pa
    import pyarrow.compute as pc

    text = pa.array(column)
    if text.null_count or " " in "".join(column.head(100)):
        text = arrow_text(column)
    if mark != "." and pc.any(pc.match_substring(text, ".")).as_py():
        return None
    if mark == ",":
        text = pc.replace_substring(text, ",", ".")
    if (empty := np.asarray(pc.equal(text, ""), bool)).any():
        text = pc.if_else(empty, "nan", text)
    try:
        values = np.asarray(text.cast("float64"))
    except pa.ArrowInvalid:
        return None
    return values if (np.isfinite(values) | empty).all() else None
