"""Other logs that the same traffic could have written: a block bootstrap.

Blocks of arrivals are drawn with replacement and laid end to end. A stay runs on past the end of
its block, so a block need only be as long as the memory of the arrivals.
"""

import dataclasses
import math

import numpy as np

from lossnet._traces.censoring import completed
from lossnet._traces.cycles import find_cycle
from lossnet._traces.reading import Trace
from lossnet_solvers.arrays import Floats, Ints

_FEWEST_BLOCKS, _MOST_BLOCKS, _LEAST_BLOCK_ROWS = 8, 256, 8
_LEAST_CYCLES = 6
_CORRELATED = 3.7
"""Neighbouring blocks are taken as alike from this many standard errors. Up to ten tests are made,
and a false alarm widens the range."""
_ROWS, _MOST_LAPS = 15_000, 8
"""A short log's blocks are shuffled and replayed until they make so many rows. That averages out
the luck of their order, which the traffic behind the log does not have."""
_LEAST_SHARE, _LEAST_TURNOVERS = 1 / 40, 20
"""A long log is sampled in part: at least this share, and this many times its peak in rows."""


class Resampler:
    def __init__(self, trace: Trace) -> None:
        self._trace, self._durations = trace, completed(trace.duration, trace.censored)
        self._edges, self._firsts, self.is_uneven = _independent_blocks(trace)
        self.blocks = len(self._firsts) - 1
        share = max(_ROWS, _LEAST_TURNOVERS * trace.peak) / len(trace)
        self._laps = int(np.clip(share, 1, _MOST_LAPS)) if self.blocks > 1 else 1
        self._taken = min(max(math.ceil(max(share, _LEAST_SHARE) * self.blocks), 2), self.blocks)
        self.share = self._taken / self.blocks
        """Of the log's length. An error found on such a part shrinks by its square root."""

    def draw(self, rng: np.random.Generator) -> Trace:
        chosen = rng.integers(self.blocks, size=self._taken)
        return self._laid(np.concatenate([rng.permutation(chosen) for _ in range(self._laps)]), rng)

    def whole(self, rng: np.random.Generator) -> Trace:
        """The log in its own order."""
        if self._trace.whole_days:
            return self._laid(np.arange(self.blocks), rng)
        return _without_ceiling(self._trace)

    def _laid(self, blocks: Ints, rng: np.random.Generator) -> Trace:
        trace = self._trace
        lengths, sizes = np.diff(self._edges)[blocks], np.diff(self._firsts)[blocks]
        rows = np.repeat(self._firsts[blocks] - (np.cumsum(sizes) - sizes), sizes)
        rows += np.arange(len(rows))
        shifts = self._edges[0] + np.cumsum(lengths) - lengths - self._edges[blocks]
        arrival, duration = trace.arrival[rows] + np.repeat(shifts, sizes), self._durations[rows]
        if trace.whole_days and trace.day:  # By their dates, all leave before anyone comes.
            day = round(trace.day)
            early, late = day * rng.random((2, len(rows)))
            ends = arrival + duration + np.where(trace.duration[rows] % day, early, late)
            arrival, duration = np.minimum(arrival + early, ends), abs(ends - arrival - early)
        order = np.argsort(arrival, kind="stable")
        return _without_ceiling(trace.redrawn(rows[order], arrival[order], duration[order]))


def _without_ceiling(trace: Trace) -> Trace:
    """Whoever was turned away has been added by now, or is not wanted."""
    return dataclasses.replace(trace, derived={**trace.derived, "ceiling": None})


def _independent_blocks(trace: Trace) -> tuple[Floats, Ints, bool]:
    """Blocks eight times as long as any whose neighbours are alike, in rate or in work.

    Also says whether there were any such, as when the log has busy spells and quiet ones.
    """
    period, span, is_uneven = 0.0, float(np.ptp(trace.arrival)), False
    if cycle := find_cycle(trace):
        whole = cycle.step * cycle.steps
        lengths = (whole, whole / 7) if cycle.steps == 168 else (whole,)
        period = next((x for x in lengths if span >= _LEAST_CYCLES * x), 0.0)
    count = int(np.clip(len(trace) // _LEAST_BLOCK_ROWS, _FEWEST_BLOCKS, _MOST_BLOCKS))
    for tried in [count >> halvings for halvings in range(5) if count >> halvings >= 16]:
        edges, firsts = _blocks(trace, tried, period)
        totals = np.diff(firsts), np.add.reduceat(trace.duration, firsts[:-1])
        if any(_is_correlated(total / np.diff(edges)) for total in totals):
            count, is_uneven = max((len(edges) - 1) // 8, _FEWEST_BLOCKS), True
    return *_blocks(trace, count, period), is_uneven


def _blocks(trace: Trace, count: int, period: float) -> tuple[Floats, Ints]:
    """The edges, in time and in rows, of blocks with about as many rows each, and whole periods."""
    first, last = trace.arrival[[0, -1]]
    cuts = trace.arrival[np.arange(count) * len(trace) // count]
    end = last + (last - first) / (np.count_nonzero(np.diff(trace.arrival)) or 1)
    if period:
        cuts = first + (cuts - first) // period * period
        end = first + ((last - first) // period + 1) * period
    edges = np.append(np.unique(cuts), end)
    return edges, np.append(trace.arrival.searchsorted(edges[:-1]), len(trace))


def _is_correlated(values: Floats) -> bool:
    ranks = np.sort(values).searchsorted(values)
    centred = ranks - ranks.mean()
    return bool(centred[1:] @ centred[:-1] * len(values) ** 0.5 > _CORRELATED * (centred @ centred))
