"""What a cell of a model's table holds beyond a number: names, lists of needs, TOML values."""

import re
import tomllib
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any

from lossnet._errors import ModelError, TooLargeError, brief
from lossnet._io.table.cells import Cell, tidy, to_text
from lossnet._io.table.names import is_total, stem
from lossnet._model.schema import FIELDS
from lossnet._model.slices import SLICE_FIELDS
from lossnet._model.station import LINK_DEFAULTS

STATION_ARGUMENTS = ("count", "placement", *LINK_DEFAULTS, "modules")
STATION_COLUMNS = ("station", "resource", "capacity", *STATION_ARGUMENTS)
SLICE_COLUMNS = ("slice", *SLICE_FIELDS)
KEYWORDS = frozenset(
    ["name", "class", "setting", "value", "key", "part", *STATION_COLUMNS, *SLICE_COLUMNS, *FIELDS]
)
HELP_SHEET = "help"
_PLAIN_NAME = re.compile(r"[^\W\d_][\w .()/&'-]*")
_WORDS = {"size": "size", "inf": "inf", "infinite": "inf", "unlimited": "inf", "∞": "inf"}
_FLAGS = dict.fromkeys(["yes", "y", "true", "1", "x"], True)
_FLAGS |= dict.fromkeys(["no", "n", "false", "0"], False)
_BETWEEN_NEEDS = re.compile(r";|\n|,(?!\d)|(?<!\d),")
_CURLY_QUOTES = str.maketrans("“”„", '"""')


def read_name(cell: Cell) -> str:
    text = to_text(cell)
    if not text:
        raise ModelError("is empty")
    return str(read_toml(text)) if re.fullmatch(r'"(?:[^"\\]|\\.)*+"', text) else text


def caseless(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def read_value(cell: Cell, number: Callable[[Cell], float]) -> Any:
    if isinstance(cell, str):
        if cell.startswith(("{", "[", '"')):
            return read_toml(cell)
        if cell.lower() in _WORDS:
            return _WORDS[cell.lower()]
        if re.fullmatch(r"0|[1-9][0-9]{0,100}", cell):
            return int(cell)
    value = cell if type(cell) is int else float(number(cell))
    return int(value) if abs(value) < 2**53 and value == int(value) else value


def read_toml(text: str) -> Any:
    # A spreadsheet curls the quotes that are typed into it.
    source = text if '"' in text else text.translate(_CURLY_QUOTES)
    try:
        return tomllib.loads(f"value = {source}")["value"]
    except RecursionError:
        raise TooLargeError("is nested too deeply") from None
    except ValueError as error:
        cause = str(error).partition(" (at ")[0]
        raise ModelError(f"{brief(text)} is not a value as TOML writes it: {cause}") from None


def read_names(cell: Cell) -> Any:
    """`Bonn, Köln`, or a list as TOML writes it."""
    text = to_text(cell)
    return read_toml(text) if text.startswith("[") else list(map(str.strip, re.split("[,;]", text)))


def read_flag(cell: Cell) -> bool:
    if (word := to_text(cell).lower()) not in _FLAGS:
        raise ModelError(f"must be yes or no, got {brief(cell)}")
    return _FLAGS[word]


def write_setting(value: str | int) -> Cell:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return write_name(value) if isinstance(value, str) else value


def write_names(names: list[Any]) -> str:
    plain = all(isinstance(name, str) and _is_plain(name) for name in names)
    return ", ".join(names) if plain else literal(names)


def split_needs(text: str) -> list[tuple[str, str]]:
    """`uplink: 2, host.cpu: 4, codec` as pairs of a label and an amount."""
    pairs = []
    for item in filter(None, map(str.strip, _BETWEEN_NEEDS.split(text))):
        label, colon, amount = item.replace("=", ":").rpartition(":")
        pairs.append((label.strip(), amount.strip()) if colon else (item, "1"))
    return pairs


def write_name(name: str) -> str:
    return name if _is_plain(name) else literal(name)


def write_value(value: Any) -> Cell:
    return value if isinstance(value, int | float) or value in ("size", "inf") else literal(value)


def write_needs(needs: Any) -> Cell:
    """As `uplink: 2, host.cpu: 4` where that reads back the same, and else as TOML."""
    names = list(needs)
    amounts: dict[str, Any] = {}
    for station, given in needs.items() if isinstance(needs, Mapping) else ():
        if isinstance(given, Mapping):
            names += given
            amounts |= {f"{station}.{kind}": amount for kind, amount in given.items()}
        else:
            amounts[station] = given
    has_plain_names = all(_is_plain(name) and "." not in name for name in names)
    if not has_plain_names or not all(isinstance(x, int | float) for x in amounts.values()):
        return literal(needs)
    return ", ".join([f"{label}: {amount}" for label, amount in amounts.items()] or names)


def write_key(key: str) -> str:
    return key if re.fullmatch(r"[\w-]+", key, re.ASCII) and "_x" not in key else literal(key)


def literal(value: Any) -> str:
    """A value as TOML writes it on one line."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{write_key(k)} = {literal(x)}" for k, x in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(literal, value)) + "]"
    if isinstance(value, bool):
        return str(value).lower()
    return '"' + _escaped(value) + '"' if isinstance(value, str) else repr(value)


def _is_plain(name: str) -> bool:
    """Whether a name reads back as itself without quotes."""
    reserved = stem(name) in KEYWORDS or "_x" in name or is_total(name)
    return bool(_PLAIN_NAME.fullmatch(name)) and tidy(name) == name and not reserved


def _escaped(text: str) -> str:
    """Escapes what the table reader would trim, and what xlsx takes for an escape (_x000D_)."""
    keep = text.isprintable() and tidy(f"|{text}|") == f"|{text}|"
    return re.sub(
        r'["\\]|_(?=x)|x(?=005F)' + ("" if keep else r"|[^ -~]"),
        lambda m: f"\\u{ord(m[0]):04x}" if ord(m[0]) < 2**16 else f"\\U{ord(m[0]):08x}",
        text,
    )
