"""Reading a trace's columns of times, whatever their form and unit, as counts of ticks."""

from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from lossnet._compiler.scales import decimal_scale
from lossnet._errors import ModelError
from lossnet._io.table.cells import Array
from lossnet._io.table.dates import from_digits, may_be_serial
from lossnet._io.table.names import split_unit
from lossnet._io.table.options import settle
from lossnet._io.units import SECONDS, UNITS
from lossnet._traces import clocks, zones
from lossnet._traces.clocks import DAY, HOUR, SECOND, UNIX_ZERO
from lossnet._traces.columns import MOMENTS, TraceTable, advice, which
from lossnet_solvers.arrays import Floats

TIME_UNITS = {name: SECONDS[name] for name in ("ms", "s", "min", "h", "d")}
UNIT_NAMES = {float(unit.size): unit.name for unit in UNITS["time"].values()}
A_MONDAY, MICROSECOND = np.datetime64("2024-01-01", "us"), np.timedelta64(1, "us")
_HOLDS = {"M": "dates", "m": "times of day", "f": "numbers"}


class Times:
    """The columns are first read as plain numbers, or as numpy's dates and durations."""

    ticks: dict[str, Floats]
    """By role. Of a duration and a departure that say the same, only one is here."""
    tick: float
    origin: float
    unit: float | None
    """As in `Trace`."""

    def __init__(self, log: TraceTable, time_unit: str | None, zone: ZoneInfo | None) -> None:
        self._log, self._table, self._columns = log, log.table, log.roles
        self._given_unit, self._warn = TIME_UNITS.get(time_unit or ""), log.warnings.append
        self.zone, self.zoned = zone, False
        self.holds: dict[str, str] = {}
        """What each role's column was taken to hold, in words."""
        self.unix: float | None = None
        """The seconds in the unit of plain numbers that count from 1970."""
        self.running = np.zeros(len(log.table), bool)
        """The rows with no end, whose duration is how long they have run."""
        # Of a duration and a departure, one that was only guessed checks the other.
        self._trusts_duration = log.named == {"arrival", "duration"}
        try:
            self._moments = self._read_moments()
        except ModelError:
            if not (self._trusts_duration and "departure" in log.roles):
                raise
            del log.roles["departure"]
            self._moments = self._read_moments()
        self._read_numbers()
        if self.kind == "M":
            self._check_for_swapped_dates()
        elif zone:
            raise ModelError(f"timezone: {log.name} has no dates")
        self.whole_days = self.kind == "M" and clocks.are_midnights(self._moments[0])
        """The arrivals are dates without times."""
        has_end = "departure" in log.moments[1:]
        stay = self._read_check() if has_end else None
        if self.kind == "M" and not self.zoned:
            self._convert_to_utc(stay)
        values = dict(zip(log.moments, self._moments, strict=True))
        if stay is not None:
            del values["departure"]
            values |= self._reconciled(stay)
        for role in ("wrap_up",) if has_end else ("duration", "wrap_up"):
            if role in log.roles:
                values[role] = self._required_lengths(role)
        self._count_ticks(values)

    def moments_at(self, ticks: Floats) -> Array:
        """Back from ticks to dates (in UTC if zoned), times of day or plain numbers."""
        if self.kind == "f":
            return ticks / self._scale
        return np.asarray(self._zero + np.rint(ticks).astype("m8[us]"))

    @property
    def kind(self) -> str:
        """numpy's letter for dates (M), times of day (m) or plain numbers (f)."""
        return str(self._moments[0].dtype.kind)

    def _count_ticks(self, values: dict[str, Array]) -> None:
        """A tick is a microsecond, or the power of ten that makes plain numbers whole."""
        if self.kind == "f":
            scale = decimal_scale(*(x[~np.isnan(x)] for x in values.values()))
            self._scale, self.unit = scale or 1, self._given_unit or self._number_unit
            self.ticks = {role: np.rint(x * scale) if scale else x for role, x in values.items()}
            self.tick = (self._number_unit or 1) / (self.unit or 1) / self._scale
            self.origin = (UNIX_ZERO - A_MONDAY) / SECOND / self.unix if self.unix else 0.0
            return
        self._zero, self.unit = np.fmin.reduce(self._moments[0]), self._given_unit or 1
        counted = {role: x - self._zero if role in MOMENTS else x for role, x in values.items()}
        self.ticks = {role: x / MICROSECOND for role, x in counted.items()}
        since = self._zero - A_MONDAY if self.kind == "M" else self._zero
        self.tick, self.origin = 1 / (self.unit * 1e6), float(since / SECOND / self.unit)

    def _read_moments(self) -> list[Array]:
        """The times of each of the log's `moments`, with any time of day added to its date."""
        log, table, days, roles = self._log, self._table, self._log.days, self._log.moments
        own = [self._columns[role] for role in roles]
        # Dates are read together, to share their order of day and month. So are plain numbers.
        has_dates = roles[0] in days or log.kind(own[0]) in ("date", "day")
        undated = [column for column in own if has_dates and log.kind(column) == "clock"]
        dated = [x for x in own if x not in undated] + [days[x] for x in roles if x in days]
        read = dict(
            zip([*dated, *undated], table.times(*dated) + table.times(*undated), strict=True)
        )
        moments: list[Array] = []
        for role, column in zip(roles, own, strict=True):
            values, kind = read[column], read[column].dtype.kind
            self.holds[role] = _HOLDS["M" if role in days else kind]
            if role in days:
                if kind != "m" or read[days[role]].dtype.kind != "M":
                    raise table.error(0, column, f"and {days[role]!r} are not a time and a date")
                values = read[days[role]].astype("M8[D]") + values
            elif kind == "m" and moments and moments[-1].dtype.kind == "M":
                if table.is_zoned(own[0]):
                    raise table.error(0, column, f"has no date or zone, but {own[0]!r} has both")
                values = moments[-1].astype("M8[D]") + values
            moments.append(values)
        mended = None if moments[0].dtype.kind == "f" else clocks.with_afternoons(moments)
        if mended and not any(str(cell).endswith(("m", "M")) for cell in table.head(own[0])):
            moments = mended
            self._warn(
                f"{own[0]!r} runs on a 12-hour clock with no AM or PM, so the times after the "
                "day's longest pause were taken for the morning; write AM and PM to be sure"
            )
        for k, role in enumerate(roles[1:], 1):
            if read[own[k]].dtype.kind == "m" and days.get(role) in (None, days.get(roles[0])):
                # Less than an hour back is a fault, or a clock change, and no stay over midnight.
                overnight = (moments[k] < moments[k - 1] - HOUR) & (read[own[k]] < DAY)
                if overnight.any():
                    moments[k] = moments[k] + overnight * DAY
                    self.holds[role] += f", {overnight.sum():,} on the next day"
        if moments[0].dtype.kind != "M":
            return moments
        self.zoned = table.is_zoned(own[0])
        return clocks.without_zero_dates(moments)

    def _stated_unit(self, *roles: str) -> float | None:
        """The seconds in the unit of the first of these roles whose column states one."""
        columns = self._columns
        for role in (role for role in roles if role in columns):
            stated = {
                split_unit(columns[x])[1] for x in (*MOMENTS, "duration", role) if x in columns
            }
            if "duration" not in columns:
                stated.discard("")
            # A unit that all the times share, such as ticks, need not be understood.
            if len(stated) > 1 and self._log.kind(columns[role]) == "number":
                self._table.check_unit(columns[role], role, "time")
            if seconds := self._log.seconds(columns[role]):
                return seconds
        return None

    @cached_property
    def _number_unit(self) -> float | None:
        """The seconds in the unit of plain numbers that have none in their own header."""
        known = self._stated_unit(*MOMENTS) or self.unix or self._given_unit
        return known or self._stated_unit("duration", "wrap_up" if self.kind == "f" else "")

    def _read_numbers(self) -> None:
        """Give plain numbers one unit, and see whether they are dates."""
        if self.kind != "f":
            return
        roles, reading = self._log.moments, self._table.reading.dates
        dates = [x for x in map(from_digits, self._moments) if x is not None]
        if len(dates) == len(roles) and reading not in ("excel", "numbers"):
            self._moments, self.holds = dates, dict.fromkeys(roles, "dates")
            return
        unit = self._stated_unit(*roles)
        for k, role in enumerate(roles):
            self._moments[k] = self._converted(self._moments[k], self._stated_unit(role), unit)
        self.unix = None if reading else clocks.unix_unit(self._moments[0], unit)
        name = UNIT_NAMES.get(self._number_unit or 0, "numbers")
        if self._number_unit and not (unit or self.unix or self._given_unit):
            name = f"numbers, taken as {name}"
        self.holds = dict.fromkeys(roles, f"{name} since 1970" if self.unix else name)
        if self.unix:
            self._read_unix_times(self.unix, is_stated=bool(unit))

    def _converted(self, values: Array, unit: float | None, wanted: float | None) -> Array:
        """Plain numbers in another unit, and NaN for an export's mark of a missing value."""
        if (missing := self._log.export.missing) is not None:
            values = np.where(values == missing, np.nan, values)
        return values * unit / wanted if unit and wanted and unit != wanted else values

    def _read_unix_times(self, unit: float, is_stated: bool) -> None:
        """They stay numbers, unless a time zone or a second unit makes dates of them."""
        if unit == 1 and self._given_unit == TIME_UNITS["ms"] and not is_stated:
            self._warn(
                f"{self._columns[self._log.moments[0]]!r} was taken as Unix time, in seconds; if "
                f"it counts milliseconds, {settle('dates', 'numbers')}"
            )
        others = {self._given_unit}
        if column := self._columns.get("duration"):
            others.add(0 if self._log.kind(column) == "clock" else self._stated_unit("duration"))
            if unit != 1 and others == {None} and "departure" not in self._log.moments[1:]:
                self._warn(
                    f"{column!r} was taken to be in {UNIT_NAMES[unit]}, as the arrivals are; "
                    'say which with --time-unit s or ms (in Python, time_unit="s")'
                )
        # Logs write 0 for a time that never came.
        self._moments = [np.where(x > 0, x, np.nan) for x in self._moments]
        if self.zone or others - {None, unit}:
            self._moments, self.zoned = [clocks.from_unix(x, unit) for x in self._moments], True

    def _required_lengths(self, role: str) -> Array:
        if (lengths := self._lengths(role)) is not None:
            return lengths
        if not self._table.head(self._columns[role]):
            raise self._table.error(0, self._columns[role], "is empty")
        raise self._table.error(
            0,
            self._columns[self._log.moments[0] if self.kind == "f" else role],
            f"is a number without a unit; say which of {', '.join(TIME_UNITS)} it is with "
            '--time-unit s (in Python, time_unit="s")',
        )

    def _read_check(self) -> Array | None:
        """The durations beside departures. Those will do where these cannot be read."""
        if "duration" not in self._columns:
            return None
        try:
            if (stay := self._lengths("duration")) is not None:
                return stay
        except ModelError:
            if self._trusts_duration:
                raise
        self.holds["duration"] = "not used"
        return None

    def _lengths(self, role: str) -> Array | None:
        """In the type and unit of the difference of two moments. None for lack of a unit."""
        lengths, common = self._table.durations(self._columns[role], gaps=True), self._number_unit
        if lengths.dtype.kind != "f":
            self.holds[role] = "lengths of time"
            if self.kind != "f":
                return lengths
            return lengths / SECOND / common if common else None
        own = self._stated_unit(role, "duration") or self._given_unit or common
        self.holds[role] = UNIT_NAMES.get(own or 0, "numbers")
        if self.kind == "f":
            return self._converted(lengths, own, common)
        if not own:
            return None
        if (long := abs(seconds := self._converted(lengths, own, 1)) > 1e12).any():
            raise self._table.error(long.argmax(), self._columns[role], "is too long for a date")
        return np.asarray(np.rint(seconds * 1e6).astype("m8[us]"))

    def _check_for_swapped_dates(self) -> None:
        order = self._table.reading.dates
        if order == "swapped":
            self._moments = list(map(clocks.swapped, self._moments))
        elif order != "iso" and (row := clocks.first_swapped(*self._moments[-2:])) is not None:
            raise self._table.error(
                row,
                self._columns[self._log.moments[-2:][0]],
                "day and month seem to have been swapped wherever the day is 12 or less; they can "
                f"be swapped back, or taken as written: {settle('dates', 'swapped', 'iso')}",
            )

    def _convert_to_utc(self, stay: Array | None) -> None:
        """Local times are an hour out across a change of the clock."""
        if not self.zone and (guess := zones.guess_zone(self._moments, stay)):
            self.zone, row = guess
            self._warn(
                f"the dates have no time zone, but {self._table.place(row)} shows a clock change "
                f"as in {self.zone}, so they were read by that clock; name the zone with "
                '--timezone NAME (in Python, timezone="Europe/Zurich")'
            )
        if not self.zone:
            return
        moments, unsure = zones.in_utc(self.zone, self._moments, stay)
        for role, local, utc in zip(self._log.moments, self._moments, moments, strict=True):
            if (lost := np.isnat(utc) & ~np.isnat(local)).any():
                cause = f"is in an hour that the clock skipped in {self.zone}"
                raise self._table.error(lost.argmax(), self._columns[role], cause)
        if unsure.any():
            rows = which(self._table, unsure)
            self._warn(f"the clock showed an hour twice, and the first was taken for {rows}")
        self._moments = moments

    def _reconciled(self, stay: Array) -> dict[str, Array]:
        """The duration or the departure, checked by the other, which also fills its gaps."""
        (start, end), columns = self._moments[-2:], self._columns
        strict = {"duration", "departure"} <= self._log.named
        slack: Any = SECOND if strict else zones.SLACK
        if self.kind == "f":
            slack = 1e-9 * (abs(start) + abs(end)) + (0 if strict else 1)
        if self._trusts_duration:
            used, other, gaps = "duration", "departure", np.isnan(stay) & (end >= start)
            values = np.where(gaps, end - start, stay)
        else:
            used, other, gaps = "departure", "duration", np.isnan(end) & (start + stay > start)
            values, self.running = np.where(gaps, start + stay, end), gaps
        self.holds[other] += ", as a check"
        if (wrong := (abs(end - start - stay) > slack) & (end >= start)).any():
            is_unsettled = self.kind == "f" and not self._table.reading.dates
            if is_unsettled and wrong.mean() > 0.5 and may_be_serial(start[wrong]):
                cause = f"may be a spreadsheet's date, in days, since {columns['duration']!r} "
                cause += f"disagrees with it; {settle('dates', 'excel', 'numbers')}"
                raise self._table.error(wrong.argmax(), columns["departure"], cause)
            if strict:
                cause = f"disagrees with {columns[used]!r}; choose one, as with {advice(used)}"
                raise self._table.error(wrong.argmax(), columns[other], cause)
            self._warn(
                f"{columns[used]!r} was used, but {columns[other]!r} disagrees in "
                f"{which(self._table, wrong)}; choose with {advice(other, columns[other])}"
            )
        if gaps.any():
            self._warn(
                f"{columns[other]!r} was used for {which(self._table, gaps)} with no "
                f"{columns[used]!r}; a stay that is still running is longer than that"
            )
        return {used: values}
