"""Exact blocking under slices: a table for each slice, convolved over what they share.

A slice's own table comes from the recursion. It takes from a shared resource only its use beyond
its guarantee, and those excesses must fit in what no guarantee covers. An arrival is blocked by
its slice's own caps, or by the others' excess, whose law is the convolution of all other tables.

G. L. Choudhury, K. K. Leung and W. Whitt, "Efficiently providing multiple grades of service with
protection against overloads in shared resources", AT&T Technical Journal 74(4), 1995.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lossnet_solvers.arrays import Floats, Ints, Tick
from lossnet_solvers.components import label_components
from lossnet_solvers.jit import kernel
from lossnet_solvers.product_form import tables
from lossnet_solvers.product_form.form import Cost, ProductForm, Solution, sums_by
from lossnet_solvers.product_form.guarantees import with_constraints
from lossnet_solvers.product_form.tilt import tilt

_UNTILTED = 200
"""With fewer customers than this offered, no weight that matters can underflow."""
_MOST_AXES = 30


class _Group(NamedTuple):
    """The variants of a slice, or others that share a table. Like columns share an axis."""

    variants: Ints
    demand: Ints
    """Variant × axis."""
    room: Ints
    shape: list[int]
    axis_of: dict[int, int]
    """By resource."""


class _GroupLaw(NamedTuple):
    use: Ints
    """State × axis, for the states that have weight and fit."""
    excess: Ints
    """State × shared axis."""
    weights: Floats


class SliceConvolution:
    def __init__(self, form: ProductForm, observe: bool, budget: Cost) -> None:
        assert form.slicing is not None
        self._observe, (self._parent, self._guarantee, _) = observe, form.slicing
        labels = _group_labels(form)
        pairs = np.unique(form.resource * len(labels) + labels[form.variant])
        users = np.bincount(pairs // len(labels), minlength=len(form.capacity))
        self._shared: list[int] = np.flatnonzero((users > 1) | (form.withheld > 0)).tolist()
        self._shape: list[int] = ((form.capacity - form.withheld)[self._shared] + 1).tolist() or [1]
        self.cost = Cost(math.inf, math.inf, math.inf, "a table over more than 30 resources")
        if len(self._shared) <= _MOST_AXES:
            members = (np.flatnonzero(labels == label) for label in np.unique(labels))
            self._groups = [_group(form, variants) for variants in members]
            if all(len(group.shape) <= _MOST_AXES for group in self._groups):
                self.cost = self._cost(form)

    def _cost(self, form: ProductForm) -> Cost:
        cells, depth = _cells(self._shape), math.ceil(math.log2(len(self._groups) + 1))
        work = seconds = memory = 0.0
        widest = cells
        for group in self._groups:
            own, axes = _cells(group.shape), len(group.shape) + len(self._shape)
            passes = tables.passes(form, group.variants, sum(group.shape))
            pairs = min(own, cells) * cells * (1 if self._observe else depth)
            walks = own * (float(group.demand.sum()) + 20.0 * axes * len(group.variants))
            work += own * passes + pairs + walks
            seconds += 3e-4 + 5e-5 * len(group.variants) + 2e-9 * (own * passes + walks)
            seconds += (
                pairs * (0.2e-9 + 5e-9 / self._shape[-1]) + 5e-9 * cells * len(self._shape) ** 2
            )
            memory += 8 * own * (3 * axes + 4 + int(form.peaked[group.variants].sum()))
            widest = max(widest, own)
        memory += 8 * cells * (depth + len(self._shape) + 3)
        return Cost(work, seconds, memory, f"a table of {widest:.3g} cells")

    def run(self, form: ProductForm, tick: Tick) -> Solution:
        rates, loads = _tilt(form)
        theta = rates[self._shared] if self._shared else np.zeros(1)
        laws = [self._law(form, group, rates, theta, loads) for group in self._groups]
        solution = Solution(np.empty(len(loads)), np.empty(len(loads)), {})
        if self._observe:
            self._observe_shared(form, laws, theta, solution)
            return solution
        others = self._others(tables.empty_system(self._shape), laws)
        for done, (group, law, rest) in enumerate(zip(self._groups, laws, others, strict=True)):
            self._block(group, law, np.flip(rest), theta, solution)
            tick((done + 1) / len(laws))
        return solution

    def _law(
        self, form: ProductForm, group: _Group, rates: Floats, theta: Floats, loads: Floats
    ) -> _GroupLaw:
        """The group's states, tilted by their excess alone."""
        table = tables.traffic_table(group.shape, group.demand, form, group.variants, loads)
        use = np.argwhere(table > 0)
        excess = self._excess(group, use)
        fitting = (excess < self._shape).all(axis=1)
        use, excess = use[fitting], excess[fitting]
        axes, resources = list(group.axis_of.values()), list(group.axis_of)
        along = sums_by(np.array(axes, np.int64), rates[resources], len(group.shape))
        logs = np.log(table[tuple(use.T)])
        if rates.any():
            peak = logs.argmax()  # Differences keep the exponents small, and so precise.
            logs += (use - use[peak]) @ along - (excess - excess[peak]) @ theta
        return _GroupLaw(use, excess, np.exp(logs - logs.max()))

    def _excess(self, group: _Group, use: Ints) -> Ints:
        excess = np.zeros((len(use), len(self._shape)), np.int64)
        for resource, axis in group.axis_of.items():
            if resource in self._shared:
                excess[:, self._shared.index(resource)] += use[:, axis]
            elif guarantee := self._guarantee[resource]:
                covered = np.minimum(use[:, axis], guarantee)
                excess[:, self._shared.index(self._parent[resource])] -= covered
        return excess

    def _with(self, table: Floats, laws: Sequence[_GroupLaw]) -> Floats:
        for law in laws:
            places = np.asarray(np.ravel_multi_index(law.excess.T, self._shape))
            folded = sums_by(places, law.weights, 0)
            cells = np.flatnonzero(folded)
            points = np.stack(np.unravel_index(cells, self._shape), axis=1)
            table = tables.normalized(tables.convolve(table, self._shape, points, folded[cells]))
        return table

    def _others(self, table: Floats, laws: list[_GroupLaw]) -> Iterator[Floats]:
        """For each of these groups, the table with all the others added: by halves."""
        if len(laws) == 1:
            yield table
            return
        first, second = laws[: len(laws) // 2], laws[len(laws) // 2 :]
        yield from self._others(self._with(table, second), first)
        yield from self._others(self._with(table, first), second)

    def _block(
        self, group: _Group, law: _GroupLaw, left: Floats, theta: Floats, solution: Solution
    ) -> None:
        """`left` is the weight of the other groups' states by the room that they leave."""
        axes = range(len(self._shape))
        beside = _accumulated(left, theta, axes)
        drops = np.stack([_accumulated(left, theta, {*axes} - {k}).ravel() for k in axes])
        present = law.weights * beside[tuple(law.excess.T)]
        total = _checked_total(present)
        for variant, demand in zip(group.variants.tolist(), group.demand, strict=True):
            after = law.use + demand
            allowed = (after <= group.room).all(axis=1)
            before, moved = law.excess[allowed], self._excess(group, after[allowed])
            shape, weights = np.array(self._shape), law.weights[allowed]
            lost, kept = _walk(beside.ravel(), drops, shape, np.exp(-theta), before, moved, weights)
            solution.blocked[variant] = (present[~allowed].sum() + lost) / total
            solution.accepted[variant] = kept / total

    def _observe_shared(
        self, form: ProductForm, laws: list[_GroupLaw], theta: Floats, solution: Solution
    ) -> None:
        """The laws of the resources that have no guarantee and are not a slice's."""
        empty = tables.empty_system(self._shape)
        joint = tables.untilt(self._with(empty, laws), theta.tolist())
        for axis, resource in enumerate(self._shared):
            if not form.withheld[resource]:
                solution.occupancy[resource] = tables.marginal(joint, axis) / _checked_total(joint)
        for index, (group, law) in enumerate(zip(self._groups, laws, strict=True)):
            own = [r for r in group.axis_of if r not in self._shared and self._parent[r] < 0]
            if own:
                rest = self._with(empty, laws[:index] + laws[index + 1 :])
                beside = _accumulated(np.flip(rest), theta, range(len(self._shape)))
                present = law.weights * beside[tuple(law.excess.T)]
                for resource in own:
                    used = law.use[:, group.axis_of[resource]]
                    solution.occupancy[resource] = sums_by(used, present / present.sum(), 0)


def _group_labels(form: ProductForm) -> Ints:
    """Variants go together by a slice, a `limit` or their sources; and all the rest together."""
    assert form.slicing is not None
    owners = form.owner[form.variant]
    first = np.zeros(len(form.capacity), np.int64)
    first[form.resource] = owners
    private = (form.per_resource(owners != first[form.resource]) == 0) & (form.withheld == 0)
    joining = (private | (form.slicing.parent >= 0))[form.resource]
    tied = np.flatnonzero(form.coupled)
    loose = np.flatnonzero((form.per_variant(joining) == 0) & ~form.coupled)
    last = len(form.capacity) + len(form.sources)
    members = np.concatenate([form.variant[joining], tied, loose])
    hubs = [
        form.resource[joining],
        len(form.capacity) + form.owner[tied],
        np.full(len(loose), last),
    ]
    return label_components(len(form.load), members, np.concatenate(hubs))


def _group(form: ProductForm, variants: Ints) -> _Group:
    entries = form.entries_of(variants)
    rows = np.searchsorted(variants, form.variant[entries]).tolist()
    columns: dict[int, list[tuple[int, int]]] = {}
    listed = zip(form.resource[entries].tolist(), rows, form.amount[entries].tolist(), strict=True)
    for resource, row, amount in listed:
        columns.setdefault(resource, []).append((row, amount))
    alike: dict[tuple[tuple[int, int], ...], list[int]] = {}
    for resource, column in columns.items():
        alike.setdefault(tuple(column), []).append(resource)
    most, found = form.likely_most[variants].tolist(), []
    for pairs, resources in alike.items():
        room = int(form.capacity[resources].min())
        reach = sum(amount * most[row] for row, amount in pairs)
        found.append((min(room, max(reach, *(a for _, a in pairs))) + 1, room, pairs, resources))
    found.sort()  # The longest last, where loops vectorise.
    demand = np.zeros((len(variants), len(found)), np.int64)
    for axis, (_, _, pairs, _) in enumerate(found[: _MOST_AXES + 1]):
        demand[[row for row, _ in pairs], axis] = [amount for _, amount in pairs]
    axis_of = {resource: axis for axis, item in enumerate(found) for resource in item[3]}
    rooms = np.array([item[1] for item in found])
    return _Group(variants, demand, rooms, [item[0] for item in found], axis_of)


def _tilt(form: ProductForm) -> tuple[Floats, Floats]:
    """θ by resource, and the tilted loads. A slice's θ is below 0 where its guarantee shields it.

    Of the linear constraints that the guarantees stand for, those that the mean use breaks are
    added until none is broken.
    """
    assert form.slicing is not None
    (parent, guarantee, _), count = form.slicing, len(form.capacity)
    if form.peak_load.sum() < _UNTILTED:
        return np.zeros(count), form.load
    sets: dict[tuple[int, ...], Ints] = {}
    while True:
        theta, loads = tilt(with_constraints(form, list(sets.values())))
        idle = replace(form, load=loads).idle_sources(np.ones(len(loads)))
        use = form.per_resource(form.amount * (loads * idle[form.owner])[form.variant])
        below = np.flatnonzero(use < guarantee)
        held = use + sums_by(parent[below], (guarantee - use)[below], count)
        broken = (below[parent[below] == r] for r in np.flatnonzero(held > form.capacity))
        new = {key: rows for rows in broken if len(rows) and (key := (*rows,)) not in sets}
        if not new:
            break
        sets |= new
    rates = theta[:count].copy()
    for rows, rate in zip(sets.values(), theta[count:], strict=True):
        rates[parent[rows[0]]] += rate
        rates[rows] -= rate
    return rates, loads


def _cells(shape: Sequence[int]) -> float:
    return min(math.prod(map(float, shape)), 1e150)


def _checked_total(weights: Floats) -> float:
    if not (total := float(weights.sum())) > 1e-150:
        raise FloatingPointError("the weights of this model's states pass the range of a float")
    return total


def _accumulated(table: Floats, theta: Floats, axes: Sequence[int] | set[int]) -> Floats:
    """Σ table(z) exp(−θ · (z − x)) over z ≥ x along these axes."""
    table = table.copy()
    for axis in axes:
        lines = table.reshape(math.prod(table.shape[:axis]), table.shape[axis], -1)
        _accumulate(lines, math.exp(-theta[axis]))
    return table


@kernel
def _accumulate(lines: Floats, discount: float) -> None:
    for i in range(lines.shape[0]):
        for j in range(lines.shape[1] - 2, -1, -1):
            for k in range(lines.shape[2]):
                lines[i, j, k] += discount * lines[i, j + 1, k]


@kernel
def _walk(
    beside: Floats,
    drops: Floats,
    shape: Ints,
    discounts: Floats,
    before: Ints,
    after: Ints,
    weights: Floats,
) -> tuple[float, float]:
    """The weight that an arrival's added excess loses, unit by unit, and what is left."""
    lost = kept = 0.0
    for state in range(len(weights)):
        cell, weight, stride = 0, weights[state], len(beside)
        for axis in range(len(shape)):
            cell = cell * shape[axis] + before[state, axis]
        for axis in range(len(shape)):
            stride //= shape[axis]
            for _ in range(before[state, axis], min(after[state, axis], shape[axis])):
                lost += weight * drops[axis, cell]
                weight *= discounts[axis]
                cell += stride
            if after[state, axis] >= shape[axis]:
                break
        else:
            kept += weight * beside[cell]
    return lost, kept
