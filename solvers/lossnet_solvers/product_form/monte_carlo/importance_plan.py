"""How each resource is importance sampled: which variants are annealed or redrawn, and the cost."""

from typing import NamedTuple

import numpy as np

from lossnet_solvers.arrays import Bools, Floats, Ints
from lossnet_solvers.product_form.form import Lists, ProductForm, Rows, sums_by
from lossnet_solvers.product_form.monte_carlo.inverse_convolution import (
    ONE_BY_ONE,
    Groups,
    SliceUse,
    groups_of,
)
from lossnet_solvers.product_form.monte_carlo.shortages import LikelyState, shortages, tied_variants

_STEPS = 3
"""Annealing steps for each unit of divergence."""
_SMALL_CHI_SQUARE = 0.5
"""If the annealed variants need to move less than this, they are left as they are."""
_FEW_STRATA = 4
_MOST_CELLS, _MOST_WORK = 1e7, 4e9
_NONE = np.zeros(0, np.int64)


class ImportancePlan(NamedTuple):
    """What the kernels read. Entries are those of the pruned form."""

    rows: Rows
    variant: Ints
    capacity: Ints
    neighbours: Lists
    entries: Lists
    annealed: Lists
    """The entries whose variants are raised step by step, and not redrawn."""
    resampled: Lists
    """The variants that are swept at each of those steps."""
    edges: Lists
    """Short states are stratified by the amount left free, from 0 or one edge up to the next."""
    steps: Ints
    tilt: Floats
    """By resource: the annealing's number of steps, and its last exponential tilt."""
    topped_up: Bools
    """By resource: adding customers to the present state makes it short, so none need leave."""
    least_raised: Floats
    """By resource: annealing that leaves its variants using less of it than this has stalled."""
    coupled: bool
    """Whether any class has finite sources or peakedness."""
    groups: Groups


class ImportancePlanner:
    """Plans and costs the sampling of a pruned form's resources, before any table is built."""

    def __init__(
        self, form: ProductForm, likely: LikelyState, wanted: Bools, margins: Ints | None = None
    ) -> None:
        """A resource is short below an entry's amount, and also below that plus its `margins`."""
        self.form, self._likely, count = form, likely, len(form.capacity)
        resources = np.flatnonzero(wanted & (form.users > 0))
        found = shortages(form, likely, resources)
        self._own_group = form.coupled | likely.capped
        self._annealed, self._redrawn = [_NONE] * count, [_NONE] * count
        self._resampled, self._edges = [_NONE] * count, [_NONE] * count
        self._slices: list[list[SliceUse]] = [[] for _ in range(count)]
        self._least_raised = found.least_raised
        self.tilt, self.steps = found.tilt, np.zeros(count, np.int64)
        near, tied, marked = form.neighbours, tied_variants(form), np.zeros(len(form.load), bool)
        for i in resources.tolist():
            entries, around = form.entries_at(i), near.span(i)
            variants, amounts = form.variant[entries], form.amount[entries]
            annealed, crowded = tied[variants], near.item[around][found.crowded[around]]
            if len(crowded) or annealed.any():
                users = [form.variant[form.entries_at(k)] for k in crowded]
                owners = np.unique(form.owner[variants[annealed]])
                spans = np.searchsorted(form.owner, [owners, owners + 1]).T
                resampled = np.unique(np.concatenate([*users, *(np.arange(*x) for x in spans)]))
                marked[resampled] = True
                annealed, marked[resampled] = marked[variants], False
                self._resampled[i], self._annealed[i] = resampled, entries[annealed]
            self._redrawn[i] = entries[~annealed & (form.load[variants] > 0)]
            if found.divergence[i, 1] > _SMALL_CHI_SQUARE or (
                annealed.any() and not len(self._redrawn[i])
            ):
                jumps = self.tilt[i] * amounts[annealed].max() / 2
                self.steps[i] = min(max(_STEPS * found.divergence[i, 0], jumps) + 2, 2000)
            if margins is not None:
                amounts = np.concatenate([amounts, amounts + margins[i]])
            self._edges[i] = _edges(amounts, self.tilt[i])
            self._slices[i] = self._slice_uses(i)
        self.strata = np.array([len(edges) for edges in self._edges], np.int64)
        self._groups = self._group_counts()
        alone = np.array([self._own_group[form.variant[own]].any() for own in self._redrawn], bool)
        self._topped_up = (self.strata == 1) & (self._groups == 1) & ~alone
        cells, work = self._table_sizes()
        self.possible = (self.strata > 0) & (cells < _MOST_CELLS) & (work < _MOST_WORK)
        self.table_bytes = 32 * cells
        self.table_seconds = (1e-4 + 1e-8 * cells + 2e-10 * work) * (self.strata > 0)
        spread = np.where(self.steps > 0, 2, np.minimum(found.divergence[:, 1], 1))
        self.variance = np.exp(np.minimum(found.loss, 9)) * (1 + spread) - 0.99
        """By resource, a guess at the relative variance of one sample."""
        self.seconds = self._seconds()
        """By resource, the expected time of one sample from one chain."""
        self._most_steps = 9 * self.steps + 12

    def slow_down(self, resources: Bools) -> bool:
        """Anneal these resources in more steps, in the built plan too. Says if any could be."""
        slowed = resources & np.array([len(entries) > 0 for entries in self._annealed])
        slowed &= self.steps < self._most_steps
        self.steps[slowed] = 3 * self.steps[slowed] + 3
        self.seconds = self._seconds()
        return bool(slowed.any())

    def _seconds(self) -> Floats:
        """Each kind of step, at the nanoseconds that the benchmark "rare" finds for it."""
        form, likely = self.form, self._likely
        lengths = np.diff(form.start)[form.variant]
        redrawn = np.concatenate(self._redrawn)
        weights = np.zeros(len(form.amount))
        weights[redrawn] = likely.customers[form.variant[redrawn]] + 1e-300
        present, members = form.per_resource(weights), form.per_resource(weights > 0)
        growth = form.capacity / np.maximum(likely.mean, 1e-300)
        added = np.where(self._topped_up, growth - 1, growth * self.strata + 1) * present
        settled = self.strata + 1.5 * ~self._topped_up
        placed = np.minimum(added.clip(0), ONE_BY_ONE * members * (self.strata + 1))
        read = settled * (form.per_resource(lengths + 3) + np.diff(form.neighbours.start))
        swept = self.steps * np.array([len(variants) for variants in self._resampled])
        raised = self.steps * np.array([len(entries) for entries in self._annealed])
        groups = (self.strata + ~self._topped_up) * self._groups
        nanoseconds = 60 + 2.5 * placed + read + 12 * swept + 100 * raised + 25 * groups
        return np.asarray(1e-9 * nanoseconds)

    def build(self, chosen: Bools) -> ImportancePlan:
        form = self.form
        redrawn = [entries if chosen[i] else _NONE for i, entries in enumerate(self._redrawn)]
        return ImportancePlan(
            form.rows,
            form.variant,
            form.capacity,
            form.neighbours,
            entries=Lists(form.columns.start, form.columns.entry),
            annealed=_lists(self._annealed),
            resampled=_lists(self._resampled),
            edges=_lists(self._edges),
            steps=self.steps,
            tilt=self.tilt,
            topped_up=self._topped_up,
            least_raised=self._least_raised,
            coupled=bool(form.coupled.any()),
            groups=groups_of(form, redrawn, self._slices, self._own_group),
        )

    def _slice_uses(self, i: int) -> list[SliceUse]:
        """While i is short, a slice that it counts must be using nearly all of its guarantee.

        Otherwise the constraint with that guarantee in place of the slice's use would not hold.
        """
        form, uses = self.form, []
        slices = form.slicing and form.slicing.slices
        for row, guarantee, variants in (slices or {}).get(i, ()):
            entries = self._redrawn[i][np.isin(form.variant[self._redrawn[i]], variants)]
            all_redrawn = not np.isin(form.variant[self._annealed[i]], variants).any()
            least = guarantee + 1 - int(self._edges[i][-1]) if all_redrawn else 0
            if len(entries) and (least > 0 or form.capacity[row] < form.capacity[i]):
                uses.append(SliceUse(entries, least, int(form.capacity[row])))
        return uses

    def _group_counts(self) -> Floats:
        form, entries = self.form, np.concatenate(self._redrawn)
        resource, amount = form.resource[entries], form.amount[entries]
        new = self._own_group[form.variant[entries]]
        new |= (np.diff(resource, prepend=-1) != 0) | (np.diff(amount, prepend=0) != 0)
        slices = np.array([len(uses) for uses in self._slices])
        return np.asarray(sums_by(resource, new, len(form.capacity)) + 2 * slices)

    def _table_sizes(self) -> tuple[Floats, Floats]:
        form, likely, groups = self.form, self._likely, self._groups
        largest = np.array([edges[-1] if len(edges) else 1 for edges in self._edges], float)
        tails = np.full(len(groups), 300.0)  # A Pascal count's is longer.
        np.maximum.at(tails, form.resource, (form.likely_most * form.peaked)[form.variant])
        levels = np.minimum(form.capacity + 1, 78 * np.sqrt(likely.variance) + tails * largest)
        counts = np.minimum(levels, 78 * np.sqrt(likely.mean / np.maximum(groups, 1)) + tails)
        return groups * (levels + counts), np.maximum(groups - 1, 0) * levels * counts


def _edges(amounts: Ints, tilt: float) -> Ints:
    """Every distinct amount or, of many, enough that no stratum outweighs all before it."""
    distinct = np.unique(amounts)
    if len(distinct) <= _FEW_STRATA:
        return distinct
    exponent = np.maximum(tilt, 1e-12) * distinct
    logs, kept = exponent + np.log(-np.expm1(-exponent)), [0]
    for n in range(1, len(distinct)):
        if n == len(distinct) - 1 or logs[n + 1] > logs[kept[-1]] + 1.4:
            kept.append(n)
    return distinct[kept]


def _lists(lists: list[Ints]) -> Lists:
    return Lists(np.cumsum([0, *map(len, lists)]), np.concatenate([_NONE, *lists]))
