"""Traffic that is more than one number: schedules, retries, moves and fuzzy values."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from lossnet._errors import ModelError, at, brief
from lossnet._model import numbers
from lossnet._model.arguments import Checked, argument, frozen


@dataclass(frozen=True, init=False)
class Schedule:
    """A `rate`, `load`, mean `service` or capacity that changes in steps, and repeats.

    Calls carry over between steps. A scheduled `service` sets the pace of every call in progress.
    When a scheduled capacity falls, those in service finish.

    Parameters
    ----------
    values, step
        The value in each step, and the length of a step.

    Examples
    --------
    >>> ln.Schedule([4, 12], step=6)
    Schedule(values=(4, 12), step=6)
    """

    values: tuple[float, ...]
    step: float

    def __init__(self, values: Iterable[float], step: float) -> None:
        with at("schedule"):
            vars(self)["values"] = tuple(map(numbers.non_negative, numbers.listed(values)))
        with at("step"):
            vars(self)["step"] = numbers.positive(step)

    @staticmethod
    def from_data(data: Any) -> "Schedule":
        return Schedule(numbers.table(data, ["schedule", "step"])["schedule"], data["step"])

    def to_data(self) -> Any:
        return {"schedule": list(self.values), "step": self.step}


@frozen
class Retry(Checked):
    """What a customer does who is refused, or who abandons a queue: it may try again later.

    Parameters
    ----------
    prob, delay
        The probability of retrying each time, and the mean of the exponential delay.

    Examples
    --------
    >>> ln.Retry(0.6, delay=0.5)
    Retry(prob=0.6, delay=0.5)
    """

    prob: float = argument(numbers.probability)
    delay: float = argument(numbers.positive)


def _read_destinations(given: object) -> dict[str, float]:
    if not isinstance(given, Mapping) or not given:
        raise ModelError(f"must map classes to probabilities, got {brief(given)}")
    probs = {}
    for name, prob in given.items():
        with at(f"class {numbers.name_of(name)!r}"):
            probs[str(name)] = numbers.share(prob)
    if (total := math.fsum(probs.values())) > 1 + 1e-9:
        raise ModelError(f"the probabilities add up to {total:.12g}, which is more than 1")
    return probs


@frozen
class Move(Checked):
    """What a customer does on finishing: it may arrive again as another class.

    Parameters
    ----------
    to
        The probability of each class. With the rest, it leaves.
    when_full
        `"arrive"` like any other customer, or `"stay"` where it is until it fits: bed blocking.

    Examples
    --------
    >>> ln.Move({"ward": 0.7}, when_full="stay")
    Move(to={'ward': 0.7}, when_full='stay')
    """

    to: Mapping[str, float] = argument(_read_destinations)
    when_full: str = argument(numbers.one_of("arrive", "stay"), default="arrive")

    def __hash__(self) -> int:
        return hash((frozenset(self.to.items()), self.when_full))

    @property
    def stays(self) -> bool:
        return self.when_full == "stay"

    def to_data(self) -> Any:
        return self.long_form() if self.stays else dict(self.to)


@dataclass(frozen=True, repr=False)
class FuzzyNumber:
    """A triangular or trapezoidal fuzzy number, or the reciprocal of one."""

    corners: tuple[float, ...]
    inverse: bool = False

    def __post_init__(self) -> None:
        check = numbers.positive if self.inverse else numbers.non_negative
        corners = tuple(check(corner) for corner in self.corners)
        if list(corners) != sorted(corners):
            raise ModelError(f"the corners of a fuzzy number must not fall, got {corners}")
        object.__setattr__(self, "corners", corners)

    def cut(self, alpha: float) -> tuple[float, float]:
        """The range of the values whose membership is at least `alpha`."""
        low = (1 - alpha) * self.corners[0] + alpha * self.corners[1]
        high = (1 - alpha) * self.corners[-1] + alpha * self.corners[-2]
        return (1 / high, 1 / low) if self.inverse else (low, high)

    def __rtruediv__(self, top: float) -> "FuzzyNumber":
        scale = numbers.positive(top)
        corners = (c * scale if self.inverse else c / scale for c in self.corners)
        return FuzzyNumber(tuple(corners), not self.inverse)

    @property
    def _shape(self) -> str:
        return "triangular" if len(self.corners) == 3 else "trapezoidal"

    def to_data(self) -> Any:
        return {f"inverse_{self._shape}" if self.inverse else self._shape: list(self.corners)}

    def __repr__(self) -> str:
        text = f"{self._shape.title()}{self.corners}"
        return f"1 / {text}" if self.inverse else text


class Triangular(FuzzyNumber):
    """A triangular fuzzy `load`, `rate` or mean `service`.

    Parameters
    ----------
    low, mode, high
        It is surely from `low` to `high`, and most plausibly `mode`.

    Examples
    --------
    >>> ln.Triangular(1, 2, 4).cut(0.5), (1 / ln.Triangular(1, 2, 4)).cut(0)
    ((1.5, 3.0), (0.25, 1.0))
    """

    def __init__(self, low: float, mode: float, high: float) -> None:
        super().__init__((low, mode, high))


class Trapezoidal(FuzzyNumber):
    """A trapezoidal fuzzy `load`, `rate` or mean `service`.

    Parameters
    ----------
    low, core_low, core_high, high
        It is surely from `low` to `high`, and fully plausible within the core.

    Examples
    --------
    >>> ln.Trapezoidal(1, 2, 3, 5).cut(1)
    (2, 3)
    """

    def __init__(self, low: float, core_low: float, core_high: float, high: float) -> None:
        super().__init__((low, core_low, core_high, high))
