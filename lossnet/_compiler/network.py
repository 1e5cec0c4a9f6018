"""`Network`: a model with its names resolved to indices. Random demands are not yet expanded."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import wraps
from itertools import chain, zip_longest
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeAlias, TypeVar, cast

from lossnet._errors import ModelError, at, unknown
from lossnet._model import paths
from lossnet._model.laws import Fixed, Law
from lossnet._model.model import Model
from lossnet._model.needs import find_station
from lossnet._model.numbers import Exact, exact
from lossnet._model.schema import CustomerClass
from lossnet._model.sharing import Batch, Elastic
from lossnet._model.size import Linear
from lossnet._model.station import Capacity, ResourceKey
from lossnet._model.traffic import Move, Retry
from lossnet._model.values import Amount, time_law

_P = ParamSpec("_P")
_T = TypeVar("_T")
Bundle: TypeAlias = tuple[tuple[int, Amount], ...]
"""Pairs of a resource and an amount, all taken at once. Laws are drawn independently."""


class Alternative(Bundle):
    """A bundle with the terms on which it is taken."""

    stretch: float = 1
    """A factor on the service time."""
    kept: Mapping[int, Exact] = {}
    """By resource: what must stay free."""
    machines: int = 1
    gang: frozenset[int] = frozenset()
    """The resources of which it holds its amounts on that many different machines."""
    rivals: int = 1
    """How many options, from this one on, compete. Of those the least loaded is taken."""
    sticky: bool = False
    """They are detours instead, of which only the class's current one is tried."""
    reserve: Exact = 0
    """Of a route's path: what must stay free on each link."""
    assign: str = "first"

    def __eq__(self, other: object) -> bool:
        same_terms = (getattr(self, x) == getattr(terms_of(other), x) for x in _COMPARED_TERMS)
        return tuple.__eq__(self, other) is True and all(same_terms)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = tuple.__hash__


_NO_TERMS = Alternative()
_COMPARED_TERMS = tuple(Alternative.__annotations__)


def terms_of(option: object) -> Alternative:
    """The terms of any option. A plain bundle or a subset has the defaults."""
    return option if isinstance(option, Alternative) else _NO_TERMS


class Path(Alternative):
    """A bundle that is one of a route's paths."""

    volume = 1.0
    """The mean amount that its customers ask for, before `reach` turns it into slots."""

    @classmethod
    def of(
        cls, pairs: Iterable[Any], reserve: Exact = 0, assign: str = "first", volume: float = 1.0
    ) -> "Path":
        path = cls(pairs)
        path.reserve, path.assign, path.volume = reserve, assign, volume
        return path


def with_amounts(option: object, pairs: Iterable[Any], **terms: Any) -> Any:
    """The option with other amounts. It keeps its terms, but for those that are given."""
    if not (terms or isinstance(option, Alternative)):
        return tuple(pairs)
    changed = type(option)(pairs) if isinstance(option, Alternative) else Alternative(pairs)
    changed.__dict__.update(getattr(option, "__dict__", {}), **terms)
    return changed


def machines_of(option: object, resource: int) -> int:
    """On how many machines an option holds its amount of a resource."""
    return option.machines if isinstance(option, Alternative) and resource in option.gang else 1


class Resource(NamedTuple):
    station: str
    kind: str | None
    label: str
    capacity: Capacity
    """The capacity of one machine."""
    machines: int
    placement: str
    spectrum: bool = False
    roster: tuple[Exact, ...] = ()
    """The capacity in each of `Network.periods`, if it changes. `capacity` is then the highest."""
    guarantees: tuple[tuple[str, Exact], ...] = ()
    """The name of each slice with a guarantee here, and the amount."""

    @property
    def guaranteed(self) -> Exact:
        return sum(amount for _, amount in self.guarantees) if self.guarantees else 0


class Quota(NamedTuple):
    """A slice's guarantees and caps, by resource."""

    name: str
    guarantee: Mapping[int, Exact]
    cap: Mapping[int, Exact]


@dataclass(frozen=True, slots=True)
class Subset:
    """One unit of each of `count` resources, picked at random from `resources`."""

    count: int
    resources: tuple[int, ...]


def amounts_of(option: Bundle | Subset) -> Bundle:
    """Every amount that an option may take."""
    return tuple((r, 1) for r in option.resources) if isinstance(option, Subset) else option


class Branch(NamedTuple):
    """With probability `prob`, a customer takes the first of `options` that has room."""

    prob: float
    options: tuple[Bundle | Subset, ...]


class Stream(NamedTuple):
    """A customer class, as the engines read it."""

    name: str
    given: CustomerClass
    """As the user wrote it. A field that needs no compiling is read from here."""
    rate: float
    """The rate of first attempts, averaged over a schedule. With `sources`, that of an idle one."""
    load: float
    """`rate` × `mean_service`, without rounding where the user gave the load."""
    gaps: Law | None
    """The law of the time between arrivals; None for Poisson arrivals."""
    service: Law | Linear | Callable[[float], Any]
    mean_service: float
    size: Law | None
    branches: tuple[Branch, ...]
    sources: int | None
    limit: int | None
    reserve: Mapping[int, Exact]
    retry: Retry | None
    rates: tuple[float, ...]
    """The rate in each of `Network.periods`."""
    mean_services: tuple[float, ...]
    """The mean service in each period. Where it varies, service is exponential."""
    patience: Law | float | None = None
    """How long a customer waits in the queue: a law, a fixed time, or None for ever."""
    priority: float = 0
    preempts: tuple[str, ...] = ()
    then: Move | None = None
    inflow: float = 0.0
    """The mean rate of moves into this class, if nobody were refused."""
    peak_inflow: float = 0.0
    peakedness: float = 1
    """Above 1, `rate` and `load` are the means that Pascal arrivals would have if all got in."""
    quota: Quota | None = None
    elastic: Elastic | None = None
    """If it is given, `branches` hold the least amounts, which decide who is admitted."""
    batch: Batch | None = None

    def least_of(self, resource: Resource) -> Exact:
        """The share of its full amount of a resource to which the class can be slowed."""
        if self.elastic and self.elastic.gives_up((resource.station, resource.kind)):
            return exact(self.elastic.least)
        return 1

    @property
    def options(self) -> list[Bundle | Subset]:
        """Those of all branches."""
        return [option for branch in self.branches for option in branch.options]

    @property
    def stretches(self) -> list[float]:
        """The factor on the service time of each option."""
        return [terms_of(option).stretch for option in self.options]

    @property
    def slowest(self) -> float:
        """The most by which a stay can exceed its service time, as a factor."""
        slowed = self.elastic.least if self.elastic and self.elastic.stretch else 1
        return max(self.stretches) / slowed

    @property
    def mean_batch(self) -> float:
        return self.batch.law.mean if self.batch else 1

    @property
    def renews_patience(self) -> bool:
        """Whether a random patience is drawn again for each retry."""
        return bool(self.retry and self.retry.prob) and isinstance(self.patience, Law)

    @property
    def coupled(self) -> bool:
        """Whether its arrivals depend on how many of it are present."""
        return self.sources is not None or self.peakedness > 1

    @property
    def base_rate(self) -> float:
        """The arrival rate with nobody in service. With `sources`, that of one source."""
        return self.rate / self.peakedness

    @property
    def growth(self) -> float:
        """The share of `base_rate` that each customer in service adds to it."""
        return (self.peakedness - 1) / self.load if self.peakedness > 1 else 0.0

    def mean_rate(self, carried: float) -> float:
        """The mean rate of Pascal arrivals, given the mean number in service."""
        return self.base_rate * (1 + self.growth * carried)

    def room(self, position: int, resource: Resource) -> Capacity:
        """How much of a resource the class can ever hold, beside the other slices' guarantees."""
        room = resource.capacity - resource.guaranteed
        if self.quota is None:
            return room
        room += self.quota.guarantee.get(position, 0)
        return min(room, self.quota.cap.get(position, room))

    @property
    def stays(self) -> bool:
        return bool(self.then and self.then.stays)

    @property
    def moves(self) -> dict[str, float]:
        """The classes that it may move to, each with its probability."""
        return {name: p for name, p in self.then.to.items() if p} if self.then else {}

    def service_given(self, size: float) -> Law:
        """The law of the holding time of a customer of this size."""
        if isinstance(self.service, Law):
            return self.service
        with at(f"class {self.name!r}: service at size {size:g}"):
            return sized_service(self.service, size)

    def mean_size_held(self) -> float:
        """The mean size of those in service, among whom the ones that stay longer count more."""
        assert self.size is not None
        if isinstance(self.service, Law):
            return self.size.mean
        return self.size.expect(lambda x: x * self.service_given(x).mean) / self.mean_service

    def kept(self, option: object, resource: int) -> Exact:
        """What must stay free of a resource once a customer has taken an option."""
        terms = terms_of(option)
        return max(self.reserve.get(resource, 0), terms.kept.get(resource, 0), terms.reserve)

    def amounts(self) -> Iterator[tuple[int, Amount]]:
        """Every amount that the class may ask for, with its resource."""
        return chain.from_iterable(map(amounts_of, self.options))

    def distinct_amounts(self) -> Iterable[tuple[int, Amount]]:
        """The same without repeats, of which there are many where paths share links."""
        return dict.fromkeys(self.amounts())


@dataclass(frozen=True, eq=False)
class Network:
    model: Model
    """A private copy, which later changes to the user's model do not reach."""
    resources: tuple[Resource, ...]
    index: Mapping[ResourceKey, int]
    streams: tuple[Stream, ...]
    periods: tuple[float, ...]
    """The lengths of the steps of the schedules' common cycle; empty without a schedule."""
    features: Mapping[str, str]
    """Each feature that a method must support, with the first class or station that has it."""
    warnings: tuple[str, ...]
    queue_limit: int | None = None
    overtaking: bool = False
    balanced: int | None = None
    """The resource that balanced fairness divides."""
    _cache: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def waits(self) -> bool:
        return self.model.when_full == "wait"

    @property
    def delays(self) -> bool:
        """Whether anybody can have to wait: in the queue, or by staying until it can move."""
        return self.waits or ("then" in self.features and any(s.stays for s in self.streams))

    @property
    def slows(self) -> bool:
        """Whether any class is elastic."""
        return "elastic" in self.features or "balanced sharing" in self.features

    def may_lose(self, stream: Stream) -> bool:
        """Whether a customer of this class who finds no room can be lost."""
        return not self.waits or stream.patience is not None or self.queue_limit is not None

    @property
    def class_names(self) -> list[str]:
        return [stream.name for stream in self.streams]

    def find_class(self, name: str) -> int:
        if name not in (names := self.class_names):
            raise unknown("class", name, names)
        return names.index(name)

    def find_resource(self, station: str, resource: str | None = None) -> int:
        """The resource of a station and a type, or of a label such as `host.cpu`."""
        stations = self.model.stations
        if resource is None and isinstance(station, str) and station not in stations:
            for name, rest in paths.heads(station, stations):
                for kind in (rest, paths.first_step(rest)[0]):
                    if (name, kind or None) in self.index:
                        return self.index[name, kind or None]
        return self.index[find_station(station, stations).key(resource)]


def per_network(
    function: Callable[Concatenate[Network, _P], _T],
) -> Callable[Concatenate[Network, _P], _T]:
    """Like `functools.cache`, but a result lives only as long as its network."""
    name = f"{function.__module__}.{function.__qualname__}"

    @wraps(function)
    def cached(network: Network, /, *args: _P.args, **kwargs: _P.kwargs) -> _T:
        if (key := (name, *args, *kwargs.items())) not in network._cache:
            network._cache[key] = function(network, *args, **kwargs)
        return cast(_T, network._cache[key])

    return cached


def most_in_service(network: Network, stream: Stream) -> float:
    """An upper bound on how many customers of a class can be in service at once."""
    alone = {}
    for position, amount in stream.distinct_amounts():
        item = network.resources[position]
        least = amount if type(amount) is int else extent(amount, stream.size)[0]
        endless = not least or item.capacity == math.inf
        fitting = math.inf if endless else item.capacity // least * item.machines
        alone[position, amount] = float(fitting)

    def room(option: Bundle | Subset) -> float:
        rooms: Iterable[float] = map(alone.__getitem__, amounts_of(option))
        if isinstance(option, Subset):
            return sum(rooms) / option.count
        if terms_of(option).machines > 1:
            rooms = [alone[r, x] / machines_of(option, r) for r, x in option]
        return min(rooms, default=math.inf)

    total = sum(map(room, stream.options))
    return min(total, math.inf if stream.limit is None else stream.limit)


def alternatives_of(network: Network, stream: Stream) -> list[list[str]]:
    """The stations that a class's first alternative may use, those of its second, and so on."""
    places = zip_longest(*(branch.options for branch in stream.branches), fillvalue=())
    return [
        [*dict.fromkeys(network.resources[r].station for x in options for r, _ in amounts_of(x))]
        for options in places
    ]


def sized_service(service: Linear | Callable[[float], Any], size: float) -> Law:
    if isinstance(service, Linear):
        return Fixed(float(service.base + service.per_size * size))
    try:
        return time_law(service(size))
    except ArithmeticError as error:
        raise ModelError(f"the function raised {error!r}") from error


def extent(amount: Amount, size: Law | None) -> tuple[Exact | float, Exact | float]:
    """The least and the most that an amount can be."""
    if isinstance(amount, Linear):
        assert size is not None
        low, high = size.support
        endless = math.isinf(high) and amount.per_size
        return amount.at(low), math.inf if endless else amount.at(min(high, 1e100))
    if isinstance(amount, Law):
        low, high = amount.support
        return exact(low), high if math.isinf(high) else exact(high)
    return amount, amount
