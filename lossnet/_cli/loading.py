"""The model of a command: an example, a file, a table of intervals or an inventory."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import click

import lossnet as ln
from lossnet._cli.flags import INTERVALS, MODEL_TABLE, NETWORK, TABLE, take, typed_of
from lossnet._cli.values import setting_in_unit, split_assignment, toml_value
from lossnet._errors import LossnetError, ModelError, NotAModelError, at

_SOLVING = ("solve", "compare", "plan", "simulate", "forecast", "failures", "max-load")
"""The commands whose answer rests on the capacity that a model has."""
_WHAT_TAKES = {
    "log": "a log of customers. Use `lossnet size {0}`, `lossnet report {0}`, `lossnet fit {0}` or "
    "`lossnet replay MODEL {0}`",
    "intervals": "a table of intervals. Use `lossnet erlang {0}` or `lossnet report {0}`",
}


def take_model(typed: dict[str, Any]) -> "ln.Model":
    """Load MODEL, and remove from `typed` the arguments that are about it alone.

    For an inventory of machines, `typed` gains its `prices`.
    """
    from lossnet._loading.examples import examples

    source, changes = typed.pop("model", None), typed.pop("settings", {})
    if "calls" in typed:
        typed["calls"] = dict(map(_call, typed["calls"]))
    if source is None:
        return _one_pool(typed).replace(changes)
    if source.startswith("example:"):
        flags = NETWORK + INTERVALS if "trace" in typed else NETWORK + INTERVALS + MODEL_TABLE
        model = ln.example(source.removeprefix("example:"), **take(flags, typed))
    elif not Path(source).exists() and source in examples():
        raise ModelError(f"{source}: there is no such file; for the example, give example:{source}")
    else:
        model = _load_beside_trace(source, typed) if "trace" in typed else _load(source, typed)
    for key in typed_of(INTERVALS, typed):
        flag = "--" + key.replace("_", "-")
        raise ModelError(f"{source}: is a model already; {flag} is for a table of intervals")
    with at(source):
        unit = changes.get("time_unit", model.time_unit)
        return model.replace({key: setting_in_unit(key, x, unit) for key, x in changes.items()})


def _call(setting: str) -> tuple[str, dict[str, Any]]:
    name, text = split_assignment(setting, "--call")
    amount, _, share = text.partition(":")
    return name, {"amount": toml_value(amount), "share": toml_value(share or "1")}


def _one_pool(typed: dict[str, Any]) -> "ln.Model":
    """A trace with no model gets one pool of servers, which all classes share."""
    from lossnet._traces.reading import class_names

    if "trace" not in typed:
        raise click.UsageError("name a MODEL, or give --trace FILE")
    for key in typed_of(NETWORK + INTERVALS, typed):
        raise click.UsageError(f"`{key}` is for a MODEL, but none is named")
    model, names = ln.Model(when_full="wait" if _asks_about_waits(typed) else "lose"), []
    model.add_station("servers", math.inf)
    if Path(trace := typed["trace"]).is_file():  # A pipe can be read only once.
        with advice_if("intervals", trace, typed):
            names = class_names(trace, model, typed.get("columns", {}), typed_of(TABLE, typed))
    for name in names or ["customers"]:
        model.add_class(name, needs=["servers"])
    return model


def _asks_about_waits(typed: dict[str, Any]) -> bool:
    return "within" in typed or typed.get("metric") in ("waiting", "mean_wait", "service_level")


def _load(path: str, typed: dict[str, Any]) -> "ln.Model":
    from lossnet._loading.models import load_model

    reading = take(MODEL_TABLE, typed)
    try:
        return load_model(path, take(NETWORK, typed) | reading)
    except LossnetError:
        if (kind := table_kind(path, typed | reading)) is None:
            raise
    if kind == "log":
        raise ModelError(f"{path}: is no model, but {_WHAT_TAKES[kind].format(path)}")
    from lossnet._loading.intervals import load_intervals

    return load_intervals(
        path,
        typed.pop("columns", {}),
        "wait" if _asks_about_waits(typed) else None,
        must_be_staffed=click.get_current_context().info_name in _SOLVING,
        **take(INTERVALS + TABLE, typed) | reading,
    )


def _load_beside_trace(path: str, typed: dict[str, Any]) -> "ln.Model":
    """Flags such as --decimal are the trace's. The model gets only those that it needs."""
    from lossnet._io.table.options import read_with_needed
    from lossnet._loading.models import load_model
    from lossnet._traces.inventory import from_inventory

    options, trace = take(NETWORK, typed), Path(typed["trace"])
    try:
        return read_with_needed(lambda needed: load_model(path, options | needed), typed)
    except NotAModelError:
        if trace.suffix.lower() == ".toml":
            raise ModelError(
                f"{trace}: is no trace; name the MODEL first, then the TRACE"
            ) from None
        if trace.exists() and not trace.is_file():
            raise ModelError(
                f"{path}: an inventory needs the trace in a file, to read it twice"
            ) from None
    model, typed["prices"] = from_inventory(
        path, typed["trace"], typed.get("columns"), **typed_of(TABLE, typed)
    )
    return model


@contextmanager
def advice_if(kind: str, path: str, typed: dict[str, Any]) -> Iterator[None]:
    """If reading a file fails, and it is a table of this other kind, say what takes it."""
    try:
        yield
    except ModelError as error:
        if table_kind(path, typed) != kind:
            raise
        raise ModelError(f"{error}\nIt seems to be {_WHAT_TAKES[kind].format(path)}") from None


def identify_model(typed: dict[str, Any]) -> str | None:
    """The `table_kind` of MODEL, if there is no --trace. A log becomes the trace."""
    kind = table_kind(typed["model"], typed) if "model" in typed and "trace" not in typed else None
    if kind == "log":
        typed["trace"] = typed.pop("model")
    return kind


def table_kind(path: str, typed: dict[str, Any]) -> str | None:
    """For a file that is no model: "intervals" or "log", if it is one of those."""
    from lossnet._loading.intervals import holds_intervals
    from lossnet._loading.models import load_model
    from lossnet._traces.reading import class_names

    if not Path(path).is_file() or path.lower().endswith(".toml"):
        return None
    reading, columns = typed_of(TABLE, typed), typed.get("columns", {})
    try:
        load_model(path, typed_of(MODEL_TABLE, typed))
        return None
    except NotAModelError:
        if columns.keys() & {"calls", "load"} or holds_intervals(path, reading):
            return "intervals"
    except LossnetError:  # A log may be too large for a model, or in a format of its own.
        pass
    with suppress(LossnetError):
        class_names(path, ln.Model(), columns, reading)
        return "log"
    return None
