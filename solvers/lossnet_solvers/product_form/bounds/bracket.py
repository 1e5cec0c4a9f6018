"""A proven interval for each variant's blocking: Harris's lower bound and the least upper one."""

from typing import NamedTuple

import numpy as np

from lossnet_solvers.arrays import Floats, Tick, no_tick
from lossnet_solvers.product_form.bounds import whitt
from lossnet_solvers.product_form.bounds.harris import Harris
from lossnet_solvers.product_form.form import ProductForm, sums_by
from lossnet_solvers.product_form.structure import pruned


class Bracket(NamedTuple):
    low: Floats
    high: Floats
    short: Floats
    """For each entry, a bound on the probability that it is short; NaN where it does not bind."""


class Bounds:
    def __init__(self, form: ProductForm, most_seconds: float) -> None:
        """The lower bound leaves out what would take longer than `most_seconds`."""
        self._form, self._most_seconds = form, most_seconds
        self._pruned, self._entries = pruned(form)
        self._harris = Harris(self._pruned, np.ones(len(form.capacity), bool))
        setup = 1e-3 + 6e-7 * len(form.amount)
        self.seconds = setup + self._harris.upper_seconds + self._harris.lower_seconds(most_seconds)
        self.pairs = self._harris.pairs
        self._solved: Bracket | None = None
        self.memory = self._harris.memory + 200.0 * len(form.amount)

    def solve(self, memory: float, tick: Tick = no_tick) -> Bracket:
        self._solved = self._solved or self._solve(memory, tick)
        return self._solved

    def _solve(self, memory: float, tick: Tick) -> Bracket:
        form, kept = self._form, self._pruned
        upper = whitt.bound(kept, memory, harris=self._harris)
        first = self._harris.lower(self._most_seconds, tick)
        first = np.where(upper.exact[kept.resource], upper.short * (1 - 4e-12), first)
        high = np.where(form.fits, upper.blocked, 1.0)
        low = np.where(form.fits, np.minimum(kept.per_variant(first), high), 1.0)
        short = np.full(len(form.amount), np.nan)
        short[self._entries] = upper.short
        return Bracket(low, high, short)


def tail_bracket(form: ProductForm) -> Bracket:
    """For Pascal traffic, where neither bound holds: Chernoff's on the occupancy at no capacity."""
    kept, entries = pruned(form)
    resource, amount, variant = kept.resource, kept.amount, kept.variant
    poisson = np.where(kept.peaked, 0, kept.peak_load)[variant]
    gains = (kept.load * kept.rows.slope.clip(0))[variant]
    owners = kept.owner[variant]
    _, firsts, pair = np.unique(
        resource * len(kept.sources) + owners, return_index=True, return_inverse=True
    )
    shape = 1 / np.where(gains > 0, kept.rows.slope[variant], np.inf)
    spare = 1 - kept.per_class(kept.load * kept.rows.slope.clip(0))[owners]
    largest, logs = np.maximum(kept.largest, 1), np.zeros(len(entries))
    for scale in 2 ** np.arange(-12, 6, 0.25):
        exponent = scale / largest[resource]
        rise = np.expm1(exponent * amount)
        # The logarithm of E exp(exponent × use) for a Pascal class of shape 1, by entry.
        bursts = -np.log1p(-np.minimum(np.bincount(pair, gains * rise)[pair] / spare, 1 - 1e-15))
        bursts[bursts > 30] = 1e100
        of_classes = sums_by(resource[firsts], (shape * bursts)[firsts], len(largest))
        growth = (kept.per_resource(poisson * rise) + of_classes)[resource] + bursts
        logs = np.minimum(logs, growth - exponent * (kept.capacity[resource] - amount + 1))
    short = np.full(len(form.amount), np.nan)
    short[entries] = np.minimum(np.exp(logs) * (1 + 1e-9), 1)
    high = np.where(form.fits, np.minimum(kept.per_variant(short[entries]), 1), 1)
    return Bracket((~form.fits).astype(float), high, short)


def overall_range(form: ProductForm, rates: Floats, low: Floats, high: Floats) -> Floats:
    """The least and the most of all arrivals that can be lost, given those of each variant.

    Finite sources arrive faster the more they are blocked, and Pascal traffic slower.
    """
    slow, fast = np.sort([rates * form.idle_sources(1 - end) for end in (low, high)], axis=0)
    return mean_range(form.class_mean(low), form.class_mean(high), slow, fast)


def mean_range(low: Floats, high: Floats, least_weights: Floats, most_weights: Floats) -> Floats:
    """The range of a weighted mean whose values and weights each lie in a range."""

    def largest(values: Floats) -> float:
        # It gives the most weight to the k largest values, for some k, and the least to the rest.
        order = np.argsort(-values)
        extra = (most_weights - least_weights)[order]
        weights = least_weights.sum() + np.append(0, np.cumsum(extra))
        sums = least_weights @ values + np.append(0, np.cumsum(extra * values[order]))
        return float(min(np.max(sums / np.where(weights > 0, weights, 1)), values.max()))

    return np.array([0 - largest(-low), largest(high) + 0.0])
