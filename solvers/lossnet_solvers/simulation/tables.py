"""What the engines read and write: a model's tables, blocks of customers, and tallies."""

from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lossnet_solvers.arrays import Floats, Ints

Records: TypeAlias = Any
"""A record array in compiled code, and a list of named tuples in the interpreted engine."""
Rows: TypeAlias = NDArray[np.uint32]
"""Unsigned, which spares each look-up the check for a negative index."""

NONE = -1
ENDLESS = 2**61
"""A capacity or a limit that is never reached."""
ARRIVED, ADMITTED, REFUSED, LOST, DELAYED, WAIT = range(6)
"""The columns of `Tally.counts`. REFUSED counts attempts, and WAIT sums times."""


def record(whole: str, real: str = "") -> np.dtype[np.void]:
    return np.dtype([(n, np.int64) for n in whole.split()] + [(n, float) for n in real.split()])


STREAM = record("limit sources supply rate_clock service_clock", "rate retry delay")
"""A class. One with `sources` has a `supply` of its own; a clock is NONE without a schedule."""
BRANCH = record("stream first end")
"""One outcome of a class's random choice of needs, with the options that it tries in order."""
OPTION = record("first count column")
"""`count` claims from `first` on or, for a random subset, at the offsets drawn from `column` on."""
CLAIM = record("first end machines best first_resource end_resource")
"""The entries that must fit within one machine of a station, and that station."""
ENTRY = record("resource cell amount column ceiling pair")
"""An amount, or the column where it is drawn. With it, a machine may hold at most `ceiling`."""
RESOURCE = record("cell", "weight")
"""Where its machines' usage starts, and the share of a machine that one unit is."""
METER = record("start shift top")
"""A level's histogram: bin ceil(level / 2**shift), or `top` for all that is too high."""


class Tables(NamedTuple):
    streams: Records
    branches: Records
    options: Records
    claims: Records
    entries: Records
    resources: Records
    meters: Records
    """One for each resource, then one for each class in service, then one for all classes."""
    edges: Floats
    """Where the periods of the schedules' cycle start, and where the last one ends."""
    clocks: Floats
    """Clock × edge: the integral of a scheduled pace up to that edge."""
    cells: int
    pairs: int
    """How many pairs of a class and a resource there are, for `Tally.short`."""
    columns: int
    waits: bool


class Block(NamedTuple):
    """Customers in order of arrival."""

    time: Floats
    branch: Ints
    service: Floats
    drawn: Ints
    """Customer × column: random amounts, and the members of random subsets."""

    @classmethod
    def blank(cls, rows: int, columns: int) -> "Block":
        """Customers who never come."""
        drawn = np.zeros((rows, columns), np.int64)
        return cls(np.full(rows, np.inf), np.zeros(rows, np.int64), np.zeros(rows), drawn)

    def rows(self, chosen: slice | Ints) -> "Block":
        return Block(
            self.time[chosen], self.branch[chosen], self.service[chosen], self.drawn[chosen]
        )


class Tally(NamedTuple):
    """What happened over a stretch of time. Tallies add up."""

    counts: Floats
    """Period × class × column."""
    short: Floats
    """By pair: the first attempts that found the resource short."""
    histogram: Floats
    area: Floats
    """By meter: its level, summed with the same weights as the histogram."""

    @classmethod
    def empty(cls, tables: Tables) -> "Tally":
        last = tables.meters[-1]
        return cls(
            np.zeros((len(tables.edges) - 1, len(tables.streams), WAIT + 1)),
            np.zeros(tables.pairs),
            np.zeros(last["start"] + last["top"] + 1),
            np.zeros(len(tables.meters)),
        )

    def add(self, other: "Tally") -> None:
        for mine, theirs in zip(self, other, strict=True):
            mine += theirs


class Customers(Protocol):
    """Where blocks come from: random draws, or a trace."""

    def arrivals(self) -> Block:
        """The next customers who come whatever the state, at least one."""

    def spares(self, stream: int, count: int) -> Block:
        """Customers of a class with finite sources, whose times the engine sets."""


class Engine(Protocol):
    @property
    def now(self) -> float: ...

    @property
    def backlog(self) -> int:
        """How many customers wait, in the queue or to retry."""

    def run(self, tally: Tally, until: float, arrivals: int, steps: int) -> int:
        """Go on to a time, a number of arrivals or of steps. Gives the number that arrived."""


class Crowded(Exception):
    """More customers are present than an engine was allowed to hold."""
