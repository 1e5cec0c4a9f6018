"""Which classes need importance sampling, and how the time is shared between it and the sweeps."""

import numpy as np

from lossnet_solvers.arrays import Bools, Floats
from lossnet_solvers.precision import Goal
from lossnet_solvers.product_form.form import ProductForm
from lossnet_solvers.product_form.monte_carlo.chains import CHAINS
from lossnet_solvers.product_form.monte_carlo.importance_plan import ImportancePlanner

WORST_OVER_MEDIAN = 5
"""A run aims to leave no rare class's interval wider than this many times the `rtol`."""
NEGLIGIBLE = 1e-5
"""A share of a blocking that may be left to its proven bound."""
_FIRST_SAMPLES = 2, 8
"""The least and the most of each resource by each chain, in each half of the first estimate."""
_FIRST_SECONDS = 0.15
_EASY, _HARD = 10, 60
"""The relative variance of a sweep's estimate, at a blocking of about 3% and of 0.5%."""
_SWEEP_SHARE = 0.25
_MOST_PAIRS = 5e7
"""Past this, as with many guarantees at each resource, even the plan would take too long."""


def too_rare_for_gibbs(form: ProductForm, variances: Floats) -> Bools:
    """From each class's relative variance in one sweep, which is 0 where it is known already."""
    if form.pair_count > _MOST_PAIRS:
        return np.zeros(len(variances), bool)
    typical = median(variances[variances > 0])
    if typical > 2 * _EASY:
        return variances > _EASY
    return variances > max(_HARD, (2 * WORST_OVER_MEDIAN) ** 2 * typical)


def resources_of(form: ProductForm, classes: Bools) -> Bools:
    return form.per_resource(classes[form.owner[form.variant]]) > 0


def affordable(
    planner: ImportancePlanner, short: Floats, blocked: Floats, goal: Goal, memory: float
) -> Bools:
    """The cheapest resources, whose first samples take half of the time and a quarter of memory.

    None is annealed unless it may matter: `short` is by entry, and `blocked` by variant.
    """
    form, seconds = planner.form, max(min(goal.most_work, goal.seconds) / 2, 0.5)
    matters = form.per_resource(short > NEGLIGIBLE * blocked[form.variant]) > 0
    possible = planner.possible & (matters | (planner.steps == 0))
    first = planner.table_seconds + 2 * _FIRST_SAMPLES[0] * CHAINS * planner.seconds
    order = np.argsort(np.where(possible, first, np.inf), kind="stable")
    spent, held = (np.cumsum((x * possible)[order]) for x in (first, planner.table_bytes))
    return np.asarray(possible & ((spent <= seconds) & (held <= memory / 4))[np.argsort(order)])


def first_samples(planner: ImportancePlanner, chosen: Bools) -> int:
    each = 2 * CHAINS * float(planner.seconds @ chosen)
    return int(np.clip(_FIRST_SECONDS / max(each, 1e-9), *_FIRST_SAMPLES))


def sampling_rates(
    sweep_variance: float, sweep_seconds: float, variances: Floats, seconds: Floats
) -> Floats:
    """Each resource's samples a sweep, at most 1, for the least summed variance in a given time.

    This is Neyman's allocation. A sample needs a fresh state, so the sweeps get some of the time
    even if no class relies on them.
    """
    wanted = np.sqrt(variances / seconds)
    sweeps = min(wanted.max(), _SWEEP_SHARE * float(wanted @ seconds) / sweep_seconds)
    sweeps = max(sweeps, np.sqrt(sweep_variance / sweep_seconds), 1e-300)
    return np.asarray(np.minimum(wanted / sweeps, 1))


def class_weights(widths: Floats) -> Floats:
    """Each class's weight in that sum. Hard classes may stay wider; hopeless ones hardly count."""
    typical = max(median(widths[widths > 0]), 1e-12)
    allowed = np.clip(widths, typical, WORST_OVER_MEDIAN * typical)
    return np.asarray(1 / np.maximum(allowed, widths / 3) ** 2)


def median(values: Floats) -> float:
    return float(np.median(values)) if len(values) else 0.0
