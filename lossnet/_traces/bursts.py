"""Bursts of arrivals that are short beside a stay: finding them, and their true sizes."""

from functools import cached_property

import numpy as np
from scipy import special

from lossnet._traces.cycles import Cycle, find_cycle, untied
from lossnet._traces.reading import Trace
from lossnet_solvers.arrays import Bools, Floats, Ints
from lossnet_solvers.search.monotone import bisect

_LEAST_GAIN, _LEAST_RATIO = 10, 8
"""Gaps within and between bursts must raise the log-likelihood, and differ in mean, by so much."""
_ITERATIONS, _LEVELS = 200, 200
_CALIBRATED_ROWS, _TAIL_ROWS = 2**17, 300
_NEAREST, _LONGEST = 10, 4
"""In bursts on each side, and in usual widths."""
_TIED = 0.01
"""Rows that are closer than this share of a stay are never parted."""


class Bursts:
    """Runs of rows with short gaps between them. A row that comes alone is a burst of one."""

    def __init__(self, trace: Trace) -> None:
        self._trace = trace
        self._times, self._grid = untied(trace.arrival - trace.arrival[0])
        self._cycle = find_cycle(trace) or Cycle(self._times[-1], 1)
        self._profile = self._cycle.profile(self._times)
        self._steady = self._cycle.integral(self._profile, self._times)
        """The arrivals, in a time that is rescaled to have no daily shape."""
        gaps = np.diff(self._steady)
        self._joined = gaps <= _longest_gap_within(gaps)
        """Whether each row but the first is in one burst with the row before it."""
        self.ids = np.append(0, np.cumsum(~self._joined))
        """The burst of each row."""
        self._sizes = np.bincount(self.ids)
        self._lasts = np.cumsum(self._sizes) - 1
        self._spans = self._times[self._lasts] - self._times[self._lasts - self._sizes + 1]

    @classmethod
    def of(cls, trace: Trace) -> "Bursts | None":
        """None unless the trace has bursts, and they are shorter than a stay."""
        if trace.arrival[0] == trace.arrival[-1] or not (found := cls(trace))._joined.any():
            return None
        span = np.average(found._spans, weights=found._sizes - 1)
        return found if span < np.median(trace.duration) else None

    @cached_property
    def _widths(self) -> tuple[Floats, float]:
        """Each burst's span, with a gap more at each end; and the usual one of those."""
        margins = 2 * self._spans / np.maximum(self._sizes - 1, 1)
        widths = self._spans + np.maximum(margins - self._grid, 0)  # Rounding has added as much.
        usual = float(np.median(np.repeat(widths, self._sizes - 1)))
        return np.where(self._sizes > 1, widths, usual), usual

    @cached_property
    def _expected_sizes(self) -> tuple[Floats, Floats]:
        """Each burst's mean size, given its own and its peers'; and that with its empty peers'.

        One that lasts longer than usual may be several that met, and is expected to be larger.
        """
        lengths = (
            np.round(4 * np.clip((self._spans - self._grid) / self._widths[1], 1, _LONGEST)) / 4
        )
        (sizes, lengths), places, repeats = np.unique(
            [self._sizes, lengths], axis=1, return_inverse=True, return_counts=True
        )
        means = np.outer(lengths, np.linspace(0.05, sizes.max() ** 0.5 + 1, _LEVELS) ** 2)
        seen = -np.expm1(-means)
        chances = posterior(special.xlogy(sizes[:, None], means) - means - np.log(seen), repeats)
        return (chances * means).sum(axis=1)[places], (chances * means / seen).sum(axis=1)[places]

    def shares(self) -> Floats:
        """Each row's share of further traffic."""
        return np.asarray((self._expected_sizes[1] / self._sizes)[self.ids])

    def copies(self, rng: np.random.Generator, rows: Ints) -> tuple[Ints, Floats]:
        """For further arrivals due to these rows: whom each copies, and its time from the first."""
        ids, (own, with_empty) = self.ids[rows], self._expected_sizes
        middles = self._times[self._lasts] - self._spans / 2
        within = middles[ids] + self._widths[0][ids] * rng.uniform(-0.5, 0.5, len(ids))
        # The rest stand for bursts that happened to have no row, somewhere among the nearest.
        early, late = self._steady[self._lasts.take([ids - _NEAREST, ids + _NEAREST], mode="clip")]
        apart = self._cycle.inverse(self._profile, rng.uniform(early, late))
        times = np.where(rng.random(len(ids)) < (own / with_empty)[ids], within, apart)
        # A copy beside its own row would make the burst's stays more alike than they are.
        return np.where(rng.random(len(ids)) < self._alike, rows, rng.permutation(rows)), times

    @cached_property
    def _alike(self) -> float:
        """From 0 to 1: how much more alike the rows of one burst are than any two rows."""
        trace = self._trace
        features: list[Floats | Ints] = [trace.duration, trace.classes, *trace.amounts.values()]
        return max(_likeness(values, self._joined) for values in features)

    def batches(self) -> Ints:
        """The batch of each row, such that Poisson batches would crowd a system as the rows do.

        A burst is spread out, and may be two that met by chance, so it is milder than one batch. It
        is cut at its longest gaps, until arrivals meet as high a tail of others as in the log.
        """
        gaps, rows = np.diff(self._times), min(len(self._times), _CALIBRATED_ROWS)
        durations = self._trace.duration[:rows]
        seen = _others_present(self._times[:rows], durations)
        level = np.quantile(seen, np.clip(1 - _TAIL_ROWS / rows, 0.9, 0.99))

        def cut_at(gap: float) -> Ints:
            return np.append(0, np.cumsum(~self._joined | (gaps > gap)))

        def is_milder(gap: float) -> bool:
            rng, ids, excess = np.random.default_rng(0), cut_at(gap)[:rows], []
            for _ in range(min(_CALIBRATED_ROWS // rows, 30)):
                steady = rng.uniform(self._steady[0], self._steady[rows - 1], rows)
                arrivals = np.sort(self._cycle.inverse(self._profile, steady)[ids])
                others = _others_present(arrivals, rng.permutation(durations))
                excess.append((others - level).clip(0).mean())
            return bool(np.mean(excess) <= (seen - level).clip(0).mean())

        longest, tied = gaps[self._joined].max(), _TIED * np.median(self._trace.duration)
        if longest > tied and not is_milder(longest):
            longest = bisect(is_milder, float(tied), float(longest), 0.03)[0]
        return cut_at(longest)


def _others_present(arrivals: Floats, durations: Floats) -> Ints:
    return np.arange(len(arrivals)) - np.sort(arrivals + durations).searchsorted(arrivals, "right")


def _likeness(values: Floats | Ints, joined: Bools) -> float:
    """The correlation in rank of the neighbours that are `joined`."""
    ranks = np.sort(values).searchsorted(values).astype(float)
    return max(1 - np.mean(np.diff(ranks)[joined] ** 2) / 2 / ranks.var(), 0) if ranks.any() else 0


def posterior(log_likelihoods: Floats, repeats: Floats | Ints) -> Floats:
    """Observation × level: the chance of each level, under the prior that fits all best.

    This is empirical Bayes with the nonparametric prior of Kiefer and Wolfowitz, found by EM.
    """
    likelihoods = special.softmax(log_likelihoods, axis=1)
    prior = np.ones(likelihoods.shape[1])
    for _ in range(_ITERATIONS):
        prior *= (repeats / (likelihoods @ prior)) @ likelihoods / repeats.sum()
    return np.asarray(likelihoods * prior / (likelihoods @ prior)[:, None])


def _longest_gap_within(gaps: Floats) -> float:
    """Where gaps are a mix of two exponential laws: the gap that is as likely in either; or -1."""
    gaps = np.maximum(gaps, 1e-12 * (mean := gaps.mean()))
    bins = (8 * np.log(gaps / gaps.min())).astype(np.int64)
    counts, sums = np.bincount(bins), np.bincount(bins, gaps)
    counts, lengths = counts[counts > 0], sums[counts > 0] / counts[counts > 0]
    shares, rates = np.array([[0.5], [0.5]]), np.array([[20], [0.5]]) / mean
    for _ in range(_ITERATIONS):
        logs = np.log(shares * rates) - rates * lengths
        own = counts * np.exp(logs - np.logaddexp(*logs)) + 1e-100
        shares = own.sum(axis=1, keepdims=True) / counts.sum()
        rates = own.sum(axis=1, keepdims=True) / (own @ lengths)[:, None]
    gain = counts @ (np.logaddexp(*logs) + np.log(mean) + lengths / mean)
    (fast, slow), (within, between) = rates.ravel(), shares.ravel()
    if gain < _LEAST_GAIN or fast < _LEAST_RATIO * slow:
        return -1
    return float(np.log(within * fast / (between * slow)) / (fast - slow))
