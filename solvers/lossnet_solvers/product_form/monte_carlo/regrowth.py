"""A move between regimes that Gibbs sweeps cannot make: one customer more or less, and new rivals.

One variant's count is changed by 1. Its rivals, or else all other variants, are taken out and drawn
again one by one, each from what the earlier ones leave. The new state is kept with the probability
that leaves the product form's law as it is: docs/background/mathematics.md has the ratio.
"""

import math
from typing import NamedTuple

import numpy as np

from lossnet_solvers.arrays import Bools, Ints
from lossnet_solvers.jit import compiled, subroutine
from lossnet_solvers.product_form.form import Columns, ProductForm, Rows
from lossnet_solvers.product_form.monte_carlo import costs
from lossnet_solvers.product_form.monte_carlo.counts import draw, log_total_weight
from lossnet_solvers.product_form.monte_carlo.gibbs import (
    LANES,
    Chains,
    add,
    next_uniform,
    room_for,
)

ROUND = 8
"""The sweeps between one set of moves and the next."""
_MOST_CUSTOMERS = 1e4
"""A variant with more than this in service is slow to draw, and is left as it is."""
_SPARE_SECONDS = 5e-6
"""The moves may take as long as the sweeps, or this long a sweep where that is more."""


class Regrowth(NamedTuple):
    moves: int
    """Of each chain in a round."""
    seconds: float
    """Their expected time for each sweep of one chain."""
    movable: Bools
    leaders: Ints
    """Variants to choose the changed one from: the fewer of one fit, the oftener it is listed."""


def plan(form: ProductForm) -> Regrowth:
    counts = np.minimum(form.peak_load, form.most)
    movable = (counts > 0) & (counts < _MOST_CUSTOMERS)
    chances = np.cumsum(movable / np.maximum(form.most, 1))
    points = np.linspace(0, chances[-1], 16 * int(movable.sum()) + 2)[1:-1]
    steps = np.minimum(counts + 10 * np.sqrt(counts) + 10, form.most)[movable].sum()
    each = 1e-9 * (100 + 30 * len(form.load) + 4 * len(form.amount) + 8 * float(steps))
    moves = int(np.clip(ROUND * max(costs.sweep_seconds(form), _SPARE_SECONDS) / each, 1, ROUND))
    moves = moves if movable.any() else 0
    return Regrowth(moves, moves * each / ROUND, movable, np.searchsorted(chances, points))


def move(form: ProductForm, regrowth: Regrowth, chains: Chains) -> None:
    scratch = np.zeros((3, len(form.load)), np.int64)
    _move(form.rows, form.columns, regrowth, chains, scratch)


@compiled(_nrt=False)
def _move(rows: Rows, columns: Columns, regrowth: Regrowth, chains: Chains, scratch: Ints) -> None:
    others, before, listed, random = scratch[0], scratch[1], scratch[2], chains.random
    for turn in range(regrowth.moves * LANES):
        lane, count = turn % LANES, 0
        v = regrowth.leaders[int(next_uniform(random, lane) * len(regrowth.leaders))]
        step = 1 if next_uniform(random, lane) < 0.5 else -1
        if chains.counts[v, lane] + step < 0:
            continue
        everybody = next_uniform(random, lane) < 0.5
        for u in range(len(listed)):
            listed[u] = everybody
        for e in range(rows.start[v], rows.start[v + 1]):
            for c in range(columns.start[rows.resource[e]], columns.start[rows.resource[e] + 1]):
                listed[columns.variant[c]] = True
        for u in range(len(listed)):
            if listed[u] and regrowth.movable[u] and u != v:  # Shuffled as they are added.
                place = int(next_uniform(random, lane) * (count + 1))
                others[count], others[place] = others[place], u
                count += 1
        _regrow(rows, v, step, others[:count], before, lane, chains)


@subroutine
def _regrow(
    rows: Rows, v: int, step: int, others: Ints, before: Ints, lane: int, chains: Chains
) -> None:
    log_ratio = 0.0
    for u in others[::-1]:
        before[u] = chains.counts[u, lane]
        add(rows, u, -before[u], lane, chains)
        load, base, slope, room = _law(rows, u, lane, chains)
        log_ratio -= log_total_weight(load, base, slope, room)
    if step < 0 or room_for(rows, v, lane, chains) > 0:
        add(rows, v, min(step, 0), lane, chains)
        load, base, _, _ = _law(rows, v, lane, chains)
        log_ratio += step * math.log(load * base / (chains.counts[v, lane] + 1))
        add(rows, v, max(step, 0), lane, chains)
        for u in others:
            load, base, slope, room = _law(rows, u, lane, chains)
            log_ratio += log_total_weight(load, base, slope, room)
            drawn = draw(load, base, slope, room, next_uniform(chains.random, lane))[0]
            add(rows, u, drawn, lane, chains)
        if math.log(next_uniform(chains.random, lane)) < log_ratio:
            return
        add(rows, v, -step, lane, chains)
    for u in others:
        add(rows, u, before[u] - chains.counts[u, lane], lane, chains)


@subroutine
def _law(rows: Rows, v: int, lane: int, chains: Chains) -> tuple[float, float, float, int]:
    """Of a variant's further customers, as `draw` takes it."""
    base = rows.base[v] + rows.slope[v] * chains.busy[rows.owner[v], lane]
    return rows.load[v], base, rows.slope[v], room_for(rows, v, lane, chains)
