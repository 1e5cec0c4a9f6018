"""The two estimators of each variant's blocking, and how much each of them may have overlooked.

A run of n samples misses an event of probability `UNSEEN` / n in 2% of cases, and then nothing in
its spread tells of that event. So each estimator allows for that probability, times the most that
such an event could contribute.
"""

from typing import NamedTuple

import numpy as np

from lossnet_solvers.arrays import Bools, Floats
from lossnet_solvers.product_form.bounds.bracket import Bracket
from lossnet_solvers.product_form.form import ProductForm, sums_by
from lossnet_solvers.product_form.monte_carlo.chains import CHAINS, ChainSums
from lossnet_solvers.product_form.monte_carlo.importance_plan import ImportancePlan

UNSEEN = 4
_LEAST_EFFECTIVE_CHAINS = 16
"""Where fewer chains than this carry the importance weights, heavier ones may have been missed."""


class Run(NamedTuple):
    whole: ChainSums
    early: ChainSums
    late: ChainSums
    """`early` and `late` are the two parts of the whole, one after the other."""


class Means(NamedTuple):
    value: Floats
    deviations: Floats
    """Each chain's, from the value, as a column."""


class Losses(NamedTuple):
    """One estimator's figures by variant."""

    whole: Floats
    early: Floats
    late: Floats
    """Variant × chain: the mean rate of lost arrivals, in the unit of `arrivals`."""
    below: Floats
    above: Floats
    """How far the blocking may be below or above that, through events that no chain has met."""


class EntryFigures(NamedTuple):
    """The importance samples' figures by entry of the pruned form, which add up to `Losses`."""

    lost: Floats
    """Entry × chain: its part of its variant's blocking."""
    allowance: Floats
    short: Floats
    """The probability that an arrival finds it short; NaN where the weights are uneven."""
    uneven: Bools


def arrivals(form: ProductForm, sums: ChainSums) -> Floats:
    """Variant × chain: the mean factor on the arrival rate, such as idle sources; 1 if Poisson."""
    return np.where(form.coupled[:, None], sums.gibbs.offered / sums.sweeps, 1.0)


def ratio(lost: Floats, offered: Floats) -> Means:
    """Each variant's blocking, with the chains' deviations linearised as for any ratio."""
    mean_offered = np.maximum(offered.mean(axis=1), 1e-300)
    blocked = np.minimum(lost.mean(axis=1) / mean_offered, 1)
    return Means(blocked, (lost - blocked[:, None] * offered) / mean_offered[:, None])


def by_gibbs(form: ProductForm, bracket: Bracket, run: Run, visit: Floats) -> Losses:
    """The mean, over the sweeps, of the probability of blocking given the other variants.

    `visit` has the losses that one visit to a slow regime can take away, and can add.
    """
    whole, early, late = (sums.gibbs.lost / sums.sweeps for sums in run)
    samples, offered = CHAINS * run.whole.sweeps, arrivals(form, run.whole)
    blocked, deviations = ratio(whole, offered)

    # An unseen state counts by its arrival rate over the mean one, which is large where sources
    # are seldom idle. Chains that began with idle sources raise the mean, hence the late median.
    idle = np.minimum(offered.mean(axis=1), np.median(arrivals(form, run.late), axis=1))
    weight = np.clip(form.population / np.maximum(idle, 1e-100), 1, samples)
    # If the chains' results differ at all, their spread already covers states of weight 1.
    spread = np.abs(deviations - np.median(deviations, axis=1, keepdims=True))
    differ = np.mean(spread > 1e-12 * blocked[:, None], axis=1) >= 0.5
    unseen_state = UNSEEN / samples * (weight - differ)

    # Shortages come in spells. If most chains met none, their number is a small Poisson count.
    short = run.whole.gibbs.short
    witnesses = np.count_nonzero(short, axis=1)
    spell = np.maximum(short.sum(axis=1) / np.maximum(witnesses, 1), 1)
    unseen = (UNSEEN + np.sqrt(witnesses)) * spell / samples * (witnesses < CHAINS // 2)
    unseen_shortage = form.per_variant(np.minimum(unseen, np.nan_to_num(bracket.short)))

    below = unseen_state * blocked * (form.most > 0)
    above = np.maximum(unseen_state, unseen_shortage)
    return Losses(whole, early, late, *(UNSEEN / samples * visit + [below, above]))


def by_importance(
    form: ProductForm, proven: Floats, plan: ImportancePlan, run: Run
) -> tuple[Losses, EntryFigures]:
    """The sum, over a variant's resources, of the mean weight of the samples that block it.

    `proven` has, by entry of the pruned form, a bound on the probability that it is short.
    """
    variant, resource, sums = plan.variant, plan.rows.resource, run.whole.importance
    assert sums is not None
    samples = CHAINS * np.maximum(run.whole.samples, 1)[resource]
    idle = np.maximum(arrivals(form, run.whole).mean(axis=1), 1e-100)[variant]
    lost = sums.lost * (CHAINS / samples / idle)[:, None]

    # An unseen sample may lose all of its weight, or have the most that a sample can.
    total_weight, even = _total_weights(sums.ceiling, plan)
    raised = sums.raised.sum(axis=1) / (CHAINS * np.maximum(run.whole.samples, 1))
    even &= ((raised >= plan.least_raised) | (plan.steps == 0))[resource]
    # Where none is annealed, a weight of 0 is the exact chance of a shortage.
    exact = (run.whole.samples > 0) & (np.diff(plan.annealed.start) == 0)
    even |= exact[resource] & (total_weight == 0)
    most_busy = form.per_class(form.likely_most.astype(float))[form.owner]
    fastest = form.rows.base + form.rows.slope.clip(0) * most_busy
    heaviest = np.where(even, total_weight, 0) / samples * fastest[variant] / idle
    # One more customer of a variant that is not annealed multiplies the weight by `jump`. Such a
    # variant is left unannealed only where that customer's probability is below 1 / jump².
    jump = _jumps(plan)[resource]
    heaviest *= np.maximum(np.minimum(jump, samples / jump), 1)
    # Uneven weights say nothing of the heaviest one, so only the proven bound is left.
    below = np.where(even, UNSEEN / samples, 1) * lost.mean(axis=1)
    above = np.where(even, np.minimum(UNSEEN / samples * heaviest, proven), proven)

    allowances = (sums_by(variant, side, len(form.load)) for side in (below, above))
    losses = Losses(*(_sampled_losses(form, plan, part) for part in run), *allowances)
    short = np.where(even, sums.short.sum(axis=1) / samples / idle, np.nan)
    return losses, EntryFigures(lost, (below + above) / 2, short, ~even & (proven > 0))


def _sampled_losses(form: ProductForm, plan: ImportancePlan, sums: ChainSums) -> Floats:
    assert sums.importance is not None
    by_entry = sums.importance.lost / np.maximum(sums.samples, 1)[plan.rows.resource, None]
    lost = arrivals(form, sums) * ~form.fits[:, None]
    variants, firsts = np.unique(plan.variant, return_index=True)
    lost[variants] = np.add.reduceat(by_entry, firsts)
    return lost


def _total_weights(by_stratum: Floats, plan: ImportancePlan) -> tuple[Floats, Bools]:
    """By entry: the weight of the strata in which it is short, and whether many chains share it."""
    (start, edges), weights = plan.edges, by_stratum.copy()
    resource, amount = plan.rows.resource, plan.rows.amount
    rank = np.arange(len(edges)) - np.repeat(start[:-1], np.diff(start))
    last = start[resource].copy()  # Each entry's last stratum.
    for n in range(1, int(rank.max()) + 1):
        weights[rank == n] += weights[np.flatnonzero(rank == n) - 1]
        too_low = edges[np.minimum(last, len(edges) - 1)] < amount
        last += too_low & (last + 1 < start[resource + 1])
    largest = weights.max(axis=1)
    usable = (largest > 0) & (largest < np.inf)
    shares = np.where(usable[:, None], weights, 0) / np.where(usable, largest, 1)[:, None]
    even = usable & (shares.sum(axis=1) ** 2 >= _LEAST_EFFECTIVE_CHAINS * np.sum(shares**2, axis=1))
    last = np.minimum(last, len(edges) - 1)
    return weights.sum(axis=1)[last], even[last] & (start[resource] < start[resource + 1])


def _jumps(plan: ImportancePlan) -> Floats:
    """By resource, the most that one more customer multiplies a weight, where none is annealed."""
    entries, largest = plan.annealed.item, np.zeros(len(plan.steps))
    np.maximum.at(largest, plan.rows.resource[entries], plan.rows.amount[entries])
    return np.asarray(np.exp(np.minimum(plan.tilt * largest * (plan.steps == 0), 300)))
