"""Reading what is typed after a flag."""

import tomllib
from collections.abc import Sequence
from typing import Any

from lossnet._errors import ModelError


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
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        try:
            return float(text)  # TOML has no `.5`.
        except ValueError:
            return text
    return value
