"""`ProductForm`: what every product-form engine reads."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lossnet_solvers.arrays import Bools, Floats, Ints


class Rows(NamedTuple):
    """The arrays of a `ProductForm` that kernels walk variant by variant."""

    start: Ints
    resource: Ints
    amount: Ints
    owner: Ints
    load: Floats
    base: Floats
    slope: Floats
    """With n of its class in service, a variant's load is multiplied by base + slope × n."""


class Columns(NamedTuple):
    """The entries by resource, in rising order of amount, with their variants' traffic."""

    start: Ints
    entry: Ints
    variant: Ints
    amount: Ints
    load: Floats
    sources: Ints


class Lists(NamedTuple):
    """For resource i, the items from start[i] up to start[i + 1]."""

    start: Ints
    item: Ints

    def span(self, i: int) -> slice:
        return slice(self.start[i], self.start[i + 1])

    def owners(self) -> Ints:
        """The resource of each item."""
        return np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))


class SliceLimits(NamedTuple):
    """One slice at one resource."""

    row: int
    """The resource that counts its use."""
    guarantee: int
    variants: Ints


class Slicing(NamedTuple):
    """By resource. A slice's use of one is counted again in one of its own, up to its cap."""

    parent: Ints
    """The resource of which this is a part, or −1."""
    guarantee: Ints
    """The parent is charged for at least this much, even if less is in use."""
    slices: dict[int, list[SliceLimits]] | None = None
    """Where the guarantees have been turned into linear constraints: the slices of each."""


@dataclass(frozen=True, eq=False)
class ProductForm:
    """Variants with fixed whole-number demands, which share resources of finite capacity.

    A state has n[v] customers of each variant v. Its weight is ∏ load[v]^n[v] / n[v]!, times
    N! / (N − n)! for each class that has n of its N sources in service, and (1 + γ)(1 + 2γ) …
    (1 + (n − 1)γ) for each whose arrivals have a growth of γ.

    The demands are a sparse matrix of variant × resource, whose nonzero cells are the *entries*.
    A resource is *short* for an entry when less than its amount is free.
    """

    capacity: Ints
    start: Ints
    """The demand of variant v is the entries from start[v] up to start[v + 1]."""
    resource: Ints
    amount: Ints
    """Above zero. More than the capacity is allowed, and is never admitted."""
    load: Floats
    """In erlangs; with finite sources, that of one idle source."""
    share: Floats
    """Each variant's part of its class's arrivals."""
    owner: Ints
    """Each variant's class, in rising order."""
    sources: Ints
    """For each class, its number of sources, or −1 for Poisson arrivals."""
    growth: Floats | None = None
    """For each class: with n in service, its loads are 1 + n × growth times as large (Pascal)."""
    slicing: Slicing | None = None

    @cached_property
    def rows(self) -> Rows:
        finite, growth = self.population >= 0, 0 if self.growth is None else self.growth[self.owner]
        base, slope = np.where(finite, self.population, 1.0), np.where(finite, -1.0, growth)
        return Rows(self.start, self.resource, self.amount, self.owner, self.load, base, slope)

    @cached_property
    def variant(self) -> Ints:
        """The variant of each entry."""
        return np.repeat(np.arange(len(self.load)), np.diff(self.start))

    @cached_property
    def columns(self) -> Columns:
        entry = np.lexsort((self.amount, self.resource))
        start = np.searchsorted(self.resource[entry], np.arange(len(self.capacity) + 1))
        variant = self.variant[entry]
        traffic = self.load[variant], self.population[variant]
        return Columns(start, entry, variant, self.amount[entry], *traffic)

    @cached_property
    def users(self) -> Ints:
        """The number of each resource's entries."""
        return np.bincount(self.resource, minlength=len(self.capacity))

    @cached_property
    def largest(self) -> Ints:
        """The largest amount that is asked of each resource, or 0."""
        last = np.append(0, self.columns.amount)[self.columns.start[1:]]
        return np.where(self.users > 0, last, 0)

    @cached_property
    def new_amount(self) -> Bools:
        """Along `columns`: whether an entry is the first with its resource and amount."""
        new = np.diff(self.columns.amount, prepend=0) != 0
        new[self.columns.start[:-1][self.users > 0]] = True
        return np.asarray(new)

    @cached_property
    def neighbours(self) -> Lists:
        """For each resource, the others that share a variant with it, in `pair_count` steps."""
        from scipy.sparse import csr_array  # Slow to import.

        shape = len(self.load), len(self.capacity)
        uses = csr_array((np.ones(len(self.amount), bool), self.resource, self.start), shape)
        pairs = (uses.T @ uses).tocsr().tocoo()
        others = pairs.row != pairs.col
        start = np.searchsorted(pairs.row[others], np.arange(len(self.capacity) + 1))
        return Lists(start, pairs.col[others].astype(np.int64))

    @property
    def pair_count(self) -> float:
        return float(np.sum(np.diff(self.start).astype(float) ** 2))

    @cached_property
    def likely_most(self) -> Ints:
        """`most`, cut where the probability of so many underflows."""
        cutoff = self.peak_load + 39 * np.sqrt(self.peak_load) + 300
        if self.growth is not None:  # Bernstein's bound, as a Pascal law's tail is like a gamma's.
            spread = 1 + self.load * self.growth[self.owner] * self._burst
            wide = self.peak_load + 39 * np.sqrt(self.peak_load * spread) + 750 * spread
            cutoff = np.where(self.peaked, wide, cutoff)
        cutoff = np.where(self.load > 0, cutoff, 0)
        return np.minimum(self.most, np.minimum(cutoff, 2.0**62).astype(np.int64))

    @cached_property
    def population(self) -> Ints:
        """For each variant, the sources of its class, or −1."""
        return self.sources[self.owner]

    @cached_property
    def peak_load(self) -> Floats:
        """The Poisson load that each variant would offer if its sources were always idle.

        For Pascal arrivals: the mean number that one of them would find, were nobody refused.
        """
        if self.growth is None:
            return self.load * np.abs(self.population)
        return self.load * np.abs(self.population) * (1 + self.growth[self.owner]) * self._burst

    @cached_property
    def _burst(self) -> Floats:
        return np.where(self.peaked, self.idle_sources(np.ones(len(self.load)))[self.owner], 1)

    @cached_property
    def peaked(self) -> Bools:
        """Whether each variant has Pascal arrivals."""
        return (
            np.zeros(len(self.load), bool) if self.growth is None else self.growth[self.owner] > 0
        )

    @cached_property
    def coupled(self) -> Bools:
        """Whether each variant's arrivals depend on how many of its class are in service."""
        return self.peaked | (self.population >= 0)

    @cached_property
    def withheld(self) -> Ints:
        """For each resource, the sum of the guarantees on it."""
        totals = np.zeros(len(self.capacity), np.int64)
        if self.slicing is not None:
            np.add.at(totals, self.slicing.parent, self.slicing.guarantee)
        return totals

    @cached_property
    def whole_resource(self) -> Ints:
        """For each resource: itself or, under slices, the one of which it is a constraint."""
        own = np.arange(len(self.capacity))
        if self.slicing is None:
            return own
        return np.where(self.slicing.parent < 0, own, self.slicing.parent)

    @cached_property
    def slice_row(self) -> Ints:
        """For each entry, the resource that counts its slice's use of the same one, or −1."""
        rows = np.full(len(self.amount), -1)
        if self.slicing is not None:
            parents, count = self.slicing.parent[self.resource], len(self.capacity)
            own, keys = np.flatnonzero(parents >= 0), self.variant * count + self.resource
            order = np.argsort(keys)
            found = np.searchsorted(keys, self.variant[own] * count + parents[own], sorter=order)
            rows[order[found]] = self.resource[own]
        return rows

    @cached_property
    def room(self) -> Ints:
        """For each entry, how much of its resource the empty network offers it."""
        if self.slicing is None:
            return self.capacity[self.resource]
        own = np.append(self.slicing.guarantee, 0)[self.slice_row]
        return np.asarray((self.capacity - self.withheld)[self.resource] + own)

    @cached_property
    def most(self) -> Ints:
        """How many of each variant the empty network admits."""
        most = np.where(self.population < 0, 2**62, self.population)
        np.minimum.at(most, self.variant, self.room // self.amount)
        return most

    @cached_property
    def fits(self) -> Bools:
        """Whether the empty network has room for each variant."""
        return self.per_variant(self.amount > self.room) < 1

    def per_variant(self, by_entry: Floats | Bools) -> Floats:
        return sums_by(self.variant, by_entry, len(self.load))

    def per_resource(self, by_entry: Floats | Bools) -> Floats:
        return sums_by(self.resource, by_entry, len(self.capacity))

    def per_class(self, by_variant: Floats | Bools) -> Floats:
        return sums_by(self.owner, by_variant, len(self.sources))

    def class_mean(self, probs: Floats) -> Floats:
        """By class, a probability of its variants, weighted by their shares of its arrivals."""
        return np.minimum(self.per_class(self.share * probs) / self.per_class(self.share), 1)

    def entries_at(self, resource: int) -> Ints:
        """In rising order of amount."""
        return self.columns.entry[self.columns.start[resource] : self.columns.start[resource + 1]]

    def entries_of(self, variants: Ints) -> Ints:
        """The entries of these variants, in order."""
        lengths = self.start[variants + 1] - self.start[variants]
        offsets = self.start[variants] - np.cumsum(lengths) + lengths
        return np.asarray(np.repeat(offsets, lengths) + np.arange(lengths.sum()))

    def select(self, variants: Ints, kept: Bools | None = None) -> tuple["ProductForm", Ints]:
        """These variants alone, on those `kept` resources that they use; and which those are."""
        entries = self.entries_of(variants)
        if kept is not None:
            entries = entries[kept[self.resource[entries]]]
        resources, renumbered = np.unique(self.resource[entries], return_inverse=True)
        start = np.append(np.searchsorted(self.variant[entries], variants), len(entries))
        capacity, slicing = self.capacity[resources], None
        if self.slicing is not None:
            numbers = np.full(len(self.capacity) + 1, -1)
            numbers[resources] = np.arange(len(resources))
            parent = numbers[self.slicing.parent[resources]]
            guarantee = self.slicing.guarantee[resources] * (parent >= 0)
            capacity -= self.withheld[resources]  # A slice that is left out keeps its guarantee.
            np.add.at(capacity, parent, guarantee)
            slicing = Slicing(parent, guarantee) if (parent >= 0).any() else None
        part = replace(
            self,
            capacity=capacity,
            slicing=slicing,
            start=start,
            resource=renumbered,
            amount=self.amount[entries],
            load=self.load[variants],
            share=self.share[variants],
            owner=self.owner[variants],
        )
        return part, resources

    def with_counter(self, amounts: Bools | Ints, capacity: int) -> "ProductForm":
        """With one more resource, the last, of which each variant takes so many units."""
        taking, slicing = amounts > 0, self.slicing
        ends = self.start[1:][taking]
        return replace(
            self,
            capacity=np.append(self.capacity, capacity),
            start=self.start + np.append(0, np.cumsum(taking)),
            resource=np.insert(self.resource, ends, len(self.capacity)),
            amount=np.insert(self.amount, ends, amounts[taking]),
            slicing=slicing and Slicing(np.append(slicing[0], -1), np.append(slicing[1], 0)),
        )

    def with_capacities(self, resources: Ints | int, capacities: Ints | int) -> "ProductForm":
        capacity = self.capacity.copy()
        capacity[resources] = capacities
        return replace(self, capacity=capacity)

    def seen_by_arrival(self, owner: int) -> "ProductForm":
        """As a coupled class's arrivals see it: one source fewer, or a Pascal shape 1 higher."""
        if self.growth is not None and self.growth[owner]:
            factors = np.where(np.arange(len(self.growth)) == owner, 1 + self.growth, 1)
            return replace(self, load=self.load * factors[self.owner], growth=self.growth / factors)
        sources = self.sources.copy()
        sources[owner] -= 1
        return replace(self, sources=sources)

    def dense(self) -> Ints:
        """The demands as a variant × resource matrix."""
        demand = np.zeros((len(self.load), len(self.capacity)), np.int64)
        demand[self.variant, self.resource] = self.amount
        return demand

    def idle_sources(self, accepted: Floats) -> Floats:
        """For each class, the mean factor on its loads: its idle sources, or 1 if Poisson."""
        admitted = self.per_class(self.load * accepted)
        unlimited = 1.0 if self.growth is None else 1 / (1 - self.growth * admitted)
        return np.where(self.sources < 0, unlimited, self.sources / (1 + admitted))


class Solution(NamedTuple):
    """For each variant, the probability that an arrival is blocked, and that it is accepted.

    They add up to 1, but each is right to its own last digits.
    """

    blocked: Floats
    accepted: Floats
    occupancy: dict[int, Floats]
    """Where it was asked for: by resource, the probability that 0, 1, 2, ... units are in use."""


class Cost(NamedTuple):
    """What an engine expects to spend. Infinite if it is too much even to work out."""

    work: float
    seconds: float
    memory: float
    size: str
    """In words, what makes it that large."""


def sums_by(index: Ints, values: Floats | Bools, length: int) -> Floats:
    return np.bincount(index, values, length).astype(float, copy=False)
