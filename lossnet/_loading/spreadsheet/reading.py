"""A model from its tables."""

import difflib
import math
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from lossnet._errors import LossnetError, ModelError, unknown
from lossnet._io.table import Table
from lossnet._io.table.cells import Cell, to_text
from lossnet._io.table.names import fold, is_total, matches, split_unit
from lossnet._io.table.numbers import is_number
from lossnet._io.text import sentence
from lossnet._io.units import SECONDS
from lossnet._loading.spreadsheet.sections import Sections
from lossnet._model.model import Model
from lossnet._model.saving import notation
from lossnet._model.saving.notation import SLICE_COLUMNS, STATION_ARGUMENTS, STATION_COLUMNS
from lossnet._model.schema import FIELDS, SETTINGS
from lossnet._model.station import ResourceKey, resource_labels

_NOTES = ("note", "notes", "comment", "comments", "description", "remark", "remarks")
_SETTINGS = tuple(SETTINGS)
_LIKELY_STATIONS = {"patience", "priority", "preempts", "then", "elastic", "batch", "machines"}


class _Row:
    """The cells of one row that are not empty, under the names that their columns stand for."""

    def __init__(self, table: Table, index: int, columns: dict[Any, str]) -> None:
        self.table, self.index, self.columns = table, index, columns
        self.cells: dict[Any, Cell] = {}

    @contextmanager
    def at(self, key: Any = None) -> Iterator[None]:
        try:
            yield
        except LossnetError as error:
            placed = self.table.error(self.index, self.columns.get(key), error)
            raise type(error)(str(placed)) from None

    def read(self, key: Any, reader: Callable[[Cell], Any]) -> Any:
        with self.at(key):
            return reader(self.cells.get(key, ""))

    def name(self, key: str) -> str:
        return str(self.read(key, notation.read_name))

    def value(self, key: Any) -> Any:
        return self.read(key, lambda cell: notation.read_value(cell, self.table.number))


class ModelReader:
    """Builds `model` from the tables."""

    def __init__(self, sections: Sections) -> None:
        self._parts: dict[str, list[str]] = {}
        """The pieces of each value that was too long for one cell, under the key in its place."""
        for table in sections["parts"]:
            for key, part in zip(table.texts("key"), table.texts("part"), strict=True):
                self._parts.setdefault(key, []).append(part[1:-1])
        self.model = self._empty_model(sections["settings"])
        self._add_stations(sections["stations"], sections["classes"])
        stations = self.model.stations
        self._resources: dict[str, ResourceKey] = {name: (name, None) for name in stations}
        self._resources |= {label: key for key, label in resource_labels(stations).items()}
        self._order = {name: position for position, name in enumerate(stations)}
        self._members: dict[str, list[_Row]] = {}
        """The rows of the classes that name each slice."""
        for table in sections["classes"]:
            self._add_classes(table, ["slice"] if sections["slices"] else [])
        if not self.model.classes:
            raise ModelError("the table of classes has no rows")
        for table in sections["slices"]:
            for row in self._rows(table, SLICE_COLUMNS):
                self._add_slice(row)
        for name, (row, *_) in self._members.items():
            with row.at("slice"):
                raise unknown("slice", name, self.model.slices)

    def _empty_model(self, tables: Sequence[Table]) -> Model:
        settings: dict[str, Any] = {}
        for row in (row for table in tables for row in self._rows(table, ["setting", "value"])):
            key = row.name("setting")
            with row.at():
                if not (found := matches(key, _SETTINGS)):
                    raise unknown("setting", key, _SETTINGS)
            if "value" in row.cells:
                key = _SETTINGS[found[0]]
                settings[key] = _argument(row, key, "value")
                with row.at():
                    Model(**{"when_full": "wait", key: settings[key]})
        return Model(**settings)

    def _add_stations(self, tables: Sequence[Table], classes: Sequence[Table]) -> None:
        by_name: dict[str, list[_Row]] = {}
        for table in tables:
            name, rows = None, self._rows(table, STATION_COLUMNS)
            is_sum = _ends_in_totals(rows, "station")
            if is_sum and not _is_needed(rows[-1].name("station"), classes):
                rows.pop()
            for row in rows:
                # A station's further resources may leave its name out, as merged cells do.
                if name is None or "station" in row.cells or "resource" not in row.cells:
                    name = row.name("station")
                by_name.setdefault(name, []).append(row)
        if not by_name:
            raise ModelError("the table of stations has no rows")
        _check_spellings(by_name)
        _check_lengths([rows[0] for rows in by_name.values() if "ends" in rows[0].cells])
        for name, rows in by_name.items():
            arguments = _station_arguments(name, rows)
            with rows[0].at():
                self.model.add_station(name, **arguments)

    def _add_classes(self, table: Table, further_columns: Sequence[str]) -> None:
        _check_time_units(table)
        # Where amounts stand under stations' names, a station may be called `priority`.
        taken = set() if table.find("needs") else {*map(fold, self._resources)} & _LIKELY_STATIONS
        fields = [key for key in FIELDS if key not in taken]
        rows = self._rows(table, ["class", *fields, *further_columns], self._resources)
        for row in rows[:-1] if _ends_in_totals(rows, "class") else rows:
            self._add_class(row)

    def _add_class(self, row: _Row) -> None:
        name = row.name("class")
        fields = {key: self._field(row, key) for key in row.cells if key in FIELDS}
        amounts = [(key, row.value(key)) for key in row.cells if isinstance(key, tuple)]
        with row.at():
            if amounts and "needs" in fields:
                raise ModelError("has both `needs` and amounts under stations' names; keep one")
            if amounts:
                fields["needs"] = _nested(sorted(amounts, key=lambda a: self._order[a[0][0]]))
            self.model.add_class(name, **fields)
        if "slice" in row.cells:
            self._members.setdefault(row.name("slice"), []).append(row)

    def _add_slice(self, row: _Row) -> None:
        name = row.name("slice")
        members = [member.name("class") for member in self._members.pop(name, [])]
        listed = row.read("classes", notation.read_names) if "classes" in row.cells else []
        amounts = {key: self._amounts(row, key) for key in ("guarantee", "cap") if key in row.cells}
        with row.at():
            self.model.add_slice(name, [*listed, *members], **amounts)

    def _field(self, row: _Row, key: str) -> Any:
        text = to_text(row.cells[key])
        if FIELDS[key].names_classes and not text.startswith(("{", "[")):
            with row.at(key):
                pairs = notation.split_needs(text)
                named = {name: x if x[-1:] == "%" else _amount(x, row.table) for name, x in pairs}
            return named if key == "then" else list(named)
        return self._amounts(row, key) if FIELDS[key].names_stations else row.value(key)

    def _amounts(self, row: _Row, key: str) -> Any:
        text = to_text(row.cells[key])
        if text.startswith(("{", "[")):
            return row.value(key)
        if key in SLICE_COLUMNS and len(self._resources) == 1 and is_number(text):
            return dict.fromkeys(self._resources, row.value(key))
        with row.at(key):
            pairs = [(text, "1")] if text in self._resources else notation.split_needs(text)
            return _nested(
                [(self._resource(label), _amount(amount, row.table)) for label, amount in pairs]
            )

    def _resource(self, label: str) -> ResourceKey:
        if label not in self._resources:
            raise unknown("station", label, self._resources)
        return self._resources[label]

    def _rows(
        self, table: Table, known: Sequence[str], resources: dict[str, ResourceKey] | None = None
    ) -> list[_Row]:
        columns = _column_meanings(table, known, resources or {})
        rows = [_Row(table, index, columns) for index in range(len(table))]
        for key, column in columns.items():
            for row, cell in zip(rows, table.cells(column), strict=True):
                if cell != "":
                    row.cells[key] = "".join(self._parts[cell]) if cell in self._parts else cell
        return [row for row in rows if row.cells]


def _column_meanings(
    table: Table, known: Sequence[str], resources: dict[str, ResourceKey]
) -> dict[Any, str]:
    """The column of each known word and each resource. Any other column must be a remark."""
    columns: dict[Any, str] = {key: found for key in known if (found := table.find(key))}
    if known[0] not in columns:
        columns[known[0]] = table.require("name")
    labels = list(resources)
    for column in table.columns:
        if column in columns.values():
            continue
        fitting = matches(column, labels) or matches(split_unit(column)[0], labels)
        if len(fitting) == 1 and resources[labels[fitting[0]]] not in columns:
            columns[resources[labels[fitting[0]]]] = column
        elif not _is_remark(table, column, [*known, *labels]):
            error = unknown("column", column, [*known, *labels])
            advice = "To keep it as a remark, start its name with #"
            raise table.file_error(f"{sentence(error)} {advice}")
    return columns


def _is_remark(table: Table, column: str, known: Collection[str]) -> bool:
    """Words under a header of their own are a remark; numbers may be a misspelt field."""
    if column.startswith("#") or fold(column) in _NOTES:
        return True
    texts = [text for text in table.texts(column) if text]
    valued = any(re.match(r"[\d{\[.+-]|(size|inf|best|x)$", text.lower()) for text in texts)
    return not texts or not (valued or difflib.get_close_matches(fold(column), known, cutoff=0.75))


def _ends_in_totals(rows: Sequence[_Row], label: str) -> bool:
    """Whether the last row is labelled as a total, and adds up a column of those above it."""
    if len(rows) > 1 and is_total(rows[-1].cells.get(label, "")):
        for key in rows[-1].cells:
            with suppress(LossnetError):
                *parts, whole = (row.table.number(row.cells.get(key, 0)) for row in rows)
                if whole and math.isclose(sum(parts), whole, rel_tol=1e-3):
                    return True
    return False


def _is_needed(station: str, classes: Sequence[Table]) -> bool:
    """Whether a table of classes names the station, in its header or among the needs."""
    return any(
        fold(station) in fold(text)
        for table in classes
        for text in (*table.columns, *(table.texts("needs") if table.find("needs") else ()))
    )


def _check_spellings(by_name: dict[str, list[_Row]]) -> None:
    """Rows of `host` and `Host` are likely one station's, and must not quietly make two."""
    first: dict[str, str] = {}
    for name, (row, *_) in by_name.items():
        other = first.setdefault(notation.caseless(name), name)
        if other != name and not to_text(row.cells["station"]).startswith('"'):
            with row.at("station"):
                raise ModelError(
                    f"{name!r} is also spelt {other!r}; use one spelling, or for two stations "
                    "put this name in double quotes"
                )


def _check_lengths(links: Sequence[_Row]) -> None:
    """A length that was left out would be 1, and draw every route onto its link."""
    empty = [row for row in links if "length" not in row.cells]
    if 0 < len(empty) < len(links):
        with empty[0].at("length"):
            raise ModelError("is empty, but other links have a length")


def _station_arguments(name: str, rows: Sequence[_Row]) -> dict[str, Any]:
    capacities: dict[str | None, Any] = {}
    arguments: dict[str, Any] = {}
    for row in rows:
        kind = row.name("resource") if "resource" in row.cells else None
        if capacities and (kind is None or kind in capacities or None in capacities):
            with row.at():
                raise ModelError(
                    f"station {name!r} is listed twice; give each row its own resource"
                )
        capacities[kind] = row.value("capacity")
        for key in (key for key in STATION_ARGUMENTS if key in row.cells):
            value = _argument(row, key, key)
            with row.at(key):
                if arguments.setdefault(key, value) != value:
                    raise ModelError(f"differs from an earlier row of station {name!r}")
    return {"capacity": capacities.get(None, capacities), **arguments}


def _argument(row: _Row, key: str, column: str) -> Any:
    """A cell as the argument `key` of the model or of a station."""
    match key:
        case "count" | "length" | "queue_limit":
            return row.value(column)
        case "directed" | "spectrum" | "overtaking":
            return row.read(column, notation.read_flag)
        case "ends":
            return row.read(column, notation.read_names)
        case "modules":
            return _modules(row)
    return row.name(column) if key in ("name", "notes") else row.name(column).lower()


def _modules(row: _Row) -> Any:
    if (text := to_text(row.cells["modules"])).startswith("{"):
        return row.value("modules")
    with row.at("modules"):
        if text.count(":") != len(pairs := notation.split_needs(text)):
            raise ModelError("must give each size with its price, as in:  155: 156, 622: 468")
        return {row.table.number(size): row.table.number(price) for size, price in pairs}


def _amount(text: str, table: Table) -> Any:
    # In a list, commas part the items, so a point is a decimal point.
    if re.fullmatch(r"[0-9]+\.[0-9]+", text) and table.reading.decimal is None:
        return float(text)
    return notation.read_value(text, table.number)


def _nested(amounts: Sequence[tuple[ResourceKey, Any]]) -> dict[str, Any]:
    """As `needs` takes them: by station, and then by resource type."""
    nested: dict[str, Any] = {}
    seen: dict[str, set[str | None]] = {}
    for (station, kind), amount in amounts:
        kinds = seen.setdefault(station, set())
        if kinds and (kind is None or kinds & {kind, None}):
            raise ModelError(f"station {station!r} is listed twice; give an amount instead")
        kinds.add(kind)
        nested[station] = amount if kind is None else nested.get(station, {}) | {kind: amount}
    return nested


def _check_time_units(table: Table) -> None:
    units = {}
    for column in table.find_all("rate", "service", "interarrival"):
        word = re.split(r"[/ ]", split_unit(column)[1].lower())[-1]
        if word in SECONDS:
            units[SECONDS[word]] = column
    if len(units) > 1:
        names = " and ".join(map(repr, units.values()))
        raise ModelError(f"the columns {names} differ in their unit; a model has one time unit")
