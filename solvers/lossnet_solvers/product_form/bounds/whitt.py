"""Proven upper bounds on blocking: for unit demands Whitt's, and otherwise the least of two.

W. Whitt, "Blocking When Service Is Required from Several Facilities Simultaneously", AT&T Technical
Journal 64(8), 1985. docs/background/mathematics.md has the proofs of the others.
"""

import math
from typing import NamedTuple

import numpy as np

from lossnet_solvers.arrays import Bools, Floats, Ints, Tick, no_tick
from lossnet_solvers.erlang import loss as erlang
from lossnet_solvers.product_form import exact, pool, tables
from lossnet_solvers.product_form.bounds.harris import Harris
from lossnet_solvers.product_form.form import ProductForm, sums_by
from lossnet_solvers.product_form.structure import components_by_resource, pruned

_MOST_LEVELS = 2e7
_MOST_STEPS = 3e8
_ROUNDING = 1 + 1e-12  # Where the bound is the truth, rounding must not leave it below.


class Bound(NamedTuple):
    blocked: Floats
    accepted: Floats
    short: Floats
    """For each entry, a bound on the probability that an arrival finds that resource short."""
    exact: Bools
    """The resources at which that bound is the exact value."""
    formulas: list[str]


def bound(
    form: ProductForm, memory: float, tick: Tick = no_tick, harris: Harris | None = None
) -> Bound:
    """`harris` may be given if the form is already pruned."""
    labels, label_of, alone = components_by_resource(form)
    used = form.users > 0
    irregular = (form.per_variant(form.amount != 1) > 0) | (form.population >= 0)
    unit_demands = used & (np.bincount(labels, irregular)[label_of] == 0)

    offered = form.per_resource(form.load[form.variant]) * unit_demands
    short = erlang.each_blocking(form.capacity.astype(float), offered)[form.resource]
    formulas = {"Whitt's product of Erlang B"} if unit_demands.any() else set()
    solved = np.zeros(len(form.capacity), bool)
    if (others := used & ~unit_demands).any():
        blocked, solved = exact.solve_lone_resources(form, others & alone, memory)
        short = np.where(solved[form.resource], blocked[form.variant], short)
        formulas |= {"exact, for a lone resource"} if solved.any() else set()
        for resource in np.flatnonzero(others & ~solved).tolist():
            entries = form.entries_at(resource)
            loads = form.peak_load[form.variant[entries]] * form.fits[form.variant[entries]]
            short[entries] = _tails(int(form.capacity[resource]), form.amount[entries], loads)
            formulas.add("product of infinite-capacity tails")
            tick(resource / len(form.capacity))
    short = np.minimum(short * _ROUNDING, 1)
    with np.errstate(divide="ignore"):
        logs = form.per_variant(np.log1p(-short))
    blocked, accepted = 0 - np.expm1(logs), np.exp(logs)
    if (tailed := others & ~solved).any():
        kept, entries = (form, np.arange(len(short))) if harris else pruned(form)
        near = (harris or Harris(kept, tailed)).upper()
        short[entries] = np.where(
            tailed[kept.resource], np.minimum(short[entries], near), short[entries]
        )
        union = np.where(form.fits, kept.per_variant(short[entries]), 1)
        if np.any(tighter := (union < blocked) & (form.per_variant(tailed[form.resource]) > 0)):
            blocked, accepted = np.where(tighter, [union, 1 - union], [blocked, accepted])
            formulas.add("sum over neighbourhoods")
    return Bound(blocked, accepted, short, solved | (unit_demands & alone), sorted(formulas))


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
    distinct, which = np.unique(amounts, return_inverse=True)
    weights = tables.poisson_table(
        [int(levels) + 1], distinct[:, None], sums_by(which, loads, len(distinct))
    )
    short, room = np.empty(len(distinct)), np.empty(len(distinct))
    pool.split(weights, weights.sum(), capacity, distinct, short, room)
    return np.where(amounts > capacity, 1.0, short[which])
