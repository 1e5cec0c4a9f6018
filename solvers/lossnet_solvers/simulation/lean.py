"""The fast engine, for Poisson arrivals with fixed demands that are lost when refused.

It keeps no calendar. Only arrivals can tell that a customer has left, so each customer is hung
on the first arrival that comes after its departure, which a table finds in constant time.
Poisson arrivals see time averages, so levels are tallied as every so many of them find them.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lossnet_solvers.arrays import Floats, Ints
from lossnet_solvers.jit import compiled, kernel
from lossnet_solvers.simulation.admission import bin_of, shared
from lossnet_solvers.simulation.tables import (
    ADMITTED,
    ARRIVED,
    LOST,
    REFUSED,
    Block,
    Customers,
    Records,
    Tables,
    Tally,
)

Rows = NDArray[np.uint32]
"""Unsigned, which spares each look-up the check for a negative index."""
_ROUTE = np.dtype([("first", "u4"), ("end", "u4"), ("meter", "u8"), ("limit", "i8")])
_HOP = np.dtype([("meter", "u4"), ("pair", "u4"), ("amount", "i8"), ("ceiling", "i8")])
_END = np.uint32(2**32 - 1)
_ONE = np.uint32(1)


class Routes(NamedTuple):
    """A route for each branch, as a run of hops."""

    routes: Records
    hops: Records
    meters: Records
    streams: int

    @classmethod
    def of(cls, tables: Tables) -> "Routes":
        options, streams = tables.options[tables.branches["first"]], tables.branches["stream"]
        taken = tables.entries["amount"] > 0
        kept = np.concatenate([[0], np.cumsum(taken)])
        routes, hops = np.zeros(len(options), _ROUTE), np.zeros(kept[-1], _HOP)
        routes["first"] = kept[tables.claims["first"][options["first"]]]
        routes["end"] = kept[tables.claims["end"][options["first"] + options["count"] - 1]]
        routes["meter"] = len(tables.resources) + streams
        routes["limit"] = tables.streams["limit"][streams]
        hops["meter"] = tables.entries["resource"][taken]
        for name in ("pair", "amount", "ceiling"):
            hops[name] = tables.entries[name][taken]
        return cls(routes, hops, tables.meters, len(tables.streams))


class Lean:
    backlog = 0

    def __init__(self, routes: Routes, customers: Customers, now: float) -> None:
        self._routes, self._customers, self.now = routes, customers, now
        self._block = Block.blank(0, 0)
        self._level = np.zeros(len(routes.meters), np.int64)
        self._leaving, self._branches = np.empty(0), np.empty(0, np.int64)
        self._seen = 0

    def run(self, tally: Tally, until: float, arrivals: int, steps: int) -> int:
        before, end = self._seen, self._seen + min(arrivals, (steps + 1) // 2)
        while self._seen < end:
            if not len(self._block.time):
                self._block = self._customers.arrivals()
            count = min(end - self._seen, int(self._block.time.searchsorted(until, "right")))
            if not count:
                self.now = until
                break
            self._serve(self._block.rows(slice(count)), tally)
            self._block = self._block.rows(slice(count, None))
        return self._seen - before

    def _serve(self, block: Block, tally: Tally) -> None:
        self._leaving, self._branches = _serve(
            self._routes, self._level, tally, block, self._leaving, self._branches, self._seen
        )
        self._seen += len(block.time)
        self.now = float(block.time[-1])


@kernel
def _serve(
    routes: Routes,
    level: Ints,
    tally: Tally,
    block: Block,
    leaving: Floats,
    branches: Ints,
    seen: int,
) -> tuple[Floats, Ints]:
    """Serve a block. Gives the departure times and branches of those still there after it."""
    count, held = len(block.time), len(leaving)
    due, branch = np.empty(count + held), np.empty(count + held, np.uint32)
    for row in range(count):
        due[row], branch[row] = block.time[row] + block.service[row], block.branch[row]
    for row in range(held):
        due[count + row], branch[count + row] = leaving[row], branches[row]
    link, head = np.empty(count + held, np.uint32), np.full(count + 1, _END)
    _find_followers(block.time, due, np.zeros(2 * count + 2, np.uint32), link)
    for row in range(count, count + held):
        follower = link[row]
        link[row], head[follower] = head[follower], row
    _admit(routes, level, tally, branch, link, head, seen)
    staying, row = 0, head[count]
    leaving, branches = np.empty(count + held), np.empty(count + held, np.int64)
    while row != _END:
        leaving[staying], branches[staying] = due[row], branch[row]
        staying, row = staying + 1, link[row]
    return leaving[:staying].copy(), branches[:staying].copy()


@compiled(_nrt=False)
def _find_followers(time: Floats, due: Floats, guide: Rows, follower: Rows) -> None:
    """For each departure, the first later row that arrives at or after it, or else len(time)."""
    count, start, end = len(time), time[0], time[-1]
    scale = min(2 * count / (end - start), 1e300) if end > start else 0.0
    for row in range(count):
        guide[np.uint32((time[row] - start) * scale) + _ONE] = row + 1
    latest = np.uint32(0)
    for cell in range(len(guide)):
        latest = max(latest, guide[cell])
        guide[cell] = latest
    for row in range(len(due)):
        moment = due[row]
        found = np.uint32(count)
        if moment <= end:
            found = guide[np.uint32(max(moment - start, 0.0) * scale)]
            found += np.uint32(time[found] < moment)
            found += np.uint32(time[found] < moment)
            while time[found] < moment:
                found += _ONE
        follower[row] = max(found, np.uint32(row + 1)) if row < count else found


@compiled(_nrt=False)
def _admit(
    routes: Routes, level: Ints, tally: Tally, branch: Rows, link: Rows, head: Rows, seen: int
) -> None:
    """`link` holds each row's follower, until it joins the list that hangs from `head` there."""
    stride = len(level)
    countdown = -seen % stride + 1
    counts, first_class = tally.counts[0], stride - 1 - routes.streams
    for row in range(len(head) - 1):
        gone = head[row]
        while gone != _END:
            _release(routes, level, routes.routes[branch[gone]])
            gone = link[gone]
        countdown -= 1
        if not countdown:
            countdown = stride
            _observe(routes, level, tally)
        route = routes.routes[branch[row]]
        stream = route.meter - np.uint64(first_class)
        counts[stream, ARRIVED] += 1
        level[route.meter] += 1
        slack = route.limit - level[route.meter]
        for position in range(route.first, route.end):
            hop = routes.hops[position]
            level[hop.meter] += hop.amount
            slack |= hop.ceiling - level[hop.meter]
        if slack >= 0:
            counts[stream, ADMITTED] += 1
            follower = link[row]
            link[row], head[follower] = head[follower], row
        else:
            counts[stream, REFUSED] += 1
            counts[stream, LOST] += 1
            for position in range(route.first, route.end):
                hop = routes.hops[position]
                tally.short[hop.pair] += level[hop.meter] > hop.ceiling
            _release(routes, level, route)


@shared
def _release(routes: Routes, level: Ints, route: Records) -> None:
    level[route.meter] -= 1
    for position in range(route.first, route.end):
        hop = routes.hops[position]
        level[hop.meter] -= hop.amount


@shared
def _observe(routes: Routes, level: Ints, tally: Tally) -> None:
    last, total = len(level) - 1, 0
    for position in range(last - routes.streams, last):
        total += level[position]
    level[last] = total
    for position in range(len(level)):
        tally.histogram[bin_of(routes.meters[position], level[position])] += 1
        tally.area[position] += level[position]
