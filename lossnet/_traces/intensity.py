"""How a trace's rate of arrivals varies: by the hour of its day or week, and block by block.

The rate is a profile that repeats, times a level that is steady within each block. After time
is rescaled by the profile's integral, a block's arrivals are a Poisson stream of constant rate.
"""

from functools import cached_property

import numpy as np

from lossnet._traces.bursts import Bursts, posterior
from lossnet._traces.cycles import Cycle, find_cycle, untied
from lossnet._traces.reading import Trace
from lossnet_solvers.arrays import Floats, Ints
from lossnet_solvers.changepoints import steady_blocks

_PENALTY = 1.5
"""A profile must raise the log-likelihood by this much per step. Pure noise gives 0.5."""
_SURE_COUNT = 1000
"""A block with this many rows tells its own rate."""
_LONG_BLOCK = 10
"""In a block of more days than this, a copy arrives at about the time of day of its row."""


class Intensity:
    """`closed` are the starts and ends of the times at which no arrival could be logged."""

    def __init__(self, trace: Trace, closed: tuple[Floats, Floats] | None = None) -> None:
        self._first = trace.arrival[0]
        self._times, self._grid = untied(trace.arrival - self._first)
        self._trace, self._day = trace, trace.day
        fits = map(self._fit, filter(None, [Cycle(self._times[-1], 1), find_cycle(trace)]))
        _, self._cycle, self._profile, firsts = max(fits, key=lambda fit: fit[0])
        if self._cycle.steps >= 24:
            self._day = 24 * self._cycle.step
        spans = [times - self._first for times in closed or (np.empty(0), np.empty(0))]
        if closed:
            self._profile = self._cycle.profile(self._times, self._cycle.time_in_steps(*spans))
        self._edges = self._rescaled(self._times[np.append(firsts, len(trace) - 1)])
        self.blocks = _rows_to_blocks(firsts, np.diff(self._edges), len(trace))
        """The block of each row."""
        self._closed = self._rescaled(np.ravel(spans, "F"))
        self._closed_total = np.append(0, np.repeat(np.cumsum(np.diff(self._closed)[::2]), 2))[:-1]

    def missed(self) -> Floats:
        """For each row, how many like it are expected to have come while the log was closed."""
        if not len(self._closed):
            return np.zeros(len(self.blocks))
        shares = np.diff(self._closed_until(self._edges)) / np.maximum(np.diff(self._edges), 1e-300)
        shares = np.minimum(shares, 0.95)
        return np.asarray(shares / (1 - shares))[self.blocks]

    def copies(self, rng: np.random.Generator, weights: Floats) -> tuple[Ints, Floats]:
        """As many further arrivals as there are rows: the row that each copies, and its time."""
        rows = np.arange(len(weights))
        if (shares := self._shares) is not None:
            rows = np.repeat(
                rows, rng.multinomial(len(rows), shares * weights / (shares @ weights))
            )
        if not self._bursts:
            return rows, self.draw(rng, rows)
        rows, times = self._bursts.copies(rng, rows)
        return rows, self._on_the_clock(times)

    def draw(self, rng: np.random.Generator, rows: Ints, while_closed: bool = False) -> Floats:
        """For each of these rows, a new time of arrival within its block."""
        edges, blocks = self._edges, self.blocks[rows]
        edges = self._closed_until(edges) if while_closed else edges
        places = edges[blocks] + rng.random(len(rows)) * np.diff(edges)[blocks]
        if while_closed:
            places = np.interp(places, self._closed_total, self._closed)
        times = self._cycle.inverse(self._profile, places).clip(0, self._times[-1])
        if self._day:  # Those who come at night may differ from those who come by day.
            lengths = np.bincount(self.blocks, np.diff(self._times, prepend=0))
            long = lengths[blocks] > _LONG_BLOCK * self._day
            if long.any():
                old, new = (
                    np.lexsort((np.where(long, x % self._day, 0), blocks))
                    for x in (self._times[rows], times)
                )
                times[old] = times[new]
        return self._on_the_clock(times)

    def _on_the_clock(self, times: Floats) -> Floats:
        """Rounded as the log's own times are."""
        return np.asarray(self._first + times.clip(0, self._times[-1]) // self._grid * self._grid)

    def _rescaled(self, times: Floats) -> Floats:
        return self._cycle.integral(self._profile, times)

    def _closed_until(self, places: Floats) -> Floats:
        return np.asarray(np.interp(places, self._closed, self._closed_total))

    @cached_property
    def _bursts(self) -> Bursts | None:
        return Bursts.of(self._trace)

    @cached_property
    def _shares(self) -> Floats | None:
        """Each row's share of further traffic. None if all rows are alike.

        The count of a burst or a block is a noisy sample of its rate, so it is shrunk toward the
        others'.
        """
        if self._bursts:
            return self._bursts.shares()
        lengths = np.diff(self._edges)
        counts = np.bincount(self.blocks, minlength=len(lengths))
        if len(counts) == 1:
            return None
        shares, small = np.ones(len(counts)), np.flatnonzero((counts > 0) & (counts < _SURE_COUNT))
        if len(small) > 1:
            counts, lengths = counts[small], np.maximum(lengths[small], 1e-15 * self._times[-1])
            rates = np.quantile(counts / lengths, np.linspace(0, 1, 100), method="nearest")
            means = np.outer(lengths, rates)
            chances = posterior(counts[:, None] * np.log(means) - means, np.ones(len(small)))
            shares[small] = (chances * means).sum(axis=1) / counts
        return shares[self.blocks]

    def _fit(self, cycle: Cycle) -> tuple[float, Cycle, Floats, Ints]:
        rates = cycle.profile(self._times)
        gaps = np.diff(cycle.integral(rates, self._times))
        firsts, score = steady_blocks(np.maximum(gaps, 1e-15 * self._times[-1]))
        gain = np.log(rates)[cycle.steps_of(self._times)].sum() - _PENALTY * cycle.steps
        return score + float(gain), cycle, rates, firsts


def _rows_to_blocks(firsts: Ints, lengths: Floats, rows: int) -> Ints:
    """Blocks are made of gaps, and a row between two belongs to the busier."""
    sizes = np.diff(firsts, append=rows - 1)
    blocks = np.append(np.repeat(np.arange(len(firsts)), sizes), len(firsts) - 1)
    means = lengths / sizes
    blocks[firsts[1:]] -= means[:-1] < means[1:]
    return blocks
