"""The questions that `lossnet erlang` is asked: by its flags, and by a table of intervals."""

import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise, product
from typing import Any

import numpy as np

from lossnet._errors import ModelError, unknown
from lossnet._files.table import Table, read_table
from lossnet._files.table.cells import Percentage
from lossnet._files.table.durations import read_seconds
from lossnet._files.table.header import fold, split_unit
from lossnet._files.table.numbers import is_number, read_number

_MEANS = ("average", "avg", "avg.", "mean")
_LENGTHS = (
    "handle_time",
    "handling_time",
    "holding_time",
    "duration",
    "call_duration",
    "call_length",
    "talk_time",
)
HEADERS = {
    "servers": "servers trunks lines channels circuits",
    "load": "load erlangs offered_load offered_traffic traffic",
    "carried": "carried carried_load carried_traffic",
    "idle_load": "idle_load",
    "calls": "calls calls_offered offered_calls call_count call_volume call_attempts attempts "
    "calls_per_hour number_of_calls total_calls arrivals volume offered",
    "handle_time": " ".join(["aht", *_LENGTHS[:3], *map("_".join, product(_MEANS, _LENGTHS))]),
    "period": "interval_length period_length",
    "blocking": "blocking target gos grade_of_service",
    "sources": "sources",
}
TRAFFIC = ("load", "calls", "carried", "idle_load")
_DURATIONS = ("handle_time", "period")
_TIME_OF_DAY = re.compile(r"(?<![\d:+])(\d\d?):(\d\d)(?::(\d\d))?(?: ?([ap])m)?", re.IGNORECASE)


@dataclass
class Questions:
    """For each quantity that is known, its value in each row. Times are in seconds."""

    values: dict[str, list[float]]
    table: Table | None = None
    columns: dict[str, str] = field(default_factory=dict)
    labels: dict[str, list[str]] = field(default_factory=dict)
    """The table's other columns."""
    notes: list[str] = field(default_factory=list)


def read_flag(name: str, text: str, options: Mapping[str, Any]) -> float:
    def number(cell: str | float) -> float:
        return read_number(cell, options.get("decimal"), ".", percent=name == "blocking")

    if name in _DURATIONS and not is_number(text):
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
    table = whole.without_totals()
    if not len(table):
        raise ModelError(f"{path}: has no rows below its header")
    columns = _choose_columns(table, flags, renamed)
    values = {key: [value] * len(table) for key, value in flags.items()}
    values |= {key: _read_column(table, key, column) for key, column in columns.items()}
    labels = {name: _label(table, name) for name in table.columns if name not in columns.values()}
    used = (f"{key.replace('_', ' ')} from {column!r}" for key, column in columns.items())
    questions = Questions(values, table, columns, labels, [f"Read {', '.join(used)}."])
    if table is not whole:
        questions.notes.append("Rows of totals are left out.")
    if "handle_time" in columns and table.unit(columns["handle_time"]) is None:
        plain = table.durations(columns["handle_time"]).dtype.kind == "f"
        questions.notes += ["Handle times are taken as seconds."] * plain
    if {"calls", "handle_time"} <= values.keys() and "period" not in values:
        values["period"] = [_period(table, columns.get("calls", ""), labels)] * len(table)
    return questions


def _choose_columns(
    table: Table, flags: Mapping[str, float], renamed: Mapping[str, str]
) -> dict[str, str]:
    columns = {key: table.require(header) for key, header in renamed.items() if header}
    stated = flags.keys() | columns.keys()
    for key, headers in HEADERS.items():
        found = (table.find(name) or _with_unit(table, name) for name in headers.split())
        free = [column for column in found if column and column not in columns.values()]
        if free and key not in flags and key not in renamed:
            columns[key] = free[0]
    # Of several measures of traffic, one that the user named goes first.
    traffic = [key for key in TRAFFIC if key in stated] or [k for k in TRAFFIC if k in columns][:1]
    unused = {*TRAFFIC, *_DURATIONS * ("calls" not in traffic)} - {*traffic, *stated}
    if traffic and {"servers", "blocking"} & stated:
        unused |= {"servers", "blocking"} - stated
    columns = {key: column for key, column in columns.items() if key not in unused}
    if not columns:
        raise ModelError(
            f"{table.name}: no column is named calls, load, carried or servers; name one of "
            f"{', '.join(map(repr, table.columns[:12]))} with --column calls=HEADER"
        )
    return columns


def _with_unit(table: Table, name: str) -> str | None:
    """A header such as aht_seconds or Target %."""
    for column in table.columns:
        stem = re.sub(r"[ _][a-z]+$", "", column.lower()) if table.unit(column) else ""
        if fold(stem or column.removesuffix("%")) == fold(name):
            return column
    return None


def _read_column(table: Table, key: str, column: str) -> list[float]:
    if key in _DURATIONS:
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
    whole_minutes = all(re.search(r"\d:\d\d:00$", text) for text in texts)
    return [text[:-3] for text in texts] if whole_minutes else texts


def _period(table: Table, calls: str, labels: Mapping[str, list[str]]) -> float:
    """The length of an interval, from the header of the calls or from the rows' times of day."""
    if re.search(r"(per|/)(hour|hr|h)\)?$", fold(calls)):
        return 3600
    steps = {_step(name, texts) for name, texts in labels.items()} - {None}
    if len(steps) != 1:
        raise ModelError(
            f"{table.name}: no column of times shows how long an interval is; "
            "give it with --period, as in --period 30min"
        )
    return steps.pop() or 0


def _step(name: str, texts: list[str]) -> float | None:
    """The usual step of times of day that keep to a grid, though they may skip the night."""
    if fold(split_unit(name)[0]) in ("hour", "hourofday") and all(map(str.isdecimal, texts)):
        texts = [f"{text[:3]}:00" for text in texts]
    starts = []
    for text in texts:
        if not (found := _TIME_OF_DAY.search(text)):
            return None
        hour, minute, second, half = found.groups("")
        hours = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
        starts.append(hours * 3600 + int(minute) * 60 + int(second or 0))
    gaps = [(later - earlier) % 86_400 for earlier, later in pairwise(starts)]
    counts = Counter(min(gap, 86_400 - gap) for gap in gaps if gap)
    step = min(counts, default=0)
    regular = step and counts[step] == max(counts.values()) and not any(g % step for g in gaps)
    return step if regular and step % 300 == 0 and step <= 3600 and 86_400 % step == 0 else None
