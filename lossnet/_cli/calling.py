"""From what a command was given to a call of one of lossnet's functions."""

import re
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, Literal, TypeAlias, TypeVar

import lossnet as ln
from lossnet._cli.loading import take_model
from lossnet._cli.values import for_all_or_each, in_unit, toml_value
from lossnet._errors import ModelError, at, warn
from lossnet._extras import require
from lossnet._model.paths import quote
from lossnet._text.figures import first_few

_T = TypeVar("_T")
Buying: TypeAlias = Literal["anew", "more", None]


def call(function: Callable[..., _T], typed: dict[str, Any], buys: Buying = None) -> _T:
    """Call a function with the model, and with the other flags as keywords.

    Errors name the model. Give `buys` for a function that chooses among an inventory's machines.
    """
    options = typed | _service_level(typed)
    model = take_model(options)
    prices = options.pop("prices", None)
    with ExitStack() as stack:
        if "model" in typed:
            stack.enter_context(at(typed["model"]))
        for key in options.keys() & {"target", "cost", "step"}:
            if isinstance(options[key], tuple):
                names = model.classes if key == "target" else model.stations
                options[key] = for_all_or_each(options[key], list(names), f"--{key}")
        _read_times(model, options)
        if buys and prices is not None:
            model = _priced(model, prices, options, keep=buys == "more")
        if address := options.pop("scheduler", None):
            client = require("distributed", "cluster").Client
            try:
                options["executor"] = stack.enter_context(client(address, timeout=10))
            except (OSError, ValueError) as error:
                raise ModelError(f"--scheduler {address}: cannot connect: {error}") from None
        return function(model, **options)


def _service_level(typed: dict[str, Any]) -> dict[str, Any]:
    """`--target 80/20` stands for `--metric service_level --target 80% --within 20s`."""
    targets = typed.get("target", ())
    if len(targets) != 1 or not (found := re.fullmatch(r"([\d.,]+) ?%? ?/ ?(.+)", targets[0])):
        return {}
    if "within" in typed or typed.get("metric", "service_level") != "service_level":
        raise ModelError(f"--target {targets[0]}: states the metric and --within already")
    within = f"{found[2]}s" if found[2][-1].isdigit() and ":" not in found[2] else found[2]
    return {"target": (f"{found[1]}%",), "metric": "service_level", "within": within}


def _read_times(model: "ln.Model", options: dict[str, Any]) -> None:
    """Convert each time among the options to the unit of the answer."""

    def read_limit(value: Any, metric: str | None) -> Any:
        if not isinstance(value, dict):
            return read(value) if metric == "mean_wait" else value
        named = {"speed", "mean_wait"} - model.classes.keys()  # As in `--target speed=90%`.
        return {key: read_limit(x, key if key in named else metric) for key, x in value.items()}

    def read(value: Any) -> Any:
        if isinstance(value, str) and "trace" in options:
            return in_unit(value, read_trace(model, options)[1])
        return in_unit(value, model.time_unit)

    for key in options.keys() & {"within", "warmup"}:
        with at(f"--{key}"):
            options[key] = read(toml_value(options[key]))
    for key in options.keys() & {"target", "overall"}:
        with at(f"--{key}"):
            options[key] = read_limit(options[key], options.get("metric"))


def read_trace(model: "ln.Model", options: dict[str, Any]) -> tuple[Any, str | None]:
    """The trace's traffic and its time unit. It stays in `options`, so that it is read once."""
    from lossnet._traces.offered import read_offered
    from lossnet._traces.options import TraceOptions
    from lossnet._traces.times import UNIT_NAMES

    reading = {key: options.pop(key) for key in TraceOptions.__annotations__ if key in options}
    reading["seed"] = options.get("seed")
    offered = read_offered(options["trace"], model, options.pop("columns", None), reading)
    options["trace"] = offered
    return offered, UNIT_NAMES.get(offered.trace.unit or 0, model.time_unit)


def _priced(
    model: "ln.Model", listed: dict[str, float], options: dict[str, Any], keep: bool
) -> "ln.Model":
    """Machines of an inventory that have no price are not on offer, unless none has one."""
    from lossnet._analysis.search.variable import unit_prices

    options["vary"] = "count"
    if not (prices := listed | unit_prices(model, options.get("cost"), counts=True)):
        return model
    options["cost"] = prices
    if unpriced := [name for name in model.stations if name not in prices]:
        options.setdefault("only", list(prices))
        names = first_few(unpriced)
        warn([f"{len(unpriced):,} of the types have no price, and are left out: {names}"])
    if keep:
        return model
    return model.replace({f"stations.{quote(name)}.count": 0 for name in unpriced})
