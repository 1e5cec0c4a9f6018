"""How blocking moves with each load and each capacity, all from the same states.

Every term is the chance of an event in which some resource is nearly full. It is read from the
chains' states where that is common, and from importance samples where it is rare.
docs/background/mathematics.md has the formulas, which hold for Poisson arrivals.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from lossnet_solvers.arrays import Bools, Floats, Ints, Mapper, Tick
from lossnet_solvers.jit import compiled, inlined, subroutine
from lossnet_solvers.precision import Controller, Goal
from lossnet_solvers.product_form.form import Columns, ProductForm, Rows
from lossnet_solvers.product_form.monte_carlo import gibbs, importance
from lossnet_solvers.product_form.monte_carlo.chains import PILOT, ChainSet
from lossnet_solvers.product_form.monte_carlo.control import PIECE_SECONDS
from lossnet_solvers.product_form.monte_carlo.counts import CountTables
from lossnet_solvers.product_form.monte_carlo.estimators import UNSEEN
from lossnet_solvers.product_form.monte_carlo.gibbs import LANES, Chains
from lossnet_solvers.product_form.monte_carlo.importance import Annealer, Draws
from lossnet_solvers.product_form.monte_carlo.importance_plan import (
    ImportancePlan,
    ImportancePlanner,
)
from lossnet_solvers.product_form.monte_carlo.shortages import likely_state

REPLICATIONS = 16
"""Each is a block of chains, with a table of its own."""
_STUDENT = 2.131449545559776  # The 97.5% point of Student's t with REPLICATIONS − 1 degrees.
_COMMON = 0.01
_FIRST_SAMPLES = 4


class Shift(NamedTuple):
    """What is varied. For capacities, the form is the enlarged one."""

    by_load: bool
    column: Ints
    """By variant for loads, by resource for capacities; −1 where there is none."""
    portion: Floats
    """By variant: its share of its class's load; for capacities, its worth if all is admitted."""
    added: Ints
    """By resource, the units by which it was enlarged."""


class ShiftEstimates(NamedTuple):
    """The tables are class × column, with for capacities a last row for the worth lost."""

    values: Floats
    margins: Floats
    blocking: Floats
    blocking_margins: Floats


class _Terms(NamedTuple):
    """What is read from each state, and how often."""

    rows: Rows
    columns: Columns
    share: Floats
    shift: Shift
    nearly_full: Ints
    """By resource: states with this many units free, or more, contribute nothing."""
    sampled: Bools
    """By resource: whether its terms come from importance samples, and not the chains' states."""
    gap: int
    """The sweeps of a round, which has one importance sample of each resource."""


class _Sums(NamedTuple):
    cells: Floats
    blocked: Floats
    """By variant."""
    beyond: Floats
    """By column: the chance of the states that only its added units allow."""
    fitting: Floats
    """The chance of the states that need no added unit, as one number."""


class _Scratch(NamedTuple):
    free: Ints
    """The state that is being read, without the added units."""
    shortages: Ints
    """By variant, how many of its resources are short. Zero between states."""
    blocked: Ints
    """The variants that have any."""


def crowding(chain_set: ChainSet, units: Ints) -> Floats:
    """By resource, about how often it has fewer units free than these."""
    form, sums, seen = chain_set.form, gibbs.no_sums(chain_set.form), []
    for chains in chain_set.blocks:
        gibbs.sweep(PILOT, chains.order, form.rows, chain_set.tables, chains, sums)
        for _ in range(8):
            gibbs.sweep(2, chains.order, form.rows, chain_set.tables, chains, sums)
            seen.append(np.mean(chains.free < units[:, None], axis=1))
    return np.asarray(np.mean(seen, axis=0))


def effects(
    form: ProductForm, shift: Shift, seed: int, goal: Goal, mapper: Mapper, tick: Tick
) -> ShiftEstimates:
    """Sample until the median row is known to `rtol` of its largest entry. Every variant fits."""
    chain_set = ChainSet(form, seed, REPLICATIONS * LANES)
    terms, plan, seconds = _plan(chain_set, shift)
    controller = Controller(goal, tick, planned=20 * _FIRST_SAMPLES * seconds)
    totals, done = [_no_sums(form, shift) for _ in range(REPLICATIONS)], 0

    def extend(work: float) -> ShiftEstimates:
        nonlocal done
        wanted = done + max(round(work / seconds), 1)
        while done < wanted:
            rounds = min(wanted - done, math.ceil(2 * PIECE_SECONDS / seconds))
            task = partial(_advance, form, chain_set.tables, plan, terms, rounds)
            for n, (chains, sums) in enumerate(mapper(task, chain_set.blocks.copy())):
                chain_set.blocks[n] = chains
                for total, more in zip(totals[n], sums, strict=True):
                    total += more
            done += rounds
            controller.record(rounds * seconds)
        return _effects(form, terms, totals, done)

    def wanted(found: ShiftEstimates) -> float:
        width = median_row(found.values[:-1], found.margins[:-1])
        if not shift.by_load:
            width = max(width, median_row(found.values[-1:], found.margins[-1:]))
        return controller.work_for(width)

    return controller.run(_FIRST_SAMPLES * seconds, extend, wanted, growth=20)


def median_row(values: Floats, margins: Floats) -> float:
    """The median, over the rows, of the largest margin as a share of the largest entry."""
    largest = np.abs(values).max(axis=1)
    widths = margins.max(axis=1)[largest > 0] / largest[largest > 0]
    return float(np.median(widths)) if len(widths) else 0.0


def _plan(chain_set: ChainSet, shift: Shift) -> tuple[_Terms, ImportancePlan, float]:
    """Which resources are sampled, and the expected seconds of a round of all replications."""
    form, users = chain_set.form, chain_set.form.users
    margins = form.largest if shift.by_load else shift.added
    nearly_full = (form.largest + margins) * (users > 0)
    often = crowding(chain_set, nearly_full)
    planner = ImportancePlanner(form, likely_state(form), often < _COMMON, margins)
    sampled, chains = planner.possible, REPLICATIONS * LANES
    reading = 1.5e-9 * (2 * len(users) + 8 * users + 4 * users**2 * shift.by_load)
    sampling = chains * float((planner.seconds + planner.strata * reading) @ sampled)
    sweeping = chain_set.sweep_seconds + chains * float((often * reading) @ ~sampled)
    gap = math.ceil(min(sampling / sweeping * np.mean(~sampled[users > 0]), 1e3)) or 1
    terms = _Terms(form.rows, form.columns, form.share, shift, nearly_full, sampled, gap)
    return terms, planner.build(sampled), sampling + gap * sweeping


def _no_sums(form: ProductForm, shift: Shift) -> _Sums:
    columns = int(shift.column.max()) + 1
    cells = np.zeros((len(form.sources) + 1, columns))
    return _Sums(cells, np.zeros(len(form.load)), np.zeros(columns), np.zeros(1))


def _effects(form: ProductForm, terms: _Terms, totals: list[_Sums], rounds: int) -> ShiftEstimates:
    shift, tables, blocking = terms.shift, [], []
    for cells, by_variant, beyond, (fitting,) in totals:
        blocked = by_variant / max(fitting, 1e-9)
        by_row = np.append(form.per_class(form.share * blocked), shift.portion @ blocked)
        if shift.by_load:
            by_column = np.bincount(shift.column + 1, shift.portion * blocked)[1:]
            tables.append(cells / fitting + np.outer(by_row, by_column))
        else:
            tables.append((cells - np.outer(by_row, beyond)) / np.maximum(fitting + beyond, 1e-9))
        blocking.append(by_row[:-1])
    values, margins = _mean_and_margin(np.array(tables))
    mean, margin = _mean_and_margin(np.array(blocking))
    # An event too rare to have been drawn may contribute as much as a whole sample does.
    read = ~terms.sampled[form.resource]
    in_states = form.per_class(form.share * (form.per_variant(read) > 0)) / terms.gap
    worth = np.maximum(np.abs(values[:-1]).max(axis=1), mean) + in_states
    margins[:-1] += UNSEEN / (REPLICATIONS * LANES * rounds) * worth[:, None]
    margins[-1] += UNSEEN / (REPLICATIONS * LANES * rounds) * np.abs(values[-1])
    return ShiftEstimates(values, margins, mean, margin)


def _mean_and_margin(replications: Floats) -> tuple[Floats, Floats]:
    scale = np.maximum(np.abs(replications).max(axis=0), 1e-300)  # Squares would underflow.
    spread = scale * (replications / scale).std(axis=0, ddof=1)
    return replications.mean(axis=0), _STUDENT * spread / REPLICATIONS**0.5


def _advance(
    form: ProductForm,
    tables: CountTables,
    plan: ImportancePlan,
    terms: _Terms,
    rounds: int,
    block: Chains,
) -> tuple[Chains, _Sums]:
    chains, sums = gibbs.copied(block), _no_sums(form, terms.shift)
    sizes = len(form.capacity), len(form.load), len(form.load) + 1
    scratch = _Scratch(*(np.zeros(size, np.int64) for size in sizes))
    _sample(rounds, plan, chains, *importance.scratch(form, tables, plan), terms, scratch, sums)
    return chains, sums


@compiled(_nrt=False)
def _sample(
    rounds: int,
    plan: ImportancePlan,
    chains: Chains,
    annealer: Annealer,
    draws: Draws,
    terms: _Terms,
    scratch: _Scratch,
    sums: _Sums,
) -> None:
    free, added, near, gap = scratch.free, terms.shift.added, plan.neighbours, terms.gap
    for sweep in range(rounds * gap):
        gibbs.sweep(1, chains.order, annealer.rows, annealer.tables, chains, annealer.sums)
        for lane in range(LANES):
            fits = True
            for r in range(len(free)):
                free[r] = chains.free[r, lane] - added[r]
                fits &= free[r] >= 0
            sums.fitting[0] += fits / gap
            for i in range(len(free)):
                if not terms.sampled[i] and chains.free[i, lane] < terms.nearly_full[i]:
                    _read(i, 1 / gap, terms, scratch, sums)
        for i in range(len(free)):
            if not terms.sampled[i] or (sweep + i) % gap:
                continue
            importance.anneal(i, plan, chains, annealer, draws)
            importance.redraw(i, plan, chains, annealer, draws)
            for lane in range(LANES):
                for r in range(len(free)):
                    free[r] = chains.free[r, lane] - added[r]
                for stratum in range(plan.edges.start[i + 1] - plan.edges.start[i]):
                    if draws.weight[stratum, lane] > 0:
                        free[i] = draws.free[stratum, i, lane] - added[i]
                        for r in near.item[near.start[i] : near.start[i + 1]]:
                            free[r] = draws.free[stratum, r, lane] - added[r]
                        _read(i, draws.weight[stratum, lane], terms, scratch, sums)
            importance.restore(i, plan, chains, annealer)


@subroutine
def _read(i: int, weight: float, terms: _Terms, scratch: _Scratch, sums: _Sums) -> None:
    """Add the terms of resource i's variants, for a state in which it is nearly full.

    A row's terms all come from its own resources, so they are as accurate as it is rare.
    """
    rows, columns, share, shift, _, _, _ = terms
    free, shortages, blocked = scratch
    beyond, count = -1, 0  # The one resource, if any, that uses its added units.
    for r in range(len(free)):
        if free[r] < 0:
            if beyond >= 0:
                return
            beyond = r
    if beyond >= 0:
        free[beyond] += shift.added[beyond]
        sums.beyond[shift.column[beyond]] += weight * (beyond == i)
    for r in range(len(free) * (shift.by_load or beyond == i)):
        c = columns.start[r + 1] - 1
        while c >= columns.start[r] and columns.amount[c] > free[r]:
            v = columns.variant[c]
            blocked[count] = v
            count += shortages[v] == 0
            shortages[v] += 1
            c -= 1
    for c in range(columns.start[i], columns.start[i + 1]):
        v, amount = columns.variant[c], columns.amount[c]
        row = sums.cells[rows.owner[v]]
        if amount <= free[i]:
            if shift.by_load and shortages[v] == 0:
                _add_displaced(i, v, weight * share[v], terms, scratch, row)
            continue
        together = _short_count(v, rows, free)
        sums.blocked[v] += weight / together * (beyond < 0)
        for other in blocked[: count * shift.by_load]:
            if shift.column[other] >= 0:
                row[shift.column[other]] -= weight / together * share[v] * shift.portion[other]
        if beyond >= 0:
            row[shift.column[beyond]] += weight / together * share[v]
        elif together == 1 and amount <= free[i] + shift.added[i]:
            row[shift.column[i]] -= weight * share[v]
            sums.cells[-1, shift.column[i]] -= weight * shift.portion[v]
    for v in blocked[:count]:
        shortages[v] = 0
        if beyond == i:  # The last row is by column, so it is as accurate as the column is rare.
            sums.cells[-1, shift.column[i]] += weight * shift.portion[v]
    if beyond >= 0:
        free[beyond] -= shift.added[beyond]


@inlined
def _add_displaced(
    i: int, v: int, weight: float, terms: _Terms, scratch: _Scratch, row: Floats
) -> None:
    """The variants that fit, but not beside one more of v, for lack of resource i."""
    rows, columns, shift, free = terms.rows, terms.columns, terms.shift, scratch.free
    for e in range(rows.start[v], rows.start[v + 1]):
        free[rows.resource[e]] -= rows.amount[e]
    for c in range(columns.start[i], columns.start[i + 1]):
        other = columns.variant[c]
        column = shift.column[other]
        if columns.amount[c] > free[i] and not scratch.shortages[other] and column >= 0:
            row[column] += weight * shift.portion[other] / _short_count(other, rows, free)
    for e in range(rows.start[v], rows.start[v + 1]):
        free[rows.resource[e]] += rows.amount[e]


@inlined
def _short_count(v: int, rows: Rows, free: Ints) -> int:
    count = 0
    for e in range(rows.start[v], rows.start[v + 1]):
        count += rows.amount[e] > free[rows.resource[e]]
    return count
