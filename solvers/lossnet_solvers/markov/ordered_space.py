"""Lists the ordered states that can be reached, and follows a tagged customer through them."""

from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from lossnet_solvers.arrays import Floats, Ints, Tick, no_tick
from lossnet_solvers.markov.explore import Matrix, Overflow, Space
from lossnet_solvers.markov.ordered_states import (
    COLUMNS,
    GONE,
    SERVED,
    TAGGED,
    Dynamics,
    OrderedState,
)
from lossnet_solvers.markov.transient import follow, uniformised

_UNDECIDED = 1e-16
_JUMPS = 500
"""A tagged customer is followed for about this many at first, then for twice as many."""


class Listed(NamedTuple):
    states: list[OrderedState]
    space: Space
    """An event is a kind of period, and `times` are the rates themselves."""
    flows: list[Matrix]
    """By kind of period, as (index × `COLUMNS` + column) × state."""

    def mean_flows(self, law: Floats, kind: int) -> Floats:
        """Index × column: the flows that `Dynamics` gathers, per time unit."""
        return np.asarray(self.flows[kind] @ law).reshape(-1, COLUMNS)

    def queue_lengths(self) -> Ints:
        return np.array([sum(count for _, count in state.queue) for state in self.states])

    def deadlocked_state(self) -> OrderedState | None:
        """Of the states that never lead back to the first, that with the fewest who are served."""
        back = self.space.inflow(np.ones(len(self.flows)))
        free = csgraph.breadth_first_order(back, 0, return_predecessors=False)
        stuck = (self.states[k] for k in np.setdiff1d(np.arange(len(self.states)), free))
        return min(stuck, key=lambda x: sum(x.counts) - 2 * len(x.stayers), default=None)


def list_ordered_states(
    first: Iterable[OrderedState],
    kinds: Sequence[Dynamics],
    most: float,
    tick: Tick,
    reduced: Callable[[OrderedState], OrderedState] | None = None,
) -> Listed:
    """Breadth first. Raises `Overflow` on finding more than `most` states.

    `tick` is told the number of states that are done. The chain of a tagged customer is `reduced`
    to what matters to that customer, and has no counts or flows.
    """
    states = list(dict.fromkeys(first))
    number = {state: position for position, state in enumerate(states)}
    edges, rates, places, amounts = array("i"), array("d"), array("i"), array("d")
    for source, state in enumerate(states):
        for kind, dynamics in enumerate(kinds if state not in (SERVED, GONE) else ()):
            for outcome, rate in dynamics.outcomes(state):
                outcome = reduced(outcome) if reduced else outcome
                if rate > 0 and (target := number.setdefault(outcome, len(states))) != source:
                    edges.extend((source, target, kind))
                    rates.append(rate)
                    if target == len(states):
                        states.append(outcome)
            for (column, index), amount in () if reduced else dynamics.flows.items():
                places.extend((kind, index * COLUMNS + column, source))
                amounts.append(amount)
            dynamics.flows.clear()
        if len(states) > most:
            raise Overflow
        if not source % 256:
            tick(source)
    counts = np.array([() if reduced else state.counts for state in states], np.int32)
    sources, targets, events = np.array(edges, np.int32).reshape(-1, 3).T.copy()
    own, rows, columns = np.array(places, np.int32).reshape(-1, 3).T
    values, shape = np.array(amounts), (kinds[0].indices * COLUMNS, len(states))
    flows = [
        sparse.csr_array((values[chosen], (rows[chosen], columns[chosen])), shape)
        for chosen in (own == kind for kind in range(len(kinds)))
    ]
    space = Space(counts, counts[:, :0], sources, targets, events, np.array(rates))
    return Listed(states, space, flows)


class Passage:
    """The time from beginning to wait to being served, as that of absorption in a second chain.

    This is the tagged customer of Melamed and Yadin (1984). `ahead_only` says, by variant, that
    nobody behind it in the queue can matter to it.
    """

    def __init__(
        self,
        states: Sequence[OrderedState],
        law: Floats,
        dynamics: Dynamics,
        ahead_only: Sequence[bool],
        most: float,
    ) -> None:
        def reduced(state: OrderedState) -> OrderedState:
            for place, ((kind, variant), _) in enumerate(state.queue):
                if kind == TAGGED and ahead_only[variant]:
                    return state._replace(queue=state.queue[: place + 1])
            return state

        number, self._starts = {SERVED: 0, GONE: 1}, defaultdict[int, dict[int, float]](dict)
        for state, prob in zip(states, law.tolist(), strict=True):
            dynamics.tagged = []
            dynamics.outcomes(state)
            for owner, marked, rate in dynamics.tagged if prob else ():
                own, start = self._starts[owner], number.setdefault(reduced(marked), len(number))
                own[start] = own.get(start, 0) + prob * rate
        dynamics.tagged = None
        listed = list_ordered_states(number, [dynamics], most, no_tick, reduced)
        self._inflow = listed.space.inflow(np.ones(1))

    def served_within(self, owner: int, time: float) -> float:
        """How many of a class, in a time unit, have to wait and are served within this time."""
        law, starts = np.zeros(self._inflow.shape[0]), self._starts[owner]
        law[list(starts)] = list(starts.values())
        if not (total := law.sum()):
            return 0.0
        law, span = law / total, _JUMPS / self._inflow.sum(axis=0).max()
        while time > 0 and law[2:].sum() > _UNDECIDED:
            jumps = uniformised(self._inflow, min(span, time))
            law, time, span = follow(jumps, law, lambda: None)[0], time - span, 2 * span
        return float(law[0] * total)
