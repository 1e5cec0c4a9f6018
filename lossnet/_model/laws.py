"""Distributions of non-negative numbers, behind the one interface that the engines read."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lossnet._errors import ModelError, at
from lossnet._model import numbers
from lossnet_solvers.arrays import Floats


class Law(ABC):
    """A distribution on [0, ∞)."""

    mean: float
    support: tuple[float, float]
    discrete = False
    """All of the probability lies in atoms."""
    exponential = False
    _data: Mapping[str, Any] = {}

    @property
    def invertible(self) -> bool:
        """Whether thousands of quantiles can be computed quickly."""
        return True

    @abstractmethod
    def cdf(self, x: ArrayLike) -> Floats:
        """P(X ≤ x)."""

    def sf(self, x: ArrayLike) -> Floats:
        """P(X > x)."""
        return 1 - self.cdf(x)

    @abstractmethod
    def ppf(self, q: ArrayLike) -> Floats:
        """The least x with P(X ≤ x) ≥ q."""

    def isf(self, q: ArrayLike) -> Floats:
        """The least x with P(X > x) ≤ q."""
        return self.ppf(1 - np.asarray(q))

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self.ppf(rng.random(count))

    def atoms(self, most: float = math.inf) -> tuple[Floats, Floats]:
        """The atoms up to `most`, in rising order: their values and their probabilities."""
        return np.empty(0), np.empty(0)

    def count_atoms(self, most: float = math.inf) -> float:
        """At most how many values `atoms` would give, without listing them."""
        return len(self.atoms(most)[0])

    def expect(self, function: Callable[[float], float]) -> float:
        """E[function(X)], which is not finite where the sum or the integral fails."""
        if self.discrete:
            values, probs = self.atoms()
            return math.fsum(p * function(float(x)) for x, p in zip(values, probs, strict=True))
        from scipy.integrate import quad

        # Integrate over quantiles, from both ends to the median, so that no tail loses digits.
        def both_tails(q: float) -> float:
            return function(float(self.ppf(q))) + function(float(self.isf(q)))

        value, error, *_ = quad(
            both_tails, 0, 0.5, epsabs=0, epsrel=1e-11, limit=500, full_output=1
        )
        return value if error <= 1e-7 * abs(value) else math.inf

    def to_data(self) -> Any:
        """The form that a model file holds, or the law itself if it has none."""
        return {key: copy(value) for key, value in self._data.items()} if self._data else self

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Law) or type(self) is not type(other):
            return False
        data = self.to_data()
        return self is other or (data is not self and bool(data == other.to_data()))

    def __hash__(self) -> int:
        return hash((type(self), self.support, self.mean))


class Exponential(Law):
    """What a plain number means for a service time or a gap."""

    exponential = True
    support = (0.0, math.inf)

    def __init__(self, mean: float) -> None:
        self.mean = mean

    def cdf(self, x: ArrayLike) -> Floats:
        return np.asarray(-np.expm1(-np.maximum(x, 0) / self.mean))

    def sf(self, x: ArrayLike) -> Floats:
        return np.asarray(np.exp(-np.maximum(x, 0) / self.mean))

    def ppf(self, q: ArrayLike) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(-self.mean * np.log1p(-np.asarray(q)))

    def isf(self, q: ArrayLike) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(-self.mean * np.log(q))

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.exponential(self.mean, count)

    def to_data(self) -> Any:
        return self.mean

    def __repr__(self) -> str:
        return f"Exponential(mean={self.mean})"


class Discrete(Law):
    """A distribution over a list of values.

    Parameters
    ----------
    values, probs
        The values, and their probabilities, which add up to 1.

    Examples
    --------
    >>> ln.Discrete([1, 4], [0.75, 0.25]).mean
    1.75
    """

    discrete = True

    def __init__(self, values: Iterable[float], probs: Iterable[float]) -> None:
        given = _read_values("values", values)
        with at("probs"):
            weights = numbers.shares(probs)
            if len(weights) != len(given):
                raise ModelError(f"there are {len(weights)} for {len(given)} values")
        self._data = {"values": given, "probs": weights}
        self._tabulate(given, weights)

    def _tabulate(self, values: list[float], weights: ArrayLike) -> None:
        distinct, position = np.unique(np.array(values, dtype=float), return_inverse=True)
        totals = np.bincount(position, np.asarray(weights, dtype=float))
        self._values, self._probs = distinct[totals > 0], totals[totals > 0] / math.fsum(totals)
        self._below = np.concatenate([[0], np.cumsum(self._probs)[:-1].clip(max=1), [1]])
        self._above = np.concatenate([[1], np.cumsum(self._probs[::-1])[::-1][1:], [0]])
        self.mean = math.fsum(self._values * self._probs)
        self.support = (float(self._values[0]), float(self._values[-1]))

    def cdf(self, x: ArrayLike) -> Floats:
        return np.asarray(self._below[np.searchsorted(self._values, np.asarray(x), side="right")])

    def sf(self, x: ArrayLike) -> Floats:
        return np.asarray(self._above[np.searchsorted(self._values, np.asarray(x), side="right")])

    def ppf(self, q: ArrayLike) -> Floats:
        return np.asarray(self._values[np.searchsorted(self._below[1:-1], np.asarray(q))])

    def atoms(self, most: float = math.inf) -> tuple[Floats, Floats]:
        count = np.searchsorted(self._values, most, side="right")
        return self._values[:count], self._probs[:count]

    def __repr__(self) -> str:
        return f"Discrete({self._data['values']}, {self._data['probs']})"


class Fixed(Discrete):
    """A constant. A plain number for `service` would be the mean of an exponential time.

    Parameters
    ----------
    x
        The value.

    Examples
    --------
    >>> ln.Fixed(3).mean
    3.0
    """

    def __init__(self, x: float) -> None:
        self._data = {"fixed": numbers.non_negative(x)}
        self._tabulate([self._data["fixed"]], [1])

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return np.full(count, self.mean)

    def __repr__(self) -> str:
        return f"Fixed({self._data['fixed']})"


class Empirical(Discrete):
    """The distribution of observed values.

    Parameters
    ----------
    samples
        The observations, each as likely to be drawn as any other.

    Examples
    --------
    >>> ln.Empirical([2, 2, 5]).mean
    3.0
    """

    def __init__(self, samples: Iterable[float]) -> None:
        given = _read_values("samples", samples)
        self._data = {"samples": given}
        self._samples = np.array(given, dtype=float)
        self._tabulate(given, np.ones(len(given)))

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self._samples[(rng.random(count) * len(self._samples)).astype(np.intp)]

    def __repr__(self) -> str:
        return f"Empirical({len(self._samples)} samples, mean {self.mean:.6g})"


class Scaled(Law):
    """A multiple of another law."""

    def __init__(self, law: Law, factor: numbers.Exact | float) -> None:
        self.law, self.factor, self.discrete = law, factor, law.discrete
        self._times = float(factor)
        self.mean = law.mean * self._times
        self.support = self._product(law.support[0]), self._product(law.support[1])

    @property
    def invertible(self) -> bool:
        return self.law.invertible

    def cdf(self, x: ArrayLike) -> Floats:
        return self.law.cdf(self._unscaled(x))

    def sf(self, x: ArrayLike) -> Floats:
        return self.law.sf(self._unscaled(x))

    def ppf(self, q: ArrayLike) -> Floats:
        return self.law.ppf(q) * self._times

    def isf(self, q: ArrayLike) -> Floats:
        return self.law.isf(q) * self._times

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self.law.sample(rng, count) * self._times

    def atoms(self, most: float = math.inf) -> tuple[Floats, Floats]:
        values, probs = self.law.atoms(float(self._unscaled(most)))
        return np.array([*map(self._product, values.tolist())]), probs

    def count_atoms(self, most: float = math.inf) -> float:
        return self.law.count_atoms(float(self._unscaled(most)))

    def _product(self, value: float) -> float:
        """Rounded only once, so that 3 × 0.2 is 0.6."""
        return float(numbers.exact(value) * self.factor) if value < math.inf else value

    def _unscaled(self, x: ArrayLike) -> Floats:
        return np.asarray(np.divide(x, self._times) * (1 + 1e-15))  # Rounding must lose no atom.

    def __repr__(self) -> str:
        return f"{self._times:g} * {self.law}"


class Tabulated(Law):
    """A distribution function that is linear between given points.

    Parameters
    ----------
    x, cdf
        The points. A repeated `x` is an atom, and so is the first if its `cdf` is above 0.

    Examples
    --------
    >>> ln.Tabulated([0, 2, 2], [0, 0.5, 1]).mean
    1.5
    """

    def __init__(self, x: Iterable[float], cdf: Iterable[float]) -> None:
        points = _read_values("x", x)
        if points != sorted(points):
            raise ModelError("x: must not fall")
        with at("cdf"):
            levels = [numbers.probability(value) for value in numbers.listed(cdf)]
            if len(levels) != len(points):
                raise ModelError(f"has {len(levels)} values for {len(points)} points")
            if levels != sorted(levels) or abs(levels[-1] - 1) > 1e-9:
                raise ModelError("must never fall, and must end at 1")
        self._data = {"x": points, "cdf": levels}
        knots = np.array([points[0], *points], dtype=float)
        heights = np.array([0, *levels]) / levels[-1]
        # Piece i spreads its mass evenly from start to end: an atom where the two are equal.
        rises = np.diff(heights) > 0
        self._start, self._end = knots[:-1][rises], knots[1:][rises]
        self._level, self._mass = heights[:-1][rises], np.diff(heights)[rises]
        self.mean = math.fsum(self._mass * (self._start + self._end) / 2)
        self.support = (float(self._start[0]), float(self._end[-1]))
        self.discrete = bool(np.all(self._start == self._end))

    def cdf(self, x: ArrayLike) -> Floats:
        x = np.asarray(x, dtype=float)
        piece = np.maximum(np.searchsorted(self._start, x, side="right") - 1, 0)
        start, end = self._start[piece], self._end[piece]
        part = np.where(x >= end, 1, (x.clip(start, end) - start) / np.maximum(end - start, 1e-300))
        return np.where(x >= self.support[1], 1.0, self._level[piece] + self._mass[piece] * part)

    def ppf(self, q: ArrayLike) -> Floats:
        q = np.asarray(q, dtype=float)
        piece = np.maximum(np.searchsorted(self._level, q) - 1, 0)
        part = np.minimum((q - self._level[piece]) / self._mass[piece], 1)
        return np.asarray(self._start[piece] + part * (self._end[piece] - self._start[piece]))

    def atoms(self, most: float = math.inf) -> tuple[Floats, Floats]:
        chosen = (self._start == self._end) & (self._start <= most)
        values, position = np.unique(self._start[chosen], return_inverse=True)
        return values, np.bincount(position, self._mass[chosen]).astype(float)

    def expect(self, function: Callable[[float], float]) -> float:
        from scipy.integrate import quad

        return math.fsum(
            mass * (quad(function, a, b, epsabs=0, full_output=1)[0] / (b - a))
            if b > a
            else mass * function(float(a))
            for a, b, mass in zip(self._start, self._end, self._mass, strict=True)
        )

    def __repr__(self) -> str:
        return f"Tabulated({len(self._data['x'])} points, mean {self.mean:.6g})"


def _read_values(place: str, values: object) -> list[float]:
    with at(place):
        return [numbers.non_negative(value) for value in numbers.listed(values)]
