"""scipy.stats distributions as laws: frozen ones, the newer random variables, and file forms."""

import math
import re
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import lru_cache
from inspect import signature
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special, stats

from lossnet import _limits
from lossnet._errors import ModelError, at, brief, unknown
from lossnet._model import numbers
from lossnet._model.laws import Discrete, Law
from lossnet_solvers.arrays import Floats

_FAMILIES = (stats.rv_continuous, stats.rv_discrete)
_NEGLIGIBLE_TAIL = 1e-18
_LARGEST_SHAPE = {"irwinhall": 1e3, "ksone": 1e4, "kstwo": 1e4, "zipfian": 1e7}
_LARGEST_SHAPE |= {"nchypergeom_fisher": 1e6, "nchypergeom_wallenius": 1e6}
"""Limits on shape parameters: scipy's work grows with them, and cannot be interrupted."""
_UPPER_ENDS = {"truncnorm": "b", "truncexpon": "b", "truncpareto": "c", "truncweibull_min": "b"}
"""The parameter at which each truncated family is cut off, and which may be infinite."""
_ROUNDING = 1e-12
_MANY_LEVELS = 100
_RESOLUTION = 1e-12
"""The error, in probability, that an interpolated quantile may have."""


class ScipyLaw(Law):
    """A frozen distribution or one of scipy's newer random variables. `data` is its file form."""

    def __init__(self, source: Any, data: dict[str, Any] | None = None) -> None:
        self.source = source
        self.frozen = hasattr(source, "rvs")
        self._data = data or {}
        self.name = data["dist"] if data else _name_of(source)
        try:
            with warnings.catch_warnings(action="ignore"):
                (low, high), mean = source.support(), source.mean()
        except (ArithmeticError, ValueError, TypeError, RuntimeError, MemoryError) as error:
            raise ModelError(f"scipy cannot evaluate {self.name}: {error}") from None
        if np.ndim(low) or np.ndim(mean):
            raise ModelError(f"{self.name} must have one value for each parameter, not an array")
        if math.isnan(low) or math.isnan(high):
            raise ModelError(f"the parameters of {self.name} are outside their range")
        # A truncation at 0 is worked out as loc + a * scale, which can round to just below it.
        if low < 0 and not -low <= _ROUNDING * (mean if math.isfinite(mean) else 0):
            raise ModelError(f"{self.name} can be negative (its support starts at {low:g})")
        self.support = (max(0.0, float(low)), float(high))
        # scipy gives NaN, and for a few families a negative number, for a mean that diverges.
        self.mean = float(mean) if mean >= low else math.inf
        self.discrete = (
            isinstance(source.dist, stats.rv_discrete)
            if self.frozen
            else any(kind.__name__ == "DiscreteDistribution" for kind in type(source).__mro__)
        )
        self.exponential = _is_exponential(self._data)
        # Where a family has no formula, scipy searches for each quantile in turn.
        self._lacks_ppf = self.frozen and not _defines(source.dist, "_ppf")
        if math.isinf(high) and not (self.discrete or self._lacks_ppf) and self._diverges():
            self.mean = math.inf

    @property
    def invertible(self) -> bool:
        return not self._lacks_ppf or (not self.discrete and _inverse(self) is not None)

    def cdf(self, x: ArrayLike) -> Floats:
        return self._call("cdf", "cdf", self._on_lattice(x))

    def sf(self, x: ArrayLike) -> Floats:
        return self._call("sf", "ccdf", self._on_lattice(x))

    def ppf(self, q: ArrayLike) -> Floats:
        if self._interpolates(q):
            return np.asarray(_inverse(self).ppf(np.clip(q, 1e-16, 1 - 1e-16)))
        return np.asarray(np.maximum(self._call("ppf", "icdf", q), self.support[0]))

    def isf(self, q: ArrayLike) -> Floats:
        if self._interpolates(q):
            return self.ppf(1 - np.asarray(q))
        return np.asarray(np.maximum(self._call("isf", "iccdf", q), self.support[0]))

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        if not self.frozen:
            return np.asarray(self.source.sample(count, rng=rng), dtype=float).clip(0)
        shifted = self.discrete and self.support[0] % 1  # `rvs` would round such a `loc` away.
        if _defines(self.source.dist, "_rvs") and not shifted:
            try:
                return np.asarray(self.source.rvs(size=count, random_state=rng), float).clip(0)
            except (ArithmeticError, ValueError) as error:
                raise ModelError(f"scipy cannot draw from {self}: {error}") from None
        return (_listed(self) or self).ppf(rng.random(count))

    def atoms(self, most: float = math.inf) -> tuple[Floats, Floats]:
        count = self.count_atoms(most)
        _limits.within(count, _limits.VARIANTS, f"values of {self.name}")
        if not count:
            return super().atoms()
        steps, start = np.arange(int(count), dtype=np.float64), numbers.exact(self.support[0])
        if isinstance(start, int):
            values, probs = steps + float(start), self._call("pmf", "pmf", steps + float(start))
        else:  # `pmf` would miss a value that a fractional `loc` leaves a rounding off the lattice.
            values = (steps * start.denominator + start.numerator) / start.denominator
            probs = self.sf(values - 0.5) - self.sf(values + 0.5)
        return values[probs > 0], probs[probs > 0]

    def count_atoms(self, most: float = math.inf) -> float:
        low, high = self.support
        if not self.discrete or most < low:
            return 0
        count = math.floor(min(high, most, 1e18) - low + 1e-9) + 1
        # An unbounded list ends where its tail is negligible; a bounded one, where it underflows.
        tail = _NEGLIGIBLE_TAIL if math.isinf(min(high, most)) else 0
        enough = 32
        while enough < min(count, 2 * _limits.VARIANTS):
            if self.sf(low + enough - 0.5) <= tail:
                return enough
            enough += enough // 2
        return count

    def _diverges(self) -> bool:
        """Whether the tail is too heavy for a mean. scipy can give a number all the same."""
        with warnings.catch_warnings(action="ignore"), suppress(ArithmeticError, ValueError):
            near, far = self.isf([1e-9, 1e-12]) - self.support[0]
            return bool(0 < 999 * near <= far < math.inf)
        return False

    def _interpolates(self, q: ArrayLike) -> bool:
        return self._lacks_ppf and np.size(q) > _MANY_LEVELS and self.invertible

    def _on_lattice(self, x: ArrayLike) -> ArrayLike:
        # The newer interface interpolates a discrete law between its whole numbers.
        return np.floor(x) if self.discrete and not self.frozen else x

    def _call(self, frozen_name: str, newer_name: str, x: ArrayLike) -> Floats:
        with np.errstate(all="ignore"):
            method = getattr(self.source, frozen_name if self.frozen else newer_name)
            return np.asarray(method(x), dtype=float)

    def __repr__(self) -> str:
        given = (f"{key}={value:g}" for key, value in self._data.items() if key != "dist")
        return f"{self.name}({', '.join(given)})" if self._data else str(self.name)


def _defines(family: Any, method: str) -> bool:
    generic = [getattr(base, method) for base in _FAMILIES]
    return getattr(type(family), method) not in generic


@lru_cache(maxsize=64)
def _inverse(law: ScipyLaw) -> Any:
    """The quantile function, interpolated from the density; None if that fails."""
    from scipy.stats.sampling import NumericalInversePolynomial, UNURANError

    levels = np.array([1e-4, 0.1, 0.5, 0.9, 1 - 1e-4])
    try:
        with warnings.catch_warnings(action="ignore"):
            inverse = NumericalInversePolynomial(
                SimpleNamespace(pdf=_density(law.source)),
                center=float(law.ppf(0.5)),
                domain=law.support,
                u_resolution=_RESOLUTION,
            )
            # Check it, since it misses any part of the law that lies beyond a gap.
            return inverse if abs(law.cdf(inverse.ppf(levels)) - levels).max() < 1e-7 else None
    except (UNURANError, ArithmeticError, ValueError):
        return None


def _density(frozen: Any) -> Callable[[float], float]:
    """`pdf` without its checks of the arguments, which take most of its time."""
    given = _parameters(frozen)
    shapes = [np.array([given[name]]) for name in _shapes(frozen.dist)]
    loc, scale = given.get("loc", 0), given.get("scale", 1)
    return lambda x: np.nan_to_num(frozen.dist._pdf(np.array([(x - loc) / scale]), *shapes)).item()


@lru_cache(maxsize=64)
def _listed(law: ScipyLaw) -> Discrete | None:
    """A discrete law as a list of its values, if they are few enough."""
    if not 0 < law.count_atoms() <= 10**5:
        return None
    values, probs = law.atoms()
    return Discrete(values.tolist(), (probs / probs.sum()).tolist())


def from_object(source: Any) -> Law:
    """The law of a scipy.stats distribution."""
    if isinstance(source, _FAMILIES):
        if source.shapes:
            raise ModelError(f"{source.name} needs its parameters: {source.name}({source.shapes})")
        source = source()
    is_variable = hasattr(source, "icdf") and not isinstance(source, type)
    if is_variable:
        source = _frozen_twin(source) or source
    family: Any = getattr(source, "dist", None)
    if not (is_variable or isinstance(family, _FAMILIES)):
        raise ModelError(f"must be a distribution of one number, got {brief(source)}")
    if hasattr(family, "xk"):  # A list of values.
        shift = numbers.exact(_parameters(source).get("loc", 0))
        return Discrete([float(numbers.exact(x) + shift) for x in family.xk], family.pk)
    if family and (data := _file_form(source)):
        return from_data(data)  # Just as a saved model would open, in double precision.
    return ScipyLaw(source)


def from_data(data: Mapping[str, Any]) -> Law:
    """The law of `{dist = "gamma", a = 2}` or `{dist = "gamma", mean = 3, cv = 0.5}`."""
    families = {name: item for name, item in vars(stats).items() if isinstance(item, _FAMILIES)}
    name = data["dist"]
    if not isinstance(name, str) or name not in families:
        raise unknown("distribution", name, families)
    family = families[name]
    with at(name):
        by_mean = "mean" in data or "cv" in data
        if by_mean and name not in _BY_MEAN:
            raise ModelError(f"only {', '.join(_BY_MEAN)} can be given by their mean")
        if by_mean:
            numbers.table(data, ["dist", *signature(_BY_MEAN[name]).parameters])
        else:
            numbers.table(data, ["dist", *_shapes(family)], _placement(family))
        given = {}
        for key in (key for key in data if key != "dist"):
            with at(key):
                value = data[key]
                given[key] = numbers.positive(value) if by_mean else _parameter(name, key, value)
        try:
            source = family(**(_BY_MEAN[name](**given) if by_mean else given))
        except (ArithmeticError, ValueError, TypeError) as error:
            raise ModelError(f"scipy does not take these parameters: {error}") from None
    return ScipyLaw(source, {key: given.get(key, name) for key in data})


def _weibull(mean: float, cv: float) -> dict[str, float]:
    def excess(shape: float) -> float:
        spread = special.gammaln(1 + 2 / shape) - 2 * special.gammaln(1 + 1 / shape)
        return float(spread) - math.log1p(cv**2)

    shape = 1 if cv == 1 else optimize.brentq(excess, 0.02, 1e5, xtol=1e-15)
    return {"c": shape, "scale": mean / math.gamma(1 + 1 / shape)}


def _pareto(mean: float, cv: float) -> dict[str, float]:
    shape = 1 + math.hypot(1, 1 / cv)
    return {"b": shape, "scale": mean * (shape - 1) / shape}


_BY_MEAN: dict[str, Callable[..., dict[str, float]]] = {
    "expon": lambda mean: {"scale": mean},
    "poisson": lambda mean: {"mu": mean},
    "gamma": lambda mean, cv: {"a": cv**-2, "scale": mean * cv**2},
    "lognorm": lambda mean, cv: {"s": math.log1p(cv**2) ** 0.5, "scale": mean / math.hypot(1, cv)},
    "uniform": lambda mean, cv: {"loc": mean * (1 - 3**0.5 * cv), "scale": mean * cv * 12**0.5},
    "weibull_min": _weibull,
    "pareto": _pareto,
}


def _shapes(family: Any) -> list[str]:
    return str(family.shapes or "").replace(",", " ").split()


def _placement(family: Any) -> list[str]:
    return ["loc"] if isinstance(family, stats.rv_discrete) else ["loc", "scale"]


def _parameters(frozen: Any) -> dict[str, Any]:
    names = [*_shapes(frozen.dist), *_placement(frozen.dist)]
    return {**dict(zip(names, frozen.args, strict=False)), **frozen.kwds}


def _name_of(source: Any) -> str:
    if hasattr(source, "rvs"):
        family: Any = source.dist
        return str(family.name or type(family).__name__)
    return " ".join(str(source).split())


def _file_form(source: Any) -> dict[str, Any] | None:
    """The name and parameters under which scipy.stats would build this law again, if any."""
    name, parameters = _name_of(source), _parameters(source)
    family: Any = vars(stats).get(name)
    if type(family) is not type(source.dist):
        return None
    if (family.a, family.b) != (source.dist.a, source.dist.b):
        return None
    for key, value in parameters.items():
        if not (numbers.is_number(value) and (np.isfinite(value) or _is_open(name, key, value))):
            return None
    return {"dist": name, **parameters}


def _is_open(family: str, key: str, value: Any) -> bool:
    """Whether a parameter is the upper end of a truncated family, and cuts nothing off."""
    return numbers.is_infinity(value) and _UPPER_ENDS.get(family) == key


def _parameter(family: str, key: str, value: Any) -> float:
    number = math.inf if _is_open(family, key, value) else numbers.signed(value)
    if family in _LARGEST_SHAPE and key not in ("loc", "scale"):
        _limits.within(number, _LARGEST_SHAPE[family], "terms")
    if (family, key) == ("erlang", "a"):
        numbers.counting(number)
    return number


def _frozen_twin(variable: Any) -> Any:
    """The frozen distribution that equals a random variable of scipy's newer interface, or None."""
    inner, loc, scale = variable, 0.0, 1.0
    if type(variable).__name__ == "ShiftedScaledDistribution":
        inner, loc, scale = variable._dist, variable.loc, variable.scale
    # Only the docstring of a class from `make_distribution` names the family that it was made of.
    made_of = re.match(r"This class represents `scipy\.stats\.(\w+)`", type(inner).__doc__ or "")
    name = made_of[1] if made_of else type(inner).__name__
    if name == "Uniform":
        loc, scale = loc + scale * inner.a, scale * (inner.b - inner.a)
    family = vars(stats).get({"Uniform": "uniform", "Binomial": "binom"}.get(name, name))
    if not isinstance(family, _FAMILIES):
        return None
    parameters = {shape: getattr(inner, shape, math.nan) for shape in _shapes(family)}
    if np.any(loc != 0) or np.any(scale != 1):
        parameters |= {"loc": loc, "scale": scale}
    if any(map(np.ndim, parameters.values())):
        return None
    twin = family(**parameters)
    points = twin.ppf([0.1, 0.5, 0.9])  # A reflected variable, or a user's namesake, differs.
    return twin if np.allclose(twin.cdf(points), variable.cdf(points), 1e-7, 0) else None


def _is_exponential(data: Mapping[str, Any]) -> bool:
    if not data or data.get("loc", 0) != 0:
        return False
    if data["dist"] in ("gamma", "erlang", "weibull_min"):
        return 1 in (data.get("a"), data.get("c"), data.get("cv"))
    return bool(data["dist"] == "expon")
