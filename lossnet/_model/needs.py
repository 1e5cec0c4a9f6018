"""What a customer needs: amounts by station, and the random or ordered choices among them."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from lossnet import _limits
from lossnet._errors import ModelError, at, brief, unknown
from lossnet._model import numbers, values
from lossnet._model.arguments import write
from lossnet._model.route import Route, check_nodes, read_choice, read_route
from lossnet._model.station import ResourceKey, Station, label_of
from lossnet._model.values import Amount

Stations: TypeAlias = Mapping[str, Station]


@dataclass(frozen=True, slots=True)
class Amounts:
    """An amount of each of some resources, all taken at once."""

    by_resource: Mapping[ResourceKey, Amount]

    def to_data(self) -> Any:
        data: dict[str, Any] = {}
        for (station, kind), amount in self.by_resource.items():
            if kind is None:
                data[station] = write(amount)
            else:
                data.setdefault(station, {})[kind] = write(amount)
        return data


@dataclass(frozen=True, init=False)
class Mix:
    """A joint random demand: each customer draws one of several `needs`.

    Parameters
    ----------
    parts
        Pairs of a probability and `needs`.

    Examples
    --------
    >>> needs = ln.Mix([(0.7, {"link": 1}), (0.3, {"link": 4, "codec": 1})])
    """

    parts: tuple[tuple[float, Any], ...]

    def __init__(self, parts: Iterable[tuple[float, Any]]) -> None:
        with at("mix"):
            pairs = numbers.listed(parts)
            if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
                raise ModelError("takes pairs of a probability and needs")
            with at("probabilities"):
                probs = numbers.shares(pair[0] for pair in pairs)
        vars(self)["parts"] = tuple(zip(probs, (pair[1] for pair in pairs), strict=True))

    def to_data(self) -> Any:
        return {"mix": [{"prob": prob, "needs": write_needs(part)} for prob, part in self.parts]}


@dataclass(frozen=True, init=False)
class RandomSubset:
    """One unit at each of some stations picked at random. The customer is lost if one is busy.

    Parameters
    ----------
    count, stations
        How many are picked, and from which.

    Examples
    --------
    >>> ln.RandomSubset(2, ["a", "b", "c"])
    RandomSubset(count=2, stations=('a', 'b', 'c'))
    """

    count: int
    stations: tuple[str, ...]

    def __init__(self, count: int, stations: Iterable[str]) -> None:
        with at("random_subset"):
            names = _distinct_names(list(stations) if isinstance(stations, Mapping) else stations)
            if numbers.counting(count) > len(names):
                raise ModelError(f"cannot pick {count} of {len(names)} stations")
        vars(self).update(count=int(count), stations=tuple(names))

    def to_data(self) -> Any:
        return {"random_subset": self.count, "of": list(self.stations)}


@dataclass(frozen=True, init=False)
class FirstFit:
    """The first of several `needs` that has room: overflow, or alternate routes.

    Parameters
    ----------
    alternatives
        The `needs` to try, in order.
    stretch
        For each alternative, a factor on the service time: a lower rate takes longer.
    reserve
        For each alternative, the amounts that must stay free once it is taken.
    choose
        Another rule than the first with room, as for the paths of a `Route`.

    Examples
    --------
    >>> needs = ln.FirstFit([["direct"], ["via-1", "via-2"]])
    >>> needs = ln.FirstFit([{"link": 6}, {"link": 2}], stretch=[1, 3], reserve=[{"link": 8}, {}])
    """

    alternatives: tuple[Any, ...]
    stretch: tuple[float, ...]
    reserve: tuple[Any, ...]
    choose: str

    def __init__(
        self,
        alternatives: Iterable[Any],
        *,
        stretch: Iterable[float] | None = None,
        reserve: Iterable[Mapping[str, Any]] | None = None,
        choose: str = "first",
    ) -> None:
        with at("first_fit"):
            vars(self)["alternatives"] = tuple(numbers.listed(alternatives))
        with at("stretch"):
            vars(self)["stretch"] = tuple(map(numbers.positive, self._each(stretch, 1)))
        with at("reserve"):
            vars(self)["reserve"] = self._each(reserve, {})
        with at("choose"):
            vars(self)["choose"] = "first" if choose is None else read_choice(choose)

    def _each(self, given: object, usual: object) -> tuple[Any, ...]:
        count = len(self.alternatives)
        items = [usual] * count if given is None else numbers.listed(given)
        if len(items) != count:
            raise ModelError(f"must have one entry for each of the {count} alternatives")
        return tuple(usual if item is None else item for item in items)

    def long_form(self) -> dict[str, Any]:
        terms = write({"stretch": self.stretch, "reserve": self.reserve, "choose": self.choose})
        return {"first_fit": [write_needs(needs) for needs in self.alternatives], **terms}

    def to_data(self) -> Any:
        count = len(self.alternatives)
        defaults = {"stretch": [1] * count, "reserve": [{}] * count, "choose": "first"}
        return {key: x for key, x in self.long_form().items() if x != defaults.get(key)}


Needs: TypeAlias = Amounts | Mix | RandomSubset | FirstFit | Route


def read_needs(value: Any, stations: Stations, depth: int = 0) -> Needs:
    """Check `needs`, in its Python or its file form, against the stations."""
    _limits.within(depth, _limits.NESTING, "levels of nesting")
    if isinstance(value, Mapping):
        value = _choice_from_data(value)
    if isinstance(value, Mix):
        return Mix((prob, read_needs(part, stations, depth + 1)) for prob, part in value.parts)
    if isinstance(value, FirstFit):
        parts = [read_needs(part, stations, depth + 1) for part in value.alternatives]
        with at("reserve"):
            pairs = zip(value.reserve, parts, strict=True)
            kept: Any = [{} if x == {} else read_reserve(x, stations, part) for x, part in pairs]
        return FirstFit(parts, stretch=value.stretch, reserve=kept, choose=value.choose)
    if isinstance(value, Route):
        check_nodes(value, stations)
        return value
    if isinstance(value, RandomSubset):
        for name in value.stations:
            find_station(name, stations).key()
        return value
    if isinstance(value, Mapping | Amounts):
        return read_amounts(value, stations, values.read_amount)
    if isinstance(value, str):
        raise ModelError(f"must be a list of stations or a table of amounts: write [{value!r}]")
    if isinstance(value, set | frozenset):
        value = sorted(value, key=str)
    return Amounts({find_station(name, stations).key(): 1 for name in _distinct_names(value)})


def read_amounts(value: Any, stations: Stations, read: Callable[[Any], Amount]) -> Amounts:
    """Check a table of amounts by station, and by resource type where a station has types."""
    if isinstance(value, Amounts):
        value = value.to_data()
    if not isinstance(value, Mapping) or not value:
        raise ModelError(f"must give an amount for at least one station, got {brief(value)}")
    amounts: dict[ResourceKey, Amount] = {}
    for name, given in value.items():
        station = find_station(name, stations)
        by_type = None not in station.capacities and isinstance(given, Mapping)
        if by_type and not given:
            raise ModelError(f"{name!r}: must give an amount for at least one resource type")
        for kind, amount in given.items() if by_type else [(None, given)]:
            key = station.key(kind)
            with at(repr(label_of((name, kind)))):
                amounts[key] = read(amount)
    return Amounts(amounts)


def read_reserve(value: Any, stations: Stations, needs: Needs | None = None) -> Amounts:
    """Check the amounts that must stay free once `needs` are taken."""
    reserve = read_amounts(value, stations, numbers.amount)
    needed = dict(possible_amounts(needs, stations)) if needs else reserve.by_resource
    for key in reserve.by_resource:
        if key not in needed:
            raise ModelError(f"the class does not need {label_of(key)!r}")
    return reserve


def write_needs(needs: Needs) -> Any:
    data = needs.to_data()
    unit_each = isinstance(needs, Amounts) and all(amount == 1 for amount in data.values())
    return list(data) if unit_each else data


def find_station(name: object, stations: Stations) -> Station:
    if not isinstance(name, str) or name not in stations:
        raise unknown("station", name, stations)
    return stations[name]


def parts_of(needs: Needs) -> Iterator[Amounts | RandomSubset | Route]:
    """The innermost needs, with each `Mix` and `FirstFit` opened up."""
    if isinstance(needs, Mix | FirstFit):
        parts = [part for _, part in needs.parts] if isinstance(needs, Mix) else needs.alternatives
        for part in parts:
            yield from parts_of(part)
    else:
        yield needs


def possible_amounts(
    needs: Needs, stations: Stations, links_of: Callable[[Route], Iterable[str]] | None = None
) -> Iterator[tuple[ResourceKey, Amount]]:
    """Every amount that these needs may ask for, with its resource.

    A route counts as needing every link, since a cut can send it anywhere, unless `links_of` is
    given to name its links.
    """
    for part in parts_of(needs):
        if isinstance(part, Amounts):
            yield from part.by_resource.items()
        elif isinstance(part, RandomSubset):
            yield from ((stations[name].key(), 1) for name in part.stations)
        else:
            names = links_of(part) if links_of else (n for n, x in stations.items() if x.ends)
            yield from ((stations[name].key(), part.amount) for name in names)


def _choice_from_data(data: Mapping[str, Any]) -> Any:
    # An amount is never a list, which tells these keys from stations of the same name.
    def has_list(key: str) -> bool:
        return isinstance(data.get(key), list | tuple)

    if has_list("mix"):
        with at("mix"):
            given = numbers.table(data, ["mix"])["mix"]
            parts = [numbers.table(part, ["prob", "needs"]) for part in given]
        return Mix([(part["prob"], part["needs"]) for part in parts])
    if has_list("first_fit"):
        terms = dict(numbers.table(data, ["first_fit"], ["stretch", "reserve", "choose"]))
        return FirstFit(terms.pop("first_fit"), **terms)
    if has_list("route"):
        return read_route(data)
    if has_list("of"):
        numbers.table(data, ["random_subset", "of"])
        return RandomSubset(data["random_subset"], data["of"])
    return data


def _distinct_names(given: object) -> list[str]:
    names = [numbers.name_of(name) for name in numbers.listed(given)]
    if len(set(names)) < len(names):
        name, _ = Counter(names).most_common(1)[0]
        raise ModelError(f"station {name!r} is listed twice; give an amount instead")
    return names
