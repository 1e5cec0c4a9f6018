"""Time averages, read from a run's totals."""

from collections.abc import Callable
from copy import copy

import numpy as np

from lossnet._compiler.rules import Lowering
from lossnet._results.answer import Figures, Measures, NotGiven
from lossnet_solvers.arrays import Floats
from lossnet_solvers.rules import ARRIVED
from lossnet_solvers.simulation.totals import Totals, log_tops

_NEGLIGIBLE = 1e-9
_LISTED = 10_000
"""A longer distribution leaves out the amounts that were never in use."""


class TimeAverages(Measures):
    def __init__(self, lowering: Lowering, totals: Totals) -> None:
        self._scales, self._pairs = lowering.scales, list(lowering.pairs)
        self._totals, self._meters = totals, totals.meters
        self.service_levels: Callable[[float, bool], Figures] | None = None
        self.duration = float(totals.histogram[self._meters["start"][-1] :].sum())
        """The weight of all that is summed. Under the general engine it is the time."""

    def with_counts(self, counts: Floats, taken: Floats, short: Floats) -> "TimeAverages":
        """The same averages over time, beside other counts of customers."""
        other = copy(self)
        other._totals = self._totals._replace(counts=counts, taken=taken, short=short)
        return other

    def carried(self) -> Floats:
        return self._totals.area[len(self._scales) : -1] / (self.duration or 1)

    def mean_used(self, resource: int) -> float:
        units = self._totals.area[resource] / (self.duration or 1)
        return float(units * float(self._scales[resource].unit))

    def occupancy(self, resource: int) -> tuple[Floats, Floats]:
        """Where amounts are too many to list, each stands for those just below it as well."""
        probs, scale = self._histogram(resource), self._scales[resource]
        shift = self._meters["shift"][resource]
        if shift < 0:
            bins = np.flatnonzero(probs)
            return scale.amounts(log_tops(bins, -shift)), probs[bins]
        bins = np.arange(len(probs)) if len(probs) <= _LISTED else np.flatnonzero(probs)
        return scale.amounts(np.minimum(bins * 2.0**shift, scale.span)), probs[bins]

    def population(self, stream: int | None) -> Floats:
        meter = -1 if stream is None else len(self._scales) + stream
        if self._meters["shift"][meter]:
            raise NotGiven("too many customers are in service to count each number")
        return self._histogram(meter)

    def blocked_by(self) -> Floats:
        arrivals = self._totals.counts[..., ARRIVED].sum(axis=0)
        short = np.zeros((len(arrivals), len(self._scales)))
        short[tuple(np.transpose(self._pairs))] = self._totals.short
        return np.asarray(short / np.maximum(arrivals, 1)[:, None])

    def service_level(self, within: float, by_period: bool) -> Figures:
        if self.service_levels is None:
            raise NotGiven
        return self.service_levels(within, by_period)

    def alternatives(self) -> Floats:
        return self._totals.taken

    def _histogram(self, meter: int) -> Floats:
        start, top = self._meters["start"][meter], self._meters["top"][meter]
        weights = self._totals.histogram[start : start + top + 1]
        if not weights.any():
            raise NotGiven("the run was too short for time averages")
        if weights[-1] > _NEGLIGIBLE * weights.sum():
            raise NotGiven("the level rose past the range that was kept for its distribution")
        weights = np.trim_zeros(weights[:-1], "b")
        return np.asarray(weights / weights.sum())
