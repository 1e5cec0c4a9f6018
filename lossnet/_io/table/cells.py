"""Cells, and columns of cells that have no type yet."""

import datetime as dt
import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from decimal import Decimal
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, SupportsInt, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lossnet._errors import ModelError

if TYPE_CHECKING:
    import pandas as pd

Cell: TypeAlias = str | float
"""Trimmed text, "" if empty; or a number, where the source stores it as one."""
Row: TypeAlias = tuple[int, Sequence[Cell]]
"""A row's number, as a spreadsheet shows it, and its cells."""
Column: TypeAlias = "pd.Series[Any]"
"""Named by its header, and indexed by its rows' numbers."""
Array: TypeAlias = NDArray[Any]

SUBHEADING = re.compile(
    r":?[-=]{2}[-=+: ]*|(?:(?:BIG|SMALL|TINY)?INT(?:EGER)?|N?(?:VAR)?CHAR|TEXT"
    r"|UNIQUEIDENTIFIER|FLOAT|DOUBLE|REAL|DECIMAL|NUMERIC|BOOLEAN|DATETIME)(?:\([\d, ]+\))?"
)
"""A cell of a header's second row: a ruler, or the column's SQL type."""
_GAP = re.compile(
    r"(?i:none|null|unknown|undefined|nil|nan|nat|#?n/?a|<na>|\(null\)|invalid date|total)"
    rf"|[-–—]?|\\N|0000-00-00.*|{SUBHEADING.pattern}"
)
"""What programs write for a missing value, and the label of a row of sums."""


class Percentage(float):
    """A share that a workbook shows as a percentage: 0.01, shown as 1%."""


class BadCell(Exception):
    """A cell cannot be read. `Table` turns this into an error that names the file too."""

    def __init__(self, column: Column, position: SupportsInt, cause: str | Exception) -> None:
        self.row, self.header, self.cause = column.index[int(position)], str(column.name), cause


def distinct(column: Column) -> tuple[Array, list[Cell]]:
    """A code for each row, and the cell that each code stands for."""
    import pandas as pd

    try:
        codes, values = column.factorize(use_na_sentinel=False)
    except TypeError:  # Lists and the like cannot be hashed.
        return distinct(column.map(to_cell))
    pairs = zip(values.tolist(), np.asarray(pd.isna(values)).tolist(), strict=True)
    return codes, ["" if missing else to_cell(value) for value, missing in pairs]


def cells_of(column: Column) -> list[Cell]:
    codes, cells = distinct(column)
    return [cells[code] for code in codes.tolist()]


def convert(column: Column, read: Callable[[Cell], float]) -> Array:
    """`read` of every cell. It is called once for each distinct cell."""
    codes, cells = distinct(column)
    values = np.empty(len(cells))
    for code, cell in enumerate(cells):
        try:
            values[code] = read(cell)
        except ModelError as error:
            raise BadCell(column, np.argmax(codes == code), error) from None
    return np.asarray(values[codes])


def is_text(column: Column) -> bool:
    return str(column.dtype).startswith(("str", "large_string"))


def arrow_text(column: Column) -> Any:
    """The cells as trimmed text, in an array for pyarrow's functions."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if is_text(column) and pc.all(pc.string_is_ascii(text := pa.array(column))).as_py():
        return pc.ascii_trim_whitespace(text.fill_null("") if text.null_count else text)
    codes, cells = distinct(column)
    texts = [plain(to_text(cell)).encode(errors="replace") for cell in cells]
    return pa.array(texts, pa.large_string()).take(codes)


def find_words(column: Column, pattern: str) -> Array:
    """Marks the cells that match a pattern which no number or real date can match."""
    import pyarrow as pa
    import pyarrow.compute as pc

    marked = np.ones(len(column), bool)
    if is_text(column):  # Passing over what starts with a digit is much quicker than the pattern.
        text = pa.array(column)
        others = pc.or_(pc.less(text, "0."), pc.greater_equal(text, ":"))
        marked = np.array(pc.or_(others, pc.starts_with(text, "0000")).fill_null(True), bool)
    if marked.any():
        marked[marked] = pc.match_substring_regex(arrow_text(column[marked]), f"^(?:{pattern})$")
    return marked


def find_gaps(column: Column) -> Array:
    """Marks the cells without a value. Files that were joined repeat the header, which is none."""
    if column.dtype.kind in "fiuMm":
        return column.isna().to_numpy()
    return find_words(column, f"{_GAP.pattern}|{re.escape(str(column.name))}")


def is_gap(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_GAP.fullmatch(cell))


def plain(text: str) -> str:
    """Full-width digits, no-break spaces and the minus sign in their ASCII forms."""
    if text.isascii():
        return text
    # NFKC alone would turn 10² into 102.
    kept = (
        c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in text
    )
    return "".join(kept).replace("−", "-")


def tidy(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).strip("\ufeff\u200b")
    return text.strip().strip("\0")


def to_cell(value: Any) -> Cell:
    if isinstance(value, str):
        return tidy(value)
    if isinstance(value, bytes):
        return tidy(value.decode(errors="replace"))
    if isinstance(value, Percentage):
        return value
    if isinstance(value, bool | np.bool_):
        return str(value)
    if isinstance(value, Integral):
        return int(value) if -(10**300) < int(value) < 10**300 else math.inf
    if isinstance(value, Real | Decimal):
        return "" if math.isnan(value) else float(value)
    if isinstance(value, dt.timedelta):
        minutes, rest = divmod(abs(value), dt.timedelta(minutes=1))
        clock = f"{minutes // 60:02}:{minutes % 60:02}:{rest.seconds:02}.{rest.microseconds:06}"
        return ("-" if value.days < 0 else "") + clock.removesuffix(".000000")
    return "" if value is None else str(value)


def to_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")
