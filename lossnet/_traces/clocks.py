"""Times that are not what they seem: digits, Unix times, a 12-hour clock or swapped dates."""

import re
from collections.abc import Sequence

import numpy as np

from lossnet._io.table import Table
from lossnet._io.table.cells import Array, Cell, plain, to_text
from lossnet._io.table.durations import HALF_DAY, opening_time
from lossnet._io.table.numbers import is_number
from lossnet._io.table.table import kind_of

_DATE = re.compile(r"((?:19[89]|20\d)\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_CLOCKS = {
    4: re.compile(r"([01]\d|2[0-4])([0-5]\d)"),
    6: re.compile(r"([01]\d|2[0-4])([0-5]\d)([0-5]\d)"),
}
_SAMPLE = 2**16
_UNIX_YEARS = (7.9e8, 2.5e9)
"""From 1995 to 2049, in seconds."""
UNIX_ZERO = np.datetime64("1970-01-01", "us")
SECOND, HOUR, DAY = np.timedelta64(1, "s"), np.timedelta64(1, "h"), np.timedelta64(1, "D")


def with_digits_spelled(table: Table, columns: Sequence[str]) -> tuple[Table, list[str]]:
    """Write 20250602 as a date and 0850 as a time. Also gives the times that could be numbers."""
    heads = {column: table.head(column) for column in columns}
    texts = {c: [*map(_digits, cells)] for c, cells in heads.items() if kind_of(cells) == "f"}
    texts = {column: list(filter(None, own)) for column, own in texts.items() if any(own)}
    days = [column for column, own in texts.items() if all(map(_DATE.fullmatch, own))]
    for column in days:
        table = _respelled(table, column, _DATE, 8, "-")
    clocks = [c for c in texts if c not in days and not table.unit(c)]
    clocks = [c for c in clocks if max(map(len, texts[c])) > 2]
    digits = [text for column in clocks for text in texts[column]]
    width = 4 if max(map(len, digits), default=0) <= 4 else 6
    if not digits or not all(_CLOCKS[width].fullmatch(text.zfill(width)) for text in digits):
        return table, []
    is_sure = any(re.search("(?i)hhmm", column) for column in clocks) or (
        {len(text) for text in digits} == {width} and min(digits).startswith("0")
    )
    if not (is_sure or days or any(kind_of(cells) == "M" for cells in heads.values())):
        return table, []
    for column in clocks:
        table = _respelled(table, column, _CLOCKS[width], width, ":")
    return table, [] if is_sure else clocks


def _digits(cell: Cell) -> str:
    """A number without the .0 that a program may add. Empty if the cell is no number."""
    return plain(to_text(cell)).removesuffix(".0") if is_number(cell) else ""


def _respelled(table: Table, column: str, form: re.Pattern[str], width: int, mark: str) -> Table:
    codes, texts = table.categories(column)
    found = (digits and form.fullmatch(digits.zfill(width)) for digits in map(_digits, texts))
    spelled = [mark.join(x.groups()) if x else text for x, text in zip(found, texts, strict=True)]
    return table.with_column(column, np.array(spelled, object)[codes])


def unix_unit(values: Array, stated: float | None) -> float | None:
    """The unit, in seconds, in which all numbers but zeros are recent Unix times."""
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    if not high >= _UNIX_YEARS[0]:
        return None
    if low <= 0:
        low = values[values > 0].min()
        if high - low >= low:
            return None
    units = [stated] if stated else [1, 1e-3, 1e-6, 1e-9]
    return next((u for u in units if _UNIX_YEARS[0] <= low * u and high * u < _UNIX_YEARS[1]), None)


def from_unix(values: Array, unit: float) -> Array:
    return np.asarray(UNIX_ZERO + np.rint(np.minimum(values * unit, 1e12) * 1e6).astype("m8[us]"))


def without_zero_dates(columns: list[Array]) -> list[Array]:
    """Blank out dates such as 1970-01-01 and 9999-12-31, which logs write for "never"."""
    early, late = np.datetime64("1980-01-01"), np.datetime64("2100-01-01")
    if not any(np.fmin.reduce(x) < early or np.fmax.reduce(x) > late for x in columns):
        return columns
    dates = np.stack(columns)
    never = (abs(dates - UNIX_ZERO) < DAY) | (dates < np.datetime64("1904-01-03")) | (dates > late)
    rest = dates[~never & ~np.isnat(dates)]
    if not len(rest) or rest.min() < early or rest.max() > late - 3650 * DAY:
        return columns
    return list(np.where(never, np.datetime64("NaT", "us"), dates))


def are_midnights(dates: Array) -> bool:
    return not any((some > some.astype("M8[D]")).any() for some in (dates[:1000], dates))


def with_afternoons(moments: Sequence[Array]) -> list[Array] | None:
    """Starts and any ends on a 24-hour clock, if they run backwards only for lack of AM and PM."""
    if not all(_fits_the_dial(_seconds_of_day(own[:1000])) for own in moments):
        return None
    seconds = [_seconds_of_day(own) for own in moments]
    every = np.concatenate(seconds)
    if not _fits_the_dial(every) or np.isnan(every).all():
        return None
    opening = opening_time(np.unique(every[~np.isnan(every)]).tolist())
    mended = [own + (x < opening) * 12 * HOUR for own, x in zip(moments, seconds, strict=True)]
    # An end follows its start within hours. With no ends, a start follows the one above.
    before, after = (own[-1] - own[0] if own[1:] else np.diff(own[0]) for own in (moments, mended))
    back = before < -HOUR
    still_wrong = (after < 0 * HOUR) | (back & (after > 6 * HOUR))
    return mended if back.any() and not still_wrong.any() else None


def _seconds_of_day(moments: Array) -> Array:
    since_midnight = moments - moments.astype("M8[D]") if moments.dtype.kind == "M" else moments
    return np.asarray(since_midnight / SECOND)


def _fits_the_dial(seconds: Array) -> bool:
    return not ((seconds < 3600) | (seconds >= HALF_DAY + 3600)).any()


def swapped(moments: Array) -> Array:
    """With day and month exchanged, wherever the day is 12 or less."""
    years, months, days = (moments.astype(f"M8[{unit}]") for unit in "YMD")
    month, day = (months - years).astype(int), (days - months).astype(int)
    other = (years + day.astype("m8[M]")).astype("M8[D]") + month.astype("m8[D]")
    return np.where((day >= 0) & (day < 12), other + (moments - days), moments)


def first_swapped(start: Array, end: Array | None = None) -> int | None:
    """A row that shows that a conversion swapped day and month, if the rows together prove it."""
    start = start[:_SAMPLE]
    starts, surely = swapped(start), start - start.astype("M8[M]") >= 12 * DAY
    if not surely.any():
        return None
    back = np.diff(start) < -20 * DAY
    if back.sum() >= 2 and not (np.diff(starts) < -DAY).any():
        return int(back.argmax())
    if end is None:
        return None
    end = end[:_SAMPLE]
    written, other = end - start, swapped(end) - starts
    usual = written[surely & (end - end.astype("M8[M]") >= 12 * DAY)]
    if not len(usual) or np.median(usual) > 10 * DAY:
        return None
    is_odd, would_be = ((stay < 0 * DAY) | (stay > 26 * DAY) for stay in (written, other))
    mended, spoiled = is_odd & ~would_be, would_be & ~is_odd
    return int(mended.argmax()) if mended.sum() >= 2 + 10 * spoiled.sum() else None
