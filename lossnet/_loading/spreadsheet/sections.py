"""Finding a model's tables by their headers: on sheets, in files, or one below the other."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from lossnet import _limits
from lossnet._errors import ModelError, NotAModelError, at
from lossnet._io.table import Reading, Table, delimited
from lossnet._io.table.cells import Cell, Row
from lossnet._io.table.names import fold, stem
from lossnet._io.table.numbers import is_number
from lossnet._io.table.workbook import read_sheets
from lossnet._io.text import PARQUET_START, read_file
from lossnet._model.saving.notation import HELP_SHEET, KEYWORDS
from lossnet._model.schema import FIELDS
from lossnet._model.slices import SLICE_FIELDS

_TITLES = ("stations", "classes", "slices", "settings", "model")
_FILES = ("settings.csv", "stations.csv", "classes.csv", "slices.csv")

Sections = dict[str, list[Table]]


def read_sections(path: Path, content: str | bytes | None, reading: Reading) -> Sections:
    """The tables of a file; or of a folder, where `content` is None.

    Either of stations.csv and classes.csv brings in the other, beside it.
    """
    found: Sections = {"settings": [], "stations": [], "classes": [], "slices": [], "parts": []}
    tables = [] if content is None else list(_tables(content, reading, ""))
    if content is None or (path.name.lower() in _FILES and len(tables) == 1):
        for file in _companions(path if content is None else path.parent):
            if content is None or file.name != path.name:
                with at(file.name):
                    other = read_file(file, _limits.MODEL_FILE_BYTES, reading.encoding)
                    tables += _tables(other, reading, file.name)
    for kind, table in tables:
        found[kind].append(table)
    for kind, example in (("stations", "station, capacity"), ("classes", "class, load, needs")):
        if not found[kind]:
            advice = "`lossnet template model.xlsx` writes one to start from"
            if not tables:
                advice += ". A list of links needs --traffic"
            raise (ModelError if found["stations"] else NotAModelError)(
                f"has no table of {kind}, under a header such as `{example}`; {advice}"
            )
    return found


def _companions(folder: Path) -> list[Path]:
    try:
        return sorted(file for file in folder.iterdir() if file.name.lower() in _FILES)
    except OSError as error:
        raise ModelError(f"cannot be read: {error.strerror}") from None


def _tables(content: str | bytes, reading: Reading, name: str) -> Iterator[tuple[str, Table]]:
    sheets, mark = {}, None
    if isinstance(content, str):
        _limits.within(content.count("\n"), _limits.STATIONS + _limits.CLASSES + 1000, "rows")
        separator = delimited.find_separator(content, sorted(KEYWORDS))
        sheets = {"": delimited.read_rows(content, separator)}
        mark = "." if separator == "," else None
    elif not content.startswith(PARQUET_START):
        sheets = read_sheets(content, reading.sheet)
    for sheet, rows in sheets.items():
        for kind, section in _split(rows) if fold(sheet) != HELP_SHEET else ():
            width = max(len(cells) for _, cells in section)
            _limits.within(width, _limits.TABLE_COLUMNS, "columns")
            _limits.within(width * len(section), _limits.JSON_CELLS, "cells")
            if not sheet:
                delimited.check_widths(section[0], section)
            yield kind, Table.of_rows(section, reading, name, sheet, mark)


def _split(rows: Sequence[Row]) -> list[tuple[str, list[Row]]]:
    sections: list[tuple[str, list[Row]]] = []
    for row in rows:
        filled = [cell for cell in row[1] if cell != ""]
        if kind := _header_kind(filled):
            sections.append((kind, [row]))
        elif sections and not (len(filled) == 1 and fold(str(filled[0])) in _TITLES):
            sections[-1][1].append(row)
    return sections


def _header_kind(filled: Sequence[Cell]) -> str | None:
    words = {stem(c) for c in filled if isinstance(c, str) and len(c) < 200}
    if "capacity" in words and words & {"station", "name"}:
        return "stations"
    if "slice" in words and words & {*SLICE_FIELDS} and not words & {"class", *FIELDS}:
        return "slices"
    if words & {"class", "name"} and words & FIELDS.keys():
        return "classes"
    if "class" in words and len(filled) > 1 and not any(map(is_number, filled)):
        return "classes"
    if words >= {"setting", "value"}:
        return "settings"
    return "parts" if words >= {"key", "part"} else None
