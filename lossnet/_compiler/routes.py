"""From a `Route` to the branches of a class: one for each set of amounts that its paths take."""

import math
from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from lossnet import _limits
from lossnet._compiler.network import Branch, Path, Stream, Subset, amounts_of
from lossnet._errors import ModelError, UnsupportedError
from lossnet._model.laws import Law
from lossnet._model.model import Model
from lossnet._model.needs import parts_of, possible_amounts
from lossnet._model.numbers import Exact, exact, plain
from lossnet._model.route import Route, amount_taken, slot_rate_of
from lossnet._model.schema import CustomerClass
from lossnet._model.size import SIZE, Linear
from lossnet._model.station import ResourceKey

if TYPE_CHECKING:
    from lossnet._model.links import LinkPath, Links

_LISTED_VALUES = 256
_NEGLIGIBLE_TAIL = 1e-17
_Outcome: TypeAlias = tuple[float, Any, float]
"""A group of amounts that take the same slots: its probability, one of them, and their mean."""


class Router:
    """Turns routes into paths. For each class, call `start`, `branches` by route, and `finish`."""

    def __init__(self, model: Model, index: Mapping[ResourceKey, int]) -> None:
        self._model, self._stations, self.index = model, model.stations, index
        self.resource_of = {station: position for (station, _), position in index.items()}
        """By station, for those that have only one resource."""
        self._rooms = [self._stations[name].capacities[kind] for name, kind in index]
        self._spectrum = {name for name, item in self._stations.items() if item.spectrum}
        self.without_path: dict[str, str] = {}
        """For each class with a route that has no path, the words that say so."""

    @cached_property
    def _links(self) -> "Links":
        from lossnet._model.links import Links  # networkx is slow to import.

        _check_ends(self._model)
        return Links(self._stations)

    def start(self, customer: CustomerClass) -> None:
        self._drawn: list[Law] = []
        self._stranded: list[tuple[Route, Path | None]] = []
        # An elastic customer is admitted on its least amounts, so can ask for more than there is.
        self._overbooking = 1 / Fraction(exact(customer.elastic.least)) if customer.elastic else 1

    def branches(self, route: Route) -> tuple[Branch, ...]:
        paths = self._links.paths(route)
        if not paths:
            return (Branch(1.0, (self._blocked(route),)),)
        if len(paths) == 1 and type(route.amount) is int and not route.reach:  # The usual case.
            taken = [(self.resource_of[x], route.amount + route.guard) for x in paths[0].stations]
            return (Branch(1.0, (Path.of(taken, 0, route.assign, route.amount),)),)
        rates = [slot_rate_of(route, float(path.length)) for path in paths]
        resources = [[self.resource_of[name] for name in path.stations] for path in paths]
        distinct, links = list(dict.fromkeys(rates)), set[int]().union(*resources)
        kinds, found = [distinct.index(rate) for rate in rates], []
        reserves = [0, *[route.reserve] * (len(paths) - 1)]
        for prob, amount, mean in self._outcomes(route, paths, rates, resources):
            # The paths share one (link, amount) tuple a link: there can be a million of them.
            pairs = [
                {r: (r, x) for r in links}
                for x in (amount_taken(amount, y, route.guard) for y in distinct)
            ]
            options = (
                Path.of(map(pairs[kind].__getitem__, own), reserve, route.assign, mean)
                for own, kind, reserve in zip(resources, kinds, reserves, strict=True)
            )
            found.append(Branch(prob, tuple(options)))
        return tuple(found)

    def finish(self, stream: Stream) -> Stream:
        """Make a route's random amount the class's `size`; with no path at all, admit nobody."""
        drawn, stranded = self._drawn, self._stranded
        if drawn and (len(drawn) > 1 or stream.size is not None):
            raise UnsupportedError(
                f"a route's amount of {drawn[0]} has too many values to be drawn beside another "
                "random size; give the class that `size`, and the route the amount SIZE"
            )
        stream = stream._replace(size=drawn[0]) if drawn else stream
        if stranded:
            route = stranded[0][0]
            words = f"has no path from {route.source!r} to {route.target!r}"
            if route.reach and math.inf not in route.reach:
                words += " within its reach"
            self.without_path[stream.name] = words
            nowhere = {id(path) for _, path in stranded if path is not None}
            if nowhere.issuperset(map(id, stream.options)):
                nothing = Path.of([(0, 0)], volume=_volume(route))
                return stream._replace(branches=(Branch(1.0, (nothing,)),), limit=0)
            if nowhere and min(self._rooms) == math.inf:
                raise UnsupportedError(
                    f"{words}, and so is partly lost, which takes a finite capacity somewhere in "
                    "the model; give a station one, however large"
                )
        return stream

    def _blocked(self, route: Route) -> Path:
        """Stands in for a missing path, and never fits.

        It needs the cut links that are in the way, so that they get the blame. If there are none,
        it needs more of the smallest resource than there is.
        """
        names = [name for path in self._links.paths(route, True)[:1] for name in path.stations]
        if cut := [self.resource_of[name] for name in names if self._stations[name].is_cut]:
            self._stranded.append((route, None))
            return Path.of(((resource, 1) for resource in cut), volume=_volume(route))
        least: Any = min(self._rooms)
        too_much = math.floor(min(least, 10**100) * self._overbooking) + 1
        path = Path.of([(self._rooms.index(least), too_much)], volume=_volume(route))
        self._stranded.append((route, path))
        return path

    def _outcomes(
        self, route: Route, paths: list["LinkPath"], rates: list[Exact], resources: list[list[int]]
    ) -> list[_Outcome]:
        """The amounts that a route can ask for."""
        amount = route.amount
        slotted = route.reach or any(self._spectrum.intersection(x.stations) for x in paths)
        if isinstance(amount, Linear):
            if slotted:
                raise UnsupportedError(
                    "a route over `spectrum` stations, or with `reach`, cannot take SIZE; give its "
                    "`amount` a distribution"
                )
            return [(1.0, amount, 1.0)]
        if not isinstance(amount, Law):
            return [(1.0, amount, float(amount))]
        if not slotted and not (amount.discrete and amount.count_atoms() <= _LISTED_VALUES):
            self._drawn.append(amount)
            return [(1.0, SIZE, amount.mean)]
        if not (amount.discrete or route.reach):
            raise ModelError(f"needs a whole number of slots, but its amount is {amount}")
        most = self._overbooking * max(
            min(self._rooms[r] for r in own) * (rate or 1)
            for own, rate in zip(resources, rates, strict=True)
        )
        # A search reads the amounts from a model whose capacities are only placeholders.
        usual = min(_usual_top(amount), _LISTED_VALUES * (min(rates) or 1))
        return _grouped(amount, frozenset(rates) - {0}, max(most, math.ceil(usual)))


def _volume(route: Route) -> float:
    return float(getattr(route.amount, "mean", 1 if type(route.amount) is Linear else route.amount))


@lru_cache(maxsize=64)
def _usual_top(law: Law) -> float:
    return float(law.isf(1e-9))


@lru_cache(maxsize=64)
def _grouped(law: Law, rates: frozenset[Exact], most: Any) -> list[_Outcome]:
    """Merge the values of an amount that take the same slots, and all those above `most`."""
    endless = math.isinf(min(most, law.support[1]))
    top = float(law.isf(_NEGLIGIBLE_TAIL) if endless else min(most, law.support[1]))
    if law.discrete:
        _limits.within(law.count_atoms(top), _limits.VARIANTS, "values of a route's amount")
        values, probs = law.atoms(top * (1 + 1e-12))
        groups: dict[object, list[Any]] = {}
        for value, prob in zip(map(exact, values.tolist()), probs.tolist(), strict=True):
            key = tuple(-(-value // rate) for rate in rates) or value
            group = groups.setdefault(key, [0.0, value, 0.0])
            group[0], group[2] = group[0] + prob, group[2] + prob * value
        found = [(prob, value, volume / prob) for prob, value, volume in groups.values() if prob]
    else:
        _limits.within(top / min(rates), _limits.SLOTS, "slots for one customer")
        steps = {n * x for x in rates for n in range(1, math.ceil(top / x) + 1)}
        edges = sorted(step for step in steps if step <= most)
        levels = np.append(0, law.cdf(np.array(edges, float)))
        nodes, weights = np.polynomial.legendre.leggauss(32)
        found = [
            (high - low, edge, law.ppf(low + (high - low) * (nodes + 1) / 2) @ weights / 2)
            for edge, low, high in zip(edges, levels, levels[1:], strict=False)
            if high > low
        ]
    if law.support[1] > most and (tail := float(law.sf(float(most) * (1 + 1e-12)))):
        rest = law.mean - math.fsum(prob * mean for prob, _, mean in found)
        beyond = math.floor(most + max(rates, default=0)) + 1
        found.append((tail, beyond, max(min(rest, 1e100) / tail if tail > 1e-9 else 0, top)))
    return found


def _check_ends(model: Model) -> None:
    """A station without ends may be a server that classes name, but not a forgotten link."""
    bare = [item for item in model.stations.values() if not item.ends]
    named = {
        station
        for customer in (model.classes.values() if bare else ())
        for part in parts_of(customer.needs)
        if not isinstance(part, Route)
        for (station, _), _ in possible_amounts(part, model.stations)
    }
    for item in bare:
        if item.name not in named or item.directed or item.length != 1:
            raise ModelError(
                f"station {item.name!r} has no `ends`, so no route can use it; give it "
                'ends=("a", "b"), or remove it'
            )


def check_slots(stream: Stream, spectrum: Mapping[int, str]) -> None:
    """An alternative must take the same whole number of slots on all of its spectrum stations.

    `spectrum` has the label of each such resource.
    """
    for option in stream.options:
        if isinstance(option, Path) and option and type(option[0][1]) is int:
            continue
        taken = {spectrum[r]: amount for r, amount in amounts_of(option) if r in spectrum}
        if taken and isinstance(option, Subset):
            raise UnsupportedError(
                f"picks {next(iter(taken))!r}, which has `spectrum`, at random; write it as a `Mix`"
            )
        for label, amount in taken.items():
            if isinstance(amount, Law | Linear):
                raise UnsupportedError(
                    f"takes a random number of slots of {label!r}; write it as a `Mix`, or as the "
                    "`amount` of a `Route`"
                )
            if amount != int(amount):
                raise ModelError(f"needs a whole number of slots of {label!r}, got {plain(amount)}")
        if len(set(taken.values()) - {0}) > 1:
            raise ModelError(
                "takes the same slots on all of its `spectrum` stations, so it needs the same "
                f"number of each, got {taken}"
            )
