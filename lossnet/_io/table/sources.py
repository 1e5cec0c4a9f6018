"""Opening a table. A file is known by what it holds, and not by its name."""

import io
from collections.abc import Iterable, Sequence
from os import PathLike
from typing import Any

from lossnet import _limits
from lossnet._errors import ModelError, UnclearSheetError, at, brief
from lossnet._io.table import delimited, header
from lossnet._io.table.cells import Row, to_cell, to_text
from lossnet._io.table.options import Reading, read_options, settle
from lossnet._io.table.records import is_json, read_records
from lossnet._io.table.table import SAMPLED_ROWS, Table
from lossnet._io.table.workbook import read_sheets
from lossnet._io.text import ZIP_START, check_path, read_file


def read_table(
    source: Any, wanted: Iterable[str] = (), naming: header.Naming | None = None, /, **options: Any
) -> Table:
    """The table in a file or a DataFrame.

    `wanted` has names that its columns may have, by which the header and the sheet are found. With
    a `naming`, a file need have no header. The `options` are those of `Reading`.
    """
    import pandas as pd

    reading, names = read_options(options), [str(name) for name in wanted]
    if isinstance(source, pd.DataFrame):
        headers = [to_text(to_cell(label)) for label in source.columns]
        return Table(headers, source, reading, usual_mark=".", is_users_frame=True)
    if not isinstance(source, str | PathLike):
        raise ModelError(f"a table must be a file's path or a DataFrame, got {brief(source)}")
    path, name = check_path(source), str(source)
    with at(name):
        content = read_file(path, _limits.TABLE_FILE_BYTES, reading.encoding)
        if isinstance(content, str):
            if is_json(content):
                return Table(*read_records(content), reading, name, ".", row_word="record")
            return _text_table(content, names, naming, reading, name)
        if not content.startswith(ZIP_START):
            return _parquet_table(content, reading, name)
        sheets = read_sheets(content, reading.sheet)
        sheet = _choose_sheet(sheets, names)
        return Table.of_rows(header.from_header(sheets[sheet], names, naming), reading, name, sheet)


def _text_table(
    text: str, wanted: Sequence[str], naming: header.Naming | None, reading: Reading, name: str
) -> Table:
    aligned = delimited.aligned_to_tabs(text, wanted)
    text, separator = (aligned, "\t") if aligned else (text, delimited.find_separator(text, wanted))
    if not (rows := delimited.read_rows(text, separator, header.SEARCHED_ROWS + SAMPLED_ROWS)):
        raise ModelError("is empty")
    rows = header.from_header(rows, wanted, naming)
    headers = header.labels(rows)[: len(rows[0][1])]
    # Commas or spaces between cells go with decimal points. Other separators go with either mark.
    mark = "." if aligned or separator == "," or len(headers) == 1 else None
    return Table(headers, delimited.read_body(text, separator, rows), reading, name, mark)


def _parquet_table(content: bytes, reading: Reading, name: str) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        about = pq.read_metadata(io.BytesIO(content))
        _limits.within(about.num_columns, _limits.TABLE_COLUMNS, "columns")
        groups = map(about.row_group, range(about.num_row_groups))
        chunks = (group.column(i) for group in groups for i in range(about.num_columns))
        size = sum(max(c.total_uncompressed_size, 8 * c.num_values) for c in chunks)
        _limits.within(size, _limits.DEFAULT_MEMORY, "unpacked bytes")
        # Repeated texts stay a dictionary, which cannot swell.
        paths = [about.schema.column(i).path for i in range(about.num_columns)]
        file = pq.ParquetFile(io.BytesIO(content), read_dictionary=paths)
        data = file.read().to_pandas(ignore_metadata=True)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise ModelError(f"is not a readable Parquet file ({str(error)[:200]})") from None
    data.index += 1
    return Table([to_text(to_cell(label)) for label in data.columns], data, reading, name, ".")


def _choose_sheet(sheets: dict[str, list[Row]], wanted: Sequence[str]) -> str:
    def score(rows: Sequence[Row]) -> tuple[int, bool]:
        top = header.find_header(rows, wanted)
        is_table = len(rows) > top + 1 and len(rows[top][1]) > 1
        return header.count_names(rows[top][1], wanted), is_table

    scores = {name: score(rows) for name, rows in sheets.items()}
    best = [name for name in sheets if scores[name] == max(scores.values())]
    if len(best) > 1:
        raise UnclearSheetError(
            f"several sheets could hold the table; {settle('sheet', *best[:3])}"
        )
    return best[0]
