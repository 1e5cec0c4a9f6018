"""Reading a field's value from its Python object or its file form."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Protocol, TypeAlias

from lossnet._errors import ModelError, at, brief, unknown
from lossnet._model import numbers
from lossnet._model.laws import Discrete, Empirical, Exponential, Fixed, Law, Tabulated
from lossnet._model.numbers import Exact
from lossnet._model.size import SIZE, Linear
from lossnet._model.traffic import FuzzyNumber, Move, Schedule


class _HasCdf(Protocol):
    @property
    def cdf(self) -> Callable[..., Any]: ...


Distribution: TypeAlias = _HasCdf | Mapping[str, Any]
"""As a user gives it: one of lossnet's or scipy's, or its file form."""
GivenIntensity: TypeAlias = float | Schedule | FuzzyNumber | Mapping[str, Any]
Amount: TypeAlias = Exact | Law | Linear
Intensity: TypeAlias = float | Schedule | FuzzyNumber
Service: TypeAlias = Intensity | Law | Linear | Callable[[float], Any]

_LAW_FORMS: dict[tuple[str, ...], Callable[..., Law]] = {
    ("values", "probs"): Discrete,
    ("fixed",): Fixed,
    ("samples",): Empirical,
    ("x", "cdf"): Tabulated,
}
_LAW_KEYS = ("dist", *(key for keys in _LAW_FORMS for key in keys))
_FUZZY_CORNERS = {
    "triangular": 3,
    "inverse_triangular": 3,
    "trapezoidal": 4,
    "inverse_trapezoidal": 4,
}
_INTENSITY_KEYS = ("schedule", "step", *_FUZZY_CORNERS)
_LINEAR_KEYS = ("base", "per_size")


def read_law(value: Any) -> Law:
    if isinstance(value, Law):
        return value
    if _has_key(value, ("dist",)) or _is_scipy(value):
        from lossnet._model import scipy_laws

        return (scipy_laws.from_object if _is_scipy(value) else scipy_laws.from_data)(value)
    for keys, law in _LAW_FORMS.items():
        if _has_key(value, keys):
            return law(*map(numbers.table(value, keys).get, keys))
    raise _unreadable(value, "a distribution", _LAW_KEYS)


def read_amount(value: Any) -> Amount:
    if type(value) is int or numbers.is_number(value):
        return numbers.amount(value)
    if _is_linear(value):
        return _read_linear(value)
    if is_law(value):
        law = read_law(value)
        return numbers.exact(law.support[0]) if law.support[0] == law.support[1] else law
    raise _unreadable(value, "a number, a distribution or SIZE", (*_LAW_KEYS, *_LINEAR_KEYS))


def read_intensity(value: Any) -> Intensity:
    if isinstance(value, Schedule | FuzzyNumber):
        return value
    if not isinstance(value, Mapping):
        return numbers.non_negative(value)
    if _has_key(value, ("schedule", "step")):
        return Schedule.from_data(value)
    for key, count in _FUZZY_CORNERS.items():
        if key in value:
            with at(key):
                corners = numbers.listed(numbers.table(value, [key])[key])
                if len(corners) != count:
                    raise ModelError(f"takes {count} numbers, got {len(corners)}")
                return FuzzyNumber(tuple(corners), inverse=key.startswith("inverse"))
    raise _unreadable(value, "a number", _INTENSITY_KEYS)


def read_time(value: Any) -> float | Law:
    """A mean, which stands for an exponential time, or a law with a finite mean."""
    if not (is_law(value) or isinstance(value, Mapping)):
        return numbers.positive(value)
    law = read_law(value)
    if not math.isfinite(law.mean):
        raise ModelError(f"{law} has no finite mean")
    if law.mean <= 0:
        raise ModelError(f"the mean of {law} must be above zero")
    return law


def time_law(value: Any) -> Law:
    """The law of a time that a service function returned, which may be zero."""
    if numbers.is_number(value) and value == 0:
        return Fixed(0)
    time = read_time(value)
    return time if isinstance(time, Law) else Exponential(time)


def read_service(value: Any) -> Service:
    if _is_linear(value):
        return _read_linear(value)
    if isinstance(value, Schedule | FuzzyNumber) or _has_key(value, _INTENSITY_KEYS):
        mean = read_intensity(value)
        assert isinstance(mean, Schedule | FuzzyNumber)
        numbers.positive(min(mean.values if isinstance(mean, Schedule) else mean.corners))
        return mean
    if isinstance(value, Mapping) and not is_law(value):
        raise _unreadable(value, "a time", (*_LAW_KEYS, *_LINEAR_KEYS, *_INTENSITY_KEYS))
    if callable(value) and not is_law(value):
        return value  # type: ignore[no-any-return]
    return read_time(value)


def read_patience(value: Any) -> float | Law | None:
    if numbers.is_infinity(value):
        return None
    longest = read_law(value).support[1] if is_law(value) else value
    return 0 if numbers.is_number(longest) and longest == 0 else read_time(value)


def read_victims(value: Any) -> tuple[str, ...] | None:
    if isinstance(value, list | tuple) and not value:
        return None
    if isinstance(value, set | frozenset) and len(value) > 1:
        raise ModelError("must be a list, since its order counts")
    return numbers.names(value)


def read_move(value: Any) -> Move | None:
    if isinstance(value, Move) or (_has_key(value, ("to",)) and isinstance(value["to"], Mapping)):
        return Move.from_data(value)
    return None if isinstance(value, Mapping) and not value else Move(value)


def _read_linear(value: Any) -> Linear:
    if not isinstance(value, Mapping):
        return value if isinstance(value, Linear) else SIZE
    numbers.table(value, ["per_size"], ["base"])
    with at("base"):
        base = numbers.signed(value.get("base", 0))
    with at("per_size"):
        return base + numbers.non_negative(value["per_size"]) * SIZE


def _has_key(value: object, keys: tuple[str, ...]) -> bool:
    return isinstance(value, Mapping) and any(key in value for key in keys)


def _is_scipy(value: object) -> bool:
    return hasattr(value, "rvs") or hasattr(value, "icdf")


def is_law(value: object) -> bool:
    return isinstance(value, Law) or _has_key(value, _LAW_KEYS) or _is_scipy(value)


def _is_linear(value: object) -> bool:
    if isinstance(value, str):
        return value == "size"
    return isinstance(value, Linear) or _has_key(value, _LINEAR_KEYS)


def _unreadable(value: object, expected: str, keys: tuple[str, ...]) -> ModelError:
    if isinstance(value, Mapping) and value:
        return unknown("key", next(iter(value)), keys)
    return ModelError(f"must be {expected}, got {brief(value)}")
