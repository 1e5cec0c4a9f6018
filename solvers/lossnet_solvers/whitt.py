"""Proven upper bounds on blocking: 1 − ∏ (1 − short) over the resources that a variant needs.

docs/mathematics.md has the proofs.
"""

import math
from typing import NamedTuple

import numpy as np

from lossnet_solvers import erlang, exact, pool, tables
from lossnet_solvers.arrays import Floats, Ints, Tick, no_tick
from lossnet_solvers.form import ProductForm, sums_by
from lossnet_solvers.structure import components_by_resource

_MOST_LEVELS = 2e7
_MOST_STEPS = 3e8
_ROUNDING = 1 + 1e-12  # Where the bound is the truth, rounding must not leave it below.


class Bound(NamedTuple):
    blocked: Floats
    accepted: Floats
    short: Floats
    """For each entry, a bound on the probability that an arrival finds that resource short."""
    formulas: list[str]


def bound(form: ProductForm, memory: float, tick: Tick = no_tick) -> Bound:
    labels, label_of, alone = components_by_resource(form)
    used = np.diff(form.columns[1]) > 0
    irregular = (form.per_variant(form.amount != 1) > 0) | (form.population >= 0)
    unit_demands = used & (np.bincount(labels, irregular)[label_of] == 0)

    offered = form.per_resource(form.load[form.variant]) * unit_demands
    short = erlang.each_blocking(form.capacity.astype(float), offered)[form.resource]
    formulas = {"Whitt's product of Erlang B"} if unit_demands.any() else set()
    if (others := used & ~unit_demands).any():
        blocked, solved = exact.solve_lone_resources(form, others & alone, memory)
        short = np.where(solved[form.resource], blocked[form.variant], short)
        formulas |= {"exact, for a lone resource"} if solved.any() else set()
        order, column = form.columns
        for resource in np.flatnonzero(others & ~solved).tolist():
            entries = order[column[resource] : column[resource + 1]]
            loads = form.peak_load[form.variant[entries]] * form.fits[form.variant[entries]]
            short[entries] = _tails(int(form.capacity[resource]), form.amount[entries], loads)
            formulas.add("product of infinite-capacity tails")
            tick(resource / len(form.capacity))
    short = np.minimum(short * _ROUNDING, 1)
    with np.errstate(divide="ignore"):
        logs = form.per_variant(np.log1p(-short))
    return Bound(0 - np.expm1(logs), np.exp(logs), short, sorted(formulas))


def _tails(capacity: int, amounts: Ints, loads: Floats) -> Floats:
    """P(Y > capacity − amount) for each rising amount, with Y the occupancy at no capacity."""
    mean, spread = loads @ amounts, math.sqrt(loads @ amounts.astype(float) ** 2)
    if mean - 10 * spread > capacity:
        return np.ones(len(amounts))
    levels = pool.reach(amounts, loads, pool.UNDERFLOW, math.inf)
    if levels + amounts[-1] <= capacity:
        return np.zeros(len(amounts))
    # Rounding amounts up to a coarser unit can only raise the bound.
    budget = min(_MOST_LEVELS, _MOST_STEPS / len(np.unique(amounts)))
    if levels > budget:
        unit = min(math.ceil(levels / budget), 2**62)
        capacity, amounts = capacity // unit, -(-amounts // unit)
        levels = pool.reach(amounts, loads, pool.UNDERFLOW, math.inf)
        if levels > 4 * budget:
            return np.ones(len(amounts))
    distinct, slot = np.unique(amounts, return_inverse=True)
    weights = tables.poisson_table(
        [int(levels) + 1], distinct[:, None], sums_by(slot, loads, len(distinct))
    )
    short, room = np.empty(len(distinct)), np.empty(len(distinct))
    pool.split(weights, weights.sum(), capacity, distinct, short, room)
    return np.where(amounts > capacity, 1.0, short[slot])


def overall_bound(form: ProductForm, blocking: Floats, rates: Floats) -> float:
    """A bound on the share of all arrivals lost, given one for each class.

    Finite sources arrive at a rate that depends on the unknown blocking, between its values for
    no blocking and for total blocking. The worst case has the high rate for the worst classes.
    """
    order = np.argsort(-blocking)
    low = (rates * form.idle_sources(np.ones(len(form.load))))[order]
    high = (rates * form.idle_sources(np.zeros(len(form.load))))[order]
    lost = low @ blocking[order] + np.append(0, np.cumsum((high - low) * blocking[order]))
    arriving = low.sum() + np.append(0, np.cumsum(high - low))
    return min(float(np.max(lost / arriving)), 1.0) if low.any() else 0.0
