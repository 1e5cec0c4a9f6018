"""The derivatives of blocking in the loads, from the product form.

The derivative of a sum of weights in one variant's load is the same sum with one more customer of
that variant held in service. So d blocking / d load is what the variant carries for each erlang,
times the blocking that such a permanent customer adds.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from lossnet_solvers.arrays import Floats, Tick
from lossnet_solvers.product_form.form import ProductForm, Solution


def load_slopes(
    form: ProductForm,
    portions: Floats,
    owners: Sequence[int],
    solve: Callable[[ProductForm], Solution],
    tick: Tick,
) -> Floats:
    """Class × each of `owners`. `portions` is each variant's part of its class's load."""
    base = solve(form)
    # A row for Poisson arrivals, and one for each finite-source class, which sees a source fewer.
    finite: list[int] = np.flatnonzero(form.sources >= 0).tolist()
    views = [form, *(_one_source_fewer(form, owner) for owner in finite)]
    accepted = [base.accepted, *(solve(view).accepted for view in views[1:])]
    idle = [view.idle_sources(a) for view, a in zip(views, accepted, strict=True)]
    carried = portions * np.array(idle)[:, form.owner] * accepted
    for row, owner in enumerate(finite, 1):
        carried[row, form.owner == owner] *= form.sources[owner] > 1
    view_of = np.zeros(len(form.sources), np.int64)
    view_of[finite] = 1 + np.arange(len(finite))

    slopes = np.zeros((len(form.sources), len(owners)))
    column = {owner: place for place, owner in enumerate(owners)}
    wanted = np.flatnonzero(np.isin(form.owner, owners) & form.fits)
    for done, variant in enumerate(wanted):
        tick(done / len(wanted))
        owner, entries = int(form.owner[variant]), slice(*form.start[variant : variant + 2])
        used, rest = form.resource[entries], _one_source_fewer(form, owner)
        held = solve(rest.with_capacities(used, form.capacity[used] - form.amount[entries]))
        # The smaller of two complements has the more digits.
        rise = np.where(
            base.blocked < 0.5, held.blocked - base.blocked, base.accepted - held.accepted
        )
        slopes[:, column[owner]] += carried[view_of, variant] * form.per_class(form.share * rise)
    return slopes


def _one_source_fewer(form: ProductForm, owner: int) -> ProductForm:
    if form.sources[owner] == 1:  # Without its last source, a class offers nothing.
        return replace(form, load=form.load * (form.owner != owner))
    return form if form.sources[owner] < 0 else form.seen_by_arrival(owner)
