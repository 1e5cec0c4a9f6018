"""The measures other than blocking. They are extrapolated from two grids, and have no bracket."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

import numpy as np

from lossnet._compiler.network import Network
from lossnet._compiler.product_form import user_amounts
from lossnet._methods.grid.layout import (
    component_of,
    connected,
    constraints,
    demands,
    is_continuous,
    law_of,
    most_in_service,
    users_of,
)
from lossnet._methods.grid.plans import GridPlan, usual_plan
from lossnet._methods.grid.rounding import Rounder
from lossnet._methods.grid.steps import Steps, rounded_resources
from lossnet._model.laws import Law
from lossnet._model.size import SIZE, Linear
from lossnet._results.answer import Measures, NotGiven
from lossnet_solvers.arrays import Floats
from lossnet_solvers.product_form.grid.lattice import added
from lossnet_solvers.product_form.grid.population import as_probabilities, most_present, population
from lossnet_solvers.product_form.grid.transform import CumulativeWeights, Transform, Weight

_POPULATION_WORK = 2e7
_MOST_COUNTED = 20_000


class _Seen(NamedTuple):
    """The states that a group's arrivals find below its limit, and at it."""

    room: CumulativeWeights
    full: CumulativeWeights

    def share(self, part: Weight) -> float:
        return float(part.over(self.room.whole().plus(self.full.whole()))[0])


@dataclass(frozen=True, eq=False)
class GridMeasures(Measures):
    network: Network
    plans: Sequence[GridPlan]
    rest: Measures
    """Those of the classes that needed no grid."""
    others: Sequence[int]
    """Those classes."""
    offered: Floats
    """By class, in erlangs; with finite sources, those of the sources that are idle."""
    blocking: Floats
    memory: float

    def mean_used(self, resource: int) -> float:
        users = users_of(self.network, resource)
        total = self.rest.mean_used(resource) if users & set(self.others) else 0.0
        for weight, rounder, member, seen in self._seen_by(users):
            with np.errstate(invalid="ignore"):
                amounts, _ = rounder.demand(member, "mean", held=True, times=resource)
            if not np.all(np.isfinite(amounts)):
                return math.inf
            total += weight * self.offered[member] * seen.share(seen.room.weigh(amounts))
        return float(min(max(total, 0), self.network.resources[resource].capacity))

    def occupancy(self, resource: int) -> tuple[Floats, Floats]:
        users = users_of(self.network, resource)
        if not users:
            return np.zeros(1), np.ones(1)
        if users <= set(self.others):
            return self.rest.occupancy(resource)
        return occupancy(self.network, resource, self.plans[0].forced, self.memory)

    def population(self, stream: int | None) -> Floats:
        if stream in self.others:
            return self.rest.population(self.others.index(stream))
        counted = range(len(self.network.streams)) if stream is None else [stream]
        laws = [_population(plan, counted) for plan in self._plans_with(counted)]
        if stream is None and self.others:
            laws.append(self.rest.population(None))
        return reduce(np.convolve, laws)

    def blocked_by(self) -> Floats:
        short = np.zeros((len(self.network.streams), len(self.network.resources)))
        for weight, rounder, member, seen in self._seen_by(range(len(short))):
            for resource, prob in _shortages(rounder, member, seen):
                short[member, resource] += weight * prob
        short = short.clip(0, self.blocking[:, None])
        for member, stream in enumerate(self.network.streams):
            used = {resource for resource, _ in stream.amounts()}
            if len(used) == 1 and stream.limit is None:  # Then even a rare shortage is known.
                short[member, used.pop()] = self.blocking[member]
        if self.others:
            short[list(self.others)] = self.rest.blocked_by()
        return short

    def _plans_with(self, classes: Collection[int]) -> list[GridPlan]:
        return [plan for plan in self.plans if any(k in classes for k in plan.component.members)]

    def _seen_by(self, classes: Collection[int]) -> Iterator[tuple[float, Rounder, int, _Seen]]:
        """For each grid of the value and each of these classes: its weight, and what they find."""
        for plan in self._plans_with(classes):
            for weight, rounder in plan.estimates():
                transform = Transform(rounder.lattice("mean"))
                for group, (members, count) in enumerate(plan.component.groups.items()):
                    if own := [member for member in members if member in classes]:
                        room = CumulativeWeights(transform, group, count.seen.with_room)
                        seen = _Seen(room, CumulativeWeights(transform, group, count.seen.full))
                        yield from ((weight, rounder, member, seen) for member in own)


def occupancy(
    network: Network, resource: int, forced: Steps, memory: float
) -> tuple[Floats, Floats]:
    """The law of a resource's use, on a grid up to its capacity or to where the law dies out."""
    capacities = dict(constraints(network))
    upper, usual = _upper_amount(network, resource)
    if resource not in capacities or 4 * upper < capacities[resource]:
        capacities[resource] = upper
    linked = next(group for group in connected(network, capacities) if resource in group)
    rounded = rounded_resources(network, linked, forced)
    component = component_of(network, linked, rounded or [resource])
    plan = usual_plan(component, forced, memory)
    if limiter := component.limiters.get(resource):
        probs = _population(plan, limiter.members)
        return user_amounts(np.arange(len(probs)), limiter.amount), probs
    if resource in rounded - set(forced) and plan.steps[resource] > usual / 10 > 0:
        raise NotGiven('the amounts have too long a tail for one grid; use method="simulate"')
    grids, laws = list(plan.estimates()), []
    if is_continuous(network, resource):  # Its amounts differ from grid to grid.
        grids = [(1, Rounder(component, plan.steps))]
    for weight, rounder in grids:
        lattice = rounder.lattice("mean")
        table = CumulativeWeights(Transform(lattice), 0, lattice.groups[0].limits)
        laws.append(weight * table.profile(list(component.axes).index(resource)))
    probs, step = as_probabilities(added(laws)), plan.steps[resource]
    return user_amounts(np.arange(len(probs)), step), probs


def _shortages(rounder: Rounder, member: int, seen: _Seen) -> Iterator[tuple[int, float]]:
    """Each resource that an arrival of the class can find short, with the probability."""
    component = rounder.component
    limit = list(component.groups.values())[component.group_of(member)].most
    for resource, limiter in component.limiters.items():
        if member in limiter.members and limiter.most == limit:
            yield resource, seen.share(seen.full.whole())
    for resource in component.axes.keys() & dict(component.network.streams[member].amounts()):
        amounts, _ = rounder.demand(member, "mean", only=resource)
        yield resource, 1 - seen.share(seen.room.weigh(amounts).plus(seen.full.weigh(amounts)))


def _population(plan: GridPlan, counted: Sequence[int]) -> Floats:
    network, coarsest = plan.component.network, list(plan.estimates())[-1][1]
    most = most_present(coarsest.lattice("mean"))
    if most > _MOST_COUNTED:
        raise NotGiven(f'up to {most:,} are in service, too many to count; use method="simulate"')
    probs = np.zeros(most + 1)
    for weight, rounder in plan.estimates(_POPULATION_WORK / (most + 1)):
        lattice = rounder.lattice("mean")
        loads = [[np.zeros([1] * len(lattice.cells))] for _ in lattice.groups]
        for member, arrivals in zip(plan.component.members, lattice.classes, strict=True):
            if member in counted:
                loads[arrivals.group].append(network.streams[member].load * arrivals.held)
        probs += weight * population(lattice, [*map(added, loads)], most)
    possible = sum(most_in_service(network, network.streams[member]) for member in counted)
    last = possible if possible <= most else np.flatnonzero(probs > 1e-11)[-1]
    return as_probabilities(probs[: int(last) + 1])


def _upper_amount(network: Network, resource: int) -> tuple[Fraction, float]:
    """A round amount that the use passes with a probability of about 1e-9, and a usual one."""
    mean = variance = largest = usual = 0.0
    levels = np.geomspace(1e-14, 1, 400)
    for member, amount in demands(network)[resource]:
        stream = network.streams[member]
        load = min(stream.load * (stream.sources or 1), most_in_service(network, stream))
        law, line = law_of(amount, stream), amount if isinstance(amount, Linear) else SIZE
        draws = (
            law.isf(levels[:-1]).clip(max=1e100) if law else np.full(len(levels) - 1, amount, float)
        )
        amounts, probs = float(line.base) + float(line.per_size) * draws, np.diff(levels)
        if isinstance(amount, Linear) and not isinstance(stream.service, Law):
            probs *= [stream.service_given(x).mean / stream.mean_service for x in draws.tolist()]
        mean += load * probs @ amounts
        usual += max(load, 1) * amounts[(amounts > 0) & (levels[:-1] < 0.1)].min(initial=amounts[0])
        variance += load * probs @ amounts**2
        largest = max(largest, amounts[np.cumsum(probs) * max(load, 1) > 1e-10].max(initial=0))
        variance += 5 * (probs @ amounts) ** 2  # A small count has a longer tail than a normal one.
    upper = min(mean + 8 * math.sqrt(variance) + largest, 1e150)
    unit = Fraction(10) ** math.floor(math.log10(upper or 1))
    return max(1, math.ceil(upper / unit)) * unit, usual
