"""The options that settle what a table leaves open."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypedDict, TypeVar, get_args

from lossnet._errors import ModelError, UnclearFileError, at, brief, unknown

_T = TypeVar("_T")


class TableOptions(TypedDict, total=False):
    """The fields of `Reading`, as keyword arguments."""

    decimal: Literal[".", ","] | None
    dates: Literal["day-first", "month-first", "excel", "numbers", "swapped", "iso"] | None
    clock: Literal["mm:ss", "hh:mm"] | None
    sheet: str | None
    encoding: str | None


@dataclass(frozen=True)
class Reading:
    decimal: str | None = None
    """The decimal mark, which tells what 1,500 means."""
    dates: str | None = None
    """What 03/04/2025 means; or whether 45688.35 is a spreadsheet's date or a plain number."""
    clock: str | None = None
    """What a duration such as 3:20 means."""
    sheet: str | None = None
    encoding: str | None = None
    """For text that is neither Unicode nor Windows-1252."""


OPTIONS = tuple(TableOptions.__annotations__)


def read_options(given: Mapping[str, Any]) -> Reading:
    for key, value in given.items():
        if key not in OPTIONS:
            raise unknown("option", key, OPTIONS)
        if value is not None:
            with at(key):
                _check(key, value)
    return Reading(**given)


def read_with_needed(read: Callable[[dict[str, Any]], _T], given: Mapping[str, Any]) -> _T:
    """Read a file with only those options that it needs, since they were given for another."""
    needed: dict[str, Any] = {}
    while True:
        try:
            return read(needed)
        except UnclearFileError as error:
            if error.option in needed or not given.get(error.option):
                raise
            needed[error.option] = given[error.option]


def _check(key: str, value: object) -> None:
    if not isinstance(value, str):
        raise ModelError(f"must be text, got {brief(value)}")
    choices = get_args(get_args(TableOptions.__annotations__[key])[0])
    if choices and value not in choices:
        raise ModelError(f"must be {' or '.join(map(repr, choices))}, got {brief(value)}")
    if key == "encoding":
        try:
            "text".encode(value)
        except (LookupError, ValueError):
            raise ModelError(f"{brief(value)} is not a text encoding") from None


def settle(option: str, *values: str) -> str:
    """The advice that ends a message about an ambiguity."""
    flags = " or ".join(
        f'--{option} "{v}"' if len(v) == 1 or " " in v else f"--{option} {v}" for v in values
    )
    keywords = " or ".join(f'{option}="{value}"' for value in values)
    return f"say which with {flags} (in Python, {keywords})"
