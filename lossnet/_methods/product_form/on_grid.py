"""Continuous demands, and the option `grid`: convolution on a grid, with a proven bracket."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from lossnet._compiler.network import Network
from lossnet._methods.grid import measures, plans
from lossnet._methods.grid.layout import (
    component_of,
    connected,
    constraints,
    demands,
    is_continuous,
)
from lossnet._methods.grid.plans import GridPlan
from lossnet._methods.grid.rounding import Rounder
from lossnet._methods.grid.steps import forced_steps, rounded_resources, size_of
from lossnet._methods.job import Job, Options
from lossnet._methods.product_form import exact
from lossnet._model.numbers import plain
from lossnet._results.answer import Answer, Figures, Measures
from lossnet_solvers.arrays import Floats, Tick, tick_part
from lossnet_solvers.effort import Effort
from lossnet_solvers.product_form.bounds.bracket import mean_range
from lossnet_solvers.product_form.grid.blocking import LatticeSums, bracket, held_bracket

_QUADRATURE = 1e-9
"""The relative error that is allowed for in a load that depends on size."""
_WIDE = 'the bracket is wide; give a finer grid=, or use method="simulate"'


def prepare(network: Network, options: Options) -> Job:
    """Cost a grid for each component that needs one, and leave the others to the exact engines."""
    forced, capacities = forced_steps(network, options.grid), constraints(network)
    rounded = rounded_resources(network, capacities, forced)
    chosen = [
        plans.plan(component_of(network, linked, rounded), forced, options.memory)
        for linked in connected(network, capacities)
        if not rounded.isdisjoint(linked)
    ]
    gridded = {member for plan in chosen for member in plan.component.members}
    others = [member for member in range(len(network.streams)) if member not in gridded]
    rest = exact.prepare(_without_grid(network, others), options) if others else None
    if rest and not chosen:
        return replace(rest, method="convolution")
    costs = [plan.cost for plan in chosen] + ([Effort(rest.seconds, rest.memory)] if rest else [])
    return Job(
        method="convolution",
        kind="bracket",
        work=sum(size_of(plan.component, plan.steps) for plan in chosen),
        unit="grid points",
        seconds=sum(cost.seconds for cost in costs),
        memory=max(cost.memory for cost in costs),
        run=partial(_run, network, chosen, rest, others, options.memory),
        loose=any(plan.loose for plan in chosen),
    )


def _without_grid(network: Network, members: Sequence[int]) -> Network:
    """These classes alone. A continuous resource that they use is never short: make it infinite."""
    resources = tuple(
        item._replace(capacity=math.inf)
        if r in demands(network) and is_continuous(network, r)
        else item
        for r, item in enumerate(network.resources)
    )
    features = dict(network.features)
    if owner := features.pop("continuous demand", None):
        features.setdefault("random demand", owner)
    streams = tuple(network.streams[member] for member in members)
    return replace(network, resources=resources, streams=streams, features=features)


def _run(
    network: Network,
    chosen: Sequence[GridPlan],
    rest: Job | None,
    others: Sequence[int],
    memory: float,
    tick: Tick,
) -> Answer:
    # `held` is the share of the load that is admitted. The rows are a value and its two limits.
    blocking, held = np.zeros((2, 3, len(network.streams)))
    for done, plan in enumerate(chosen):
        members = list(plan.component.members)
        blocking[:, members], held[:, members] = _solve(
            plan, tick_part(tick, done / len(chosen), 1 / len(chosen))
        )
    loads, rates = np.array([(stream.load, stream.rate) for stream in network.streams], float).T
    sources = np.array([stream.sources or 0 for stream in network.streams], dtype=float)
    idle = np.where(sources > 0, sources / (1 + loads * held), 1)
    carried, known = loads * idle[0] * held[0], Measures()
    if rest:
        answer = rest.run(lambda _: tick(1))
        blocking[:, others], carried[others] = answer.blocking.value, answer.carried
        known = answer.measures
        idle[:, others] = np.where(sources > 0, sources - carried, 1)[others]
    value, low, high = blocking
    overall = Figures(value).averaged(rates * idle[0]).value
    ends = mean_range(low, high, rates * idle[2], rates * idle[1])
    steps = {
        network.resources[r].label: plain(step) for plan in chosen for r, step in plan.steps.items()
    }
    # A user who gives the grid has chosen the width, and is warned only if it is useless.
    wide = bool((high - low).max() > 0.5) if chosen[0].forced else plans.too_wide(high - low, value)
    return Answer(
        "bracket",
        Figures(value, low, high),
        Figures(overall, np.minimum(overall, ends[0]), np.maximum(overall, ends[1])),
        carried,
        measures.GridMeasures(network, chosen, known, others, loads * idle[0], value, memory),
        details={"grid": steps, "width": float((high - low).max())},
        warnings=(_WIDE,) if wide else (),
    )


def _solve(plan: GridPlan, tick: Tick) -> tuple[Floats, Floats]:
    """Blocking, and the share of the load that is admitted: each a value and its limits."""
    rounder, rare = Rounder(plan.component, plan.steps), None
    blocking, held = np.zeros((2, len(plan.component.members)))
    for done, (weight, grid) in enumerate(plan.estimates(), 1):
        sums = LatticeSums((rounder if grid.steps == plan.steps else grid).lattice("mean"), rare)
        blocking += weight * sums.blocking()
        held += weight * sums.held.over(sums.found)[0]
        rare = sums.rare
        tick(done / 4)
    down = LatticeSums(rounder.lattice("down"), rare)
    tick(0.75)
    up = LatticeSums(rounder.lattice("up"), rare)
    return _inside(blocking, *bracket(down, up)), _inside(held, *held_bracket(down, up))


def _inside(value: Floats, low: Floats, high: Floats) -> Floats:
    low, high = low * (1 - _QUADRATURE), np.minimum(high * (1 + _QUADRATURE), 1)
    return np.array([value.clip(low, high), low, high])
