"""The forward and the backward pass over the steps of an elimination.

Forward, each step builds F(x), the weight of its factors at occupancy x, and sums out what it
closes. Backward, it gets H(x), the weight of everything else that fits beside x. A variant with
demand a is blocked with weight Σ F(x) (H(x) − H(x + a)). That difference would lose rare blocking,
so each H travels with its drops H(x) − H(x + 1) along every axis, built from positive terms alone.
All tables are tilted: F by exp(−θ · x), and H and its drops by exp(θ · x).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lossnet_solvers.arrays import Floats, Ints, Tick
from lossnet_solvers.product_form import tables
from lossnet_solvers.product_form.convolution.steps import Factor, Step
from lossnet_solvers.product_form.form import ProductForm, Solution
from lossnet_solvers.product_form.tilt import tilt
from lossnet_solvers.product_form.unconstrained import count_law


class _Joint(NamedTuple):
    """A factor as weights on points and, if the backward pass needs it, the table before it."""

    points: Ints
    weights: Floats
    before: Floats | None


class _Outside:
    """H and its drops (see the top of this file), on a step's axes."""

    def __init__(self, weight: Floats, drops: list[Floats], theta: list[float]) -> None:
        self.weight, self._drops, self._theta = weight, drops, theta

    def drop(self, move: Sequence[int]) -> Floats:
        """H(x) − H(x + move), joined from unit drops by repeated doubling."""
        total: Floats | None = None
        for axis, length in enumerate(move):
            piece, size = self._drops[axis], 1
            while length:
                if length & size:
                    total = piece if total is None else self._joined(piece, axis, size, total)
                    length -= size
                if length:
                    piece, size = self._joined(piece, axis, size, piece), 2 * size
        return np.zeros(self.weight.shape) if total is None else total

    def discount(self, move: Sequence[int]) -> float:
        return math.exp(-sum(rate * length for rate, length in zip(self._theta, move, strict=True)))

    def _joined(self, first: Floats, axis: int, size: int, rest: Floats) -> Floats:
        """The drop over `size` along `axis`, followed by the drop `rest`."""
        joined, lead = first.copy(), (slice(None),) * axis
        shifted = rest[(*lead, slice(size, None))]
        factor = math.exp(-self._theta[axis] * size)
        joined[(*lead, slice(shifted.shape[axis]))] += shifted if factor == 1 else factor * shifted
        return joined


class _Passes:
    def __init__(self, form: ProductForm, observe: bool) -> None:
        self._form, self._observe = form, observe
        theta, self._loads = tilt(form)
        self._theta: list[float] = theta.tolist()
        self._inside: dict[Factor, Floats] = {}
        self._outside: dict[Factor, list[Floats]] = {}
        self.solution = Solution(np.empty(len(form.load)), np.empty(len(form.load)), {})

    def forward(self, step: Step) -> None:
        table = tables.untilt(self._build(step)[0], self._closing(step))
        gone = tuple(k for k, axis in enumerate(step.axes) if not axis.remaining.amounts)
        self._inside[step.result] = tables.normalized(table.sum(axis=gone))

    def backward(self, step: Step) -> None:
        table, links = self._build(step)
        outside = self._outside_of(step)
        total = _dot(table, outside.weight)
        for factor, moves in step.directions.items():
            for variant, move in zip(factor.variants, moves, strict=False):
                blocked = _dot(table, outside.drop(move)) / total
                accepted = 1 - blocked
                if blocked > 0.5:
                    fitting = tables.overlaps(table, outside.weight, step.shape, np.array([move]))
                    accepted = fitting[0] / total * outside.discount(move)
                self.solution.blocked[variant], self.solution.accepted[variant] = blocked, accepted
        for k, axis in enumerate(step.axes if self._observe else ()):
            law = tables.marginal(table * outside.weight, k) / total
            self.solution.occupancy.update(dict.fromkeys(axis.closed, law))
        self._hand_back(step, links, outside)

    def _build(self, step: Step) -> tuple[Floats, list[_Joint]]:
        table, links = self._bulk_table(step), []
        for factor, box in zip(step.chain, step.boxes, strict=True):
            if factor.shape:
                counts = np.indices(factor.shape).reshape(len(factor.shape), -1).T
                weights = self._inside[factor].ravel()
            else:
                load, most = self._loads[factor.variants[0]], factor.rows[0].reach
                least, weights = count_law(load, 1.0, 0.0, most, 0.0)
                counts = least + np.arange(len(weights))[:, None]
            points = counts @ np.array(step.directions[factor])
            links.append(_Joint(points, weights, table if factor.shape else None))
            table = tables.normalized(tables.convolve(table, box, points, weights))
        return table, links

    def _bulk_table(self, step: Step) -> Floats:
        if not step.bulk:
            return tables.empty_system(step.shape)
        demand = np.array([row for factor in step.bulk for row in step.directions[factor]])
        variants = np.array([variant for factor in step.bulk for variant in factor.variants])
        table = tables.traffic_table(step.shape, demand, self._form, variants, self._loads)
        return tables.normalized(table)

    def _closing(self, step: Step) -> list[float]:
        return [sum(self._theta[resource] for resource in axis.closed) for axis in step.axes]

    def _outside_of(self, step: Step) -> _Outside:
        received = iter(self._outside.pop(step.result, [np.ones(())]))
        closing = self._closing(step)
        kept = [axis.length if axis.remaining.amounts else 1 for axis in step.axes]

        def widened(table: Floats) -> Floats:
            wide = np.empty(step.shape)
            wide[...] = table.reshape(kept)
            return tables.untilt(wide, closing)

        weight, drops, theta = widened(next(received)), [], []
        for k, axis in enumerate(step.axes):
            drop = widened(next(received)) if axis.remaining.amounts else np.zeros(step.shape)
            edge = (*[slice(None)] * k, slice(-1, None))
            drop[edge] = weight[edge]  # Nothing fits beyond the end of an axis.
            drops.append(drop)
            theta.append(closing[k] + sum(self._theta[r] for r in axis.remaining.amounts))
        return _Outside(weight, drops, theta)

    def _hand_back(self, step: Step, links: list[_Joint], outside: _Outside) -> None:
        """Give each earlier step its H and drops, undoing the chain from its end."""
        waiting = [factor for factor in step.chain if factor.shape]
        if not waiting:
            return
        moves = {tuple(move) for factor in waiting for move in step.directions[factor]}
        carried = {(): outside.weight} | {move: outside.drop(move) for move in moves}
        for factor, box, link in zip(step.chain[::-1], step.boxes[::-1], links[::-1], strict=True):
            if link.before is not None:
                wanted = [(), *map(tuple, step.directions[waiting.pop()])]
                found = [tables.overlaps(link.before, carried[m], box, link.points) for m in wanted]
                scale = 1 / found[0].max()
                self._outside[factor] = [(sums * scale).reshape(factor.shape) for sums in found]
                del self._inside[factor]
            if not waiting:
                return
            for move, table in carried.items():
                carried[move] = tables.correlate(table, box, link.points, link.weights)
            scale = 1 / carried[()].max()
            for table in carried.values():
                table *= scale


def solve(form: ProductForm, steps: list[Step], observe: bool, tick: Tick) -> Solution:
    passes = _Passes(form, observe)
    total, done = sum(step.seconds for step in steps), 0.0
    for step in steps:
        if step.result.shape:
            passes.forward(step)
        tick((done := done + step.seconds / 3) / total)
    for step in reversed(steps):
        passes.backward(step)
        tick((done := done + step.seconds * 2 / 3) / total)
    return passes.solution


def _dot(left: Floats, right: Floats) -> float:
    # Not BLAS, whose threads would cost more than the sum.
    return float(np.einsum("i,i", left.ravel(), right.ravel()))
