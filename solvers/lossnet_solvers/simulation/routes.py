"""Fixed demands as runs of hops, which is all that the two fast engines need of the tables."""

import math
from typing import Any, NamedTuple

import numpy as np

from lossnet_solvers.arrays import Floats, Ints
from lossnet_solvers.simulation.admission import bin_of, shared
from lossnet_solvers.simulation.tables import (
    ADMITTED,
    ARRIVED,
    ENDLESS,
    LOST,
    REFUSED,
    Records,
    Rows,
    Tables,
    Tally,
)

_HOP = np.dtype(
    [("meter", "u4"), ("last", "u4"), ("amount", "i8"), ("ceiling", "i8"), ("pair", "u8")]
)
_MARGIN = 16
_SURPRISE = 10
"""What the processor loses on a route of an unexpected length, in hops."""


class Routes(NamedTuple):
    """A route goes by the place of its first hop, which counts its class against the limit."""

    first: Rows
    """By branch: its route."""
    hops: Records
    meters: Records
    streams: int

    @classmethod
    def of(cls, tables: Tables, rates: Floats) -> "Routes":
        """`rates` tells how often each branch is taken."""
        entries, streams = tables.entries, tables.branches["stream"]
        starts = tables.claims["first"][tables.options["first"][tables.branches["first"]]]
        lengths = np.diff(starts, append=len(entries))
        sizes = 1 + np.maximum(lengths, _padded_length(lengths, rates))
        first = np.cumsum(sizes) - sizes
        hops = np.zeros(sizes.sum(), _HOP)
        hops["meter"], hops["ceiling"] = np.arange(len(hops)) % len(tables.meters), ENDLESS
        hops["last"][first - 1] = True
        hops["meter"][first] = len(tables.resources) + streams
        hops["ceiling"][first] = tables.streams["limit"][streams]
        real = np.arange(len(entries)) + np.repeat(first + 1 - starts, lengths)
        hops["meter"][real], hops["pair"][real] = entries["resource"], entries["pair"]
        hops["amount"][real] = entries["amount"]
        hops["ceiling"][real] = np.where(entries["amount"], entries["ceiling"], ENDLESS)
        return cls(first.astype(np.uint32), hops, tables.meters, len(tables.streams))

    def enter(self, tally: Tally, came: Ints, lost: Ints) -> None:
        """Add arrivals and losses, by the meter of each class, to a tally."""
        columns = {ARRIVED: came, ADMITTED: came - lost, REFUSED: lost, LOST: lost}
        for column, counts in columns.items():
            tally.counts[0, :, column] += counts[-1 - self.streams : -1]


def _padded_length(lengths: Ints, rates: Floats) -> int:
    """The length up to which short routes get empty hops, so that most are alike."""
    costs = [np.where(lengths > n, lengths + _SURPRISE, n) @ rates for n in range(_SURPRISE + 2)]
    return int(np.argmin(costs))


def counters(*shape: int) -> Ints:
    """Zeros with empty room around them, so that no other core writes to their cache lines."""
    return np.zeros(math.prod(shape) + 2 * _MARGIN, np.int64)[_MARGIN:-_MARGIN].reshape(shape)


def stride_of(meters: int) -> int:
    """How many events pass between looks at the levels. Odd, since a population's parity swings."""
    return 2 * meters + 33


@shared
def shift(routes: Routes, level: Ints, route: Any, sign: int) -> bool:
    """Take (+1) or give back (-1) a route. Whether every level is then within its ceiling."""
    position = np.uint64(route)
    hop = routes.hops[position]
    level[hop.meter] += sign
    slack = hop.ceiling - level[hop.meter]
    while True:  # A `range` would be unrolled, at a cost that short routes never repay.
        position += np.uint64(1)
        hop = routes.hops[position]
        level[hop.meter] += sign * hop.amount
        slack |= hop.ceiling - level[hop.meter]
        if hop.last:
            return bool(slack >= 0)


@shared
def refuse(routes: Routes, level: Ints, tally: Tally, route: Any) -> None:
    """Give back a route that did not fit, and note what was short."""
    level[routes.hops[route].meter] -= 1
    for hop in routes.hops[route + 1 :]:
        tally.short[hop.pair] += level[hop.meter] > hop.ceiling
        level[hop.meter] -= hop.amount
        if hop.last:
            break


@shared
def observe(routes: Routes, level: Ints, tally: Tally, weight: float) -> None:
    last, total = len(level) - 1, 0
    for position in range(last - routes.streams, last):
        total += level[position]
    level[last] = total
    for position in range(len(level)):
        tally.histogram[bin_of(routes.meters[position], level[position])] += weight
        tally.area[position] += weight * level[position]
