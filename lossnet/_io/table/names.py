"""Matching a name to a column's header, however the header is typed.

Every reader finds its columns through `matches`, usually by way of `Table.find`.
"""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from lossnet._io.units import Unit, bare, find_unit

Name = str | re.Pattern[str]
"""A column's name, or a pattern that the `stem` of its header must match in full."""
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")
_WORD_START = re.compile(r"^|(?<=[ _.,-])(?=\w)|(?<=[a-z])(?=[A-Z])|(?=/)")
_TIME_WORD = re.compile(
    r"(?i)(?<![a-z])((?:milli)?seconds|secs|millis|minutes|mins|hours|hrs|days|nights)(?![a-z])"
    r"|[(\[](\w+\.?)[)\]]|(?:duration|time|length|stay|aht)(?:in)?([a-z]{2,})$"
)
"""A unit of time elsewhere in a header: `Hours parked`, `Stay (min) billed` or `durationms`."""
_TOTALS = frozenset(["total", "totals", "grandtotal", "subtotal", "sum", "summe", "gesamt"])


def matches(name: Name, headers: Sequence[str], unit_suffix: bool = False) -> list[int]:
    """The positions of the headers that fit a name best.

    Best is a header as written, then one in another case or spacing, then one with a unit in
    brackets. `unit_suffix` also allows `aht_seconds` and `Target %`. It is not the default,
    because `cpu_seconds` is not a column of CPUs.
    """
    if not isinstance(name, str):
        return [i for i, header in enumerate(headers) if name.fullmatch(stem(header[:60]))]
    if name in headers:
        return [i for i, header in enumerate(headers) if header == name]
    folded = fold(name)
    for form in (fold, stem, _without_suffix) if unit_suffix else (fold, stem):
        if found := [i for i, header in enumerate(headers) if header and form(header) == folded]:
            return found
    return []


@lru_cache(2**15)
def fold(name: str) -> str:
    """In lower case, without spaces, underscores and hyphens."""
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", name).casefold())


@lru_cache(2**15)
def stem(header: str) -> str:
    """Folded, and without a unit in brackets: `Start Time (s)` gives `starttime`."""
    return fold(split_unit(header)[0])


def split_unit(header: str) -> tuple[str, str]:
    """`Stay (min)` gives `Stay ` and `min`."""
    header = unicodedata.normalize("NFKC", header).strip()
    found = _BRACKETS.search(header)
    return (header[: found.start()], found[1].strip()) if found else (header, "")


def split_suffix(header: str, *kinds: str) -> tuple[str, Unit | None]:
    """`durationMinutes`, `duration_in_min` and `duration mins.` give `duration` and minutes."""
    for start in (found.start() for found in _WORD_START.finditer(header[:80])):
        # Words such as `total` may stand beside a unit, but here they are the column's name.
        words = re.sub(r"(?i)^in[ _]?", "", header[start:])
        if fold(bare(words)) != fold(words).rstrip(".") or not (unit := find_unit(words, *kinds)):
            continue
        if len(words) > 1 or (start and unit.kind in ("time", "power")):  # Not `d`, or `Calls M`.
            return header[:start].rstrip(" _.,-"), unit
    return header.removesuffix("%"), None


def header_unit(header: str, *kinds: str) -> Unit | None:
    """The unit of one of these kinds that a header states, in brackets or in its last words."""
    name, brackets = split_unit(header)
    unit = find_unit(brackets, *kinds) or split_suffix(name.strip(), *kinds)[1]
    if not unit and "time" in kinds and (found := _TIME_WORD.search(name)):
        return find_unit("".join(found.groups("")), "time")
    return unit


def is_total(cell: object) -> bool:
    """Whether a cell is the label of a row or column of sums."""
    return isinstance(cell, str) and fold(cell).rstrip(":") in _TOTALS


@lru_cache(2**15)
def _without_suffix(header: str) -> str:
    return fold(split_suffix(header)[0])
