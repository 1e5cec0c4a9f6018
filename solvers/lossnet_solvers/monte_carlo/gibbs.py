"""Gibbs sweeps. A bundle of chains moves in step, so that the loops over them vectorise.

Each update also adds the probability of blocking given the other variants, which varies far less
than whether the variant is blocked.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lossnet_solvers.arrays import Floats, Ints
from lossnet_solvers.form import ProductForm
from lossnet_solvers.jit import kernel
from lossnet_solvers.monte_carlo.counts import GUIDES, RARE, CountTables, draw

LANES = 8
_MOST_RUNS = 128


class Chains(NamedTuple):
    """Each array but `order` has a column for each chain."""

    order: Ints
    counts: Ints
    free: Ints
    idle: Ints
    """For each class, its idle sources, or −1 for Poisson arrivals."""
    random: NDArray[np.uint64]


class Tally(NamedTuple):
    """Sums over sweeps, with a column for each chain."""

    lost: Floats
    """By variant: the probability of blocking; for finite sources, times their idle number."""
    idle: Floats
    """By variant of a finite-source class: the mean number of idle sources."""
    absent: Ints
    """By variant: the sweeps that found none of its customers in service."""
    entered: Ints
    """By variant: those of them that admitted some."""
    short: Ints
    """By entry: the sweeps in which its resource had no room for it."""

    def plus(self, later: "Tally") -> "Tally":
        return Tally._make(a + b for a, b in zip(self, later, strict=True))


class Task(NamedTuple):
    form: ProductForm
    tables: CountTables
    chains: Chains
    sweeps: int


def start(form: ProductForm, likely_loads: Floats, seed: np.random.SeedSequence) -> Chains:
    """Chains that each fill the network in their own order, with counts near the likely ones."""
    rng = np.random.default_rng(seed)
    variants = len(form.load)
    chains = Chains(
        _sweep_order(variants, rng),
        np.zeros((variants, LANES), np.int64),
        np.repeat(form.capacity[:, None], LANES, axis=1),
        np.repeat(form.sources[:, None], LANES, axis=1),
        rng.integers(1, 2**64, (2, LANES), np.uint64),
    )
    for lane in range(LANES):
        wanted = np.minimum(rng.poisson(np.minimum(likely_loads, 1e18)), form.most)
        rows = (form.start, form.resource, form.amount, form.owner)
        _fill(*rows, rng.permutation(variants), wanted, lane, *chains[1:4])
    return chains


def _sweep_order(variants: int, rng: np.random.Generator) -> Ints:
    """Random, but in a large network by runs of neighbours, which the processor reads ahead."""
    run = -(-variants // _MOST_RUNS)
    return np.argsort(rng.permutation(_MOST_RUNS)[np.arange(variants) // run], kind="stable")


def advance(task: Task) -> tuple[Chains, Tally]:
    """The chains after more sweeps. The task is left as it was, so it can be run again."""
    form, tables, chains, sweeps = task
    moved = Chains(chains.order, *(np.array(array) for array in chains[1:]))  # type: ignore[arg-type]
    shape = moved.counts.shape
    short = np.zeros((len(form.amount), LANES), np.int64)
    absent, entered = np.zeros(shape, np.int64), np.zeros(shape, np.int64)
    tally = Tally(np.zeros(shape), np.zeros(shape), absent, entered, short)
    rows = (form.start, form.resource, form.amount, form.owner, form.load)
    _sweep(sweeps, *rows, *tables, *moved, *tally)
    return moved, tally


@kernel
def _fill(
    start: Ints,
    resource: Ints,
    amount: Ints,
    owner: Ints,
    order: Ints,
    wanted: Ints,
    lane: int,
    counts: Ints,
    free: Ints,
    idle: Ints,
) -> None:
    for v in order:
        count = wanted[v] if idle[owner[v], lane] < 0 else min(wanted[v], idle[owner[v], lane])
        for e in range(start[v], start[v + 1]):
            count = min(count, free[resource[e], lane] // amount[e])
        for e in range(start[v], start[v + 1]):
            free[resource[e], lane] -= count * amount[e]
        counts[v, lane] = count
        idle[owner[v], lane] -= count * (idle[owner[v], lane] >= 0)


@kernel
def _sweep(
    sweeps: int,
    start: Ints,
    resource: Ints,
    amount: Ints,
    owner: Ints,
    load: Floats,
    first: Ints,
    least: Ints,
    rows: Ints,
    values: Floats,
    guide: NDArray[np.int32],
    order: Ints,
    counts: Ints,
    free: Ints,
    idle: Ints,
    random: NDArray[np.uint64],
    lost: Floats,
    idle_sum: Floats,
    absent: Ints,
    entered: Ints,
    short: Ints,
) -> None:
    room, change, uniform = np.empty(LANES, np.int64), np.empty(LANES, np.int64), np.empty(LANES)
    # Unsigned indices spare a check for negative ones at every access.
    index = np.uint64
    for _ in range(sweeps):
        for position in range(len(order)):
            v = index(order[position])
            for lane in range(LANES):  # xoroshiro128+, by Blackman and Vigna.
                a, b = random[0, lane], random[1, lane]
                uniform[lane] = np.int64((a + b) >> index(11)) * 2.0**-53
                b ^= a
                random[0, lane] = (a << index(24) | a >> index(40)) ^ b ^ b << index(16)
                random[1, lane] = b << index(37) | b >> index(27)
                room[lane] = 2**62
            begin, end = index(start[v]), index(start[v + index(1)])
            for e in range(begin, end):
                r, units = index(resource[e]), amount[e]
                if units == 1:
                    for lane in range(LANES):
                        room[lane] = min(room[lane], free[r, lane])
                        short[e, lane] += free[r, lane] < 1
                else:
                    for lane in range(LANES):
                        room[lane] = min(room[lane], np.int64(index(free[r, lane]) // index(units)))
                        short[e, lane] += free[r, lane] < units
            table, lowest, length = first[v], least[v], rows[v]
            for lane in range(LANES):
                old = counts[v, lane]
                fit = old + room[lane]
                row = min(max(fit - lowest, 0), length - 1)
                if table < 0:
                    sources = idle[owner[v], lane] + old
                    new, at_top, mean = draw(load[v], sources, fit, uniform[lane])
                    lost[v, lane] += at_top * (sources - fit)
                    idle_sum[v, lane] += sources - mean
                    idle[owner[v], lane] = sources - new
                elif values[index(table + row), 0] < RARE:
                    new, at_top, _ = draw(load[v], idle[owner[v], lane], fit, uniform[lane])
                    lost[v, lane] += at_top
                else:
                    lost[v, lane] += values[index(table + row), 1] * (fit - lowest < length)
                    level = uniform[lane] * values[index(table + row), 0]
                    new = int(guide[index(GUIDES * table + int(level * (GUIDES * length)))])
                    new += values[index(table + new), 0] < level
                    while values[index(table + new), 0] < level:
                        new += 1
                    new += lowest
                change[lane] = new - old
            for lane in range(LANES):
                absent[v, lane] += counts[v, lane] == 0
                entered[v, lane] += (counts[v, lane] == 0) & (change[lane] > 0)
                counts[v, lane] += change[lane]
            for e in range(begin, end):
                r, units = index(resource[e]), amount[e]
                for lane in range(LANES):
                    free[r, lane] -= change[lane] * units
