"""A decision variable, in whole steps: a capacity, a number of machines, or a reserve."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lossnet import _limits
from lossnet._compiler.network import Network
from lossnet._errors import ModelError, at, unknown
from lossnet._model import numbers, paths
from lossnet._model.model import Model
from lossnet._model.needs import Amounts, find_station, possible_amounts
from lossnet._model.numbers import Exact, plain
from lossnet._model.slices import guaranteed
from lossnet._model.station import Capacity, ResourceKey, Station, resource_labels
from lossnet._model.traffic import Schedule
from lossnet_solvers.arrays import Floats
from lossnet_solvers.search.purchases import Purchases

_ROUNDING = 1 - 1e-9
_VARIED = ("capacity", "count", "reserve")


@dataclass(frozen=True)
class Variable:
    station: Station
    kind: str | None
    counts: bool
    """The variable is the station's number of machines, and not its capacity."""
    step: Exact = 1
    least: float = 0
    """No setting is lower. It need not be a multiple of the step."""
    twins: tuple["Variable", ...] = ()
    """Others that take the same setting."""
    guaranteed: Exact = 0
    """The sum of its slices' guarantees. No capacity may be lower."""
    price: Exact = 1
    """Of one unit, or of one machine. For a step of a roster, it is for that step alone."""

    @property
    def members(self) -> tuple["Variable", ...]:
        """Each station's own variable: more than one if it has twins."""
        return (replace(self, twins=()), *self.twins) if self.twins else (self,)

    @property
    def guaranteed_steps(self) -> int:
        return -(-self.guaranteed // self.step)

    @property
    def roster(self) -> Schedule | None:
        return None if self.counts else self.station.rosters.get(self.kind)

    @property
    def path(self) -> str:
        path = f"stations.{paths.quote(self.station.name)}.{self.vary}"
        return path if self.kind is None else f"{path}.{paths.quote(self.kind)}"

    @property
    def label(self) -> str:
        if self.twins:
            return "every station"
        return self.station.name + (f".{self.kind}" if self.kind is not None else "")

    @property
    def vary(self) -> str:
        return "count" if self.counts else "capacity"

    @property
    def before(self) -> float:
        """What the user's model has; NaN if its twins have something else."""
        own = plain(self.station.count if self.counts else self.station.capacities[self.kind])
        return own if all(twin.before == own for twin in self.twins) else math.nan

    @property
    def placeholder(self) -> dict[str, Any]:
        """A setting that gives a model the features that it has at any other."""
        return {x.path: 2 if self.counts else plain(max(x.guaranteed, 1)) for x in self.members}

    def with_step(self, step: object) -> "Variable":
        with at("step"):
            checked = numbers.counting(step) if self.counts else numbers.positive(step)
        return replace(self, step=numbers.exact(checked))

    def one_step_up(self) -> dict[str, Any]:
        """From what the user's model has, in each shift."""
        now = self.station.count if self.counts else self.station.capacities[self.kind]
        if self.roster:
            levels = (plain(numbers.exact(level) + self.step) for level in self.roster.values)
            return {self.path: Schedule(levels, self.roster.step)}
        return self.change(plain(now + self.step))

    def change(self, setting: float) -> dict[str, Any]:
        return {one.path: setting for one in self.members}

    def value(self, steps: int) -> float:
        return plain(steps * self.step)

    def setting(self, steps: int) -> float:
        return max(self.value(steps), self.least)

    def cost(self, steps: int) -> Exact:
        return self.price * numbers.exact(self.setting(steps))

    def table(self, steps: range) -> tuple[Floats, Floats]:
        """The values and costs of many settings, roughly."""
        values = (steps.start + steps.step * np.arange(len(steps), dtype=float)) * float(self.step)
        return values, values * float(self.price)

    def at(self, steps: int) -> dict[str, Any]:
        return self.change(self.setting(steps))

    def resources(self, network: Network) -> list[int]:
        kinds = self.station.capacities if self.counts else [self.kind]
        return [network.index[self.station.name, kind] for kind in kinds]

    def steps_for(self, amount: Exact | float) -> int:
        """The fewest steps that reach an amount, ignoring rounding errors in it."""
        return max(math.ceil(Fraction(min(amount, 1e100) * _ROUNDING) / self.step), 0)

    def gives(self, network: Network, resource: int) -> Capacity:
        """How much of a resource, over all machines, each unit of the setting provides."""
        item = network.resources[resource]
        return item.capacity if self.counts else item.machines


@dataclass(frozen=True)
class RosterStep(Variable):
    """The capacity in one step of a roster."""

    index: int = 0

    @property
    def path(self) -> str:
        return f"{super().path}.schedule.{self.index}"

    @property
    def before(self) -> float:
        return self.station.rosters[self.kind].values[self.index]


@dataclass(frozen=True)
class Modular(Variable):
    """A capacity that is bought in modules, on top of `least`. Each step is the next purchase."""

    @cached_property
    def _purchases(self) -> Purchases:
        return Purchases(self.station.modules)

    def modules(self, steps: int) -> dict[float, int]:
        """How many of each size are bought."""
        counts = self._purchases[steps].counts
        return dict(zip(map(plain, self.station.modules), counts, strict=True))

    def value(self, steps: int) -> float:
        return plain(numbers.exact(self.least) + self._purchases[steps].capacity)

    def cost(self, steps: int) -> Exact:
        return self._purchases[steps].price

    def table(self, steps: range) -> tuple[Floats, Floats]:
        return np.array([*map(self.value, steps)], float), np.array([*map(self.cost, steps)], float)

    def steps_for(self, amount: Exact | float) -> int:
        wanted = max(amount * _ROUNDING - self.least, 0)
        _limits.within(wanted / min(self.station.modules), _limits.MODULES, "modules")
        return self._purchases.first_with(wanted)


@dataclass(frozen=True)
class Reserve(Variable):
    """What some classes must leave free of a resource."""

    others: Mapping[str, Mapping[ResourceKey, Any]] = field(default_factory=dict)
    """For each of those classes, the reserves that it has in the user's model."""
    keys: Mapping[str, list[ResourceKey]] = field(default_factory=dict)
    """And the resources at which its reserve varies."""

    @property
    def vary(self) -> str:
        return "reserve"

    @property
    def placeholder(self) -> dict[str, Any]:
        return {}

    @property
    def before(self) -> float:
        kept = {self.others[name].get(key, 0) for name, keys in self.keys.items() for key in keys}
        return plain(kept.pop()) if len(kept) == 1 else math.nan

    def change(self, setting: float) -> dict[str, Any]:
        changes = {}
        for name, keys in self.keys.items():
            kept = {**self.others[name], **dict.fromkeys(keys, numbers.exact(setting))}
            kept = {key: amount for key, amount in kept.items() if amount}
            changes[f"classes.{paths.quote(name)}.reserve"] = (
                Amounts(kept).to_data() if kept else None
            )
        return changes


class Chosen(NamedTuple):
    """The setting that a search found for a variable."""

    label: str
    variable: Variable
    steps: int

    @property
    def setting(self) -> float:
        return self.variable.setting(self.steps)

    @property
    def cost(self) -> float:
        return plain(self.variable.cost(self.steps))


def reserve_of(model: Model, variable: Variable, classes: Iterable[str]) -> Reserve:
    """The reserve that these classes keep at a variable's resources, if they use them."""
    varied, keys, others = [(x.station.name, x.kind) for x in variable.members], {}, {}
    for name in classes:
        customer = model.classes[name]
        used = dict(possible_amounts(customer.needs, model.stations))
        if own := [key for key in varied if key in used]:
            keys[name], others[name] = own, customer.reserve.by_resource if customer.reserve else {}
    if not keys:
        raise ModelError(
            f'vary="reserve": no other class uses {variable.label!r}; name in the target only the '
            'classes to protect, as in target={"critical": 1e-6}'
        )
    for one in variable.members:
        if math.isinf(one.before):
            raise ModelError(f'vary="reserve": {one.label!r} is infinite, so it is never short')
    return Reserve(**vars(variable), others=others, keys=keys)


def named_variable(model: Model, station: str, resource: str | None, vary: str) -> Variable:
    """The one that `size` is asked for. The station `"*"` gives one with twins."""
    if vary not in _VARIED:
        raise unknown("vary", vary, _VARIED)
    if station == "*" and "*" not in model.stations:
        names = [x.name for x in model.stations.values() if resource in (None, *x.capacities)]
        first, *twins = (named_variable(model, x, resource, vary) for x in names or model.stations)
        return replace(first, twins=tuple(twins))
    if resource is None and isinstance(station, str) and station not in model.stations:
        station, resource = next(paths.heads(station, model.stations), (station, None))
        resource = resource or None
    found = find_station(station, model.stations)
    if vary == "count":
        if resource is not None:
            raise ModelError('vary="count" adds whole machines, so it takes no resource')
        return Variable(found, None, True)
    if resource is None and len(found.capacities) > 1:
        raise ModelError(
            f"station {found.name!r} has several resource types; name one of "
            f'{list(found.capacities)} with resource=, or add whole machines with vary="count"'
        )
    key = found.key(resource)
    return Variable(found, key[1], False, guaranteed=guaranteed(model.slices.values()).get(key, 0))


def all_variables(model: Model, counts: bool = False) -> dict[str, Variable]:
    """By label: each resource's capacity or, for a station with a `count`, its machines.

    With `counts`, every station grows by machines.
    """
    variables, kept = {}, guaranteed(model.slices.values())
    for (name, kind), label in resource_labels(model.stations).items():
        station = model.stations[name]
        if station.count == 1 and not counts:
            variables[label] = Variable(station, kind, False, guaranteed=kept.get((name, kind), 0))
        else:
            variables[label if kind is None else name] = Variable(station, None, True)
    return variables


def chosen_variables(
    model: Model, names: Iterable[str] | None, counts: bool = False
) -> dict[str, Variable]:
    """Those of these stations and resources, or all."""
    variables = all_variables(model, counts)
    if names is None:
        return variables
    return {
        x: variables[x] for name in numbers.one_or_more(names) for x in _labels(variables, name)
    }


def unit_prices(model: Model, given: Any, counts: bool = False) -> dict[str, Any]:
    """By label. A machine costs what is given for it, and for each unit of its resource types."""
    variables = all_variables(model, counts)
    kinds = {kind for station in model.stations.values() for kind in station.capacities}
    kinds -= {None, *variables, *model.stations}
    by_kind = {k: x for k, x in given.items() if k in kinds} if isinstance(given, Mapping) else {}
    rest = {k: x for k, x in given.items() if k not in by_kind} if by_kind else given
    prices = by_label(model, rest, "cost", counts)
    for label, variable in variables.items():
        sizes = variable.station.capacities if variable.counts else {variable.kind: 1}
        with at("cost"):
            parts = [numbers.amount(by_kind[k]) * size for k, size in sizes.items() if k in by_kind]
            if parts and (variable.counts or label not in prices):
                prices[label] = plain(sum(parts) + numbers.amount(prices.get(label, 0)))
    return prices


def by_label(model: Model, given: Any, what: str, counts: bool = False) -> dict[str, Any]:
    """Values by label, from one for all, or a table by station or resource, flat or nested."""
    variables = all_variables(model, counts)
    if not isinstance(given, Mapping):
        return {} if given is None else dict.fromkeys(variables, given)
    by_station, by_resource = dict[str, Any](), dict[str, Any]()
    with at(what):
        for name, value in given.items():
            labels = _labels(variables, name)
            if name in variables and not isinstance(value, Mapping):
                by_resource[name] = value
            elif not isinstance(value, Mapping):
                by_station |= dict.fromkeys(labels, value)
            elif variables[labels[0]].counts:
                raise ModelError(f"station {name!r} grows by whole machines, so give one number")
            else:
                kinds = {variables[label].kind: label for label in labels}
                station = variables[labels[0]].station
                by_resource |= {kinds[station.key(kind)[1]]: x for kind, x in value.items()}
    return by_station | by_resource


def _labels(variables: Mapping[str, Variable], name: object) -> list[str]:
    """Those of a resource, of a station, or of the stations `name:1`, `name:2` and so on."""
    if isinstance(name, str) and name in variables:
        return [name]
    if labels := [label for label, variable in variables.items() if variable.station.name == name]:
        return labels
    if labels := [x for x, v in variables.items() if v.station.name.rpartition(":")[0] == name]:
        return labels
    stations = (variable.station.name for variable in variables.values())
    raise unknown("station", name, dict.fromkeys([*stations, *variables]))
