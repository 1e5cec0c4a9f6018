"""Delimited or aligned text as rows and columns of cells."""

import re
from collections.abc import Sequence
from itertools import pairwise
from statistics import mode
from typing import TYPE_CHECKING, Any

import numpy as np

from lossnet import _limits
from lossnet._errors import ModelError, TooLargeError
from lossnet._io.table import header
from lossnet._io.table.cells import Row, find_words, tidy

if TYPE_CHECKING:
    import pandas as pd

_SEPARATORS = "\t;|,"
_SAMPLE_LETTERS = 2**17
_STATED_SEPARATOR = re.compile(r'"?sep=([ -!#-~\t])"?[,;\t]*\n', re.IGNORECASE)
_RULER = re.compile(r" *-{2,}(?: +-+)+ *")


def find_separator(text: str, wanted: Sequence[str]) -> str:
    """A title would mislead the sniffer, so it starts at the line that names most columns."""
    from clevercsv import Detector

    if stated := _STATED_SEPARATOR.match(text):  # Excel's convention.
        return stated[1]
    sample = text[:_SAMPLE_LETTERS].replace("\0", "").split("\n")
    lines = [line for line in sample if header.is_content([line])][: header.SEARCHED_ROWS] or [""]
    named = [header.count_names(re.split(f'["{_SEPARATORS}]', line), wanted) for line in lines]
    lines = lines[named.index(max(named)) :]
    possible = [
        mark for mark in _SEPARATORS if mark in (lines[0] if any(named) else "".join(lines))
    ]
    dialect = Detector().detect("\n".join(lines), delimiters=possible or "\t")
    return (dialect and dialect.delimiter) or next(iter(possible), "\t")


def aligned_to_tabs(text: str, wanted: Sequence[str]) -> str | None:
    """If only spaces part the columns, the text with tabs between them."""
    every = text[:_SAMPLE_LETTERS].split("\n")
    lines = [line for line in every if _words(line)][: header.SEARCHED_ROWS]
    ruler = next(filter(_RULER.fullmatch, lines[1:20]), None)
    if ruler and not any("|" in line for line in lines[:3]):  # Cells may be empty or hold spaces.
        starts = sorted({0, *(dashes.start() for dashes in re.finditer(" -", ruler))})
        spans = [slice(*ends) for ends in pairwise([*starts, None])]
        return "\n".join("\t".join(line[s].strip() for s in spans) for line in text.split("\n"))
    # The Standard Workload Format, whose comments start with a semicolon, mixes tabs and spaces.
    marks = _SEPARATORS[1:] if any(line.startswith(";") for line in every[:20]) else _SEPARATORS
    widths = [0 if set(marks) & set(line) else len(line.split()) for line in lines]
    regular = lines and mode(widths) > 1 and 2 * widths.count(mode(widths)) > len(lines)
    if not regular or 0 in widths[-2:] or header.count_names(lines[:20], wanted):
        return None
    return "\n".join("\t".join(_words(line)) for line in text.split("\n"))


def _words(line: str) -> list[str]:
    return [] if line.lstrip().startswith((";", "#", "%", "```")) else line.split()


def read_rows(text: str, separator: str, most: int | None = None) -> list[Row]:
    """The rows that hold something, of any width; or only those in the first `most` lines."""
    start = re.match(rf"(?:\s*+.*\n?){{{most}}}", text) if most else None
    is_whole = start is None or start.end() == len(text)
    cells = _parse(start[0] if start else text, separator, is_whole=is_whole)
    rows = enumerate(zip(*cells.to_pydict().values(), strict=True), 1)
    trimmed = ((number, [tidy(cell) for cell in row if cell is not None]) for number, row in rows)
    return [(number, row) for number, row in trimmed if header.is_content(row)]


def read_body(text: str, separator: str, start: Sequence[Row]) -> "pd.DataFrame":
    """The rows that hold something, indexed by their numbers. `start` begins with the header."""
    import pandas as pd
    import pyarrow.compute as pc

    top, width = start[0][0], len(start[0][1])
    cells = _parse(text, separator, max(len(row) for _, row in start), skipped=top)
    frame: pd.DataFrame = cells.to_pandas(types_mapper=pd.ArrowDtype)
    frame.index += top + 1
    for position in range(width, cells.num_columns):
        if pc.any(pc.not_equal(cells[position], "")).as_py():
            for number in frame.index[~find_words(frame.iloc[:, position], "")][:1]:
                check_widths(start[0], [(number, frame.loc[number].dropna().tolist())])
    return _without_blank_rows(frame.iloc[:, :width])


def _parse(
    text: str, separator: str, width: int = 1, skipped: int = 0, is_whole: bool = True
) -> Any:
    """The cells as text, in at least `width` columns. Short rows are padded with nulls."""
    import pyarrow as pa
    import pyarrow.csv as arrow

    if not text.endswith("\n"):
        text += "\n"
    _limits.within(width, _limits.TABLE_COLUMNS, "columns")
    _limits.within(text.count("\n") * width, 10**7 + 10 * len(text), "cells")
    quoted, names, wider = '"' in text, [str(i) for i in range(width)], set[int]()

    def note_width(row: Any) -> str:
        wider.add(row.actual_columns)
        return "skip"

    try:
        cells = arrow.read_csv(
            pa.BufferReader((_unindented(text, separator) if quoted else text).encode()),
            arrow.ReadOptions(
                use_threads=False,
                block_size=_limits.TABLE_ROW_LETTERS,
                column_names=names,
                skip_rows_after_names=skipped,
            ),
            arrow.ParseOptions(
                delimiter=separator,
                newlines_in_values=quoted,
                ignore_empty_lines=False,
                pad_short_rows=True,
                invalid_row_handler=note_width,
            ),
            arrow.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        limit = f"{_limits.TABLE_ROW_LETTERS:,} letters in a row"
        raise TooLargeError(f"passes the limit of {limit}; is a quote left open?") from None
    if wider:
        return _parse(text, separator, max(wider), skipped, is_whole)
    if quoted and is_whole and len(cells):
        *_, last = (column[-1].as_py() for column in cells.columns if column[-1].is_valid)
        if last and text.endswith('"' + last.replace('"', '""')):  # That cell ran on to the end.
            raise ModelError(f'row {skipped + len(cells)}: a quote (") is opened and never closed')
    return cells


def _unindented(text: str, separator: str) -> str:
    """Without the spaces in front of quoted cells, which pyarrow would take as unquoted."""
    mark = re.escape(separator)
    if not re.search(rf' "(?<=[{mark} \n] ")', text):
        return text
    return re.sub(rf'(?m)(^|{mark}) *("(?:[^"]++|"")*+"?)', r"\1\2", text)


def check_widths(heading: Row, rows: Sequence[Row]) -> None:
    top, width = heading[0], len(heading[1])
    for number, cells in rows:
        if any(cells[width:]):
            raise ModelError(
                f"row {number}: has {len(cells)} cells, but the header (row {top}) has {width}; "
                "a value that holds the separator needs quotes around it"
            )


def _without_blank_rows(frame: "pd.DataFrame") -> "pd.DataFrame":
    """As `header.is_content`, a column at a time. A crash can leave a row of NULs in a log."""
    blank = np.flatnonzero(find_words(frame.iloc[:, 0], rf"\x00*|{header.REMARK.pattern}.*"))
    for position in range(1, frame.shape[1]):
        if not len(blank):
            break
        blank = blank[find_words(frame.iloc[blank, position], "")]
    return frame.drop(frame.index[blank]) if len(blank) else frame
