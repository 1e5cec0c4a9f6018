"""What a method hands back: arrays in the network's order, and measures to ask for later."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from lossnet._text.figures import Interval
from lossnet_solvers.arrays import Floats

Kind: TypeAlias = Literal["exact", "bracket", "bound", "estimate", "approximation"]
KINDS = {
    "exact": "an exact answer",
    "bracket": "a proven bracket",
    "bound": "a proven upper bound",
    "estimate": "an estimate with 95% intervals",
    "approximation": "an approximation, with no guarantee",
}
"""From the strongest to the weakest."""


class Figures(NamedTuple):
    """A number for each class, with its interval where the method has one."""

    value: Floats
    low: Floats | None = None
    high: Floats | None = None

    @classmethod
    def exactly(cls, value: ArrayLike) -> "Figures":
        values = np.asarray(value, dtype=float)
        return cls(values, values, values)

    def of(self, classes: Sequence[int]) -> "Figures":
        return Figures(*(None if x is None else x[classes] for x in self))  # type: ignore[arg-type]

    def complement(self) -> "Figures":
        value, low, high = (None if x is None else 1 - x for x in self)
        return Figures(np.asarray(value), high, low)

    def intervals(self) -> list[Interval | None]:
        if self.low is None or self.high is None:
            return [None] * len(self.value)
        return list(zip(self.low.tolist(), self.high.tolist(), strict=True))

    def at(self, index: Any) -> tuple[float, float, float]:
        """One value and its limits, which are NaN if there are none."""
        value, low, high = (math.nan if x is None else float(x[index]) for x in self)
        return value, low, high

    def averaged(self, weights: Floats) -> "Figures":
        """The weighted mean, in arrays of length 1; 0 where nobody arrives."""
        shares = weights / (weights.sum() or 1)
        means = (None if x is None else np.array([min(x @ shares, x.max())]) for x in self)
        return Figures(*means)  # type: ignore[arg-type]


class NotGiven(Exception):
    """A method does not give this measure. The text, if any, says why."""


class Measures:
    """The measures that are worked out on first use. A method overrides those that it gives."""

    def mean_used(self, resource: int) -> float:
        """The mean amount in use over all of a station's machines, in the user's units."""
        raise NotGiven

    def occupancy(self, resource: int) -> tuple[Floats, Floats]:
        """The amounts that can be in use, rising, and their probabilities over time."""
        raise NotGiven

    def population(self, stream: int | None) -> Floats:
        """The probability that 0, 1, 2, ... of a class, or of all classes, are in service."""
        raise NotGiven

    def blocked_by(self) -> Floats:
        """Class × resource: the probability that an arrival finds that resource short."""
        raise NotGiven

    def service_level(self, within: float, by_period: bool) -> "Figures":
        """The share of each class's arrivals that start within a time, or period × class."""
        raise NotGiven

    def alternatives(self) -> Floats:
        """Class × alternative: in proportion to how many of the class take it."""
        raise NotGiven

    def bandwidth_blocking(self) -> Figures:
        """By class: the share of the amount asked for that is refused, where amounts are random."""
        raise NotGiven


@dataclass(frozen=True, eq=False)
class Answer:
    kind: Kind
    blocking: Figures
    overall: Figures
    """The share of all arrivals that is lost, in arrays of length 1."""
    carried: Floats
    measures: Measures = field(default_factory=Measures)
    metrics: Mapping[str, Figures] = field(default_factory=dict)
    """Those of `METRICS`, other than blocking, that the model has."""
    by_period: Figures | None = None
    """Blocking as period × class, for a model with a schedule."""
    waits_by_period: Mapping[str, Figures] = field(default_factory=dict)
    """Likewise the other `metrics` that are counted by period."""
    log: Any = None
    """A replayed trace, as a frame with the column `admitted`."""
    details: Mapping[str, Any] = field(default_factory=dict)
    """Plain values that strict JSON can hold."""
    warnings: tuple[str, ...] = ()
    overall_metrics: Mapping[str, Figures] = field(default_factory=dict)
    """Those of `metrics` that are given for all classes together, in arrays of length 1."""
    arrivals: Floats | None = None
    """Each class's arrival rate, where the model does not tell it: in a replay, or with moves."""
    of_offered_load: bool = False
    """The losses of peaked classes are shares of their load, and no longer of their attempts."""
