"""A 95% interval for each class's blocking, from independent chains.

1. Each class takes the better of the two estimators.
2. The chains are independent, so Student's t over their means gives the sampling error.
3. That holds if each chain has mixed. If they or the probes stay apart, the interval spans them all
   instead, and the value is that of the worse regime.
4. Their spread cannot show states that none of them has reached. Those are either rare, which
   `estimators` allows for, or cut off because a variant is never admitted. Both widen the interval.
5. The proven bracket cuts it.
"""

from copy import deepcopy
from typing import NamedTuple

import numpy as np

from lossnet_solvers.arrays import Bools, Floats, Ints
from lossnet_solvers.product_form.bounds.bracket import Bracket, overall_range
from lossnet_solvers.product_form.form import ProductForm, sums_by
from lossnet_solvers.product_form.monte_carlo import estimators
from lossnet_solvers.product_form.monte_carlo.chains import CHAINS, ChainSums
from lossnet_solvers.product_form.monte_carlo.estimators import Losses, Means, Run, ratio
from lossnet_solvers.product_form.monte_carlo.importance_plan import ImportancePlan
from lossnet_solvers.product_form.monte_carlo.probes import Probes
from lossnet_solvers.product_form.structure import components_by_resource

_STUDENT = 1.9983405425207417  # The 97.5% point of Student's t with CHAINS − 1 degrees of freedom.
_ROUNDING = 1e-12
GIBBS_WIDTH_RATIO = 0.7
"""Use the Gibbs interval only if it is this much narrower. Always taking the narrower would lower
coverage."""


class Estimate(NamedTuple):
    value: Floats
    low: Floats
    high: Floats
    """These three have each class's blocking, and then the overall blocking."""
    accepted: Floats
    """By variant."""
    short: Floats
    """By entry, the probability that it is short; NaN where it was not importance sampled."""
    stuck: Bools
    """Classes that could fit but were hardly ever admitted, so the chains may miss states."""
    unmixed: Bools
    """Classes on which the chains keep disagreeing."""
    by_importance: Bools
    """Classes whose figures come from importance sampling."""
    errors: Floats
    """By class, the relative half-width of its estimator, before the bracket narrows it."""
    unseen: Floats
    """By class, the share of `errors` that allows for events that no chain has met."""
    entry_errors: Floats
    """By entry of the pruned form, what its importance samples add to `errors`."""
    uneven: Bools
    """By resource: a few importance weights outweigh the rest."""

    @property
    def widths(self) -> Floats:
        """Each class's relative half-width; 0 where a float can hardly hold its blocking."""
        widths = _relative((self.high - self.low) / 2, self.value)
        return np.where(self.high > 1e-280, widths, 0)[:-1]


class Intervals:
    def __init__(self, form: ProductForm, rates: Floats, bracket: Bracket, entries: Ints) -> None:
        """`rates` are the classes' arrival rates, and `entries` those of the pruned form."""
        self._form, self._rates, self._bracket, self._entries = form, rates, bracket, entries
        self._components = components_by_resource(form)[0]
        self._firsts = np.searchsorted(form.owner, np.arange(len(rates)))
        least, most = overall_range(form, rates, bracket.low, bracket.high)
        self._floor = np.append(form.class_mean(bracket.low), least)
        self._ceiling = np.append(form.class_mean(bracket.high), most)

    def estimate(
        self, early: ChainSums, late: ChainSums, plan: ImportancePlan | None, probes: Probes
    ) -> Estimate:
        """From two successive parts of a run. The steps are those listed above."""
        form, bracket = self._form, self._bracket
        run = Run(deepcopy(early).add(late), early, late)
        offered = [estimators.arrivals(form, sums) for sums in run]

        # 1 and 2.
        gibbs = estimators.by_gibbs(form, bracket, run, probes.unseen)
        losses, by_importance, short, entry_errors, uneven = self._better(gibbs, run, plan)
        blocked = np.clip(ratio(losses.whole, offered[0]).value, bracket.low, bracket.high)
        weights = self._rates * form.idle_sources(1 - blocked)
        weights /= weights.sum() or 1
        whole, *halves = (
            self._means(lost, came, weights) for lost, came in zip(losses, offered, strict=False)
        )
        error = _half_width(whole.deviations) + _ROUNDING * whole.value

        # 3.
        unmixed = _unmixed(whole, *halves) & (min(early.sweeps, late.sweeps) > 1)
        spans = np.array([-whole.deviations.min(axis=1), whole.deviations.max(axis=1)])
        regimes = _with_overall(self._by_class(probes.regimes), weights) - whole.value[:, None]
        beyond = np.array([-regimes.min(axis=1, initial=0), regimes.max(axis=1, initial=0)])
        beyond = np.where(beyond > np.maximum(0.99 * spans, error), beyond, 0)
        worse = np.maximum(_worse_regime(whole.deviations) * unmixed, beyond[1])
        unmixed |= beyond.any(axis=0)
        sides = np.where(unmixed, np.maximum(error, np.maximum(spans, beyond)), error)
        if unmixed[:-1].any():  # Errors that come from sticking do not cancel between classes.
            sides[:, -1] = np.maximum(sides[:, -1], sides[:, :-1] @ weights)

        # 4.
        stuck, unreached = self._never_admitted(run.whole)
        rare = np.array([self._by_class(losses.below), self._by_class(losses.above)])
        below, above = sides + _with_overall((rare + unreached).T, weights).T

        # 5.
        value = np.clip(whole.value, self._floor, self._ceiling)
        value[-1] = np.clip(weights @ value[:-1], self._floor[-1], self._ceiling[-1])
        low, high = np.maximum(value - below, self._floor), np.minimum(value + above, self._ceiling)
        admitted = 1 - value[:-1]
        value[:-1] = np.minimum(value + worse, high)[:-1]
        value[-1] = np.clip(weights @ value[:-1], low[-1], high[-1])
        accepted = (1 - blocked) * ((1 - value[:-1]) / np.maximum(admitted, 1e-300))[form.owner]

        own, owners = error[:-1] + rare.mean(axis=0), form.owner[form.variant[self._entries]]
        return Estimate(
            *(value, low, high, accepted, short, stuck, unmixed[:-1], by_importance),
            errors=_relative(own, whole.value[:-1]),
            unseen=rare.mean(axis=0) / np.maximum(own, 1e-300),
            entry_errors=_relative(entry_errors, whole.value[owners]),
            uneven=uneven,
        )

    def _better(
        self, gibbs: Losses, run: Run, plan: ImportancePlan | None
    ) -> tuple[Losses, Bools, Floats, Floats, Bools]:
        """Each class's better estimator, with `Estimate`'s fields on the importance samples."""
        form, entries = self._form, self._entries
        short, uneven = np.full(len(form.amount), np.nan), np.zeros(len(form.capacity), bool)
        if plan is None:
            return gibbs, np.zeros(len(self._rates), bool), short, np.zeros(len(entries)), uneven
        sampled, by_entry = estimators.by_importance(form, self._bracket.short[entries], plan, run)
        offered = estimators.arrivals(form, run.whole)
        # Sweeps that met next to no blocking give no value, but they do bound it.
        unmet = ratio(gibbs.whole, offered).value < 1e-3 * gibbs.above
        sampled.above[unmet] = np.minimum(sampled.above, gibbs.above)[unmet]

        def width(losses: Losses) -> Floats:
            deviations = self._by_class(ratio(losses.whole, offered).deviations)
            return _half_width(deviations) + self._by_class(losses.below + losses.above) / 2

        chosen = form.per_class(form.per_variant(run.early.samples[form.resource] > 0)) > 0
        chosen &= width(gibbs) >= GIBBS_WIDTH_RATIO * width(sampled)
        chosen &= self._by_class(ratio(gibbs.whole, offered).value) < 0.5  # Else it is not rare.
        used = chosen[form.owner]
        losses = Losses(*(np.where(used, a.T, b.T).T for a, b in zip(sampled, gibbs, strict=True)))
        short[entries] = np.where(used[plan.variant], by_entry.short, np.nan)
        errors = _half_width(by_entry.lost) + by_entry.allowance
        errors *= (used * form.share)[plan.variant]
        uneven = sums_by(plan.rows.resource, by_entry.uneven, len(uneven)) > 0
        return losses, chosen, short, errors, uneven

    def _by_class(self, by_variant: Floats) -> Floats:
        return np.add.reduceat((by_variant.T * self._form.share).T, self._firsts)

    def _means(self, lost: Floats, offered: Floats, weights: Floats) -> Means:
        """By class and then overall. `weights` are the classes' shares of the arrivals."""
        means = (_with_overall(self._by_class(x), weights) for x in ratio(lost, offered))
        value, deviations = means
        # The shares of coupled classes are estimates too, which adds to the overall error.
        rates = offered[self._firsts]
        rates = rates / np.maximum(rates.mean(axis=1, keepdims=True), 1e-300)
        deviations[-1] += (weights * (value[:-1] - value[-1])) @ (rates - 1)
        return Means(value, deviations)

    def _never_admitted(self, sums: ChainSums) -> tuple[Bools, Floats]:
        """The classes that should have got in but hardly did, and by class what that may hide."""
        form, components = self._form, self._components
        unrefused = form.load * form.idle_sources(np.ones(len(form.load)))[form.owner]
        expected = np.where(form.peaked, unrefused, form.peak_load) * form.fits * (form.most > 0)
        chains_entered = np.sum((sums.gibbs.present > 0) & (sums.gibbs.absent > 0), axis=1)
        absent = sums.gibbs.absent.sum(axis=1)
        # One that is nearly always in service seldom enters too, since it seldom leaves.
        stuck = (
            (chains_entered < 4) & (expected * absent > 100) & (2 * absent > CHAINS * sums.sweeps)
        )
        # Leaving a variant out changes any probability by at most the chance that it is in service.
        hidden = np.minimum(np.bincount(components, expected * stuck)[components], 1) * form.fits
        return form.per_class(stuck) > 0, self._by_class(hidden)


def _unmixed(whole: Means, early: Means, late: Means) -> Bools:
    """Where the chains stay apart from one part of the run to the next, or all drift one way."""
    first, second = np.split(_scaled(np.hstack([early.deviations, late.deviations]))[1], 2, axis=1)
    apart = np.sum(first * second, axis=1) > 0.35 * np.sum(first**2 + second**2, axis=1)
    error = _half_width(early.deviations - late.deviations) / _STUDENT
    drift = np.abs(early.value - late.value) > 5.5 * error + 1e-9 * late.value
    # A few outlying chains have only met a rare event, and tiny differences are rounding.
    fewer = np.minimum(np.sum(whole.deviations > 0, axis=1), np.sum(whole.deviations < 0, axis=1))
    real = (fewer > 8) & (_half_width(whole.deviations) > 1e-9 * whole.value)
    return np.asarray((apart | drift) & real)


def _worse_regime(deviations: Floats) -> Floats:
    """The mean of the chains that are above the mean, if the chains fall into two clusters."""
    scale, unit = _scaled(deviations)
    above = np.sum(unit > 0, axis=1)
    upper = unit.clip(0).sum(axis=1) / np.maximum(above, 1)
    between = upper**2 * above / np.maximum(CHAINS - above, 1)
    # Splitting a normal law at its mean explains 64% of its variance.
    return np.where(between > 0.85 * unit.var(axis=1), scale * upper, 0)


def _with_overall(by_class: Floats, weights: Floats) -> Floats:
    return np.concatenate([by_class, [weights @ by_class]])


def _relative(width: Floats, value: Floats) -> Floats:
    return width / np.maximum(np.maximum(value, width * 1e-6), 1e-300)


def _scaled(deviations: Floats) -> tuple[Floats, Floats]:
    """Each row's largest size, and the row over it: the square of a rare event would underflow."""
    scale = np.maximum(np.abs(deviations).max(axis=1), 1e-300)
    return scale, deviations / scale[:, None]


def _half_width(deviations: Floats) -> Floats:
    scale, unit = _scaled(deviations)
    return np.asarray(_STUDENT * scale * unit.std(axis=1, ddof=1) / CHAINS**0.5)
