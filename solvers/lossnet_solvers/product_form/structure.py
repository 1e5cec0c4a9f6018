"""Cutting a product form down: independent components, without the constraints that never bind."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lossnet_solvers.arrays import Bools, Floats, Ints
from lossnet_solvers.components import label_components
from lossnet_solvers.jit import compiled
from lossnet_solvers.product_form import pool
from lossnet_solvers.product_form.form import ProductForm


class Part(NamedTuple):
    """A component, with the indices that its variants and resources have in the whole."""

    form: ProductForm
    variants: Ints
    resources: Ints


def independent_parts(form: ProductForm, watched: int | None = None) -> list[Part]:
    """The components in which somebody can be blocked; or the one that has a `watched` resource."""
    live = form.fits
    binding = _binding(form, live, watched)
    labels = component_labels(form, live, binding)
    touched = form.variant[binding[form.resource] & live[form.variant]]
    if watched is not None:
        touched = form.variant[(form.resource == watched) & live[form.variant]]
    members = np.flatnonzero(np.bincount(labels[touched], minlength=len(labels))[labels])
    if len(members) and not labels.any() and binding.all() and form.slicing is None:
        return [Part(form, members, np.arange(len(binding)))]  # Nothing to cut, so no copy.
    members = members[np.argsort(labels[members], kind="stable")]
    parts = []
    for variants in np.split(members, np.flatnonzero(np.diff(labels[members])) + 1):
        if len(variants):
            part, resources = form.select(variants, binding)
            parts.append(Part(part, variants, resources))
    return parts


def pruned(form: ProductForm, keep_all: bool = False) -> tuple[ProductForm, Ints]:
    """The same variants and resources with only the entries that bind, and which those are.

    A variant that never fits is left with no load and no demand. `keep_all` does only that.
    """
    live = form.fits
    binding = keep_all or _binding(form, live, None)[form.resource]
    entries = np.flatnonzero(binding & live[form.variant])
    start, load = np.searchsorted(entries, form.start), form.load * live
    resource, amount = form.resource[entries], form.amount[entries]
    return replace(form, start=start, resource=resource, amount=amount, load=load), entries


def component_labels(form: ProductForm, live: Bools, kept: Bools) -> Ints:
    """A label for each variant, the same for those joined by resources or by a coupled class."""
    joining = live[form.variant] & kept[form.resource]
    finite = np.flatnonzero(live & form.coupled)
    members = np.concatenate([form.variant[joining], finite])
    hubs = np.concatenate([form.resource[joining], len(form.capacity) + form.owner[finite]])
    return label_components(len(form.load), members, hubs)


def reach_of(form: ProductForm, resource: int, depth: float) -> float:
    """An occupancy of the resource that is passed with probability below exp(−depth)."""
    entries = np.flatnonzero((form.resource == resource) & form.fits[form.variant])
    amounts, variants = form.amount[entries], form.variant[entries]
    most, peaked = amounts * form.likely_most[variants].astype(float), form.peaked[variants]
    likely = pool.reach(amounts, form.peak_load[variants] * ~peaked, depth, math.inf)
    return float(most[peaked].sum()) + min(float(most[~peaked].sum()), likely)


def with_capacity(form: ProductForm, resource: int, capacity: int) -> ProductForm:
    capacities = form.capacity.copy()
    capacities[resource] = capacity
    return replace(form, capacity=capacities)


def _binding(form: ProductForm, live: Bools, watched: int | None) -> Bools:
    order, column = form.columns
    entries = order[live[form.variant[order]]]
    if len(entries) < len(order):
        column = np.searchsorted(form.resource[entries], np.arange(len(form.capacity) + 1))
    variants, amounts = form.variant[entries], form.amount[entries]
    loads = np.where(form.peaked, np.inf, form.peak_load)[variants]  # No Poisson bound holds.
    unclaimed, binding = form.capacity - form.withheld, np.empty(len(form.capacity), bool)
    _mark_reachable(binding, unclaimed, column, amounts, loads, form.likely_most[variants])
    guaranteed = binding & (form.withheld > 0)
    if form.slicing is not None:
        guaranteed |= guaranteed[form.slicing.parent] & (form.slicing.guarantee > 0)
    if watched is not None:
        binding[watched] = True
    spared = -1 if watched is None else watched
    if len(form.capacity) > 1:
        rows = (form.start, form.resource, form.amount)
        _drop_implied(binding, spared, form.capacity, column, variants, amounts, *rows)
    return binding | guaranteed


@compiled(small={"amounts": 4000}, _nrt=False)
def _mark_reachable(
    reachable: Bools, capacity: Ints, column: Ints, amounts: Ints, loads: Floats, most: Ints
) -> None:
    """Whether each resource can be short with a probability that a float can hold."""
    for r in range(len(capacity)):
        begin, end = column[r], column[r + 1]
        certain = 0.0
        for e in range(begin, end):
            certain += float(amounts[e]) * most[e]
        likely = pool.reach(
            amounts[begin:end], loads[begin:end], pool.UNDERFLOW, float(capacity[r])
        )
        reachable[r] = end > begin and (
            (min(certain, likely) + amounts[end - 1]) * (1 + 1e-12) > capacity[r]
        )


@compiled(small={"amounts": 4000}, _nrt=False)
def _drop_implied(
    binding: Bools,
    spared: int,
    capacity: Ints,
    column: Ints,
    variants: Ints,
    amounts: Ints,
    start: Ints,
    resource: Ints,
    amount: Ints,
) -> None:
    """Drop each resource of which every user takes at least as large a share of one other."""
    for r in range(len(capacity)):
        if not binding[r] or r == spared:
            continue
        first = variants[column[r]]
        for candidate in range(start[first], start[first + 1]):
            other = resource[candidate]
            implied = other != r and binding[other]
            e = column[r]
            while implied and e < column[r + 1]:
                there = 0.0
                for entry in range(start[variants[e]], start[variants[e] + 1]):
                    if resource[entry] == other:
                        there = float(amount[entry]) * capacity[r]
                here = float(amounts[e]) * capacity[other]
                implied = here <= there if here < 2**53 else here * (1 + 1e-12) <= there
                e += 1
            if implied:
                binding[r] = False
                break


def components_by_resource(form: ProductForm) -> tuple[Ints, Ints, Bools]:
    """Without pruning: each variant's and resource's component, and the resources alone in one."""
    labels = component_labels(
        form, np.ones(len(form.load), bool), np.ones(len(form.capacity), bool)
    )
    label_of = np.zeros(len(form.capacity), np.int64)
    label_of[form.resource] = labels[form.variant]
    used = np.diff(form.columns[1]) > 0
    return (
        labels,
        label_of,
        used & (np.bincount(label_of[used], minlength=len(labels))[label_of] == 1),
    )
