"""Costing a component, and choosing how fine its grid should be."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from lossnet._errors import TooLargeError
from lossnet._methods.grid.layout import GridComponent, cases, demands, law_of
from lossnet._methods.grid.rounding import Rounder, is_slow
from lossnet._methods.grid.steps import Steps, cells_of, choose_steps, extrapolation, size_of
from lossnet._methods.refusals import in_bytes, in_seconds
from lossnet._text.figures import first_few
from lossnet_solvers import budgets
from lossnet_solvers.arrays import Floats
from lossnet_solvers.effort import Effort
from lossnet_solvers.product_form.grid.blocking import LatticeSums, log_spread

_PASSES = 3.5
"""The bracket takes two grids, and the value two more, of which one is at most half the size."""
_PILOT_POINTS = 5e4
_MOST_AXES = 8


@dataclass(frozen=True, eq=False)
class GridPlan:
    component: GridComponent
    forced: Steps
    """Those that the user gave."""
    steps: Steps
    """Those of the bracket."""
    points: float
    """The size of the transform that the value and the measures may use."""
    loose: bool = False
    """The bracket is expected to be too wide to use."""

    def estimates(self, points: float = math.inf) -> Iterator[tuple[float, Rounder]]:
        """The grids of the value, with no more than these points, and the weight of each."""
        grids = extrapolation(self.component, self.steps, min(points, self.points))
        return ((weight, Rounder(self.component, steps)) for weight, steps in grids)

    @property
    def cost(self) -> Effort:
        seconds, memory = one_pass(self.component, self.steps)
        value = sum(one_pass(self.component, grid.steps).seconds for _, grid in self.estimates())
        return Effort(2 * seconds + value, memory)


def usual_plan(component: GridComponent, forced: Steps, memory: float) -> GridPlan:
    """A grid that takes about a second, or a coarser one if time or memory call for it."""
    where = first_few([repr(component.network.resources[r].label) for r in component.axes])
    if len(component.axes) > _MOST_AXES:
        raise TooLargeError(f"a grid cannot span {where}, which classes link together")
    points = usual = 8e5 if len(component.axes) == 1 else 4e6
    steps = choose_steps(component, forced, points)
    # Many classes take time on any grid, and a coarser one would not win that back.
    fixed = one_pass(component, choose_steps(component, forced, 64)).seconds
    allowed = Effort(max(budgets.DEFAULT_GRID / _PASSES, 2 * fixed), memory)
    while not (cost := one_pass(component, steps)).within(allowed) and points > 64:
        points /= 2
        steps = choose_steps(component, forced, points)
    if not cost.within(Effort(budgets.LONGEST_EXACT / _PASSES, memory)):
        cells = " × ".join(f"{count:.3g}" for count in cells_of(component, steps))
        need = in_seconds(cost.seconds * _PASSES)
        if cost.memory > memory:
            need = f"{in_bytes(cost.memory)}; memory= allows {in_bytes(memory)}"
        raise TooLargeError(f"on {where}, the grid has {cells} cells ({need})")
    return GridPlan(component, forced, steps, usual if forced.keys() & steps else points)


def plan(component: GridComponent, forced: Steps, memory: float) -> GridPlan:
    """The usual plan, made finer where a coarse trial shows that this is needed and will help."""
    usual = usual_plan(component, forced, memory)
    if forced.keys() & component.axes.keys():
        return usual
    coarse = choose_steps(component, forced, min(_PILOT_POINTS, usual.points / 16))
    rounder = Rounder(component, coarse)
    down, up = (LatticeSums(rounder.lattice(side), rare=False) for side in ("down", "up"))
    blocking, spread = ((down.blocking() + up.blocking()) / 2).clip(0, 1), log_spread(down, up)

    def width(steps: Steps) -> Floats:
        shrink = max((float(steps[r] / x) for r, x in coarse.items() if steps[r] < x), default=1)
        return np.asarray((1 - blocking) * np.minimum(spread * shrink, 1e300))

    steps = usual.steps
    for factor in (2, 4, 8, 16):
        finer = choose_steps(component, forced, usual.points * factor)
        if not too_wide(3 * width(steps), blocking):
            break
        if one_pass(component, finer).within(Effort(budgets.DEFAULT_GRID, memory)):
            steps = finer
    loose = too_wide(width(steps), blocking)
    return replace(usual, steps=usual.steps if loose else steps, loose=loose)


def too_wide(width: Floats, blocking: Floats) -> bool:
    """Whether a short simulation would say more than a bracket of this width."""
    return bool(np.any(width > (blocking / 2).clip(1e-3, 0.1)))


def one_pass(component: GridComponent, steps: Steps) -> Effort:
    """Of building and solving one lattice."""
    points, cells = size_of(component, steps), cells_of(component, steps)
    groups, classes = len(component.groups), len(component.members)
    filled = points / (3 if len(cells) == 1 else 2 ** len(cells))
    limits = [count.highest for count in component.groups.values()]
    tables = groups + sum(count.most < count.sources for count in component.groups.values())
    terms = sum(min(most, 20 * math.sqrt(most) + 100) for most in limits if most < math.inf)
    per_point = 2e-8 * groups + tables * (2.5e-8 + 2e-9 * groups) + 2e-10 * min(terms, 2000)
    seconds = 5e-3 * groups + points * per_point + filled * classes * 3e-8
    memory = points * (40 + 24 * (len(cells) == 1) + 16 * groups) + filled * classes * 16
    for resource, count in zip(component.axes, cells, strict=True):
        for member, amount in demands(component.network)[resource]:
            law = law_of(amount, component.network.streams[member])
            if law and not law.discrete:
                seconds += (count + 200) * (1e-3 if is_slow(law) else 2.5e-7)
                memory += (count + 4096) * 48
    seconds += 1e-4 * sum(1 for stream in component.streams for _ in cases(stream))
    return Effort(seconds, memory)
