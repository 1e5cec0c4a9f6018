"""Where a command's answer goes: the terminal, JSON, a file or a plot."""

import functools
import json
import shutil
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from lossnet._views.tables import Table

SEE_ALL = "--all shows every class"


@dataclass(frozen=True)
class Output:
    """What the user asked to have done with the answer."""

    as_json: bool
    show_all: bool

    def show(
        self, answer: Any, tables: Callable[[Any, int | None, str], Sequence["Table"]]
    ) -> None:
        """Give an answer that has `to_dict`. `tables` takes it, a row limit and a hint."""
        from lossnet._views.tables import ROWS

        if self.as_json:
            print_json(answer.to_dict())
        else:
            print_tables(tables(answer, None if self.show_all else ROWS, SEE_ALL))


def output_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the output flags to a command, which gets them as `out`, an `Output`."""

    @click.option("--all", "show_all", is_flag=True, help="Show every class of a large model.")
    @click.option("--json", "as_json", is_flag=True, help="Print strict JSON alone.")
    @functools.wraps(command)
    def with_output(as_json: bool, show_all: bool, **given: Any) -> Any:
        return command(out=Output(as_json, show_all), **given)

    return with_output


def print_json(data: Any) -> None:
    click.echo(json.dumps(data, indent=2, allow_nan=False))


def print_tables(tables: Sequence["Table"]) -> None:
    from lossnet._views.tables import to_text

    terminal = sys.stdout.isatty()
    text = to_text(tables, shutil.get_terminal_size().columns if terminal else 10_000, terminal)
    encoding = sys.stdout.encoding or "utf-8"
    if "utf" not in encoding.lower():
        text = text.replace("─", "-").encode(encoding, "backslashreplace").decode(encoding)
    click.echo(text)
