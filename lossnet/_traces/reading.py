"""Reading a trace: who came when, for how long, and asking for what."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from lossnet._errors import ModelError, unknown
from lossnet._io.table import Table
from lossnet._io.table.cells import Array
from lossnet._io.table.dates import on_clock
from lossnet._io.units import SECONDS
from lossnet._model.model import Model
from lossnet._model.needs import possible_amounts
from lossnet._model.station import ResourceKey, resource_labels
from lossnet._traces.amounts import find_amount_columns, read_demands, read_machines
from lossnet._traces.columns import ROLES, TraceTable
from lossnet._traces.rows import select_rows
from lossnet._traces.stays import read_stays
from lossnet._traces.summary import summary
from lossnet._traces.time_columns import find_time_columns
from lossnet._traces.times import A_MONDAY, MICROSECOND, TIME_UNITS, Times
from lossnet._traces.zones import read_zone
from lossnet_solvers.arrays import Bools, Floats, Ints

_STRIDE = 16


@dataclass(frozen=True, eq=False)
class Trace:
    """Rows in order of arrival.

    Times are counted in ticks, a unit that makes them whole numbers where it can. A departure and
    an arrival at the same instant are then not parted by rounding.
    """

    table: Table
    """The rows that are used."""
    columns: Mapping[str, str]
    """The table's own name for each role and resource label that it has."""
    order: Ints
    """The table's row for each of these."""
    arrival: Floats
    duration: Floats
    tick: float
    origin: float
    """The length of a tick and the time of tick 0, in the model's time unit. Dates count from a
    Monday's midnight."""
    unit: float | None
    """The seconds in that time unit, if they are known."""
    dated: bool
    zone: ZoneInfo | None
    """The clock that was named for the dates, or that they show."""
    classes: Ints
    names: list[str] | None
    """The name of each code in `classes`; None without a class column."""
    amounts: Mapping[ResourceKey, Floats]
    """NaN stands for an empty cell. Resources that share a column share its array."""
    amount_columns: Mapping[ResourceKey, str]
    summary: Mapping[str, Any]
    warnings: tuple[str, ...]
    machines: Ints | None = None
    """How many machines each row holds, if some hold several. Its amounts are those on each."""
    censored: Bools | None = None
    """The stays that had not ended when the log did."""
    whole_days: bool = False
    """The log has dates without times."""
    derived: dict[object, Any] = field(default_factory=dict, repr=False)
    """A cache of facts about the table's rows, shared with the traces that are drawn from them."""
    added: Bools | None = None
    """In a trace that was drawn: which rows are copies."""

    def __len__(self) -> int:
        return len(self.arrival)

    @property
    def day(self) -> float | None:
        """In ticks."""
        return 86400 / self.unit / self.tick if self.unit else None

    def redrawn(self, rows: Ints, arrival: Floats, duration: Floats) -> "Trace":
        """A trace of these rows, at other times."""
        arrays = {id(values): values for values in self.amounts.values()}
        taken = {identity: values[rows] for identity, values in arrays.items()}
        return replace(
            self,
            order=self.order[rows],
            arrival=arrival,
            duration=duration,
            classes=self.classes[rows],
            amounts={key: taken[id(values)] for key, values in self.amounts.items()},
            machines=None if self.machines is None else self.machines[rows],
            censored=None if self.censored is None else self.censored[rows],
            added=np.ones(len(rows), bool),
        )

    @cached_property
    def peak(self) -> int:
        """An upper bound on the number present at once, if nobody is refused."""
        ends = self.arrival + self.duration
        ends.sort()
        gone = ends.searchsorted(self.arrival[::_STRIDE])
        came = np.minimum(_STRIDE * np.arange(1, len(gone) + 1), len(self))
        return int((came - gone).max())

    @property
    def end(self) -> float:
        """The last departure, if nobody is refused."""
        return float((self.arrival + self.duration).max())

    def arrival_dates(self) -> Array:
        """In UTC, if the trace has a zone or offsets."""
        ticks = np.rint(self.arrival + self.origin / self.tick)
        return np.asarray(A_MONDAY + ticks.astype("m8[us]"))

    def local_arrivals(self) -> Floats:
        """In the model's time unit, by the local clock."""
        ahead: Any = 0
        if self.zone:
            ahead = (on_clock(dates := self.arrival_dates(), self.zone) - dates) / MICROSECOND
        elif self.table.is_zoned(
            column := self.columns.get("arrival") or self.columns["departure"]
        ):
            ahead = self.table.offsets(column)[self.order] / MICROSECOND
        return np.asarray(self.origin + (self.arrival + ahead) * self.tick)

    def class_positions(self, known: list[str]) -> Ints:
        """For each row, the place of its class in a model's list."""
        if self.names is None:
            if len(known) > 1:
                raise ModelError(
                    f"the model has {len(known)} classes, so {self.table.name or 'the trace'} "
                    "needs a column 'class'"
                )
            return self.classes
        places = {name.strip(): k for k, name in enumerate(known)}
        folded = {name.casefold(): k for name, k in places.items()}
        if len(folded) == len(places):  # Case matters only where it tells two classes apart.
            names = (name.strip() for name in self.names)
            places = {name: folded[name.casefold()] for name in names if name.casefold() in folded}
        for code, name in enumerate(self.names):
            if name.strip() not in places:
                cause = str(unknown("class", name, known)) if name else "is empty"
                row = self.order[self.classes == code].min()
                raise self.table.error(row, self.columns["class"], cause)
        return np.array([places[name.strip()] for name in self.names])[self.classes]


def read_trace(
    source: Any,
    model: Model,
    columns: Mapping[str, str] | None = None,
    time_unit: str | None = None,
    timezone: str | None = None,
    where: str | None = None,
    since: object = None,
    until: object = None,
    **options: Any,
) -> Trace:
    """Parse a frame or a file once, for any model with the same stations."""
    if time_unit is not None and (not isinstance(time_unit, str) or time_unit not in TIME_UNITS):
        raise unknown("time_unit", time_unit, TIME_UNITS)
    zone = None if timezone is None else read_zone(timezone)
    keys = _resources(model)
    log = TraceTable(source, columns or {}, keys, options)
    find_time_columns(log, model.when_full == "wait")
    if not len(log.table):
        raise ModelError(f"{log.name} has no rows")
    find_amount_columns(log, _taken_from_rows(model, keys))
    select_rows(log, where)
    times = Times(log, time_unit, zone)
    arrival, duration, censored = stays = read_stays(log, times, since, until)
    codes, names = np.zeros(len(log.table), np.int64), None
    if "class" in log.roles:
        codes, names = log.table.categories(log.roles["class"])
    machines = read_machines(log, any(station.count > 1 for station in model.stations.values()))
    demands = read_demands(log, machines)
    unit = times.unit  # The model's unit is that of the results alone.
    if unit and not time_unit:
        unit = SECONDS.get((model.time_unit or "").lower(), unit)
    factor = times.unit / unit if times.unit and unit else 1
    trace = Trace(
        table=log.table,
        columns=log.found,
        order=np.arange(len(arrival)),
        # The engine is compiled for one kind of array, and a frame's own may be another.
        arrival=np.require(arrival, float, ["C", "W"]),
        duration=duration,
        tick=times.tick * factor,
        origin=times.origin * factor,
        unit=unit,
        dated=times.kind == "M",
        zone=times.zone,
        classes=codes,
        names=names,
        amounts={keys[label]: demand.values for demand in demands for label in demand.labels},
        amount_columns={keys[label]: column for label, column in log.amounts.items()},
        summary=summary(log, times, stays, demands, machines),
        warnings=tuple(log.warnings),
        machines=machines,
        censored=censored if censored.any() else None,
        whole_days=times.whole_days,
    )
    del times
    if not (arrival[1:] < arrival[:-1]).any():
        return trace
    order = np.argsort(arrival, kind="stable")
    return replace(trace.redrawn(order, arrival[order], duration[order]), added=None)


def class_names(
    source: Any, model: Model, columns: Mapping[str, str], options: Mapping[str, Any]
) -> list[str]:
    """The names in a trace's column of classes, if it has one. It is an error if it is no trace."""
    log = TraceTable(source, columns, _resources(model), options)
    find_time_columns(log)
    return log.class_names()


def _taken_from_rows(model: Model, keys: Mapping[str, ResourceKey]) -> set[str]:
    """The resources that classes list, but only with an amount of 0."""
    zero: dict[ResourceKey, bool] = {}
    for customer in model.classes.values():
        for key, amount in possible_amounts(customer.needs, model.stations, lambda _: ()):
            zero[key] = zero.get(key, True) and type(amount) is int and amount == 0
    return {label for label, key in keys.items() if zero.get(key)}


def _resources(model: Model) -> dict[str, ResourceKey]:
    labels = resource_labels(model.stations)
    return {label: key for key, label in labels.items() if label not in ROLES}
