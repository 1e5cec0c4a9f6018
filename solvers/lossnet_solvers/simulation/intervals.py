"""95% intervals for ratios, from the totals of independent batches (the first axis)."""

import numpy as np
from scipy import special

from lossnet_solvers.arrays import Floats

_TAIL = 0.025
_SKEW = 5.0
_COUNTLESS = 1e15
EVIDENCE = 3.0
"""Each batch with an event divides the allowance for an unseen cluster of events by this."""


def share(
    events: Floats, trials: Floats, cluster: Floats, surge: Floats
) -> tuple[Floats, Floats, Floats]:
    """The share of trials that were events, with its lower and upper limit.

    Events come in clusters, so the Clopper-Pearson interval is taken over an effective number of
    trials, which the spread between batches gives (Korn and Graubard, 1998). A few events say
    little about their clusters: `cluster` is how many there could be in one, up to a whole
    batch, if trials did not come `surge` times as fast during it.
    """
    total = trials.sum(axis=0)
    value = _ratio(events.sum(axis=0), total).clip(0, 1)
    dispersion = _ratio(_variance(events, trials, value), total * value * (1 - value))
    seen = np.minimum((events > 0).sum(axis=0), (events < trials).sum(axis=0))
    unseen = surge * np.minimum(cluster, trials.max(axis=0)) * EVIDENCE ** -np.minimum(seen, 100.0)
    effective = total / np.maximum(np.maximum(dispersion, unseen), 1)
    hits, misses = effective * value, effective * (1 - value)
    low = np.where(hits > 0, special.betaincinv(hits + (hits == 0), misses + 1, _TAIL), 0)
    high = np.where(misses > 0, special.betaincinv(hits + 1, misses + (misses == 0), 1 - _TAIL), 1)
    return value, np.fmin(low, value), np.fmax(high, value)


def mean(
    sums: Floats, trials: Floats, cluster: Floats, most: Floats | float = np.inf
) -> tuple[Floats, Floats, Floats]:
    """The mean of a quantity that is never negative, with its lower and upper limit.

    The limits are those of a Poisson count of equal lumps with the same mean and spread, so they
    lean upwards where lumps are few. `cluster` is how large an unseen lump could be, and `most`
    how many lumps the data can be worth.
    """
    total, amount = trials.sum(axis=0), sums.sum(axis=0)
    value = _ratio(amount, total)
    unseen = cluster * EVIDENCE ** -np.minimum((sums > 0).sum(axis=0), 100.0)
    lump = np.maximum(_ratio(_variance(sums, trials, value), amount), unseen)
    lump = np.maximum(lump, amount / np.minimum(most, _COUNTLESS))
    lumps = _ratio(amount, lump)
    low = np.where(lumps > 0, special.gammaincinv(lumps + (lumps == 0), _TAIL), 0)
    low = _ratio(low, lumps) * value
    # Lumps vary in size, and a few of them usually lack the largest.
    caution = 1 + _SKEW / np.sqrt(lumps + 1)
    lump = lump * caution
    high = _ratio(special.gammaincinv(lumps / caution + 1, 1 - _TAIL) * lump, total)
    return value, np.fmin(low, value), np.where(total > 0, np.fmax(high, value), np.inf)


def _variance(sums: Floats, trials: Floats, ratio: Floats) -> Floats:
    """Of the total of `sums`, widened as Student's t widens an interval."""
    batches = len(sums)
    if batches < 2:
        return np.asarray(sums.sum(axis=0) ** 2)
    widening = (special.stdtrit(batches - 1, _TAIL) / special.ndtri(_TAIL)) ** 2
    squares = ((sums - ratio * trials) ** 2).sum(axis=0)
    return np.asarray(squares * batches / (batches - 1) * widening)


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.asarray(np.divide(top, bottom, out=np.zeros(np.shape(top)), where=bottom > 0))
