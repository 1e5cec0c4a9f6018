"""The weight of the states that fit, or that pass the last axis, from its generating function.

With g(z) generating the weights of the occupancy, g(z) / ∏(1 − zᵢ) generates their sums up to x
where every |zᵢ| < 1, and minus their sums beyond x along an axis whose |zᵢ| > 1.

J. Abate and W. Whitt, "The Fourier-series method for inverting transforms of probability
distributions", Queueing Systems 10, 1992.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from lossnet_solvers.arrays import Floats
from lossnet_solvers.product_form.grid.counts import Complexes, Count, CountLaw
from lossnet_solvers.product_form.grid.lattice import Lattice, along
from lossnet_solvers.product_form.grid.tilt import saddle, tilted

_ROUNDING = 4 * np.finfo(float).eps


class Weight(NamedTuple):
    """The logs of a sum of weights, and of proven limits on it. Each may be an array by class."""

    value: Any
    low: Any
    high: Any

    def plus(self, other: "Weight") -> "Weight":
        return Weight(*np.logaddexp(self, other))

    def over(self, other: "Weight") -> Floats:
        """The ratio of the two sums, and its lower and upper limit, along the first axis."""
        top, bottom = np.array(self), np.array([other.value, other.high, other.low])
        return np.asarray(np.exp(np.minimum(top - np.where(top == -np.inf, 0, bottom), 700)))


NOTHING = Weight(-math.inf, -math.inf, -math.inf)


def padding(axes: int) -> int:
    """How many times as long as each axis the transform is."""
    return 3 if axes == 1 else 2


class Transform:
    """A lattice's loads on a circle whose radius suits its capacities."""

    def __init__(self, lattice: Lattice, tail: bool = False) -> None:
        self.lattice, self.tail = lattice, tail
        least = padding(len(lattice.cells)) * (np.array(lattice.cells) + 2)
        self.shape = np.array([fft.next_fast_len(size, True) for size in least.tolist()])
        self.saddle = saddle(lattice, tail)
        # Damping shrinks what wraps around and swells round-off; this amount balances the two.
        self.damping = np.full(len(self.shape), 35 / (1 + (lattice.cells / self.shape).sum()))
        if tail:
            self.damping[-1] = min(self.damping[-1], self.saddle[-1] * self.shape[-1] / 2)
        self.tilt = self.saddle - self.damping / self.shape
        self.loads = [self.spectrum(group.load) for group in lattice.groups]
        self._generated: dict[tuple[int, Count], Complexes] = {}
        self._log_loads: dict[tuple[int, bytes], float] = {}

    def spectrum(self, weights: Floats) -> tuple[float, Complexes]:
        """The log of the tilted sum, and the transform of the weights scaled by it."""
        log_sum, scaled = tilted(weights, self.tilt)
        return log_sum, fft.rfftn(scaled, self.shape.tolist())

    def windows(self) -> list[Complexes]:
        """1 / (1 − z) along each axis, at the frequencies that a real transform keeps."""
        found = []
        for axis, size in enumerate(self.shape):
            turns = fft.rfftfreq(size) if axis == len(self.shape) - 1 else fft.fftfreq(size)
            window = -1 / np.expm1(self.tilt[axis] - 2j * np.pi * turns)
            found.append(along(window, axis, len(self.shape)))
        return found

    def generated(self, group: int, count: Count) -> Complexes:
        """The transform of a group's occupancy, scaled to 1 at frequency zero."""
        if (group, count) in self._generated:
            return self._generated[group, count]
        log_load, spectrum = self.loads[group]
        found = CountLaw(count, log_load).generating(spectrum)
        if count == self.lattice.groups[group].limits:  # The other groups' tables need it again.
            self._generated[group, count] = found
        return found

    def laws(self, counts: Sequence[Count]) -> list[CountLaw]:
        """Of the number of each group, at the tilted loads."""
        return [CountLaw(x, load) for x, (load, _) in zip(counts, self.loads, strict=True)]

    def log_total(self, counts: Sequence[Count], tilt: Floats) -> float:
        """The log of the sum of all the states' weights, each times exp(tilt · occupancy)."""
        total = 0.0
        for index, (group, count) in enumerate(zip(self.lattice.groups, counts, strict=True)):
            if (key := (index, tilt.tobytes())) not in self._log_loads:
                self._log_loads[key] = tilted(group.load, tilt)[0]
            total += CountLaw(count, self._log_loads[key]).log_total
        return total

    def wrapping(self) -> list[tuple[Floats, float]]:
        """Tilts and log factors: what wraps around is at most that times their Chernoff bounds."""
        if self.tail and self.damping[-1] <= 0:
            return [(self.saddle, math.inf)]
        rounds = -np.log1p(-np.exp(-self.damping))
        found = [(self.saddle, math.log(math.expm1(rounds.sum())))]
        if self.tail:
            # Beyond x means from x + 1 on. A tail also wraps around from below.
            found[0] = (self.saddle, found[0][1] - self.saddle[-1])
            fall = self.tilt[-1] * self.shape[-1]
            below = rounds[:-1].sum() - fall - math.log(-math.expm1(-fall))
            found.append((np.append(self.saddle[:-1], 0), below))
        return found


class CumulativeWeights:
    """For every x, the weight of the states that fit in x, or that pass it on the last axis."""

    def __init__(self, transform: Transform, group: int, count: Count) -> None:
        """`count` stands in for that group's own."""
        self._transform, self._cells = transform, np.array(transform.lattice.cells)
        self._counts = counts = transform.lattice.counts
        counts[group] = count
        laws = transform.laws(counts)
        self._log_total = sum(law.log_total for law in laws)
        if self._log_total == -math.inf:
            return
        windows = transform.windows()
        spectrum = windows[0] * transform.generated(0, counts[0])
        for factor in windows[1:]:
            spectrum *= factor
        for index in range(1, len(counts)):
            spectrum *= transform.generated(index, counts[index])
        sums = fft.irfftn(spectrum, transform.shape.tolist(), overwrite_x=True)
        # Indexed by what is taken off the capacity, which is at most one cell more than all.
        rows = np.ix_(*(size - np.arange(size + 2) for size in self._cells))
        self._sums = sums[rows] * (-1 if transform.tail else 1)
        depth = math.log2(transform.shape.prod()) + 64
        spread = math.prod(2 * float(np.abs(window).mean()) for window in windows)
        self._noise = _ROUNDING * depth * (1 + sum(law.mean for law in laws)) * spread

    def whole(self) -> Weight:
        """The weight at the capacity itself."""
        return self.weigh(np.ones([1] * len(self._cells)))

    def weigh(self, demands: Floats) -> Weight:
        """The sum over demands a of demands[a] × the weight at capacity − a."""
        transform = self._transform
        log_sum, scaled = tilted(demands, transform.tilt)
        if log_sum + self._log_total == -math.inf:
            return NOTHING
        parts = (log_sum, self._log_total, -float(transform.tilt @ self._cells))
        found = float((scaled * self._sums[tuple(map(slice, scaled.shape))]).sum())
        wraps = [
            tilted(demands, tilt)[0]
            + transform.log_total(self._counts, tilt)
            + (factor - tilt @ self._cells - sum(parts))
            for tilt, factor in transform.wrapping()
        ]
        wrapped = sum(math.exp(wrap) if wrap < 700 else math.inf for wrap in wraps)
        slack = _ROUNDING * (64 + 4 * sum(map(abs, parts)))
        return Weight(
            _log(found) + sum(parts),
            _log(found - self._noise - wrapped) + sum(parts) - slack,
            _log(found + self._noise) + sum(parts) + slack,
        )

    def profile(self, axis: int) -> Floats:
        """The distribution of the occupancy along one axis, among the states that fit."""
        line = self._sums[tuple(slice(-1) if a == axis else 0 for a in range(len(self._cells)))]
        below = (line * np.exp(self._transform.tilt[axis] * np.arange(len(line))))[::-1]
        return np.asarray(np.diff(below / below[-1], prepend=0))


def _log(value: float) -> float:
    return math.log(value) if value > 0 else -math.inf
