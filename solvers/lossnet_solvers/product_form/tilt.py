"""Exponential tilting, which keeps the weights of an overloaded network within a float's range.

Each load is multiplied by exp(−θ · demand), with θ ≥ 0 chosen so that no resource's mean use
passes its capacity (the dual of Kelly's most likely state). A state's true weight is its tilted
weight times exp(θ · occupancy), so any θ gives the same answer; a good one puts the likely states
where the tilted weights are largest.

F. P. Kelly, "Blocking probabilities in large circuit-switched networks", Advances in Applied
Probability, 1986.
"""

import math

import numpy as np

from lossnet_solvers.arrays import Floats, Ints
from lossnet_solvers.jit import kernel
from lossnet_solvers.product_form.form import Columns, ProductForm

_MOST_ENTRY_READS = 2e7


def tilt(form: ProductForm) -> tuple[Floats, Floats]:
    """θ for each resource, and the tilted load of each variant. Every variant must fit."""
    offered = form.per_resource(form.amount * form.peak_load[form.variant])
    if np.all(offered <= form.capacity):
        return np.zeros(len(form.capacity)), form.load
    with np.errstate(divide="ignore"):
        logs = np.log(form.load)
    sweeps = max(50, int(_MOST_ENTRY_READS / (len(form.amount) + len(form.sources) + 20)))
    growth = np.zeros(len(form.sources)) if form.growth is None else form.growth
    theta = _descend(form.capacity, form.columns, logs, form.owner, form.sources, growth, sweeps)
    return theta, form.load * np.exp(-form.per_variant(theta[form.resource] * form.amount))


@kernel
def _descend(
    capacity: Ints,
    columns: Columns,
    logs: Floats,
    owner: Ints,
    sources: Ints,
    growth: Floats,
    sweeps: int,
) -> Floats:
    """Balance one resource at a time, by Newton's method on the logarithm of its mean use."""
    column, _, variants, amounts, _, _ = columns
    theta = np.zeros(len(capacity))
    idle, gain = np.zeros(len(sources)), np.zeros(len(sources))
    for _ in range(sweeps):
        idle[:], gain[:] = 0, 0
        for v in range(len(logs)):
            if growth[owner[v]]:
                gain[owner[v]] += growth[owner[v]] * math.exp(logs[v])
            if sources[owner[v]] >= 0:
                idle[owner[v]] += math.exp(logs[v])
        for k in range(len(sources)):
            idle[k] = sources[k] / (1 + idle[k]) if sources[k] >= 0 else 1.0
        settled = True
        for r in range(len(capacity)):
            for _ in range(50):
                mean = variance = 0.0
                for e in range(column[r], column[r + 1]):
                    k = owner[variants[e]]
                    burst = 1 / (1 - gain[k])
                    use = amounts[e] * math.exp(logs[variants[e]]) * idle[k] * burst
                    mean += use
                    variance += amounts[e] * use * burst
                excess = mean - capacity[r]
                if (theta[r] == 0 and excess <= 0) or abs(excess) <= 1e-3 * math.sqrt(variance):
                    break
                step = -theta[r]
                if mean > 0:
                    step = max(step, math.log(mean / capacity[r]) * mean / variance)
                theta[r] += step
                for e in range(column[r], column[r + 1]):
                    v, change = variants[e], -step * amounts[e]
                    if growth[owner[v]]:
                        difference = math.exp(logs[v] + change) - math.exp(logs[v])
                        gain[owner[v]] += growth[owner[v]] * difference
                    logs[v] += change
                settled = False
        if settled:
            break
    return theta
