"""The flags that commands have in common, in the sections under which `--help` lists them."""

from collections.abc import Sequence
from typing import Any

import click

MODEL_SUFFIXES = (".toml", ".json", ".xlsx", ".csv")
ANSWER_SUFFIXES = (".csv", ".xlsx", ".json")


class Flag(click.Option):
    """`usage` is as in "--seed N". A flag with no value and no `type` is a switch.

    `name` is its keyword, where that differs. A flag that names a file to write has its suffixes
    in `writes`, so that the file is checked before any work.
    """

    section = "Options"

    def __init__(
        self, usage: str, text: str, name: str = "", writes: Sequence[str] = (), **traits: Any
    ) -> None:
        spellings = [word for word in usage.split() if word.startswith("-")]
        if len(spellings) < len(usage.split()):
            traits["metavar"] = usage.split()[-1]
        elif "type" not in traits:
            traits |= {"is_flag": True, "default": None}
        if traits.get("multiple"):
            text += " May be repeated."
        super().__init__([name, *spellings] if name else spellings, help=text, **traits)
        self.writes = writes


def section(title: str, *flags: Flag) -> tuple[Flag, ...]:
    for flag in flags:
        flag.section = title
    return flags


JSON, SAVE, *_WRITING = section(
    "Output",
    Flag("--json", "Print strict JSON alone.", "as_json"),
    Flag("--save FILE", "Save the model with the answer in it.", writes=MODEL_SUFFIXES),
    Flag("-o --output FILE", "Also write .csv, .xlsx or .json.", "export", ANSWER_SUFFIXES),
    Flag("--plot FILE", "Also draw it, as .png, .svg or .pdf.", writes=(".png", ".svg", ".pdf")),
    Flag("--all", "Show every row of a long table.", "show_all"),
)
OUTPUT = (*_WRITING, JSON)

METHOD = Flag(
    "--method NAME",
    "auto (the default), exact, recursion, convolution, enumerate, markov, bounds, whitt, "
    "fixed-point, monte-carlo or simulate.",
)
SEED = Flag("--seed N", "Makes an estimate repeatable.", type=int)
WITHIN = Flag("--within TIME", "The time of the service level, as in 20s.")
MEMORY = Flag("--memory BYTES", "The cap for exact methods. Default: 2 GiB.", type=float)
SAMPLING = (
    SEED,
    Flag("--rtol X", "An estimate's relative half-width, for the median class.", type=float),
    Flag("--seconds TIME", "How long an estimate may take."),
    Flag("--arrivals N", "How many a simulation counts, as in 1e7.", type=float),
    WITHIN,
    Flag("--workers N", "How many cores to use. Default: all.", type=int),
    Flag("--scheduler ADDRESS", "Run on this Dask scheduler's cluster."),
)
SOLVER = section(
    "Method",
    METHOD,
    *SAMPLING,
    MEMORY,
    Flag("--grid STATION=STEP", "The grid for a continuous demand.", multiple=True),
)

MODEL_TABLE = (
    Flag("--decimal", "A table's decimal mark, if unclear.", type=click.Choice([".", ","])),
    Flag("--sheet NAME", "The sheet of a workbook that holds the table."),
    Flag("--encoding NAME", "For text that is not Unicode, as in cp1250."),
)
TABLE = section(
    "Reading a table",
    *MODEL_TABLE,
    Flag(
        "--dates FORM",
        "day-first or month-first, for 03/04/2025; excel or numbers, for 45688.35; swapped or iso, "
        "where day and month seem exchanged.",
        type=click.Choice(["day-first", "month-first", "excel", "numbers", "swapped", "iso"]),
    ),
    Flag("--clock", "How to read a duration of 3:20.", type=click.Choice(["mm:ss", "hh:mm"])),
)

TRACE, CONFIDENCE, *_TRACE_READING = section(
    "Reading a trace",
    Flag("--trace FILE", "Replay this trace, as the model's traffic."),
    Flag("--confidence SHARE", "Allow for the log's sampling error, as in 90%."),
    Flag(
        "--column NAME=COLUMN",
        "The trace's own column for arrival, duration, departure, class or a resource, as in "
        "--column host.cpu=cores, arrival=Date+Time, host.ram=ReqMem:G or "
        '"gpu=num_gpu * gpu_milli / 1000".',
        "columns",
        multiple=True,
    ),
    Flag("--where TEST", "Use only these rows, as in \"qos == 'LS'\"."),
    Flag("--from TIME", "Use only arrivals from this time on.", "since"),
    Flag("--to TIME", "Use only arrivals before it, or to the end of a date.", "until"),
    Flag(
        "--time-unit UNIT",
        "ms, s, min, h or d: the unit of plain numbers beside dates, and of waits and rates.",
    ),
    Flag("--timezone NAME", "The clock of the trace's dates, as in Europe/Zurich."),
    Flag("--scale FACTOR", "Grow the trace's traffic, bursts included, as in 1.3 or +30%."),
    Flag(
        "--turned-away/--no-turned-away",
        "Add those whom a full system turned away. Default: in searches and fits only.",
    ),
)
TRACE_READING = (*_TRACE_READING, *TABLE)

INTERVALS = section(
    "A table of intervals",
    Flag("--patience TIME", "The mean wait before hanging up."),
    Flag("--handle-time TIME", "A call's mean length, as in 3min."),
    Flag("--period TIME", "An interval's length. Default: their step."),
)
NETWORK = section(
    "Networks and routes",
    Flag("--traffic FILE", "The traffic matrix of a network file."),
    Flag("--capacity NAME|N", "Each link's: an attribute, or a number."),
    Flag("--size-for SHARE", "Size each link to lose this, as in 1e-6."),
    Flag("--headroom X", "Size each link at this times its offered traffic.", type=float),
    Flag("--weight NAME", "Route by this attribute, such as distance."),
    Flag("--call NAME=AMOUNT:SHARE", "One kind, as in voice=0.064:0.3.", "calls", multiple=True),
    Flag("--duplex", "A station for each direction of a link."),
    Flag("--paths K", "Try the K shortest paths, avoiding cuts.", type=int),
    Flag("--by length|hops", "The order of the paths."),
    Flag("--choose RULE", "Which path: first, least-loaded, direct-first or sticky."),
    Flag("--disjoint", "The paths share no link."),
    Flag("--protect", "1+1: hold two paths that share no link."),
    Flag("--reserve N", "What any path but the first must leave free."),
    Flag("--amount VALUE", "What a call takes: a number, or a law in TOML."),
    Flag("--spectrum", "Each capacity is a row of slots."),
    Flag("--reach LENGTH=RATE,...", "What a slot carries to each length, as in 625=50,inf=12.5."),
    Flag("--guard N", "Guard slots for each call.", type=int),
    Flag("--assign RULE", "Which slots: first, last, best, random or most-used."),
)
_SET = Flag(
    "--set PATH=VALUE",
    "Change the model first, as in --set stations.uplink=120.",
    "settings",
    multiple=True,
)
MODEL_FLAGS = (_SET, *NETWORK, *INTERVALS, *MODEL_TABLE)
MODEL = (click.Argument(["model"]), *MODEL_FLAGS)
OPTIONAL_MODEL = (click.Argument(["model"], required=False), *MODEL_FLAGS)


def typed_of(flags: Sequence[Flag], typed: dict[str, Any]) -> dict[str, Any]:
    """The values of those of `flags` that were typed."""
    return {flag.name: typed[flag.name] for flag in flags if flag.name in typed}


def take(flags: Sequence[Flag], typed: dict[str, Any]) -> dict[str, Any]:
    """As `typed_of`, but they are removed from `typed`."""
    return {name: typed.pop(name) for name in typed_of(flags, typed)}
