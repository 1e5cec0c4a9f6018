"""Gibbs sweeps. `LANES` chains move in step, so that the loops over them vectorise.

Each update also adds the probability of blocking given the other variants, which varies far less
than whether the variant is blocked (P. E. Lassila and J. T. Virtamo, "Efficient Monte Carlo
simulation of product form systems", 14th Nordic Teletraffic Seminar, 1998).
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lossnet_solvers.arrays import Floats, Ints
from lossnet_solvers.jit import compiled, inlined, on_stack, subroutine
from lossnet_solvers.product_form.form import ProductForm, Rows
from lossnet_solvers.product_form.monte_carlo.counts import GUIDES, RARE, CountTables, draw

LANES = 8
_MOST_RUNS = 128
Random: TypeAlias = NDArray[np.uint64]
"""The two words of each chain's generator."""


class Chains(NamedTuple):
    """Each array but `order` has a column for each chain."""

    order: Ints
    counts: Ints
    free: Ints
    busy: Ints
    """By class, its customers in service."""
    random: Random


class SweepSums(NamedTuple):
    """Sums over sweeps, with a column for each chain."""

    lost: Floats
    """By variant: the probability of blocking, weighted as `offered` is."""
    offered: Floats
    """By variant of a coupled class: the factor on its arrival rate, such as its idle sources."""
    present: Ints
    """By variant: its customers in service."""
    absent: Ints
    """By variant: the sweeps that left none of its customers in service."""
    short: Ints
    """By entry: the sweeps in which its resource had no room for it."""


def empty(form: ProductForm, rng: np.random.Generator) -> Chains:
    return Chains(
        _sweep_order(len(form.load), rng),
        np.zeros((len(form.load), LANES), np.int64),
        np.repeat(form.capacity[:, None], LANES, axis=1),
        np.zeros((len(form.sources), LANES), np.int64),
        rng.integers(1, 2**64, (2, LANES), np.uint64),
    )


def start(form: ProductForm, likely_loads: Floats, rng: np.random.Generator) -> Chains:
    """Chains that each fill the network in their own order, with counts near the likely ones."""
    chains = empty(form, rng)
    for lane in range(LANES):
        wanted = poisson_counts(form, likely_loads, rng)
        top_up(form.rows, rng.permutation(len(wanted)), wanted, lane, chains)
    return chains


def poisson_counts(form: ProductForm, means: Floats, rng: np.random.Generator) -> Ints:
    return np.asarray(np.minimum(rng.poisson(np.minimum(means, 1e18)), form.most))


def _sweep_order(variants: int, rng: np.random.Generator) -> Ints:
    """A random order. In a large network, neighbouring variants stay together, for the cache."""
    run = -(-variants // _MOST_RUNS)
    return np.argsort(rng.permutation(_MOST_RUNS)[np.arange(variants) // run], kind="stable")


def copied(chains: Chains) -> Chains:
    return Chains(chains.order, *(np.array(array) for array in chains[1:]))  # type: ignore[arg-type]


def no_sums(form: ProductForm) -> SweepSums:
    shape = len(form.load), LANES
    counts = (np.zeros(size, np.int64) for size in (shape, shape, (len(form.amount), LANES)))
    return SweepSums(np.zeros(shape), np.zeros(shape), *counts)


@inlined
def next_uniform(random: Random, lane: int) -> float:
    """xoroshiro128+, by Blackman and Vigna."""
    bits = np.uint64
    a, b = random[0, lane], random[1, lane]
    uniform = np.int64((a + b) >> bits(11)) * 2.0**-53
    b ^= a
    random[0, lane] = (a << bits(24) | a >> bits(40)) ^ b ^ b << bits(16)
    random[1, lane] = b << bits(37) | b >> bits(27)
    return float(uniform)


@subroutine
def room_for(rows: Rows, v: int, lane: int, chains: Chains) -> int:
    """How many more customers of a variant fit, and have a source."""
    room = 2**62 if rows.slope[v] >= 0 else int(rows.base[v]) - chains.busy[rows.owner[v], lane]
    for e in range(rows.start[v], rows.start[v + 1]):
        room = min(room, chains.free[rows.resource[e], lane] // rows.amount[e])
    return int(room)


@subroutine
def add(rows: Rows, v: int, count: int, lane: int, chains: Chains) -> None:
    chains.counts[v, lane] += count
    chains.busy[rows.owner[v], lane] += count
    for e in range(rows.start[v], rows.start[v + 1]):
        chains.free[rows.resource[e], lane] -= count * rows.amount[e]


@compiled(_nrt=False)
def top_up(rows: Rows, order: Ints, wanted: Ints, lane: int, chains: Chains) -> None:
    """Raise the count of each variant in `order` to the one wanted, as far as that fits."""
    for v in order:
        more = max(wanted[v] - chains.counts[v, lane], 0)
        add(rows, v, min(more, room_for(rows, v, lane, chains)), lane, chains)


@compiled(_nrt=False)
def sweep(
    sweeps: int, order: Ints, form: Rows, tables: CountTables, chains: Chains, sums: SweepSums
) -> None:
    """Redraw the count of each variant in `order`, so many times over."""
    start, resource, amount, owner, load, base, slope = form
    first, least, rows, values, guide = tables
    _, counts, free, busy, random = chains
    lost, offered, present, absent, short = sums
    room, change = on_stack(LANES, np.int64), on_stack(LANES, np.int64)
    uniform = on_stack(LANES, np.float64)
    # Unsigned indices spare a check for negative ones at every access.
    index = np.uint64
    for _ in range(sweeps):
        for position in range(len(order)):
            v = index(order[position])
            for lane in range(LANES):
                uniform[lane] = next_uniform(random, lane)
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
            table, lowest, length, k = first[v], least[v], rows[v], index(owner[v])
            for lane in range(LANES):
                old = counts[v, lane]
                fit = old + room[lane]
                row = min(max(fit - lowest, 0), length - 1)
                if table < 0 or values[index(table + row), 0] < RARE:
                    factor = base[v] + slope[v] * (busy[k, lane] - old)
                    new, at_top, mean = draw(load[v], factor, slope[v], fit, uniform[lane])
                    lost[v, lane] += at_top * (factor + slope[v] * fit)
                    offered[v, lane] += factor + slope[v] * mean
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
                counts[v, lane] += change[lane]
                busy[k, lane] += change[lane]
                present[v, lane] += counts[v, lane]
                absent[v, lane] += counts[v, lane] == 0
            for e in range(begin, end):
                r, units = index(resource[e]), amount[e]
                for lane in range(LANES):
                    free[r, lane] -= change[lane] * units
