"""The command line. Modules here import numerical code inside commands, so `--help` is quick."""

import warnings
from typing import Any

import click

import lossnet
from lossnet._cli import erlang, files, planning, simulating, solving
from lossnet._errors import LossnetError, LossnetWarning


class _Mistake(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            # Tables and JSON carry the warnings themselves.
            with warnings.catch_warnings(action="ignore", category=LossnetWarning):
                return super().invoke(ctx)
        except LossnetError as error:
            from lossnet._views.tables import printable

            raise _Mistake("\n".join(map(printable, str(error).split("\n")))) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(lossnet.__version__, prog_name="lossnet")
def main() -> None:
    """Who gets blocked in a loss network, and how much capacity is enough.

    A MODEL is a file, or example:NAME. Try `lossnet compare example:edge-site`.
    """


for _module in (solving, simulating, planning, erlang, files):
    for _command in _module.COMMANDS:
        main.add_command(_command)
