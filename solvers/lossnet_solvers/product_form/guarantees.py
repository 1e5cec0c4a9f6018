"""Guarantees as linear constraints, under which a sliced network is an ordinary loss network.

A sum of maxima is the largest of the sums that pick one term from each. So Σ max(use, guarantee)
+ other use ≤ capacity holds exactly if, for every set of slices, the guarantees of that set and
the use of everyone else fit. Every method and bound for the product form then applies unchanged.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lossnet_solvers.arrays import Ints
from lossnet_solvers.product_form.form import ProductForm, SliceLimits, Slicing


def linear_entries(form: ProductForm) -> float:
    """At most how many entries `linear` adds."""
    if form.slicing is None:
        return 0
    parent, guarantee, _ = form.slicing
    counts = np.bincount(parent[guarantee > 0], minlength=len(parent))
    return float(np.sum(2.0 ** np.minimum(counts, 100)[form.resource] - 1))


def linear(form: ProductForm) -> ProductForm:
    """The same network with no guarantees, and a further resource for each set of them."""
    if form.slicing is None:
        return form
    parent, guarantee, _ = form.slicing
    children: dict[int, list[int]] = {}
    for child in np.flatnonzero(guarantee).tolist():
        children.setdefault(int(parent[child]), []).append(child)
    sets = [
        np.array([child for bit, child in enumerate(own) if picked >> bit & 1])
        for own in children.values()
        for picked in range(1, 2 ** len(own))
    ]
    return with_constraints(form, sets)


def with_constraints(form: ProductForm, sets: Sequence[Ints]) -> ProductForm:
    """Without guarantees, but with the constraint of each set of one resource's slices."""
    assert form.slicing is not None
    parent, guarantee, _ = form.slicing
    resources = np.array([parent[rows[0]] for rows in sets], np.int64)
    entries, picked = [np.arange(len(form.amount))], np.zeros(len(parent) + 1, bool)
    for resource, rows in zip(resources.tolist(), sets, strict=True):
        users = form.entries_at(resource)
        picked[rows] = True
        entries.append(users[~picked[form.slice_row[users]]])
        picked[rows] = False
    added = [np.full(len(some), len(parent) + k) for k, some in enumerate(entries[1:])]
    left = form.capacity[resources] - np.array([guarantee[rows].sum() for rows in sets], np.int64)
    slices: dict[int, list[SliceLimits]] = {}
    for row in np.flatnonzero(parent >= 0).tolist():
        limits = SliceLimits(row, int(guarantee[row]), form.variant[form.entries_at(row)])
        slices.setdefault(int(parent[row]), []).append(limits)
    slices |= {row: slices[whole] for row, whole in enumerate(resources.tolist(), len(parent))}
    parents = np.append(parent, resources)
    slicing = Slicing(parents, np.zeros(len(parents), np.int64), slices)
    return with_rows(
        form, np.append(form.capacity, left), entries, [form.resource, *added], slicing
    )


def with_rows(
    form: ProductForm, capacity: Ints, entries: list[Ints], rows: list[Ints], slicing: Slicing
) -> ProductForm:
    """The form in which the amounts of its `entries` are taken from the resources in `rows`."""
    listed = np.concatenate(entries)
    order = np.argsort(form.variant[listed], kind="stable")
    return replace(
        form,
        capacity=capacity,
        start=np.searchsorted(form.variant[listed][order], np.arange(len(form.start))),
        resource=np.concatenate(rows)[order],
        amount=form.amount[listed][order],
        slicing=slicing,
    )


def with_probes(form: ProductForm, entries: Ints) -> ProductForm:
    """With a variant of no load for each of these entries, which asks only for what that does.

    The probes come after the form's own variants, so the classes are no longer in order.
    """
    variants, rows = form.variant[entries], form.slice_row[entries]
    asked = np.stack([form.resource[entries], rows], axis=1).ravel()
    sizes = 1 + (rows >= 0)
    return replace(
        form,
        start=np.append(form.start, form.start[-1] + np.cumsum(sizes)),
        resource=np.append(form.resource, asked[asked >= 0]),
        amount=np.append(form.amount, np.repeat(form.amount[entries], sizes)),
        load=np.append(form.load, np.zeros(len(entries))),
        share=np.append(form.share, np.zeros(len(entries))),
        owner=np.append(form.owner, form.owner[variants]),
    )
