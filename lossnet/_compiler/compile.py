"""From a `Model` to its `Network`."""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any

from lossnet import _limits
from lossnet._compiler.branches import branches_of
from lossnet._compiler.customers import check_ties, check_together, with_inflows
from lossnet._compiler.features import features_of
from lossnet._compiler.network import (
    Bundle,
    Network,
    Quota,
    Resource,
    Stream,
    Subset,
    amounts_of,
    extent,
    machines_of,
    sized_service,
    terms_of,
)
from lossnet._compiler.periods import CommonCycle
from lossnet._compiler.routes import Router, check_slots
from lossnet._compiler.sharing import balanced_resource, with_sharing
from lossnet._errors import ModelError, UnsupportedError, at
from lossnet._model.laws import Exponential, Law
from lossnet._model.model import Model, check_model
from lossnet._model.numbers import exact, plain
from lossnet._model.schema import CustomerClass
from lossnet._model.size import Linear
from lossnet._model.station import ResourceKey, resource_labels
from lossnet._model.traffic import FuzzyNumber, Schedule

_UNIT_SERVICE = Exponential(1.0)
_MOST_WARNINGS = 5


def compile_model(model: Model, traffic: bool = True, must_fit: bool = True) -> Network:
    """Check a model as a whole, and resolve its names to indices.

    With `traffic=False`, as for a trace, a class need not have arrivals. With `must_fit=False`,
    customers who can never fit cause neither an error nor a warning.
    """
    check_model(model)
    model = copy.copy(model)
    check_ties(model.classes)
    cycle, labels = CommonCycle(model), resource_labels(model.stations)
    index = {key: position for position, key in enumerate(labels)}
    resources = [_resource(model, key, label, cycle) for key, label in labels.items()]
    quotas, router = _add_slices(model, resources, index), Router(model, index)
    spectrum = {r: item.label for r, item in enumerate(resources) if item.spectrum}
    entered = {name for item in model.classes.values() if item.then for name in item.then.to}
    waits, streams, balanced = model.when_full == "wait", [], None
    for name, customer in model.classes.items():
        with at(f"class {name!r}"):
            stream = _stream(customer, router, cycle, quotas.get(name), waits)
            if traffic and name not in entered and _has_no_traffic(customer):
                raise ModelError("has no traffic: give one of load, rate and interarrival")
            check_together(stream, name in entered, waits)
            streams.append(with_sharing(router.finish(stream), resources))
            if spectrum:
                check_slots(streams[-1], spectrum)
    if model.sharing == "balanced":
        with at('sharing="balanced"'):
            balanced = balanced_resource(streams, resources)
    warnings = _check_fit(model, streams, resources, router.without_path) if must_fit else []
    network = Network(
        model=model,
        resources=tuple(resources),
        index=index,
        streams=tuple(with_inflows(streams)),
        periods=cycle.periods,
        features=features_of(model, resources, streams, balanced is not None),
        warnings=(*warnings, *_priority_warning(model)),
        queue_limit=model.queue_limit,
        overtaking=model.overtaking,
        balanced=balanced,
    )
    if "sticky" in network.features and network.delays:
        raise UnsupportedError(
            f'{network.features["sticky"]} has `choose="sticky"`, which changes its detour when a '
            "call is lost, and so cannot serve a model in which customers wait"
        )
    return network


def _resource(model: Model, key: ResourceKey, label: str, cycle: CommonCycle) -> Resource:
    station, kind = model.stations[key[0]], key[1]
    roster = cycle.values(station.rosters[kind]) if kind in station.rosters else ()
    return Resource(
        station=station.name,
        kind=kind,
        label=label,
        capacity=station.capacities[kind] if station.count else 0,
        machines=max(station.count, 1),
        placement=station.placement,
        spectrum=station.spectrum,
        roster=tuple(map(exact, roster)),
    )


def _add_slices(
    model: Model, resources: list[Resource], index: Mapping[ResourceKey, int]
) -> dict[str, Quota]:
    """Give the resources their guarantees. Returns the quota of each class in a slice."""
    quotas: dict[str, Quota] = {}
    for name, item in model.slices.items():
        guarantee, cap = {}, {index[key]: amount for key, amount in item.amounts("cap").items()}
        for key, amount in item.amounts("guarantee").items():
            if amount and 0 < (held := resources[index[key]]).capacity < math.inf:
                guarantee[index[key]] = amount
                resources[index[key]] = held._replace(guarantees=(*held.guarantees, (name, amount)))
        if unlimited := [resources[r].label for r in cap if resources[r].capacity == math.inf]:
            raise UnsupportedError(
                f"slice {name!r} has a cap at {unlimited[0]!r}, whose capacity is infinite; "
                "give it a finite one, however large"
            )
        if guarantee or cap:
            quotas |= dict.fromkeys(item.classes, Quota(name, guarantee, cap))
    return quotas


def _has_no_traffic(customer: CustomerClass) -> bool:
    return customer.load is None and customer.rate is None and customer.interarrival is None


def _stream(
    customer: CustomerClass, router: Router, cycle: CommonCycle, quota: Quota | None, waits: bool
) -> Stream:
    _limits.within(customer.sources or 0, _limits.CLASS_SOURCES, "sources")
    if any(isinstance(x, FuzzyNumber) for x in (customer.load, customer.rate, customer.service)):
        raise UnsupportedError("has a fuzzy number, which only ln.fuzzy takes")
    router.start(customer)
    service, mean = _service(customer, cycle)
    reserve: Any = customer.reserve.by_resource if customer.reserve else {}
    elastic, batch = customer.elastic, customer.batch
    return Stream(
        name=customer.name,
        given=customer,
        service=service,
        mean_service=mean,
        size=customer.size,
        branches=branches_of(customer.needs, router),
        sources=customer.sources,
        limit=customer.limit,
        reserve={router.index[key]: amount for key, amount in reserve.items() if amount},
        retry=customer.retry,
        patience=_patience(customer.patience) if waits else None,
        priority=(customer.priority or 0) if waits else 0,
        preempts=customer.preempts or (),
        then=customer.then,
        quota=quota,
        elastic=elastic if elastic and elastic.least < 1 else None,
        batch=batch if batch and batch.law.support[1] > 1 else None,
        **_arrivals(customer, mean, cycle),
    )


def _patience(given: float | Law | None) -> float | Law | None:
    """The user's plain number is the mean of an exponential. In a `Stream` it is a fixed time."""
    if isinstance(given, Law):
        return given.mean if given.support[0] == given.support[1] else given
    return Exponential(float(given)) if given else given


def _arrivals(customer: CustomerClass, mean_service: float, cycle: CommonCycle) -> dict[str, Any]:
    """The fields of a `Stream` that describe its arrivals."""
    load: Any = customer.load
    rate: Any = customer.rate
    gaps = customer.interarrival
    if gaps is not None:
        together = customer.batch.law.mean if customer.batch else 1
        rate = together / (gaps.mean if isinstance(gaps, Law) else gaps)
    rates: tuple[float, ...] = ()
    means: tuple[float, ...] = ()
    if cycle.periods:
        service = customer.service
        means = cycle.values(service if isinstance(service, Schedule) else mean_service)
        rates = cycle.values(load or rate or 0)
        if load is not None:
            rates = tuple(erlangs / time for erlangs, time in zip(rates, means, strict=True))
        load, rate = None, cycle.mean(rates)
    if load is None:
        rate = float(rate or 0)
        load = rate * mean_service
    else:
        rate = load / mean_service
    return {
        "rate": rate,
        "load": float(load),
        "gaps": gaps if isinstance(gaps, Law) and not gaps.exponential else None,
        "rates": rates,
        "mean_services": means,
        "peakedness": (customer.peakedness or 1) if load > 1e-200 else 1,
    }


def _service(customer: CustomerClass, cycle: CommonCycle) -> tuple[Any, float]:
    """The service as a `Stream` holds it, and its mean."""
    given: Any = customer.service
    size = customer.size
    if given is None:
        return _UNIT_SERVICE, 1.0
    if isinstance(given, Schedule):
        given = cycle.mean(cycle.values(given))
    if isinstance(given, int | float):
        given = Exponential(float(given))
    if isinstance(given, Law):
        return given, given.mean
    assert size is not None
    if isinstance(given, Linear):
        return given, float(given.base + given.per_size * size.mean)
    with at("service"):
        mean = size.expect(lambda x: sized_service(given, x).mean)
        if not 0 < mean < math.inf:
            raise ModelError(f"has no finite mean above zero over a size of {size}")
    return given, mean


def _check_fit(
    model: Model,
    streams: Sequence[Stream],
    resources: Sequence[Resource],
    without_path: Mapping[str, str],
) -> list[str]:
    """Warn of classes that never fit, and refuse a customer who would wait for room for ever."""
    has_queue = model.when_full == "wait" and model.queue_limit != 0
    awaited = {name for stream in streams if stream.stays for name in stream.moves}
    warnings = []
    for stream in streams:
        place, no_path = f"class {stream.name!r}", without_path.get(stream.name)
        # A search may pass through a `count` of 1, so a gang is checked only with the fit.
        if stream.given.machines and any(terms_of(x).machines > 1 for x in stream.options):
            needed = (resources[position] for position, _ in stream.amounts())
            if all(item.machines == 1 and item.capacity for item in needed):
                raise ModelError(f"{place}: machines: needs a station with a `count` of machines")
        never_leaves = stream.name in awaited or (has_queue and stream.patience is None)
        cause = misfit(stream, resources, any_customer=never_leaves)
        if cause and never_leaves:
            raise ModelError(f"{place}: {no_path or cause}, so it would wait for ever")
        if cause or (no_path and stream.limit == 0):
            warnings.append(f"{place} is always lost: it {no_path or cause}")
        elif no_path:
            warnings.append(f"{place} {no_path}")
    if (more := len(warnings) - _MOST_WARNINGS) > 0:
        warnings[_MOST_WARNINGS:] = [f"{more} more classes are lost, wholly or in part"]
    return warnings


def _priority_warning(model: Model) -> list[str]:
    favoured = [name for name, customer in model.classes.items() if customer.priority]
    if model.when_full == "wait" or not favoured:
        return []
    return [
        f"the `priority` of class {favoured[0]!r} does nothing without a queue; `reserve` or "
        "`preempts` favours a class where customers are lost"
    ]


def misfit(stream: Stream, resources: Sequence[Resource], any_customer: bool) -> str | None:
    """Why every customer, or with `any_customer` even one, cannot fit into the empty network."""
    if stream.limit == 0 and any_customer:
        return "has a limit of 0"
    firsts = [branch.options[0] for branch in stream.branches]
    has_terms = stream.reserve or any(x.kept or x.gang for x in map(terms_of, firsts))
    pairs = (pair for option in firsts for pair in amounts_of(option))
    fitting = (type(x) is int and x <= stream.room(r, resources[r]) for r, x in pairs)
    if not has_terms and all(fitting):  # The usual case, which is quick to see.
        return None
    causes = []
    for branch in stream.branches:
        shortages = [_shortage(stream, x, resources, any_customer) for x in branch.options]
        causes.append(shortages[0] if all(shortages) else None)
    if any_customer:
        return next(filter(None, causes), None)
    return causes[-1] if all(causes) else None


def _shortage(
    stream: Stream, option: Bundle | Subset, resources: Sequence[Resource], any_customer: bool
) -> str | None:
    """The same for one alternative: which resource is too small for it."""
    found = []
    for position, amount in amounts_of(option):
        least, most = extent(amount, stream.size)
        need, resource = most if any_customer else least, resources[position]
        kept, room = stream.kept(option, position), stream.room(position, resource)
        if need and (gang := machines_of(option, position)) > resource.machines:
            found.append(
                f"needs {gang} machines of {resource.station!r}, which has {resource.machines}"
            )
        elif need and need + kept > room:
            verb = "can need" if any_customer else "needs"
            reserve = f" and reserves {plain(kept)}" if kept else ""
            has = "which has" if room == resource.capacity else "where the slices leave it"
            found.append(
                f"{verb} {plain(need)} of {resource.label!r}{reserve}, {has} {plain(room)}"
            )
    # A random subset can miss the stations that are too small, if enough others are left.
    avoidable = 0
    if isinstance(option, Subset) and not any_customer:
        avoidable = len(option.resources) - option.count
    return found[0] if len(found) > avoidable else None
