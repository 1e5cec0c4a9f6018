"""Anderson's acceleration of an iteration on a law, in logarithms, so that rare states count."""

import numpy as np

from lossnet_solvers.arrays import Floats

FLOOR = 1e-280
"""Iterations keep every probability above this."""
RESOLVED = 1e-240
"""Probabilities below this feel the floor, and are not expected to settle."""


class Unsettled(Exception):
    """An iteration did not reach its tolerance. The text says how far it got."""


def relative_change(before: Floats, after: Floats) -> Floats:
    """The logarithm of each ratio, fading to nothing for probabilities that are not resolved."""
    larger = np.maximum(before, after)
    return np.asarray(np.log(after / before) * (larger / (larger + RESOLVED)))


def normalised(weights: Floats) -> Floats:
    return np.asarray(np.maximum(weights / weights.sum(), FLOOR))


class Anderson:
    """Extrapolates from the last `depth` steps to the law that the iteration would not change."""

    def __init__(self, states: int, depth: int) -> None:
        self._changes, self._results = np.empty((depth, states)), np.empty((depth, states))
        self._gram = np.zeros((depth, depth))
        self.restart()

    def restart(self) -> None:
        self._steps = 0
        self._last: tuple[Floats, Floats] | None = None

    def improve(self, result: Floats, change: Floats) -> Floats:
        """The next law to try, given a step's result and its `relative_change`."""
        last, self._last = self._last, (result, change)
        if last is None:
            return result
        row = self._steps % len(self._gram)
        self._steps += 1
        known = min(self._steps, len(self._gram))
        self._results[row], self._changes[row] = np.log(result / last[0]), change - last[1]
        changes = self._changes[:known]
        self._gram[row, :known] = self._gram[:known, row] = _products(changes, changes[row])
        scale = np.sqrt(self._gram.diagonal()[:known]) + FLOOR**0.5
        gram = self._gram[:known, :known] / np.outer(scale, scale)
        mix = np.linalg.lstsq(gram, _products(changes, change) / scale, rcond=1e-13)[0] / scale
        step = np.einsum("k,kn->n", mix, self._results[:known])
        return normalised(result * np.exp(-step.clip(-2, 2)))


def _products(rows: Floats, vector: Floats) -> Floats:
    # BLAS would wake its threads for a product that memory, not arithmetic, holds back.
    return np.asarray(np.einsum("kn,n->k", rows, vector))
