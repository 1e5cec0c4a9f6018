"""The steps of a customer's life in the event loop, and what each adds to the totals."""

import math
from typing import Any

import numpy as np

from lossnet_solvers import machine_trees
from lossnet_solvers.jit import compiled, inlined
from lossnet_solvers.placement import choose, is_short
from lossnet_solvers.records import NONE
from lossnet_solvers.rules import (
    ABANDONED,
    ADMITTED,
    ARRIVED,
    DEPARTED,
    DROPPED,
    EVICTED,
    LOST,
    QUEUED,
    RESUMED,
    RETRYING,
    Rules,
    SharingRules,
    after_eviction,
    after_refusal,
    amount_of,
    claim_of,
    idle_sources,
    is_general,
    may_wait,
    needs_in,
    patience_of,
    size_of,
)
from lossnet_solvers.simulation import pacing, queueing
from lossnet_solvers.simulation.blocks import Customers
from lossnet_solvers.simulation.calendar import cancel, due, schedule
from lossnet_solvers.simulation.clocks import later, period_of, work_until
from lossnet_solvers.simulation.levels import change_level
from lossnet_solvers.simulation.making_room import add_holdings, has_victims, option_by_evicting
from lossnet_solvers.simulation.queueing import NOBODY
from lossnet_solvers.simulation.slots import assign_slots, count_bandwidth, hold_slots, lacks_slots
from lossnet_solvers.simulation.state import (
    BATCH,
    GATHERED,
    MOVERS,
    SPARES,
    STAYERS,
    CustomerRecord,
    LoopState,
    link,
    unlink,
)
from lossnet_solvers.simulation.totals import ASKED, UNMET, WAIT, WAIT_BINS, Totals, log_bin
from lossnet_solvers.simulation.variates import uniform
from lossnet_solvers.steering import DETOURS, Steering


@inlined
def arrive(rules: Rules, state: LoopState, totals: Totals, block: Customers, row: int) -> Any:
    cursor = state.cursor[0]
    who = cursor.free
    customer = state.customers[who]
    cursor.free, customer.number = customer.next, cursor.number
    customer.ticket, cursor.tickets = cursor.tickets, cursor.tickets + 1
    customer.branch, customer.service = block.branch[np.uint64(row)], block.service[np.uint64(row)]
    customer.stream = rules.branches[customer.branch].stream
    customer.arrived, customer.period = cursor.now, period_of(rules, cursor.now)
    customer.has_waited = False
    for column in range(rules.columns):
        state.drawn[who, column] = block.drawn[row, column]
    cursor.number += 1
    cursor.backlog += 1
    _enter(totals, customer, ARRIVED)
    count_bandwidth(rules.spectrum, totals, customer, ASKED)
    if is_general(rules) and rules.classes[customer.stream].sources:
        change_busy_sources(rules, state, int(np.int64(customer.stream)), 1)
    return who


@inlined
def attempt(rules: Rules, state: LoopState, who: int) -> int:
    """The option that a customer can take, by evicting others if it may; or NONE."""
    cursor, customer = state.cursor[0], state.customers[who]
    cursor.evicting = False
    if queueing.is_held_up(rules, state, who):
        return NONE
    if is_general(rules) and customer.origin:
        add_holdings(rules, state, state.used, customer.origin, -1)
    branch, drawn, machines = rules.branches[customer.branch], state.drawn[who], state.machines[who]
    option = choose(rules, state.used, branch, drawn, machines, state.trees, state.slots)
    if option == NONE and has_victims(rules, state, customer.stream):
        option, cursor.evicting = option_by_evicting(rules, state, who), True
    if is_general(rules) and customer.origin:
        add_holdings(rules, state, state.used, customer.origin, 1)
    if option == NONE:
        _change_detour(rules.steering, rules, state, customer)
    else:
        assign_slots(rules.spectrum, state, option, machines)
    return option


@inlined
def _change_detour(
    steering: Steering | None, rules: Rules, state: LoopState, customer: CustomerRecord
) -> None:
    """Draw a sticky class's detour again, unless it was its limit that refused the customer."""
    if steering is not None and steering.sticky[rules.branches[customer.branch].end - 1]:
        rule = rules.classes[customer.stream]
        if state.used[rule.cell] < rule.limit:
            draw = uniform(state.seeds, len(state.seeds) - 1)
            state.used[steering.first_detour + customer.stream] = int(draw * DETOURS)


@inlined
def gather(rules: Rules, state: LoopState, totals: Totals, who: int) -> bool:
    """Whether a customer who has made its attempt is a member of a whole batch.

    If so it waits for the others, and holds its place meanwhile. After the last, all the places
    are given back, and each member's option says whether it is to start.
    """
    cursor, customer = state.cursor[0], state.customers[who]
    rule = rules.classes[customer.stream]
    if not (cursor.members or (rule.whole and state.drawn[who, rule.batch_column] > 1)):
        return False
    if not cursor.members:
        cursor.batch = cursor.members = state.drawn[who, rule.batch_column]
        cursor.batch_fits = True
    customer.stage, cursor.members = GATHERED, cursor.members - 1
    link(state.customers, state.lists[BATCH], who, NOBODY)
    if not cursor.batch_fits:
        customer.option = NONE
    elif customer.option == NONE:
        cursor.batch_fits = False
        _note_shortage(rules, state, totals, who, cursor.batch)
    else:
        add_holdings(rules, state, state.used, who, 1)
        _refresh_trees(rules, state, who)
    member = NOBODY if cursor.members else state.lists[BATCH].first
    while member and state.customers[member].option != NONE:
        add_holdings(rules, state, state.used, member, -1)
        _refresh_trees(rules, state, member)
        if not cursor.batch_fits:
            state.customers[member].option = NONE
        member = state.customers[member].next
    cursor.pending |= not cursor.members
    return True


@inlined
def start(
    sharing: SharingRules | None, rules: Rules, state: LoopState, totals: Totals, who: int
) -> None:
    cursor, customer = state.cursor[0], state.customers[who]
    rule, resumes = rules.classes[customer.stream], customer.stage == EVICTED
    _hold(rules, state, totals, who, 1)
    _enter(totals, customer, RESUMED if resumes else ADMITTED)
    cursor.backlog -= 1
    if not resumes:
        rank = customer.option - rules.branches[customer.branch].first
        totals.taken[customer.stream, np.uint64(rank)] += 1
        if cursor.now > customer.arrived and cursor.wait_scale:
            place = log_bin((cursor.now - customer.arrived) * cursor.wait_scale, cursor.wait_bits)
            column = min(WAIT_BINS + place, totals.counts.shape[2] - 1)
            totals.counts[customer.period, customer.stream, np.uint64(column)] += 1
        if customer.number < len(state.log.started):
            state.log.started[customer.number] = cursor.now
    if rule.victim_list:
        link(state.customers, state.lists[rule.victim_list], who, NOBODY)
    if sharing is not None:
        _refresh_trees(rules, state, who)
        customer.service *= rules.options[np.uint64(customer.option)].stretch
        if pacing.begin(sharing, rules, state, who):
            return
    schedule(state.calendar, who, later(rules, rule.service_clock, cursor.now, customer.service))


@inlined
def refuse(rules: Rules, state: LoopState, totals: Totals, who: int) -> None:
    cursor, customer = state.cursor[0], state.customers[who]
    if customer.stage == ARRIVED:
        _note_shortage(rules, state, totals, who, 1)
    rule = rules.classes[customer.stream]
    delay = math.inf if customer.origin else patience_of(rule, state.drawn[who])
    waits = customer.origin > 0 or may_wait(rules, delay, cursor.queued)
    stage, chance = after_refusal(rule, waits)
    if chance < 1 and uniform(state.seeds, customer.stream) >= chance:
        stage = LOST
    _enter(totals, customer, stage)
    if stage == LOST:
        count_bandwidth(rules.spectrum, totals, customer, UNMET)
        cursor.backlog -= 1
        _leave(rules, state, who)
        return
    if stage == RETRYING:
        delay = -rule.delay * math.log(uniform(state.seeds, customer.stream))
    else:
        queueing.join(state, who)
        if customer.has_waited:
            totals.counts[customer.period, customer.stream, QUEUED] -= 1
    if delay < math.inf:
        schedule(state.calendar, who, cursor.now + delay)


@inlined
def stop_waiting(state: LoopState, totals: Totals, who: int) -> None:
    customer = state.customers[who]
    waited = state.cursor[0].now - customer.since
    totals.counts[customer.period, customer.stream, WAIT] += waited
    if customer.number < len(state.log.waited):
        state.log.waited[customer.number] += waited
    queueing.leave_line(state, who)
    cancel(state.calendar, who)
    customer.expired = False


@inlined
def abandon(rules: Rules, state: LoopState, totals: Totals, who: int) -> None:
    cursor, customer = state.cursor[0], state.customers[who]
    cursor.freed |= not (rules.overtaking or customer.previous)
    queueing.note_change(rules, state, customer.stream)
    stop_waiting(state, totals, who)
    rule = rules.classes[customer.stream]
    if rule.retry and uniform(state.seeds, customer.stream) < rule.retry:
        _enter(totals, customer, RETRYING)
        customer.has_waited = True
        delay = -rule.delay * math.log(uniform(state.seeds, customer.stream))
        schedule(state.calendar, who, cursor.now + delay)
    else:
        _enter(totals, customer, ABANDONED)
        count_bandwidth(rules.spectrum, totals, customer, UNMET)
        cursor.backlog -= 1
        _leave(rules, state, who)


@inlined
def renew_patience(rules: Rules, state: LoopState, spares: Customers, who: int) -> bool:
    """Give one who retries the patience of a spare customer. False if the spares have run out."""
    stream = state.customers[who].stream
    column, caller = rules.classes[stream].patience_column, state.callers[stream]
    if column == NONE:
        return True
    row = state.customers[caller].number
    if row == (caller + 1) * SPARES:
        return False
    state.drawn[who, column], state.customers[caller].number = spares.drawn[row, column], row + 1
    return True


@inlined
def draw_move(rules: Rules, state: LoopState, who: int) -> bool:
    """Whether a customer who has finished moves on. If so, its `target` is set."""
    customer = state.customers[who]
    rule = rules.classes[customer.stream]
    if not is_general(rules) or rule.first_move == rule.end_move:
        return False
    left = uniform(state.seeds, customer.stream)
    for position in range(rule.first_move, rule.end_move):
        left -= rules.moves[position].prob
        if left < 0:
            customer.target = rules.moves[position].stream
            return True
    return False


@inlined
def release(
    sharing: SharingRules | None,
    rules: Rules,
    state: LoopState,
    totals: Totals,
    who: int,
    evicted: bool,
    moves: bool,
) -> None:
    """Free what a customer holds, as it finishes or is evicted."""
    cursor, customer = state.cursor[0], state.customers[who]
    rule = rules.classes[customer.stream]
    _hold(rules, state, totals, who, -1)
    if rule.victim_list:
        unlink(state.customers, state.lists[rule.victim_list], who)
    stage = after_eviction(rule) if evicted else DEPARTED
    if evicted:
        end = due(state.calendar, who)
        customer.service = work_until(rules, rule.service_clock, cursor.now, end)
        cancel(state.calendar, who)
    if sharing is not None:
        _refresh_trees(rules, state, who)
        if len(sharing.paces):
            pacing.end(sharing, rules, state, who)
        if evicted:
            _undo_option(rules, state, who)
    _enter(totals, customer, stage)
    if stage == EVICTED:
        cursor.backlog += 1
        queueing.join(state, who)
    elif moves:
        link(state.customers, state.lists[MOVERS], who, NOBODY)
    else:
        _leave(rules, state, who)
    cursor.freed, cursor.trying = cursor.queued > 0 or state.lines[STAYERS].first > 0, False
    if cursor.freed:
        queueing.note_change(rules, state, customer.stream)
    cursor.pending |= cursor.freed or moves


@inlined
def move(rules: Rules, state: LoopState, totals: Totals, spares: Customers, old: int) -> Any:
    """The first mover arrives as its new class, in a new record."""
    before = state.customers[old]
    caller = state.customers[state.callers[before.target]]
    unlink(state.customers, state.lists[MOVERS], old)
    who = arrive(rules, state, totals, spares, caller.number)
    caller.number += 1
    state.customers[who].number = before.number
    if before.stage == DEPARTED:
        _leave(rules, state, old)
    else:
        state.customers[who].origin = old
    return who


@compiled(_nrt=False)
def change_busy_sources(rules: Rules, state: LoopState, stream: int, change: int) -> None:
    """Change the number of busy sources, and draw the class's next call at the new rate."""
    rule, caller = rules.classes[stream], state.callers[stream]
    state.used[rule.source_cell] += change
    cancel(state.calendar, caller)
    rate = idle_sources(rule, state.used) * rule.rate
    if rate > 0:
        work = -math.log(uniform(state.seeds, stream)) / rate
        schedule(state.calendar, caller, later(rules, rule.rate_clock, state.cursor[0].now, work))


@inlined
def _leave(rules: Rules, state: LoopState, who: int) -> None:
    cursor, customer = state.cursor[0], state.customers[who]
    customer.next, cursor.free = cursor.free, who
    if customer.number < len(state.log.stage) and customer.stage in (ABANDONED, DROPPED):
        state.log.stage[customer.number] = customer.stage
    if is_general(rules) and rules.classes[customer.stream].sources:
        change_busy_sources(rules, state, int(np.int64(customer.stream)), -1)


@inlined
def _enter(totals: Totals, customer: CustomerRecord, stage: int) -> None:
    customer.stage = stage
    totals.counts[customer.period, customer.stream, stage] += 1


@inlined
def _hold(rules: Rules, state: LoopState, totals: Totals, who: int, sign: int) -> None:
    """Take or free what a customer holds, and move the levels that show it."""
    customer, drawn = state.customers[who], state.drawn[who]
    option, victim_list = (
        rules.options[np.uint64(customer.option)],
        rules.classes[customer.stream].victim_list,
    )
    add_holdings(rules, state, state.used, who, sign)
    hold_slots(rules.spectrum, state, who, sign)
    if victim_list:
        add_holdings(rules, state, state.evictable[victim_list], who, sign)
    if not len(totals.meters):  # Splitting keeps no averages over time.
        return
    for index in range(size_of(rules, option)):
        claim = claim_of(rules, option, index, drawn)
        for position in needs_in(rules, claim):
            need = rules.needs[position]
            change_level(state, totals, need.resource, sign * amount_of(rules, need, drawn))
    change_level(state, totals, len(rules.resources) + customer.stream, sign)
    change_level(state, totals, len(state.levels) - 1, sign)


@inlined
def _refresh_trees(rules: Rules, state: Any, who: int) -> None:
    """Show the trees the machines on which a customer has taken or freed its place."""
    option = rules.options[np.uint64(state.customers[who].option)]
    for index in range(size_of(rules, option) if is_general(rules) else 0):
        claim, machine = (
            claim_of(rules, option, index, state.drawn[who]),
            state.machines[who, index],
        )
        if claim.tree != NONE:
            machine_trees.refresh(rules, state.trees, state.used, claim, np.int64(machine), True)  # type: ignore[arg-type]


@inlined
def _undo_option(rules: Rules, state: LoopState, who: int) -> None:
    """Make an evicted customer ready to resume on any option, and on any random machine."""
    customer, drawn = state.customers[who], state.drawn[who]
    option = rules.options[np.uint64(customer.option)]
    customer.service /= option.stretch
    for index in range(size_of(rules, option)):
        column = claim_of(rules, option, index, drawn).column
        if column != NONE:
            drawn[column] = machine_trees.next_bits(drawn[column]) >> 16


@inlined
def _note_shortage(rules: Rules, state: LoopState, totals: Totals, who: int, count: int) -> None:
    """Add `count`, once each, to the resources of which a refused customer finds too little."""
    customer, drawn = state.customers[who], state.drawn[who]
    branch = rules.branches[customer.branch]
    for position in range(branch.first, branch.end):
        option = rules.options[position]
        for index in range(size_of(rules, option)):
            claim = claim_of(rules, option, index, drawn)
            for item in needs_in(rules, claim):
                need = rules.needs[item]
                is_new = not claim.member and state.noted[need.pair] != customer.ticket
                if is_new and (
                    is_short(rules, state.used, claim, need, drawn, state.trees)
                    or lacks_slots(rules.spectrum, state, position, need.resource)
                ):
                    state.noted[need.pair] = customer.ticket
                    totals.short[need.pair] += count
