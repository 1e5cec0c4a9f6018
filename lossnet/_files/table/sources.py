"""Opening a file as the source of a table, by what it holds and not by its name."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lossnet import _limits
from lossnet._errors import ModelError
from lossnet._files.table import header
from lossnet._files.table.cells import Array, Cell, Piece, Row, Source, joined
from lossnet._files.table.delimited import DelimitedSource
from lossnet._files.table.options import Reading, settle
from lossnet._files.table.workbook import is_workbook, read_sheets
from lossnet._files.text import read_bytes

_HELD_BYTES = 32 * 2**20


class RowSource:
    """Rows that are all in memory, of which the first is the header."""

    def __init__(self, rows: Sequence[Row], mark: str | None = None, sheet: str = "") -> None:
        self.rows, self.usual_mark, self._sheet = rows[1:], mark, sheet
        self.sample: list[Sequence[Cell]] = [cells for _, cells in self.rows[:1000]]
        self.header = header.labels(rows[0][1], (cells for _, cells in self.rows))

    def load(self, positions: Sequence[int], as_text: bool = False) -> list[list[Piece]]:
        return [
            [Piece.of_cells(0, (cells[i] if i < len(cells) else "" for _, cells in self.rows))]
            for i in positions
        ]

    def count(self) -> int:
        return len(self.rows)

    def place(self, index: int) -> str:
        return f"sheet {self._sheet!r}, " * bool(self._sheet) + f"row {self.rows[index][0]}"


class Selection:
    """Some of another source's rows."""

    def __init__(self, source: Source, kept: Array) -> None:
        self._source, self._kept = source, np.flatnonzero(kept)
        self.header, self.sample, self.usual_mark = source.header, source.sample, source.usual_mark

    def load(self, positions: Sequence[int], as_text: bool = False) -> list[list[Piece]]:
        return [
            [Piece.of_cells(0, joined([p.spread(p.values) for p in pieces])[self._kept])]
            for pieces in self._source.load(positions, as_text=True)
        ]

    def count(self) -> int:
        return len(self._kept)

    def place(self, index: int) -> str:
        return self._source.place(int(self._kept[index]))


def open_source(path: Path, wanted: Sequence[str], reading: Reading) -> Source:
    if _is_large_text(path):
        return DelimitedSource(path.resolve(), wanted, reading)
    content = read_bytes(path, _limits.UNSTREAMED_TABLE_BYTES)
    if not is_workbook(content):
        return DelimitedSource(content, wanted, reading)
    sheets = read_sheets(content, reading.sheet)
    name = _choose_sheet(sheets, wanted)
    return RowSource(sheets[name][header.find_header(sheets[name], wanted) :], sheet=name)


def _is_large_text(path: Path) -> bool:
    try:
        if not path.is_file() or (size := path.stat().st_size) <= _HELD_BYTES:
            return False
        with path.open("rb") as file:
            start = file.read(8)
    except (OSError, ValueError):
        return False  # Reading it gives the reason.
    _limits.within(size, _limits.TABLE_FILE_BYTES, "bytes")
    return not is_workbook(start)


def _choose_sheet(sheets: dict[str, list[Row]], wanted: Sequence[str]) -> str:
    def score(rows: Sequence[Row]) -> tuple[int, bool]:
        top = header.find_header(rows, wanted)
        return header.hits(rows[top][1], wanted), len(rows) > top + 1 and len(rows[top][1]) > 1

    scores = {name: score(rows) for name, rows in sheets.items()}
    best = [name for name in sheets if scores[name] == max(scores.values())]
    if len(best) > 1:
        raise ModelError(f"several sheets could hold the table; {settle('sheet', *best[:3])}")
    return best[0]
