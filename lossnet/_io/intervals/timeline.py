"""When the intervals of a table are, how long they last, and which skill each row is for."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import accumulate, pairwise, permutations, starmap, zip_longest
from typing import NamedTuple

from lossnet._errors import ModelError
from lossnet._io.table import Table
from lossnet._io.table.durations import HALF_DAY, opening_time
from lossnet._io.table.names import stem

DAY = 86_400
_TIME_OF_DAY = re.compile(
    r"(?<![\d:+])(\d\d?)(?::(\d\d)(?::(\d\d))?|(?= ?[ap]\.?m\b))(?: ?([ap])\.?m)?", re.IGNORECASE
)
_DIGITS = re.compile(r"(?:(?:[012]?\d?[0-5])?[05](?: ?- ?|$)){1,2}")
"""Such as 0930, 930 or 0900-0930."""
_CLOCK_START = re.compile(r"\d+:|^[\d -]+$|\d+ ?[ap]\.?m", re.IGNORECASE)
_DIGITS_HEADER = re.compile(r"(?:interval|period|slot|time|start|end|from|to|hhmm)+")
_DATE = re.compile(
    r"\d+[-/. ]+\w+[-/. ]+\d+|[a-z]{3,9}\.? \d+,? \d{4}"
    r"|(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b",
    re.IGNORECASE,
)
_TIME_HEADER = re.compile(r"(week)?day(ofweek)?|date|week|month|year|interval|period|slot|time")


class Span(NamedTuple):
    """A row's interval, and the time from its end to the start of the next, in seconds."""

    row: int
    length: float
    pause: float


class Timeline:
    """`labels` are the columns that hold no quantity. `skill` names one, or is empty for none."""

    def __init__(
        self, table: Table | None, labels: Mapping[str, list[str]], skill: str | None = None
    ) -> None:
        self._table, self._labels = table, labels
        others = {name: texts[:200] for name, texts in labels.items() if name != skill}
        self._clock = next((name for name in others if _is_clock(name, others[name])), None)
        self.time_columns = [
            name
            for name, texts in others.items()
            if name == self._clock
            or _TIME_HEADER.fullmatch(stem(name))
            or all(map(_DATE.match, texts))
        ]
        self._moments = self._joined(self.time_columns)
        self.skill_columns = self._find_skills() if skill is None else list(filter(None, [skill]))
        self.skills = self._joined(self.skill_columns)
        """Each row's skill, if the table has a row for each skill in each interval."""
        self.is_ambiguous = self._distinct(self.skill_columns) < len(self._moments)
        repeats_at_once = self.is_ambiguous and self._moments[0] == self._moments[1]
        if repeats_at_once and skill is None and not self.skills:
            self.skills = [""] * len(self._moments)  # Unnamed skills get numbers.
            for rows in self.intervals():
                for number, row in enumerate(rows, 1):
                    self.skills[row] = str(number)

    def intervals(self) -> list[list[int]]:
        """The rows of each interval, in time order."""
        if not self.time_columns:  # The skills' first rows go together, then their second rows.
            by_turn = zip_longest(*_grouped(self.skills))
            return [[row for row in rows if row is not None] for rows in by_turn]
        return sorted(_grouped(self._moments), key=lambda rows: self._starts[rows[0]])

    def spans(self, periods: Sequence[float]) -> list[list[Span]]:
        """The intervals of each skill, in time order. Rows named only by words have no order."""
        named = any(map(_has_names, self._labels.values()))
        if named and not self.time_columns and not self.skills:
            return []
        found = []
        for rows in _grouped(self.skills or [""] * len(periods)):
            if self.time_columns and len({self._moments[row] for row in rows}) == len(rows):
                rows.sort(key=self._starts.__getitem__)
            steps = [periods[row] for row in rows[:-1]]
            if self._clock or self._dates:
                steps = [self._starts[b] - self._starts[a] for a, b in pairwise(rows)]
                # A long step back is a new day. A short one is the end of summer time.
                steps = [step % DAY if step < -3600 else max(step, 0) for step in steps]
            # Calls may be counted per hour, in shorter intervals.
            lengths = [periods[row] for row in rows]
            if len(set(lengths)) == 1:
                lengths = [min([lengths[0], *filter(None, steps)])] * len(rows)
            pauses = [max(step - length, 0) for step, length in zip(steps, lengths, strict=False)]
            found.append(list(map(Span, rows, lengths, [*pauses, 0])))
        return found

    def times_from_midnight(self) -> list[int] | None:
        """When each row starts, in seconds from the first day's midnight; None without a clock."""
        if not self._clock:
            return None
        first = self._starts.index(min(self._starts))
        time_of_day = _clocks(self._clock, self._labels[self._clock])[0][first]
        return [start - self._starts[first] + time_of_day for start in self._starts]

    def periods(self) -> list[float]:
        """The length of each row's interval, from the times."""
        assert self._table is not None
        clocks = {name: _clocks(name, texts) for name, texts in self._labels.items()}
        pairs = permutations([clock for column in clocks.values() for clock in column], 2)
        if stated := next(filter(None, starmap(_stated_lengths, pairs)), None):
            return stated
        steps = {step for column in clocks.values() if column and (step := _step(column[0]))}
        if len(steps) != 1:
            raise ModelError(
                f"{self._table.name}: no column of times shows how long an interval is; "
                "give it with --period, as in --period 30min"
            )
        return [steps.pop()] * len(self._table)

    def _joined(self, columns: Sequence[str]) -> list[str]:
        return list(map(" ".join, zip(*(self._labels[name] for name in columns), strict=True)))

    def _distinct(self, columns: Sequence[str]) -> int:
        return len(set(self._joined([*self.time_columns, *columns])))

    def _find_skills(self) -> list[str]:
        """The columns that tell apart rows with the same time, those with few values first."""
        repeats = max(Counter(self._moments).values(), default=1)
        counts = {name: len(set(texts)) for name, texts in self._labels.items()}
        chosen: list[str] = []
        named = {name for name, texts in self._labels.items() if _has_names(texts)}
        for name in sorted(counts, key=lambda name: (name not in named, counts[name])):
            # A few times repeat anyway, when summer time ends.
            if repeats == 1 or self._distinct(chosen) >= 0.95 * len(self._moments):
                break
            could_name = name in named or counts[name] == repeats
            if could_name and self._distinct([*chosen, name]) > self._distinct(chosen):
                chosen.append(name)
        return chosen

    @cached_property
    def _dates(self) -> list[int]:
        """The start of each row's day in seconds, if a column has dates that can be read."""
        assert self._table is not None
        for name in self.time_columns:
            with suppress(ModelError):
                (moments,) = self._table.times(name)
                if moments.dtype.kind == "M" and not self._table.is_zoned(name):
                    return list(moments.astype("M8[D]").astype("M8[s]").astype(int).tolist())
        return []

    @cached_property
    def _starts(self) -> list[int]:
        """In seconds. Days without a date follow each other as they first appear."""
        texts = {name: self._labels[name] for name in self.time_columns}
        clock = [0] * len(self._moments)
        if self._clock:
            clock = next(iter(_clocks(self._clock, texts[self._clock])), clock)
            texts[self._clock] = [re.split(_CLOCK_START, text)[0] for text in texts[self._clock]]
        days = list(zip(*texts.values(), strict=True))
        order = {day: DAY * number for number, day in enumerate(dict.fromkeys(days))}
        if len(order) == 1:  # A night shift starts after the longest gap, and passes midnight.
            first = int(opening_time(clock, DAY))
            return [(time - first) % DAY for time in clock]
        midnights = self._dates or [order[day] for day in days]
        return [midnight + time for midnight, time in zip(midnights, clock, strict=True)]


def _grouped(keys: Sequence[str]) -> list[list[int]]:
    rows = defaultdict(list)
    for row, key in enumerate(keys):
        rows[key].append(row)
    return list(rows.values())


def _has_names(texts: list[str]) -> bool:
    """Whether a column holds several different words."""
    return len(words := set(texts)) > 1 and any(text[:1].isalpha() for text in words)


def _is_clock(header: str, texts: list[str]) -> bool:
    """Times of day are whole minutes, which durations such as 0:03:10 seldom all are."""
    clocks = _clocks(header, texts)
    return bool(clocks) and not any(time % 60 for time in clocks[0])


def _clocks(header: str, texts: list[str]) -> list[list[int]]:
    """The first time of day in every text, in seconds; then the second, if all have one."""
    if stem(header) in ("hour", "hourofday") and all(map(str.isdecimal, texts)):
        return [[3600 * int(text[:3]) for text in texts]]
    is_digits = _DIGITS_HEADER.fullmatch(stem(header)) and all(map(_DIGITS.fullmatch, texts))
    if is_digits and max(map(len, texts), default=0) > 2:
        texts = [
            re.sub(r"\d+", lambda x: "{}:{:02}".format(*divmod(int(x[0]), 100)), t) for t in texts
        ]
    rows = [_TIME_OF_DAY.findall(text)[:2] for text in texts]
    if not all(rows):
        return []
    columns = [list(starmap(_seconds, column)) for column in zip(*rows, strict=False)]
    if columns and not any(half for row in rows for *_, half in row):
        columns[0] = _past_noon(columns[0])
    for k, row in enumerate(rows if len(columns) == 2 else ()):
        # In 12:30-1:00, and in 1:00-1:30 PM, one time takes its half of the day from the other.
        if all(1 <= int(hour) <= 12 for hour, *_ in row) and not (row[0][3] and row[1][3]):
            length = (columns[1][k] - columns[0][k]) % HALF_DAY
            start = (columns[1][k] - length) % DAY if row[1][3] else columns[0][k]
            columns[0][k], columns[1][k] = start, start + length
    return columns


def _past_noon(times: list[int]) -> list[int]:
    """On a 24-hour clock, if they go from 12:30 to 1:00 with no AM or PM."""
    hours = [time // 3600 for time in times]
    if not ({1, 12} in map(set, pairwise(hours)) and min(hours) >= 1 and max(hours) <= 12):
        return times
    steps = [(later - time) % HALF_DAY for time, later in pairwise(times)]
    if max(steps) <= 3600:  # They may go all round the dial.
        return [time % DAY for time in accumulate(steps, initial=times[0])]
    opening = opening_time(times)
    return [time + HALF_DAY if time < opening else time for time in times]


def _seconds(hour: str, minute: str, second: str, half: str) -> int:
    hours = int(hour) % 12 + (12 if half.lower() == "p" else 0) if half else int(hour)
    return hours * 3600 + int(minute or 0) * 60 + int(second or 0)


def _stated_lengths(starts: list[int], ends: list[int]) -> list[float] | None:
    """The rows' lengths, if most of `ends` are where a neighbour starts. 08:29 means 08:30."""
    ends = [end + (-end % 300 if -end % 300 <= 60 else 0) for end in ends]
    lengths: list[float] = [(end - start) % DAY for start, end in zip(starts, ends, strict=True)]
    changes = [k for k in range(len(starts) - 1) if starts[k] != starts[k + 1]]
    joined = sum(ends[k] % DAY == starts[k + 1] or ends[k + 1] % DAY == starts[k] for k in changes)
    return lengths if 2 * joined > len(changes) and 0 < min(lengths) <= 3600 else None


def _step(starts: list[int]) -> float | None:
    """The usual step of times of day that keep to a grid, though they may skip the night."""
    gaps = [(later - earlier) % DAY for earlier, later in pairwise(starts)]
    counts = Counter(min(gap, DAY - gap) for gap in gaps if gap)
    step = min(counts, default=0)
    regular = step and counts[step] == max(counts.values()) and not any(g % step for g in gaps)
    return step if regular and step % 300 == 0 and step <= 3600 and DAY % step == 0 else None
