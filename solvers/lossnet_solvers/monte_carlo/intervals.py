"""95% intervals from independent chains, widened for what the chains cannot have seen."""

from typing import NamedTuple

import numpy as np

from lossnet_solvers.arrays import Bools, Floats, Ints
from lossnet_solvers.form import ProductForm
from lossnet_solvers.monte_carlo.gibbs import Tally
from lossnet_solvers.whitt import Bound

CHAINS = 64
_STUDENT = 1.9983405425207417  # The 97.5% point of Student's t with CHAINS − 1 degrees of freedom.
_ROUNDING = 1e-12
_UNSEEN = 4  # An event that is expected this often is missed in 2% of runs.


class Estimate(NamedTuple):
    """Each class's blocking, and then the overall one."""

    value: Floats
    low: Floats
    high: Floats
    accepted: Floats
    """By variant."""
    stuck: Bools
    """Classes that could fit but were hardly ever admitted, so the chains may miss states."""
    unmixed: Bools
    """Classes on which the chains keep disagreeing."""


def estimate(
    form: ProductForm,
    rates: Floats,
    bound: Bound,
    labels: Ints,
    halves: tuple[Tally, Tally],
    lengths: tuple[int, int],
) -> Estimate:
    """Figures from two stretches of the chains, one after the other. `labels` are components."""
    sweeps = sum(lengths)
    tally = halves[0].plus(halves[1])
    blocked, deviations = _ratios(form, tally, sweeps)
    weights = rates * form.idle_sources(1 - blocked)
    weights /= weights.sum() or 1

    def combined(by_variant: Floats) -> Floats:
        by_class = np.add.reduceat(
            (by_variant.T * form.share).T, np.searchsorted(form.owner, np.arange(len(rates)))
        )
        return np.concatenate([by_class, [weights @ by_class]])

    value, deviations = combined(blocked), combined(deviations)
    if np.any(form.sources >= 0):  # The weights of finite sources are estimates too.
        idle = tally.idle[np.searchsorted(form.owner, np.arange(len(rates)))]
        wobble = idle / np.maximum(idle.mean(axis=1, keepdims=True), 1e-300) - 1
        deviations[-1] += (weights * (form.sources >= 0) * (value[:-1] - value[-1])) @ wobble
    half_width = _STUDENT * deviations.std(axis=1, ddof=1) / CHAINS**0.5 + _ROUNDING * value
    low, high = value - half_width, value + half_width

    early, late = (
        map(combined, _ratios(form, *half)) for half in zip(halves, lengths, strict=True)
    )
    unmixed = (
        _unsettled(*early, *late)
        & (np.sum(deviations > 0, axis=1) > 8)
        & (half_width > 1e-9 * value)
    )
    low = np.where(unmixed, np.minimum(low, value + deviations.min(axis=1)), low)
    high = np.where(unmixed, np.maximum(high, value + deviations.max(axis=1)), high)
    if unmixed[:-1].any():  # The patterns' unknown weights bear on the total too.
        low[-1], high[-1] = min(low[-1], weights @ low[:-1]), max(high[-1], weights @ high[:-1])

    samples = sweeps * CHAINS
    # Chains that agree to the last digit have still missed whatever is rarer than their samples.
    typical = np.median(deviations, axis=1, keepdims=True)
    dissenters = np.sum(np.abs(deviations - typical) > _ROUNDING * value[:, None], axis=1)
    missed = _UNSEEN / samples * (dissenters < CHAINS // 2)
    # Where sources are seldom idle, a rare state in which they are can hold most of the arrivals.
    idleness = np.maximum(tally.idle.mean(axis=1) / sweeps, 1e-100)
    overweight = (form.population / idleness - 1) * (form.population > 0)
    missed += _UNSEEN / samples * combined(np.clip(overweight, 0, samples))
    low -= missed * combined(blocked * (form.most > 0))
    high += np.maximum(combined(_unseen_shortage(form, bound, tally, samples)), missed)
    expected = form.peak_load * form.fits * (form.most > 0)
    stuck = tally.absent.any(axis=1) & (np.sum(tally.entered > 0, axis=1) < 4)
    stuck &= expected * tally.absent.sum(axis=1) > 100
    # Leaving a variant out changes any probability by at most the chance that it is in service.
    doubt = combined(np.minimum(np.bincount(labels, expected * stuck)[labels], 1) * form.fits)
    ceiling = combined(bound.blocked).clip(max=1)
    ceiling[-1] = ceiling[-1] if np.all(form.sources < 0) else ceiling[:-1].max()
    high = np.minimum(high + doubt, ceiling)
    value = np.minimum(value, high)
    low = np.clip(low - doubt, 0, value)
    return Estimate(value, low, high, 1 - blocked, form.per_class(stuck) > 0, unmixed[:-1])


def _unsettled(early: Floats, early_spread: Floats, late: Floats, late_spread: Floats) -> Bools:
    """Where chains stay apart from one stretch to the next, or all drift the same way."""
    shared = np.sum(early_spread * late_spread, axis=1)
    apart = shared > 0.35 * np.sum(early_spread**2 + late_spread**2, axis=1)
    error = (early_spread - late_spread).std(axis=1) / CHAINS**0.5
    return np.asarray(apart | (np.abs(early - late) > 5.5 * error + 1e-9 * late))


def _ratios(form: ProductForm, tally: Tally, sweeps: int) -> tuple[Floats, Floats]:
    """Each variant's blocking, and each chain's deviation from it, linearised for a ratio."""
    offered = np.where(form.population[:, None] < 0, sweeps, tally.idle)
    mean_offered = np.maximum(offered.mean(axis=1), 1e-300)
    blocked = np.minimum(tally.lost.mean(axis=1) / mean_offered, 1)
    return blocked, (tally.lost - blocked[:, None] * offered) / mean_offered[:, None]


def _unseen_shortage(form: ProductForm, bound: Bound, tally: Tally, samples: int) -> Floats:
    """What resources that few chains ever found short may add to each variant's blocking."""
    witnesses = np.sum(tally.short > 0, axis=1)
    spell = np.maximum(tally.short.sum(axis=1) / np.maximum(witnesses, 1), 1)
    unseen = np.minimum(bound.short, (_UNSEEN + np.sqrt(witnesses)) * spell / samples)
    return form.per_variant(unseen * (witnesses < CHAINS // 2))
