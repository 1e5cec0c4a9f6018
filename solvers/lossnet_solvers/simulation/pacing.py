"""Elastic customers in the event loop.

Each pace has a virtual clock, which reads the service that one of its customers has had. A
customer finishes at a fixed reading, so a change of speed touches no customer. These customers are
not on the loop's calendar. A second, small one has the next departure from each group of paces.
"""

import math
from typing import Any

import numpy as np

from lossnet_solvers.jit import inlined
from lossnet_solvers.records import NONE
from lossnet_solvers.rules import (
    PaceGroup,
    Rules,
    SharingRules,
    cell_of,
    claim_of,
    is_general,
    needs_in,
    size_of,
)
from lossnet_solvers.simulation.calendar import Calendar, cancel, due, schedule
from lossnet_solvers.simulation.clocks import later, work_until
from lossnet_solvers.simulation.heaps import with_node, without_node
from lossnet_solvers.simulation.levels import change_level
from lossnet_solvers.simulation.prefetch import prefetch
from lossnet_solvers.simulation.state import GroupRecord
from lossnet_solvers.simulation.totals import PRESENT, SLOWED, Totals
from lossnet_solvers.speeds import above_least, add_customers, pace_of, set_speeds

_EARLY = 1 - 1e-13
"""A clock gathers rounding, which must not put a departure after an arrival at the same time."""


@inlined
def begin(sharing: SharingRules, rules: Rules, state: Any, who: int) -> bool:
    """Count a customer who has started. Returns whether a virtual clock will end its service."""
    customer, node, pacing = state.customers[who], state.nodes[who], state.pacing
    option = rules.options[np.uint64(customer.option)]
    node.pace, node.finish = NONE, math.inf
    _mark_pools(sharing, rules, state, who)
    if option.first_pace == NONE:
        return False
    node.pace = pace = np.uint32(pace_of(rules, option, state.drawn[who], state.machines[who]))
    add_customers(sharing, pacing.paces, pace, state.drawn[who], 1)
    _mark(state, sharing.paces[pace].group)
    if not sharing.paces[pace].stretches:
        return False
    if customer.service < math.inf:  # Splitting ends a memoryless service by itself.
        node.finish = _reading(sharing, rules, state, pace) + customer.service
        pacing.clocks[pace].root = with_node(state.nodes, pacing.clocks[pace].root, who)
    return True


@inlined
def end(sharing: SharingRules, rules: Rules, state: Any, who: int) -> None:
    """Count a customer out. If it has a virtual clock, set the service that it has left."""
    node, pacing = state.nodes[who], state.pacing
    _mark_pools(sharing, rules, state, who)
    if node.pace == NONE:
        return
    pace = np.uint32(node.pace)
    add_customers(sharing, pacing.paces, pace, state.drawn[who], -1)
    _mark(state, sharing.paces[pace].group)
    if node.finish < math.inf:
        state.customers[who].service = max(node.finish - _reading(sharing, rules, state, pace), 0)
        pacing.clocks[pace].root = without_node(state.nodes, pacing.clocks[pace].root, who)


@inlined
def mark_all(sharing: SharingRules, state: Any) -> None:
    for group in range(len(sharing.groups)):
        _mark(state, group)


@inlined
def retime(sharing: SharingRules, rules: Rules, state: Any, totals: Totals) -> None:
    """Give the marked groups their new speeds, and their next departures."""
    cursor = state.cursor[0]
    while cursor.marked:
        number = np.uint64(cursor.marked - 1)
        group, record = sharing.groups[number], state.pacing.groups[number]
        cursor.marked, record.marked = record.next_marked, False
        _advance(sharing, rules, state, totals, group, record)
        set_speeds(sharing, group, state.used, state.pacing.paces)
        if len(totals.meters):
            _show_use(sharing, state, totals, group, cursor.now - record.since)
        record.since = cursor.now
        record.period = cursor.shifts % (len(rules.edges) - 1) if is_general(rules) else 0
        _schedule_first(sharing, rules, state, number)


@inlined
def next_due(pacing: Any, calendar: Calendar) -> tuple[float, Any]:
    """The time and the record of the next event, on either calendar."""
    if pacing is not None and pacing.calendar.times[1] < calendar.times[1]:
        return pacing.calendar.times[1], pacing.groups[pacing.calendar.owners[1]].first
    return calendar.times[1], calendar.owners[1]


@inlined
def progress_of(sharing: SharingRules, rules: Rules, state: Any, who: Any) -> float:
    """The rate at which a customer in service gets through its service time."""
    pace = state.nodes[who].pace
    slowed = pace != NONE and sharing.paces[pace].stretches
    speed = state.pacing.paces.speeds[pace] if slowed else 1.0
    return float(speed / rules.options[state.customers[who].option].stretch)


@inlined
def service_left(pacing: Any, state: Any, who: int) -> float:
    """About how much service a customer has left, whichever clock will end it."""
    if pacing is not None and state.nodes[who].finish < math.inf:
        return float(state.nodes[who].finish - pacing.clocks[state.nodes[who].pace].reading)
    return due(state.calendar, who) - float(state.cursor[0].now)


@inlined
def _mark(state: Any, group: int) -> None:
    cursor, record = state.cursor[0], state.pacing.groups[group]
    if not record.marked:
        record.marked, record.next_marked, cursor.marked = True, cursor.marked, group + 1


@inlined
def _mark_pools(sharing: SharingRules, rules: Rules, state: Any, who: int) -> None:
    """Even a rigid customer changes the speeds, by what it leaves of a pool."""
    option = rules.options[np.uint64(state.customers[who].option)]
    for index in range(size_of(rules, option) if len(sharing.pools) else 0):
        claim = claim_of(rules, option, index, state.drawn[who])
        for position in needs_in(rules, claim):
            cell = cell_of(rules, rules.needs[position], state.machines[who, index])
            if sharing.group_of[cell] != NONE:
                _mark(state, sharing.group_of[cell])


@inlined
def _reading(sharing: SharingRules, rules: Rules, state: Any, pace: Any) -> float:
    rule, pacing = sharing.paces[pace], state.pacing
    if not pacing.clocks[pace].count:  # A clock without customers stands at 0.
        return 0.0
    work = work_until(rules, rule.clock, pacing.groups[rule.group].since, state.cursor[0].now)
    return float(pacing.clocks[pace].reading + pacing.paces.speeds[pace] * work)


@inlined
def _advance(
    sharing: SharingRules,
    rules: Rules,
    state: Any,
    totals: Totals,
    group: PaceGroup,
    record: GroupRecord,
) -> None:
    """Bring a group's clocks and totals up to now, at the speeds that it has had."""
    pacing, elapsed = state.pacing, state.cursor[0].now - record.since
    for pace in range(group.first_pace, group.end_pace):
        clock, stream = pacing.clocks[pace], sharing.paces[pace].stream
        present = clock.count * elapsed
        totals.counts[record.period, stream, PRESENT] += present
        totals.counts[record.period, stream, SLOWED] += present * (1 - pacing.paces.speeds[pace])
        clock.reading, clock.count = (
            _reading(sharing, rules, state, pace),
            pacing.paces.counts[pace],
        )


@inlined
def _show_use(
    sharing: SharingRules, state: Any, totals: Totals, group: PaceGroup, elapsed: float
) -> None:
    """Make the meters show what is really in use. Their means make up for the rounding."""
    for position in range(group.first_pool, group.end_pool):
        pool, record = sharing.pools[position], state.pacing.pools[position]
        totals.area[pool.resource] += (record.extra - record.shown) * elapsed
        record.extra = above_least(sharing, pool, state.pacing.paces)
        shown = np.int64(np.rint(record.extra))
        change_level(state, totals, pool.resource, shown - record.shown)
        record.shown = shown


@inlined
def _schedule_first(sharing: SharingRules, rules: Rules, state: Any, number: Any) -> None:
    pacing, now, group = state.pacing, state.cursor[0].now, sharing.groups[number]
    first, earliest = np.uint32(0), math.inf
    for pace in range(group.first_pace, group.end_pace):
        clock = pacing.clocks[pace]
        if clock.root:
            left = max(state.nodes[clock.root].finish * _EARLY - clock.reading, 0.0)
            time = later(rules, sharing.paces[pace].clock, now, left / pacing.paces.speeds[pace])
            if time < earliest:
                first, earliest = clock.root, time
    cancel(pacing.calendar, number)
    schedule(pacing.calendar, number, earliest)
    pacing.groups[number].first = first
    prefetch(state.customers, first)
    prefetch(state.customers, first + 1)
