"""The sheets of an xlsx file as rows of cells, after a check of what it unpacks to."""

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice, pairwise, repeat
from typing import Any

from lossnet import _limits
from lossnet._errors import LossnetError, ModelError, TooLargeError, unknown
from lossnet._files.table.cells import Cell, Percentage, Row, to_cell
from lossnet._files.table.header import is_content, matches

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "is an old .xls workbook, or has a password; save it as .xlsx or CSV",
    b"\x1f\x8b": "is compressed; unpack it first",
    b"PAR1\x15": "is a Parquet file; save it as CSV, or pass a DataFrame in Python",
    b"%PDF-": "is a PDF document; save the table as .xlsx or CSV",
}
_FORMULA = re.compile(rb"[<:]f[ >]")
_ROW = re.compile(rb"<(?:\w{1,9}:)?row[\s>/]")
_PARSED_WHOLE = re.compile(r"(styles|workbook|Types\]|core|custom)\.xml$|\.rels$")
_LAST_ROW = 1_048_576


def is_workbook(content: bytes) -> bool:
    for start, advice in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise ModelError(advice)
    return content.startswith(b"PK\x03\x04")


def read_sheets(content: bytes, only: str | None = None) -> dict[str, list[Row]]:
    """The visible sheets that are not empty, or the one that is named."""
    try:
        with warnings.catch_warnings(action="ignore"):  # About styles that openpyxl would drop.
            sheets = {name: rows for name, rows in _sheets(content, only) if rows}
    except LossnetError:
        raise
    except MemoryError:
        raise TooLargeError("does not fit in memory; save the table as CSV") from None
    except Exception as error:  # openpyxl passes on whatever a damaged file makes its parts raise.
        raise ModelError(f"is not a readable xlsx workbook ({str(error)[:200]})") from None
    if not sheets:
        raise ModelError("is empty" if only is None else f"sheet {only!r} is empty")
    return sheets


def _sheets(content: bytes, only: str | None) -> Iterator[tuple[str, list[Row]]]:
    from openpyxl import load_workbook

    has_formulas = _inspect(content)
    book = load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    formulas = load_workbook(io.BytesIO(content), read_only=True) if has_formulas else None
    names = [sheet.title for sheet in book.worksheets if only or sheet.sheet_state == "visible"]
    if only is not None:
        if not (found := matches(only, names)):
            raise unknown("sheet", only, names)
        names = [names[found[0]]]
    # One cell far to the right stands for thousands of empty ones, so small files get less room.
    seen, most = 0, min(_limits.WORKBOOK_CELLS, 2 * 10**6 + 10 * len(content))
    for name in names:
        rows: list[Row] = []
        written = _rows(formulas[name]) if formulas else repeat(())
        for number, (row, typed) in enumerate(zip(_rows(book[name]), written, strict=False), 1):
            seen += len(row) + 1
            _limits.within(number, _LAST_ROW, "rows")
            _limits.within(seen, most, "cells")
            cells = [_cell(cell, typed[i] if typed else None) for i, cell in enumerate(row)]
            while cells and cells[-1] == "":
                cells.pop()
            if is_content(cells):
                rows.append((number, cells))
        yield name, rows


def _rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # Some programs record too small a range, which would drop rows.
    yield from sheet.iter_rows()


def _inspect(content: bytes) -> bool:
    """Refuse a workbook that would swell when read. Tell whether it has formulas."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    if "[Content_Types].xml" not in archive.namelist():
        raise ModelError("is an archive, but no xlsx workbook; save the table as .xlsx or CSV")
    size = sum(part.file_size for part in archive.infolist())
    _limits.within(size, _limits.WORKBOOK_UNPACKED_BYTES, "unpacked bytes")
    if size > max(2**22, _limits.WORKBOOK_EXPANSION * len(content)):
        raise TooLargeError(
            f"unpacks to {size // len(content):,} times its size, past the limit of "
            f"{_limits.WORKBOOK_EXPANSION}; save the table as CSV"
        )
    has_formulas, cells = False, 0
    for part in archive.infolist():
        if _PARSED_WHOLE.search(part.filename):
            _limits.within(
                part.file_size, _limits.WORKBOOK_PIECE_BYTES, f"bytes of {part.filename}"
            )
        if part.filename.endswith((".xml", ".rels")):
            with archive.open(part) as file:
                text = file.read(part.file_size)  # A false size must not unpack any more.
            if b"<!ENTITY" in text:
                raise ModelError("declares XML entities, which are not allowed")
            if "sheet" in part.filename:
                cells += sum(map(text.count, (b"<c ", b"<c>", b"<c/")))
                _limits.within(cells, _limits.WORKBOOK_CELLS, "cells")
                _check_rows(text)
                has_formulas |= bool(_FORMULA.search(text))
            _limits.within(text.count(b"<si"), _limits.WORKBOOK_CELLS, "texts")
    return has_formulas


def _check_rows(sheet: bytes) -> None:
    starts = [found.start() for found in islice(_ROW.finditer(sheet), _LAST_ROW + 1)]
    _limits.within(len(starts), _LAST_ROW, "rows")
    longest = max(end - start for start, end in pairwise([0, *starts, len(sheet)]))
    _limits.within(longest, _limits.WORKBOOK_PIECE_BYTES, "bytes in one row")


def _cell(cell: Any, as_typed: Any) -> Cell:
    value = cell.value
    if value is None:
        if as_typed is not None and as_typed.data_type == "f" and cell.data_type != "str":
            return f"{as_typed.value} (a formula that was never calculated)"
        return ""
    if isinstance(value, str):
        from openpyxl.utils.escape import unescape

        value = unescape(value)
    text = to_cell(value)
    if not isinstance(text, str) and re.search(r'%(?!")', cell.number_format):
        return Percentage(text)
    # A spreadsheet takes a typed 3:20 for hours and minutes, whatever was meant.
    if isinstance(value, dt.time) and "s" not in cell.number_format.lower():
        return str(text).removesuffix(":00")
    return text
