"""A table of plain text, laid out for a terminal or as HTML. Both escape what they are given."""

import html
import pkgutil
import re
import shutil
import sys
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeAlias

if TYPE_CHECKING:
    from rich.table import Table

ROWS = 20
"""A longer table shows its worst classes only."""
SEE_ALL = "to_frame() has them all"
_GAP = 2
_SHORT_TEXT = 24
"""A column of text is never wrapped narrower than this."""
_COMPANIONS = ("interval", "95% interval", "error")
"""The columns that stay beside the one on their left."""
_WHOLE_PART = re.compile(r"\D*[\d,]*")
_BIDI = frozenset(map(chr, [*range(0x202A, 0x202F), *range(0x2066, 0x206A)]))
"""The characters that change the direction of the text around them."""


@dataclass(frozen=True)
class TextTable:
    """A column in which every cell is empty is left out."""

    title: str = ""
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    notes: Sequence[str] = ()
    text_columns: Sequence[int] = (0,)
    """The columns that are aligned left; the others hold numbers."""
    leading: int = 1
    """How many columns name the rows, and are repeated where a wide table continues."""

    @property
    def filled(self) -> list[int]:
        """The positions of the columns that are shown."""
        return [i for i in range(len(self.header)) if any(row[i] for row in self.rows)]


class Tabular:
    """An answer that shows itself as tables, in a terminal and in a notebook.

    `_view` names the function in `lossnet._views.text` that makes them, as "module:function".
    This is the one import that runs upwards. It is made only when the answer is shown.
    """

    _view: ClassVar[str]

    def __repr__(self) -> str:
        return Tabular.__str__(self)

    def __str__(self) -> str:
        return to_text(tables_of(self), screen_width())

    def _repr_html_(self) -> str:
        return to_html(tables_of(self))


View: TypeAlias = Callable[[Any, int | None, str], Sequence[TextTable]]
"""Makes an answer's tables, from the answer and the last two arguments of `tables_of`."""


def tables_of(
    answer: Tabular, rows: int | None = ROWS, see_all: str = SEE_ALL
) -> Sequence[TextTable]:
    """A table with more than `rows` rows is shortened, and `see_all` says how to get the rest."""
    view: View = pkgutil.resolve_name(f"lossnet._views.text.{answer._view}")
    return view(answer, rows, see_all)


def printable(text: str) -> str:
    """The text with control characters spelled out, so that a name cannot drive a terminal."""
    if text.isprintable():
        return text
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") or c in _BIDI else c
        for c in text
    )


def screen_width() -> int | None:
    """None where standard output is no terminal, so that a row stays on one line."""
    return shutil.get_terminal_size().columns if sys.stdout and sys.stdout.isatty() else None


def to_text(tables: Sequence[TextTable], width: int | None = None, styled: bool = False) -> str:
    """A table that is wider than `width` continues below itself. No number is split or cut."""
    from rich.console import Console
    from rich.text import Text

    room = width or sys.maxsize
    colours: Any = "standard" if styled else None
    console = Console(
        width=room, height=1, color_system=colours, force_jupyter=False, legacy_windows=False
    )

    def shown(item: Any, width: int = room) -> str:
        console.width = width
        with console.capture() as output:
            console.print(item, crop=False)
        return "\n".join(line.rstrip() for line in output.get().splitlines())

    def laid_out(columns: list[_Column]) -> str:
        allowed = max(room, _least_width(columns))
        fits = _width(columns) <= allowed
        return _aligned(columns) if fits else shown(_wrapping_grid(columns), allowed)

    parts = []
    for table in tables:
        title = shown(Text(printable(table.title), "bold"))
        body = "\n\n".join(map(laid_out, _blocks(table, room)))
        notes = (shown(Text(printable(note), "dim")) for note in table.notes)
        parts.append("\n".join(filter(None, [title, body, *notes])))
    return "\n\n".join(filter(None, parts))


def to_html(tables: Sequence[TextTable]) -> str:
    # The classes keep a notebook from typesetting a name such as $x$.
    parts = ['<div class="tex2jax_ignore mathjax_ignore">']
    for table in tables:
        if table.title:
            parts.append(f"<p><strong>{escape(table.title)}</strong></p>")
        if columns := [_html_column(table, i) for i in table.filled]:
            head, *body = (f"<tr>{''.join(row)}</tr>" for row in zip(*columns, strict=True))
            parts += [f"<table><thead>{head}</thead><tbody>", *body, "</tbody></table>"]
        if table.notes:
            parts.append(f"<p><small>{'<br>'.join(map(escape, table.notes))}</small></p>")
    return "\n".join([*parts, "</div>"])


def escape(text: str) -> str:
    return html.escape(printable(text))


def _html_column(table: TextTable, position: int) -> list[str]:
    side = "left" if position in table.text_columns else "right"
    look = f"text-align:{side}"
    if max(len(row[position]) for row in table.rows) <= _SHORT_TEXT:
        look += ";white-space:nowrap"
    cells = (f'<td style="{look}">{escape(row[position])}</td>' for row in table.rows)
    return [f'<th style="text-align:{side}">{escape(table.header[position])}</th>', *cells]


class _Column(NamedTuple):
    header: str
    cells: list[str]
    width: int
    least_width: int
    """Less than `width` if it holds long text, which may be wrapped."""


def _column(table: TextTable, position: int) -> _Column:
    from rich.cells import cell_len

    header = printable(table.header[position])
    cells = [printable(row[position]) for row in table.rows]
    if position in table.text_columns:
        width = max(map(cell_len, [header, *cells]))
        return _Column(header, cells, width, min(width, _SHORT_TEXT))
    # rich cannot line up decimal points, so numbers are padded here.
    tails = [len(_WHOLE_PART.sub("", cell, count=1)) for cell in cells]
    longest = max(tails)
    cells = [header, *(x + " " * (longest - n) for x, n in zip(cells, tails, strict=True))]
    width = max(map(cell_len, cells))
    header, *cells = (" " * (width - cell_len(cell)) + cell for cell in cells)
    return _Column(header, cells, width, width)


def _width(columns: Sequence[_Column]) -> int:
    return sum(column.width + _GAP for column in columns) - _GAP


def _least_width(columns: Sequence[_Column]) -> int:
    return sum(column.least_width + _GAP for column in columns) - _GAP


def _blocks(table: TextTable, room: int) -> list[list[_Column]]:
    """Runs of columns that fit the room, each led by the columns that name the rows."""
    leading = [_column(table, i) for i in table.filled if i < table.leading]
    groups: list[list[_Column]] = []
    for column in (_column(table, i) for i in table.filled if i >= table.leading):
        if groups and column.header.strip() in _COMPANIONS:
            groups[-1].append(column)
        else:
            groups.append([column])
    blocks = [leading]
    for group in groups:
        if blocks[-1] is not leading and _least_width(blocks[-1] + group) > room:
            blocks.append(leading)
        blocks[-1] = blocks[-1] + group
    return list(filter(None, blocks))


def _aligned(columns: list[_Column]) -> str:
    """A table in which no cell wraps. rich would take eight times as long over it."""
    from rich.cells import cell_len

    padded = (
        [cell + " " * (column.width - cell_len(cell)) for cell in (column.header, *column.cells)]
        for column in columns
    )
    header, *rows = ((" " * _GAP).join(row).rstrip() for row in zip(*padded, strict=True))
    return "\n".join([header, "─" * _width(columns), *rows])


def _wrapping_grid(columns: list[_Column]) -> "Table":
    from rich import box
    from rich.table import Table
    from rich.text import Text

    grid = Table(
        box=box.SIMPLE_HEAD, padding=(0, 1, 0, 0), show_edge=False, pad_edge=False, header_style=""
    )
    for column in columns:
        width = None if column.least_width < column.width else column.width
        grid.add_column(Text(column.header), width=width, overflow="fold")
    for row in zip(*(column.cells for column in columns), strict=True):
        grid.add_row(*map(Text, row))
    return grid
