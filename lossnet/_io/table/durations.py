"""Durations and times of day: 00:03:20, 3:20, 5 min, 1h 30m, 7-04:00:00, 2:30 PM.

pandas is not used: it misreads Slurm's 7-04:00:00, and takes 2,5 min for 25.
"""

import re
from collections.abc import Callable, Iterable
from itertools import pairwise

from lossnet._errors import ModelError, brief
from lossnet._io.table.cells import Cell, plain
from lossnet._io.table.numbers import is_number
from lossnet._io.table.options import settle
from lossnet._io.units import SECONDS

_CLOCK = re.compile(
    r"(?:(\d{1,6})(?: days?,? |-|\.(?=\d\d:\d\d:)))?"
    r"(\d{0,7}):([0-5]\d)(?::([0-5]\d))?([.,]\d+)? ?([ap]m)?",
    re.ASCII,
)
_TERM = re.compile(r"(\d[\d.,]{0,30}) ?([a-z]+) ?", re.ASCII)
HALF_DAY = 43_200
_LONGEST = 1e12  # Seconds; more would overflow a count of microseconds.


def read_seconds(cell: Cell, clock: str | None, number: Callable[[Cell], float]) -> float:
    """A duration that shows its unit. `clock` says what one with a single colon means."""
    if cell == "":
        raise ModelError("is empty")
    if is_number(cell):
        raise ModelError(f"{brief(cell)} has no unit, unlike other times in this column")
    text = _spelled(cell)
    if found := _CLOCK.fullmatch(text):
        return _clock_seconds(found, clock, cell)
    terms = _TERM.findall(text)
    if not terms or _TERM.sub("", text) or any(unit not in SECONDS for _, unit in terms):
        raise ModelError(f"{brief(cell)} is not a number, nor a time such as 00:03:20 or 5 min")
    seconds = sum(number(amount) * SECONDS[unit] for amount, unit in terms)
    if seconds > _LONGEST:
        raise ModelError(f"{brief(cell)} is too long a time")
    return seconds


def shows_unit(cell: Cell) -> bool:
    text = _spelled(cell)
    return bool(_CLOCK.fullmatch(text) or ((term := _TERM.match(text)) and term[2] in SECONDS))


def opening_time(seconds: Iterable[float], dial: int = HALF_DAY) -> float:
    """The time after the longest pause, on a dial of 12 or 24 hours.

    Times that are earlier on the dial belong to the afternoon, or to the next day.
    """
    times = sorted(set(seconds))
    pauses = {later: (later - time) % dial for time, later in pairwise([times[-1], *times])}
    return max(pauses, key=pauses.__getitem__)


def _spelled(cell: Cell) -> str:
    """In lower case, and ISO 8601's P1DT5M as 1d5m."""
    text = plain(str(cell)).lower()
    iso = text.startswith("p") and re.fullmatch(r"p(\d+d)?(?:t([\d.,hms]+))?", text)
    return "".join(iso.groups("")) if iso else text


def _clock_seconds(found: re.Match[str], clock: str | None, cell: Cell) -> float:
    days, first, second, third, fraction, half = found.groups()
    parts = [int(first or 0), int(second), int(third or 0)]
    if third is None and not half and (days is None or fraction):
        if fraction or not first or clock == "mm:ss":
            parts = [0, *parts[:2]]
        elif clock is None and any(parts):
            raise ModelError(
                f"{brief(cell)} may be minutes and seconds, or hours and minutes; "
                + settle("clock", "mm:ss", "hh:mm")
            )
    if half:
        if not 1 <= parts[0] <= 12:
            raise ModelError(f"{brief(cell)} is not a time of day")
        parts[0] = parts[0] % 12 + 12 * (half == "pm")
    whole = ((int(days or 0) * 24 + parts[0]) * 60 + parts[1]) * 60 + parts[2]
    return whole + float("0." + (fraction or ".0")[1:])
