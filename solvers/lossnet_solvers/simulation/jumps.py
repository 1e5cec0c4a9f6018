"""The fastest engine, for product form with fixed demands and exponential service.

Without memory there is no need of times at all. Each step of the jump chain picks an arrival or
one of those in service, who leaves unless its class is slower than the fastest and luck spares
it. It draws for itself, so it is tested against exact values and not against the other engines.
"""

from typing import Any, NamedTuple

import numpy as np

from lossnet_solvers.arrays import Floats, Ints
from lossnet_solvers.jit import compiled
from lossnet_solvers.simulation.admission import shared
from lossnet_solvers.simulation.routes import Routes, counters, observe, refuse, shift, stride_of
from lossnet_solvers.simulation.tables import Rows, Tally
from lossnet_solvers.simulation.variates import STEP, alias_table, scrambled

_LOW = 2**32 - 1
_BATCH = 256


class Rates(NamedTuple):
    """Chances are out of 2**32."""

    keep: Ints
    owners: Rows
    """An alias table: each cell's own share, and its two routes side by side."""
    leave: Ints
    """By the meter of a class: its pace of service, beside the fastest."""
    arrivals: float
    """In a time unit."""
    weight: float
    """How many of the fastest customers would leave as often as arrivals come."""

    @classmethod
    def of(cls, routes: Routes, rates: Floats, means: Floats) -> "Rates":
        (keep, owners), leave = alias_table(rates), np.zeros(len(routes.meters), np.int64)
        leave[routes.hops["meter"][routes.first]] = np.rint(means.min() / means * 2**32)
        total = float(rates.sum())
        return cls(
            np.rint(keep * 2**32).astype(np.int64),
            routes.first[owners],
            leave,
            total,
            total * means.min(),
        )


class Jumps:
    """`now` is the expected time of the latest arrival."""

    backlog = 0

    def __init__(self, routes: Routes, rates: Rates, offered: Ints, luck: int, now: float) -> None:
        self._routes, self._rates, self.now = routes, rates, now
        self._level = counters(len(routes.meters))
        self._present = routes.first[offered]
        stride = stride_of(len(self._level))
        self._cursor = np.array([0, luck, stride, stride])
        """The number present, the random counter, the stride, and what is left of it."""
        self._cursor[0] = _seat(routes, self._level, self._present)

    def run(self, tally: Tally, until: float, arrivals: int, steps: int) -> int:
        due = (until - self.now) * self._rates.arrivals
        left = count = int(min(arrivals, (steps + 1) // 2, due))
        counts = counters(2, len(self._level))
        dice = np.empty((_BATCH, 4), np.int64)
        state = (self._routes, self._rates, tally, self._level, self._cursor, counts, dice)
        while left := _walk(*state, self._present, left):
            self._present = np.resize(self._present, 2 * (len(self._present) + self._cursor[2]))
        self._routes.enter(tally, *counts)
        self.now = until if due - count < 1 else self.now + count / self._rates.arrivals
        return count


@compiled(_nrt=False)
def _seat(routes: Routes, level: Ints, offered: Rows) -> int:
    """Keep, at the front, those who fit."""
    held = 0
    for row in range(len(offered)):
        route = offered[row]
        if shift(routes, level, route, 1):
            offered[held] = offered[row]
            held += 1
        else:
            shift(routes, level, route, -1)
    return held


@compiled(_nrt=False)
def _walk(
    routes: Routes,
    rates: Rates,
    tally: Tally,
    level: Ints,
    cursor: Ints,
    counts: Ints,
    dice: Ints,
    present: Rows,
    left: int,
) -> int:
    """Take `left` arrivals. Gives how many remain if `present` runs out of room first."""
    held, counter, stride, countdown = cursor[0], np.uint64(cursor[1]), cursor[2], cursor[3]
    while left and held + stride < len(present):
        steps = min(countdown, left, _BATCH)
        counter = _draw(rates, counter, dice[:steps])
        for step in range(steps):
            share, boost = dice[step, 0], dice[step, 1]
            luck, newcomer = dice[step, 2], dice[step, 3]
            present[np.uint64(held)] = newcomer
            # Arithmetic in place of branches, which chance would make the processor mispredict.
            beyond = ((share * held + boost) >> 32) - held
            leaves = beyond >> 63
            place = np.uint64(held + (beyond & leaves))
            route, last = present[place], present[np.uint64(held + leaves)]
            meter = routes.hops[route].meter
            if luck & leaves >= rates.leave[meter]:
                continue
            counts[0, meter] += 1 + leaves
            left -= 1 + leaves
            present[place] = last
            if shift(routes, level, route, leaves | 1):
                held += leaves | 1
            else:
                counts[1, meter] += 1
                refuse(routes, level, tally, route)
        countdown -= steps
        if not countdown:
            countdown = stride
            observe(routes, level, tally, 1 / (rates.weight + held))
    cursor[0], cursor[1], cursor[3] = held, np.int64(counter), countdown
    return left


@shared
def _draw(rates: Rates, counter: Any, dice: Ints) -> Any:
    """What each step needs of chance, which does not depend on the state."""
    for step in range(len(dice)):
        counter += STEP
        bits = np.int64(scrambled(counter))
        share, luck = bits >> 32 & _LOW, bits & _LOW
        spot = luck * len(rates.keep)
        cell = np.uint64(spot >> 32)
        newcomer = rates.owners[cell + cell + np.uint64(spot & _LOW >= rates.keep[cell])]
        dice[step, 0], dice[step, 1] = share, np.int64(share * rates.weight)
        dice[step, 2], dice[step, 3] = luck, newcomer
    return counter
