"""Traffic that is more than one number: schedules, retries and fuzzy values."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from lossnet._errors import ModelError, at
from lossnet._model import numbers


@dataclass(frozen=True, init=False)
class Schedule:
    """A `rate`, `load` or mean `service` that takes each of `values` for `step`, and repeats.

    Calls carry over between steps. A scheduled `service` sets the pace of every call in progress.

    >>> ln.Schedule([4, 12], step=6)
    Schedule(values=(4, 12), step=6)
    """

    values: tuple[float, ...]
    step: float

    def __init__(self, values: Iterable[float], step: float) -> None:
        with at("schedule"):
            checked = tuple(numbers.non_negative(value) for value in numbers.listed(values))
        object.__setattr__(self, "values", checked)
        with at("step"):
            object.__setattr__(self, "step", numbers.positive(step))

    def to_data(self) -> Any:
        return {"schedule": list(self.values), "step": self.step}


@dataclass(frozen=True)
class Retry:
    """Each refusal is retried with probability `prob`, after an exponential time of mean `delay`.

    >>> ln.Retry(0.6, delay=0.5)
    Retry(prob=0.6, delay=0.5)
    """

    prob: float
    delay: float

    def __post_init__(self) -> None:
        with at("prob"):
            object.__setattr__(self, "prob", numbers.probability(self.prob))
        with at("delay"):
            object.__setattr__(self, "delay", numbers.positive(self.delay))

    def to_data(self) -> Any:
        return {"prob": self.prob, "delay": self.delay}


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
        return {"inverse_" * self.inverse + self._shape: list(self.corners)}

    def __repr__(self) -> str:
        return "1 / " * self.inverse + f"{self._shape.title()}{self.corners}"


class Triangular(FuzzyNumber):
    """A fuzzy `load`, `rate` or mean `service`: surely from `low` to `high`, most likely `mode`.

    >>> ln.Triangular(1, 2, 4).cut(0.5), (1 / ln.Triangular(1, 2, 4)).cut(0)
    ((1.5, 3.0), (0.25, 1.0))
    """

    def __init__(self, low: float, mode: float, high: float) -> None:
        super().__init__((low, mode, high))


class Trapezoidal(FuzzyNumber):
    """A fuzzy number from `low` to `high`, fully plausible from `core_low` to `core_high`.

    >>> ln.Trapezoidal(1, 2, 3, 5).cut(1)
    (2, 3)
    """

    def __init__(self, low: float, core_low: float, core_high: float, high: float) -> None:
        super().__init__((low, core_low, core_high, high))
