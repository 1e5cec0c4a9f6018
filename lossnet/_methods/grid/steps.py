"""The step of each axis: the user's, or the finest that a budget allows, with atoms on the grid."""

import itertools
import math
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from lossnet._compiler.network import Network
from lossnet._errors import ModelError, at
from lossnet._methods.grid.layout import Capacities, GridComponent, demands, is_continuous, law_of
from lossnet._model.numbers import Exact, common_unit, exact
from lossnet._model.size import SIZE, Linear
from lossnet_solvers.product_form.grid.transform import padding

Steps: TypeAlias = Mapping[int, Exact]
"""By resource."""

_FEWEST_CELLS = 16
_ALIGNED_ATOMS = 64


def forced_steps(network: Network, grid: Mapping[str, Any] | None) -> Steps:
    """The option `grid`. A step for a station holds for each of its resource types."""
    steps = {}
    with at("grid"):
        for name, given in (grid or {}).items():
            if not isinstance(given, Mapping):
                station = network.model.stations.get(name)
                given = dict.fromkeys(station.capacities if station else [None], given)
            for kind, step in given.items():
                if isinstance(step, Mapping):
                    raise ModelError(f"{name!r}: the step of {kind!r} must be a number")
                steps[network.find_resource(name, kind)] = exact(step)
    return steps


def rounded_resources(network: Network, capacities: Capacities, forced: Steps) -> set[int]:
    """Those that need a grid, or are forced onto one that changes an amount."""
    return {
        r
        for r, room in capacities.items()
        if is_continuous(network, r)
        or (r in forced and any(atom % forced[r] for atom in _atoms(network, r, room)))
    }


def choose_steps(component: GridComponent, forced: Steps, points: float) -> Steps:
    """Steps for a transform of about this many points. A short discrete axis stays exact."""
    network, pad = component.network, padding(len(component.axes))
    units = {r: _unit(network, r, room) for r, room in component.axes.items()}
    steps = {r: forced[r] for r in component.axes if r in forced}
    free = [r for r in component.axes if r not in forced]
    for resource in sorted(
        free, key=lambda r: component.axes[r] / u if (u := units[r]) else math.inf
    ):
        left = math.log(points) - sum(
            math.log(pad * (component.axes[r] // steps[r] + 2)) for r in steps
        )
        share = math.exp(left / (len(component.axes) - len(steps))) / pad
        room, unit = component.axes[resource], units[resource]
        if unit and room // unit <= max(2 * share, 128):
            steps[resource] = unit
        else:
            steps[resource] = _aligned(network, resource, room, max(share, _FEWEST_CELLS))
    return {resource: steps[resource] for resource in component.axes}


def extrapolation(
    component: GridComponent, steps: Steps, points: float
) -> list[tuple[float, Steps]]:
    """Grids no finer than `points` allow, and the weights that cancel their first-order error."""
    network = component.network
    smooth = [r for r, room in component.axes.items() if room and is_continuous(network, r)]
    if not smooth:
        return [(1, steps)]
    shrink = min(1, 1.2 * points / size_of(component, steps)) ** (1 / len(smooth))
    fine = {
        r: _aligned(network, r, component.axes[r], component.axes[r] // steps[r] * shrink)
        for r in smooth
    }
    return [(2, {**steps, **fine}), (-1, {**steps, **{r: 2 * step for r, step in fine.items()}})]


def cells_of(component: GridComponent, steps: Steps) -> tuple[int, ...]:
    return tuple(room // steps[resource] for resource, room in component.axes.items())


def size_of(component: GridComponent, steps: Steps) -> float:
    """About how many points the transform has."""
    pad = padding(len(steps))
    return float(min(math.prod(pad * (cells + 2) for cells in cells_of(component, steps)), 10**200))


def _aligned(network: Network, resource: int, room: Exact, cells: float) -> Exact:
    """A step that divides the capacity an even number of times, and as many atoms as it can."""
    unit = room
    for atom in itertools.islice(_atoms(network, resource, room), _ALIGNED_ATOMS):
        if 2 * room / (finer := common_unit([unit, atom])) <= cells:
            unit = finer
    count = 2 * (room // unit)
    return Fraction(room, max(1, int(cells / count + 1e-9)) * count)


def _unit(network: Network, resource: int, room: Exact) -> Exact | None:
    """The step that rounds nothing, if there is a usable one."""
    if not room:
        return 1
    if is_continuous(network, resource):
        return None
    unit = None
    for atom in _atoms(network, resource, room):
        unit = common_unit([unit or atom, atom])
        if room > unit * 10**9:
            return None
    return unit or room


def _atoms(network: Network, resource: int, room: Exact) -> Iterator[Exact]:
    """The positive amounts that fit and have a probability of their own: fixed ones first."""
    asked = [(law_of(a, network.streams[m]), a) for m, a in demands(network)[resource]]
    fixed: dict[Any, None] = dict.fromkeys(amount for law, amount in asked if law is None)
    yield from (amount for amount in fixed if amount <= room)
    for law, amount in asked:
        if law is not None:
            line = amount if isinstance(amount, Linear) else SIZE
            values, probs = law.atoms(float((room - line.base) / line.per_size) * (1 + 1e-12))
            amounts = map(line.at, values[np.argsort(-probs, kind="stable")].tolist())
            yield from (amount for amount in amounts if 0 < amount <= room)
