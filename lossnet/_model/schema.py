"""The fields of a customer class and the settings of a model, each declared once.

Checking, files, `Model.replace`, the docs' table, random models and what the methods must support
all follow from this declaration. Every method refuses a new field until it has a row in the table
of features, `_compiler/features.py`.
"""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

from lossnet._errors import ModelError, at, brief, unknown
from lossnet._model import numbers, values
from lossnet._model.arguments import argument, arguments_of, check_arguments, write
from lossnet._model.laws import Law
from lossnet._model.needs import (
    Amounts,
    Needs,
    Stations,
    parts_of,
    possible_amounts,
    read_needs,
    read_reserve,
    write_needs,
)
from lossnet._model.route import Route
from lossnet._model.sharing import Batch, Elastic, read_batch, read_count, read_elastic
from lossnet._model.size import Linear
from lossnet._model.slices import Slice
from lossnet._model.station import Station
from lossnet._model.traffic import Move, Retry
from lossnet._model.values import Intensity, Service


@dataclass(frozen=True)
class Field:
    meaning: str
    read: Callable[..., Any]
    """Checks a value in its Python or its file form."""
    write: Callable[[Any], Any] = write
    names_stations: bool = False
    """`read` takes the model's stations after the value."""
    names_classes: bool = False
    """A spreadsheet's cell for it lists classes."""
    examples: tuple[Any, ...] = ()
    """What `lossnet.testing` draws for it. A field that depends on others has its rule there."""

    def checked(self, value: Any, stations: Stations) -> Any:
        return self.read(value, stations) if self.names_stations else self.read(value)


def _declare(meaning: str, read: Callable[..., Any], **traits: Any) -> Any:
    return dataclasses.field(default=None, metadata={"field": Field(meaning, read, **traits)})


def _read_peakedness(value: object) -> float:
    if not 1 <= (ratio := numbers.signed(value)) <= 1e6:
        advice = "; for traffic that is smoother than Poisson, give `sources`" if ratio < 1 else ""
        raise ModelError(f"must be from 1 to 1e6, got {ratio:g}{advice}")
    return ratio


@dataclass(frozen=True, slots=True)
class CustomerClass:
    """One entry of `Model.classes`. A field that was not given is None."""

    name: str
    load: Intensity | None = _declare("Offered erlangs: rate × mean service", values.read_intensity)
    rate: Intensity | None = _declare("Poisson arrivals per unit of time", values.read_intensity)
    interarrival: float | Law | None = _declare(
        "The distribution of the gaps between arrivals", values.read_time
    )
    service: Service | None = _declare(
        "The mean of an exponential holding time, or a distribution. Default 1",
        values.read_service,
    )
    needs: Needs = _declare(
        "A list of stations (one unit at each), amounts by station, or a `Route`",
        read_needs,
        write=write_needs,
        names_stations=True,
    )
    size: Law | None = _declare(
        "Drawn once for each customer; `needs` and `service` refer to it as `SIZE`", values.read_law
    )
    sources: int | None = _declare(
        "A finite population; `rate` or `load` is then that of one idle source",
        numbers.counting,
    )
    peakedness: float | None = _declare(
        "For bursty (Pascal) traffic, such as overflow: the variance over the mean of the number "
        "in service, if nobody were refused",
        _read_peakedness,
    )
    limit: int | None = _declare("The most of this class in service at once", numbers.whole)
    reserve: Amounts | None = _declare(
        "Amounts that must stay free after this class is admitted",
        read_reserve,
        names_stations=True,
    )
    retry: Retry | None = _declare(
        "The probability of trying again after a refusal or after abandoning, and the mean delay",
        Retry.from_data,
    )
    patience: float | Law | None = _declare(
        "How long a customer waits before it leaves the queue: an exponential's mean, or a "
        "distribution. With 0 it never waits",
        values.read_patience,
        examples=(1, 0.25, 0),
    )
    priority: float | None = _declare(
        "The queue is in order of priority, highest first, then of arrival. Default 0",
        numbers.signed,
        examples=(1, 2),
    )
    preempts: tuple[str, ...] | None = _declare(
        "The classes whose customers it evicts if it does not fit, in that order",
        values.read_victims,
        names_classes=True,
    )
    then: Move | None = _declare(
        "The classes that it may become on finishing, each with its probability, or a `Move`",
        values.read_move,
        names_classes=True,
    )
    revenue: float | None = _declare(
        "What is earned for each customer who is admitted. Default 1",
        numbers.non_negative,
        examples=(2, 0.5, 0),
    )
    elastic: Elastic | None = _declare(
        "The least share of its `needs` to which it may be slowed, or an `Elastic`", read_elastic
    )
    batch: Batch | None = _declare(
        "How many arrive together: a number, a distribution or a `Batch`", read_batch
    )
    machines: int | Law | None = _declare(
        "For a gang: on how many different machines it holds its `needs`", read_count
    )

    def given(self) -> dict[str, Any]:
        """The fields that have a value."""
        return {key: value for key in FIELDS if (value := getattr(self, key)) is not None}

    def to_data(self) -> dict[str, Any]:
        return {key: FIELDS[key].write(value) for key, value in self.given().items()}


FIELDS: dict[str, Field] = {
    item.name: item.metadata["field"] for item in dataclasses.fields(CustomerClass) if item.metadata
}
ARRIVAL_FIELDS = ("load", "rate", "interarrival")


def read_class(name: str, given: Mapping[str, Any], stations: Stations) -> CustomerClass:
    checked = {}
    for key, value in given.items():
        if key not in FIELDS:
            raise unknown("field", key, FIELDS)
        if value is not None:
            with at(key):
                checked[key] = FIELDS[key].checked(value, stations)
    if "needs" not in checked:
        raise ModelError("needs nothing: give `needs`, a list of stations or amounts by station")
    if len(arrivals := [key for key in ARRIVAL_FIELDS if key in checked]) > 1:
        raise ModelError(f"has both {arrivals[0]} and {arrivals[1]}; give only one")
    customer = CustomerClass(name, **checked)
    if customer.sources is not None and customer.interarrival is not None:
        raise ModelError("sources take the `rate` or `load` of one idle source, not interarrival")
    for key in ("sources", "interarrival", "batch"):
        if key in checked and checked.get("peakedness", 1) > 1:
            raise ModelError(f"has both {key} and peakedness, which each shape its arrivals")
    if customer.batch and customer.sources:
        raise ModelError("has both batch and sources, which each shape its arrivals")
    _check_size(customer, stations)
    if customer.reserve:
        with at("reserve"):
            read_reserve(customer.reserve, stations, customer.needs)
    if customer.elastic:
        with at("elastic: of"):
            customer.elastic.check_needed(dict(possible_amounts(customer.needs, stations)))
    return customer


def _check_size(customer: CustomerClass, stations: Stations) -> None:
    terms = [amount for _, amount in possible_amounts(customer.needs, stations, lambda _: ())]
    terms += [part.amount for part in parts_of(customer.needs) if isinstance(part, Route)]
    linear = [term for term in (*terms, customer.service) if type(term) is Linear]
    used = bool(linear) or callable(customer.service)
    if customer.size is None:
        if used:
            raise ModelError("depends on SIZE, but has no `size` distribution")
        return
    if not used:
        raise ModelError("size: neither `needs` nor `service` uses it; write SIZE there")
    for term in linear:
        if term.at(customer.size.support[0]) < 0:
            raise ModelError(f"{term} can be negative with a size of {customer.size}")
    if isinstance(customer.service, Linear):
        mean = customer.service.base + customer.service.per_size * customer.size.mean
        if not 0 < mean < float("inf"):
            raise ModelError(f"service: {customer.service} has no finite mean above zero")


def _entries() -> Any:
    return dataclasses.field(default_factory=dict, init=False)


def _read_text(value: object) -> str:
    if not isinstance(value, str):
        raise ModelError(f"must be text, got {brief(value)}")
    return value


def _read_title(value: object) -> str:
    return numbers.name_of(value) if _read_text(value).strip() else ""


def _read_queue_limit(value: object) -> int | None:
    return None if numbers.is_infinity(value) else numbers.whole(value)


@dataclass(frozen=True, eq=False, repr=False)
class Declared(ABC):
    """What a `Model` holds. It is a class of its own for the modules that `Model` itself calls."""

    name: str = argument(_read_title, default="")
    when_full: str = argument(numbers.one_of("lose", "wait"), default="lose")
    _: dataclasses.KW_ONLY
    time_unit: str | None = argument(numbers.name_of, default=None)
    queue_limit: int | None = argument(_read_queue_limit, default=None)
    overtaking: bool = argument(numbers.flag, default=False)
    sharing: str = argument(numbers.one_of("equal", "balanced"), default="equal")
    notes: str = argument(_read_text, default="")
    _stations: dict[str, Station] = _entries()
    _classes: dict[str, CustomerClass] = _entries()
    _slices: dict[str, Slice] = _entries()

    @property
    def stations(self) -> Mapping[str, Station]:
        """The stations by name, each with the arguments of `add_station` as attributes."""
        return MappingProxyType(self._stations)

    @property
    def classes(self) -> Mapping[str, CustomerClass]:
        """The classes by name, each with its fields as attributes."""
        return MappingProxyType(self._classes)

    @property
    def slices(self) -> Mapping[str, Slice]:
        """The slices by name, each with its `classes`, `guarantee` and `cap`."""
        return MappingProxyType(self._slices)

    @abstractmethod
    def to_dict(self) -> dict[str, Any]: ...

    def __post_init__(self) -> None:
        check_arguments(self)
        if self.queue_limit is not None or self.overtaking:
            self._check_queue("overtaking" if self.overtaking else "queue_limit")

    def _check_queue(self, key: str) -> None:
        if self.when_full != "wait":
            raise ModelError(f'{key}: needs a queue, so give the model when_full="wait"')


SETTINGS: dict[str, Any] = {key: x.default for key, x in arguments_of(Declared).items()}
"""The arguments of `Model`, with their defaults."""
