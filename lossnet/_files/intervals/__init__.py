"""The questions that `lossnet erlang` is asked: by its flags, and by a table of intervals."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lossnet._errors import ModelError, unknown
from lossnet._files.intervals.columns import DURATIONS, HEADERS, choose_columns, distinct_columns
from lossnet._files.intervals.period import TIME_OF_DAY, find_period
from lossnet._files.intervals.rows import intervals_only
from lossnet._files.table import Table, read_table
from lossnet._files.table.cells import Percentage
from lossnet._files.table.durations import read_seconds
from lossnet._files.table.numbers import is_number, read_number

_DAY = re.compile(r"\d+[-/. ]\w+[-/. ]\d+|mon|tue|wed|thu|fri|sat|sun", re.IGNORECASE)


@dataclass
class Questions:
    """For each quantity that is known, its value in each row. Times are in seconds."""

    values: dict[str, list[float]]
    table: Table | None = None
    labels: dict[str, list[str]] = field(default_factory=dict)
    """The table's other columns."""
    notes: list[str] = field(default_factory=list)


def read_flag(name: str, text: str, options: Mapping[str, Any]) -> float:
    def number(cell: str | float) -> float:
        return read_number(cell, options.get("decimal"), ".", percent=name == "blocking")

    if name in DURATIONS and not is_number(text):
        return read_seconds(text, options.get("clock"), number)
    if name == "period" and number(text) < 300:
        raise ModelError(f"give its unit, as in {text}min, {text}h or {text}s")
    return number(text)


def read_intervals(
    path: str, flags: Mapping[str, float], renamed: Mapping[str, str], options: Mapping[str, Any]
) -> Questions:
    """A flag holds for every row, in place of a column. An empty header leaves a column unused."""
    renamed = {key.replace("-", "_").replace(" ", "_"): text for key, text in renamed.items()}
    for key in renamed.keys() - HEADERS.keys():
        raise unknown("--column", key, HEADERS)
    wanted = [*" ".join(HEADERS.values()).split(), *filter(None, renamed.values())]
    whole = read_table(path, wanted, **options)
    columns = choose_columns(whole, flags, renamed)
    table, left_out = intervals_only(whole, columns.values())
    if not len(table):
        raise ModelError(f"{path}: has no rows below its header")
    values = {key: [value] * len(table) for key, value in flags.items()}
    lengths = {key: columns[key] for key in ("handle_time", "total_time") if key in columns}
    values |= {k: _read_column(table, k, columns[k]) for k in columns if k not in lengths}
    others = (name for name in distinct_columns(table) if name not in columns.values())
    labels = {name: _label(table, name) for name in others}
    used = (f"{key.replace('_', ' ')} from {column!r}" for key, column in columns.items())
    notes = [f"Read {', '.join(used)}.", *left_out]
    for key, column in lengths.items():
        calls = values.get("calls", [1] * len(table))
        values["handle_time"], bare = _handle_times(table, key, column, calls)
        notes += [f"{column!r} is taken as seconds."] * bare
    if {"calls", "handle_time"} <= values.keys() and "period" not in values:
        values["period"] = [find_period(table, columns.get("calls", ""), labels)] * len(table)
    return Questions(values, table, labels, [*notes, *_cautions(values, columns, labels)])


def _handle_times(
    table: Table, key: str, column: str, calls: list[float]
) -> tuple[list[float], bool]:
    """Each row's mean, and whether bare numbers were taken as seconds. Idle rows need none."""
    counts, seconds = np.array(calls, dtype=float), np.zeros(len(table))
    stated = (counts != 0) | [bool(re.search("[1-9]", text)) for text in table.texts(column)]
    if not stated.any():
        return [0] * len(table), False
    table = table.select(stated)
    seconds[stated] = _read_column(table, key, column)
    if key == "total_time":
        seconds = np.divide(seconds, counts, out=np.zeros_like(seconds), where=counts != 0)
    bare = table.unit(column) is None and table.durations(column).dtype.kind == "f"
    return seconds.tolist(), bare


def _cautions(
    values: Mapping[str, list[float]], columns: Mapping[str, str], labels: Mapping[str, list[str]]
) -> Iterator[str]:
    """Signs that the table does not hold what it was taken to hold."""
    times = zip(values.get("handle_time", ()), values.get("period", ()), strict=False)
    if "handle_time" in columns and any(mean > period for mean, period in times):
        yield (
            "Warning: some calls outlast their interval. If the column adds up all calls, "
            "name it with --column total_time=HEADER."
        )
    if re.search("inbound|incoming|received", columns.get("calls", ""), re.IGNORECASE):
        for name in labels:
            if re.search("outbound|outgoing", name, re.IGNORECASE):
                yield f"Warning: {name!r} is not counted, though it may use the same servers."
                break
    when = [texts for texts in labels.values() if TIME_OF_DAY.search(texts[0])]
    when += [texts for texts in labels.values() if when and _DAY.match(texts[0])]
    if when and len(set(zip(*when, strict=True))) < len(when[0]):
        yield "Warning: rows with the same time are answered apart; add up any that share servers."


def _read_column(table: Table, key: str, column: str) -> list[float]:
    if key in DURATIONS:
        times = table.durations(column)
        if times.dtype.kind == "m":
            return list(map(float, times / np.timedelta64(1, "s")))
        if key == "period" and table.unit(column) is None:
            raise table.error(0, column, "has no unit; put it in the header, as in (min)")
        return list(map(float, times * (table.unit(column) or 1)))
    values: list[float] = table.numbers(column, percent=key == "blocking").tolist()
    if key == "blocking" and ("%" in column or "percent" in column.lower()):
        shares = (isinstance(c, Percentage) or "%" in str(c) for c in table.cells(column))
        return [v if share else v / 100 for v, share in zip(values, shares, strict=True)]
    return values


def _label(table: Table, column: str) -> list[str]:
    texts = table.texts(column)
    if table.reading.dates == "excel":
        with suppress(ModelError):
            (moments,) = table.times(column)
            if moments.dtype.kind == "M" and moments.min() > np.datetime64("1950"):
                texts = [str(moment).replace("T", " ") for moment in moments.astype("M8[s]")]
    if all(text.endswith(" 00:00:00") for text in texts):  # A workbook's dates.
        return [text.removesuffix(" 00:00:00") for text in texts]
    whole_minutes = all(re.search(r"\d:\d\d:00$", text) for text in texts)
    return [text[:-3] for text in texts] if whole_minutes else texts
