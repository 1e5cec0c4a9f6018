"""What `admit=` and `on_event=` are given, in the user's names and units."""

from dataclasses import dataclass
from typing import Any

from lossnet._compiler.network import Network
from lossnet._errors import ModelError
from lossnet._methods.job import Options
from lossnet._methods.simulate.layout import Layout
from lossnet._model.numbers import plain
from lossnet_solvers.arrays import Ints
from lossnet_solvers.simulation.admission import amount_of, claim_of
from lossnet_solvers.simulation.interpreted import Customer, Interpreted
from lossnet_solvers.simulation.tables import NONE, Customers


class State:
    """The network as it is now. It is live: read it during the call, and keep only numbers."""

    def __init__(self, network: Network, layout: Layout, engine: Interpreted) -> None:
        self._network, self._scales, self._engine = network, layout.scales, engine

    @property
    def time(self) -> float:
        """The warm-up ends at about time 0, which is also where a schedule starts."""
        return self._engine.now

    @property
    def waiting(self) -> int:
        """How many wait in the queue or to retry, with the customer who is being decided on."""
        return self._engine.backlog

    def used(self, station: str, resource: str | None = None) -> float:
        """The amount in use, over all of a station's machines."""
        return plain(self._used(self._network.find_resource(station, resource)))

    def free(self, station: str, resource: str | None = None) -> float:
        position = self._network.find_resource(station, resource)
        item = self._network.resources[position]
        return plain(item.capacity * item.machines - self._used(position))

    def in_service(self, name: str | None = None) -> int:
        """Of one class, or of all."""
        meter = -1 if name is None else len(self._scales) + self._network.find_class(name)
        return int(self._engine.usage.level[meter])

    def _used(self, position: int) -> Any:
        return self._engine.usage.level[position] * self._scales[position].unit


@dataclass(frozen=True, slots=True)
class Event:
    kind: str
    """`admitted`, `departed`, `lost`, `refused` (and will retry) or `queued`."""
    time: float
    name: str
    """The customer's class."""
    customer: int
    """Its number within the replication."""
    demand: dict[str, float]
    """What it holds or held; where it has no place, what its first choice asks for."""
    replication: int
    counted: bool
    """False during the warm-up."""
    state: State
    """Just after the event."""


class Callbacks:
    def __init__(self, network: Network, layout: Layout, options: Options, index: int) -> None:
        self._network, self._layout, self._options, self._index = network, layout, options, index
        self.counting = False

    def engine(self, customers: Customers, luck: Ints, now: float, most: int) -> Interpreted:
        self._engine = Interpreted(self._layout.tables, customers, luck, now, most, self)
        self._state = State(self._network, self._layout, self._engine)
        return self._engine

    def admits(self, customer: Customer) -> bool:
        if self._options.admit is None:
            return True
        name = self._network.streams[customer.stream].name
        verdict: Any = self._options.admit(name, self._demand(customer), self._state)
        if verdict is None:
            raise ModelError("admit= must return True or False, got None")
        return bool(verdict)

    def sees(self, kind: str, customer: Customer) -> None:
        if self._options.on_event is not None:
            name, demand = self._network.streams[customer.stream].name, self._demand(customer)
            what = kind, self._state.time, name, customer.number, demand
            self._options.on_event(Event(*what, self._index, self.counting, self._state))

    def _demand(self, customer: Customer) -> dict[str, float]:
        tables, demand = self._engine.tables, {}
        first = tables.branches[customer.branch].first
        option = tables.options[first if customer.option == NONE else customer.option]
        for index in range(option.count):
            claim = claim_of(tables, option, index, customer.drawn)
            for entry in tables.entries[claim.first : claim.end]:
                amount = amount_of(entry, customer.drawn) * self._layout.scales[entry.resource].unit
                demand[self._network.resources[entry.resource].label] = plain(amount)
        return demand
