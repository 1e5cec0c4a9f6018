"""From a `Network` to the `ProductForm` that the engines read."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lossnet import _limits
from lossnet._compiler.network import Network, Quota, per_network
from lossnet._compiler.units import MOST_UNITS, choose_unit
from lossnet._compiler.variants import Expander, Variant
from lossnet._errors import TooLargeError
from lossnet._model.numbers import Exact, common_unit
from lossnet_solvers.arrays import Floats, Ints
from lossnet_solvers.product_form import guarantees
from lossnet_solvers.product_form.form import ProductForm, Slicing


@dataclass(frozen=True, eq=False)
class Expansion:
    """A product form, and what it takes to put its answers back into the user's units.

    The form's first resources are the network's; after them comes one for each `limit`, and then
    one for each resource at which a slice has a guarantee or a cap.
    """

    compact: ProductForm
    units: list[Exact]
    """The user's amount in one unit of each of the network's resources."""
    unbounded: dict[int, list[tuple[int, float]]]
    """For each resource of infinite capacity, the variants that use it and their mean amounts."""

    @cached_property
    def form(self) -> ProductForm:
        """With any guarantees as linear constraints, which every engine can read."""
        if guarantees.linear_entries(self.compact) > _limits.LINEAR_ENTRIES:
            raise TooLargeError(
                "too many slices have guarantees at one resource, since this method takes a "
                'constraint for each set of them; use "exact" or "simulate"'
            )
        return guarantees.linear(self.compact)

    def mean_used(self, resource: int, carried: Floats) -> float:
        """The mean amount in use, given each variant's mean number in service."""
        if resource in self.unbounded:
            held = self.unbounded[resource]
            return math.fsum(carried[variant] * mean for variant, mean in held if carried[variant])
        here = self.compact.resource == resource
        units = carried[self.compact.variant[here]] @ self.compact.amount[here]
        return float(units) * float(self.units[resource])


def user_amounts(units: Ints, unit: Exact) -> Floats:
    """Dividing last makes 3 tenths 0.3, and not 0.30000000000000004."""
    return np.asarray(units * float(unit.numerator) / unit.denominator)


def tractable_form(network: Network) -> ProductForm:
    """The form, after refusing any class with too many variants to be worth listing."""
    check_variants(network)
    return product_form(network).form


def check_variants(network: Network) -> None:
    if "random demand" not in network.features:
        return
    expander = Expander(network)
    for stream in network.streams:
        if (count := expander.count(stream)) > _limits.CLASS_VARIANTS:
            raise TooLargeError(
                f"the demand of class {stream.name!r} takes {count:.3g} forms, and this method "
                f"follows {_limits.CLASS_VARIANTS:,}; simulation needs no list of them"
            )


@per_network
def product_form(network: Network, watched: frozenset[int] = frozenset()) -> Expansion:
    """The network's expansion. `watched` resources are counted even where they are infinite."""
    quotas = {stream.quota.name: stream.quota for stream in network.streams if stream.quota}
    expander = Expander(network, watched) if "random demand" in network.features else None
    if expander:
        expander.check_size()
    capacities = [item.capacity for item in network.resources]
    unbounded: dict[int, list[tuple[int, float]]] = {
        position: []
        for position, room in enumerate(capacities)
        if room == math.inf and position not in watched
    }
    start, loads, shares, owners = [0], list[float](), [], []
    entries: list[tuple[int, Any]] = []
    for owner, stream in enumerate(network.streams):
        private = []
        if stream.limit is not None:
            private = [(len(capacities), 1)]
            capacities.append(min(stream.limit, MOST_UNITS))
        fixed: Any = stream.branches[0].options
        variants = (
            expander.variants(stream) if expander else [Variant(1, stream.mean_service, fixed)]
        )
        for prob, service, (bundle,) in variants:
            for position, amount in bundle:
                if position in unbounded:
                    unbounded[position].append((len(loads), float(amount)))
                elif amount:
                    entries.append((position, amount))
            entries += private
            start.append(len(entries))
            loads.append(stream.load / stream.peakedness * prob * (service / stream.mean_service))
            shares.append(prob)
            owners.append(owner)
    # A guarantee must be a whole number of units too.
    guarantees = [pair for quota in quotas.values() for pair in quota.guarantee.items()]
    units, capacity, amounts = _count_in_units(network, capacities, entries + guarantees)
    growth = (
        np.array([s.growth for s in network.streams]) if "peakedness" in network.features else None
    )
    form = ProductForm(
        capacity=np.array(capacity, np.int64),
        start=np.array(start, np.int64),
        resource=np.array([position for position, _ in entries], np.int64),
        amount=np.array(amounts[: len(entries)], np.int64),
        load=np.array(loads, float),
        share=np.array(shares, float),
        owner=np.array(owners, np.int64),
        sources=np.array(
            [-1 if s.sources is None else s.sources for s in network.streams], np.int64
        ),
        growth=growth,
    )
    if quotas:
        form = _with_slices(network, form, list(quotas.values()), units)
    return Expansion(form, units[: len(network.resources)], unbounded)


def _with_slices(
    network: Network, form: ProductForm, quotas: list[Quota], units: list[Exact]
) -> ProductForm:
    homes = np.array([s.quota.name if s.quota else None for s in network.streams], object)
    capacity = form.capacity.tolist()
    parent, guarantee = [-1] * len(capacity), [0] * len(capacity)
    entries, rows = [np.arange(len(form.amount))], [form.resource]
    for quota in quotas:
        for position in sorted({*quota.guarantee, *quota.cap}):
            users = form.entries_at(position)
            users = users[homes[form.owner[form.variant[users]]] == quota.name]
            own = quota.guarantee.get(position, 0) // units[position]
            if not len(users):
                capacity[position] -= own
                continue
            entries.append(users)
            rows.append(np.full(len(users), len(capacity)))
            cap = quota.cap[position] // units[position] if position in quota.cap else MOST_UNITS
            capacity.append(min(cap, int(form.capacity[position])))
            parent.append(position)
            guarantee.append(own)
    slicing = Slicing(np.array(parent), np.array(guarantee, np.int64))
    return guarantees.with_rows(form, np.array(capacity, np.int64), entries, rows, slicing)


def _count_in_units(
    network: Network, capacities: list[Any], entries: list[tuple[int, Any]]
) -> tuple[list[Exact], list[int], list[int]]:
    """Each resource's unit and capacity, and each entry's amount, as whole numbers."""
    fitting: list[set[Exact]] = [set() for _ in capacities]
    distinct = set(entries)
    for position, amount in distinct:
        if amount <= capacities[position] and amount != math.inf:
            fitting[position].add(amount)
    units, counts = [], []
    for position, (room, amounts) in enumerate(zip(capacities, fitting, strict=True)):
        label = network.resources[position].label if position < len(network.resources) else ""
        if room == math.inf:
            unit = common_unit(amounts)
            room = unit * MOST_UNITS
            if max(amounts, default=0) * 10**6 > room:
                raise TooLargeError(f"the amounts of resource {label!r} share no usable unit")
        else:
            unit = choose_unit(room, amounts, label)
        units.append(unit)
        counts.append(room // unit if amounts else 0)
    whole = {
        (position, amount): amount // units[position]
        if amount in fitting[position]
        else counts[position] + 1
        for position, amount in distinct
    }
    return units, counts, [whole[entry] for entry in entries]
