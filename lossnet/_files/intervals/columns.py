"""Which column of a table of intervals holds which quantity."""

import re
from collections import Counter
from collections.abc import Mapping
from itertools import product

from lossnet._errors import ModelError
from lossnet._files.table import Table
from lossnet._files.table.header import fold

_MEANS = ("average", "avg", "avg.", "mean")
_LENGTHS = (
    "handle_time",
    "handling_time",
    "holding_time",
    "duration",
    "call_duration",
    "call_length",
    "talk_time",
    "call_time",
)
HEADERS = {
    "servers": "servers trunks lines channels circuits",
    "load": "load erlangs offered_load offered_traffic traffic",
    "carried": "carried carried_load carried_traffic",
    "idle_load": "idle_load",
    "calls": "calls calls_offered offered_calls call_count call_volume call_attempts attempts "
    "calls_per_hour number_of_calls total_calls calls_presented calls_received received_calls "
    "incoming_calls inbound_calls calls_incoming contacts_incoming arrivals volume offered",
    "handle_time": " ".join(["aht", *_LENGTHS[:3], *map("_".join, product(_MEANS, _LENGTHS))]),
    "total_time": " ".join([*(f"total_{name}" for name in _LENGTHS), "total_minutes"]),
    "period": "interval_length period_length",
    "blocking": "blocking target gos grade_of_service",
    "sources": "sources",
}
TRAFFIC = ("load", "calls", "carried", "idle_load")
_FOR_A_LOG = ". For a log with a row for each customer, use `lossnet size --trace`"
DURATIONS = ("handle_time", "total_time", "period")


def choose_columns(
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
    unused = {*TRAFFIC, *DURATIONS * ("calls" not in traffic)} - {*traffic, *stated}
    if traffic and {"servers", "blocking"} & stated:
        unused |= {"servers", "blocking"} - stated
    if "handle_time" in stated or ("handle_time" in columns and "total_time" not in stated):
        unused.add("total_time")
    elif "total_time" in columns:
        unused.add("handle_time")
    columns = {key: column for key, column in columns.items() if key not in unused}
    if not columns:
        raise ModelError(
            f"{table.name}: no column is named calls, load, carried or servers; name one of "
            f"{', '.join(map(repr, table.columns[:12]))} with --column calls=HEADER"
            + _FOR_A_LOG
            * bool(table.find("arrival"))
        )
    return columns


def distinct_columns(table: Table) -> list[str]:
    """A report may repeat a header such as %, which then names no one column."""
    return [name for name, count in Counter(table.columns).items() if count == 1]


def _with_unit(table: Table, name: str) -> str | None:
    """A header such as aht_seconds or Target %."""
    for column in distinct_columns(table):
        stem = re.sub(r"[ _][a-z]+$", "", column.lower()) if table.unit(column) else ""
        if fold(stem or column.removesuffix("%")) == fold(name):
            return column
    return None
