"""What a run will cost, from a rough guess at each class's blocking."""

import numpy as np

from lossnet_solvers.arrays import Floats
from lossnet_solvers.erlang import loss as erlang
from lossnet_solvers.precision import Goal
from lossnet_solvers.product_form.form import Cost, ProductForm, sums_by
from lossnet_solvers.product_form.monte_carlo import allocation, costs
from lossnet_solvers.product_form.monte_carlo.chains import CHAINS, PILOT
from lossnet_solvers.product_form.monte_carlo.estimators import UNSEEN
from lossnet_solvers.product_form.monte_carlo.importance_plan import ImportancePlanner
from lossnet_solvers.product_form.monte_carlo.shortages import LikelyState, likely_state
from lossnet_solvers.product_form.structure import pruned

_SET_UP = 1.5
"""A factor on the fixed costs, for the estimates between rounds and for the worst class."""


def least_cost(form: ProductForm) -> Cost:
    """The cost of the pilot run alone."""
    tables, sweeps = costs.table_bytes(form), 3 * PILOT * CHAINS
    memory = tables + 8 * CHAINS * (20 * len(form.load) + 5 * len(form.amount))
    setup = 0.005 + 3e-10 * tables + 1e-5 * len(form.load)
    return Cost(
        sweeps, setup + sweeps * costs.sweep_seconds(form), memory, f"{len(form.load):,} variants"
    )


def cost(form: ProductForm, goal: Goal, memory: float) -> Cost:
    least, kept, sweep_seconds = least_cost(form), pruned(form)[0], costs.sweep_seconds(form)
    likely = likely_state(kept)
    short = _short(kept, likely)
    blocking = kept.per_class(kept.share * kept.per_variant(short)).clip(max=1)
    # A sweep's estimate varies less than whether a class is blocked, which has 1 / blocking.
    variances = np.where(blocking > 0, 0.6 * (1.05 - blocking) / np.maximum(blocking, 1e-6), 0)
    rare = allocation.too_rare_for_gibbs(form, variances)
    seconds, space = least.seconds, least.memory
    each, unseen = sweep_seconds, np.zeros(len(rare))
    if rare.any():
        planner = ImportancePlanner(kept, likely, allocation.resources_of(kept, rare))
        chosen = allocation.affordable(planner, short, kept.per_variant(short), goal, memory)
        owner = kept.owner[kept.variant]
        parts = kept.share[kept.variant] * short / np.maximum(blocking[owner], 1e-300)
        by_entry = parts**2 * planner.variance[kept.resource] * rare[owner] * chosen[kept.resource]
        rates = allocation.sampling_rates(
            float(variances @ ~rare), sweep_seconds, kept.per_resource(by_entry), planner.seconds
        )
        sparse = 1 / np.maximum(rates, 1e-3)[kept.resource]
        variances = np.where(rare, sums_by(owner, by_entry * sparse, len(rare)), variances)
        unseen = rare * sums_by(owner, parts * sparse, len(rare)) * UNSEEN
        each += float(rates @ planner.seconds)
        first = 2 * allocation.first_samples(planner, chosen) * CHAINS * planner.seconds
        seconds += float((planner.table_seconds + 1.5 * first) @ chosen) + 2e-5 * len(form.load)
        space += float(planner.table_bytes @ chosen) + 8 * CHAINS * 6 * len(form.amount)
    if not goal.rtol:
        sweeps = min(goal.seconds, goal.most_work) / each
    else:
        needed = (1.3 * 4 * variances / goal.rtol**2 + unseen / goal.rtol)[blocking > 0]
        sweeps = min(float(np.median(needed)) if len(needed) else 0, goal.most_work / each)
    seconds = _SET_UP * seconds + sweeps * each
    return Cost(least.work + sweeps, seconds, space, least.size)


def _short(form: ProductForm, likely: LikelyState) -> Floats:
    """By entry, Hayward's approximation for a resource that the others have thinned."""
    peakedness = np.maximum(likely.variance, 1e-300) / np.maximum(likely.mean, 1e-300)
    offered = likely.mean * np.exp(np.minimum(likely.tilt * peakedness, 40))
    lost = erlang.each_blocking(form.capacity / peakedness, offered / peakedness)
    return np.asarray(lost[form.resource] * form.amount / np.maximum(peakedness, 1)[form.resource])
