"""The command line. Modules here import numerical code inside commands, so `--help` is quick."""

import atexit
import gc
from collections.abc import Sequence
from typing import Any

import click

import lossnet
from lossnet._cli import erlang, files, fitting, planning, reporting, solving
from lossnet._cli.first_run import notice_of_compiling
from lossnet._errors import LossnetError
from lossnet._text.layout import printable

_SECTIONS: dict[str, Sequence[click.Command]] = {
    "Who is blocked": solving.COMMANDS,
    "How much is enough": [erlang.erlang, *planning.COMMANDS],
    "Models and reports": [fitting.fit, *files.COMMANDS, reporting.report],
}


class _Mistake(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    def __call__(self, *arguments: Any, **options: Any) -> Any:
        # Most objects last until the program ends, so frequent garbage collection is wasted.
        gc.set_threshold(10_000)
        atexit.register(gc.freeze)
        return super().__call__(*arguments, **options)

    def main(self, *arguments: Any, **options: Any) -> Any:
        # On Windows click would replace `*`, which means all stations, by the folder's files.
        options["windows_expand_args"] = False
        return super().main(*arguments, **options)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with notice_of_compiling():
                return super().invoke(ctx)
        except LossnetError as error:
            raise _Mistake("\n".join(map(printable, str(error).split("\n")))) from None
        except KeyboardInterrupt:
            click.echo("\nInterrupted.", err=True)
            ctx.exit(130)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, commands in _SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl([(f"{c.name:11}", c.get_short_help_str(200)) for c in commands])


@click.group(
    cls=_Commands,
    commands=[command for listed in _SECTIONS.values() for command in listed],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(lossnet.__version__, prog_name="lossnet")
def main() -> None:
    """Who gets blocked in a loss network, and how much capacity is enough.

    A MODEL is a file (TOML, JSON, xlsx, CSV, SNDlib, GraphML or GML), or example:NAME.

    \b
      lossnet compare example:edge-site
      lossnet erlang --load 10 --blocking 1%
      lossnet report sessions.csv      (a log, or a table of calls by interval)
    """
