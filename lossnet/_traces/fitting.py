"""Fitting a model's classes to a trace."""

import heapq
from collections.abc import Iterator, Mapping
from typing import Any, Literal, Unpack

import numpy as np

from lossnet._compiler.compile import compile_model
from lossnet._compiler.features import obstacle
from lossnet._compiler.network import Network, Stream, amounts_of
from lossnet._compiler.scales import step_of_values
from lossnet._compiler.sharing import full_amount
from lossnet._errors import ModelError, UnsupportedError, at, brief, warn
from lossnet._model import numbers
from lossnet._model.laws import Discrete
from lossnet._model.model import Model
from lossnet._model.needs import Amounts, FirstFit, Mix
from lossnet._model.schema import SETTINGS
from lossnet._model.size import Linear
from lossnet._model.station import link_data
from lossnet._model.traffic import Schedule
from lossnet._text.layout import printable
from lossnet._traces.bursts import Bursts
from lossnet._traces.censoring import completed
from lossnet._traces.demands import FromRow, check_time_unit, traced
from lossnet._traces.offered import Offered, read_offered
from lossnet._traces.options import TraceOptions
from lossnet._traces.rates import Rates
from lossnet._traces.reading import Trace
from lossnet._traces.times import UNIT_NAMES
from lossnet_solvers.arrays import Floats, Ints

_MOST_DEMANDS = 16
"""The most demands in the mix of one fitted class."""
_MOST_DURATIONS = 100
_LEAST_COMPANIONS = 0.05
"""Rows form batches if each comes with more others than this, on average."""
_KEPT = ("limit", "reserve", "retry", "patience", "priority", "elastic", "machines", "revenue")
"""The fields that pass to each fitted class as they are."""


def from_trace(
    model: Model,
    trace: Any,
    columns: Mapping[str, str] | None = None,
    *,
    groups: int = 12,
    cycle: float | str | Literal[False] | None = None,
    step: float | None = None,
    simple: bool = False,
    **options: Unpack[TraceOptions],
) -> Model:
    """A copy of a model, with its classes' rates, durations and demands fitted to a trace.

    Each class is split by demand into groups, each with its own durations, so that large jobs that
    ran long still do. A daily or weekly shape becomes a `Schedule`, and bursts a `batch`.

    Parameters
    ----------
    model : Model
        It needs only its stations.
    trace, columns
        As for `ln.replay`.
    groups : int
        The most groups for a class.
    cycle : "day", "week", float or False, optional
        The time after which the rates repeat; by default, as the trace shows. False for flat rates.
    step : float, optional
        The length of the schedule's steps. For a day or a week it is in hours, and 1 by default.
    simple : bool
        Give each group one demand, a named distribution and round numbers, for a person to read.
    **options
        How to read the trace, as for `ln.replay`. Those whom a ceiling turned away are added,
        unless `turned_away=False`.

    Returns
    -------
    Model
        A class that was split gives way to its groups, named as in `jobs:1-4`. Its `notes` hold
        the warnings.

    >>> import pandas as pd
    >>> m = ln.Model()
    >>> m.add_station("cores", 8)
    >>> jobs = pd.DataFrame({"arrival": [0, 1, 2], "duration": [1, 9, 1], "cores": [1, 4, 1]})
    >>> {name: c.service.mean for name, c in ln.from_trace(m, jobs).classes.items()}
    {'trace:1': 1.0, 'trace:4': 9.0}
    """
    if not isinstance(model, Model):
        raise ModelError(f"expected a Model with the stations, got {brief(model)}")
    offered = read_offered(trace, model, columns, options).for_decisions()
    fitted, warnings = fit(model, offered, groups, cycle, step, simple)
    warn(warnings)
    return fitted


def fit(
    model: Model, offered: Offered, groups: int, cycle: Any, step: Any, simple: bool
) -> tuple[Model, list[str]]:
    """The model, and the warnings."""
    with at("groups"):
        groups = numbers.counting(groups)
    read = offered.trace
    network = compile_model(model if model.classes else _with_classes(model, read), traffic=False)
    if reason := obstacle("from_trace", network.features):
        raise UnsupportedError(f"{reason}, which from_trace cannot keep; set it after fitting")
    classes, rates = read.class_positions(network.class_names), Rates(offered, cycle, step)
    fitted = _stations_of(model, UNIT_NAMES.get(read.unit or 0, model.time_unit))
    batches, batched = _Batches(offered), 0.0
    for position, stream in enumerate(network.streams):
        check_time_unit(network, stream, read)
        rows = np.flatnonzero(classes == position)
        given = network.model.classes[stream.name].given()
        rules = {key: given[key] for key in _KEPT if key in given}
        if not len(rows):
            fitted.add_class(stream.name, rate=0, **_own_demand(network, stream), **rules)
            continue
        parts = list(_fitted_groups(network, stream, read, rows, groups, simple))
        if len(parts) > 1 and "limit" in rules:
            raise UnsupportedError(
                f"class {stream.name!r} has a `limit`, which its groups cannot share; use groups=1"
            )
        for label, own, fields in parts:
            name = stream.name if len(parts) == 1 else f"{stream.name}:{label}"
            levels = [_few_digits(x) if simple else x for x in rates.of(own).tolist()]
            rate = Schedule(levels, rates.step) if len(levels) > 1 else levels[0]
            sizes = batches.sizes(own)
            batched += len(own) / len(read) * (sizes @ sizes) / sizes.sum()
            fields |= _whole_law("batch", sizes, None, simple)
            if read.machines is not None:  # By the time held, which keeps the load.
                fields |= _whole_law("machines", read.machines[own], read.duration[own], simple)
            fitted.add_class(name, rate=rate, **rules | fields)
    warnings = [*read.warnings, *offered.warnings, *rates.warnings(batched)]
    return with_notes(fitted, warnings), warnings


def with_notes(fitted: Model, warnings: list[str]) -> Model:
    """So that a file which is saved from it keeps the warnings."""
    lines = [*fitted.notes.splitlines(), *(printable(f"Warning: {text}.") for text in warnings)]
    return fitted.replace({"notes": "\n".join(dict.fromkeys(lines))})


class _Batches:
    """The rows that come together. Grown traffic has larger bursts, so a grown trace tells."""

    def __init__(self, offered: Offered) -> None:
        self._order, self._drawn = offered.trace.order, offered.trace
        if (bursts := Bursts.of(self._drawn)) and not offered.is_exact():
            self._drawn = next(offered.draws())
            bursts = Bursts.of(self._drawn)
        self._ids = bursts.batches() if bursts else None

    def sizes(self, rows: Ints) -> Ints:
        """Of the batches that these rows form among themselves."""
        if self._ids is not None:
            own = np.isin(self._drawn.order, self._order[rows])
            sizes = np.unique(self._ids[own], return_counts=True)[1]
            if sizes @ (sizes - 1) > _LEAST_COMPANIONS * sizes.sum():
                return sizes
        return np.ones(1, np.int64)


def _whole_law(field: str, counts: Ints, weights: Floats | None, simple: bool) -> dict[str, Any]:
    """A field with the law of these whole numbers, unless all are 1."""
    values, places = np.unique(counts, return_inverse=True)
    if len(values) == 1:
        return {field: int(values[0])} if values[0] > 1 else {}
    shares = np.bincount(places, None if weights is None else weights + 1e-300)
    shares = shares / shares.sum()
    if simple:
        shares = np.diff(np.cumsum(shares).round(4), prepend=0).round(4)
    return {field: Discrete(values[shares > 0].tolist(), shares[shares > 0].tolist())}


def _stations_of(model: Model, time_unit: str | None = None) -> Model:
    settings: Any = {key: getattr(model, key) for key in SETTINGS}
    copy = Model(**settings | {"time_unit": time_unit})
    for name, item in model.stations.items():
        machines: Any = {"count": item.count, "placement": item.placement}
        copy.add_station(name, item.capacity, **machines, **link_data(item))
    return copy


def _with_classes(model: Model, trace: Trace) -> Model:
    """A class for each name in the trace. It needs its columns, or a unit of the one resource."""
    keys = [(name, kind) for name, item in model.stations.items() for kind in item.capacities]
    if not trace.amounts and len(keys) != 1:
        raise ModelError("give the model classes with `needs`, or the trace columns of amounts")
    needs = Amounts(dict.fromkeys(trace.amounts, 0) or {keys[0]: 1})
    copy = _stations_of(model)
    for name in dict.fromkeys(name.strip() or "trace" for name in trace.names or [""]):
        copy.add_class(name, needs=needs)
    return copy


def _own_demand(network: Network, stream: Stream) -> dict[str, Any]:
    customer = network.model.classes[stream.name]
    sized = any(isinstance(amount, Linear) for _, amount in stream.amounts())
    return {"needs": customer.needs, "size": customer.size if sized else None}


def _fitted_groups(
    network: Network, stream: Stream, trace: Trace, rows: Ints, groups: int, simple: bool
) -> Iterator[tuple[str, Ints, dict[str, Any]]]:
    """Each group's label, its rows, and its `service` and `needs`."""
    durations, law = trace.duration[rows] * trace.tick, _named_law if simple else _empirical_law
    if not durations.any():
        raise ModelError(f"every row of class {stream.name!r} has a duration of zero")
    censored = np.zeros(len(rows), bool) if trace.censored is None else trace.censored[rows]
    if not trace.amounts:
        service = law(completed(durations, censored))
        yield "", rows, {"service": service, **_own_demand(network, stream)}
        return
    resources = [network.index[key] for key in trace.amounts]
    options = _full_options(network, stream, resources)
    amounts = np.column_stack([values[rows] for values in trace.amounts.values()])
    # A column that several resources share is shown once in a label.
    shown = sorted({id(x): i for i, x in reversed([*enumerate(trace.amounts.values())])}.values())
    for column, resource in zip(amounts.T, resources, strict=True):
        if (empty := np.isnan(column)).any():
            defaults = {a.default for option in options for r, a in option.items() if r == resource}
            if len(defaults) > 1 or None in defaults:
                label = trace.columns[network.resources[resource].label]
                raise trace.table.error(trace.order[rows[empty][0]], label, "is empty")
            column[empty] = float(defaults.pop())
    steps = [step_of_values(column) for column in amounts.T]
    members = _split(amounts, np.arange(len(rows)), groups)
    for group in members:
        durations[group] = completed(durations[group], censored[group])
    held = np.maximum(durations, 1e-9 * durations.mean())
    for label, group in zip(_labels(amounts[:, shown], members), members, strict=True):
        mix = []
        # Shares of the time held, not of the rows, keep the load on each resource as it was.
        for part in _split(amounts, group, 1 if simple else _MOST_DEMANDS):
            means = np.average(amounts[part], axis=0, weights=held[part])
            means = np.array([_few_digits(x) for x in means]) if simple else means
            typical = dict(zip(resources, map(_rounded, means.tolist(), steps), strict=True))
            mix.append((held[part].sum() / held[group].sum(), _needs(network, options, typical)))
        needs = mix[0][1] if len(mix) == 1 else Mix((min(p, 1), n) for p, n in mix)
        service = law(durations[group] if durations[group].any() else held[group])
        yield label, rows[group], {"service": service, "needs": needs}


def _full_options(network: Network, stream: Stream, given: list[int]) -> list[dict[int, Any]]:
    """The amounts of each of a class's options, at full speed, with a `FromRow` for the `given`."""

    def full(resource: int, amount: Any) -> Any:
        if isinstance(amount, FromRow):
            return FromRow(amount.default and full(resource, amount.default))
        return full_amount(amount, stream, network.resources[resource])

    options = traced(network, stream._replace(retry=None), given).branches[0].options
    return [{r: full(r, amount) for r, amount in amounts_of(option)} for option in options]


def _split(amounts: Floats, rows: Ints, most: int) -> list[Ints]:
    """Groups of rows with similar demands, by repeatedly halving the group that varies most."""
    scale = np.maximum(amounts[rows].mean(axis=0), 1e-300)

    def entry(members: Ints) -> tuple[float, int, int, Ints]:
        own = amounts[members]
        spreads = np.where(np.ptp(own, axis=0) > 0, (own / scale).var(axis=0) + 1e-300, 0)
        return -spreads.max() * len(members), members[0], int(spreads.argmax()), members

    heap = [entry(rows)]
    while len(heap) < most and heap[0][0] < 0:
        *_, column, members = heapq.heappop(heap)
        values = amounts[members, column]
        upper = values > min(max(values.mean(), values.min()), np.nextafter(values.max(), 0))
        heapq.heappush(heap, entry(members[upper]))
        heapq.heappush(heap, entry(members[~upper]))
    return sorted((item[-1] for item in heap), key=lambda m: amounts[m].min(axis=0).tolist())


def _rounded(amount: float, step: numbers.Exact | None) -> float:
    return numbers.plain(round(amount / step) * step) if step else float(f"{amount:.12g}")


def _needs(
    network: Network, options: list[dict[int, Any]], amounts: Mapping[int, float]
) -> Amounts | FirstFit:
    keys, filled = list(network.index), []
    for option in options:
        own = {r: numbers.exact(amounts[r]) if type(x) is FromRow else x for r, x in option.items()}
        filled.append(Amounts({keys[r]: amount for r, amount in own.items()}))
    return filled[0] if len(filled) == 1 else FirstFit(filled)


def _labels(amounts: Floats, groups: list[Ints]) -> list[str]:
    """Each group's ranges of amounts, in no more digits than tell the groups apart."""
    ends = [np.column_stack([amounts[rows].min(0), amounts[rows].max(0)]) for rows in groups]
    for digits in range(4, 18):
        labels = ["/".join(_range(pair, digits) for pair in pairs) for pairs in ends]
        if len(set(labels)) == len(labels):
            break
    return labels


def _range(ends: Floats, digits: int) -> str:
    whole = min(len(f"{ends[1]:.0f}"), 15)
    return "-".join(dict.fromkeys(f"{end:.{max(digits, whole)}g}" for end in ends))


def _empirical_law(durations: Floats) -> Discrete:
    """A law with few values and the same mean. Its steps are finest in the tail."""
    values, repeats = np.unique(durations, return_counts=True)
    counts = repeats.astype(float)
    if len(values) > _MOST_DURATIONS:
        shares = np.cumsum(counts) / counts.sum() + np.cumsum(values * counts) / durations.sum()
        _, band = np.unique(np.ceil(shares * _MOST_DURATIONS / 2), return_inverse=True)
        sums, counts = np.bincount(band, values * counts), np.bincount(band, counts).astype(float)
        values = sums / counts
    return Discrete(values.tolist(), (counts / counts.sum()).tolist())


def _named_law(durations: Floats) -> Any:
    """A fixed, exponential or lognormal law with the same mean and about the same spread."""
    mean, cv = _few_digits(durations.mean()), round(float(durations.std() / durations.mean()), 2)
    if cv == 0:
        return {"fixed": mean}
    return mean if abs(cv - 1) < 0.1 else {"dist": "lognorm", "mean": mean, "cv": cv}


def _few_digits(value: float) -> float:
    return numbers.plain(numbers.exact(float(f"{value:.4g}")))
