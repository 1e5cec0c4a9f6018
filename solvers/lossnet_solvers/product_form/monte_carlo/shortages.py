"""How each resource most likely runs short, and so how its shortage is best sampled.

It is Kelly's most likely state ("Blocking probabilities in large circuit-switched networks", Adv.
Appl. Probab. 18, 1986), worked out near one resource that is held full. A neighbour that would then
overflow is **crowded**. All of this is approximate: it bears on the variance, never on the mean.
"""

import math
from typing import NamedTuple

import numpy as np

from lossnet_solvers.arrays import Bools, Floats, Ints
from lossnet_solvers.jit import compiled, subroutine
from lossnet_solvers.product_form.form import Columns, Lists, ProductForm, Rows
from lossnet_solvers.product_form.tilt import tilt

_MOST_LOSS = 2.0
"""A redraw may fit as seldom as exp(−this) before a neighbour counts as crowded."""
_MOST_TILT = 60.0
_MOST_ENTRY_READS = 1e5


class LikelyState(NamedTuple):
    """The most likely state of the whole network."""

    customers: Floats
    """By variant, as are the next three."""
    growth: Floats
    """The share by which each of them raises its arrival rate; negative for finite sources."""
    most: Ints
    capped: Bools
    """Whether a resource that it alone uses, such as a `limit`, holds it back."""
    tilt: Floats
    """By resource, as are the rest."""
    capacity: Ints
    mean: Floats
    variance: Floats


class Shortages(NamedTuple):
    """By resource, but for `crowded`."""

    crowded: Bools
    """For each of its neighbours."""
    tilt: Floats
    """Loads times exp(tilt × amount) fill it."""
    divergence: Floats
    """How far the annealed variants then move: Jeffreys's divergence, and χ², as two columns."""
    loss: Floats
    """−log of the chance that a redraw fits."""
    least_raised: Floats
    """The annealed variants' use of it should rise well past this."""


def likely_state(form: ProductForm) -> LikelyState:
    """Of a pruned form."""
    theta, loads = tilt(form)
    idle = form.idle_sources(loads / np.maximum(form.load, 1e-300))[form.owner]
    count, base = np.minimum(loads * idle, form.most), np.maximum(form.rows.base, 1)
    private = form.per_variant(form.users[form.resource] == 1) > 0
    capped = private & (form.most < 4 * (form.peak_load + np.sqrt(form.peak_load)))
    amount = form.amount.astype(float)
    mean = form.per_resource(amount * count[form.variant])
    variance = form.per_resource(amount**2 * (count * idle / base)[form.variant])
    growth = form.rows.slope / base
    return LikelyState(count, growth, form.most, capped, theta, form.capacity, mean, variance)


def tied_variants(form: ProductForm) -> Bools:
    """Those that share sources or bursts with others, and so have no law of their own."""
    return form.coupled & (form.per_class(form.load > 0) > 1)[form.owner]


def shortages(form: ProductForm, likely: LikelyState, resources: Ints) -> Shortages:
    count, near = len(form.capacity), form.neighbours
    crowded = np.zeros(len(near.item), bool)
    found = Shortages(crowded, np.zeros(count), np.zeros((count, 2)), *np.zeros((2, count)))
    local = _Local(np.zeros(len(form.load)), np.zeros(count), np.zeros((3, count)), np.zeros(count))
    network = _Network(form.rows, form.columns, near, tied_variants(form), form.whole_resource)
    for piece in np.array_split(resources, len(resources) // 64 + 1):
        _analyse(piece, network, likely, local, found)
    return found


class _Network(NamedTuple):
    rows: Rows
    columns: Columns
    neighbours: Lists
    tied: Bools
    whole_resource: Ints


class _Local(NamedTuple):
    """Scratch, zero between resources."""

    shift: Floats
    """By variant: the logarithm of the factor on its likely load."""
    tilt: Floats
    """By resource: what is added to its likely tilt."""
    moments: Floats
    """By neighbour: its mean's rise, its covariance with the resource, their shared variance."""
    losses: Floats
    """In the order of the neighbours."""


@compiled(_nrt=False)
def _analyse(
    resources: Ints, network: _Network, likely: LikelyState, local: _Local, found: Shortages
) -> None:
    (rows, columns, neighbours, tied, _), losses = network, local.losses
    for i in resources:
        near = neighbours.item[neighbours.start[i] : neighbours.start[i + 1]]
        crowded = found.crowded[neighbours.start[i] : neighbours.start[i + 1]]
        target = likely.capacity[i] - (columns.amount[columns.start[i]] - 1) / 2
        # Tilt the loads until i is full, mark the neighbours that then overflow, and repeat.
        for attempt in range(6):
            reads = columns.start[i + 1] - columns.start[i]
            for n in range(len(near)):
                reads += crowded[n] * (columns.start[near[n] + 1] - columns.start[near[n]])
            for _ in range(int(min(max(_MOST_ENTRY_READS / reads, 8), 200))):
                for n in range(len(near)):
                    if crowded[n]:
                        k = near[n]
                        room, least = float(likely.capacity[k]), -likely.tilt[k]
                        _balance(k, room, least, math.inf, columns, likely, local)
                if _balance(i, target, -_MOST_TILT, 0.0, columns, likely, local) < 1e-3:
                    break
            _overflow_costs(i, near, network, likely, local)
            left, more = 0.0, False
            for n in range(len(near)):
                losses[n] *= not crowded[n]
                left += losses[n]
            found.loss[i] = left
            while attempt < 5 and left > _MOST_LOSS / (1 + more):
                worst, left = 0, 0.0
                for n in range(len(near)):
                    worst = n if losses[n] > losses[worst] else worst
                crowded[worst], losses[worst], more = True, 0.0, True
                for n in range(len(near)):
                    left += losses[n]
            if not more:
                break
        # Measure how far the variants that use a crowded neighbour, and so are annealed, must move.
        found.tilt[i], redrawn, before, raised = -local.tilt[i], 0.0, 0.0, 0.0
        for n in range(len(near)):
            local.moments[0, near[n]] = crowded[n]
        for c in range(columns.start[i], columns.start[i + 1]):
            v = columns.variant[c]
            mean, variance = _moved(v, likely, local)
            annealed, rise = tied[v], mean - likely.customers[v]
            for e in range(rows.start[v], rows.start[v + 1]):
                annealed |= local.moments[0, rows.resource[e]] > 0
            if annealed:
                found.divergence[i, 0] += found.tilt[i] * columns.amount[c] * abs(rise)
                found.divergence[i, 1] += rise * rise / (likely.customers[v] + 1e-300)
                before += columns.amount[c] * likely.customers[v]
                raised += columns.amount[c] * rise
            else:
                redrawn += variance
        found.least_raised[i] = before + raised - max(raised / 2, 3 / (found.tilt[i] + 1e-300))
        # With few customers to redraw, the annealed ones must fill the resource by themselves.
        found.tilt[i] += 0.5 / (1 + 4 * redrawn) / columns.amount[columns.start[i + 1] - 1]
        for n in range(len(near) + 1):
            k = near[n] if n < len(near) else i
            local.moments[0, k] = 0.0
            if local.tilt[k] != 0:
                local.tilt[k] = 0.0
                for c in range(columns.start[k], columns.start[k + 1]):
                    local.shift[columns.variant[c]] = 0.0


@subroutine
def _moved(v: int, likely: LikelyState, local: _Local) -> tuple[float, float]:
    """The mean and variance of a variant's count under the local tilts."""
    count, growth = likely.customers[v], likely.growth[v]
    mean = count * math.exp(min(local.shift[v], 300.0))
    mean /= max(1 + growth * (count - mean), 1e-15)
    if likely.capped[v] and mean > likely.most[v]:
        return float(likely.most[v]), 0.1
    return mean, mean * max(1 + growth * mean, 0.0)


@subroutine
def _balance(
    r: int,
    target: float,
    least: float,
    most: float,
    columns: Columns,
    likely: LikelyState,
    local: _Local,
) -> float:
    """Move a resource's tilt, within limits, until its mean use is the target.

    Returns how far the mean moved, in standard deviations.
    """
    begin, end, before = columns.start[r], columns.start[r + 1], local.tilt[r]
    stride = 2 / columns.amount[end - 1]
    for _ in range(60):
        mean, variance, furthest = 1e-300, 1e-300, stride
        for c in range(begin, end):
            count, spread = _moved(columns.variant[c], likely, local)
            mean += columns.amount[c] * count
            variance += spread * columns.amount[c] * columns.amount[c]
            if spread > count:  # A Pascal count is infinite at about twice this further tilt.
                furthest = min(furthest, 0.5 * count / spread / columns.amount[c])
        step = max(math.log(mean / target) * mean / variance, -furthest)
        step = min(max(min(step, 10 * stride), least - local.tilt[r]), most - local.tilt[r])
        local.tilt[r] += step
        for c in range(begin, end):
            local.shift[columns.variant[c]] -= step * columns.amount[c]
        if abs(step) * math.sqrt(variance) < 0.01:
            break
    return float(abs(local.tilt[r] - before) * math.sqrt(variance))


@subroutine
def _overflow_costs(
    i: int, near: Ints, network: _Network, likely: LikelyState, local: _Local
) -> None:
    """For each neighbour, −log of the chance that a redraw leaves it room, by the normal law."""
    rows, columns, _, _, whole_resource = network
    moments, own_variance, losses = local.moments, 1e-300, local.losses
    for c in range(columns.start[i], columns.start[i + 1]):
        v = columns.variant[c]
        count, spread = _moved(v, likely, local)
        own_variance += spread * columns.amount[c] * columns.amount[c]
        for e in range(rows.start[v], rows.start[v + 1]):
            k = rows.resource[e]
            if k != i:
                moments[0, k] += rows.amount[e] * (count - likely.customers[v])
                moments[1, k] += spread * rows.amount[e] * columns.amount[c]
                moments[2, k] += spread * rows.amount[e] * rows.amount[e]
    for n in range(len(near)):
        k = near[n]
        rise, covariance, shared = moments[0, k], moments[1, k], moments[2, k]
        moments[0, k] = moments[1, k] = moments[2, k] = losses[n] = 0.0
        first = columns.start[k]
        if columns.start[k + 1] == first + 1 and likely.capped[columns.variant[first]]:
            continue  # The variant's own law stops there.
        room, spread = likely.capacity[k] + 0.5 - likely.mean[k], math.sqrt(likely.variance[k])
        variance = likely.variance[k] + abs(rise) * columns.amount[first]
        variance -= covariance * covariance / own_variance
        before = _log_normal(room / (spread + 0.1))
        # A short draw keeps to the slices. Where it passes another of its own resource's
        # constraints, that one is far more often short, so the lost draws hardly matter.
        if whole_resource[k] != whole_resource[i]:
            after = _log_normal((room - rise) / math.sqrt(max(variance, 0.1)))
            losses[n] = max(before - after, 0.0)
        # A redraw that is not short can overflow a full neighbour too.
        losses[n] -= before * math.sqrt(min(shared / (likely.variance[k] + 0.01), 1.0))
        if likely.tilt[k] > 0:
            losses[n] += 2 * _MOST_LOSS


@subroutine
def _log_normal(z: float) -> float:
    return math.log(math.erfc(-z / math.sqrt(2)) / 2 + 1e-300)
