"""A trace's table while it is read, and the columns that the user or their headers name."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lossnet._errors import ModelError, at, brief, unknown
from lossnet._io.table import Table, read_table
from lossnet._io.table.cells import Array, Cell, to_text
from lossnet._io.table.dates import is_date, may_be_serial
from lossnet._io.table.expressions import Expression
from lossnet._io.table.names import fold, stem
from lossnet._io.table.options import settle
from lossnet._io.table.table import kind_of
from lossnet._io.units import SECONDS, find_unit
from lossnet._model.station import ResourceKey
from lossnet._traces.clocks import with_digits_spelled
from lossnet._traces.exports import HEADINGS, NAMES, export_of, header_for
from lossnet_solvers.arrays import Floats

TIMES = ("arrival", "duration", "departure")
ROLES = (*TIMES, "class")
EXTRAS = ("machines", "wrap_up", "cancelled", "place")
"""Further roles. A resource of the model that has one of these names takes it over."""
MOMENTS = ("arrival", "start", "departure")
"""The roles that hold points in time, in order. A `start` is the end of a wait in a queue."""
_A_TIME = re.compile(r"\d:\d\d|\dT\d{4}")
_MIDNIGHT = re.compile(r"(?<![\d:])(?:0?0:00(?::00)?(?![:\d])|12:00(?::00)?\s?am)", re.IGNORECASE)
_ARITHMETIC = re.compile(r"[-+*/%<>=`]")


def advice(name: str, column: str = "NAME") -> str:
    """How to name a column, as the end of a message."""
    value = column if column == "NAME" else f'"{column}"'
    flag = f"{name}={column}"
    flag = f'"{flag}"' if re.search(r"[\s()*]", flag) else flag
    return f'--column {flag} (in Python, columns={{"{name}": {value}}})'


def which(table: Table, marked: Array) -> str:
    """Such as "3 rows (the first is row 7)"."""
    count, place = np.count_nonzero(marked), table.place(int(marked.argmax()))
    return f"1 row ({place})" if count == 1 else f"{count:,} rows (the first is {place})"


class TraceTable:
    """Each step of reading finds more of its columns, leaves out rows, or adds warnings."""

    def __init__(
        self,
        source: Any,
        columns: object,
        resources: Mapping[str, ResourceKey],
        options: Mapping[str, Any],
    ) -> None:
        """`columns` and `options` are the user's, and `resources` are the model's, by label."""
        self.resources, self.given = resources, _read_given(columns, resources)
        self.extras = {x: self.given[x] for x in EXTRAS if x in self.given and x not in resources}
        self.first_row: list[str] = []
        """Its cells, if the table has no header."""
        kinds = [kind for _, kind in resources.values()]
        wanted = [*ROLES, *resources, *kinds, *self.given.values(), *HEADINGS]
        self.table = read_table(source, filter(None, wanted), self._naming, **options)
        self.name, self.export = self.table.name or "the trace", export_of(self.table)
        self.roles: dict[str, str] = {}
        self.amounts: dict[str, str] = {}
        """The column of each role, and of each resource's label, that has one."""
        self.days: dict[str, str] = {}
        """For a role whose column has times of day, the column of its dates."""
        self.capacity_units: dict[str, str] = {}
        """The unit, such as Gi, in which a resource's capacity is said to be."""
        self.left_out = Counter[str]()
        """The number of rows, by reason."""
        self.warnings: list[str] = []
        self._kinds: dict[str, str | None] = {}
        self._spell_digits()
        for name, text in self.given.items():
            is_read_later = name in self.extras and name in ("cancelled", "place")
            if (text or name in TIMES) and not is_read_later:
                self._take_given(name, text)
        self._take_by_name()
        self.named = self.roles.keys() & TIMES
        """The times whose columns were not guessed."""

    @property
    def found(self) -> dict[str, str]:
        return self.roles | self.amounts

    @property
    def moments(self) -> list[str]:
        return [role for role in MOMENTS if role in self.roles]

    @property
    def end_is_given(self) -> bool:
        return "duration" in self.given or "departure" in self.given

    def unused(self, *patterns: re.Pattern[str]) -> list[str]:
        """The columns that have no use so far; with patterns, only those that match one."""
        counts = Counter(self.table.columns)
        taken = {*self.roles.values(), *self.amounts.values(), *self.days.values()}
        columns = self.table.find_all(*patterns) if patterns else counts
        return [column for column in columns if counts[column] == 1 and column not in taken]

    def drop(self, reason: str, marked: Array) -> None:
        if marked.all():
            raise ModelError(f"{self.name} has no row left: all {len(marked):,} are {reason}")
        if marked.any():
            self.left_out[reason] += int(np.count_nonzero(marked))
            self.table = self.table.select(~marked)

    def kind(self, column: str) -> str | None:
        """By its first cells: date, day (a date with no time), clock, number or empty; or None."""
        if column not in self._kinds:
            self._kinds[column] = self._find_kind(column)
        return self._kinds[column]

    def seconds(self, column: str) -> float | None:
        """The unit of a column's bare numbers, if its header or the export tells."""
        in_export = fold(column) in map(fold, self.export.seconds)
        return self.table.unit(column) or (1 if in_export else None)

    def first_numbers(self, column: str) -> Floats:
        """A column's first cells as numbers, with either decimal mark; NaN for any other."""
        texts = (to_text(cell).replace(",", ".") for cell in self.table.head(column))
        return np.array(
            [float(t) if re.fullmatch(r"[0-9]+\.?[0-9]*", t) else np.nan for t in texts]
        )

    def class_names(self) -> list[str]:
        if (column := self.roles.get("class")) is None:
            return []
        return sorted(set(self.table.categories(column)[1]) - {"", column})

    def _find_kind(self, column: str) -> str | None:
        cells = self.table.head(column)
        if self.table.reading.dates == "excel" and may_be_serial(
            days := self.first_numbers(column)
        ):
            return "date" if (days % 1).any() else "day"
        if (kind := kind_of(cells)) != "M":
            return {"f": "number", "m": "clock"}.get(kind or "") if cells else "empty"
        timed = (x for x in map(str, cells) if _A_TIME.search(x) and not _MIDNIGHT.search(x))
        return "date" if any(map(is_date, timed)) else "day"

    def _naming(self, cells: Sequence[Cell]) -> Sequence[str] | None:
        names = header_for(cells)
        self.first_row = [] if names is None else [to_text(cell) for cell in cells]
        return names

    def _spell_digits(self) -> None:
        if self.table.reading.dates in ("excel", "numbers") or self.export.roles:
            return
        texts = (self.given.get(role, "") for role in ("arrival", "departure"))
        named = {self._column(part.strip()) for text in texts for part in (text, *text.split("+"))}
        guessed = self.unused(*NAMES["arrival"], *NAMES["departure"])
        columns = [column for column in self.unused() if column in named or column in guessed]
        self.table, unsure = with_digits_spelled(self.table, columns)
        if unsure:
            self.warnings.append(
                f"{unsure[0]!r} was read as times of day, such as 850 for 08:50; if it holds plain "
                f"numbers, {settle('dates', 'numbers')}"
            )

    def _take_by_name(self) -> None:
        names = {*ROLES, "machines", *self.resources} - self.given.keys()
        if self.end_is_given:
            names -= {"duration", "departure"}
        # Exact spellings go first, so that the stations `a` and `A` each get their own column.
        for name in sorted(names, key=lambda name: (name not in self.table.columns, name)):
            if (column := self.table.find(name)) and column not in self.found.values():
                (self.amounts if name in self.resources else self.roles)[name] = column

    def _take_given(self, name: str, text: str) -> None:
        """Take what the user gave: a NAME, a DATE+TIME or arithmetic, and perhaps a :UNIT."""
        is_time = name in (*TIMES, "wrap_up") and name not in self.resources
        rest, _, unit = text.rpartition(":")
        if self._column(text) or not rest or not re.fullmatch(r"[\w/. ]+", unit):
            rest, unit = text, ""
        day, _, time = (self._column(part.strip()) for part in rest.partition("+"))
        column = self._column(rest)
        if not column and day and time and is_time and name in MOMENTS and self.kind(day) == "day":
            self.days[name], column = day, time
        if not column and _ARITHMETIC.search(rest):
            with at(f"columns: {name}"):
                column = self._derive(rest, keeps_unit=is_time and not unit)
        column = column or self.table.require(rest)
        (self.amounts if name in self.resources else self.roles)[name] = column
        if unit and is_time:
            if not find_unit(unit, "time"):
                raise ModelError(f"columns: {unit!r} is not a unit of time, such as s, min or h")
            self.table = self.table.with_unit(column, unit)
        elif unit:
            self.capacity_units[name] = unit

    def _derive(self, text: str, keeps_unit: bool) -> str:
        """Add a column of arithmetic on others. A plain sum of times has the unit of its terms."""
        expression = Expression(text, self.table, self.found)
        values, unit = expression.values(), ""
        if values.dtype.kind in "fb":  # 3 * 0.1 must be 0.3, to fit a capacity of 0.3.
            values = np.where(abs(values * 1.0) < 1e3, np.round(values * 1.0, 12), values)
        if keeps_unit and values.dtype.kind == "f" and not re.search(r"[*/]", text):
            if len(units := set(map(self.seconds, expression.columns)) - {None}) > 1:
                raise ModelError(f"{brief(text)} mixes units; scale each, and end with :UNIT")
            unit = next((name for name, seconds in SECONDS.items() if {seconds} == units), "")
        self.table = self.table.with_column(text, values).with_unit(text, unit)
        return text

    def _column(self, text: str) -> str | None:
        """By its name; or where there is no header, by its number or its first cell."""
        if not text or (column := self.table.find(text)) or not self.first_row:
            return text and column
        places = [str(i + 1) for i in range(len(self.first_row))]
        numbered = all(x in places for x in self.given.values() if x.isdigit())
        for names in (places, self.first_row) if numbered else (self.first_row,):
            if text in names:
                return self.table.headers[names.index(text)] or None
        return None


def _read_given(columns: object, resources: Mapping[str, ResourceKey]) -> dict[str, str]:
    """The user's `columns=`, by role or resource label. A resource type covers every station."""
    if not isinstance(columns, Mapping):
        raise ModelError(f"columns: must map names to the trace's own, got {brief(columns)}")
    kinds = Counter(station for station, _ in resources.values())
    labels = {station: label for label, (station, _) in resources.items() if kinds[station] == 1}
    labels |= {name: name for name in (*resources, *ROLES)}
    types: dict[str, list[str]] = {}
    for label, (_, kind) in resources.items():
        if kind is not None and kind not in labels:
            types.setdefault(kind, []).append(label)
    types |= {stem(kind): types[kind] for kind in types if stem(kind) not in {*types, *labels}}
    labels |= {name: name for name in EXTRAS if name not in labels and name not in types}
    for name in columns:
        if name not in labels and name not in types:
            raise ModelError(
                f"columns: {unknown('name', name, [*ROLES, *EXTRAS, *types, *resources])}"
            )
    by_type = {label: str(x) for name, x in columns.items() for label in types.get(name, ())}
    return by_type | {labels[name]: str(x) for name, x in columns.items() if name in labels}
