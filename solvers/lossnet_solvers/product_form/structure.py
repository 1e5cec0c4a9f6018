"""Cutting a product form down: independent components, without the constraints that never bind."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lossnet_solvers.arrays import Bools, Ints
from lossnet_solvers.components import label_components
from lossnet_solvers.jit import compiled
from lossnet_solvers.product_form import pool
from lossnet_solvers.product_form.form import Columns, ProductForm


class Part(NamedTuple):
    """A component, with the indices that its variants and resources have in the whole."""

    form: ProductForm
    variants: Ints
    resources: Ints


def independent_parts(form: ProductForm, watched: int | None = None) -> list[Part]:
    """The components in which somebody can be blocked; or the one that has a `watched` resource."""
    live, binding = form.fits, _binding(form, watched)
    labels = _labels(form, live, binding)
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
    binding = keep_all or _binding(form, None)[form.resource]
    entries = np.flatnonzero(binding & live[form.variant])
    start, load = np.searchsorted(entries, form.start), form.load * live
    resource, amount = form.resource[entries], form.amount[entries]
    return replace(form, start=start, resource=resource, amount=amount, load=load), entries


def _labels(form: ProductForm, live: Bools, kept: Bools) -> Ints:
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


def _binding(form: ProductForm, watched: int | None) -> Bools:
    """The resources that can be short, with a probability that a float can hold, and are needed."""
    if not form.fits.all():
        form = pruned(form, keep_all=True)[0]
    start, _, variants, amounts, _, _ = form.columns
    loads = np.where(form.peaked, np.inf, form.peak_load)[variants]  # No Poisson bound holds.
    unclaimed = form.capacity - form.withheld
    certain = form.per_resource(form.amount * form.likely_most[form.variant].astype(float))
    reach = np.minimum(certain, pool.reaches(start, amounts, loads, unclaimed))
    binding = (form.users > 0) & ((reach + form.largest) * (1 + 1e-12) > unclaimed)
    guaranteed = binding & (form.withheld > 0)
    if form.slicing is not None:
        guaranteed |= guaranteed[form.slicing.parent] & (form.slicing.guarantee > 0)
    if watched is not None:
        binding[watched] = True
    if len(form.capacity) > 1:
        rows = (form.start, form.resource, form.amount)
        _drop_implied(
            binding, -1 if watched is None else watched, form.capacity, form.columns, *rows
        )
    return np.asarray(binding | guaranteed)


@compiled(small={"amount": 4000}, _nrt=False)
def _drop_implied(
    binding: Bools,
    spared: int,
    capacity: Ints,
    columns: Columns,
    start: Ints,
    resource: Ints,
    amount: Ints,
) -> None:
    """Drop each resource of which every user takes at least as large a share of one other."""
    column, _, variants, amounts, _, _ = columns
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
    labels = _labels(form, np.ones(len(form.load), bool), np.ones(len(form.capacity), bool))
    label_of, used = np.zeros(len(form.capacity), np.int64), form.users > 0
    label_of[form.resource] = labels[form.variant]
    sizes = np.bincount(label_of[used], minlength=len(labels))
    return labels, label_of, used & (sizes[label_of] == 1)
