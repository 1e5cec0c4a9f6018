"""The figures in a table of intervals, in seconds, erlangs, calls and shares."""

import re
from collections.abc import Mapping

import numpy as np

from lossnet._errors import ModelError
from lossnet._io.intervals.columns import DURATIONS, PARTS, SHARES, TRAFFIC
from lossnet._io.intervals.timeline import Timeline
from lossnet._io.table import Table
from lossnet._io.table.cells import Array, Percentage, is_gap
from lossnet._io.table.names import fold, split_unit

_OF_A_CALL = ("handle_time", "total_time", *PARTS)


class IntervalQuantities:
    """`values` has each quantity's value in each row, from its flag or its column."""

    def __init__(
        self,
        table: Table,
        columns: Mapping[str, str],
        flags: Mapping[str, float],
        timeline: Timeline,
    ) -> None:
        self._table, self._columns, self._timeline = table, columns, timeline
        self.values = {key: np.full(len(table), value, float) for key, value in flags.items()}
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._idle = self._idle_rows()
        # Traffic may need the period, and the time of a call the number of calls.
        for key in sorted(columns, key=lambda key: (key != "period", key != "calls")):
            if key in DURATIONS:
                self.values[key] = self._seconds(key, columns[key])
            else:
                read = self._traffic if key in TRAFFIC else self._number
                self.values[key] = read(key, columns[key])
        self._add_up_handle_time()

    def _idle_rows(self) -> Array:
        """A report may leave an interval with no calls empty."""
        own = [column for key, column in self._columns.items() if key in (*TRAFFIC, *_OF_A_CALL)]
        idle = np.all([list(map(is_gap, self._table.cells(column))) for column in own], axis=0)
        if idle.all() or not idle.any() or not self._timeline.time_columns:
            return np.zeros(len(self._table), bool)
        self.warnings.append(
            f"intervals with no figures were taken to have no calls: {idle.sum():,}, the first in "
            + self._table.place(idle.argmax())
        )
        return np.asarray(idle)

    def _number(self, key: str, column: str) -> Array:
        values = self._table.numbers(column, percent=key in SHARES)
        if key not in SHARES or not ("%" in column or "percent" in column.lower()):
            return values
        shares = [isinstance(c, Percentage) or "%" in str(c) for c in self._table.cells(column)]
        return np.where(shares, values, values / 100)

    def _traffic(self, key: str, column: str) -> Array:
        table, values = self._table, np.zeros(len(self._table))
        values[~self._idle] = table.select(~self._idle).numbers(column)
        if key == "calls":
            unit = table.unit_of(column, "rate", "number", "prefix")
            if not unit and re.search(r"\bper (?!interval|period)|/", split_unit(column)[1]):
                raise table.error(0, column, "has a rate that is not known; give calls per hour")
        else:
            table.check_unit(column, key, "traffic", "usage", "time")
            unit = table.unit_of(column, "traffic", "usage", "time")
        if not unit or unit.name == "Erl":
            return values
        values = values * unit.size.numerator
        if unit.kind == "rate":
            values = values * self.values.setdefault("period", np.full(len(table), 3600.0))
        elif unit.kind in ("usage", "time"):
            values = values / self._usage_periods(unit.name)
            self.notes.append(f"{column!r} is the use in each interval, and was made erlangs.")
        return np.asarray(values / unit.size.denominator)

    def _usage_periods(self, unit: str) -> Array:
        if "period" in self.values:
            return self.values["period"]
        try:
            return np.array(self._timeline.periods())
        except ModelError:
            if unit != "CCS":
                raise
        self.notes.append("No interval is shown, so CCS are those of an hour.")
        return np.full(len(self._table), 3600.0)

    def _seconds(self, key: str, column: str) -> Array:
        table = self._table
        seconds, stated = np.zeros(len(table)), np.ones(len(table), bool)
        if key in _OF_A_CALL and "calls" in self.values:  # A row with no calls needs no time.
            figures = [bool(re.search("[1-9]", text)) for text in table.texts(column)]
            stated = (self.values["calls"] != 0) | figures
        if key in _OF_A_CALL:
            stated &= ~self._idle
        if not stated.any():
            return seconds
        times, unit = table.select(stated).durations(column), table.unit(column)
        if times.dtype.kind == "m":
            times, unit = times / np.timedelta64(1, "s"), 1
        elif unit is None:
            table.check_unit(column, key, "time")
            others = (table.unit(self._columns[k]) for k in _OF_A_CALL if k in self._columns)
            if key == "period" or (key in _OF_A_CALL and set(others) - {None, 1}):
                raise table.error(0, column, "has no unit; put it in the header, as in (min)")
            self.notes.append(f"{column!r} is taken as seconds.")
        seconds[stated] = times * (unit or 1)
        return seconds

    def _add_up_handle_time(self) -> None:
        values = self.values
        calls = values.get("calls", np.ones(len(self._table)))
        in_totals = "total_time" in values
        for key in (key for key in ("total_time", *PARTS) if key in values):
            times, name = values.pop(key), fold(self._columns.get(key, ""))
            is_mean = name.startswith(("av", "mean")) and key != "total_time"
            if name.startswith("total") or (in_totals and not is_mean):
                times = np.divide(times, calls, out=np.zeros(len(calls)), where=calls != 0)
            values["handle_time"] = times + (values.get("handle_time", 0) if key in PARTS else 0)
