"""`lossnet erlang`."""

from typing import Any

import click

from lossnet._cli.arguments.tables import column_names, table_options
from lossnet._cli.output import Output, output_options
from lossnet._errors import ModelError, at


@click.command()
@click.argument("table", required=False)
@click.option("--servers", metavar="N", help="Trunks, lines or channels.")
@click.option("--load", metavar="ERLANGS", help="The traffic that is offered.")
@click.option("--blocking", "--target", metavar="SHARE", help="The share lost: 0.01 or 1%.")
@click.option("--calls", metavar="N", help="The calls offered in one period, in place of --load.")
@click.option(
    "--handle-time", metavar="TIME", help="A call's mean length: seconds, 3min, 00:03:20."
)
@click.option("--period", metavar="TIME", help="As in 30min. Default: 1h, or the table's step.")
@click.option("--carried", metavar="ERLANGS", help="The traffic measured, in place of --load.")
@click.option("--sources", metavar="N", help="A finite population of callers (Engset).")
@click.option("--idle-load", metavar="ERLANGS", help="What one idle source offers, for --load.")
@click.option(
    "--column",
    "columns",
    multiple=True,
    metavar="NAME=HEADER",
    help='The TABLE\'s header for a quantity, as in --column "calls=Offered". May be repeated.',
)
@table_options
@output_options
def erlang(table: str | None, columns: tuple[str, ...], out: Output, **given: Any) -> None:
    """From two of servers, load and blocking, find the third.

    With a TABLE of intervals (CSV or xlsx), do so for each row. Its columns have the names of
    the options, and an option holds for every row.

    \b
      lossnet erlang --load 10 --blocking 1%
      lossnet erlang --servers 30 --calls 400 --handle-time 3min
      lossnet erlang calls.xlsx --blocking 1% -o trunks.xlsx
    """
    from lossnet._files import intervals
    from lossnet._files.intervals.columns import HEADERS
    from lossnet._planning.erlang.calculation import Calculation, answer_questions

    flags = {}
    for key in HEADERS:
        if (text := given.pop(key, None)) is not None:
            with at("--" + key.replace("_", "-")):
                flags[key] = intervals.read_flag(key, text.strip(), given)
    if table is not None:
        questions = intervals.read_intervals(table, flags, column_names(columns), given)
    elif columns:
        raise ModelError("--column needs a TABLE")
    else:
        flags = {"period": 3600} | flags if "calls" in flags else flags
        questions = intervals.Questions({key: [value] for key, value in flags.items()})
    out.show(answer_questions(questions), Calculation.tables)


COMMANDS = [erlang]
