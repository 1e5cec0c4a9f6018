"""Checks for the numbers, names, lists and tables that users give."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from numbers import Integral, Real
from typing import Any, TypeAlias

from lossnet._errors import ModelError, brief, unknown

Exact: TypeAlias = int | Fraction
"""An amount of a resource, free of rounding."""

_LARGEST = 1e100  # Leaves room to multiply a rate, a time and an amount without overflow.


def is_number(value: object) -> bool:
    return isinstance(value, Real | Decimal) and not isinstance(value, bool)


def is_infinity(value: object) -> bool:
    """JSON has no infinity, so files may spell it as "inf"."""
    return (
        value == "inf" if isinstance(value, str) else isinstance(value, Real) and value == math.inf
    )


def signed(value: Any) -> float:
    """A finite number of either sign. Whole numbers stay whole, so that files keep their form."""
    if type(value) not in (int, float):
        if not is_number(value):
            raise ModelError(f"must be a number, got {brief(value)}")
        # A single-precision 0.1 means 0.1, and not the double 0.10000000149.
        narrow = getattr(value, "itemsize", 8) < 8
        value = (
            int(value) if isinstance(value, Integral) else float(str(value) if narrow else value)
        )
    if not -_LARGEST <= value <= _LARGEST:
        raise ModelError(f"must be a finite number, at most {_LARGEST:g}, got {brief(value)}")
    return value  # type: ignore[no-any-return]


def non_negative(value: object) -> float:
    number = signed(value)
    if number < 0:
        raise ModelError(f"must not be negative, got {brief(number)}")
    return number


def positive(value: object) -> float:
    number = non_negative(value)
    if number < 1 / _LARGEST:
        raise ModelError(f"must be above zero (at least {1 / _LARGEST:g}), got {brief(number)}")
    return number


def probability(value: object) -> float:
    number = non_negative(value)
    if number > 1:
        raise ModelError(f"must be a probability, from 0 to 1, got {brief(number)}")
    return number


def share(value: Any) -> float:
    """A probability, which may be written as a percentage."""
    if isinstance(value, str) and value.endswith("%"):
        try:
            value = float(Decimal(value[:-1]) / 100)
        except ArithmeticError:
            raise ModelError(f"must be a number or a percentage, got {brief(value)}") from None
    elif is_number(value) and 1 < signed(value) <= 100:
        raise ModelError(f'must be a probability, got {value}; did you mean "{value}%"?')
    return probability(value)


def whole(value: object, least: int = 0) -> int:
    number = signed(value)
    if number != int(number) or number < least:
        raise ModelError(f"must be a whole number of at least {least}, got {brief(number)}")
    return int(number)


def counting(value: object) -> int:
    """A whole number from 1."""
    return whole(value, least=1)


def flag(value: object) -> bool:
    if not isinstance(getattr(value, "item", lambda: value)(), bool):
        raise ModelError(f"must be true or false, got {brief(value)}")
    return bool(value)


def amount(value: object) -> Exact:
    return exact(non_negative(value))


def exact(number: float) -> Exact:
    """The simplest fraction that gives this float: 0.1 is 1/10."""
    return number if type(number) is int else _simplest(float(number))


@lru_cache(maxsize=4096)
def _simplest(number: float) -> Exact:
    if number.is_integer():
        return int(Decimal(repr(number)))  # 1e23 means 10**23, not its nearest float.
    if number < 0:
        return -_simplest(-number)
    # Walk the continued fraction that the two ends of the rounding interval have in common.
    low = (Fraction(number) + Fraction(math.nextafter(number, 0))) / 2
    high = (Fraction(number) + Fraction(math.nextafter(number, math.inf))) / 2
    (low_top, low_bottom), (high_top, high_bottom) = low.as_integer_ratio(), high.as_integer_ratio()
    top, bottom, previous_top, previous_bottom = 1, 0, 0, 1
    while True:
        term = low_top // low_bottom
        if (term + 1) * high_bottom < high_top:
            term += 1
            return Fraction(term * top + previous_top, term * bottom + previous_bottom)
        top, previous_top = term * top + previous_top, top
        bottom, previous_bottom = term * bottom + previous_bottom, bottom
        low_top, low_bottom, high_top, high_bottom = (
            high_bottom,
            high_top - term * high_bottom,
            low_bottom,
            low_top - term * low_bottom,
        )


def common_unit(amounts: Collection[Exact]) -> Exact:
    """The largest amount of which each of these is a whole multiple; 1 if there are none."""
    top = math.gcd(*(amount.numerator for amount in amounts)) or 1
    bottom = math.lcm(*(amount.denominator for amount in amounts))
    return top if bottom == 1 else Fraction(top, bottom)


def plain(number: Exact | float) -> float:
    """The number as a file holds it: a whole number or a float."""
    if isinstance(number, Fraction):
        return number.numerator if number.denominator == 1 else float(number)
    return number


def name_of(value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ModelError(f"a name must be text that is not empty, got {brief(value)}")
    if not value.isascii() and any("\ud800" <= letter <= "\udfff" for letter in value):
        raise ModelError(f"a name must be valid Unicode, got {brief(value)}")
    return str(value)


def one_of(*choices: str) -> Callable[[object], str]:
    """The check that a value is one of these words."""

    def read(value: object) -> str:
        if not isinstance(value, str) or value not in choices:
            raise unknown("value", value, choices)
        return value

    return read


def names(value: object) -> tuple[str, ...]:
    """One name or a list of them, without repeats."""
    return tuple(dict.fromkeys(map(name_of, one_or_more(value))))


def one_or_more(value: object) -> list[Any]:
    """As `listed`, but one name stands for a list of it."""
    return [value] if isinstance(value, str) else listed(value)


def listed(value: object) -> list[Any]:
    """The items of a list, tuple, array or the like, which must have some."""
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
        raise ModelError(f"must be a list, got {brief(value)}")
    try:
        items = list(value)
    except TypeError:  # An array of no dimensions.
        raise ModelError(f"must be a list, got {brief(value)}") from None
    if not items:
        raise ModelError("must not be empty")
    return items


def table(
    value: object, required: Iterable[str] = (), optional: Iterable[str] = ()
) -> Mapping[str, Any]:
    """A mapping that has all the required keys, and none but those and the optional ones."""
    if not isinstance(value, Mapping):
        raise ModelError(f"must be a table of keys and values, got {brief(value)}")
    needed = list(required)
    allowed = dict.fromkeys([*needed, *optional])
    for key in value:
        if key not in allowed:
            raise unknown("key", key, allowed)
    for key in needed:
        if key not in value:
            raise ModelError(f"the key {key!r} is missing")
    return value


def shares(values: object) -> list[float]:
    """Probabilities that add up to 1."""
    probs = [probability(value) for value in listed(values)]
    if abs(math.fsum(probs) - 1) > 1e-9:
        raise ModelError(f"must add up to 1, but add up to {math.fsum(probs):.12g}")
    return probs
