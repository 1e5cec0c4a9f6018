"""A chain's state as a row of counters, and how many such states there are."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lossnet_solvers.arrays import Bools, Ints
from lossnet_solvers.records import Records
from lossnet_solvers.rules import ENDLESS, Rules

COUNTLESS = 1e15
_PARTICLES = 1024


class Holding(NamedTuple):
    """What one of a counter's customers holds of a cell."""

    counter: int
    cell: int
    amount: int
    room: int
    """How full it may leave the cell."""
    share: float
    """That room, as a share of the capacity."""


class Counters(NamedTuple):
    """Each counts like customers who are in service, or in an orbit, where they wait to retry."""

    rules: Rules
    """With a branch for each variant."""
    cap: Ints
    """Where each counter is truncated."""
    holdings: Records[Holding]
    """In order of counter."""
    active: Bools
    """Whether each variant ever arrives."""
    orbit: Ints
    """The counter of each variant's orbit, or NONE."""
    first_placement: Ints
    """Of each option. Its others follow, one for each choice of machines."""
    counter: Ints
    """Of each placement; NONE if its customers leave no trace in the state."""

    def rows_of(self, counter: int) -> slice:
        return slice(*self.holdings["counter"].searchsorted([counter, counter + 1]))

    def reach(self) -> Ints:
        """The most that each counter can hold if all others are empty, were it not truncated."""
        most, held = np.full(len(self.cap), ENDLESS), self.holdings
        np.minimum.at(most, held["counter"], held["room"] // held["amount"])
        return most

    def highest(self) -> Ints:
        """The same, with the truncation."""
        return np.minimum(self.reach(), self.cap)

    def used(self, counts: NDArray[np.int32], cells: Iterable[int]) -> dict[int, Ints]:
        """For each of these cells, the units in use in each state."""
        used, held = {cell: np.zeros(len(counts), np.int64) for cell in cells}, self.holdings
        for row in np.flatnonzero(np.isin(held["cell"], list(used))):
            used[held["cell"][row]] += counts[:, held["counter"][row]] * held["amount"][row]
        return used


class Extent(NamedTuple):
    """The size of a chain, estimated without listing its states."""

    states: float
    transitions: float
    longest: float
    second: float
    """The numbers of values of the two counters that have most."""
    full: float
    """The states in which some counter cannot rise."""


def estimate_extent(counters: Counters) -> Extent:
    """Count the states that fit, one counter at a time, on a uniform sample of those so far.

    This is Knuth's estimate of a search tree (1975), with resampling. It is exact for one counter,
    and else within some per cent. It stops at `COUNTLESS`.
    """
    alone = counters.highest()
    if len(alone) < 2:
        states = float(alone.sum() + 1)
        return Extent(states, states * (1 + counters.active.sum()), states, 1, 1)
    rng = np.random.default_rng(0)
    held = counters.holdings
    cells, cell = np.unique(held["cell"], return_inverse=True)
    used = np.zeros((len(cells), _PARTICLES), np.int64)

    def room_for(counter: int) -> Ints:
        own = counters.rows_of(counter)
        fitting = (held["room"][own, None] - used[cell[own]]) // held["amount"][own, None]
        return np.asarray(np.maximum(fitting.min(axis=0, initial=counters.cap[counter]), 0))

    # Those who reserve most must come first, to reach the fullest states.
    share = np.ones(len(alone))
    np.minimum.at(share, held["counter"], held["share"])
    occupied = np.zeros(_PARTICLES)
    states = 1.0
    for counter in np.argsort(share, kind="stable").tolist():
        ends = np.cumsum(room_for(counter) + 1.0)
        states *= ends[-1] / _PARTICLES
        if states > COUNTLESS:
            return Extent(COUNTLESS, COUNTLESS, 1, 1, COUNTLESS)
        picks = (np.arange(_PARTICLES) + rng.random(_PARTICLES)) * (ends[-1] / _PARTICLES)
        parent = np.searchsorted(ends[:-1], picks, side="right")
        count = (picks - np.append(0, ends)[parent]).astype(np.int64)
        used, occupied = used[:, parent], occupied[parent] + (count > 0)
        own = counters.rows_of(counter)
        used[cell[own]] += held["amount"][own, None] * count
    stuck = np.any([room_for(k) == 0 for k in range(len(alone))], axis=0)
    arrivals = min(
        counters.active.sum(), occupied.mean() * max(1, len(counters.active) / len(alone))
    )
    second, longest = (np.sort(alone)[-2:] + 1.0).tolist()
    full = max(states * stuck.mean(), states / longest)
    return Extent(states, states * (occupied.mean() + arrivals), longest, second, full)
