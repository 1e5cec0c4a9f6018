"""The commands that find how much is enough."""

from collections.abc import Callable
from functools import partial
from typing import Any

from click import Argument, Choice

import lossnet as ln
from lossnet._cli import flags
from lossnet._cli.calling import Buying, call
from lossnet._cli.command import command
from lossnet._cli.flags import MODEL, OUTPUT, SAVE, SOLVER, Flag, section
from lossnet._cli.loading import identify_model
from lossnet._cli.output import Output
from lossnet._cli.values import listed_values, setting_in_unit, share_or_value, split_assignment
from lossnet._errors import ModelError, at
from lossnet._text.figures import first_few

_METRIC = Flag(
    "--metric NAME",
    "blocking, attempt_blocking, abandoned, dropped, waiting, mean_wait or, with --within, "
    "service_level.",
)
TARGET = section(
    "Target",
    Flag(
        "--target [CLASS=]LIMIT",
        "As in 0.01, 1% (the default), video=2% or the service level 80/20.",
        multiple=True,
    ),
    Flag("--overall LIMIT", "For all arrivals together, as in 1%."),
    _METRIC,
    Flag(
        "--over",
        "Where a schedule must meet the target. Default: its worst period.",
        type=Choice(["worst", "average"]),
    ),
)
DECIDING = (*SOLVER, flags.TRACE, *flags.TRACE_READING, flags.CONFIDENCE)
_SEARCH = (
    Flag("--alpha X", "For a fuzzy model: the alpha-cut that must meet the target.", type=float),
    Flag("--exhaustive", "Take as long as a proof needs."),
    *DECIDING,
    SAVE,
    *OUTPUT,
)
_ONLY = Flag("--only NAME", "Vary this one alone.", multiple=True)
_UNITS_TO_ADD = Flag("--step [STATION=]N", "Units to add. Default: 1.", multiple=True)
PURCHASE = (
    Flag(
        "--cost [NAME=]N",
        "Of a unit at a station, or of a resource type. Default: its modules, or 1.",
        multiple=True,
    ),
    Flag("--step [STATION=]N", "Capacity comes in multiples of this.", multiple=True),
    _ONLY,
    Flag("--vary", "Every station grows by machines.", type=Choice(["count"])),
)


def _search(
    find: Callable[..., Any], out: Output, typed: dict[str, Any], buys: Buying = None
) -> None:
    path = typed.pop("save", None)
    found = call(find, typed, buys)
    if path is not None:
        found.model.save(path)
    out.show(found)


@command(
    *TARGET,
    *flags.OPTIONAL_MODEL,
    Argument(["station"], required=False),
    Flag("--resource TYPE", "Which of the station's resource types."),
    Flag("--step N", "Capacity comes in multiples of this.", type=float),
    Flag(
        "--vary",
        "count adds machines. reserve finds what the classes with no target must leave free.",
        type=Choice(["capacity", "count", "reserve"]),
    ),
    *_SEARCH,
)
def size(out: Output, station: str | None = None, **typed: Any) -> None:
    """Find the least capacity of a STATION that meets a target. '*' sizes all alike.

    Given a log in place of a MODEL, find how many servers it needs, if each row takes one.
    """
    identify_model(typed)

    def find(model: "ln.Model", **options: Any) -> Any:
        if station is None and len(model.stations) > 1:
            names = first_few(list(model.stations), 8)
            raise ModelError(f"name the STATION to size ({names}), or use `lossnet dimension`")
        return ln.size(model, station or next(iter(model.stations)), **options)

    _search(find, out, typed)


@command(
    *TARGET,
    *MODEL,
    *PURCHASE,
    Flag("--keep", "Only add to what the model has."),
    Flag("--survive N", "Meet the target with any N links cut.", type=int),
    *_SEARCH,
)
def dimension(out: Output, **typed: Any) -> None:
    """Size all stations to meet a target at the least cost.

    With --trace, MODEL may be an inventory: a table of machines, from which to choose.
    """
    _search(ln.dimension, out, typed, "more" if "keep" in typed else "anew")


@command(*TARGET, *MODEL, *DECIDING, SAVE, *OUTPUT)
def max_load(out: Output, **typed: Any) -> None:
    """Find how far all traffic can grow before a target is missed."""
    _search(ln.max_load, out, typed)


@command(
    *MODEL,
    Flag(
        "--vary",
        "Each class's load (the default), or one more unit of each resource.",
        type=Choice(["load", "capacity"]),
    ),
    _UNITS_TO_ADD,
    _ONLY,
    _METRIC,
    *SOLVER,
    *OUTPUT,
)
def sensitivity(out: Output, **typed: Any) -> None:
    """Show how blocking moves with each load, or with more capacity."""
    from lossnet._views.text.frames import sensitivity_tables

    out.show(call(ln.sensitivity, typed), sensitivity_tables)


@command(*MODEL, _UNITS_TO_ADD, _ONLY, *SOLVER, *OUTPUT)
def implied_costs(out: Output, **typed: Any) -> None:
    """Show what one more unit of each resource would earn."""
    from lossnet._views.text.frames import implied_cost_tables

    out.show(call(ln.implied_costs, typed), implied_cost_tables)


@command(
    *MODEL,
    Argument(["axes"], nargs=-1, required=True, metavar="PATH=VALUES..."),
    Flag("--target SHARE", "Mark it on the plot, as in 1%.", "line"),
    flags.TRACE,
    *flags.TRACE_READING,
    *SOLVER,
    *OUTPUT,
)
def sweep(out: Output, axes: tuple[str, ...], line: str | None = None, **typed: Any) -> None:
    """Solve at every combination of some values.

    VALUES is a list or FIRST:LAST:STEP, as in stations.uplink=80,100 classes.voice.load=10:30:5.
    """
    from lossnet._model import numbers
    from lossnet._views.text.frames import sweep_tables

    def along_axes(model: "ln.Model", **options: Any) -> Any:
        values: dict[str, list[Any]] = {}
        for axis in axes:
            path, text = split_assignment(axis, "the sweep")
            with at(axis):
                read = partial(setting_in_unit, path, unit=model.time_unit)
                values.setdefault(path, []).extend(listed_values(text, read))
        return ln.sweep(model, values, **options)

    with at("--target"):
        marked = {} if line is None else {"target": numbers.share(share_or_value(line))}
    frame = call(along_axes, typed)
    frame.attrs |= marked
    out.show(frame, sweep_tables)


COMMANDS = [size, dimension, max_load, sensitivity, implied_costs, sweep]
