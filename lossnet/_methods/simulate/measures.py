"""Time averages, read from a tally."""

import numpy as np

from lossnet._methods.simulate.layout import Layout
from lossnet._results.answer import Measures, NotGiven
from lossnet_solvers.arrays import Floats
from lossnet_solvers.simulation.tables import ARRIVED, Tally

_NEGLIGIBLE = 1e-9
_LISTED = 10_000
"""A longer distribution leaves out the amounts that were never in use."""


class Tallied(Measures):
    def __init__(self, layout: Layout, tally: Tally) -> None:
        self._scales, self._pairs, self._meters = layout.scales, layout.pairs, layout.tables.meters
        self._tally = tally
        self._weight = float(tally.histogram[self._meters[-1]["start"] :].sum())

    def carried(self) -> Floats:
        return self._tally.area[len(self._scales) : -1] / (self._weight or 1)

    def mean_used(self, resource: int) -> float:
        units = self._tally.area[resource] / (self._weight or 1)
        return float(units * float(self._scales[resource].unit))

    def occupancy(self, resource: int) -> tuple[Floats, Floats]:
        """Where amounts are too many to list, each stands for those just below it as well."""
        probs, scale = self._histogram(resource), self._scales[resource]
        bins = np.arange(len(probs)) if len(probs) <= _LISTED else np.flatnonzero(probs)
        units = bins * 2.0 ** self._meters[resource]["shift"]
        return scale.amounts(np.minimum(units, scale.span)), probs[bins]

    def population(self, stream: int | None) -> Floats:
        meter = -1 if stream is None else len(self._scales) + stream
        if self._meters[meter]["shift"]:
            raise NotGiven("too many customers are in service to tally each number")
        return self._histogram(meter)

    def blocked_by(self) -> Floats:
        arrivals = self._tally.counts[..., ARRIVED].sum(axis=0)
        short = np.zeros((len(arrivals), len(self._scales)))
        short[self._pairs[:, 0], self._pairs[:, 1]] = self._tally.short
        return np.asarray(short / np.maximum(arrivals, 1)[:, None])

    def _histogram(self, meter: int) -> Floats:
        start, top = self._meters[meter]["start"], self._meters[meter]["top"]
        weights = self._tally.histogram[start : start + top + 1]
        if not weights.any():
            raise NotGiven("the run was too short for time averages")
        if weights[-1] > _NEGLIGIBLE * weights.sum():
            raise NotGiven("the level rose past the range that was kept for its distribution")
        weights = np.trim_zeros(weights[:-1], "b")
        return np.asarray(weights / weights.sum())
