"""A station: its capacity of each resource type, and how many machines it has."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from lossnet import _limits
from lossnet._errors import ModelError, at, unknown
from lossnet._model import numbers, paths
from lossnet._model.numbers import Exact

Capacity: TypeAlias = Exact | float
"""An exact amount, or `math.inf`."""
ResourceKey: TypeAlias = tuple[str, str | None]
"""A station and one of its resource types; None where the station has one plain resource."""

PLACEMENTS = ("first", "best")


@dataclass(frozen=True, slots=True)
class Station:
    """One entry of `Model.stations`."""

    name: str
    capacities: Mapping[str | None, Capacity]
    count: int = 1
    placement: str = "first"

    @property
    def capacity(self) -> Any:
        """As it was given: a number, or a number for each resource type."""
        amounts = {kind: numbers.plain(value) for kind, value in self.capacities.items()}
        return amounts.get(None, amounts)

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

    def to_data(self) -> Any:
        if (self.count, self.placement) != (1, "first"):
            placement = {} if self.placement == "first" else {"placement": self.placement}
            return {"capacity": self.capacity, "count": self.count, **placement}
        if self.capacities.keys() & {"capacity", "count", "placement"}:
            return {"capacity": self.capacity}
        return self.capacity


def read_station(
    name: str, capacity: object, count: object = 1, placement: Any = "first"
) -> Station:
    capacities: dict[str | None, Capacity] = {}
    with at("capacity"):
        if not isinstance(capacity, Mapping):
            capacities[None] = _read_capacity(capacity)
        elif not capacity:
            raise ModelError("must name at least one resource type")
        else:
            for kind, value in capacity.items():
                with at(repr(numbers.name_of(kind))):
                    capacities[kind] = _read_capacity(value)
    with at("count"):
        machines = numbers.whole(count)
        _limits.within(machines, _limits.MACHINES, "machines")
    if not isinstance(placement, str) or placement not in PLACEMENTS:
        raise unknown("placement", placement, PLACEMENTS)
    return Station(name, capacities, machines, placement)


def station_arguments(data: object) -> Mapping[str, Any]:
    """The arguments of `add_station`, from the short or the long form in a file."""
    if not isinstance(data, Mapping):
        return {"capacity": data}
    if "capacity" in data:
        return numbers.table(data, ["capacity"], ["count", "placement"])
    if "count" in data or "placement" in data:
        raise ModelError("with `count` or `placement`, write {capacity = ..., count = ...}")
    return {"capacity": data}


def _read_capacity(value: object) -> Capacity:
    # JSON has no infinity, so files spell it.
    if isinstance(value, str | float) and value in ("inf", math.inf):
        return math.inf
    return numbers.amount(value)


def resource_labels(stations: Mapping[str, Station]) -> dict[ResourceKey, str]:
    """A distinct label for each resource: `uplink` or `host.cpu`, quoted only if two collide."""
    keys = [(name, kind) for name, station in stations.items() for kind in station.capacities]
    labels = {key: key[0] if key[1] is None else f"{key[0]}.{key[1]}" for key in keys}
    if len(set(labels.values())) < len(labels):
        return {key: ".".join(paths.quote(part) for part in key if part) for key in keys}
    return labels
