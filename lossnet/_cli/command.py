"""What every command does before and after its own work."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from lossnet._cli.flags import OUTPUT, Flag, take
from lossnet._cli.output import Output
from lossnet._cli.values import read_flags
from lossnet._errors import ModelError
from lossnet._io.writing import check_suffix, check_writable

_LAST_SECTIONS = (
    "Output",
    "Method",
    "Reading a trace",
    "Reading a table",
    "A table of intervals",
    "Networks and routes",
)
"""They follow a command's own sections, in this order."""


def command(*parameters: click.Parameter) -> Callable[[Callable[..., None]], click.Command]:
    """Make a command of a function that takes an `Output`, and by keyword what was typed.

    A flag that was not typed is left out, so that each default is stated in one place only.
    """

    def decorate(function: Callable[..., None]) -> click.Command:
        name, distinct = function.__name__.replace("_", "-"), list(dict.fromkeys(parameters))
        return _Command(name, callback=function, params=distinct, help=function.__doc__)

    return decorate


class _Command(click.Command):
    def invoke(self, ctx: click.Context) -> None:
        assert self.callback is not None
        typed = {name: value for name, value in ctx.params.items() if value not in (None, ())}
        self._check_outputs(typed)
        out = Output(**take(OUTPUT, typed))
        with out.collecting_warnings():
            ctx.invoke(self.callback, out, **read_flags(typed))

    def _check_outputs(self, typed: dict[str, Any]) -> None:
        """Refuse, before any long work, a file that cannot be written or that the command reads."""
        written = set()
        for flag in self.params:
            if not (isinstance(flag, Flag) and flag.writes and flag.name in typed):
                continue
            check_suffix(path := typed[flag.name], flag.writes)
            check_writable(path)
            if os.path.realpath(path) in written:
                raise ModelError(f"{path}: is named for two outputs; give each its own file")
            written.add(os.path.realpath(path))
            for key in typed.keys() & {"model", "table", "trace", "traffic"}:
                with suppress(OSError):
                    if Path(typed[key]).samefile(path):
                        raise ModelError(
                            f"{path}: is what the command reads; write to another file"
                        )

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        flags = [flag for flag in self.params if isinstance(flag, Flag)]
        own = [flag.section for flag in flags if flag.section not in _LAST_SECTIONS]
        for title in dict.fromkeys([*own, *_LAST_SECTIONS]):
            records = (flag.get_help_record(ctx) for flag in flags if flag.section == title)
            if listed := list(filter(None, records)):
                with formatter.section(title):
                    formatter.write_dl(listed)
