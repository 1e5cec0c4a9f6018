"""The engine in plain Python, which can ask the user whom to admit and report each event."""

import math
from collections import deque, namedtuple
from collections.abc import Iterator
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, Protocol

import numpy as np
from sortedcontainers import SortedKeyList

from lossnet_solvers.arrays import Ints
from lossnet_solvers.simulation import admission, clocks
from lossnet_solvers.simulation.general import SPARES
from lossnet_solvers.simulation.tables import (
    ADMITTED,
    ARRIVED,
    DELAYED,
    LOST,
    NONE,
    REFUSED,
    WAIT,
    Block,
    Crowded,
    Customers,
    Tables,
    Tally,
)


@dataclass(slots=True, eq=False)
class Customer:
    arrived: float
    branch: int
    service: float
    drawn: list[int]
    stream: int = NONE
    number: int = NONE
    period: int = 0
    option: int = NONE
    machines: dict[int, int] = field(default_factory=dict)
    due: float = math.inf


class Observer(Protocol):
    def admits(self, customer: Customer) -> bool:
        """Whether a customer may take the option in which it fits."""

    def sees(self, kind: str, customer: Customer) -> None:
        """Told of each `admitted`, `queued`, `refused`, `lost` and `departed`."""


class Interpreted:
    def __init__(
        self,
        tables: Tables,
        customers: Customers,
        luck: Ints,
        now: float,
        most: int,
        observer: Observer,
    ) -> None:
        self.tables = Tables(*map(_listed, tables))
        self.usage = admission.Usage(*(x.tolist() for x in admission.Usage.empty(tables, now)))
        self.now, self.backlog, self.arrived = now, 0, 0
        self._luck, self._most, self._observer = luck, most, observer
        self._calendar = SortedKeyList(key=attrgetter("due"))
        self._queue: deque[Customer] = deque()
        self._coming = _each(customers.arrivals)
        self._next = next(self._coming)
        finite = np.flatnonzero(tables.streams["sources"]).tolist()
        self._spares = {stream: _each(customers.spares, stream, SPARES) for stream in finite}
        self._busy = dict.fromkeys(finite, 0)
        self._calls: dict[int, float] = {}
        for stream in finite:
            self._engage(stream, 0)

    def run(self, tally: Tally, until: float, arrivals: int, steps: int) -> int:
        before, self._tally = self.arrived, tally
        while self.arrived < before + arrivals and (steps := steps - 1) >= 0:
            event = self._calendar[0].due if self._calendar else math.inf
            call = min(self._calls.values(), default=math.inf)
            self.now = min(event, self._next.arrived, call)
            if self.now > until:
                self.now = until
                break
            if self.now == event:
                customer = self._calendar.pop(0)
                (self._retry if customer.option == NONE else self._depart)(customer)
            elif self.now == self._next.arrived:
                self._arrive(self._next)
                self._next = next(self._coming)
            else:
                self._arrive(next(self._spares[min(self._calls, key=self._calls.__getitem__)]))
        admission.settle(self.tables, self.usage, tally, self.now)
        return self.arrived - before

    def _arrive(self, customer: Customer) -> None:
        if len(self._calendar) + len(self._queue) >= self._most:
            raise Crowded
        branch = self.tables.branches[customer.branch]
        customer.stream, customer.number, customer.arrived = branch.stream, self.arrived, self.now
        customer.period = clocks.period_of(self.tables, self.now)
        self.arrived += 1
        self.backlog += 1
        self._count(customer, ARRIVED)
        self._engage(customer.stream, 1)
        if not self._queue and self._start(customer):
            return
        admission.note_shortage(self.tables, self.usage, self._tally, branch, customer.drawn)
        if self.tables.waits:
            self._queue.append(customer)
            self._count(customer, DELAYED)
            self._observer.sees("queued", customer)
        else:
            self._refuse(customer)

    def _retry(self, customer: Customer) -> None:
        if not self._start(customer):
            self._refuse(customer)

    def _start(self, customer: Customer) -> bool:
        branch = self.tables.branches[customer.branch]
        customer.option = admission.choose(
            self.tables, self.usage, branch, customer.drawn, customer.machines
        )
        if customer.option == NONE or not self._observer.admits(customer):
            customer.option = NONE
            return False
        customer.due = self.now
        self._move(customer, 1)
        self.backlog -= 1
        self._count(customer, ADMITTED)
        self._count(customer, WAIT, self.now - customer.arrived)
        clock = self.tables.streams[customer.stream].service_clock
        customer.due = clocks.later(self.tables, clock, self.now, customer.service)
        self._calendar.add(customer)
        self._observer.sees("admitted", customer)
        return True

    def _refuse(self, customer: Customer) -> None:
        self._count(customer, REFUSED)
        customer.due = clocks.next_retry(self.tables, self._luck, customer.stream, self.now)
        if customer.due < math.inf:
            self._calendar.add(customer)
            self._observer.sees("refused", customer)
        else:
            self.backlog -= 1
            self._count(customer, LOST)
            self._engage(customer.stream, -1)
            self._observer.sees("lost", customer)

    def _depart(self, customer: Customer) -> None:
        self._move(customer, -1)
        self._engage(customer.stream, -1)
        self._observer.sees("departed", customer)
        # All who leave at one instant do so before the queue moves.
        if not self._calendar or self._calendar[0].due > self.now:
            while self._queue and self._start(self._queue[0]):
                self._queue.popleft()

    def _move(self, customer: Customer, sign: int) -> None:
        admission.move(
            self.tables, self.usage, self._tally, customer, customer.drawn, customer.machines, sign
        )

    def _engage(self, stream: int, change: int) -> None:
        if stream in self._busy:
            self._busy[stream] += change
            busy = self._busy[stream]
            self._calls[stream] = clocks.next_call(self.tables, self._luck, stream, busy, self.now)

    def _count(self, customer: Customer, column: int, amount: float = 1) -> None:
        self._tally.counts[customer.period, customer.stream, column] += amount


def _each(draw: Any, *arguments: int) -> Iterator[Customer]:
    while True:
        block: Block = draw(*arguments)
        yield from map(Customer, *(column.tolist() for column in block))


def _listed(table: Any) -> Any:
    """Python reads lists of named tuples several times as fast as arrays."""
    if not isinstance(table, np.ndarray):
        return table
    if table.dtype.names is None:
        return table.tolist()
    row: Any = namedtuple("row", table.dtype.names)  # type: ignore[misc]
    return list(map(row._make, table.tolist()))
