"""`Table`: columns by name, given a type when they are asked for."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, SupportsInt

import numpy as np

from lossnet._errors import ModelError, brief, unknown
from lossnet._io.table import dates, durations, header, numbers
from lossnet._io.table.cells import (
    Array,
    BadCell,
    Cell,
    Column,
    Row,
    cells_of,
    convert,
    distinct,
    find_gaps,
    is_gap,
    is_text,
    to_cell,
    to_text,
)
from lossnet._io.table.names import Name, header_unit, is_total, matches, split_unit
from lossnet._io.table.options import Reading, settle
from lossnet._io.units import Unit, bare, find_unit

if TYPE_CHECKING:
    import pandas as pd

SAMPLED_ROWS = 1000
"""What a column holds is judged by this many of its first rows."""
_KINDS = {"f": "plain numbers", "M": "dates", "m": "times without a date"}


@dataclass(eq=False)
class Table:
    """Every method looks columns up as `find` does, and every error names the file.

    What is ambiguous is an error that names the option which settles it. Arrays may share memory
    with the user's DataFrame, so do not write to them.
    """

    headers: list[str]
    """One for each column of `data`; "" where a column has neither a name nor values."""
    data: "pd.DataFrame"
    """The cells as the source has them, indexed by the numbers of their rows."""
    reading: Reading
    name: str = ""
    usual_mark: str | None = None
    """The decimal mark to assume where no number shows it."""
    row_word: str = "row"
    is_users_frame: bool = False
    units: Mapping[str, str] = field(default_factory=dict)
    """By column: the unit that the user gave, which overrules the header's."""
    _parsed: dict[int, Column] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of_rows(
        cls, rows: Sequence[Row], reading: Reading, name: str, sheet: str, mark: str | None = None
    ) -> "Table":
        """From a header and the rows below it."""
        import pandas as pd

        headers = header.labels(rows)
        padded = [[*cells, *[""] * len(headers)][: len(headers)] for _, cells in rows]
        data = pd.DataFrame(padded, [number for number, _ in rows], dtype=object).iloc[1:]
        return cls(headers, data, reading, name, mark, f"sheet {sheet!r}, row" if sheet else "row")

    @cached_property
    def columns(self) -> list[str]:
        return [label for label in self.headers if label]

    def __len__(self) -> int:
        return len(self.data)

    def find(self, *names: Name, unit_suffix: bool = False) -> str | None:
        """The first column that fits one of the names, as `names.matches` judges it."""
        found = (c for name in names for c in self.find_all(name, unit_suffix=unit_suffix))
        return next(found, None)

    def find_all(self, *names: Name, unit_suffix: bool = False) -> list[str]:
        for name in names:
            if isinstance(name, str) and matches(name, self.headers):
                self.require(name)  # Refuses a name that fits two columns.
        found = (i for name in names for i in matches(name, self.headers, unit_suffix))
        return list(dict.fromkeys(self.headers[i] for i in found))

    def require(self, name: str) -> str:
        """As `find`; but a missing column is an error, which suggests the nearest."""
        return self.headers[self._position(name)]

    def unit(self, column: str) -> float | None:
        """The seconds in the time unit that a header names. Plain numbers are not scaled by it."""
        unit = self.unit_of(column, "time")
        return float(unit.size) if unit else None

    def unit_of(self, column: str, *kinds: str) -> Unit | None:
        """The unit of one of these kinds that is stated for a column."""
        column = self.require(column)
        if column in self.units:
            return find_unit(self.units[column], *kinds)
        return header_unit(column, *kinds)

    def check_unit(self, column: str, role: str, *kinds: str) -> None:
        """Refuse a column that states a unit which is not of these kinds."""
        stated = self.units.get(column, split_unit(column)[1])
        if bare(stated) and not self.unit_of(column, *kinds):
            example = "min" if kinds[0] == "time" else "erlangs"
            raise self.file_error(
                f"column {column!r}: {stated!r} is not a known unit of {kinds[0]}; name its unit, "
                f'as with --column "{role}={column}:{example}"'
            )

    def with_unit(self, column: str, unit: str) -> "Table":
        return replace(self, units={**self.units, column: unit})

    def with_column(self, column: str, values: Array) -> "Table":
        """With a column replaced, or added."""
        data, headers = self.data.copy(deep=False), list(self.headers)
        if column in headers:
            data.isetitem(headers.index(column), values)
        else:
            data.insert(len(headers), column, values, allow_duplicates=True)
            headers.append(column)
        return replace(self, headers=headers, data=data)

    def head(self, column: str) -> list[Cell]:
        """The first cells that hold a value."""
        return [c for c in cells_of(self._column(column).head(SAMPLED_ROWS)) if not is_gap(c)]

    def cells(self, column: str) -> list[Cell]:
        """The cells as they are, for a column that mixes numbers and words."""
        return cells_of(self._column(column))

    def texts(self, column: str) -> list[str]:
        return [to_text(cell) for cell in self.cells(column)]

    def categories(self, column: str) -> tuple[Array, list[str]]:
        """A code for each row, and the text that each code stands for."""
        codes, cells = distinct(self._column(column))
        seen: dict[str, int] = {}
        merged = np.array([seen.setdefault(to_text(cell), len(seen)) for cell in cells], np.int32)
        return merged[codes], list(seen)

    def number(self, cell: Cell, percent: bool = False) -> float:
        """One cell, read with the table's decimal mark. An error does not name its place."""
        return numbers.read_number(cell, *self._marks(numbers.shown_mark(cell)), percent)

    def numbers(self, column: str, empty: float | None = None, percent: bool = False) -> Array:
        """Finite numbers. `empty` stands in for an empty cell, and `percent` allows 1%."""
        with self._placed():
            return self._numbers(self._values(self._position(column)), empty, percent)

    def durations(self, column: str, gaps: bool = False) -> Array:
        """Floats for plain numbers; timedelta64[us] for 00:03:20 or 5 min.

        With `gaps`, a cell without a value, such as None, gives NaN or NaT.
        """
        own, filled = self._filled(column) if gaps else (self._values(self._position(column)), None)
        stated = re.search(r"(?i)\b(?:(m+:ss?)|h+:mm?)\b", split_unit(self.require(column))[1])
        clock = stated and ("mm:ss" if stated[1] else "hh:mm")
        with self._placed():
            return _with_gaps(self._durations(own, clock or self.reading.clock), filled)

    def times(self, *columns: str) -> list[Array]:
        """Floats, datetime64[us] (in UTC if zoned), or timedelta64[us] for times of day.

        The columns must be of one kind, and share one order of day and month. A cell without a
        value gives NaN or NaT.
        """
        own = [self._filled(column) for column in columns]
        with self._placed():
            read = self._times([column for column, _ in own])
        return [_with_gaps(read.pop(0), filled) for _, filled in own]

    def local_times(self, column: str) -> Array:
        """As `times`, but each date on the clock that it shows."""
        (moments,) = self.times(column)
        if moments.dtype.kind != "M" or not self.is_zoned(column):
            return moments
        filled = ~np.isnat(moments)
        return np.asarray(moments + _with_gaps(self.select(filled).offsets(column), filled))

    def is_zoned(self, column: str) -> bool:
        return dates.is_zoned(self._filled(column)[0])

    def offsets(self, column: str) -> Array:
        """How far ahead of UTC the clock of each zoned date is."""
        return dates.read_offsets(self._column(column))

    def totals(self) -> Array:
        """Marks the rows that are labelled as a total."""
        totals = np.zeros(len(self), bool)
        for _, column in self.data.items():
            if column.dtype.kind not in "fiuMm":
                totals |= convert(column, is_total) > 0
        return totals

    def without_totals(self) -> "Table":
        return self.select(~self.totals())

    def select(self, kept: Array) -> "Table":
        """The rows that a mask keeps, under their own numbers."""
        return self if kept.all() else replace(self, data=self.data[kept])

    def frame(self) -> "pd.DataFrame":
        """Every column, in a new DataFrame."""
        import pandas as pd

        if self.is_users_frame:
            return self.data.copy()
        named = {i: self._typed(i) for i, label in enumerate(self.headers) if label}
        frame = pd.DataFrame(named, copy=False)
        frame.columns = pd.Index(self.columns)
        return frame

    def place(self, position: SupportsInt) -> str:
        """Such as "row 7"."""
        return self._place(self.data.index[int(position)])

    def error(
        self, position: SupportsInt, column: str | None, cause: str | Exception
    ) -> ModelError:
        """An error that names the file, the row and the column."""
        label = column and (self.find(column) or column)
        return self.file_error(self._place(self.data.index[int(position)], label), cause)

    def file_error(self, *parts: str | Exception) -> ModelError:
        """An error that names the file, if there is one. It keeps the type of its cause."""
        kind = type(parts[-1]) if isinstance(parts[-1], ModelError) else ModelError
        return kind(": ".join(map(str, filter(None, [self.name, *parts]))))

    def _place(self, row: Any, label: str | None = None) -> str:
        place = f"{self.row_word} {brief(to_cell(row))}"
        if label and re.fullmatch(r"\(column \d+\)", label):
            return f"{place}, {label[1:-1]}"
        return f"{place}, column {label!r}" if label else place

    @contextmanager
    def _placed(self) -> Iterator[None]:
        try:
            yield
        except BadCell as bad:
            raise self.file_error(self._place(bad.row, bad.header), bad.cause) from None

    def _position(self, name: str) -> int:
        if not (found := matches(name, self.headers)):
            raise self.file_error(str(unknown("column", name, self.columns)))
        if len(found) > 1:
            which = " and ".join(f"{i + 1} ({self.headers[i]!r})" for i in found[:2])
            raise self.file_error(f"{name!r} fits the columns {which}; rename one")
        return found[0]

    def _column(self, name: str) -> Column:
        return self._at(self._position(name))

    def _at(self, position: int) -> Column:
        return self.data.iloc[:, position].rename(self.headers[position])

    def _values(self, position: int) -> Column:
        if position not in self._parsed:
            self._parsed[position] = self._plain(self._at(position))
        return self._parsed[position]

    def _plain(self, column: Column) -> Column:
        """Text that holds only plain numbers as floats, which is quick. Else the column itself."""
        import pandas as pd

        with suppress(BadCell):
            if is_text(column) and _kind(column) == "f":
                known, usual = self._column_marks(column.head(SAMPLED_ROWS))
                if (floats := numbers.read_plain_numbers(column, known or usual)) is not None:
                    return pd.Series(floats, column.index, name=column.name, copy=False)
        return column

    def _filled(self, name: str) -> tuple[Column, Array | None]:
        """The cells of a column that have a value; and their mask, if some have none."""
        gaps = find_gaps(column := self._values(self._position(name)))
        return (self._plain(column[~gaps]), ~gaps) if gaps.any() else (column, None)

    def _column_marks(self, column: Column) -> tuple[str | None, str | None]:
        return self._marks(None if self.reading.decimal else numbers.column_mark(column))

    def _marks(self, shown: str | None) -> tuple[str | None, str | None]:
        """The decimal mark that is known, and the one that is usual for the kind of file."""
        if mark := self.reading.decimal or shown:
            return mark, None
        if self.usual_mark and self._table_mark == ",":
            return None, None  # The other columns say one thing, and the separator another.
        return self._table_mark, self.usual_mark

    @cached_property
    def _table_mark(self) -> str | None:
        start = () if self.is_users_frame else self.data.head(SAMPLED_ROWS).items()
        return numbers.table_mark(distinct(column)[1] for _, column in start)

    def _numbers(self, column: Column, empty: float | None = None, percent: bool = False) -> Array:
        if column.dtype.kind in "fiu":
            values = column.to_numpy(float, na_value=np.nan)
            if np.isfinite(values).all():
                return values
            if empty is not None and not np.isinf(values).any():
                return np.where(np.isnan(values), empty, values)
        (known, usual), unit = self._column_marks(column), split_unit(str(column.name))[1]
        read = partial(numbers.read_number, mark=known, usual=usual, percent=percent, unit=unit)
        return convert(column, lambda cell: read(cell) if cell != "" or empty is None else empty)

    def _durations(self, column: Column, clock: str | None) -> Array:
        if _kind(column) != "m":
            return self._numbers(column)
        if column.dtype.kind == "m" and not column.hasnans:
            return column.to_numpy("m8[us]")
        known, usual = self._column_marks(column)
        number = partial(numbers.read_number, mark=known, usual=usual)
        seconds = convert(column, lambda cell: durations.read_seconds(cell, clock, number))
        return np.round(seconds * 1e6).astype("m8[us]")

    def _times(self, columns: Sequence[Column]) -> list[Array]:
        filled = [column for column in columns if len(column)]
        kind = _kind(filled[0]) if filled else "f"
        for column in filled[1:]:
            if (own := _kind(column)) != kind:
                other = f"column {filled[0].name!r} holds {_KINDS[kind]}"
                raise BadCell(column, 0, f"holds {_KINDS[own]}, but {other}")
        if kind == "M":
            return dates.read_dates(columns, self.reading.dates)
        read = [self._durations(column, "hh:mm") for column in columns]
        if kind == "m":
            return [values.astype("m8[us]", copy=False) for values in read]
        if self.reading.dates == "excel":
            return [dates.from_serial(*pair) for pair in zip(columns, read, strict=True)]
        # Two columns of numbers share their unit, whatever it is; one alone meets durations.
        unitless = len(columns) == 1 and not (self.reading.dates or self.unit(str(columns[0].name)))
        if unitless and dates.may_be_serial(read[0]) and (read[0] % 1).any():
            cause = f"{read[0][0]:.10g} may be a spreadsheet's date, in days, or a plain number"
            raise BadCell(columns[0], 0, f"{cause}; {settle('dates', 'excel', 'numbers')}")
        return read

    def _typed(self, position: int) -> Any:
        """Numbers or dates where every cell is clearly one, and else text."""
        import pandas as pd

        column = self.data.iloc[:, position]
        if column.dtype.kind in "bfiuMm":
            return column.array
        start = [cell for cell in distinct(column.head(SAMPLED_ROWS))[1] if cell != ""]
        # A leading zero or sign marks a code or a telephone number, and a long one would round.
        is_code = any(re.match(r"[0+]\d|\d{16,}$", to_text(cell)) for cell in start)
        with suppress(BadCell):
            if kind_of(start) == "M":
                return dates.read_dates([column], self.reading.dates)[0]
            if not is_code and (kind_of(start) == "f" or not start):
                values = self._numbers(self._values(position), np.nan)
                whole = all(((x % 1 == 0) & (abs(x) < 2**53)).all() for x in (values[:100], values))
                return values.astype(np.int64) if whole else values
        codes, cells = distinct(column)
        return pd.Series([to_text(cell) for cell in cells]).array.take(codes)


def kind_of(cells: Sequence[Cell]) -> str | None:
    """What most cells are, as numpy names it: numbers (f), dates (M) or durations (m)."""
    tests = {"f": numbers.is_number, "M": dates.is_date, "m": durations.shows_unit}
    counts = {kind: sum(map(test, cells[:100])) for kind, test in tests.items()}
    return max(counts, key=counts.__getitem__) if any(counts.values()) else None


def _kind(column: Column) -> str:
    if column.dtype.kind in "Mm":
        return str(column.dtype.kind)
    return kind_of(distinct(column.head(SAMPLED_ROWS))[1]) or "f"


def _with_gaps(values: Array, filled: Array | None) -> Array:
    if filled is None:
        return values
    whole = np.full(len(filled), np.nan if values.dtype.kind == "f" else "NaT", values.dtype)
    whole[filled] = values
    return whole
