"""The chain for customers who give up, overtake, evict or move on, and for service levels.

Its states are listed in Python, at some thousands a second, so it serves only small models.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from lossnet import _limits
from lossnet._compiler.customers import deadlock
from lossnet._compiler.features import covers
from lossnet._compiler.network import Network, Stream
from lossnet._errors import TooLargeError, UnsupportedError
from lossnet._methods.markov import truncation
from lossnet._methods.markov.chain import QUEUE, Chain
from lossnet._methods.markov.steady import ClassFigures, SteadyState
from lossnet_solvers.arrays import Floats, Tick, tick_part
from lossnet_solvers.effort import Effort
from lossnet_solvers.markov.counters import COUNTLESS, Extent, Holding
from lossnet_solvers.markov.explore import Overflow, sum_by
from lossnet_solvers.markov.ordered_space import Listed, Passage, list_ordered_states
from lossnet_solvers.markov.ordered_states import (
    SHORT,
    TAKEN,
    WAITING,
    BatchLaw,
    ChainData,
    Dynamics,
    OrderedState,
)
from lossnet_solvers.rules import ABANDONED, ADMITTED, ARRIVED, DROPPED, LOST, QUEUED, RETRYING

_SECONDS, _BYTES = 1.1e-5, 200
"""For each transition."""
_MOST_TRANSITIONS = 2e7
_NEGLIGIBLE = 1e-14


def check_ordered(network: Network) -> None:
    """Refuse the combinations that an ordered state cannot describe."""
    features, cause = network.features, None
    timed = features.get("schedule") or features.get("roster")
    if timed and network.delays:
        cause = f"{timed} has a `Schedule`, and customers wait"
    elif "retry" in features and (timed or network.delays):
        cause = f"{features['retry']} has `retry` beside {'a `Schedule`' if timed else 'waiting'}"
    elif "random placement" in features and "preempts" in features:
        cause = f'{features["random placement"]} has `placement="random"` beside `preempts`'
    if cause:
        raise UnsupportedError(f"{cause}, which markov cannot honour together; use simulate")


@dataclass(frozen=True, eq=False)
class OrderedChain(Chain):
    ordered = True

    def __post_init__(self) -> None:
        """The chain puts a victim at the front of its rank. Refuse where that is wrong."""
        encoding, rules = self.encoding, self.encoding.rules
        for variant, (rule, stream) in enumerate(zip(rules, encoding.streams, strict=True)):
            if rule.victim_list and rule.patience:
                peers = [x for x in rules if x.rank == rule.rank and x.patience]
                victims = sum(x.victim_list > 0 for x in peers)
                passes = encoding.network.overtaking or stream.preempts or victims > 1
                places = {item.counter for item in encoding.placements if item.variant == variant}
                if len(places) > 1 or (len(peers) > 1 and passes):
                    raise UnsupportedError(
                        f"class {stream.name!r} queues again by its first arrival when it is "
                        "evicted, which markov follows only for a class with one way to be served, "
                        "that passes none of its priority; use simulate"
                    )

    @cached_property
    def kinds(self) -> tuple[list[int], list[int]]:
        """One period of each kind, and the kind of each period."""
        rules, rows = self.encoding.lowering.rules, [self.encoding.arriving, self.encoding.leaving]
        if len(rules.rosters):
            rows.append(rules.off_duty.astype(float))
        _, first, kinds = np.unique(np.hstack(rows), axis=0, return_index=True, return_inverse=True)
        return first.tolist(), kinds.ravel().tolist()

    @cached_property
    def rates(self) -> Floats:
        return np.eye(len(self.kinds[0]))[self.kinds[1]]

    @cached_property
    def extent(self) -> Extent:
        """The number of states of the counters, times an estimate of the orderings of each."""
        states, transitions, longest, second, full = super().extent
        most, data, encoding = self.counters.highest().tolist(), self._data, self.encoding
        rules, orders, stays = data.rules, 0.0, 0.0
        owned = defaultdict(list)
        for counter, item in encoding.members.items():
            owned[encoding.rules[item.variant]].append(most[counter])
        variants = Counter(branch.stream for branch in rules.branches)
        for rule, own in owned.items():
            if rule.victim_list and len(own) > 1:
                places = max(*own, sum(own) / 2)
                orders += max(places * math.log(len(own)) - math.log(places + 1), 0)
            if rule.stays:
                moves = rules.moves[rule.first_move : rule.end_move]
                kinds = len(own) * sum(variants[move.stream] for move in moves)
                stays += _log_sequences([kinds], max(own)) - math.log(2)
        # Only the demand of the customer at the head has to be in the state.
        drawn = [1 if rank in data.undrawn else len(own) for rank, own in self._waiters.items()]
        heads = max((len(shares) for shares in data.undrawn.values()), default=1)
        waiting = _log_sequences(drawn, self.depth) + math.log(heads * len(drawn) or 1)
        if len(rules.victims) and self.depth:  # Those who were evicted wait apart from the rest.
            waiting += math.log(1 + longest / 2)
        more = math.exp(min(waiting + stays, 80)) - 1
        listed = min((states + full * more) * math.exp(min(orders, 80)), COUNTLESS)
        fan = max(transitions / states, len(self.counters.active)) + 2 * len(drawn)
        fan += len(rules.moves) + min(orders, longest)
        fan += sum(2 * min(len(sizes.exactly), longest / 3) for sizes in data.batches.values())
        return Extent(listed, listed * fan, max(longest, self.depth), second, full)

    @cached_property
    def listing_cost(self) -> Effort:
        most, encoding = self.counters.highest(), self.encoding
        staying = [k for k, item in encoding.members.items() if encoding.rules[item.variant].stays]
        weight = self.extent.transitions * len(self.kinds[0])
        weight *= 1 + float(most[staying].sum()) / 20  # A state lists each of them.
        return Effort(2e-3 + _SECONDS * weight, _BYTES * weight)

    @cached_property
    def ahead_only(self) -> list[bool]:
        """By variant: whether nobody behind a waiting customer can matter to it."""
        encoding, rules = self.encoding, self.encoding.lowering.listed
        limited = encoding.network.queue_limit is not None
        limited = limited or any(stream.sources for stream in encoding.streams)
        passed = rules.overtaking or rules.victims or len({x.queue for x in rules.classes}) > 1
        return [not (passed or (limited and rule.rank)) for rule in encoding.rules]

    @property
    def passage_seconds(self) -> float:
        """For a service level, whose chain may have each state once for each place in the queue."""
        return self.listing_cost.seconds * (1 if all(self.ahead_only) else 1 + self.depth / 2)

    @property
    def most(self) -> float:
        """The states that may be listed."""
        affordable = min(self.memory / _BYTES, _MOST_TRANSITIONS) / len(self.kinds[0])
        fan = self.extent.transitions / self.extent.states
        return min(affordable / fan, 5e4 + 30 * self.extent.states)

    def checked(self) -> Self:
        if (states := self.extent.states) > self.most:
            count = f"about {states:.2g}" if states < COUNTLESS else "countless"
            raise TooLargeError(f"with the order of its customers, the chain has {count} states")
        return super().checked()

    @property
    def empty(self) -> OrderedState:
        return OrderedState((0,) * len(self.counters.cap))

    def dynamics(self, period: int) -> Dynamics:
        arriving, leaving = self.encoding.arriving[period], self.encoding.leaving[period]
        return Dynamics(self._data, period, arriving.tolist(), leaving.tolist())

    def explore(self, first: Iterable[OrderedState], tick: Tick) -> Listed:
        kinds, expected = [*map(self.dynamics, self.kinds[0])], self.extent.states
        try:
            return list_ordered_states(first, kinds, self.most, lambda n: tick(n / (n + expected)))
        except Overflow:
            raise TooLargeError(f"the chain has over {self.most:.2g} states") from None

    def _solve_truncated(self, tick: Tick) -> SteadyState:
        encoding, listed = self.encoding, self.explore([self.empty], tick_part(tick, 0, 0.9))
        if encoding.network.delays and (stuck := listed.deadlocked_state()):
            counter, (_, wanted) = stuck.stayers[0]
            staying = encoding.members[counter].variant
            raise deadlock(encoding.network, *encoding.owner[[staying, wanted]])
        solved = self._stationary(listed.space, tick_part(tick, 0.9, 0.1))._replace(ends=None)
        tails = self._tails(listed.space, solved)
        if self.is_cut[QUEUE]:
            tails[QUEUE] = truncation.marginal(listed.queue_lengths(), solved.law, self.depth)
        flows = np.array([*map(listed.mean_flows, np.atleast_2d(solved.law), self.kinds[1])])
        counts, states = listed.space.counts, listed.states
        return OrderedSteadyState(encoding, counts, solved, tails, self, states, flows)

    @cached_property
    def _waiters(self) -> dict[int, list[int]]:
        """By rank: the variants that can wait in the queue."""
        found = defaultdict(list)
        for variant, rule in enumerate(self.encoding.rules):
            if rule.patience:
                found[rule.rank].append(variant)
        return found

    @cached_property
    def _data(self) -> ChainData:
        encoding, counters, rules = self.encoding, self.counters, self.encoding.lowering.listed
        streams = [encoding.network.streams[owner] for owner in encoding.scope.classes]
        return ChainData(
            rules,
            encoding.probs.tolist(),
            counters.orbit.tolist(),
            {(x.option, *x.machines): place for place, x in enumerate(encoding.placements)},
            counters.counter.tolist(),
            {
                counter: (item.variant, (rules.options[item.option], (), item.machines))
                for counter, item in encoding.members.items()
            },
            [Holding(*row) for row in np.asarray(counters.holdings).tolist()],
            self.cuts.tolist(),
            self._undrawn(),
            {k: _batch_sizes(stream) for k, stream in enumerate(streams) if stream.batch},
            encoding.paces.tolist(),
        )

    def _undrawn(self) -> dict[int, dict[int, float]]:
        """The ranks whose demands can be drawn at the head, with each variant's share."""
        encoding, found = self.encoding, {}
        late = covers("late draws", encoding.network.features)
        for rank, own in self._waiters.items():
            if late and len(own) > 1 and len({encoding.rules[v].patience for v in own}) == 1:
                rates = encoding.arriving[0, own]
                found[rank] = dict(zip(own, (rates / rates.sum()).tolist(), strict=True))
        return found


@dataclass(frozen=True, eq=False)
class OrderedSteadyState(SteadyState):
    chain: OrderedChain
    states: list[OrderedState]
    flows: Floats
    """Period × index × column: those that `Dynamics` gathers, per time unit."""

    @cached_property
    def starts(self) -> Floats:
        return self._mean_flows[: len(self.encoding.placements), TAKEN]

    def figures(self, owner: int) -> ClassFigures:
        own, each = self._per_arrival(owner), self.flows[:, self._row(owner)]
        unserved = own[LOST] + own[ABANDONED]
        return ClassFigures(
            arrivals=self._mean_flows[self._row(owner), ARRIVED],
            blocking=unserved,
            by_period=(each[:, LOST] + each[:, ABANDONED]) / each[:, ARRIVED].clip(1e-300),
            attempt_blocking=(unserved + own[RETRYING]) / (1 + own[RETRYING]),
            abandoned=own[ABANDONED],
            dropped=own[DROPPED] / (own[ADMITTED] or 1),
            waiting=own[QUEUED],
            mean_wait=own[WAITING],
        )

    def shortages(self, owner: int) -> Mapping[int, float]:
        row, pairs = self._row(owner), self.encoding.lowering.pairs.items()
        short = self._mean_flows[:, SHORT]
        return {r: short[pair] / self._arrivals(owner) for (k, r), pair in pairs if k == row}

    def service_level(self, owner: int, within: float) -> float:
        own = self._per_arrival(owner)
        later = self._passage.served_within(self._row(owner), within) if within else 0
        return float(1 - own[LOST] - own[QUEUED] + later / self._arrivals(owner))

    @cached_property
    def _passage(self) -> Passage:
        chain, features = self.chain, self.encoding.network.features
        # A tagged customer is followed from before the rest of its batch has come.
        if "batch" in features and not all(chain.ahead_only):
            raise UnsupportedError(
                f"{features['batch']} has a `batch`, and those who wait can be passed, so markov "
                "cannot give a service level; use simulate"
            )
        try:
            return Passage(self.states, self.law, chain.dynamics(0), chain.ahead_only, chain.most)
        except Overflow:
            raise TooLargeError(
                f"a service level needs a chain of over {chain.most:.2g} states; use simulate"
            ) from None

    @cached_property
    def _mean_flows(self) -> Floats:
        return np.tensordot(self.durations, self.flows, 1)

    def _row(self, owner: int) -> int:
        return self.encoding.scope.classes.index(owner)

    def _arrivals(self, owner: int) -> float:
        return float(self._mean_flows[self._row(owner), ARRIVED]) or 1e-300

    def _per_arrival(self, owner: int) -> Any:
        """By column of the flows."""
        return self._mean_flows[self._row(owner), :TAKEN] / self._arrivals(owner)


def _batch_sizes(stream: Stream) -> BatchLaw:
    assert stream.batch is not None
    law, most = stream.batch.law, _limits.BATCH_SIZES
    if law.sf(most) * most > _NEGLIGIBLE:
        raise TooLargeError(f"the `batch` of class {stream.name!r} can be over {most:,}")
    sizes, probs = law.atoms(most)
    exactly = sum_by(sizes.astype(np.int64) - 1, probs, int(sizes[-1]) + 1)
    tails = (x[::-1].cumsum()[::-1] for x in (exactly, exactly * np.arange(1, len(exactly) + 1)))
    return BatchLaw(exactly.tolist(), *(tail.tolist() for tail in tails))


def _log_sequences(kinds: list[int], length: int) -> float:
    """About the log of the number of queues up to a length, with so many kinds in each rank."""
    most = max(kinds, default=1)
    ranks = kinds.count(most) - (most > 1)
    return length * math.log(most) + math.log(math.comb(length + ranks, ranks) * (1 + (most > 1)))
