"""Whitt's form: independent Poisson counts, truncated to the states that fit.

W. Whitt, "Blocking when service is required from several facilities simultaneously", AT&T Technical
Journal 64(8), 1985.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lossnet_solvers.arrays import Floats, Ints, Tick
from lossnet_solvers.jit import kernel
from lossnet_solvers.product_form.form import Cost, ProductForm, Rows, Solution

_READS_A_CALL = 3 * 10**7
_MOST_COUNTING_READS = 2 * 10**8


class StateList(NamedTuple):
    counts: NDArray[np.int32]
    """State × variant."""
    probabilities: Floats
    log_normalizer: float


class Enumeration:
    def __init__(self, form: ProductForm, observe: bool, budget: Cost) -> None:
        self._observe, self._most = observe, form.likely_most
        self._states, self.cost = count_states(form, form.likely_most, budget)

    def run(self, form: ProductForm, tick: Tick) -> Solution:
        counts, probs, _ = list_states(form, np.minimum(self._most, form.most), self._states, tick)
        sums = np.zeros((2, len(form.load)))
        stride = max(1, _READS_A_CALL // (len(form.amount) + 1))
        for begin in range(0, len(probs), stride):
            some = slice(begin, begin + stride)
            sums += _outcomes(form.capacity, form.rows, counts[some], probs[some])
            tick(0.5 + begin / len(probs) / 2)
        occupancy = {}
        if self._observe and form.capacity.max() < 10**8:
            used = (counts @ column for column in form.dense().T)
            occupancy = dict(enumerate(np.bincount(u, probs).astype(float) for u in used))
        return Solution(sums[0] / sums.sum(axis=0), sums[1] / sums.sum(axis=0), occupancy)


def count_states(form: ProductForm, most: Ints, budget: Cost) -> tuple[int, Cost]:
    """How many states have at most `most` of each variant. Counting ends past the budget."""
    reads = len(form.amount) + len(form.load)
    each = Cost(reads, 4e-8 + 5e-9 * reads, 4 * len(form.load) + 40, "")
    limit = min(budget.memory / each.memory, budget.seconds / each.seconds, 2**31 - 2)
    # A box that gives each variant an even share of each resource surely fits.
    even = np.where(form.population < 0, most, 0)
    shares = form.capacity[form.resource] // form.users[form.resource]
    np.minimum.at(even, form.variant, shares // form.amount)
    digits = max(float(np.log10(even + 1.0).sum()), math.log10(most.max() + 1.0))
    states, finished = 10 ** min(digits, 300), False
    if states <= limit:
        walk, nowhere = _odometer(form, most), np.empty((0, 0), np.int32)
        states, finished = _advance(walk, nowhere, int(limit) + 1, _MOST_COUNTING_READS)
    if not finished:
        size = f"{states:.3g}" if digits < 300 else f"1e{digits:.0f}"
        return 0, Cost(math.inf, math.inf, states * each.memory, f"more than {size} states")
    cost = Cost(states, 2e-4 + states * each.seconds, states * each.memory, f"{states:,} states")
    return int(states), cost


def list_states(form: ProductForm, most: Ints, states: int, tick: Tick) -> StateList:
    """The states, of which there are at most `states`, in dictionary order."""
    counts = np.empty((states, len(form.load)), np.int32)
    walk, listed, finished = _odometer(form, most), 0, False
    while not finished:
        passed, finished = _advance(walk, counts[listed:], states, _READS_A_CALL)
        listed += passed
        tick(listed / states / 2)
    counts = counts[:listed]
    logs, offset = np.zeros(listed), 0.0
    with np.errstate(divide="ignore"):
        for variant, load in enumerate(form.load):
            ratios = np.log(load / np.arange(1, most[variant] + 1))
            # Summing outwards from the likely count keeps the logarithms small, and so precise.
            mode = int(min(form.peak_load[variant], most[variant]))
            below = np.cumsum(ratios[:mode][::-1])[::-1]
            logs += np.concatenate([-below, [0], np.cumsum(ratios[mode:])])[counts[:, variant]]
            offset += math.fsum(ratios[:mode])
    for owner, v in zip(*np.unique(form.owner, return_index=True), strict=True):
        if form.coupled[v]:
            busy = counts[:, form.owner == owner].sum(axis=1)
            factors = form.rows.base[v] + form.rows.slope[v] * np.arange(busy.max())
            logs += np.append(0, np.cumsum(np.log(factors)))[busy]
    largest = logs.max()
    weights = np.exp(logs - largest)
    return StateList(counts, weights / weights.sum(), offset + largest + math.log(weights.sum()))


class _Odometer(NamedTuple):
    """A walk over the states, which can pause."""

    start: Ints
    resource: Ints
    amount: Ints
    most: Ints
    state: Ints
    free: Ints
    """The room that `state` leaves in each resource."""


def _odometer(form: ProductForm, most: Ints) -> _Odometer:
    # Finite sources are one more resource here, of which each customer takes one.
    for owner in np.unique(form.owner[form.population >= 0]):
        if np.sum(own := form.owner == owner) > 1:
            form = form.with_counter(own, int(form.sources[owner]))
    empty = np.zeros(len(most), np.int64)
    return _Odometer(form.start, form.resource, form.amount, most, empty, form.capacity.copy())


@kernel
def _advance(walk: _Odometer, out: NDArray[np.int32], states: int, reads: int) -> tuple[int, bool]:
    """Pass about so many states, into `out` unless it is empty. Says how many, and if it ended."""
    start, resource, amount, most, state, free = walk
    last, passed = len(state) - 1, 0
    while passed < states and reads > 0:
        run = most[last]  # The last variant's counts are passed all at once.
        for e in range(start[last], start[last + 1]):
            run = min(run, free[resource[e]] // amount[e])
        for n in range(run + 1 if len(out) else 0):
            for v in range(last):
                out[passed + n, v] = state[v]
            out[passed + n, last] = n
            reads -= last + 1
        passed += run + 1
        v = last - 1
        while v >= 0:
            grows = state[v] < most[v]
            for e in range(start[v], start[v + 1]):
                grows &= free[resource[e]] >= amount[e]
            change = 1 if grows else -state[v]
            for e in range(start[v], start[v + 1]):
                free[resource[e]] -= change * amount[e]
            state[v] += change
            reads -= 2 + start[v + 1] - start[v]
            if grows:
                break
            v -= 1
        if v < 0:
            return passed, True
    return passed, False


@kernel
def _outcomes(capacity: Ints, rows: Rows, counts: NDArray[np.int32], probs: Floats) -> Floats:
    """For each variant, the probability of these states that block it, and of the others."""
    start, resource, amount, _, _, _, _ = rows
    sums = np.zeros((2, counts.shape[1]))
    used = np.zeros(len(capacity), np.int64)
    for state in range(len(probs)):
        used[:] = 0
        for v in range(counts.shape[1]):
            for e in range(start[v], start[v + 1]):
                used[resource[e]] += counts[state, v] * amount[e]
        for v in range(counts.shape[1]):
            fits = 1
            for e in range(start[v], start[v + 1]):
                fits &= used[resource[e]] + amount[e] <= capacity[resource[e]]
            sums[fits, v] += probs[state]
    return sums
