"""A model as TOML with a line for each field, where tomli-w gives one to each number."""

import re
import textwrap
from collections.abc import Mapping
from typing import Any

from lossnet._model.saving.notation import literal, write_key

_WIDTH = 100


def to_compact_toml(data: Mapping[str, Any]) -> str:
    sections = {key: data[key] for key in ("stations", "classes")}
    lines = [_entry(key, value) for key, value in data.items() if key not in sections]
    lines += ["", "[stations]", *(_entry(*item) for item in data["stations"].items())]
    for name, fields in data["classes"].items():
        lines += ["", f"[classes.{write_key(name)}]", *(_entry(*item) for item in fields.items())]
    return "\n".join(lines) + "\n"


def _entry(key: str, value: Any) -> str:
    if key == "notes" and isinstance(value, str):  # A backslash joins a line to the next.
        lines = (literal(line)[1:-1] for line in value.split("\n"))
        wrapped = (re.sub(r"(?=.{100})(.{1,97} )(?=\S)", r"\1\\\n", line) for line in lines)
        return 'notes = """\n' + "\n".join(wrapped) + '"""'
    short = f"{write_key(key)} = {literal(value)}"
    return short if len(short) <= _WIDTH else f"{write_key(key)} = {_wrapped(value)}"


def _wrapped(value: Any) -> str:
    """TOML lets a line end only within a list."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{write_key(k)} = {_wrapped(x)}" for k, x in value.items()) + "}"
    if not isinstance(value, list):
        return literal(value)
    items = [f"{_wrapped(x) if len(literal(x)) > 2 * _WIDTH else literal(x)}," for x in value]
    if all(isinstance(item, int | float) for item in value):
        items = textwrap.wrap(" ".join(items), _WIDTH - 4, break_on_hyphens=False)
    return "[\n" + "".join(f"    {item}\n" for item in items) + "]"
