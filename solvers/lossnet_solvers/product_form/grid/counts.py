"""How many customers of a group are in service, before any capacity refuses one."""

import math
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from lossnet_solvers.arrays import Floats

Complexes: TypeAlias = NDArray[np.complex128]

_NEGLIGIBLE = 50.0
"""Terms below exp(−this) of the whole are dropped, well within the allowance for round-off."""
_BLOCK = 8192


@dataclass(frozen=True)
class Count:
    """n customers weigh loadⁿ / n!, times N! / (N − n)! with N sources, for least ≤ n ≤ most."""

    sources: float = math.inf
    most: float = math.inf
    least: float = 0

    @property
    def highest(self) -> float:
        return min(self.most, self.sources)

    @property
    def seen(self) -> "Count":
        """As one of the group's own arrivals finds it."""
        return replace(self, sources=self.sources - 1)

    @property
    def with_room(self) -> "Count":
        return replace(self, most=self.most - 1)

    @property
    def full(self) -> "Count":
        return replace(self, least=self.most)


class CountLaw:
    """A count's weights at one load: their sum, and the distribution that they give."""

    def __init__(self, count: Count, log_load: float) -> None:
        self._sources, most = count.sources, count.highest
        if log_load == -math.inf:
            most, log_load = min(most, 0), 0
        self._load = load = math.exp(min(log_load, 600))
        poisson = math.isinf(count.sources)
        free = load if poisson else count.sources * (load / (1 + load))
        spread = 10 * math.sqrt(min(free, most if most > 0 else 0)) + _NEGLIGIBLE
        self.largest = int(min(most, free + spread))
        """Beyond this count the probability is negligible."""
        self._first, self._probs = 0, None
        if count.least > most or math.isinf(count.least):
            self.log_total, self.mean, self._probs = -math.inf, 0.0, np.zeros(1)
        elif not count.least and most > 200 and most >= min(free + spread, count.sources):
            self.log_total = load if poisson else count.sources * math.log1p(load)
            self.mean = free
        else:
            if free > most > 0:  # Below the limit the terms fall at least geometrically.
                spread = min(spread, _NEGLIGIBLE / math.log(free / most) + 1)
            self._first = int(max(count.least, min(free, most) - spread))
            self._list_terms(max(self._first, self.largest), log_load)

    def _list_terms(self, last: int, log_load: float) -> None:
        counts = np.arange(self._first, last + 1.0)
        ratios = log_load - np.log(counts[1:])
        lead = self._first * log_load - math.lgamma(self._first + 1)
        if math.isfinite(self._sources):
            ratios += np.log(self._sources - counts[:-1])
            lead += _log_falling(self._sources, self._first)
        logs = np.append(0, np.cumsum(ratios))
        terms = np.exp(logs - logs.max())
        self._probs = terms / terms.sum()
        self.log_total = lead + logs.max() + math.log(terms.sum())
        self.mean = float(counts @ self._probs)

    def generating(self, u: Complexes) -> Complexes:
        """E[uⁿ], for |u| ≤ 1."""
        if self._probs is None and math.isinf(self._sources):
            return np.asarray(np.exp(self._load * (u - 1)))
        if self._probs is None:
            from scipy.special import log1p  # numpy's loses digits on complex numbers.

            logs = log1p(self._load / (1 + self._load) * (u - 1))
            return np.asarray(np.exp(self._sources * logs.real + 1j * (self._sources * logs.imag)))
        flat = u.ravel()
        blocks = [flat[start : start + _BLOCK] for start in range(0, len(flat), _BLOCK)]
        return np.concatenate([self._series(self._probs, b) for b in blocks]).reshape(u.shape)

    def _series(self, probs: Floats, u: Complexes) -> Complexes:
        # At high frequencies |u| is small, and few of its powers matter.
        decay = -math.log(min(max(np.abs(u).max(), 1e-300), 1 - 1e-15))
        total = np.zeros_like(u)
        for prob in probs[: max(0, int(_NEGLIGIBLE / decay) + 1 - self._first)][::-1]:
            total *= u
            total += prob
        power = self._first if total.any() else 0
        while power:
            if power % 2:
                total *= u
            u, power = u * u, power // 2
        return total


def _log_falling(top: float, terms: int) -> float:
    """log of top! / (top − terms)!, without cancellation where top is far larger."""
    if terms > 10**6:
        return math.lgamma(top + 1) - math.lgamma(top - terms + 1)
    return float(np.log(top - np.arange(terms)).sum())
