"""A station: its capacity of each resource type, and how many machines it has."""

import math
from collections.abc import Mapping
from dataclasses import field
from numbers import Integral
from typing import Any, TypeAlias

from lossnet import _limits
from lossnet._errors import ModelError, at, brief, unknown
from lossnet._model import numbers, paths
from lossnet._model.arguments import Checked, argument, arguments_of, frozen, write
from lossnet._model.numbers import Exact
from lossnet._model.traffic import Schedule

Capacity: TypeAlias = Exact | float
"""An exact amount, or `math.inf`."""
ResourceKey: TypeAlias = tuple[str, str | None]
"""A station and one of its resource types; None where the station has one plain resource."""
Node: TypeAlias = str | int
"""An end of a link. Nodes are compared as text, so 1 and "1" are the same."""

PLACEMENTS = ("first", "best", "spread", "fewest", "random")
LINK_DEFAULTS: dict[str, Any] = {"ends": None, "length": 1, "directed": False, "spectrum": False}


def read_ends(value: object) -> tuple[Node, Node]:
    ends = numbers.listed(value)
    if len(ends) != 2:
        raise ModelError(f"must be two nodes, got {brief(value)}")
    one, other = (
        int(end) if isinstance(end, Integral) and numbers.is_number(end) else numbers.name_of(end)
        for end in ends
    )
    if str(one) == str(other):
        raise ModelError(f"joins node {one!r} to itself")
    return one, other


def _read_machines(value: object) -> int:
    _limits.within(count := numbers.whole(value), _limits.MACHINES, "machines")
    return count


@frozen
class Station(Checked):
    """One entry of `Model.stations`."""

    name: str
    capacities: Mapping[str | None, Capacity]
    count: int = argument(_read_machines, default=1)
    placement: str = argument(numbers.one_of(*PLACEMENTS), default="first")
    ends: tuple[Node, Node] | None = argument(read_ends, default=None)
    length: float = argument(numbers.non_negative, default=1)
    directed: bool = argument(numbers.flag, default=False)
    spectrum: bool = argument(numbers.flag, default=False)
    rosters: Mapping[str | None, Schedule] = field(default_factory=dict)
    """The capacities that change. `capacities` has the highest of each."""
    modules: Mapping[Exact, Exact] = field(default_factory=dict)
    """The price of each size that `dimension` may buy, from the smallest up."""

    def __post_init__(self) -> None:
        super().__post_init__()
        typed = len(self.capacities) > 1
        if typed and (self.ends or self.spectrum):
            raise ModelError("a link has one capacity, not one for each of several resource types")
        if self.modules and (typed or self.count > 1 or self.rosters):
            raise ModelError(
                "modules: need one plain capacity: no resource types, `count` or `Schedule`"
            )
        if self.spectrum:
            (slots,) = self.capacities.values()
            with at("capacity"):
                if slots == math.inf or slots % 1:
                    raise ModelError(f"must be a whole number of slots, got {numbers.plain(slots)}")
                _limits.within(int(slots), _limits.SLOTS, "slots")
            if any(size % 1 for size in self.modules):
                raise ModelError("modules: must be whole numbers of slots")

    @property
    def nodes(self) -> tuple[str, ...]:
        """The ends as text; empty unless it is a link."""
        return (str(self.ends[0]), str(self.ends[1])) if self.ends else ()

    @property
    def is_cut(self) -> bool:
        """It has no capacity, so that routes go round it."""
        return not (self.count and any(self.capacities.values()))

    @property
    def capacity(self) -> Any:
        """As it was given: a number or a `Schedule`, or one for each resource type."""
        amounts = {kind: numbers.plain(value) for kind, value in self.capacities.items()}
        given = {**amounts, **self.rosters}
        return given.get(None, given)

    def key(self, resource: object = None) -> ResourceKey:
        """The resource of this type, which can go unnamed where there is only one."""
        if resource is None and len(self.capacities) == 1:
            return self.name, next(iter(self.capacities))
        kinds = [kind for kind in self.capacities if kind is not None]
        if resource is None:
            raise ModelError(
                f"station {self.name!r} has several resource types; name one of {kinds}"
            )
        if not isinstance(resource, str) or resource not in kinds:
            raise ModelError(f"station {self.name!r}: {unknown('resource type', resource, kinds)}")
        return self.name, resource

    def long_form(self) -> dict[str, Any]:
        others = {"capacity": write(self.capacity), "modules": write(self.modules)}
        return super().long_form() | others

    def to_data(self) -> Any:
        others = write(self.given() | ({"modules": self.modules} if self.modules else {}))
        if others or self.capacities.keys() & {"capacity", "count", "placement"}:
            return {"capacity": write(self.capacity), **others}
        return write(self.capacity)


def link_data(station: Station) -> dict[str, Any]:
    """The link's arguments that differ from their defaults."""
    return {key: write(x) for key, x in station.given().items() if key in LINK_DEFAULTS}


def read_station(name: str, capacity: Any, modules: object = None, **arguments: Any) -> Station:
    capacities: dict[str | None, Capacity] = {}
    rosters: dict[str | None, Schedule] = {}

    def read(kind: str | None, value: Any) -> None:
        if _is_roster(value):
            rosters[kind] = value if isinstance(value, Schedule) else Schedule.from_data(value)
            value = max(rosters[kind].values)
        capacities[kind] = math.inf if numbers.is_infinity(value) else numbers.amount(value)

    with at("capacity"):
        if not isinstance(capacity, Mapping) or _is_roster(capacity):
            read(None, capacity)
        elif not capacity:
            raise ModelError("must name at least one resource type")
        else:
            for kind, value in capacity.items():
                with at(repr(numbers.name_of(kind))):
                    read(kind, value)
    with at("modules"):
        prices = _read_modules({} if modules is None else modules)
    return Station(name, capacities, rosters=rosters, modules=prices, **arguments)


def _read_modules(given: object) -> dict[Exact, Exact]:
    if not isinstance(given, Mapping):
        raise ModelError(f"must map each size to its price, got {brief(given)}")
    prices: dict[Exact, Exact] = {}
    for key, price in given.items():
        with at(f"size {brief(key)}"):
            try:
                number = float(key) if isinstance(key, str) else key
            except ValueError:
                raise ModelError("must be a number") from None
            if (size := numbers.amount(numbers.positive(number))) in prices:
                raise ModelError("is listed twice")
            with at("price"):
                prices[size] = numbers.amount(price)
    return dict(sorted(prices.items()))


def station_arguments(data: object) -> Mapping[str, Any]:
    """The arguments of `add_station`, from the short or the long form in a file."""
    if not isinstance(data, Mapping):
        return {"capacity": data}
    if "capacity" in data:
        return numbers.table(data, ["capacity"], ["modules", *arguments_of(Station)])
    if "count" in data or "placement" in data:
        raise ModelError("with `count` or `placement`, write {capacity = ..., count = ...}")
    if isinstance(data.get("modules"), Mapping) and not _is_roster(data["modules"]):
        raise ModelError("with `modules`, write {capacity = ..., modules = {...}}")
    if isinstance(data.get("ends"), list | tuple):
        raise ModelError("a link needs a capacity: write {capacity = ..., ends = [...]}")
    return {"capacity": data}


def _is_roster(value: object) -> bool:
    """The list tells a roster's file form from a resource type that is called `schedule`."""
    listed = isinstance(value, Mapping) and isinstance(value.get("schedule"), list | tuple)
    return listed or isinstance(value, Schedule)


def label_of(key: ResourceKey) -> str:
    return key[0] if key[1] is None else f"{key[0]}.{key[1]}"


def resource_labels(stations: Mapping[str, Station]) -> dict[ResourceKey, str]:
    """A distinct label for each resource: `uplink` or `host.cpu`, quoted only if two collide."""
    keys = [(name, kind) for name, station in stations.items() for kind in station.capacities]
    labels = {key: label_of(key) for key in keys}
    if len(set(labels.values())) < len(labels):
        return {key: ".".join(paths.quote(part) for part in key if part) for key in keys}
    return labels
