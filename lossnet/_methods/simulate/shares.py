"""Shares of customers, with intervals that allow for what the run may have missed."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lossnet._methods.simulate.fates import Fates, lost_of
from lossnet._results.answer import Figures
from lossnet_solvers.arrays import Bools, Floats
from lossnet_solvers.rules import ADMITTED
from lossnet_solvers.simulation import intervals
from lossnet_solvers.simulation.totals import WAIT_BINS, log_tops

_MOST_COUNTS = 2**22
_FINEST_BITS = 5
_BRIEFEST, _LONGEST = 2**-16, 2**12
"""The range of the waits that are told apart, in units of the shortest and the longest stay."""
_ROUNDING = 1e-9

Limits: TypeAlias = tuple[Floats, Floats, Floats]
"""A value, with its lower and upper limit."""


class PlainShares(NamedTuple):
    """Intervals for the counts of a plain run."""

    fates: Fates
    down: Floats
    up: Floats
    """By class: how far to widen each limit of a share for bias."""
    starts: list[Bools]
    """Sets of batches that started from different states. An interval spans those of all sets."""
    spanned: Bools
    """The classes for which it does."""
    worst: bool
    """Whether the sets are in different regimes, so that a value is that of the worst set."""

    def share(self, events: Floats, trials: Floats, of: Bools | None = None) -> Limits:
        """For each class, or for those chosen by `of` together."""
        fates, down, up = self.fates, self.down, self.up
        columns = [events, trials, fates.cluster, fates.peak_rates, fates.rates]
        if of is not None:
            columns = [column[..., of].sum(axis=-1, keepdims=True) for column in columns]
            down, up = np.average([down[of], up[of]], axis=1, weights=fates.rates[of])
        events, trials, cluster, peaks, rates = columns
        surge = peaks / (rates + 1e-300)
        value, low, high = self._over_starts(
            lambda own: intervals.share(events[own], trials[own], cluster, surge), of
        )
        return value, np.maximum(low - down, 0), np.minimum(high + up, 1)

    def mean(self, sums: Floats, trials: Floats, lump: Floats, most: Floats | float) -> Limits:
        """As `intervals.mean`."""
        return self._over_starts(lambda own: intervals.mean(sums[own], trials[own], lump, most))

    def _over_starts(self, estimate: Callable[[Any], Limits], of: Bools | None = None) -> Limits:
        """`estimate` works on the batches that it is given."""
        value, low, high = estimate(slice(None))
        spanned = self.spanned if of is None else self.spanned[of].any()
        for own in self.starts:
            other, least, most = estimate(own)
            value = np.maximum(value, other) if self.worst else value
            low = np.where(spanned, np.minimum(low, least), low)
            high = np.where(spanned, np.maximum(high, most), high)
        return value, low, high


class SplitShares(NamedTuple):
    """Intervals for the weighted counts of splitting, which only the batches' spread can give."""

    limits: Floats
    """By class: an upper limit on a share that no batch has seen."""
    guesses: Floats
    """By class: a rough value for its blocking, if no batch has seen that."""
    slack: int = 1
    """Above 1, a share can be anything from 0 to so many times what the batches allow."""

    def share(self, events: Floats, trials: Floats, of: Bools | None = None) -> Limits:
        """For each class, or for those chosen by `of` together."""
        limits = self.limits
        if of is not None:
            weights = trials.reshape(-1, len(of)).sum(axis=0)[of]
            limits = np.array([limits[of] @ weights / (weights.sum() or 1)])
            events, trials = (x[..., of].sum(axis=-1, keepdims=True) for x in (events, trials))
        value, low, high = intervals.mean(events, trials, np.zeros(1))
        if self.slack > 1:
            low, high = 0 * low, self.slack * high
        return value, low, np.where(value > 0, high.clip(max=1), limits)

    def mean(self, sums: Floats, trials: Floats, lump: Floats, most: Floats | float) -> Limits:
        """As `intervals.mean`, but a lump can be unseen only where nothing was seen."""
        return intervals.mean(sums, trials, lump * ~sums.any(axis=0), most)


class WaitBins(NamedTuple):
    """A histogram of waits, whose bins grow from `unit` up. The last has all that is longer."""

    unit: float
    bits: int
    size: int

    @classmethod
    def of(cls, briefest: float, longest: float, copies: int, edge: float | None) -> "WaitBins":
        """The finest bins that fit in memory in so many copies. One ends at `edge`, or at 1."""
        anchor = edge or 1.0
        low = math.floor(math.log2(min(briefest * _BRIEFEST, edge or math.inf) / anchor))
        high = math.ceil(math.log2(max(longest * _LONGEST, edge or 0) / anchor))
        bits = min((_MOST_COUNTS // copies // (high - low)).bit_length() - 1, _FINEST_BITS)
        if bits < 0:
            return cls(edge or briefest, 0, 3)
        return cls(anchor * 2.0**low, bits, ((high - low) << bits) + 3)

    @property
    def scale(self) -> float:
        """A wait that ends a bin, but for rounding, falls in that bin."""
        return (1 - _ROUNDING) / self.unit

    def later_than(self, within: float, counts: Floats) -> tuple[Floats, Floats]:
        """How many waits were longer and, summed over the batches, how far off that may be."""
        bins = counts[..., WAIT_BINS:]
        tops = log_tops(np.arange(self.size - 1), self.bits) * self.unit
        place = int(tops.searchsorted(within * (1 + _ROUNDING), "right"))
        late, own = bins[..., place:].sum(axis=-1), bins[..., place].sum(axis=0)
        if within <= tops[place - 1] * (1 + _ROUNDING):
            return late, 0 * own
        if place == len(tops):
            return late, own
        widths = np.diff(tops, prepend=0)
        late -= bins[..., place] * (within - tops[place - 1]) / widths[place]
        if self.bits < 3 or not 1 < place < len(tops) - 1:
            return late, own
        # The error of linear interpolation is bounded by the density's curvature.
        near = slice(place - 1, place + 2)
        bend = bins[..., near].sum(axis=0) / widths[near] @ [1, -2, 1]
        return late, np.minimum(own, abs(bend) * widths[place])


class ServiceLevels(NamedTuple):
    counts: Floats
    """Batch × period × class × column."""
    bins: WaitBins
    shares: PlainShares | SplitShares
    sure: Bools
    """The classes that never lack room."""

    def at(self, within: float, by_period: bool) -> Figures:
        counts = self.counts if by_period else self.counts.sum(axis=1)
        late, error = self.bins.later_than(within, counts)
        unserved = lost_of(counts)
        trials = unserved + counts[..., ADMITTED]
        value, low, high = self.shares.share(unserved + late, trials)
        error = error / np.maximum(trials.sum(axis=0), 1)
        high = (high + error).clip(max=1) * ~self.sure
        return Figures(1 - value, 1 - high, 1 - (low - error).clip(0))
