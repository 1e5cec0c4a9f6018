"""Lists the states that the empty network can reach, and the transitions among them.

The search is breadth first, with a hash table of the states found (Stewart, 1994).
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from lossnet_solvers.arrays import Floats, Ints, Tick
from lossnet_solvers.jit import compiled, inlined, kernel
from lossnet_solvers.markov.counters import Counters
from lossnet_solvers.placement import choose
from lossnet_solvers.records import NONE, Records, records
from lossnet_solvers.rules import claim_of, idle_sources

Indices: TypeAlias = NDArray[np.int32]
Matrix: TypeAlias = "sparse.csr_array[np.float64]"

_CHUNK = 4_000_000


class Overflow(Exception):
    """There are more states than were allowed."""


class Attempt(IntEnum):
    """With K counters and V variants, event K + attempt × V + v is this attempt of variant v.

    Event k, below K, takes one from counter k: a customer ends its service, or gives up.
    """

    ENTER = 0
    DEFER = 1
    RETURN = 2


@dataclass(frozen=True, eq=False)
class Space:
    counts: Indices
    """State × counter, in lexical order from the empty state, which keeps neighbours close."""
    placement: Indices
    """State × variant: where an arrival is placed, or NONE if it is refused."""
    source: Indices
    target: Indices
    event: Indices
    times: Floats
    """How many customers or sources can cause each transition."""

    def inflow(self, rates: Floats) -> Matrix:
        """The rates into each state (row) from each other (column), given each event's."""
        shape = (len(self.counts),) * 2
        values = self.times * rates[self.event]
        matrix = sparse.csr_array((values, (self.target, self.source)), shape)
        matrix.eliminate_zeros()
        return matrix

    def successors(self) -> Indices:
        """State × event: the state after a departure or an admission, or else the state itself."""
        states, events = len(self.counts), self.counts.shape[1] + self.placement.shape[1]
        targets = np.repeat(np.arange(states, dtype=np.int32)[:, None], events, axis=1)
        own = self.event < events
        targets[self.source[own], self.event[own]] = self.target[own]
        return targets


def as_inflow(moves: Matrix) -> Matrix:
    """The rates from each row to each column, in the form of `Space.inflow`."""
    inflow = (moves - sparse.diags_array(moves.diagonal())).T.tocsr()
    inflow.eliminate_zeros()
    # The kernels are compiled for one type of index.
    inflow.indices, inflow.indptr = inflow.indices.astype(np.int32), inflow.indptr.astype(np.int32)
    return inflow


def exit_rates(inflow: Matrix) -> Floats:
    return sum_by(inflow.indices, inflow.data, inflow.shape[0])


def sum_by(index: NDArray[Any], weights: NDArray[Any], size: int = 0) -> Floats:
    """The sum of the weights that have each index, for at least `size` indices."""
    return np.bincount(index, weights, size).astype(float, copy=False)


class _Transition:
    """A transition out of one state."""

    event: int
    times: float
    rising: int
    falling: int
    """The counters that change, or NONE."""


class _Listing(NamedTuple):
    """The states and transitions found so far, with room for more."""

    salt: Ints
    """A state's hash is counts · salt. The last salt, zero, is that of the counter NONE."""
    counts: Indices
    placement: Indices
    hashes: Ints
    table: Indices
    edges: Indices
    times: Floats
    used: Ints
    machines: Ints
    steps: Records[_Transition]
    """With `used` and `machines`, of the state at hand."""


def explore(counters: Counters, expected: float, most: float, tick: Tick) -> Space:
    """Raises `Overflow` on finding more than `most` states."""
    width, variants = len(counters.cap), len(counters.active)
    fan = width + 2 * variants + 1
    salt = np.append(np.random.default_rng(0).integers(2**63, size=width), 0)
    counts, placement = np.zeros((1, width), np.int32), np.zeros((1, variants), np.int32)
    hashes, table = np.zeros(1, np.int64), np.zeros(0, np.int32)
    edges, times = np.zeros((0, 3), np.int32), np.zeros(0)
    used, machines = (np.zeros(n, np.int64) for n in (counters.rules.cells, counters.rules.pairs))
    at_hand = used, machines, records(_Transition, width + variants + 1)
    done, found, listed = 0, 1, 0
    while done < found:
        if found + fan > len(counts):
            size = int(max(1.2 * min(expected, most), 1.5 * found)) + 2 * fan
            counts, placement, hashes = (
                _grown(a, found, size) for a in (counts, placement, hashes)
            )
            table = _index(hashes, found, 2 ** (2 * size).bit_length())
        if listed + fan > len(times):
            size = max(2 * listed, 4 * len(counts)) + 2 * fan
            edges, times = _grown(edges, listed, size), _grown(times, listed, size)
        listing = _Listing(salt, counts, placement, hashes, table, edges, times, *at_hand)
        done, found, listed = _expand(counters, listing, done, found, listed, _CHUNK // fan + 1)
        del listing  # It would keep the arrays that are outgrown.
        if found > most:
            raise Overflow
        tick(done / max(expected, found))
    order = _lexical_order(counts[:found])
    rank = np.empty(found, np.int32)
    rank[order] = np.arange(found)
    source, target, event = edges[:listed].T
    return Space(
        counts[order], placement[order], rank[source], rank[target], event.copy(), times[:listed]
    )


def _grown(array: NDArray[Any], kept: int, size: int) -> NDArray[Any]:
    grown = np.empty((size, *array.shape[1:]), array.dtype)
    grown[:kept] = array[:kept]
    return grown


def _lexical_order(counts: Indices) -> Ints:
    """The longest counter changes slowest."""
    # numpy sorts narrow integers in linear time.
    keys = counts.astype(np.min_scalar_type(counts.max(initial=0))).T
    order = np.argsort(counts.max(axis=0), kind="stable")
    return np.lexsort(keys[order]) if len(keys) else np.zeros(1, np.int64)


@kernel
def _index(hashes: Ints, found: int, size: int) -> Indices:
    table = np.full(size, -1, np.int32)
    for state in range(found):
        place = (hashes[state] >> 24) & (size - 1)
        while table[place] >= 0:
            place = (place + 1) & (size - 1)
        table[place] = state
    return table


@inlined
def _place(table: Indices, hashes: Ints, counts: Indices, key: int, state: int) -> int:
    """Where the table has a state equal to this one, or else a free place for it."""
    place = (key >> 24) & (len(table) - 1)
    while table[place] >= 0:
        if hashes[table[place]] == key:
            same = True
            for counter in range(counts.shape[1]):
                same &= counts[table[place], counter] == counts[state, counter]
            if same:
                break
        place = (place + 1) & (len(table) - 1)
    return place


@inlined
def _placement(counters: Counters, listing: _Listing, variant: int) -> int:
    rules, machines = counters.rules, listing.machines
    option = choose(
        rules, listing.used, rules.branches[variant], machines[:0], machines, None, None
    )
    if option == NONE:
        return NONE
    offset = 0
    for index in range(np.int64(rules.options[option].size)):
        claim = claim_of(rules, rules.options[option], index, machines[:0])
        offset = offset * claim.machines + machines[index]
    return int(counters.first_placement[option] + offset)


@inlined
def _list_steps(counters: Counters, listing: _Listing, state: int) -> int:
    """Fill in a state's placements and its steps, and count those."""
    rules, count, steps = counters.rules, listing.counts[state], listing.steps
    width, variants = len(count), len(counters.active)
    for cell in range(rules.cells):
        listing.used[cell] = 0
    for row in range(len(counters.holdings)):
        holding = counters.holdings[row]
        listing.used[holding.cell] += count[holding.counter] * holding.amount
    for counter in range(width):
        step = steps[counter]
        step.event, step.times, step.rising, step.falling = counter, count[counter], NONE, counter
    listed = width
    for variant in range(variants):
        listing.placement[state, variant] = placement = _placement(counters, listing, variant)
        if not counters.active[variant]:
            continue
        orbit, admitted = counters.orbit[variant], placement != NONE
        rising = counters.counter[placement] if admitted else orbit
        if rising != NONE and count[rising] >= counters.cap[rising]:
            rising = NONE
        step, attempt = steps[listed], Attempt.ENTER.value if admitted else Attempt.DEFER.value
        step.event, step.rising, step.falling = width + attempt * variants + variant, rising, NONE
        step.times = idle_sources(rules.classes[rules.branches[variant].stream], listing.used)
        listed += 1
        if admitted and orbit != NONE:
            steps[orbit].event = width + Attempt.RETURN.value * variants + variant
            steps[orbit].rising = rising
    return listed


@compiled(_nrt=False)
def _expand(
    counters: Counters, listing: _Listing, done: int, found: int, listed: int, chunk: int
) -> tuple[int, int, int]:
    """List the transitions of the states from `done`: `chunk` of them, or as the arrays allow."""
    salt, counts, _, hashes, table, edges, times, _, _, steps = listing
    stop, fan = done + chunk, len(steps)
    while done < min(found, stop) and found + fan <= len(counts) and listed + fan <= len(times):
        for position in range(_list_steps(counters, listing, done)):
            step = steps[position]
            rising, falling = step.rising, step.falling
            if step.times <= 0 or rising == falling:
                continue
            # The first free row holds the target, and stays if that is a new state.
            for counter in range(counts.shape[1]):
                change = int(counter == rising) - int(counter == falling)
                counts[found, counter] = counts[done, counter] + change
            key = hashes[done] + salt[rising] - salt[falling]
            place = _place(table, hashes, counts, key, found)
            if table[place] < 0:
                table[place], hashes[found] = found, key
                found += 1
            edges[listed, 0], edges[listed, 1] = done, table[place]
            edges[listed, 2], times[listed] = step.event, step.times
            listed += 1
        done += 1
    return done, found, listed
