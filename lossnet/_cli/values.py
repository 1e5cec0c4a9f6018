"""Reading what is typed after a flag."""

import tomllib
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from lossnet import _limits
from lossnet._errors import ModelError, at

_TIME_FIELDS = ("service", "patience", "interarrival", "delay", "step", "mean")
"""The last parts of the paths that lead to a time."""


def read_flags(typed: dict[str, Any]) -> dict[str, Any]:
    """Convert the values that can be read without a model."""
    readers: dict[str, Callable[[Any], Any]] = {
        "settings": lambda texts: assignments(texts, "--set"),
        "grid": lambda texts: assignments(texts, "--grid"),
        "start": lambda texts: assignments(texts, "--start"),
        "reach": lambda text: assignments(text.split(","), "--reach"),
        "columns": lambda texts: dict(split_assignment(text, "--column") for text in texts),
        "seconds": lambda text: time_flag("--seconds", text, "s"),
        "scale": _factor,
        **dict.fromkeys(["capacity", "size_for", "reserve", "amount", "band"], toml_value),
        **dict.fromkeys(["overall", "confidence"], share_or_value),
    }
    return typed | {name: read(typed[name]) for name, read in readers.items() if name in typed}


def toml_value(text: str) -> Any:
    """A value as in TOML, or else the text itself."""
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        try:
            return float(text)  # TOML has no `.5`.
        except ValueError:
            return text
    return value


def share_or_value(text: str) -> Any:
    text = text.strip()
    return text.replace(",", ".") if text.endswith("%") else toml_value(text)


def _factor(text: str) -> float:
    with suppress(ValueError):
        if not text.endswith("%"):
            return float(text.replace(",", "."))
        if text.startswith(("+", "-")):
            return 1 + float(text[:-1].replace(",", ".")) / 100
    raise ModelError("--scale: give a factor such as 1.3, or a change with its sign, such as +30%")


def assignments(texts: Sequence[str], flag: str) -> dict[str, Any]:
    pairs = (split_assignment(text, flag) for text in texts)
    return {name: toml_value(value) for name, value in pairs}


def split_assignment(setting: str, flag: str) -> tuple[str, str]:
    """Split at the first `=` that is outside a quoted name."""
    quote = ""
    for position, letter in enumerate(setting):
        if letter == "=" and not quote:
            return setting[:position].strip(), setting[position + 1 :].strip()
        if letter == quote or (not quote and letter in "\"'" and setting[:position][-1:] in "."):
            quote = "" if quote else letter
    raise ModelError(f"{flag} {setting}: must have the form NAME=VALUE")


def for_all_or_each(texts: Sequence[str], names: Sequence[str], flag: str) -> Any:
    """A bare value holds for all that no NAME=VALUE names."""
    bare = [share_or_value(text) for text in texts if "=" not in text]
    if len(bare) > 1:
        raise ModelError(f"{flag}: only one value can hold for all; give the others as NAME=VALUE")
    pairs = (text.rpartition("=") for text in texts if "=" in text)
    named = {name.strip(): share_or_value(value) for name, _, value in pairs}
    if not named:
        return bare[0]
    rest = [name for name in names if name.rpartition(":")[0] not in named]
    return {name: value for value in bare for name in rest} | named


def listed_values(text: str, read: Callable[[Any], Any]) -> list[Any]:
    """A list, or a range as FIRST:LAST:STEP. `read` converts a value that has a unit."""
    if ":" in text and not text.startswith(("{", "[", '"')):
        from lossnet._model import numbers

        ends = [numbers.amount(read(toml_value(part))) for part in text.split(":")]
        first, last, step = (*ends, 1)[:3]
        if len(ends) > 3 or step == 0 or last < first:
            raise ModelError("a range is FIRST:LAST or FIRST:LAST:STEP, and must rise")
        _limits.within(count := (last - first) // step + 1, _limits.SWEEP_POINTS, "points")
        return [numbers.plain(first + step * position) for position in range(count)]
    try:
        return list(tomllib.loads(f"values = [{text}]")["values"])
    except (ValueError, RecursionError):
        return [read(toml_value(part.strip())) for part in text.split(",")]


def in_unit(value: Any, unit: str | None) -> Any:
    """Text such as 20s as a number of the model's `unit`. Any other value is left as it is."""
    if not isinstance(value, str):
        return value
    from lossnet._io.table.durations import read_seconds
    from lossnet._io.table.numbers import read_number
    from lossnet._io.units import SECONDS

    seconds = read_seconds(value, None, lambda cell: read_number(cell, None, "."))
    if (length := SECONDS.get((unit or "").lower())) is None:
        cause = f"the model counts time in {unit}" if unit else "the model's times have no unit"
        raise ModelError(
            f"{value} cannot be converted, since {cause}; give a plain number, or name the unit, "
            "as in --set time_unit=min"
        )
    return seconds / length


def time_flag(flag: str, text: str, unit: str | None) -> Any:
    with at(flag):
        return in_unit(toml_value(text), unit)


def setting_in_unit(path: str, value: Any, unit: str | None) -> Any:
    """As `in_unit`, if the path of a model leads to a time."""
    is_time = path.rpartition(".")[2] in _TIME_FIELDS and str(value)[:1].isdigit()
    with at(path):
        return in_unit(value, unit) if is_time else value
