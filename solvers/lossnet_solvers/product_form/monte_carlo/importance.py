"""One importance sample: from a state of the chains to weighted states with one resource short.

The resource's customers are redrawn, given that it is short. That would seldom fit for those who
also use a crowded neighbour, so their number is raised first, by annealed importance sampling
(R. M. Neal, Statistics and Computing 11, 2001). docs/background/mathematics.md shows that the
weights are unbiased. Throughout, i is the resource, and a lane is one chain. Where topping up
serves every resource, the annealer is None, and numba compiles only that path.
"""

import math
from typing import NamedTuple

import numpy as np

from lossnet_solvers.arrays import Floats, Ints
from lossnet_solvers.jit import on_stack, subroutine
from lossnet_solvers.product_form.form import ProductForm, Rows
from lossnet_solvers.product_form.monte_carlo.counts import CountTables
from lossnet_solvers.product_form.monte_carlo.gibbs import (
    LANES,
    Chains,
    SweepSums,
    add,
    next_uniform,
    no_sums,
    sweep,
)
from lossnet_solvers.product_form.monte_carlo.importance_plan import ImportancePlan
from lossnet_solvers.product_form.monte_carlo.inverse_convolution import (
    fill,
    level_at,
    level_probability,
    split,
)

_MOST_TRIALS = 2000


class Annealer(NamedTuple):
    """Copies of the loads and tables for the annealing to change, and its working space."""

    rows: Rows
    tables: CountTables
    first: Ints
    """`tables.first` as it was."""
    sums: SweepSums
    counts: Ints
    """Those of the resampled variants before the annealing, to be restored afterwards."""


class Draws(NamedTuple):
    """The outcome of one sample, with a row for each stratum and a column for each chain."""

    weight: Floats
    """0 where the draw does not fit."""
    ceiling: Floats
    """The weight, had everything fitted."""
    free: Ints
    """Stratum × resource × chain; filled in only for the sampled resource and its neighbours."""
    busy: Ints
    """Likewise by class, for the classes that use the resource, if any class is coupled."""
    log: Floats
    """By chain, the logarithm of the annealing's weight."""
    fitting: Floats
    """By chain, as are the next three: the chance that ordinary draws fit the resource itself."""
    spare: Ints
    """What the annealed variants leave of it."""
    trials: Ints
    overflow: Ints
    drawn: Ints
    """By variant and chain, and zero between draws."""


class ImportanceSums(NamedTuple):
    """Sums over samples, with a column for each chain. Entries are those of the pruned form."""

    lost: Floats
    """By entry: its part of its variant's blocking, times the factor on its arrival rate."""
    ceiling: Floats
    """By stratum: the weights, had every draw fitted."""
    short: Floats
    """Like `lost`, but not shared among the resources that are short together. One column."""
    raised: Floats
    """By resource: the annealed variants' use of it. One column."""


def scratch(form: ProductForm, tables: CountTables, plan: ImportancePlan) -> tuple[Annealer, Draws]:
    rows = form.rows._replace(load=form.load.copy())
    saved = np.empty((np.diff(plan.resampled.start).max(), LANES), np.int64)
    annealer = Annealer(
        rows, tables._replace(first=tables.first.copy()), tables.first, no_sums(form), saved
    )
    strata = int(np.diff(plan.edges.start).max())
    return annealer, Draws(
        weight=np.zeros((strata, LANES)),
        ceiling=np.zeros((strata, LANES)),
        free=np.zeros((strata, len(form.capacity), LANES), np.int64),
        busy=np.zeros((strata, len(form.sources), LANES), np.int64),
        log=np.zeros(LANES),
        fitting=np.zeros(LANES),
        spare=np.zeros(LANES, np.int64),
        trials=np.zeros(LANES, np.int64),
        overflow=np.zeros(LANES, np.int64),
        drawn=np.zeros((len(form.load), LANES), np.int64),
    )


def no_importance_sums(plan: ImportancePlan) -> ImportanceSums:
    entries, strata = len(plan.variant), len(plan.edges.item)
    shapes = (entries, LANES), (strata, LANES), (entries, 1), (len(plan.steps), 1)
    return ImportanceSums(*map(np.zeros, shapes))


@subroutine
def anneal(
    i: int, plan: ImportancePlan, chains: Chains, annealer: Annealer | None, draws: Draws
) -> None:
    """Raise the loads of the annealed variants in steps, sweeping the resampled ones at each."""
    for lane in range(LANES):
        draws.log[lane] = 0
    _count_spare(i, plan, chains, draws)
    if annealer is None or plan.steps[i] == 0:
        return
    steps, load, first = plan.steps[i], annealer.rows.load, annealer.tables.first
    entries = plan.annealed.item[plan.annealed.start[i] : plan.annealed.start[i + 1]]
    resampled = plan.resampled.item[plan.resampled.start[i] : plan.resampled.start[i + 1]]
    for n in range(len(resampled)):
        for lane in range(LANES):
            annealer.counts[n, lane] = chains.counts[resampled[n], lane]
    for step in range(1, steps + 1):
        tilt = plan.tilt[i] * step / steps
        for e in entries:
            v = plan.variant[e]
            load[v] = plan.rows.load[v] * math.exp(min(tilt * plan.rows.amount[e], 400.0))
            first[v] = -1
        # A step's weight is the tilt's factor before the sweep over that after it.
        for sign in (1, -1):
            for e in entries:
                factor = sign * min(tilt * plan.rows.amount[e], 400.0)
                for lane in range(LANES):
                    draws.log[lane] += factor * chains.counts[plan.variant[e], lane]
            if sign > 0:
                sweep(1, resampled, annealer.rows, annealer.tables, chains, annealer.sums)
    for e in entries:
        v = plan.variant[e]
        load[v], first[v] = plan.rows.load[v], annealer.first[v]
    _count_spare(i, plan, chains, draws)


@subroutine
def restore(i: int, plan: ImportancePlan, chains: Chains, annealer: Annealer | None) -> None:
    """Put the chains back as they were before `anneal`."""
    if annealer is None or plan.steps[i] == 0:
        return
    begin = plan.resampled.start[i]
    for n in range(plan.resampled.start[i + 1] - begin):
        v = plan.resampled.item[begin + n]
        for lane in range(LANES):
            add(annealer.rows, v, annealer.counts[n, lane] - chains.counts[v, lane], lane, chains)


@subroutine
def redraw(
    i: int, plan: ImportancePlan, chains: Chains, annealer: Annealer | None, draws: Draws
) -> None:
    """Draw a short state for each stratum and chain, and weigh it. The chains stay as they are."""
    groups, random, ordinary = plan.groups, chains.random, plan.groups.ordinary[i]
    edges = plan.edges.item[plan.edges.start[i] : plan.edges.start[i + 1]]
    fitting, trials, overflow = draws.fitting, draws.trials, draws.overflow
    for lane in range(LANES):
        fitting[lane] = level_probability(groups, ordinary, -1, draws.spare[lane])
        trials[lane], overflow[lane] = 1, not plan.topped_up[i] and fitting[lane] > 0
    if annealer is not None:
        _count_trials(i, plan, chains, draws)
    for stratum in range(len(edges)):
        for lane in range(LANES):
            above = draws.spare[lane] - edges[stratum]
            up_to = draws.spare[lane] - (edges[stratum - 1] if stratum else 0)
            short, weight = level_probability(groups, i, above, up_to), 0.0
            if short > 0:
                weight = math.exp(draws.log[lane] + math.log(short / fitting[lane]))
                if annealer is None or plan.topped_up[i]:
                    more = chains.free[i, lane] // edges[0]
                    split(groups, groups.start[i], more, draws.drawn, random, lane)
                else:
                    level = level_at(groups, i, above, up_to, short * next_uniform(random, lane))
                    fill(groups, i, level, draws.drawn, random, lane)
            failed = trials[lane] == _MOST_TRIALS or fitting[lane] < 1e-250
            draws.ceiling[stratum, lane] = math.inf if failed else weight
            draws.weight[stratum, lane] = weight * trials[lane]
        _apply_draw(i, stratum, plan, chains, draws)
        for lane in range(LANES):
            draws.weight[stratum, lane] *= not overflow[lane]


@subroutine
def _count_trials(i: int, plan: ImportancePlan, chains: Chains, draws: Draws) -> None:
    """Weights need 1 / P(an ordinary draw fits): the mean number of draws until one does."""
    groups, random, ordinary = plan.groups, chains.random, plan.groups.ordinary[i]
    fitting, trials, overflow = draws.fitting, draws.trials, draws.overflow
    for trial in range(1, _MOST_TRIALS + 1):
        pending = False
        for lane in range(LANES):
            if overflow[lane]:
                trials[lane], pending, spare = trial, True, draws.spare[lane]
                below = fitting[lane] * next_uniform(random, lane)
                level = level_at(groups, ordinary, -1, spare, below)
                fill(groups, ordinary, level, draws.drawn, random, lane)
        if not pending:
            break
        _apply_draw(i, 0, plan, chains, draws)
        for lane in range(LANES):
            overflow[lane] = overflow[lane] and trials[lane] == trial and fitting[lane] > 0


@subroutine
def _apply_draw(i: int, stratum: int, plan: ImportancePlan, chains: Chains, draws: Draws) -> None:
    """Find the state with the drawn customers, and whether it overflows. Then clear `drawn`."""
    index = np.uint64
    start, resource, amount, owner, _, _, slope = plan.rows
    groups, drawn, free, busy = plan.groups, draws.drawn, draws.free[stratum], draws.busy[stratum]
    near = plan.neighbours.item[plan.neighbours.start[i] : plan.neighbours.start[i + 1]]
    for n in range(len(near) + 1):
        k = index(near[n] if n < len(near) else i)
        for lane in range(LANES):
            free[k, lane] = chains.free[k, lane]
    for c in range(plan.entries.start[i], plan.entries.start[i + 1] * plan.coupled):
        k = index(owner[plan.variant[plan.entries.item[c]]])
        for lane in range(LANES):
            busy[k, lane] = chains.busy[k, lane]
    leaving = 1 - plan.topped_up[i]
    for m in range(groups.first_member[groups.start[i]], groups.first_member[groups.start[i + 1]]):
        v = index(groups.member[m])
        for lane in range(LANES):
            drawn[v, lane] -= leaving * chains.counts[v, lane]
        for e in range(index(start[v]), index(start[v + index(1)])):
            k, units = index(resource[e]), amount[e]
            for lane in range(LANES):
                free[k, lane] -= drawn[v, lane] * units
        if slope[v]:
            for lane in range(LANES):
                busy[owner[v], lane] += drawn[v, lane]
        for lane in range(LANES):
            drawn[v, lane] = 0
    for lane in range(LANES):
        draws.overflow[lane] = 0
    for n in range(len(near)):
        for lane in range(LANES):
            draws.overflow[lane] |= free[index(near[n]), lane] < 0


@subroutine
def _count_spare(i: int, plan: ImportancePlan, chains: Chains, draws: Draws) -> None:
    for lane in range(LANES):
        draws.spare[lane] = plan.capacity[i]
    for e in plan.annealed.item[plan.annealed.start[i] : plan.annealed.start[i + 1]]:
        for lane in range(LANES):
            draws.spare[lane] -= plan.rows.amount[e] * chains.counts[plan.variant[e], lane]


@subroutine
def record(i: int, plan: ImportancePlan, draws: Draws, sums: ImportanceSums) -> None:
    """A blocked variant's weight is shared among its resources that are short."""
    index = np.uint64
    start, resource, amount, owner, _, base, slope = plan.rows
    together = on_stack(LANES, np.float64)
    for lane in range(LANES):
        sums.raised[i, 0] += plan.capacity[i] - draws.spare[lane]
    for stratum in range(plan.edges.start[i + 1] - plan.edges.start[i]):
        free, busy, weight = draws.free[stratum], draws.busy[stratum], draws.weight[stratum]
        for lane in range(LANES):
            sums.ceiling[plan.edges.start[i] + stratum, lane] += draws.ceiling[stratum, lane]
        floor = plan.edges.item[plan.edges.start[i] + stratum - 1] if stratum else 0
        for c in range(plan.entries.start[i], plan.entries.start[i + 1]):
            e = index(plan.entries.item[c])
            if amount[e] <= floor:
                continue
            v, total = index(plan.variant[e]), 0.0
            for lane in range(LANES):
                together[lane] = 0
            for other in range(index(start[v]), index(start[v + index(1)])):
                k, units = index(resource[other]), amount[other]
                for lane in range(LANES):
                    together[lane] += free[k, lane] < units
            for lane in range(LANES):
                arrivals = base[v] + slope[v] * busy[index(owner[v]), lane]
                short = weight[lane] * arrivals * (free[index(i), lane] < amount[e])
                sums.lost[e, lane] += short / max(together[lane], 1.0)
                total += short
            sums.short[e, 0] += total
