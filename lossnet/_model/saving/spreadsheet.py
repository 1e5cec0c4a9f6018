"""A model as tables, and the template that users start from."""

from collections import Counter
from os import PathLike
from typing import Any

from lossnet._io import grids
from lossnet._io.writing import check_suffix
from lossnet._model.arguments import write
from lossnet._model.needs import Amounts
from lossnet._model.saving import notation
from lossnet._model.saving.notation import HELP_SHEET, SLICE_COLUMNS, STATION_COLUMNS
from lossnet._model.schema import FIELDS, SETTINGS, Declared

Tables = dict[str, list[list[Any]]]
_PART_LETTERS = grids.CELL_LETTERS // 2 - 2  # xlsx counts a letter such as an emoji as two.

_TEMPLATE: Tables = {
    "stations": [
        list(STATION_COLUMNS[:5]),
        ["uplink", None, 100],
        ["host", "cpu", 64],
        ["host", "ram", 256],
    ],
    "classes": [
        ["class", "load", "rate", "service", "limit", "uplink", "host.cpu", "host.ram", "notes"],
        ["voice", 20, None, None, None, 1, None, None, "20 erlangs, each call holding 1 unit"],
        ["video", None, 0.1, 120, None, 2, 4, 8, "0.1 calls a second, of 120 seconds on average"],
    ],
    "settings": [["setting", "value"], ["name", "edge site"], ["when_full", "lose"]],
}
_HELP: list[list[Any]] = [
    ["sheet", "column", "meaning"],
    ["stations", "station", "A name. Give a station one row for each of its resource types"],
    ["stations", "resource", "The resource type. Leave it empty if the station has only one"],
    ["stations", "capacity", "A number, inf, or a roster:  {schedule = [30, 46], step = 6}"],
    ["stations", "count", "Separate machines, each with this capacity. Default 1"],
    ["stations", "placement", "Which machine a customer takes: first or best"],
    ["stations", "ends", "The two nodes of a link, as in:  Bonn, Mainz"],
    ["stations", "length", "Of a link, by which routes choose their paths. Default 1"],
    ["stations", "directed", "yes, if the link runs only from its first end to its second"],
    ["stations", "spectrum", "yes, if the capacity is a row of slots, as on a fibre"],
    ["stations", "modules", "Each size that can be bought, with its price:  155: 156, 622: 468"],
    ["classes", "class", "A name. Give it one of load, rate and interarrival, and what it needs"],
    ["classes", "(a station)", "The amount that a customer holds there; for a type, as host.cpu"],
    *(["classes", key, field.meaning.replace("`", "")] for key, field in FIELDS.items()),
    ["classes", "notes", "Your own remarks, as is any column whose name starts with #"],
    ["slices", "slice", "A name, on a further sheet, for classes that share a guarantee or a cap"],
    ["slices", "classes", "Its classes, as in:  voice, video"],
    ["slices", "guarantee", "What nobody else may use, as in:  uplink: 30"],
    ["slices", "cap", "The most that its classes may use together"],
    ["settings", "when_full", "lose, or wait for one queue"],
    ["settings", "queue_limit", "Optional: the most who may wait at once"],
    ["settings", "overtaking", "yes, if the first in the queue that fits starts"],
    ["settings", "time_unit", "Optional: the unit of all times and rates, such as min"],
    [None, None, "Add or delete columns freely. Use one time unit throughout."],
    [None, None, "A needs or reserve cell is a list such as:  uplink: 2, host.cpu: 4"],
    [None, None, "A preempts cell is a list of classes, and a then cell is such as:  ward: 0.7"],
    [None, None, 'A route is a needs cell such as:  {route = ["Bonn", "Ulm"], paths = 3}'],
    [None, None, 'Other values are as in TOML:  {dist = "lognorm", mean = 3, cv = 2}'],
    [None, None, "Then run:  lossnet solve model.xlsx"],
]


def write_model(model: Declared, path: str | PathLike[str]) -> None:
    data = model.to_dict()
    settings = [[key, notation.write_setting(data[key])] for key in SETTINGS if key in data]
    tables = {"stations": _station_rows(model), "classes": _class_rows(model, data["classes"])}
    if model.slices:
        tables["slices"] = _slice_rows(model)
    if settings:
        tables["settings"] = [["setting", "value"], *settings]
    _write(tables | _long_values(tables), path)


def write_template(path: str | PathLike[str]) -> None:
    is_workbook = check_suffix(path, (".xlsx", ".csv")) == ".xlsx"
    _write(_TEMPLATE | {HELP_SHEET: _HELP} if is_workbook else _TEMPLATE, path)


def _write(tables: Tables, path: str | PathLike[str]) -> None:
    if check_suffix(path, (".xlsx", ".csv")) == ".xlsx":
        grids.write_xlsx(tables, path)
    else:
        grids.write_csv([row for rows in tables.values() for row in ([], *rows)][1:], path)


def _station_rows(model: Declared) -> list[list[Any]]:
    measured = any(station.length != 1 for station in model.stations.values())
    alike = Counter(map(notation.caseless, model.stations))
    rows = []
    for name, station in model.stations.items():
        has_namesake = alike[notation.caseless(name)] > 1
        shows_length = station.length != 1 or (station.ends and measured)
        arguments = {
            "station": notation.literal(name) if has_namesake else notation.write_name(name),
            "count": None if station.count == 1 else station.count,
            "placement": None if station.placement == "first" else station.placement,
            "ends": station.ends and notation.write_names(list(station.ends)),
            "length": station.length if shows_length else None,
            "directed": "yes" if station.directed else None,
            "spectrum": "yes" if station.spectrum else None,
            "modules": ", ".join(f"{k}: {x}" for k, x in write(station.modules).items()) or None,
        }
        data = write(station.capacity)
        for kind in station.capacities:
            resource = kind and notation.write_name(kind)
            capacity = notation.write_value(data[kind] if kind else data)
            rows.append(arguments | {"resource": resource, "capacity": capacity})
    return _filled_columns(rows, list(STATION_COLUMNS))


def _class_rows(model: Declared, classes: dict[str, Any]) -> list[list[Any]]:
    # With a dot in a name, host.cpu could mean two things.
    dotted = any("." in name for name in model.stations)
    rows = []
    for name, fields in classes.items():
        row: dict[str, Any] = {"class": notation.write_name(name)}
        for key, value in fields.items():
            held = getattr(model.classes[name], key)
            short = isinstance(held, Amounts) and not dotted and _is_constant(held)
            row[key] = notation.write_needs(value) if short else notation.write_value(value)
        rows.append(row)
    return _filled_columns(rows, ["class", *FIELDS])


def _slice_rows(model: Declared) -> list[list[Any]]:
    dotted = any("." in name for name in model.stations)
    rows = []
    for name, item in model.slices.items():
        amounts = item.to_data()
        members = notation.write_names(amounts.pop("classes"))
        write = notation.write_value if dotted else notation.write_needs
        cells = {key: write(value) for key, value in amounts.items()}
        rows.append({"slice": notation.write_name(name), "classes": members, **cells})
    return _filled_columns(rows, list(SLICE_COLUMNS))


def _is_constant(amounts: Amounts) -> bool:
    return not any(hasattr(amount, "to_data") for amount in amounts.by_resource.values())


def _filled_columns(rows: list[dict[str, Any]], keys: list[str]) -> list[list[Any]]:
    used = [key for key in keys if any(row.get(key) is not None for row in rows)] or keys
    return [used, *([row.get(key) for key in used] for row in rows)]


def _long_values(tables: Tables) -> Tables:
    """Put a key in place of each text that is too long for a cell. Gives a table of its parts."""
    parts: list[list[Any]] = []
    for row in (row for rows in tables.values() for row in rows):
        for position, text in enumerate(row):
            if isinstance(text, str) and len(text) > _PART_LETTERS:
                row[position] = key = f"<long value {len(parts) + 1}>"
                starts = range(0, len(text), _PART_LETTERS)
                parts += [[key, f"|{text[i : i + _PART_LETTERS]}|"] for i in starts]
    return {"long values": [["key", "part"], *parts]} if parts else {}
