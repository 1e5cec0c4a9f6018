"""The chain whose state is a row of counters. Compiled code lists it, up to millions of states."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lossnet._errors import ModelError, TooLargeError
from lossnet._methods.markov import truncation
from lossnet._methods.markov.admission import under_policy
from lossnet._methods.markov.chain import QUEUE, Chain
from lossnet._methods.markov.encoding import Encoding
from lossnet._methods.markov.steady import ClassFigures, SteadyState
from lossnet_solvers.arrays import Bools, Floats, Tick, tick_part
from lossnet_solvers.effort import Effort
from lossnet_solvers.markov.cohorts import Retrier, later_losses
from lossnet_solvers.markov.doubling import MOST_PHASES, doubling_cost
from lossnet_solvers.markov.explore import Indices, Overflow, Space, explore, sum_by
from lossnet_solvers.markov.queue import Queue
from lossnet_solvers.markov.stationary import stationary_cost
from lossnet_solvers.markov.waits import Waits, endless_waits, listed_waits
from lossnet_solvers.records import NONE
from lossnet_solvers.rules import fits, idle_sources

_ASKING_SECONDS = 4e-6


class CountedChain(Chain):
    ordered = False

    @cached_property
    def rates(self) -> Floats:
        arriving, rules = self.encoding.arriving, self.encoding.rules
        deferring = arriving * [rule.retry for rule in rules]
        returning = np.full_like(arriving, [1 / rule.delay if rule.retry else 0 for rule in rules])
        return np.hstack([self.encoding.leaving, arriving, deferring, returning])

    @cached_property
    def listing_cost(self) -> Effort:
        states, transitions, *_ = self.extent
        width = len(self.counters.cap) + len(self.counters.active)
        seconds = 1e-3 + states * (4e-7 + 3e-8 * width) + transitions * (1e-7 + 1e-9 * width)
        if self.encoding.scope.admit is not None:
            seconds += _ASKING_SECONDS * states * len(self.counters.active)
        return Effort(seconds, states * (8 * width + 50) + 40 * transitions)

    @cached_property
    def cost(self) -> Effort:
        if self.encoding.network.waits:
            return self.listing_cost.plus(self._waiting_cost[0])
        return super().cost

    def explore(self, tick: Tick) -> Space:
        encoding, most = self.encoding, max(self.memory / self.listing_cost.memory, 2)
        most *= self.extent.states
        try:
            space = explore(self.counters, self.extent.states, most, tick)
        except Overflow:
            raise TooLargeError(f"the chain has over {most:.2g} states ({self.allowed})") from None
        if (sharing := encoding.lowering.rules.sharing) and (encoding.paces != NONE).any():
            # A customer whose stay stretches departs as slowly as it runs.
            stretches = (encoding.paces != NONE) & sharing.paces["stretches"][encoding.paces]
            own = np.flatnonzero(np.isin(space.event, np.flatnonzero(stretches)))
            space.times[own] *= encoding.speeds(space.counts)[space.source[own], space.event[own]]
        return space if encoding.scope.admit is None else under_policy(encoding, space)

    def queue(self, space: Space) -> Queue:
        rates = self.encoding.arriving[0] * self.encoding.tracked
        return Queue(space, self.encoding.leaving[0], rates)

    def check_throughput(self, queue: Queue) -> None:
        """Refuse Poisson arrivals that the queue cannot keep up with."""
        if queue.rate >= (1 - 1e-13) * (most := queue.throughput(self.memory)):
            load = sum(self.encoding.network.streams[k].load for k in self.encoding.scope.classes)
            raise ModelError(
                f"the queue grows without end: the load is {load:.9g}, and this mix of customers "
                f"is stable only below a load of {load * most / queue.rate:.9g}"
            )

    def _solve_truncated(self, tick: Tick) -> SteadyState:
        encoding, space = self.encoding, self.explore(tick_part(tick, 0, 0.2))
        solving = tick_part(tick, 0.2, 0.8)
        waits = self._waits(self.queue(space), solving) if encoding.network.waits else None
        solved = waits.solved if waits else self._stationary(space, solving)
        tails = self._tails(space, solved)
        if waits and waits.lengths is not None:
            tails[QUEUE] = waits.lengths
        kept = solved._replace(ends=None)
        steady = CountedSteadyState(encoding, space.counts, kept, tails, space.placement, waits)
        if not self.cycle or solved.ends is None or steady.neglected > truncation.NEGLECT:
            return steady
        dense = self._squares(space)
        later = {
            variant: later_losses(space, self.cycle, solved.ends, Retrier(variant, k), dense, tick)
            for variant, k in enumerate(self.counters.orbit.tolist())
            if k != NONE and encoding.rules[variant].retry < 1
        }
        return replace(steady, later_losses=later)

    @property
    def _sources(self) -> int | None:
        """Of the one class of a waiting model that has them."""
        return self.encoding.streams[0].sources if self.encoding.tracked[0] else None

    @cached_property
    def _waiting_cost(self) -> tuple[Effort, bool]:
        """The cost of the cheaper way, and whether that is doubling."""
        states, transitions, longest, second, full = self.extent
        listed = states + 2 * full * self.depth
        moves = listed * (2 + transitions / states)
        band, length = 2 * full, min(self.depth, longest)
        seconds, memory = stationary_cost(listed, moves, band, length, self.spare)
        # Each length is a ready-made group of states, which shortens the iteration.
        listing = Effort(2e-3 + min(seconds, 5e-7 * moves) + 5e-8 * moves, memory + 30 * moves)
        if self._sources or full > MOST_PHASES:
            return listing, False
        censored = transitions + full**2 / 2
        rest = stationary_cost(states, censored, states / longest, second, self.spare)
        doubling = doubling_cost(full).plus(rest)
        # Doubling cuts nothing off, and takes no longer near the limit of stability.
        enough = Effort(max(3 * listing.seconds, 0.2), max(self.spare, listing.memory))
        return (doubling, True) if doubling.within(enough) else (listing, False)

    def _waits(self, queue: Queue, tick: Tick) -> Waits:
        if not (self._sources or self.encoding.scope.stable):
            self.check_throughput(queue)
        if not self._waiting_cost[1]:
            return listed_waits(queue, self._sources, self.depth, self.spare, tick)
        phases = max(len(queue.stuck), len(queue.drawing))
        if doubling_cost(phases).memory > self.memory:
            raise TooLargeError(f"the queue has {phases:,} phases ({self.allowed})")
        return endless_waits(queue, self.spare, tick)


def idle_by_state(encoding: Encoding, counts: Indices, owner: int) -> Floats:
    """For each state, what multiplies the rate of a class."""
    rule = encoding.rules[encoding.variants_of(owner)[0]]
    used = encoding.counters.used(counts, [rule.source_cell])
    return np.asarray(np.ones(len(counts)) * idle_sources(rule, used))


def misfit_by_state(encoding: Encoding, placement: Indices, owner: int) -> Floats:
    """For each state, the probability that an arrival of a class does not fit."""
    own = encoding.variants_of(owner)
    shares = encoding.probs[own] / encoding.probs[own].sum()
    return np.asarray(np.einsum("nv,v->n", placement[:, own] < 0, shares))


@dataclass(frozen=True, eq=False)
class CountedSteadyState(SteadyState):
    placement: Indices
    waits: Waits | None
    later_losses: Mapping[int, Floats] = field(default_factory=dict)
    """By variant that retries under a schedule: see `cohorts.later_losses`."""

    def figures(self, owner: int) -> ClassFigures:
        encoding, variants = self.encoding, self.encoding.variants_of(owner)
        shares, rates = encoding.probs[variants], self._exposure[:, variants].sum(axis=1)
        if waits := self.waits:
            waiting, wait = (shares @ x[variants] for x in (waits.waiting, waits.mean_wait))
            return ClassFigures(rates[0] * waits.seen.sum(), waiting=waiting, mean_wait=wait)
        idle, weights = idle_by_state(encoding, self.counts, owner), rates / rates.sum()
        offered = self.laws @ idle
        refused = self.laws @ (idle * misfit_by_state(encoding, self.placement, owner))
        arrivals, chance = float(rates @ offered), encoding.rules[variants[0]].retry
        # These two are counts for each first attempt.
        attempts, refusals = 1.0, (weights @ refused) / (weights @ offered)
        lost = (1 - chance) * refused
        for variant, share in zip(variants, shares, strict=True) if chance else ():
            retries = self._retries(variant) / arrivals
            attempts += retries.sum()
            refusals += retries[self.placement[:, variant] < 0].sum()
            lost += chance * share * self.later_losses.get(variant, 0)
        blocking = (1 - chance) * refusals
        by_period = lost / offered * (rates > 0) if len(rates) > 1 else blocking
        return ClassFigures(arrivals, blocking, by_period, refusals / attempts)

    def shortages(self, owner: int) -> Mapping[int, float]:
        encoding, variants = self.encoding, self.encoding.variants_of(owner)
        if self.waits:
            seen = self.waits.seen / self.waits.seen.sum()
        else:
            rates = self._exposure[:, variants].sum(axis=1)
            seen = rates / rates.sum() @ self.laws * idle_by_state(encoding, self.counts, owner)
            seen /= seen.sum()
        # Behind a queue, even a customer with room for another option is held up.
        behind = (seen - self.waits.clear).clip(0) if self.waits else 0
        found: dict[int, float] = defaultdict(float)
        for variant in variants:
            refused = np.where(self.placement[:, variant] < 0, seen, behind)
            for resource, short in self._short_states(variant).items():
                found[resource] += encoding.probs[variant] * refused[short].sum()
        return found

    @cached_property
    def starts(self) -> Floats:
        encoding, starts = self.encoding, np.zeros(len(self.encoding.placements))
        for variant in np.flatnonzero(encoding.tracked).tolist():
            rates, admitted = self._exposure[:, variant], self.placement[:, variant] >= 0
            if self.waits:
                tries = rates[0] * self.waits.seen.sum() * self.waits.entry[:, variant]
            else:
                idle = idle_by_state(encoding, self.counts, encoding.owner[variant])
                tries = rates @ self.laws * idle + self._retries(variant)
            starts += sum_by(self.placement[admitted, variant], tries[admitted], len(starts))
        return starts

    @cached_property
    def _exposure(self) -> Floats:
        """Period × variant: the arrival rate, times the period's share of all time."""
        return np.asarray(self.durations[:, None] * self.encoding.arriving[: len(self.laws)])

    def _retries(self, variant: int) -> Floats:
        """For each state, how many retries of the variant find it in a time unit."""
        if (orbit := self.encoding.counters.orbit[variant]) == NONE:
            return np.zeros(len(self.counts))
        return np.asarray(self.law * self.counts[:, orbit] / self.encoding.rules[variant].delay)

    def _short_states(self, variant: int) -> dict[int, Bools]:
        """For each resource that an option needs, the states in which too few machines have it."""
        lowering, counters = self.encoding.lowering, self.encoding.counters
        branch, found = lowering.listed.branches[variant], dict[int, Bools]()
        for option in range(branch.first, branch.end):
            for (need, resource), gang in Counter(lowering.needs_of(option)).items():
                used = counters.used(self.counts, lowering.cells_read_by(need, resource))
                machines = range(len(lowering.cells[resource]))
                room = np.sum([fits(lowering.listed, used, need, (), k) for k in machines], axis=0)
                found[resource] = found.get(resource, False) | (room < gang)
        return found
