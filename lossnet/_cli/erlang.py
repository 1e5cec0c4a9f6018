"""`lossnet erlang`."""

from typing import Any

from click import Argument, Choice

from lossnet._cli.command import command
from lossnet._cli.flags import OUTPUT, TABLE, Flag, section, take
from lossnet._cli.loading import advice_if
from lossnet._cli.output import Output
from lossnet._errors import ModelError

_UNKNOWNS = ("servers", "agents", "lines", "load", "handle-time", "patience", "within")
_TRAFFIC = section(
    "Servers and traffic",
    Flag("--servers N", "Trunks, lines or channels."),
    Flag("--load ERLANGS", "The traffic that is offered."),
    Flag("--calls N", "The calls offered in one period, in place of --load."),
    Flag("--handle-time TIME", "A call's mean length: seconds, 3min, 00:03:20."),
    Flag("--period TIME", "As in 30min. Default: 1h, or the table's step."),
    Flag("--carried ERLANGS", "The traffic measured, in place of --load."),
    Flag("--sources N", "A finite population of callers (Engset)."),
    Flag("--idle-load ERLANGS", "What one idle source offers, in place of --load."),
    Flag("--redial SHARE", "The share of lost calls that is tried again."),
)
_TARGETS = section(
    "Targets",
    Flag("--blocking --target SHARE", "The share lost: 0.01 or 1%."),
    Flag("--service-level SHARE", "The share answered in time: 80%, or with its time, 80/20."),
    Flag("--asa TIME", "The average speed of answer: the mean wait of answered calls."),
    Flag("--mean-wait TIME", "The mean wait of all calls, answered or not."),
    Flag("--abandoned SHARE", "The share of calls that hang up."),
    Flag("--waiting SHARE", "The share of calls that wait."),
    Flag("--refused SHARE", "The share of calls that find no line."),
    Flag("--occupancy SHARE", "The share of time that agents are busy."),
)
_QUEUE = section(
    "A queue",
    Flag("--agents N", "Servers with a queue (Erlang C)."),
    Flag("--patience TIME", "The mean wait before hanging up (Erlang A)."),
    Flag("--lines N", "The most calls in service and waiting together."),
    Flag("--within TIME", "The time to answer that a service level counts."),
    Flag("--shrinkage SHARE", "Paid time away from calls, for a staff count."),
)


@command(
    Argument(["table"], required=False),
    *_TRAFFIC,
    *_TARGETS,
    *_QUEUE,
    Flag("--find", "The unknown, if several are left out.", type=Choice(_UNKNOWNS)),
    Flag(
        "--column NAME=HEADER",
        'The TABLE\'s header for a quantity or the skill, as in "calls=Offered".',
        "columns",
        multiple=True,
    ),
    *TABLE,
    *OUTPUT,
)
def erlang(out: Output, table: str | None = None, find: str = "", **typed: Any) -> None:
    """From two of servers, load and blocking, find the third; or staff a queue.

    With a TABLE of intervals (CSV or xlsx), do so for each row. Its columns have the names of
    the options, and an option holds for every row.

    \b
      lossnet erlang --load 10 --blocking 1%
      lossnet erlang --servers 30 --calls 400 --handle-time 3min
      lossnet erlang calls.xlsx --blocking 1% -o trunks.xlsx
      lossnet erlang calls.xlsx --service-level 80/20 --patience 3min -o agents.xlsx
    """
    from lossnet._analysis.erlang.calculation import answer_questions
    from lossnet._io import intervals

    reading, columns, find = take(TABLE, typed), typed.pop("columns", {}), find.replace("-", "_")
    flags = intervals.read_flags(take(_TRAFFIC + _TARGETS + _QUEUE, typed), reading)
    if table is not None:
        with advice_if("log", table, reading | {"columns": columns}):
            questions = intervals.read_intervals(table, flags, columns, reading, find)
    elif columns:
        raise ModelError("--column needs a TABLE")
    else:
        questions = intervals.without_a_table(flags, find)
    out.show(answer_questions(questions))
