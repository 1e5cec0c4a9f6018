"""The compiled engine for everything that a model file can say."""

import math
from typing import Any, NamedTuple

import numpy as np

from lossnet_solvers.arrays import Floats, Ints
from lossnet_solvers.jit import compiled
from lossnet_solvers.simulation import heap
from lossnet_solvers.simulation.admission import Usage, choose, move, note_shortage, settle, shared
from lossnet_solvers.simulation.clocks import later, next_call, next_retry, period_of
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
    Records,
    Tables,
    Tally,
    record,
)

SPARES = 256
"""How many customers of a class with finite sources are drawn at a time."""
_SLOT = record("branch option period next number", "arrived service due")
"""A customer who is present. `next` links the queue, and the slots that are free."""
_CALLER = record("stream busy row", "due")
_CURSOR = record("row number steps events free first last backlog caller", "now")
_STOPPED, _NEEDS_BLOCK, _NEEDS_SLOTS, _NEEDS_SPARES = range(4)


class _State(NamedTuple):
    usage: Usage
    cursor: Records
    callers: Records
    """The classes with finite sources, and a last one that never calls."""
    luck: Ints
    started: Floats
    slots: Records
    drawn: Ints
    machines: Ints
    times: Floats
    owners: Ints
    """With `times`, the heap of departures and retries."""


class General:
    """`started`, if given, gets the time at which each customer's service starts."""

    def __init__(
        self,
        tables: Tables,
        customers: Customers,
        luck: Ints,
        now: float,
        most: int,
        started: Floats | None = None,
    ) -> None:
        self._tables, self._customers, self._most = tables, customers, most
        cursor = np.zeros(1, _CURSOR)
        cursor["now"], cursor["free"], cursor["first"] = now, NONE, NONE
        finite = np.flatnonzero(tables.streams["sources"])
        callers = np.zeros(len(finite) + 1, _CALLER)
        callers["row"], callers["due"] = SPARES, math.inf
        for supply, stream in enumerate(finite.tolist()):
            callers["stream"][supply] = stream
            callers["due"][supply] = next_call(_attributed(tables), luck, stream, 0, now)
        cursor["caller"] = callers["due"].argmin()
        self._block = Block.blank(0, tables.columns)
        self._spares = Block.blank(SPARES * len(finite), tables.columns)
        self._state = _State(
            Usage.empty(tables, now),
            cursor,
            callers,
            luck,
            np.empty(0) if started is None else started,
            np.zeros(0, _SLOT),
            np.zeros((0, tables.columns), np.int64),
            np.zeros((0, tables.options["count"].max()), np.int64),
            np.zeros(0),
            np.zeros(0, np.int64),
        )

    @property
    def now(self) -> float:
        return float(self._state.cursor["now"][0])

    @property
    def backlog(self) -> int:
        return int(self._state.cursor["backlog"][0])

    def run(self, tally: Tally, until: float, arrivals: int, steps: int) -> int:
        cursor = self._state.cursor[0]
        before, cursor["steps"] = int(cursor["number"]), steps
        goal = (float(until), before + arrivals)
        while need := _run(self._tables, self._state, tally, self._block, self._spares, *goal):
            if need == _NEEDS_BLOCK:
                self._block, cursor["row"] = self._customers.arrivals(), 0
            elif need == _NEEDS_SLOTS:
                self._grow()
            else:
                self._restock(int(cursor["caller"]))
        return int(cursor["number"]) - before

    def _restock(self, supply: int) -> None:
        caller = self._state.callers[supply]
        fresh = self._customers.spares(int(caller["stream"]), SPARES)
        for column, values in zip(self._spares, fresh, strict=True):
            column[supply * SPARES : (supply + 1) * SPARES] = values
        caller["row"] = 0

    def _grow(self) -> None:
        state, held = self._state, len(self._state.slots)
        size = min(max(2 * held, 64), self._most)
        if size <= held:
            raise Crowded
        grown: dict[str, Any] = {}
        for name in ("slots", "drawn", "machines", "times", "owners"):
            old = getattr(state, name)
            grown[name] = np.zeros((size, *old.shape[1:]), old.dtype)
            grown[name][:held] = old
        grown["slots"]["next"][held:] = np.append(np.arange(held + 1, size), NONE)
        state.cursor["free"] = held
        self._state = state._replace(**grown)


def _attributed(tables: Tables) -> Tables:
    return tables._replace(streams=tables.streams.view(np.recarray))


@compiled(_nrt=False)
def _run(
    tables: Tables, state: _State, tally: Tally, block: Block, spares: Block, until: float, end: int
) -> int:
    cursor = state.cursor[0]
    while cursor.number < end and cursor.steps > 0:
        if cursor.row == len(block.time):
            return _NEEDS_BLOCK
        caller = state.callers[cursor.caller]
        arrival = min(block.time[cursor.row], caller.due)
        event = state.times[0] if cursor.events else math.inf
        if min(arrival, event) > until:
            cursor.now = until
            break
        if event <= arrival:
            slot, fresh = heap.pop(state.times, state.owners, cursor.events), False
            cursor.now, cursor.events = event, cursor.events - 1
        else:
            calls = caller.due < block.time[cursor.row]
            if cursor.free == NONE:
                return _NEEDS_SLOTS
            if calls and caller.row == SPARES:
                return _NEEDS_SPARES
            row = cursor.caller * SPARES + caller.row if calls else cursor.row
            caller.row += calls
            cursor.row += not calls
            cursor.now = arrival
            slot, fresh = _arrive(tables, state, tally, spares if calls else block, row), True
        cursor.steps -= 1
        _handle(tables, state, tally, slot, fresh)
    settle(tables, state.usage, tally, cursor.now)
    return _STOPPED


@shared
def _arrive(tables: Tables, state: _State, tally: Tally, block: Block, row: int) -> Any:
    cursor = state.cursor[0]
    slot = cursor.free
    customer = state.slots[slot]
    cursor.free = customer.next
    customer.branch, customer.service = block.branch[row], block.service[row]
    customer.option, customer.next, customer.number = NONE, NONE, cursor.number
    customer.arrived, customer.period = cursor.now, period_of(tables, cursor.now)
    for column in range(tables.columns):
        state.drawn[slot, column] = block.drawn[row, column]
    cursor.number += 1
    cursor.backlog += 1
    stream = tables.branches[customer.branch].stream
    tally.counts[customer.period, stream, ARRIVED] += 1
    if tables.streams[stream].sources:
        _engage(tables, state, stream, 1)
    return slot


@shared
def _handle(tables: Tables, state: _State, tally: Tally, slot: int, fresh: bool) -> None:
    """An arrival, a retry or a departure."""
    cursor, customer = state.cursor[0], state.slots[slot]
    if customer.option != NONE:
        move(tables, state.usage, tally, customer, state.drawn[slot], state.machines[slot], -1)
        _leave(tables, state, slot)
        # All who leave at one instant do so before the queue moves.
        if cursor.events and state.times[0] <= cursor.now:
            return
        while cursor.first != NONE and _start(tables, state, tally, cursor.first):
            cursor.first = state.slots[cursor.first].next
    elif cursor.first != NONE or not _start(tables, state, tally, slot):
        _refuse(tables, state, tally, slot, fresh)


@shared
def _start(tables: Tables, state: _State, tally: Tally, slot: int) -> bool:
    cursor, customer = state.cursor[0], state.slots[slot]
    branch = tables.branches[customer.branch]
    drawn, machines = state.drawn[slot], state.machines[slot]
    customer.option = choose(tables, state.usage, branch, drawn, machines)
    if customer.option == NONE:
        return False
    customer.due = cursor.now
    move(tables, state.usage, tally, customer, drawn, machines, 1)
    tally.counts[customer.period, branch.stream, ADMITTED] += 1
    tally.counts[customer.period, branch.stream, WAIT] += cursor.now - customer.arrived
    if customer.number < len(state.started):
        state.started[customer.number] = cursor.now
    cursor.backlog -= 1
    clock = tables.streams[branch.stream].service_clock
    _schedule(state, slot, later(tables, clock, cursor.now, customer.service))
    return True


@shared
def _refuse(tables: Tables, state: _State, tally: Tally, slot: int, fresh: bool) -> None:
    cursor, customer = state.cursor[0], state.slots[slot]
    branch = tables.branches[customer.branch]
    counts = tally.counts[customer.period, branch.stream]
    if fresh:
        note_shortage(tables, state.usage, tally, branch, state.drawn[slot])
    if tables.waits:
        counts[DELAYED] += 1
        if cursor.first == NONE:
            cursor.first = slot
        else:
            state.slots[cursor.last].next = slot
        cursor.last = slot
        return
    counts[REFUSED] += 1
    again = next_retry(tables, state.luck, branch.stream, cursor.now)
    if again < math.inf:
        _schedule(state, slot, again)
    else:
        counts[LOST] += 1
        cursor.backlog -= 1
        _leave(tables, state, slot)


@shared
def _schedule(state: _State, slot: int, due: float) -> None:
    cursor = state.cursor[0]
    state.slots[slot].due = due
    heap.push(state.times, state.owners, cursor.events, due, slot)
    cursor.events += 1


@shared
def _leave(tables: Tables, state: _State, slot: int) -> None:
    cursor, customer = state.cursor[0], state.slots[slot]
    customer.next, cursor.free = cursor.free, slot
    stream = tables.branches[customer.branch].stream
    if tables.streams[stream].sources:
        _engage(tables, state, stream, -1)


@compiled(_nrt=False)
def _engage(tables: Tables, state: _State, stream: int, change: int) -> None:
    """One more, or one fewer, of a class's sources is busy."""
    cursor, caller = state.cursor[0], state.callers[tables.streams[stream].supply]
    caller.busy += change
    caller.due = next_call(tables, state.luck, stream, caller.busy, cursor.now)
    cursor.caller = 0
    for supply in range(1, len(state.callers)):
        if state.callers[supply].due < state.callers[cursor.caller].due:
            cursor.caller = supply
