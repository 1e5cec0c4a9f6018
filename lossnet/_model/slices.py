"""A slice: classes that together have a guaranteed amount of some resources, or a cap."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from lossnet._errors import ModelError, at, brief, unknown
from lossnet._model import numbers
from lossnet._model.arguments import write
from lossnet._model.needs import Amounts, Stations, read_amounts
from lossnet._model.numbers import Exact, plain
from lossnet._model.station import ResourceKey, label_of

SLICE_FIELDS = ("classes", "guarantee", "cap")


@dataclass(frozen=True, slots=True)
class Slice:
    """One entry of `Model.slices`."""

    name: str
    classes: tuple[str, ...]
    guarantee: Amounts | None
    cap: Amounts | None

    def amounts(self, field: str) -> Mapping[ResourceKey, Exact]:
        given: Any = getattr(self, field)
        return given.by_resource if given else {}

    def to_data(self) -> dict[str, Any]:
        return {key: write(getattr(self, key)) for key in SLICE_FIELDS if getattr(self, key)}


def read_slice(name: str, given: object, stations: Stations, classes: Collection[str]) -> Slice:
    fields = numbers.table(given, ["classes"], SLICE_FIELDS[1:])
    with at("classes"):
        if isinstance(members := fields["classes"], str):
            raise ModelError(f"must be a list of classes: write [{members!r}]")
        members = numbers.listed(sorted(members, key=str) if isinstance(members, set) else members)
        for member in members:
            if not isinstance(member, str) or member not in classes:
                raise unknown("class", member, classes)
    amounts = (_read_amounts(key, fields.get(key), stations) for key in SLICE_FIELDS[1:])
    found = Slice(name, tuple(dict.fromkeys(map(str, members))), *amounts)
    for key, cap in found.amounts("cap").items():
        if (guarantee := found.amounts("guarantee").get(key, 0)) > cap:
            raise ModelError(
                f"the guarantee of {plain(guarantee)} at {label_of(key)!r} is above "
                f"the cap of {plain(cap)}"
            )
    return found


def _read_amounts(field: str, value: object, stations: Stations) -> Amounts | None:
    if value is None or (value := _without_none(value)) == {}:
        return None
    with at(field):
        if numbers.is_number(value):
            example = {next(iter(stations), "cell"): value}
            raise ModelError(f"must name its station, as in {example}; got {brief(value)}")
        amounts = read_amounts(value, stations, numbers.amount)
        for station in (stations[name] for name, _ in amounts.by_resource):
            if station.count > 1 or station.spectrum:
                kind = "a spectrum" if station.spectrum else "separate machines"
                raise ModelError(f"{station.name!r} has {kind}; a slice is a share of one pool")
    return amounts


def _without_none(value: object) -> object:
    """None, which `replace` can set, stands for no amount."""
    if not isinstance(value, Mapping):
        return value
    kept = {key: _without_none(item) for key, item in value.items() if item is not None}
    return {key: item for key, item in kept.items() if item != {}}


def guaranteed(slices: Iterable[Slice]) -> dict[ResourceKey, Exact]:
    """The sum of the guarantees at each resource that has any."""
    totals: dict[ResourceKey, Exact] = defaultdict(int)
    for item in slices:
        for key, amount in item.amounts("guarantee").items():
            totals[key] += amount
    return dict(totals)


def check_slices(slices: Collection[Slice], stations: Stations) -> None:
    """No class is in two slices, and guarantees fit. A station with no capacity is exempt."""
    homes: dict[str, str] = {}
    for item in slices:
        for member in item.classes:
            if homes.setdefault(member, item.name) != item.name:
                raise ModelError(
                    f"class {member!r} is in the slices {homes[member]!r} and {item.name!r}; "
                    "it can be in only one"
                )
    for (name, kind), total in guaranteed(slices).items():
        capacity = stations[name].capacities[kind]
        if roster := stations[name].rosters.get(kind):
            capacity = numbers.exact(min(filter(None, roster.values), default=0))
        if 0 < capacity < total:
            raise ModelError(
                f"the guarantees at {label_of((name, kind))!r} add up to {plain(total)}, "
                f"above its capacity of {plain(capacity)}"
            )
