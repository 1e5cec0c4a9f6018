"""Dates in the common layouts.

pyarrow parses ISO 8601. Other dates are grouped by shape: their text, with every digit as 0. One
date shows where the fields lie in all of its shape. pandas' parser is not used: it takes day-first
as a hint only, and reads 03/04/2025 without a word.
"""

import datetime as dt
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from lossnet._errors import brief
from lossnet._io.table.cells import Array, BadCell, Cell, Column, arrow_text, plain
from lossnet._io.table.options import settle

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})(?:uary|ruary|ch|il|ust|t?ember|ober|[a-z])?\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? )?"
_DAY, _YEAR = r"(?P<day>\d\d?)", r"(?P<year>\d{4})"
_TIME = (
    r"(?:(?:t|:|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,6})\d*)?)? ?(?P<half>[ap]m)?)?"
)
_ZONE = r"(?P<zone> ?(?:z|utc|gmt)?(?:(?P<sign>[+-])(?P<hours>0\d|1[0-5]):?(?P<minutes>\d\d)?)?)"
_END = _ZONE + r"(?:(?<=\d{4}) \(.*)?"  # JavaScript adds the zone's name in brackets.
_LAYOUTS = [
    re.compile(_WEEKDAY + layout, re.ASCII)
    for layout in (
        rf"{_YEAR}(?P<by>[-/.])(?P<month>\d\d?)(?P=by){_DAY}{_TIME}{_END}",
        rf"{_DAY}(?P<by>[-/.])(?P<other>\d\d?)(?P=by)(?P<year>\d{{4}}|(?<!-)\d\d){_TIME}{_END}",
        rf"{_DAY}\.?[ /-]?{_NAME},?[ /-]?(?P<year>\d{{4}}|\d\d){_TIME}{_END}",
        rf"{_NAME} {_DAY},? {_YEAR}{_TIME}{_END}",
        rf"{_NAME} +{_DAY}{_TIME}{_ZONE} {_YEAR}",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)t(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)?{_END}",
    )
]
"""Where a layout has `other`, that and `day` are the month and the day, in either order."""
_TO_SHAPE = bytes.maketrans(b"123456789", b"000000000")
_MONTH_STARTS = np.arange("0000-01", "10010-01", dtype="M8[M]").astype("M8[D]")
_MIXED = "dates with a time zone and dates without one cannot be compared"


class _Shape(NamedTuple):
    """The dates of a column that differ only in their digits."""

    column: Column
    rows: Array
    text: Any
    layout: re.Match[str]

    def written(self, field: str) -> str:
        return self.layout.groupdict().get(field) or ""

    def number(self, field: str) -> Array:
        import pyarrow.compute as pc

        if not self.written(field):
            return np.zeros(1, np.int32)
        return np.asarray(pc.binary_slice(self.text, *self.layout.span(field)).cast("int32"))

    def refuse(self, wrong: Array, cause: str) -> None:
        for i in np.flatnonzero(wrong)[:1]:
            shown = brief(self.text[i].as_py().decode())
            raise BadCell(self.column, self.rows[i], f"{shown} {cause}")


def is_date(cell: Cell) -> bool:
    return isinstance(cell, str) and _layout(plain(cell)) is not None


def is_zoned(column: Column) -> bool:
    """Whether a column's first date has a time zone."""
    if column.dtype.kind == "M":
        return not str(column.dtype).startswith(("date32", "date64")) and column.dt.tz is not None
    layouts = map(_layout, arrow_text(column.head(1)).to_pylist())
    return any(layout and layout["zone"].strip() for layout in layouts)


def read_dates(columns: Sequence[Column], order: str | None) -> list[Array]:
    """Each column as datetime64[us], in UTC if zoned. All share one order of day and month."""
    read, shapes = [], []
    for column in columns:
        moments = _read_standard(column)
        shapes.append(list(_shapes(column)) if moments is None else [])
        read.append(np.empty(len(column), "M8[us]") if moments is None else moments)
    if order not in ("day-first", "month-first"):
        order = _proven_order(chain(*shapes))
    for moments, own in zip(read, shapes, strict=True):
        for shape in own:
            if bool(shape.written("zone").strip()) != bool(own[0].written("zone").strip()):
                shape.refuse(np.ones(1), f"differs from the others: {_MIXED}")
            moments[shape.rows] = _days(shape, order) + (_time_of_day(shape) - _offset(shape))
    filled = [column for column in columns if len(column)]
    for column in filled[1:]:
        if is_zoned(column) != is_zoned(filled[0]):
            raise BadCell(column, 0, _MIXED)
    return read


def read_offsets(column: Column) -> Array:
    """How far ahead of UTC the clock of each date is."""
    if column.dtype.kind == "M":
        return np.asarray(column.dt.tz_localize(None) - column.dt.tz_convert(None))
    offsets = np.zeros(len(column), "m8[m]")
    for shape in _shapes(column):
        offsets[shape.rows] = _offset(shape)
    return offsets


def _read_standard(column: Column) -> Array | None:
    """The dates, if they have a type of their own or are all in ISO 8601."""
    import pyarrow as pa

    zoned = is_zoned(column)
    if column.dtype.kind == "M":
        return (column.dt.tz_convert(None) if zoned else column).to_numpy("M8[us]")
    kind = pa.timestamp("us", "UTC" if zoned else None)
    try:
        arrow_text(column.head(1)).cast(kind)  # A cast is slow to fail on a whole column.
        return np.asarray(arrow_text(column).cast(kind), "M8[us]")
    except pa.ArrowInvalid:
        return None


def _shapes(column: Column) -> Iterator[_Shape]:
    import pyarrow as pa

    text = pa.chunked_array(arrow_text(column).cast(pa.large_binary())).combine_chunks()
    nulls, starts, letters = text.buffers()
    zeroed = pa.py_buffer(letters.to_pybytes().translate(_TO_SHAPE))
    shapes = pa.Array.from_buffers(text.type, len(text), [nulls, starts, zeroed], 0, text.offset)
    codes = np.asarray(shapes.dictionary_encode().indices)
    by_shape, counts = np.argsort(codes, kind="stable"), np.bincount(codes)
    for end, count in zip(np.cumsum(counts), counts, strict=True):
        rows = by_shape[end - count : end]
        if not (layout := _layout(first := text[rows[0]].as_py().decode())):
            cause = f"{brief(first)} is not a date such as 2025-01-31 08:30:00"
            raise BadCell(column, rows[0], cause)
        yield _Shape(column, rows, text.take(rows), layout)


def _layout(text: str) -> re.Match[str] | None:
    return next(filter(None, (layout.fullmatch(text.lower()) for layout in _LAYOUTS)), None)


def _proven_order(shapes: Iterable[_Shape]) -> str | None:
    """The order that the first date with a day over 12 shows."""
    for shape in (shape for shape in shapes if shape.written("other")):
        day_first, month_first = shape.number("day") > 12, shape.number("other") > 12
        if (telling := day_first != month_first).any():
            return "day-first" if day_first[telling.argmax()] else "month-first"
    return None


def _days(shape: _Shape, order: str | None) -> Array:
    year, month, day = map(shape.number, ("year", "month", "day"))
    cause = "is not a date of the calendar"
    if len(shape.written("year")) == 2:
        year = year + np.where(year < 69, 2000, 1900)
    if name := shape.written("name"):
        month = month + _MONTHS.index(name) + 1
    if shape.written("other"):
        month = shape.number("other")
        if order == "month-first":
            day, month = month, day
        if order:
            cause += f" when read {order}, as the other dates are"
        elif shape.written("by") != ".":
            doubt = "may have the day or the month first, and no other date tells; "
            advice = settle("dates", "day-first", "month-first")
            shape.refuse((day != month) & (day <= 12), doubt + advice)
    months = 12 * year + month - 1
    days = _MONTH_STARTS[months] + (day - 1)
    shape.refuse(
        (month < 1) | (month > 12) | (day < 1) | (days >= _MONTH_STARTS[months + 1]), cause
    )
    return np.asarray(days)


def _time_of_day(shape: _Shape) -> Array:
    hour, minute, second = map(shape.number, ("hour", "minute", "second"))
    wrong = (hour > 24) | (minute > 59) | (second > 60)
    if half := shape.written("half"):
        wrong |= (hour < 1) | (hour > 12)
        hour = hour % 12 + (12 if half == "pm" else 0)
    shape.refuse(wrong, "is not a date of the calendar")
    microseconds = shape.number("fraction") * 10 ** (6 - len(shape.written("fraction")))
    seconds = (hour * 60 + minute) * 60 + second
    return np.asarray(seconds.astype("m8[s]") + microseconds.astype("m8[us]"))


def _offset(shape: _Shape) -> Array:
    hours = shape.number("hours")
    shape.refuse(hours > 15, "is not a date, since no time zone is that far from UTC")
    offset = (60 * hours + shape.number("minutes")).astype("m8[m]")
    return np.asarray(-offset if shape.written("sign") == "-" else offset)


def on_clock(moments: Array, zone: dt.tzinfo) -> Array:
    """Dates in UTC, as a zone's clock shows them."""
    import pandas as pd

    shown = pd.DatetimeIndex(moments, tz="UTC").tz_convert(zone).tz_localize(None)
    return np.asarray(shown, "M8[us]")


def from_serial(column: Column, days: Array) -> Array:
    """A spreadsheet's serial dates, to the second: a text file holds no more of their digits."""
    if (wrong := (days < 61) | (days >= 2_958_466)).any():
        raise BadCell(column, wrong.argmax(), f"{days[wrong][0]:g} is not a spreadsheet's date")
    return np.asarray(np.datetime64("1899-12-30", "us") + np.round(days * 86_400).astype("m8[s]"))


def may_be_serial(values: Array) -> bool:
    """Whether all lie where a spreadsheet has the years 2000 to 2049."""
    return bool(len(values) and values.min() >= 36_526 and values.max() < 54_789)


def from_digits(values: Array) -> Array | None:
    """The dates, if all these numbers are such as 20250131083000 or 202501310830. NaN gives NaT."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if 1.99e11 < np.fmax.reduce(values) < 2.1e11:
        values = values * 100
    if not 1.99e13 < np.fmin.reduce(values) <= np.fmax.reduce(values) < 2.1e13:
        return None
    text = pa.array(np.floor(values), from_pandas=True).cast("int64").cast("string")
    parsed = pc.strptime(text, "%Y%m%d%H%M%S", "us", error_is_null=True)
    days = np.asarray(pc.day(parsed), float)
    return np.asarray(parsed) if np.array_equal(days, values // 1e6 % 100, equal_nan=True) else None
