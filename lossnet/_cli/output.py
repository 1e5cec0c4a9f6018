"""Where a command's answer goes: the terminal, JSON, a file or a plot."""

import functools
import json
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from lossnet._cli.shared import MODEL_OPTIONS
from lossnet._errors import ModelError
from lossnet._files.text import check_suffix, replacing
from lossnet._views.layout import Table, printable, screen_width, to_text

SEE_ALL = "--all shows every class"
_NO_GLYPH = "Warning: the plot's font lacks some letters; a .svg file uses the viewer's fonts."


@dataclass(frozen=True)
class Output:
    """What the user asked to have done with the answer."""

    as_json: bool
    show_all: bool
    file: str | None = None
    plot: str | None = None

    def show(self, answer: Any, tables: Callable[[Any, int | None, str], Sequence[Table]]) -> None:
        """Give a frame, or an answer with `to_dict`. `tables` takes it, a row limit and a hint."""
        from lossnet._views.tables import ROWS

        if self.file or self.plot:
            self._write(answer)
        if self.as_json:
            from lossnet._files.export import to_data

            print_json(to_data(answer))
        else:
            print_tables(tables(answer, None if self.show_all else ROWS, SEE_ALL))

    def _write(self, answer: Any) -> None:
        """Neither file is replaced unless both can be made."""
        from lossnet._files.export import export

        with ExitStack() as stack:
            if self.plot:
                from lossnet._views.plots.choice import picture

                with warnings.catch_warnings(record=True) as raised:
                    drawn = picture(answer, Path(self.plot).suffix.lower()[1:])
                if any("Glyph" in str(warning.message) for warning in raised):
                    click.echo(_NO_GLYPH, err=True)
                stack.enter_context(replacing(self.plot)).write_bytes(drawn)
            if self.file:
                export(answer, self.file)


def output_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the output flags to a command, which gets them as `out`, an `Output`."""

    @click.option("--all", "show_all", is_flag=True, help="Show every row of a long table.")
    @click.option("--json", "as_json", is_flag=True, help="Print strict JSON alone.")
    @click.option("-o", "--output", metavar="FILE", help="Also write a .csv, .xlsx or .json file.")
    @click.option("--plot", metavar="FILE", help="Also draw the answer, as .png, .svg or .pdf.")
    @functools.wraps(command)
    def with_output(
        as_json: bool, show_all: bool, output: str | None, plot: str | None, **given: Any
    ) -> Any:
        if output is not None:
            check_output(output, (".csv", ".xlsx", ".json"))
        if plot is not None:
            check_output(plot, (".png", ".svg", ".pdf"))
        return command(out=Output(as_json, show_all, output, plot), **given)

    return with_output


def check_output(path: str, suffixes: Sequence[str]) -> None:
    """Refuse, before any long work, a file that cannot be written or that the command reads."""
    check_suffix(path, suffixes)
    context = click.get_current_context()
    read = [context.params.get(key) for key in ("model", "table", "trace")]
    with suppress(OSError):
        if not Path(path).absolute().parent.is_dir():
            raise ModelError(f"{path}: cannot be written: its folder does not exist")
    for name in [*read, context.meta.get(MODEL_OPTIONS, {}).get("traffic")]:
        with suppress(OSError):
            if isinstance(name, str) and Path(name).samefile(path):
                raise ModelError(f"{path}: is what the command reads; write to another file")


def print_note(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    click.echo(printable(text).encode(encoding, "backslashreplace").decode(encoding))


def print_json(data: Any) -> None:
    click.echo(json.dumps(data, indent=2, allow_nan=False))


def print_tables(tables: Sequence[Table]) -> None:
    width = screen_width()
    text = to_text(tables, width, styled=width is not None and not os.environ.get("NO_COLOR"))
    encoding = sys.stdout.encoding or "utf-8"
    if "utf" not in encoding.lower():
        text = text.replace("─", "-").encode(encoding, "backslashreplace").decode(encoding)
    click.echo(text)
