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


MODEL_OPTIONS = "lossnet.model_options"
"""Where click's context keeps the flags that say how to read MODEL, for `opened` to find."""

_FOR_MODELS = ("decimal", "sheet", "encoding")
_TABLE_FLAGS: dict[str, dict[str, Any]] = {
    "decimal": {"type": click.Choice([".", ","]), "help": "A table's decimal mark, if unclear."},
    "dates": {
        "type": click.Choice(["day-first", "month-first", "excel", "numbers"]),
        "help": "How to read 03/04/2025, or a spreadsheet's serial date such as 45688.35.",
    },
    "clock": {"type": click.Choice(["mm:ss", "hh:mm"]), "help": "How to read a duration of 3:20."},
    "sheet": {"metavar": "NAME", "help": "The sheet of a workbook that holds the table."},
    "encoding": {"metavar": "NAME", "help": "If not UTF-8, UTF-16 or Windows-1252."},
}


def _model_flag(name: str, flag: str = "", **traits: Any) -> Decorator:
    """An option that goes to `ln.load`, unless the command has its own of that name."""

    def keep(context: click.Context, _option: click.Parameter, value: Any) -> None:
        if value is not None and value is not False and value != ():
            context.meta.setdefault(MODEL_OPTIONS, {})[name] = value

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        if any(option.name == name for option in getattr(command, "__click_params__", ())):
            return command
        add = click.option(flag or f"--{name}", name, expose_value=False, callback=keep, **traits)
        return add(command)

    return decorate


def table_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """The options of `read_table`, for a command that reads a table of its own."""
    options = getattr(command, "__click_params__", [])
    options[:] = [option for option in options if option.name not in _TABLE_FLAGS]
    flags = (click.option(f"--{name}", **traits) for name, traits in _TABLE_FLAGS.items())
    return combined(*flags)(command)


model_argument = combined(
    click.argument("model"),
    click.option(
        "--set",
        "settings",
        multiple=True,
        metavar="PATH=VALUE",
        help="Change the model first, as in --set stations.uplink=120. May be repeated.",
    ),
    _model_flag("traffic", metavar="FILE", help="For a network file: its traffic matrix."),
    _model_flag(
        "headroom", type=float, help="For a network: capacity = this times offered traffic."
    ),
    _model_flag("capacity", metavar="NAME|N", help="For a network: a link attribute, or a number."),
    _model_flag("weight", metavar="NAME", help="For a network: route by it, such as distance."),
    _model_flag(
        "calls",
        "--call",
        multiple=True,
        metavar="NAME=AMOUNT:SHARE",
        help="For a network: a kind of call, as in voice=0.064:0.3. May be repeated.",
    ),
    _model_flag("duplex", is_flag=True, help="For a network: a station for each direction."),
    *(_model_flag(name, **_TABLE_FLAGS[name]) for name in _FOR_MODELS),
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
    options = _model_options()
    if not argument.startswith("example:"):
        model = _load(argument, options)
    elif options:
        raise ModelError(f"{argument}: is a model already; `{next(iter(options))}` is for a file")
    else:
        model = ln.example(argument.removeprefix("example:"))
    with at(argument):
        yield model.replace(assignments(settings, "--set"))


def _load(path: str, options: dict[str, Any]) -> "ln.Model":
    """Beside a trace, a table flag is the trace's, and the model's only if it asks for it."""
    context = click.get_current_context(silent=True)
    given = context.params if context else {}
    shared = {name: given[name] for name in _FOR_MODELS if given.get(name)}
    if not given.get("trace"):
        return ln.load(path, **options | shared)
    try:
        return ln.load(path, **options)
    except ModelError as error:
        if not (needed := {k: v for k, v in shared.items() if f"--{k}" in str(error)}):
            raise
    return ln.load(path, **options | needed)


def _model_options() -> dict[str, Any]:
    context = click.get_current_context(silent=True)
    options = dict(context.meta.get(MODEL_OPTIONS, {}) if context else {})
    if "capacity" in options:
        options["capacity"] = toml_value(options["capacity"])
    if "calls" in options:
        options["calls"] = dict(map(_call, options["calls"]))
    return options


def _call(setting: str) -> tuple[str, dict[str, Any]]:
    name, text = split_assignment(setting, "--call")
    amount, _, share = text.partition(":")
    return name, {"amount": toml_value(amount), "share": toml_value(share or "1")}


@contextmanager
def solver_arguments(given: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Command-line options as keyword arguments, with a Dask client open if one was asked for."""
    options = {key: value for key, value in given.items() if value not in (None, ())}
    if "trace" not in options:  # They were for the model.
        options = {key: value for key, value in options.items() if key not in _FOR_MODELS}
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
