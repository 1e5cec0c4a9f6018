"""The model that users build."""

from __future__ import annotations  # So that `help` shows the types under their short names.

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, Never

from lossnet import _limits
from lossnet._errors import ModelError, at, brief
from lossnet._model import numbers
from lossnet._model.changes import changed_entries
from lossnet._model.needs import Needs
from lossnet._model.saving import save_model
from lossnet._model.schema import FIELDS, SETTINGS, Declared, read_class
from lossnet._model.sharing import Batch, Elastic
from lossnet._model.size import Linear
from lossnet._model.slices import check_slices, read_slice
from lossnet._model.station import read_station, station_arguments
from lossnet._model.traffic import Move, Retry, Schedule
from lossnet._model.values import Distribution, GivenIntensity
from lossnet._text.layout import Tabular

if TYPE_CHECKING:
    import networkx as nx

FORMAT_VERSION = 1


class Model(Declared, Tabular):
    """A loss network: stations with capacities, and classes of customers who need them.

    A customer takes all that it needs at once, or nothing, and keeps it until it leaves.

    Parameters
    ----------
    name
        The title of its tables and plots.
    when_full
        `"lose"` a customer who does not fit, or let it `"wait"`. Classes wait in the same queue
        if they share a resource, directly or through other classes.
    time_unit
        The unit of all its times and rates, such as `"min"`, for tables and plots to show.
    queue_limit
        The most who may wait at once, in all queues together.
    overtaking
        Whether a customer who fits may start before those ahead of it who do not.
    sharing
        How elastic customers divide what is short: at `"equal"` shares of their full speed, or by
        `"balanced"` fairness, which has product form.
    notes
        Any text to keep with the model, such as the warnings of the fit that made it.

    Examples
    --------
    >>> m = ln.Model("trunk group")
    >>> m.add_station("trunks", 12)
    >>> m.add_class("calls", load=10, needs=["trunks"])
    >>> round(ln.solve(m).blocking["calls"], 6)
    0.119739
    """

    _view = "model:model_tables"

    def add_station(
        self,
        name: str,
        capacity: float | Schedule | Mapping[str, float | Schedule],
        *,
        count: int = 1,
        placement: str = "first",
        ends: Sequence[str | int] | None = None,
        length: float = 1,
        directed: bool = False,
        spectrum: bool = False,
        modules: Mapping[float, float] | None = None,
    ) -> None:
        """Add a station with one resource, or with a capacity for each of several types.

        Parameters
        ----------
        name
            What classes call it in their `needs`.
        capacity
            A number, or one for each resource type. A `Schedule` is a roster: when it falls,
            those in service finish.
        count, placement
            The number of separate machines. A customer must fit within one: the `"first"` with
            room, the one that it leaves fullest (`"best"`) or emptiest (`"spread"`), the one with
            the `"fewest"` customers, or a `"random"` one.
        ends, length, directed
            Make it a link between two nodes, which a `Route` may use in both directions unless
            it is `directed`.
        spectrum
            Its capacity is a row of slots, of which a customer takes adjacent ones.
        modules
            The price of each size in which `ln.dimension` may buy its capacity.
        """
        arguments = {key: value for key, value in locals().items() if key not in ("self", "name")}
        with at(f"station {brief(name)}"):
            _check_new(name, self._stations, _limits.STATIONS, "stations")
            self._stations[str(name)] = read_station(str(name), **arguments)

    def add_class(
        self,
        name: str,
        *,
        load: GivenIntensity | None = None,
        rate: GivenIntensity | None = None,
        interarrival: float | Distribution | None = None,
        service: GivenIntensity | Distribution | Linear | Callable[[float], Any] | None = None,
        needs: Iterable[str] | Mapping[str, Any] | Needs | None = None,
        size: Distribution | None = None,
        sources: int | None = None,
        peakedness: float | None = None,
        limit: int | None = None,
        reserve: Mapping[str, float | Mapping[str, float]] | None = None,
        retry: Retry | Mapping[str, float] | None = None,
        patience: float | Distribution | None = None,
        priority: float | None = None,
        preempts: Sequence[str] | None = None,
        then: Move | Mapping[str, Any] | None = None,
        revenue: float | None = None,
        elastic: float | Elastic | Mapping[str, Any] | None = None,
        batch: int | Distribution | Batch | None = None,
        machines: int | Distribution | None = None,
        **misspelt: Never,
    ) -> None:
        """Add a class of customers. Add the stations that it needs first.

        Parameters
        ----------
        name
            Its key in results.
        load, rate, interarrival
            Give one: offered erlangs, the rate of Poisson arrivals, or the time between arrivals.
        service
            The mean of an exponential holding time, or a distribution. Default 1.
        needs
            A list of stations (one unit at each), amounts by station, or a `Mix`, `FirstFit`,
            `RandomSubset` or `Route`.
        size
            Drawn once for each customer. `needs` and `service` refer to it as `ln.SIZE`.
        sources
            A finite population. `load` or `rate` is then that of one idle source.
        peakedness
            For bursty traffic: the variance over the mean of those in service, were none refused.
        limit, reserve
            The most of this class in service, and the amounts that it must leave free.
        retry
            The probability that a refused customer tries again, and the mean delay.
        patience, priority
            How long it waits in the queue before it leaves, and its rank there, highest first.
        preempts
            The classes whose customers it evicts if it does not fit, in that order.
        then
            The classes that it may become on finishing, each with its probability.
        revenue
            What is earned for each customer who is admitted. Default 1.
        elastic
            The least share of its `needs` to which it may be slowed, or an `Elastic`.
        batch
            How many arrive together: a number, a distribution or a `Batch`.
        machines
            For a gang: on how many different machines of a station it holds its `needs`.
        **misspelt
            Any other keyword is a `ModelError` that suggests the nearest field.
        """
        given = locals()
        self._add_class(name, {key: given[key] for key in FIELDS} | misspelt)

    def _add_class(self, name: str, fields: object) -> None:
        with at(f"class {brief(name)}"):
            _check_new(name, self._classes, _limits.CLASSES, "classes")
            self._set_class(str(name), fields)

    def _set_class(self, name: str, fields: object) -> None:
        if not isinstance(fields, Mapping):
            raise ModelError(f"must be a table of fields, got {brief(fields)}")
        customer = read_class(name, fields, self._stations)
        if customer.patience:
            self._check_queue("patience")
        self._classes[name] = customer

    def add_slice(
        self,
        name: str,
        classes: Sequence[str],
        *,
        guarantee: Mapping[str, Any] | None = None,
        cap: Mapping[str, Any] | None = None,
    ) -> None:
        """Let these classes together use at most `cap`, and keep `guarantee` for them alone.

        Parameters
        ----------
        name
            Its key in results.
        classes
            Add them first. Each can be in only one slice.
        guarantee, cap
            Amounts by station.

        Examples
        --------
        >>> m = ln.example("edge-site")
        >>> m.add_slice("streams", ["video"], guarantee={"uplink": 30}, cap={"uplink": 60})
        >>> m.slices["streams"].classes
        ('video',)
        """
        self._add_slice(name, {"classes": classes, "guarantee": guarantee, "cap": cap})

    def _add_slice(self, name: str, fields: object) -> None:
        with at(f"slice {brief(name)}"):
            _check_new(name, self._slices, _limits.SLICES, "slices")
            added = read_slice(str(name), fields, self._stations, self._classes)
            check_slices([*self._slices.values(), added], self._stations)
            self._slices[added.name] = added

    def replace(self, changes: Mapping[str, Any]) -> Model:
        """A copy with a new value at each dotted path.

        Parameters
        ----------
        changes
            Values by path, in which `*` stands for every name. None removes a class's field.
            Setting one of `load`, `rate` and `interarrival` drops the other two.

        Returns
        -------
        Model

        Examples
        --------
        >>> m = ln.example("edge-site").replace({"stations.host.cpu": 96})
        >>> m.stations["host"].capacity
        {'cpu': 96, 'ram': 256}
        """
        changed = changed_entries(self, changes)
        copy = self._copy_with({key: changed[key] for key in SETTINGS})
        check_all = copy.when_full != self.when_full
        for name, arguments in changed["stations"].items():
            with at(f"station {name!r}"):
                copy._stations[name] = read_station(name, **arguments)
            new, old = copy._stations[name], self._stations[name]
            check_all |= new.capacities.keys() != old.capacities.keys() or new.ends != old.ends
        classes = {name: item.given() for name, item in self._classes.items()} if check_all else {}
        for name, fields in (classes | changed["classes"]).items():
            with at(f"class {name!r}"):
                copy._set_class(name, fields)
        slices = {name: x.to_data() for name, x in self._slices.items() if changed["stations"]}
        for name, fields in (slices | changed["slices"]).items():
            with at(f"slice {name!r}"):
                if fields is None:
                    del copy._slices[name]
                else:
                    copy._slices[name] = read_slice(name, fields, copy._stations, copy._classes)
        check_slices(copy._slices.values(), copy._stations)
        return copy

    def _copy_with(self, settings: Mapping[str, Any]) -> Model:
        copy = Model(**settings)
        copy._stations.update(self._stations)
        copy._classes.update(self._classes)
        copy._slices.update(self._slices)
        return copy

    def graph(self) -> nx.DiGraph[tuple[str, ...]]:
        """The model as a networkx graph: classes and stations each point to their resources.

        A node is `("class", name)`, `("station", name)` or `("resource", label)`, and has `kind`
        and `label`. A resource has its `capacity`, and an edge from a class its `amount`.

        >>> ln.example("edge-site").graph().edges[("class", "video"), ("resource", "host.cpu")]
        {'amount': 4}
        """
        from lossnet._model.graph import model_graph

        return model_graph(self)

    def to_dict(self) -> dict[str, Any]:
        """The model as a file holds it. Raises `ModelError` if it holds a function."""
        data = self._to_data()
        data["stations"] = _storable(data["stations"])
        for name, fields in data["classes"].items():
            for key, value in fields.items():
                with at(f"class {name!r}: {key}"):
                    fields[key] = _storable(value)
        return data

    def _to_data(self) -> dict[str, Any]:
        slices = {name: item.to_data() for name, item in self._slices.items()}
        return {
            "format_version": FORMAT_VERSION,
            **{key: x for key, usual in SETTINGS.items() if (x := getattr(self, key)) != usual},
            "stations": {name: station.to_data() for name, station in self._stations.items()},
            "classes": {name: customer.to_data() for name, customer in self._classes.items()},
            **({"slices": slices} if slices else {}),
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Model:
        """The model that `to_dict`, or a parsed model file, describes."""
        if isinstance(data, Mapping):
            with at("format_version"):
                if (version := numbers.whole(data.get("format_version", 1), 1)) > FORMAT_VERSION:
                    raise ModelError(f"{version} is newer than this lossnet reads; upgrade it")
        with at("the model"):
            numbers.table(data, [], ["stations", "classes", "slices", *SETTINGS, "format_version"])
        model = cls(**{key: data[key] for key in SETTINGS if key in data})
        for name, station in _section(data, "stations").items():
            with at(f"station {brief(name)}"):
                arguments = station_arguments(station)
            model.add_station(name, **arguments)
        for name, fields in _section(data, "classes").items():
            model._add_class(name, fields)
        if data.get("slices"):
            for name, fields in _section(data, "slices").items():
                model._add_slice(name, fields)
        return model

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model as the .toml, .json, .csv or .xlsx file that `path` names."""
        save_model(self, path)

    def __copy__(self) -> Model:
        return self._copy_with({key: getattr(self, key) for key in SETTINGS})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._to_data() == other._to_data()

    def __repr__(self) -> str:
        return f"<Model {self.name!r}: {len(self.stations)} stations, {len(self.classes)} classes>"


def check_model(model: object) -> None:
    if not isinstance(model, Model):
        raise ModelError(f"expected a Model, got {brief(model)}; ln.load reads one from a file")
    if not model.classes:
        raise ModelError("the model has no classes")


def _check_new(name: object, existing: Mapping[str, object], limit: int, what: str) -> None:
    if numbers.name_of(name) in existing:
        raise ModelError("this name is already in use")
    _limits.within(len(existing) + 1, limit, what)


def _section(data: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    entries = data.get(key)
    if not entries:
        raise ModelError(f"the model has no {key}")
    if not isinstance(entries, Mapping):
        raise ModelError(f"{key}: must be a table by name, got {brief(entries)}")
    return entries


def _storable(value: Any) -> Any:
    """The value as strict JSON can hold it, with infinity as "inf". Raises if it cannot."""
    if isinstance(value, dict):
        return {key: _storable(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_storable(item) for item in value]
    if isinstance(value, str | int | float):
        return "inf" if value == math.inf else value
    if callable(value):
        raise ModelError("a function cannot be saved, since a model file never runs code")
    raise ModelError(f"{value} has no file form; use a named scipy distribution or ln.Tabulated")
