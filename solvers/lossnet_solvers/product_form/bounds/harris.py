"""Bounds on blocking from each resource and its neighbours alone, by Harris's inequality.

T. E. Harris, "A lower bound for the critical probability in a certain percolation process", Proc.
Cambridge Philos. Soc. 56, 1960. docs/background/mathematics.md has the proofs and the notation.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lossnet_solvers.arrays import Bools, Floats, Ints, Tick, no_tick
from lossnet_solvers.jit import allocating_subroutine, kernel, subroutine
from lossnet_solvers.product_form.form import Columns, Lists, ProductForm, sums_by
from lossnet_solvers.product_form.structure import components_by_resource
from lossnet_solvers.product_form.unconstrained import TINY, Window, law_work, mass, occupancy_law

ROUNDING = 1e-9
"""More than the relative error of any sum here, of at most `_MOST_LEVELS` positive terms."""
_MOST_LEVELS = 4e6
_MOST_STEPS = 1e9
_MOST_PAIRS = 5e7
_MOST_JOINT_STEPS = 2e6
_MOST_CAPACITY = 2**31  # So that the product of an occupancy and an amount is an int64.
_DROPPED = 1e-22  # The probabilities that a pair's laws leave out, as a share of Q(Sᵢ).
_STEP_SECONDS = 1e-9  # Measured by the benchmark "rare", as is the next.
_PAIR_SECONDS = 3e-6


class _Isolated(NamedTuple):
    """Each resource on its own. The first two are by entry, in the order of `Columns`."""

    short: Floats
    """Q(Sᵢ): the probability that it is short, with Q the law of a network without capacities."""
    fitting: Floats
    """Q(Yᵢ ≤ Cᵢ): that its occupancy is within its capacity."""
    fitting_by_resource: Floats


class Harris:
    """The terms of both bounds, by entry. Resources too costly to solve get 1 and 0."""

    def __init__(self, form: ProductForm, wanted: Bools) -> None:
        """Every variant must fit, and `wanted` must be whole components."""
        self._form, self._columns = form, form.columns
        levels, steps = law_work(form)
        views = 1 + form.per_resource(form.population[form.variant] >= 0)
        self._covered = wanted & _independent(form) & (form.pair_count <= _MOST_PAIRS)
        self._covered &= (levels <= _MOST_LEVELS) & (form.capacity < _MOST_CAPACITY)
        self._covered &= _affordable(steps * views * self._covered, _MOST_STEPS)
        nobody = Lists(np.zeros(len(wanted) + 1, np.int64), np.zeros(0, np.int64))
        self._neighbours = form.neighbours if self._covered.any() else nobody
        self._around = self._neighbours.owners()
        # A pair's laws leave out far more of their tails.
        each = _PAIR_SECONDS + _STEP_SECONDS * (steps / 2 + 4 * form.users)
        self._pair_seconds = self._over_neighbours(each) + each * np.diff(self._neighbours.start)
        self._pairs_covered = self._covered & (self._over_neighbours(~self._covered) == 0)
        self.pairs = len(self._around)
        self.upper_seconds = _STEP_SECONDS * float((steps * views) @ self._covered)
        self.memory = 40 * float(np.max(levels * self._covered, initial=0)) + 16 * len(self._around)

    def upper(self) -> Floats:
        """A bound on the probability that an arrival finds the entry's resource short."""
        isolated, resource = self._isolated, self._form.resource[self._columns.entry]
        logs = np.log(np.maximum(isolated.fitting_by_resource * (1 - ROUNDING), TINY))
        room = isolated.fitting * np.exp(self._over_neighbours(logs))[resource] * (1 - ROUNDING)
        short = isolated.short * (1 + ROUNDING) + _MOST_LEVELS**2 * TINY
        return self._by_entry(np.where(short < room, short / np.maximum(room, TINY), 1.0))

    def lower_seconds(self, most: float) -> float:
        return float(self._pair_seconds @ self._within(most))

    def lower(self, seconds: float, tick: Tick = no_tick) -> Floats:
        """A bound on the probability that it is the first of its variant's to be short.

        The order is from the likeliest to be short. Only resources that fit in `seconds` count.
        """
        form, columns, isolated = self._form, self._columns, self._isolated
        fitting = np.maximum(isolated.fitting, TINY) * (1 + ROUNDING)
        rank = np.argsort(np.argsort(self._by_entry(-isolated.short / fitting), kind="stable"))
        overlaps, places = np.full(len(rank), np.inf), np.full((2, len(form.load)), -1)
        chosen = np.flatnonzero(self._within(seconds) & (form.users > 0))
        pieces = np.cumsum(self._pair_seconds[chosen]) // 0.1
        for piece in np.split(chosen, np.flatnonzero(np.diff(pieces)) + 1):
            near, rows = self._neighbours, (isolated.short, rank[columns.entry], places, overlaps)
            _sum_overlaps(piece, form.capacity, columns, near, *rows)
            tick(float(np.isfinite(overlaps).mean()) if len(overlaps) else 1)
        # An arrival's own source is idle, which under Q it is with probability 1 / (1 + load).
        overlaps *= (1 + columns.load * (columns.sources >= 0)) * (1 + ROUNDING)
        return self._by_entry(np.maximum(isolated.short * (1 - ROUNDING) - overlaps, 0) / fitting)

    def _within(self, seconds: float) -> Bools:
        return np.asarray(
            self._pairs_covered & _affordable(self._pair_seconds * self._pairs_covered, seconds)
        )

    @cached_property
    def _isolated(self) -> _Isolated:
        entries = len(self._form.amount)
        found = _Isolated(np.zeros(entries), np.zeros(entries), np.zeros(len(self._covered)))
        columns = self._columns._replace(sources=self._columns.sources.copy())
        _solve_isolated(self._covered, self._form.capacity, columns, found)
        return found

    def _over_neighbours(self, values: Floats | Bools) -> Floats:
        return sums_by(self._around, values[self._neighbours.item], len(values))

    def _by_entry(self, by_column: Floats) -> Floats:
        values = np.empty(len(by_column))
        values[self._columns.entry] = by_column
        return values


def _independent(form: ProductForm) -> Bools:
    """The resources of those components in which no two variants draw on the same sources."""
    labels, label_of, _ = components_by_resource(form)
    offered = (form.population >= 0) & ((form.load > 0) | (np.diff(form.start) > 0))
    siblings = offered & (form.per_class(offered) > 1)[form.owner]
    return np.asarray(np.bincount(labels, siblings)[label_of] == 0)


def _affordable(costs: Floats, budget: float) -> Bools:
    """The cheapest, as many as the budget pays for."""
    order = np.argsort(costs, kind="stable")
    return np.asarray((np.cumsum(costs[order]) <= budget)[np.argsort(order)])


@kernel
def _solve_isolated(covered: Bools, capacity: Ints, columns: Columns, isolated: _Isolated) -> None:
    """An arrival sees one source of its own fewer, so `columns.sources` is changed meanwhile."""
    for i in range(len(capacity)):
        if covered[i]:
            begin, end, top = columns.start[i], columns.start[i + 1], capacity[i]
            amounts, loads = columns.amount[begin:end], columns.load[begin:end]
            sources = columns.sources[begin:end]
            law = occupancy_law(amounts, loads, sources, top, TINY)
            isolated.fitting_by_resource[i] = fitting = mass(law, -1, top)
            short, counted = 0.0, 0
            for j in range(end - begin):
                short += mass(law, top - amounts[j], top - counted)
                isolated.short[begin + j], isolated.fitting[begin + j] = short, fitting
                counted = amounts[j]
                if sources[j] > 0:
                    sources[j] -= 1
                    seen = occupancy_law(amounts, loads, sources, top, TINY)
                    isolated.short[begin + j] = mass(seen, top - amounts[j], top)
                    isolated.fitting[begin + j] = mass(seen, -1, top)
                    sources[j] += 1


class _Pair(NamedTuple):
    """Two resources, i and k. Their occupancies are U + X and V + X′, where X and X′ are shared."""

    shared: Ints
    """Rows of the values that X and X′ can have. X′ may be overstated."""
    probs: Floats
    own_first: int
    own_sums: Floats
    """P(U < own_first + n) and P(U ≥ own_first + n), as two rows."""
    other_first: int
    other_sums: Floats


@kernel
def _sum_overlaps(
    resources: Ints,
    capacity: Ints,
    columns: Columns,
    neighbours: Lists,
    short: Floats,
    rank: Ints,
    places: Ints,
    overlaps: Floats,
) -> None:
    """For each column entry, Σ over the neighbours k of Q(Sᵢ, k overflows or is short earlier).

    `places` is −1, and meanwhile holds each variant's column entry at i and at k.
    """
    for i in resources:
        begin, end = columns.start[i], columns.start[i + 1]
        least = 1.0
        for c in range(begin, end):
            places[0, columns.variant[c]], overlaps[c] = c, 0.0
            least = min(least, short[c])
        tiny = max(least * _DROPPED, TINY)
        for k in neighbours.item[neighbours.start[i] : neighbours.start[i + 1]]:
            for c in range(columns.start[k], columns.start[k + 1]):
                places[1, columns.variant[c]] = c
            pair = _pair(i, k, capacity, columns, places, tiny)
            amount, kept, overflowing, earlier = -1, -1, 0.0, 0.0
            for c in range(begin, end):
                if columns.amount[c] != amount:
                    amount, kept = columns.amount[c], -1
                    overflowing = _both_short(pair, capacity[i], amount, capacity[k])
                there = places[1, columns.variant[c]]
                if there >= 0 and rank[there] < rank[c]:
                    if columns.amount[there] != kept:
                        kept = columns.amount[there]
                        earlier = _both_short(pair, capacity[i], amount, capacity[k] - kept)
                    overlaps[c] += earlier
                else:
                    overlaps[c] += overflowing
                overlaps[c] += 8 * tiny * _MOST_LEVELS * (end - begin)
            for c in range(columns.start[k], columns.start[k + 1]):
                places[1, columns.variant[c]] = -1
        for c in range(begin, end):
            places[0, columns.variant[c]] = -1


@allocating_subroutine
def _pair(i: int, k: int, capacity: Ints, columns: Columns, places: Ints, tiny: float) -> _Pair:
    begin, end = columns.start[i], columns.start[i + 1]
    amounts, sources = columns.amount[begin:end], columns.sources[begin:end]
    own, both = np.empty(end - begin), np.zeros(end - begin)
    there = np.empty(end - begin, np.int64)
    over, under, proportional, poisson, total = 0, 1, True, True, 0.0
    for j in range(end - begin):
        c, own[j] = places[1, columns.variant[begin + j]], columns.load[begin + j]
        if c >= 0 and own[j] > 0:
            own[j], both[j], there[j] = 0.0, own[j], columns.amount[c]
            proportional &= over == 0 or there[j] * under == over * amounts[j]
            poisson, total = poisson and sources[j] < 0, total + both[j]
            if there[j] * under > over * amounts[j]:
                over, under = there[j], amounts[j]
    steps = (capacity[i] + 1.0) * (capacity[k] + 2.0) * (end - begin)
    if proportional or not poisson or total > 600 or steps > _MOST_JOINT_STEPS:
        law = occupancy_law(amounts, both, sources, capacity[i], tiny)
        shared, probs = np.empty((len(law.probs), 2), np.int64), law.probs
        for n in range(len(probs)):
            shared[n, 0], shared[n, 1] = law.first + n, (law.first + n) * over // under
    else:
        shared, probs = _joint_law(amounts, there, both, total, capacity[i], capacity[k] + 1)
    here = occupancy_law(amounts, own, sources, capacity[i], tiny)
    begin, end = columns.start[k], columns.start[k + 1]
    loads = np.empty(end - begin)
    for j in range(end - begin):
        loads[j] = columns.load[begin + j] * (places[0, columns.variant[begin + j]] < 0)
    sources = columns.sources[begin:end]
    other = occupancy_law(columns.amount[begin:end], loads, sources, capacity[k], tiny)
    return _Pair(shared, probs, here.first, _sums(here), other.first, _sums(other))


@allocating_subroutine
def _joint_law(
    amounts: Ints, there: Ints, loads: Floats, total: float, top: int, last: int
) -> tuple[Ints, Floats]:
    """Kaufman's recursion along X, for X up to `top` and for the least of X′ and `last`."""
    width = last + 1
    shared, probs = np.empty(((top + 1) * width, 2), np.int64), np.zeros((top + 1) * width)
    probs[0] = math.exp(-total)
    for x in range(top + 1):
        for j in range(len(amounts)):
            if loads[j] > 0 and amounts[j] <= x:
                for y in range(width):
                    flow = amounts[j] * loads[j] / x * probs[(x - amounts[j]) * width + y]
                    probs[x * width + min(y + there[j], last)] += flow
        for y in range(width):
            shared[x * width + y, 0], shared[x * width + y, 1] = x, y
    return shared, probs


@allocating_subroutine
def _sums(law: Window) -> Floats:
    count = len(law.probs)
    sums = np.zeros((2, count + 1))
    for n in range(count):
        sums[0, n + 1] = sums[0, n] + law.probs[n]
        sums[1, count - n - 1] = sums[1, count - n] + law.probs[count - n - 1]
    return sums


@subroutine
def _both_short(pair: _Pair, capacity: int, amount: int, limit: int) -> float:
    """At least Q(capacity − amount < Yᵢ ≤ capacity, Yₖ > limit)."""
    own, other, total = pair.own_sums, pair.other_sums, 0.0
    for n in range(len(pair.probs)):
        end = capacity + 1 - pair.shared[n, 0] - pair.own_first
        low = min(max(end - amount, 0), own.shape[1] - 1)
        high = min(max(end, 0), own.shape[1] - 1)
        if low < high:
            # The smaller of two sums loses the fewer digits to the subtraction.
            short = min(
                own[0, high] * (1 + ROUNDING) - own[0, low],
                own[1, low] * (1 + ROUNDING) - own[1, high],
            )
            room = min(max(limit + 1 - pair.shared[n, 1] - pair.other_first, 0), other.shape[1] - 1)
            total += pair.probs[n] * short * (1 + ROUNDING - other[0, room])
    return total
