"""Finding the columns of times that nobody named, by their headers and their first cells."""

import re
from collections.abc import Sequence

import numpy as np

from lossnet._errors import ModelError, brief
from lossnet._io.table.dates import may_be_serial
from lossnet._io.table.names import fold, stem
from lossnet._io.table.options import settle
from lossnet._io.table.table import SAMPLED_ROWS
from lossnet._traces.columns import TraceTable, advice
from lossnet._traces.exports import NAMES, WRAP_UP

_KINDS = ("date", "clock", "number", "day", "empty")
"""What a column of times may hold, the most telling first."""
_DATE_OR_TIME = re.compile(r"date|datum|time|ofday|day")


def find_time_columns(log: TraceTable, waits: bool = False) -> None:
    """Fill in the log's `roles` and `days`. `waits` says that the model has a queue."""
    roles, of_export = log.roles, {} if "arrival" in log.named else log.export.roles
    for role in ("arrival",) if log.end_is_given else ("arrival", "departure", "duration"):
        if role in of_export and not of_export[role]:  # The export's column is misleading.
            if "departure" in roles:
                roles.pop(role, None)
        elif (
            column := log.table.find(*of_export.get(role, ()))
            or roles.get(role)
            or _guess(log, role)
        ):
            roles[role] = column
    if "arrival" not in roles and not {"departure", "duration"} <= roles.keys():
        raise _no_column(log, "arrival")
    if not roles.keys() & {"duration", "departure"}:
        raise _no_column(log, "duration", "departure")
    if _arrival_is_date_of_end(log):
        del roles["arrival"]
    _take_later_start(log, waits)
    for role in log.moments:
        if role not in log.days:
            _complete_date(log, role)
    _take_wrap_up(log)


def _no_column(log: TraceTable, *roles: str) -> ModelError:
    choice = f"name one of {brief(log.table.columns)}"
    if log.first_row and not log.export.name:
        choice = "it has no header, so give a column's number, from 1, as its name"
    names = " or ".join(map(repr, roles))
    return ModelError(f"{log.name} has no column {names}; {choice} with {advice(roles[0])}")


def _guess(log: TraceTable, role: str, kinds: Sequence[str] = _KINDS) -> str | None:
    """The column with the likeliest name for a role, and of those the most telling content."""
    is_needed = role == "arrival" or not log.roles.keys() & {"duration", "departure"}
    for rank, pattern in enumerate(NAMES[role]):
        columns = log.unused(pattern)
        if role == "duration":
            columns = [column for column in columns if log.kind(column) not in ("date", "day")]
            if rank == 2:  # A stay or a length may be an id or a distance.
                columns = [x for x in columns if log.kind(x) == "clock" or log.table.unit(x)]
        for kind in kinds:
            best = [column for column in columns if log.kind(column) == kind]
            if len(best) == 1 or (best and kind == "empty"):
                return best[0]
            if best and is_needed:
                raise ModelError(
                    f"{log.name}: the {role} may be {best[0]!r} or {best[1]!r}; say which with "
                    + advice(role, best[0])
                )
            if best:
                return None
    return None


def _arrival_is_date_of_end(log: TraceTable) -> bool:
    """As in `Date, End Time, Duration`, where the arrival must be worked out from the end."""
    if not {"arrival", "departure", "duration"} <= log.roles.keys() or "arrival" in log.given:
        return False
    date, end = log.roles["arrival"], log.roles["departure"]
    is_date = fold(date) == "date" and log.kind(date) == "day"
    return (
        is_date and log.kind(end) in ("clock", "date") and not _other_half(log, "arrival", "clock")
    )


def _take_later_start(log: TraceTable, waits: bool) -> None:
    """Of an arrival and a later start, holding runs from the start. A queue takes both."""
    if "arrival" not in log.roles or log.given.keys() & {"arrival", "duration"} or log.export.roles:
        return
    own, (_, starts, submissions, _) = log.roles["arrival"], NAMES["arrival"]
    is_start = bool(starts.fullmatch(stem(own)))
    for other in log.unused(submissions if is_start else starts):
        came, start = (other, own) if is_start else (own, other)
        if log.kind(came) == log.kind(start) and _follows(log, came, start):
            log.roles |= {"arrival": came, "start": start} if waits else {"arrival": start}
            if not is_start:
                log.named -= {"arrival", "duration"}
            return


def _follows(log: TraceTable, first: str, second: str) -> bool:
    """Whether, in the first rows, the second time is seldom before the first."""
    head = log.table.select(np.arange(len(log.table)) < SAMPLED_ROWS)
    try:
        earlier, later = head.times(first, second)
    except ModelError:
        return False
    return bool((later >= earlier).sum() > 4 * (later < earlier).sum())


def _complete_date(log: TraceTable, role: str) -> None:
    """Join a time of day to its date, or prefer a column that has both."""
    column, is_first = log.roles[role], role == log.moments[0]
    kind = log.kind(column)
    if kind == "day" and (time := _other_half(log, role, "clock")):
        log.roles[role], log.days[role] = time, column
    elif kind == "clock" and (day := _other_half(log, role, "day")):
        log.days[role] = day
    elif kind == "clock" or (kind == "number" and (log.first_numbers(column) <= 24).all()):
        if kind == "clock":
            _refuse_serial_dates(log, role)
        if role not in log.given and (full := _guess(log, role, ["date"])):
            log.roles[role] = full
            log.named.discard(role)
            log.warnings.append(
                f"the {role} is {full!r}, since {column!r} seems to hold only the hour of the "
                f"day; choose with {advice(role, full)}"
            )
        elif is_first and (kind == "clock" or role not in log.given):
            _take_any_date(log, role)
    elif kind == "number" and is_first and role not in log.given:
        _refuse_unused_date(log, role)


def _other_half(log: TraceTable, role: str, kind: str) -> str | None:
    """The other half of a date: Start Date for Start Time, or for the first time a plain Date."""
    stems = {column: _DATE_OR_TIME.sub("", stem(column)) for column in log.table.columns}
    own = stems[log.roles[role]]
    for wanted in (own, "") if role == log.moments[0] else (own,):
        for column in log.unused():
            if stems[column] == wanted and log.kind(column) == kind:
                return column
    named = [column for column in log.unused(*NAMES[role]) if log.kind(column) == "day"]
    return named[0] if kind == "day" and len(named) == 1 else None


def _refuse_serial_dates(log: TraceTable, role: str) -> None:
    serial = None if log.table.reading.dates else _other_half(log, role, "number")
    if serial and "date" in fold(serial) and may_be_serial(log.first_numbers(serial)):
        raise ModelError(
            f"{log.name}: {serial!r} may hold a spreadsheet's dates, in days, or plain numbers; "
            + settle("dates", "excel", "numbers")
        )


def _refuse_unused_date(log: TraceTable, role: str) -> None:
    """Small numbers beside a date may be times within that date."""
    column, day = log.roles[role], _other_half(log, role, "day") or _other_half(log, role, "number")
    if not day or "dat" not in fold(day):
        return
    if not (log.first_numbers(column) > 240_000).any() and len(set(log.table.head(day))) > 1:
        raise ModelError(
            f"{log.name}: {column!r} may count from the start of each {day!r}, which would be "
            "lost; write them as 2025-01-31 and 08:30, or take it alone with "
            + advice(role, column)
        )


def _take_any_date(log: TraceTable, role: str) -> None:
    """For times of day, take the one column of dates, whatever its name; or warn of one."""
    column = log.roles[role]
    varying = [other for other in log.unused() if len(set(log.table.head(other))) > 1]
    dates = [
        x
        for x in varying
        if log.kind(x) in ("date", "day") or fold(x) in ("day", "date", "weekday")
    ]
    days = [other for other in dates if log.kind(other) == "day"]
    if days and log.kind(column) == "clock":
        flag = advice(role, f"{days[0]}+{column}")
        if len(days) > 1:
            raise ModelError(
                f"{log.name}: the date of {column!r} may be {days[0]!r} or {days[1]!r}; say "
                f"which with {flag}"
            )
        log.days[role] = days[0]
        log.warnings.append(f"{days[0]!r} was taken for the date of {column!r}; say so with {flag}")
    elif dates:
        log.warnings.append(
            f"{column!r} seems to hold only the hour of the day, so all rows fall on one day, "
            f"whatever {dates[0]!r} says; name full dates with {advice(role)}"
        )


def _take_wrap_up(log: TraceTable) -> None:
    """Work after a stay keeps an agent or a bed busy, though not a line. A handle time has it."""
    has_lines = any(re.search("(?i)trunk|line|channel|circuit", label) for label in log.resources)
    is_included = "handl" in fold(log.roles.get("duration", ""))
    if "wrap_up" in log.extras or log.end_is_given or has_lines or is_included:
        return
    if column := next((x for x in log.unused(WRAP_UP) if log.kind(x) in ("number", "clock")), None):
        log.roles["wrap_up"] = column
        log.warnings.append(
            f"{column!r} was added to each stay; say so with {advice('wrap_up', column)}, or "
            "leave it out with --column wrap_up="
        )
