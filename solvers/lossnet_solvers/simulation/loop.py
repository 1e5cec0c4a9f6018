"""The event loop, for everything that a model can say, by next-event time advance (Law, 2015).

Each customer who is present has a record, with its stage and at most one event on the calendar.
What it may take, and where it goes when refused, is for `lossnet_solvers.rules` to say.

At one instant: services end and rosters change; those who wait are tried; those whose patience
has ended leave; those who wait are tried again; movers arrive; and last, customers from outside.
"""

import math
from typing import Any

import numpy as np

from lossnet_solvers.jit import compiled, inlined
from lossnet_solvers.records import NONE
from lossnet_solvers.rules import (
    DEPARTED,
    EVICTED,
    QUEUED,
    RETRYING,
    Rules,
    SharingRules,
    is_general,
    withhold,
)
from lossnet_solvers.simulation import life, pacing, queueing
from lossnet_solvers.simulation.blocks import Customers
from lossnet_solvers.simulation.calendar import cancel, schedule
from lossnet_solvers.simulation.levels import change_level
from lossnet_solvers.simulation.making_room import next_victim
from lossnet_solvers.simulation.prefetch import prefetch_customer, prefetch_machine
from lossnet_solvers.simulation.queueing import NOBODY
from lossnet_solvers.simulation.state import (
    BATCH,
    CALLING,
    EVERY_QUEUE,
    GATHERED,
    MOVERS,
    SHIFTING,
    SPARES,
    LoopState,
    link,
    unlink,
)
from lossnet_solvers.simulation.totals import Totals

NOTHING, TRY, _DECIDE, FINISH, _VACATE, _EVICT, _ABANDON = range(-7, 0)
"""What is to be done with the customer at hand."""
FITS, STOPPED, NEEDS_BLOCK, NEEDS_RECORDS, NEEDS_SPARES = range(GATHERED + 1, GATHERED + 6)
"""The reasons for which the loop returns. Lower numbers are stages to report."""
_LATEST = 1e308


@compiled(_nrt=False)
def run_loop(
    rules: Rules, state: LoopState, totals: Totals, block: Customers, spares: Customers
) -> tuple[int, int, int, int, int]:
    """Returns why it stopped, and the current customer's record, number, branch and option."""
    cursor = state.cursor[0]
    while True:
        action, who = unfinished(rules, state, totals, spares)
        if action == NOTHING:
            action, who = next_event(rules.sharing, rules, state, totals, block, spares)
        action, who = carry_out(rules.sharing, rules, state, totals, action, who)
        if action >= FITS:
            break
        if cursor.reports and action != NOTHING:
            action = state.customers[who].stage
            break
    if action == STOPPED:
        for meter in range(len(state.levels)):
            change_level(state, totals, meter, 0)
    customer = state.customers[who]
    return action, who, customer.number, customer.branch, customer.option


@inlined
def unfinished(
    rules: Rules, state: LoopState, totals: Totals, spares: Customers
) -> tuple[int, Any]:
    """The next action that the events of this instant still call for, and its customer."""
    cursor = state.cursor[0]
    if cursor.pending and not cursor.deciding:
        return _at_this_instant(rules.sharing, rules, state, totals, spares)
    return _DECIDE if cursor.deciding else NOTHING, cursor.deciding


@inlined
def carry_out(
    sharing: SharingRules | None,
    rules: Rules,
    state: LoopState,
    totals: Totals,
    action: int,
    who: Any,
) -> tuple[int, Any]:
    """Do an action. Returns the last one that it led to, and the customer whom that concerned."""
    cursor = state.cursor[0]
    if action == TRY:
        state.customers[who].option = life.attempt(rules, state, who)
        action = _DECIDE
        if cursor.asks and (cursor.asks_always or state.customers[who].option != NONE):
            action, cursor.deciding = FITS, who
        if sharing is not None and life.gather(rules, state, totals, who):
            action = NOTHING
    if action == _DECIDE:
        action, who = _start_or_refuse(rules, state, totals, who)
    if action == _ABANDON:
        life.abandon(rules, state, totals, who)
    elif FINISH <= action <= _EVICT:
        moves = action == FINISH and life.draw_move(rules, state, who)
        if moves and rules.classes[state.customers[who].stream].stays:
            link(state.customers, state.lists[MOVERS], who, NOBODY)
            action, cursor.pending = NOTHING, True
        else:
            life.release(sharing, rules, state, totals, who, action == _EVICT, moves)
    if sharing is not None:
        pacing.retime(sharing, rules, state, totals)
        if len(sharing.trees):
            prefetch_machine(rules, state, state.calendar.owners[1])
    return action, who


@inlined
def _start_or_refuse(rules: Rules, state: LoopState, totals: Totals, who: int) -> tuple[int, Any]:
    """Start or refuse a customer. If another must leave first, return that one instead."""
    cursor, customer = state.cursor[0], state.customers[who]
    waits, cursor.deciding = customer.stage in (QUEUED, EVICTED), 0
    if customer.option == NONE:
        if waits:
            queueing.pass_over(rules, state, who)
            return NOTHING, who
        life.refuse(rules, state, totals, who)
        return _DECIDE, who
    # A vacated origin is already a free record, but no arrival can reuse it before this start.
    if is_general(rules) and customer.origin and state.customers[customer.origin].stage != DEPARTED:
        cursor.deciding = who
        return _VACATE, customer.origin
    if cursor.evicting:
        victim = next_victim(rules, state, who)
        if victim:
            cursor.deciding = who
            return _EVICT, victim
    if waits:
        life.stop_waiting(state, totals, who)
        # It may have held up a customer who was tried before it, so try them all again.
        if cursor.passed and len(rules.victims):
            cursor.trying, cursor.freed = False, True
    customer.origin = 0
    life.start(rules.sharing, rules, state, totals, who)
    return _DECIDE, who


@inlined
def _at_this_instant(
    sharing: SharingRules | None, rules: Rules, state: LoopState, totals: Totals, spares: Customers
) -> tuple[int, Any]:
    """What follows from the events of an instant, once they have all happened."""
    cursor = state.cursor[0]
    if sharing is not None and state.lists[BATCH].first and not cursor.members:
        member = state.lists[BATCH].first
        unlink(state.customers, state.lists[BATCH], member)
        return _DECIDE, member
    while True:
        if cursor.trying:
            who = queueing.next_in_turn(rules, state)
            if who:
                return TRY, who
            cursor.trying = False
        if pacing.next_due(state.pacing, state.calendar)[0] <= cursor.now:
            return NOTHING, NOBODY
        if cursor.freed and not (cursor.expired and cursor.abandoning):
            cursor.trying, cursor.freed, cursor.abandoning = True, False, False
            queueing.begin_turns(state)
            continue
        who, cursor.abandoning = cursor.expired, cursor.expired > 0
        if not who:
            break
        cursor.expired = state.customers[who].next_expired
        if state.customers[who].expired:
            return _ABANDON, who
    mover = state.lists[MOVERS].first
    if not (is_general(rules) and mover):
        cursor.pending, cursor.changed_queue = False, NONE
        return NOTHING, NOBODY
    caller = state.callers[state.customers[mover].target]
    if not cursor.free:
        return NEEDS_RECORDS, mover
    if state.customers[caller].number == (caller + 1) * SPARES:
        return NEEDS_SPARES, caller
    return TRY, life.move(rules, state, totals, spares, mover)


@inlined
def next_event(
    sharing: SharingRules | None,
    rules: Rules,
    state: LoopState,
    totals: Totals,
    block: Customers,
    spares: Customers,
) -> tuple[int, Any]:
    """Advance to the next event, and give its record. The calendar goes before an arrival."""
    cursor, (due, who) = state.cursor[0], pacing.next_due(state.pacing, state.calendar)
    if (cursor.number >= cursor.end or cursor.steps <= 0) and not cursor.members:
        return STOPPED, who
    if cursor.row == len(block.time):
        return NEEDS_BLOCK, who
    arrival = block.time[np.uint64(cursor.row)]
    if min(due, arrival) > min(cursor.until, _LATEST):
        cursor.now = cursor.until if cursor.until < math.inf else cursor.now
        return STOPPED, who
    owner, action = state.customers[who], TRY
    if due <= arrival and not (is_general(rules) and owner.stage == CALLING):
        cursor.now = due
        cancel(state.calendar, who)
        if sharing is not None and len(sharing.trees):
            prefetch_customer(state, state.calendar.owners[1])
        if owner.stage == QUEUED:
            owner.expired, owner.next_expired = True, cursor.expired
            action, cursor.expired, cursor.pending = NOTHING, who, True
        elif is_general(rules) and owner.stage == SHIFTING:
            change_shift(rules, state, int(np.int64(who)), 1)
            if sharing is not None:
                pacing.mark_all(sharing, state)
            action = NOTHING
        elif owner.stage == RETRYING:
            if not life.renew_patience(rules, state, spares, who):
                schedule(state.calendar, who, due)
                return NEEDS_SPARES, state.callers[owner.stream]
            owner.ticket, cursor.tickets = cursor.tickets, cursor.tickets + 1
        else:
            action = FINISH
    elif not cursor.free:
        return NEEDS_RECORDS, who
    elif due > arrival or not is_general(rules):
        cursor.now, cursor.row = arrival, cursor.row + 1
        who = life.arrive(rules, state, totals, block, cursor.row - 1)
    elif owner.number == (who + 1) * SPARES:
        return NEEDS_SPARES, who
    else:
        cursor.now, owner.number = due, owner.number + 1
        who = life.arrive(rules, state, totals, spares, owner.number - 1)
    cursor.steps -= 1
    return action, who


@compiled(_nrt=False)
def change_shift(rules: Rules, state: LoopState, who: int, onward: int) -> None:
    """Begin the period at hand (0) or the next (1)."""
    cursor, periods = state.cursor[0], len(rules.edges) - 1
    withhold(rules, state.used, cursor.shifts % periods, -onward)
    cursor.shifts += onward
    withhold(rules, state.used, cursor.shifts % periods, 1)
    cycles, period = divmod(cursor.shifts + 1, periods)
    schedule(state.calendar, who, max(cycles * rules.edges[-1] + rules.edges[period], cursor.now))
    cursor.freed = cursor.pending = True
    cursor.changed_queue = EVERY_QUEUE
