"""Blocking on one lattice, and the bracket from a lattice rounded down and one rounded up."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from lossnet_solvers.arrays import Floats
from lossnet_solvers.product_form.grid.counts import CountLaw
from lossnet_solvers.product_form.grid.lattice import Arrivals, Lattice
from lossnet_solvers.product_form.grid.transform import (
    NOTHING,
    CumulativeWeights,
    Transform,
    Weight,
)

_CLEAR = (1e4, 1e2)
"""Blocking below this many times its round-off is summed again, from the states that overflow.
The second figure is for several axes, whose cells are too coarse to give as many digits."""
_UNKNOWN = Weight(-math.inf, -math.inf, math.inf)


class LatticeSums:
    """One lattice's sums of the weights of states, by class, as its arrivals find them.

    Of the states that fit, `found` is all, `full` those in which the class's group is at its
    limit, and `admitted` those with room for the arrival. `held` weights that by its service.

    Only for `rare` blocking, there are sums over all the states below the group's limit, fitting
    or not. `passed` is those that pass a capacity, and `refused` those that do with the arrival.
    """

    def __init__(self, lattice: Lattice, rare: bool | None = None) -> None:
        self.found, self.full, self.admitted, self.held = _fitting_weights(lattice)
        self.rare = bool(rare)
        if rare is None:
            low, high = bracket(self, self)
            self.rare = bool(np.any(high <= _CLEAR[len(lattice.cells) > 1] * (high - low)))
        if self.rare:
            self.passed, self.refused = _overflow_weights(lattice)

    def blocking(self) -> Floats:
        """By the way that loses least to round-off."""
        values, low, high = _blocking(self, self)
        return np.asarray(np.choose((high - low).argmin(axis=0), values))


def bracket(down: LatticeSums, up: LatticeSums) -> tuple[Floats, Floats]:
    """Limits on the blocking of any demands that lie between those of the two lattices."""
    low = np.maximum(_blocking(up, down)[1].max(axis=0), up.full.over(down.found)[1])
    return low.clip(0, 1), _blocking(down, up)[2].min(axis=0).clip(0, 1)


def held_bracket(down: LatticeSums, up: LatticeSums) -> tuple[Floats, Floats]:
    """The same for the share of each class's load that is admitted."""
    return up.held.over(down.found)[1].clip(max=1), down.held.over(up.found)[2].clip(max=1)


def log_spread(down: LatticeSums, up: LatticeSums) -> Floats:
    """The log of the ratio of the limits on acceptance, which is about proportional to the step."""
    with np.errstate(invalid="ignore"):
        spread = down.found.value - up.found.value + down.admitted.value - up.admitted.value
    return np.where(down.admitted.value > -math.inf, spread, 0)


def _blocking(finding: LatticeSums, admitting: LatticeSums) -> Floats:
    """1 − admitted / found, with each from its own lattice, as (value, low, high) × way × class.

    The second way is from the states that overflow, which avoids subtracting from 1.
    """
    found, swapped = finding.found, [0, 2, 1]  # What is subtracted swaps its limits.
    ways = [1 - admitting.admitted.over(found)[swapped]]
    if finding.rare and admitting.rare:
        lost = finding.full.plus(admitting.refused)
        ways.append(lost.over(found) - finding.passed.over(found)[swapped])
    return np.stack(ways, axis=1)


def _by_class(weights: Mapping[int, tuple[Weight, ...]]) -> list[Weight]:
    table = np.array([weights[index] for index in range(len(weights))])
    return [Weight(*column) for column in table.transpose(1, 2, 0)]


def _members(lattice: Lattice, group: int) -> Iterator[tuple[int, Arrivals]]:
    return ((index, own) for index, own in enumerate(lattice.classes) if own.group == group)


def _fitting_weights(lattice: Lattice) -> list[Weight]:
    transform, weights = Transform(lattice), {}
    for group, count in enumerate(lattice.counts):
        full = CumulativeWeights(transform, group, count.seen.full).whole()
        table = CumulativeWeights(transform, group, count.seen.with_room)
        found = table.whole().plus(full)
        for index, own in _members(lattice, group):
            admitted = table.weigh(own.share)
            held = admitted if own.held is own.share else table.weigh(own.held)
            weights[index] = found, full, admitted, held
    return _by_class(weights)


def _overflow_weights(lattice: Lattice) -> list[Weight]:
    """A state that passes some capacity is counted at the first axis where it does."""
    weights = {k: (NOTHING, _too_large(lattice, own)) for k, own in enumerate(lattice.classes)}
    for axes in range(1, len(lattice.cells) + 1):
        leading = lattice.leading(axes)
        transform = Transform(leading, tail=True)
        if transform.tilt[-1] * transform.shape[-1] < 1:  # This axis is passed too often.
            return _by_class(dict.fromkeys(weights, (_UNKNOWN, _UNKNOWN)))
        for group, count in enumerate(lattice.counts):
            table = CumulativeWeights(transform, group, count.seen.with_room)
            whole = table.whole()
            for index, own in _members(leading, group):
                passed, refused = weights[index]
                weights[index] = passed.plus(whole), refused.plus(table.weigh(own.share))
    return _by_class(weights)


def _too_large(lattice: Lattice, own: Arrivals) -> Weight:
    """All states below the group's limit, times the probability of a demand that can never fit."""
    if own.too_large <= 0:
        return NOTHING
    total = math.log(own.too_large)
    for group, (load, count) in enumerate(lattice.groups):
        log_load = math.log(load.sum()) if load.any() else -math.inf
        total += CountLaw(count.seen.with_room if group == own.group else count, log_load).log_total
    slack = 1e-13 * (1 + abs(total))
    return Weight(total, total - slack, total + slack) if math.isfinite(total) else NOTHING
