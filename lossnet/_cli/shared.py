"""The arguments and options that commands have in common."""

import tomllib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import click

import lossnet as ln
from lossnet._errors import ModelError, at
from lossnet._extras import require

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def combined(*decorators: Decorator) -> Decorator:
    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


model_argument = combined(
    click.argument("model"),
    click.option(
        "--set",
        "settings",
        multiple=True,
        metavar="PATH=VALUE",
        help="Change the model first, as in --set stations.uplink=120. May be repeated.",
    ),
)
table_options = combined(
    click.option(
        "--decimal", type=click.Choice([".", ","]), help="A table's decimal mark, if it is unclear."
    ),
    click.option(
        "--dates",
        type=click.Choice(["day-first", "month-first", "excel"]),
        help="How to read 03/04/2025; excel reads numbers as a spreadsheet's dates.",
    ),
    click.option(
        "--clock", type=click.Choice(["mm:ss", "hh:mm"]), help="How to read a duration of 3:20."
    ),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook that holds the table."),
    click.option("--encoding", metavar="NAME", help="If not UTF-8, UTF-16 or Windows-1252."),
)
method_option = click.option(
    "--method",
    default="auto",
    metavar="NAME",
    help="auto (the default), exact, recursion, convolution, enumerate, markov, whitt, "
    "fixed-point, monte-carlo or simulate.",
)
sampling_options = combined(
    click.option("--seed", type=int, help="Makes an estimate repeatable."),
    click.option(
        "--rtol", type=float, help="An estimate's relative half-width, for the median class."
    ),
    click.option("--seconds", type=float, help="How long an estimate may take."),
    click.option("--workers", type=int, help="How many cores to use. Default: all."),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's cluster."),
)
solver_options = combined(
    method_option,
    sampling_options,
    click.option(
        "--memory", type=float, metavar="BYTES", help="The cap for exact methods. Default: 2 GiB."
    ),
    click.option(
        "--grid", multiple=True, metavar="STATION=STEP", help="The grid for a continuous demand."
    ),
)


@contextmanager
def opened(argument: str, settings: Sequence[str] = ()) -> Iterator["ln.Model"]:
    """The model of a MODEL argument. Errors inside the block name it."""
    is_example = argument.startswith("example:")
    model = ln.example(argument.removeprefix("example:")) if is_example else ln.load(argument)
    with at(argument):
        yield model.replace(assignments(settings, "--set"))


@contextmanager
def solver_arguments(given: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Command-line options as keyword arguments, with a Dask client open if one was asked for."""
    options = {key: value for key, value in given.items() if value not in (None, ())}
    if "grid" in options:
        options["grid"] = assignments(options["grid"], "--grid")
    with ExitStack() as stack:
        if address := options.pop("scheduler", None):
            client = require("distributed", "cluster").Client
            try:
                options["executor"] = stack.enter_context(client(address, timeout=10))
            except (OSError, ValueError) as error:
                raise ModelError(f"--scheduler {address}: cannot connect: {error}") from None
        yield options


def assignments(settings: Sequence[str], flag: str) -> dict[str, Any]:
    """`PATH=VALUE` pairs. A value is read as in TOML, or else is plain text."""
    found = {}
    for setting in settings:
        path, text = split_assignment(setting, flag)
        found[path] = toml_value(text)
    return found


def split_assignment(setting: str, flag: str) -> tuple[str, str]:
    quote = ""
    for position, letter in enumerate(setting):
        if letter == "=" and not quote:
            return setting[:position].strip(), setting[position + 1 :].strip()
        if letter == quote or (not quote and letter in "\"'" and setting[:position][-1:] in "."):
            quote = "" if quote else letter
    raise ModelError(f"{flag} {setting}: must have the form NAME=VALUE")


def toml_value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        try:
            return float(text)  # TOML has no `.5`.
        except ValueError:
            return text
