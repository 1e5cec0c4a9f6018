"""Sensitivities by Monte Carlo: every column from the same samples."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lossnet._compiler.network import Network
from lossnet._compiler.product_form import product_form
from lossnet._methods.job import Options
from lossnet._methods.product_form.monte_carlo import (
    goal_of,
    name_classes,
    run_chains,
    warnings_about,
)
from lossnet._methods.workers import mapper, seed_of
from lossnet_solvers.arrays import Floats, Tick, no_tick
from lossnet_solvers.precision import Goal
from lossnet_solvers.product_form.form import ProductForm
from lossnet_solvers.product_form.monte_carlo import shifts
from lossnet_solvers.product_form.monte_carlo.chains import ChainSet
from lossnet_solvers.product_form.monte_carlo.shifts import REPLICATIONS, Shift, ShiftEstimates
from lossnet_solvers.product_form.structure import pruned

_MOST_CROWDING = 0.7
"""Resources are enlarged together until their chances of using the added units sum to this."""


class SampledEffects(NamedTuple):
    """The tables are class × column."""

    values: Floats
    margins: Floats
    gain: Floats
    gain_margins: Floats
    """By column, for capacities: the worth that is gained."""
    warnings: list[str]
    imprecise: list[str]
    """A warning if the rows are less precise than was asked. It does not bear on `gain`."""


def can_sample(network: Network, columns: int, options: Options) -> bool:
    """The formulas hold for Poisson arrivals."""
    cells = REPLICATIONS * len(network.streams) * columns
    return not any(stream.coupled for stream in network.streams) and 40 * cells <= options.memory


def in_load(
    network: Network, owners: Sequence[int], portions: Floats, options: Options, tick: Tick
) -> SampledEffects:
    """`portions` has each variant's load for one erlang of its class."""
    form, column = pruned(product_form(network).form)[0], np.full(len(network.streams), -1)
    column[owners] = range(len(owners))
    shift = Shift(True, column[form.owner], portions, np.zeros(len(form.capacity), np.int64))
    return _sampled(network, [(form, shift)], options, tick)


def in_capacity(
    network: Network,
    enlarged: Network,
    resources: Sequence[int],
    worth: Floats,
    options: Options,
    tick: Tick,
) -> SampledEffects | None:
    """`enlarged` has more of all those resources. None if its samples cannot stand for `network`.

    `worth` is what each variant brings if all of it is admitted, such as its load.
    """
    form, larger = product_form(network).form, product_form(enlarged).form
    if not np.array_equal(form.amount, larger.amount):
        return None
    added = larger.capacity - form.capacity
    if np.delete(added, resources).any():  # A sliced resource is several constraints.
        return None
    larger = pruned(larger, keep_all=True)[0]
    often = shifts.crowding(ChainSet(larger, seed_of(options)), added)[resources]
    if often.max() > _MOST_CROWDING:
        return None
    runs = []
    groups = np.cumsum(often) // _MOST_CROWDING
    for group in np.unique(groups):
        members = np.flatnonzero(groups == group)
        column = np.full(len(added), -1)
        column[np.array(resources)[members]] = range(len(members))
        own = added * (column >= 0)
        part = pruned(replace(larger, capacity=form.capacity + own), keep_all=True)[0]
        runs.append((part, Shift(False, column, worth, own)))
    return _sampled(network, runs, options, tick)


def _sampled(
    network: Network, runs: Sequence[tuple[ProductForm, Shift]], options: Options, tick: Tick
) -> SampledEffects:
    whole = goal_of(options)
    goal = whole._replace(most_work=whole.most_work / len(runs), seconds=whole.seconds / len(runs))
    with mapper(options) as spread:
        found = [shifts.effects(*run, seed_of(options), goal, spread, tick) for run in runs]
    values = np.hstack([item.values for item in found])
    margins = np.hstack([item.margins for item in found])
    cautions = _warnings(network, [form for form, _ in runs], found, options)
    imprecise = []
    if (width := shifts.median_row(values[:-1], margins[:-1])) > 1.5 * (goal.rtol or np.inf):
        imprecise.append(
            f"the median row is known to ±{100 * width:.3g}% of its largest entry; seconds= allows "
            "a longer run"
        )
    return SampledEffects(values[:-1], margins[:-1], -values[-1], margins[-1], cautions, imprecise)


def _warnings(
    network: Network,
    forms: Sequence[ProductForm],
    found: Sequence[ShiftEstimates],
    options: Options,
) -> list[str]:
    """The same samples give blocking too, which must agree with a run that has all the checks."""
    checked, _ = run_chains(network, options, Goal(0.05, 2), no_tick)
    value, low, high = checked.value[:-1], checked.low[:-1], checked.high[:-1]
    off, unfit = np.zeros(len(value), bool), ~product_form(network).form.fits
    for form, item in zip(forms, found, strict=True):
        never = form.per_class(form.share * (np.diff(form.start) == 0) * unfit)
        allowed = 3 * (item.blocking_margins + high - low) + 1e-9 * value + 1e-280
        off |= np.abs(item.blocking + never - value) > allowed
    cautions = warnings_about(network, checked)
    if off.any():
        cautions.append(
            f"the samples miss some of the blocking of {name_classes(network, off)}, so those rows "
            "may be off by more than their margins"
        )
    return cautions
