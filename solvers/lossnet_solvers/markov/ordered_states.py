"""A chain in which the order of customers counts: in the queue, to be evicted, or to move on.

An event can set off others at the same instant, so a transition is followed until none does,
as vanishing states are eliminated from a stochastic Petri net (Ajmone Marsan, Conte and Balbo,
1984). States are tuples, and what a customer may do is for `lossnet_solvers.rules` to say.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple, TypeAlias

from lossnet_solvers.markov.counters import Holding
from lossnet_solvers.markov.slowdown import counter_speeds
from lossnet_solvers.placement import choose, choose_by_evicting, is_short
from lossnet_solvers.records import NONE
from lossnet_solvers.rules import (
    ABANDONED,
    ADMITTED,
    ARRIVED,
    DROPPED,
    LOST,
    QUEUED,
    RANDOM,
    RETRYING,
    STAGES,
    Allocation,
    Claim,
    Rules,
    after_eviction,
    after_refusal,
    evicts,
    fits,
    holds_up,
    idle_sources,
    is_in_the_way,
    may_wait,
    withhold,
)
from lossnet_solvers.speeds import Paces

WAITING, TAKEN, SHORT, COLUMNS = range(STAGES, STAGES + 4)
"""The columns of the flows that follow the stages, and their number. WAITING is the number who
wait, by class. TAKEN is the rate of starts, by placement, and SHORT that of shortages, by pair."""
FRESH, EVICTED, TAGGED, UNDRAWN = range(4)
"""Kinds of waiting customer. Of an UNDRAWN one only the rank is known until it is at the head."""

Waiter: TypeAlias = tuple[int, int]
"""Its kind, and its variant or rank."""


class OrderedState(NamedTuple):
    counts: tuple[int, ...]
    started: tuple[int, ...] = ()
    """By class and then in order of starting: the counters of those whose order decides who is
    evicted."""
    queue: tuple[tuple[Waiter, int], ...] = ()
    """All queues one after another, each in order, as runs of customers who are alike."""
    stayers: tuple[tuple[int, Waiter], ...] = ()
    """In order, each with the counter in which it still holds its place."""


SERVED, GONE = OrderedState((-1,)), OrderedState((-2,))
"""The absorbing states of the chain that follows a tagged customer."""
Outcomes: TypeAlias = list[tuple[OrderedState, float]]


class BatchLaw(NamedTuple):
    """For each n from 1: P(size = n), P(size ≥ n), and E[size; size ≥ n]. Each ends in a 0."""

    exactly: Sequence[float]
    at_least: Sequence[float]
    customers: Sequence[float]


class ChainData(NamedTuple):
    """The fixed data of the chain. `rules` has lists for tables, and a branch for each variant."""

    rules: Rules
    probs: Sequence[float]
    """Of each variant, within its class."""
    orbits: Sequence[int]
    placements: dict[tuple[int, ...], int]
    """By option and machines."""
    counters: Sequence[int]
    """By placement."""
    members: dict[int, tuple[int, Allocation]]
    """By counter of customers in service: the variant of one of them, and what it holds."""
    holdings: Sequence[Holding]
    cuts: Sequence[int]
    """The cap of each counter, and last that of the queue."""
    undrawn: dict[int, dict[int, float]]
    """The ranks whose variants need not be known before the head, with the share of each."""
    batches: dict[int, BatchLaw]
    """By class."""
    paces: Sequence[int]
    """By counter: the pace at which its customers get through their service, or NONE."""


class Dynamics:
    """The transitions of one period. `flows` gathers their rates, by column and index."""

    def __init__(
        self, data: ChainData, period: int, arriving: Sequence[float], leaving: Sequence[float]
    ) -> None:
        self._data, self._period, self._arriving, self._leaving = data, period, arriving, leaving
        self._rules = rules = data.rules
        self._owner = [branch.stream for branch in rules.branches]
        self._variants: dict[int, list[tuple[int, float]]] = defaultdict(list)
        for variant, (owner, prob) in enumerate(zip(self._owner, data.probs, strict=True)):
            self._variants[owner].append((variant, prob))
        self._evictable_counters: dict[int, list[int]] = defaultdict(list)
        for counter, (variant, _) in data.members.items():
            if rules.classes[self._owner[variant]].victim_list:
                self._evictable_counters[self._owner[variant]].append(counter)
        self._ordered = {
            k: owner for owner, own in self._evictable_counters.items() for k in own if own[1:]
        }
        self._several_queues = len({rule.queue for rule in rules.classes}) > 1
        self._machines = [0] * max(option.size for option in rules.options)
        self._drawn = [0] * rules.columns
        # Many states have the same counts.
        self._used, self._leaving_in = cache(self._find_used), cache(self._find_leaving)
        self._placements, self._short = cache(self._find_placements), cache(self._find_short)
        self.indices = max(len(data.counters), rules.pairs, len(rules.classes))
        self.flows: dict[tuple[int, int], float] = defaultdict(float)
        self.tagged: list[tuple[int, OrderedState, float]] | None = None
        """If a list, it gets each customer who begins to wait: its class, state and rate."""

    def outcomes(self, state: OrderedState) -> Outcomes:
        """The states that can come next, with their rates."""
        found: Outcomes = []
        waiting = self._count_waiting(state)
        used = self._used(state.counts)
        for variant, rate in enumerate(self._arriving):
            rule = self._rules.classes[owner := self._owner[variant]]
            if rule.sources:
                rate *= idle_sources(rule, used) - waiting[owner]
            if rate > 0 and owner in self._data.batches:
                together = self._arrive_whole if rule.whole else self._arrive_in_turn
                found += together(state, variant, rate / self._data.batches[owner].customers[0])
            elif rate > 0:
                found += self._arrive(state, variant, rate)
            if (orbit := self._data.orbits[variant]) != NONE and state.counts[orbit]:
                rate = state.counts[orbit] / rule.delay
                found += self._try(_changed(state, orbit, -1), variant, rate, False)
        for finished, counter, rate in self._finishing(state):
            found += self._finish(finished, counter, rate)
        for place, (waiter, count) in enumerate(state.queue):
            found += self._abandon(state, place, waiter, count)
        return found

    def seated(self, state: OrderedState, variant: int) -> Outcomes:
        """The states with one more in service, and their odds, if it fits without evicting."""
        places = self._placements(state.counts, variant)
        return [(self._started(state, place), 1 / len(places)) for place in places]

    def _count_waiting(self, state: OrderedState) -> dict[int, float]:
        waiting: dict[int, float] = defaultdict(float)
        for waiter, count in (*state.queue, *((waiter, 1) for _, waiter in state.stayers)):
            for variant, share in self._shares(waiter):
                waiting[self._owner[variant]] += count * share
        for owner, number in waiting.items():
            self.flows[WAITING, owner] += number
        return waiting

    def _shares(self, waiter: Waiter) -> Any:
        kind, index = waiter
        return self._data.undrawn[index].items() if kind == UNDRAWN else ((index, 1.0),)

    def _class_of(self, waiter: Waiter) -> int:
        """For one who is undrawn, a class of its rank and patience."""
        kind, index = waiter
        return self._owner[next(iter(self._data.undrawn[index])) if kind == UNDRAWN else index]

    def _rank(self, waiter: Waiter) -> int:
        return self._rules.classes[self._class_of(waiter)].rank

    def _abandon(self, state: OrderedState, place: int, waiter: Waiter, count: int) -> Outcomes:
        rate = count / self._rules.classes[self._class_of(waiter)].patience
        if waiter[0] == EVICTED or not rate:
            return []
        for variant, share in self._shares(waiter):
            self.flows[ABANDONED, self._owner[variant]] += rate * share
        if waiter[0] == TAGGED:
            return [(GONE, rate)]
        return self._settle(state._replace(queue=_without(state.queue, place)), rate)

    def _finishing(self, state: OrderedState) -> Iterator[tuple[OrderedState, int, float]]:
        staying = Counter(counter for counter, _ in state.stayers) if state.stayers else {}
        leaving = self._leaving_in(state.counts)
        for counter in self._data.members:
            serving = state.counts[counter] - staying.get(counter, 0)
            if serving and counter not in self._ordered:
                yield state, counter, serving * leaving[counter]
        for place, counter in enumerate(state.started):
            others = state.started[:place] + state.started[place + 1 :]
            yield state._replace(started=others), counter, leaving[counter]

    def _finish(self, state: OrderedState, counter: int, rate: float) -> Outcomes:
        rules, left = self._rules, _changed(state, counter, -1)
        rule = rules.classes[self._owner[self._data.members[counter][0]]]
        moves = rules.moves[rule.first_move : rule.end_move]
        if not moves:
            return self._settle(left, rate)
        leaves = 1 - sum(move.prob for move in moves)
        found = self._settle(left, rate * leaves) if leaves > 1e-9 else []
        for move in moves:
            for variant, prob in self._variants[move.stream]:
                share = rate * move.prob * prob
                if rule.stays:
                    found += self._move_or_stay(state, counter, variant, share)
                    continue
                for settled, weight in self._settle(left, share):
                    ended = settled is SERVED
                    found += [(SERVED, weight)] if ended else self._arrive(settled, variant, weight)
        return found

    def _move_or_stay(
        self, state: OrderedState, counter: int, variant: int, rate: float
    ) -> Outcomes:
        self.flows[ARRIVED, self._owner[variant]] += rate
        if moved := self._seat(_changed(state, counter, -1), (FRESH, variant), rate):
            return self._settle_all(moved)
        self._note_shortage(state, variant, rate)
        self.flows[QUEUED, self._owner[variant]] += rate
        if self.tagged is not None:
            marked = state._replace(stayers=(*state.stayers, (counter, (TAGGED, variant))))
            self.tagged.append((self._owner[variant], marked, rate))
        return [(state._replace(stayers=(*state.stayers, (counter, (FRESH, variant)))), rate)]

    def _arrive(self, state: OrderedState, variant: int, rate: float) -> Outcomes:
        self.flows[ARRIVED, self._owner[variant]] += rate
        return self._try(state, variant, rate, True)

    def _arrive_in_turn(self, state: OrderedState, leader: int, rate: float) -> Outcomes:
        """A batch, whose members each make their own attempt."""
        owner = self._owner[leader]
        exactly, at_least, customers = self._data.batches[owner]
        found: Outcomes = []
        reached, members = {state: rate}, [(leader, 1.0)]
        for before, chance in enumerate(at_least[:-1]):
            following: dict[OrderedState, float] = defaultdict(float)
            for current, weight in reached.items():
                after = [
                    outcome
                    for variant, prob in members
                    for outcome in self._arrive(current, variant, weight * prob)
                ]
                if before and all(other == current for other, _ in after):
                    # Nothing changes any more, so the rest of the batch will fare the same.
                    rest = (customers[before + 1] - (before + 1) * at_least[before + 1]) / chance
                    for variant, prob in members:
                        self._arrive(current, variant, weight * prob * rest)
                    found.append((current, weight))
                    continue
                for other, part in after:
                    following[other] += part
            ends, goes_on = exactly[before], at_least[before + 1]
            found += [(other, part * ends / chance) for other, part in following.items()]
            reached = {other: part * goes_on / chance for other, part in following.items()}
            members = self._variants[owner]
            if not reached:
                break
        return found

    def _arrive_whole(self, state: OrderedState, leader: int, rate: float) -> Outcomes:
        """A batch that is lost as soon as one of its members would not fit."""
        owner, flows = self._owner[leader], self.flows
        exactly, _, customers = self._data.batches[owner]
        held_up = self._is_held_up(state, self._place_in_queue(state, owner), owner)
        flows[ARRIVED, owner] += rate * customers[0]
        found: Outcomes = []
        reached: dict[tuple[OrderedState, tuple[int, ...]], float] = {(state, ()): rate}
        members = [(leader, 1.0)]
        for before, chance in enumerate(exactly[:-1]):
            following: dict[Any, float] = defaultdict(float)
            for ((current, taken), weight), (variant, prob) in itertools.product(
                reached.items(), members
            ):
                places = [] if held_up else self._placements(current.counts, variant)
                if not places:
                    flows[LOST, owner] += weight * prob * customers[before]
                    self._note_shortage(current, variant, weight * prob * customers[before])
                for place in places:
                    key = self._started(current, place), tuple(sorted((*taken, place)))
                    following[key] += weight * prob / len(places)
            for (current, taken), weight in following.items():
                found.append((current, weight * chance))
                flows[ADMITTED, owner] += weight * chance * len(taken)
                for place in taken:
                    flows[TAKEN, place] += weight * chance
            reached, members = following, self._variants[owner]
            if not reached:
                break
        return found

    def _place_in_queue(self, state: OrderedState, owner: int) -> int:
        rank = self._rules.classes[owner].rank
        return sum(self._rank(waiter) <= rank for waiter, _ in state.queue)

    def _try(self, state: OrderedState, variant: int, rate: float, first: bool) -> Outcomes:
        rules, queue = self._rules, state.queue
        rule = rules.classes[owner := self._owner[variant]]
        place = self._place_in_queue(state, owner)
        held_up = self._is_held_up(state, place, owner)
        if not held_up and (seated := self._seat(state, (FRESH, variant), rate)):
            return self._settle_all(seated) if rules.victims else seated
        if first:
            self._note_shortage(state, variant, rate)
        queued = sum(count for _, count in queue)
        stage, chance = after_refusal(rule, may_wait(rules, rule.patience, queued))
        self.flows[stage, owner] += rate * chance
        if stage == RETRYING:
            self.flows[LOST, owner] += rate * (1 - chance)
            orbiting = self._raised(state, self._data.orbits[variant])
            return [(orbiting, rate * chance), (state, rate * (1 - chance))]
        if stage == LOST or queued >= self._data.cuts[-1]:
            return [(state, rate)]
        if self.tagged is not None:
            marked = state._replace(queue=_with(queue, place, (TAGGED, variant)))
            self.tagged.append((owner, marked, rate))
        undrawn = held_up and rule.rank in self._data.undrawn
        waiter = (UNDRAWN, rule.rank) if undrawn else (FRESH, variant)
        return [(state._replace(queue=_with(queue, place, waiter)), rate)]

    def _is_held_up(self, state: OrderedState, place: int, owner: int) -> bool:
        ahead = (self._class_of(waiter) for waiter, _ in state.queue[:place])
        return any(holds_up(self._rules, other, owner) for other in ahead)

    def _settle_all(self, outcomes: Outcomes) -> Outcomes:
        return [settled for state, rate in outcomes for settled in self._settle(state, rate)]

    def _settle(self, state: OrderedState, rate: float) -> Outcomes:
        """Let those who wait start, one at a time, until none can."""
        found, unsettled = [], {state: rate}
        while unsettled:
            following: dict[OrderedState, float] = defaultdict(float)
            for current, weight in unsettled.items():
                waits = current.queue or current.stayers
                steps = self._next_start(current, weight) if waits else []
                if not steps:
                    found.append((current, weight))
                for step, part in steps:
                    following[step] += part
            unsettled = following
        return found

    def _next_start(self, state: OrderedState, rate: float) -> Outcomes:
        rules, stayers, queue = self._rules, state.stayers, state.queue
        for counter, waiter in dict.fromkeys(stayers):
            place = stayers.index((counter, waiter))
            others = state._replace(stayers=stayers[:place] + stayers[place + 1 :])
            if moved := self._seat(_changed(others, counter, -1), waiter, rate):
                return moved
        heads = self._heads(queue)
        for place in heads:
            if queue[place][0][0] == UNDRAWN:
                rest, shares = _without(queue, place), self._shares(queue[place][0])
                return [
                    (state._replace(queue=_with(rest, place, (FRESH, variant))), rate * share)
                    for variant, share in shares
                ]
        places = range(len(queue)) if rules.overtaking or rules.victims else heads
        untried = {place: self._class_of(queue[place][0]) for place in places}
        while untried:
            # Nobody is tried before another who could evict it.
            place = next(
                place
                for place, owner in untried.items()
                if not (rules.victims and any(evicts(rules, x, owner) for x in untried.values()))
            )
            if not self._is_held_up(state, place, untried.pop(place)):
                others = state._replace(queue=_without(queue, place))
                if seated := self._seat(others, queue[place][0], rate):
                    return seated
        return []

    def _heads(self, queue: Any) -> list[int]:
        """The place of the first customer of each queue that is not empty."""
        if not self._several_queues:
            return [0] if queue else []
        numbers = [self._rules.classes[self._class_of(waiter)].queue for waiter, _ in queue]
        return [numbers.index(number) for number in dict.fromkeys(numbers)]

    def _seat(self, state: OrderedState, waiter: Waiter, rate: float) -> Outcomes:
        """The states once a customer has started; none if it cannot."""
        kind, variant = waiter
        places = self._placements(state.counts, variant)
        if not places and self._rules.victims:
            state, places = self._evict_for(state, variant, rate)
        if not places:
            return []
        if kind == TAGGED:
            return [(SERVED, rate)]
        self.flows[ADMITTED, self._owner[variant]] += rate * (kind != EVICTED)
        for place in places:
            self.flows[TAKEN, place] += rate / len(places)
        return [(self._started(state, place), rate / len(places)) for place in places]

    def _started(self, state: OrderedState, placement: int) -> OrderedState:
        raised = self._raised(state, counter := self._data.counters[placement])
        if counter not in self._ordered or raised is state:
            return raised
        started = sorted((*state.started, counter), key=self._ordered.__getitem__)
        return raised._replace(started=tuple(started))

    def _raised(self, state: OrderedState, counter: int) -> OrderedState:
        traced = counter != NONE and state.counts[counter] < self._data.cuts[counter]
        return _changed(state, counter, 1) if traced else state

    def _evict_for(
        self, state: OrderedState, variant: int, rate: float
    ) -> tuple[OrderedState, list[int]]:
        rules, machines = self._rules, self._machines
        rule = rules.classes[self._owner[variant]]
        classes = [item.stream for item in rules.victims[rule.first_victim : rule.end_victim]]
        evictable = {counter for owner in classes for counter in self._evictable_counters[owner]}
        firm = tuple(0 if k in evictable else count for k, count in enumerate(state.counts))
        views = self._used(state.counts), self._used(firm)
        option = choose_by_evicting(rules, *views, rules.branches[variant], self._drawn, machines)
        if option == NONE:
            return state, []
        own = rules.options[option], (), tuple(machines[: rules.options[option].size])
        for owner in classes:
            while fewer := self._evict_one(state, owner, own, rate):
                state = fewer
        return state, [self._data.placements[option, *own[2]]]

    def _evict_one(
        self, state: OrderedState, owner: int, seeker: Allocation, rate: float
    ) -> OrderedState | None:
        rules, started, used = self._rules, state.started, self._used(state.counts)
        present = [(k, place) for place, k in enumerate(started) if self._ordered[k] == owner]
        present = present or [
            (k, len(started)) for k in self._evictable_counters[owner] if state.counts[k]
        ]
        for counter, place in reversed(present):
            variant, seat = self._data.members[counter]
            if is_in_the_way(rules, used, seat, seeker):
                state = _changed(state, counter, -1)
                state = state._replace(started=started[:place] + started[place + 1 :])
                stage = after_eviction(rule := rules.classes[owner])
                self.flows[stage, owner] += rate
                if stage == DROPPED:
                    return state
                front = sum(self._rank(waiter) < rule.rank for waiter, _ in state.queue)
                return state._replace(queue=_with(state.queue, front, (EVICTED, variant)))
        return None

    def _note_shortage(self, state: OrderedState, variant: int, rate: float) -> None:
        for pair in self._short(state.counts, variant):
            self.flows[SHORT, pair] += rate

    def _find_used(self, counts: tuple[int, ...]) -> Any:
        """What is used of each cell."""
        used = [0] * self._rules.cells
        for holding in self._data.holdings:
            used[holding.cell] += counts[holding.counter] * holding.amount
        withhold(self._rules, used, self._period, 1)
        return used

    def _find_leaving(self, counts: tuple[int, ...]) -> Sequence[float]:
        """By counter: the rate at which one customer finishes, at its present speed."""
        sharing, paces = self._rules.sharing, self._data.paces
        if sharing is None or not sharing.paces:
            return self._leaving
        speeds = [1.0] * len(counts)
        empty: Any = ([0] * len(x) for x in (sharing.paces, sharing.uses, sharing.paces))
        counter_speeds(sharing, paces, counts, self._used(counts), Paces(*empty), speeds)
        return [
            rate * speed if pace != NONE and sharing.paces[pace].stretches else rate
            for rate, speed, pace in zip(self._leaving, speeds, paces, strict=True)
        ]

    def _find_placements(self, counts: tuple[int, ...], variant: int) -> list[int]:
        """Where a customer may start, each as likely as any other."""
        used, rules, machines = self._used(counts), self._rules, self._machines
        option = choose(rules, used, rules.branches[variant], self._drawn, machines, None, None)
        if option == NONE:
            return []
        choices = (
            self._with_room(used, claim) if claim.placement == RANDOM else [machine]
            for claim, machine in zip(self._claims(option), machines, strict=False)
        )
        # Those that would put a gang twice on one machine are not listed.
        known, keys = self._data.placements, itertools.product([option], *choices)
        return [known[key] for key in keys if key in known]

    def _find_short(self, counts: tuple[int, ...], variant: int) -> set[int]:
        """The pairs of the variant's class and a resource of which too few machines have enough."""
        used, rules, branch = self._used(counts), self._rules, self._rules.branches[variant]
        return {
            need.pair
            for option in range(branch.first, branch.end)
            for claim in self._claims(option)
            for need in rules.needs[claim.first : claim.end]
            if is_short(rules, used, claim, need, (), None)
        }

    def _claims(self, option: int) -> Iterable[Claim]:
        rule = self._rules.options[option]
        return self._rules.claims[rule.first : rule.first + rule.size]

    def _with_room(self, used: list[int], claim: Claim) -> list[int]:
        needs, machines = self._rules.needs[claim.first : claim.end], range(claim.machines)
        return [k for k in machines if all(fits(self._rules, used, need, (), k) for need in needs)]


def _changed(state: OrderedState, counter: int, change: int) -> OrderedState:
    counts = state.counts
    return OrderedState(
        (*counts[:counter], counts[counter] + change, *counts[counter + 1 :]), *state[1:]
    )


def _with(queue: Any, place: int, waiter: Waiter) -> Any:
    if place and queue[place - 1][0] == waiter:
        place -= 1
    if place < len(queue) and queue[place][0] == waiter:
        return (*queue[:place], (waiter, queue[place][1] + 1), *queue[place + 1 :])
    return (*queue[:place], (waiter, 1), *queue[place:])


def _without(queue: Any, place: int) -> Any:
    before, (waiter, count), after = queue[:place], queue[place], queue[place + 1 :]
    if count > 1:
        return (*before, (waiter, count - 1), *after)
    if before and after and before[-1][0] == after[0][0]:
        return (*before[:-1], (after[0][0], before[-1][1] + after[0][1]), *after[1:])
    return before + after
