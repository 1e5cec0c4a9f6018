"""Classes whose arguments are declared once, each with its check. Their file forms follow."""

import dataclasses
from collections.abc import Callable
from dataclasses import MISSING
from fractions import Fraction
from functools import cache
from typing import Any, Self, TypeVar, dataclass_transform

from lossnet._errors import at
from lossnet._model import numbers

_T = TypeVar("_T")


def argument(read: Callable[[Any], Any], *, default: Any = MISSING) -> Any:
    """A field of a dataclass. `read` checks a value in its Python or its file form."""
    return dataclasses.field(default=default, metadata={"read": read})


@dataclass_transform(frozen_default=True, field_specifiers=(argument,))
def frozen(cls: type[_T]) -> type[_T]:
    """A frozen dataclass, for which a type checker knows that an `argument` can be required."""
    return dataclasses.dataclass(frozen=True)(cls)


def _arguments_of(cls: type) -> dict[str, dataclasses.Field[Any]]:
    return {item.name: item for item in dataclasses.fields(cls) if "read" in item.metadata}


arguments_of: Callable[[type], dict[str, dataclasses.Field[Any]]] = cache(_arguments_of)


def check_arguments(owner: Any) -> None:
    """Replace each `argument` of a new object by its checked value. None stands for the default."""
    for key, item in arguments_of(owner.__class__).items():
        if (value := getattr(owner, key)) is None and item.default is not MISSING:
            vars(owner)[key] = item.default
        elif value is not item.default:
            with at(key):
                vars(owner)[key] = item.metadata["read"](value)


class Checked:
    """The base of a dataclass of `argument`s, with their checks and their file form."""

    def __post_init__(self) -> None:
        check_arguments(self)

    def given(self) -> dict[str, Any]:
        """The arguments that differ from their defaults."""
        declared = arguments_of(self.__class__).items()
        return {key: getattr(self, key) for key, x in declared if getattr(self, key) != x.default}

    def long_form(self) -> dict[str, Any]:
        """The file form with every argument written out, so that a dotted path can reach each."""
        return {key: write(getattr(self, key)) for key in arguments_of(self.__class__)}

    @classmethod
    def from_data(cls, data: object) -> Self:
        """From a table of the arguments."""
        if isinstance(data, cls):
            return data
        required = [key for key, item in arguments_of(cls).items() if item.default is MISSING]
        return cls(**numbers.table(data, required, arguments_of(cls)))

    def to_data(self) -> Any:
        return write(self.given())


def write(value: Any) -> Any:
    """The file form of a value. One that has none, such as a function, stays as it is."""
    if type(value) is Fraction:
        return numbers.plain(value)
    if isinstance(value, tuple):
        return [write(item) for item in value]
    if isinstance(value, dict):  # A file's keys are text.
        return {str(write(key)): write(item) for key, item in value.items()}
    return value.to_data() if hasattr(value, "to_data") else value
