"""What the tables of all answers share."""

import math
from collections.abc import Iterable, Mapping
from itertools import accumulate, pairwise
from typing import TypeVar

from lossnet._compiler.network import Network
from lossnet._io.units import SECONDS
from lossnet._text.figures import figure, number, span

_Key = TypeVar("_Key")

WITH_INTERVALS = ("estimate", "bracket")
"""The kinds of answer whose intervals are shown."""


def with_interval(kind: str, own: Iterable[float], digits: int = 6, unit: str = "") -> list[str]:
    """A value and its limits as two cells. The second is empty unless this kind shows intervals.

    `digits` are those of a value with no interval. With the `unit` %, the figures are shares.
    """
    value, low, high = (100 * x if unit == "%" else x for x in own)
    if kind not in WITH_INTERVALS or math.isnan(low):
        return [number(value, digits) + unit, ""]
    return [figure(value, (low, high)) + unit, span((low, high), unit)]


def in_one_cell(kind: str, own: Iterable[float], digits: int = 6, unit: str = "") -> str:
    """Such as "0.221 (0.219 to 0.223)"."""
    value, ends = with_interval(kind, own, digits, unit)
    return f"{value} ({ends})" if ends else value


def worst(
    values: Mapping[_Key, float],
    rows: int | None,
    see_all: str,
    what: str = "classes",
    which: str = "worst",
) -> tuple[list[_Key], list[str]]:
    """The keys to show: all, or of too many the highest, with a note that says so."""
    if rows is None or len(values) <= rows:
        return list(values), []
    names = sorted(values, key=values.__getitem__, reverse=True)[: rows // 2]
    return names, [f"The {which} {len(names)} of {len(values):,} {what}; {see_all}."]


def _seconds_in(unit: str | None) -> float | None:
    return SECONDS.get((unit or "").lower())


def time_words(time: float, unit: str | None) -> str:
    """Such as "5 min"; but "20 s" for a third of a minute."""
    if round(time, 3) != time and (seconds := _seconds_in(unit)):
        time, unit = time * seconds, "s"
    return f"{number(time)} {unit or ''}".rstrip()


def times_of_day(network: Network) -> list[str] | None:
    """The edges of a schedule's steps, if they divide whole days. A cycle starts at midnight."""
    if not (unit := _seconds_in(network.model.time_unit)):
        return None
    minutes = [round(float(time) * unit / 60, 6) for time in accumulate([0, *network.periods])]
    if minutes[-1] % 1440 or any(x % 1 for x in minutes) or not any(x % 1440 for x in minutes):
        return None
    clocks = [f"{int(x) // 60 % 24:02}:{int(x) % 60:02}" for x in minutes]
    if minutes[-1] == 1440:
        return [*clocks[:-1], "24:00"]
    return [f"day {int(x) // 1440 + 1} {clock}" for x, clock in zip(minutes, clocks, strict=True)]


def period_names(network: Network) -> list[str]:
    """For each step of a schedule, such as "08:00 to 08:30"."""
    edges = times_of_day(network) or [number(float(x)) for x in accumulate([0, *network.periods])]
    return [f"{start} to {end}" for start, end in pairwise(edges)]


def open_periods(network: Network) -> list[int]:
    """The steps of a schedule in which some class has arrivals."""
    steps = range(len(network.periods))
    return [k for k in steps if any(s.rates[k] if s.rates else s.rate for s in network.streams)]


def warning_notes(warnings: Iterable[str]) -> list[str]:
    return [f"Warning: {message}." for message in warnings]


def with_seed(title: str, seed: int | None) -> str:
    return title if seed is None else f"{title} (seed {seed})"


def titled(name: str | None, title: str) -> str:
    """A title under the model's name, if it has one."""
    return f"{name}: {title}" if name else title[0].upper() + title[1:]
