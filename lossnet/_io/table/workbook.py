"""The sheets of an xlsx file as rows of cells, after a check of what it unpacks to.

python-calamine reads the values. It does not tell how a cell is shown, which is what makes 0.01 a
percentage, so openpyxl reads the formats of those workbooks in which they can matter.
"""

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from lossnet import _limits
from lossnet._errors import LossnetError, ModelError, TooLargeError, unknown
from lossnet._io.table.cells import Cell, Percentage, Row, to_cell
from lossnet._io.table.header import is_content
from lossnet._io.table.names import matches

_PARSED_WHOLE = re.compile(r"(styles|workbook|Types\]|core|custom)\.xml$|\.rels$")
_ROW = re.compile(rb"<(?:\w{1,9}:)?row[\s>/]")
_FILLED_CELL = re.compile(rb"""\sr=["']([A-Za-z]*)(\d+)["'][^<>]*+(?<!/)>""")
_SIGNS = {
    "formula": rb"<(?:\w+:)?f[ >]",
    "no result": rb'<c (?![^<>]*t="str")[^<>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>',
    "placeholders": rb"""fullCalcOnLoad=["'](?:1|true)""",
    "% or hh:mm": rb'numFmtId="(?:9|10|18|20)"|formatCode="(?:[^"%]*+%|[^"hys]*+h[^"ys]*+")',
}
"""What the XML may show of cells whose value alone would mislead."""
_UNCALCULATED = "=... (a formula that was never calculated: recalculate the sheet and save it)"
"""What stands for such a cell, so that an error which quotes it explains it."""
_LONGEST_DURATION = dt.timedelta(days=1000)
"""A date that shows no year, and is nearer than this to the workbook's day 0, is a duration."""


def read_sheets(content: bytes, only: str | None = None) -> dict[str, list[Row]]:
    """The visible sheets that are not empty, or the one that is named."""
    try:
        with warnings.catch_warnings(action="ignore"):  # About styles that openpyxl would drop.
            sheets = {name: rows for name, rows in _sheets(content, only) if rows}
    except (LossnetError, KeyboardInterrupt):
        raise
    except MemoryError:
        raise TooLargeError("does not fit in memory; save the table as CSV") from None
    except BaseException as error:  # A damaged file can raise anything, even a panic of Rust.
        raise ModelError(f"is not a readable xlsx workbook ({str(error)[:200]})") from None
    if not sheets:
        raise ModelError("is empty" if only is None else f"sheet {only!r} is empty")
    return sheets


def _sheets(content: bytes, only: str | None) -> Iterator[tuple[str, list[Row]]]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    signs, book = _inspect(content), CalamineWorkbook.from_filelike(io.BytesIO(content))
    listed = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in listed if only or sheet.visible == SheetVisibleEnum.Visible]
    if only is not None:
        if not (found := matches(only, names)):
            raise unknown("sheet", only, names)
        names = [names[found[0]]]
    for name in names:
        sheet = book.get_sheet_by_name(name)
        grid: list[list[Any]] = sheet.to_python(skip_empty_area=False, preserve_errors=True)
        early = any(isinstance(v, dt.date) and v.year < 1907 for row in grid for v in row)
        uncalculated = "formula" in signs and signs & {"no result", "placeholders"}
        if grid and (early or uncalculated or "% or hh:mm" in signs):
            _apply_formats(grid, content, name, signs)
        cells = [[_cell(value) for value in row] for row in grid]
        _fill_merged(cells, sheet.merged_cell_ranges)
        for row in cells:
            while row and row[-1] == "":
                row.pop()
        yield name, [(number, row) for number, row in enumerate(cells, 1) if is_content(row)]


def _inspect(content: bytes) -> set[str]:
    """Refuse a workbook that would swell when read. Gives the `_SIGNS` that it shows."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    size = sum(part.file_size for part in archive.infolist())
    _limits.within(size, _limits.WORKBOOK_UNPACKED_BYTES, "unpacked bytes")
    if size > max(2**22, _limits.WORKBOOK_EXPANSION * len(content)):
        raise TooLargeError(
            f"unpacks to {size // len(content):,} times its size, past the limit of "
            f"{_limits.WORKBOOK_EXPANSION}; save the table as CSV"
        )
    signs, cells = set(), 0
    for part in archive.infolist():
        if _PARSED_WHOLE.search(name := part.filename):
            _limits.within(part.file_size, _limits.WORKBOOK_PIECE_BYTES, f"bytes of {name}")
        text = archive.open(part).read(part.file_size)  # A false size must not unpack any more.
        if b"<!ENTITY" in text:
            raise ModelError("declares XML entities, which are not allowed")
        _limits.within(text.count(b"<si"), _limits.WORKBOOK_CELLS, "texts")
        if "sheet" in name:
            longest = max(map(len, _ROW.split(text)))
            _limits.within(longest, _limits.WORKBOOK_PIECE_BYTES, "bytes in one row")
        # A sheet is held as a full rectangle, so one cell far from the others counts for many.
        places = _FILLED_CELL.findall(text)
        height = max(map(int, {row for _, row in places}), default=0)
        width = max(map(_column_number, {letters for letters, _ in places}), default=0)
        cells += max(height * width, sum(map(text.count, (b"<c ", b"<c>", b"<c/"))))
        _limits.within(cells, _limits.WORKBOOK_CELLS, "cells")
        signs |= {sign for sign, pattern in _SIGNS.items() if re.search(pattern, text)}
    return signs


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters.upper()[:-9:-1]))


def _apply_formats(grid: list[list[Any]], content: bytes, name: str, signs: set[str]) -> None:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(content), read_only=True, keep_links=False)
    shown = book[name].iter_rows(max_row=len(grid), max_col=len(grid[0]))
    for values, cells in zip(grid, shown, strict=False):
        for i, (value, cell) in enumerate(zip(values, cells, strict=True)):
            # Some programs write each formula with a result of 0, for a spreadsheet to replace.
            no_result = value == "" and signs & {"no result", "placeholders"}
            placeholder = value in (0, dt.time()) and "placeholders" in signs
            if cell.data_type == "f" and (no_result or placeholder):
                values[i] = _UNCALCULATED
            elif value != "":
                values[i] = _as_shown(value, (cell.number_format or "").lower(), book.epoch)


def _as_shown(value: Any, form: str, epoch: dt.datetime) -> Any:
    if type(value) in (int, float) and re.search(r'%(?!")', form):
        return Percentage(value)
    is_clock = isinstance(value, dt.time)
    if isinstance(value, dt.date) and "y" not in form:  # Such as 30 hours, shown as h:mm:ss.
        length = dt.datetime.fromisoformat(str(value)) - epoch
        if epoch.year == 1899 and length.days == 60:  # Excel's days 59 and 60 both come to this.
            return value
        if epoch.year == 1899 and length.days < 60:  # Excel has a 29 February 1900.
            length -= dt.timedelta(days=1)
        if is_clock := dt.timedelta() <= length < _LONGEST_DURATION:
            value = length
    # A spreadsheet takes a typed 3:20 for hours and minutes, whatever was meant.
    return str(to_cell(value)).removesuffix(":00") if is_clock and "s" not in form else value


def _cell(value: Any) -> Cell:
    if type(value) is float:
        return int(value) if value.is_integer() and abs(value) < 2**53 else value
    if isinstance(value, dt.date):  # calamine drops a time of midnight.
        return str(value) if isinstance(value, dt.datetime) else f"{value} 00:00:00"
    return to_cell(getattr(value, "value", value))  # An error, such as #DIV/0!, gives its text.


def _fill_merged(cells: list[list[Cell]], ranges: Any) -> None:
    """Give a merged cell's value to each row and column that it spans.

    Merging that is only layout adds nothing: a title, or a row or column with nothing of its own.
    """
    counts = [len(row) - row.count("") for row in cells]
    used = [any(cell != "" for cell in column) for column in zip(*cells, strict=True)]
    filled = 0
    for (top, left), (bottom, right) in ranges:
        if top >= len(cells) or left >= len(used) or (value := cells[top][left]) == "":
            continue
        rows = range(top, min(bottom + 1, len(cells)))
        columns = range(left, min(right + 1, len(used)) if counts[top] > 1 else left + 1)
        filled += len(rows) * len(columns)
        _limits.within(filled, _limits.WORKBOOK_CELLS, "merged cells")
        for row, column in ((r, c) for r in rows if counts[r] for c in columns if used[c]):
            cells[row][column] = value
