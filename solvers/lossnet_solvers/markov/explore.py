"""Lists the states that the empty network can reach, and the transitions among them."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from lossnet_solvers.arrays import Floats, Ints, Tick
from lossnet_solvers.jit import compiled, kernel
from lossnet_solvers.markov.rules import Rules

Indices: TypeAlias = NDArray[np.int32]
Matrix: TypeAlias = "sparse.csr_array[np.float64]"

_CHUNK = 4_000_000
_TIE = 1e-13


class Overflow(Exception):
    """There are more states than were allowed."""


class Move(IntEnum):
    """With K counters and V variants, event K + move × V + v is this move of variant v.

    Event k, below K, takes one from counter k: a customer ends its service, or gives up.
    """

    ENTER = 0
    DEFER = 1
    RETURN = 2


@dataclass(frozen=True, eq=False)
class Space:
    counts: Indices
    """State × counter, in lexical order from the empty state, which keeps neighbours close."""
    route: Indices
    """State × variant: the route that an arrival takes, or −1 if it is refused."""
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


def as_inflow(moves: Matrix) -> Matrix:
    """The rates from each row to each column, in the form of `Space.inflow`."""
    inflow = (moves - sparse.diags_array(moves.diagonal())).T.tocsr()
    inflow.eliminate_zeros()
    # The kernels are compiled for one type of index.
    inflow.indices, inflow.indptr = inflow.indices.astype(np.int32), inflow.indptr.astype(np.int32)
    return inflow


def sum_by(index: NDArray[Any], weights: NDArray[Any], size: int = 0) -> Floats:
    """The sum of the weights that have each index, for at least `size` indices."""
    return np.bincount(index, weights, size).astype(float, copy=False)


def explore(rules: Rules, expected: float, most: float, tick: Tick) -> Space:
    """Search breadth first. Raises `Overflow` on finding more than `most` states."""
    counters, variants = len(rules.cap), len(rules.active)
    fan = counters + 2 * variants + 1
    # A state's hash is counts · salt. The last salt, zero, is that of counter −1.
    salt = np.append(np.random.default_rng(0).integers(2**63, size=counters), 0)
    counts, route = np.zeros((1, counters), np.int32), np.zeros((1, variants), np.int32)
    hashes, table = np.zeros(1, np.int64), np.zeros(0, np.int32)
    edges, times = np.zeros((0, 3), np.int32), np.zeros(0)
    done, found, listed = 0, 1, 0
    while done < found:
        if found + fan > len(counts):
            size = int(max(1.2 * min(expected, most), 1.5 * found)) + 2 * fan
            counts, route, hashes = (_grown(a, found, size) for a in (counts, route, hashes))
            table = _index(hashes, found, 2 ** (2 * size).bit_length())
        if listed + fan > len(times):
            size = max(2 * listed, 4 * len(counts)) + 2 * fan
            edges, times = _grown(edges, listed, size), _grown(times, listed, size)
        stop = done + 1 + _CHUNK // fan
        done, found, listed = _expand(
            rules, salt, counts, route, hashes, table, edges, times, done, found, listed, stop
        )
        if found > most:
            raise Overflow
        tick(done / max(expected, found))
    order = _lexical_order(counts[:found])
    rank = np.empty(found, np.int32)
    rank[order] = np.arange(found)
    source, target, event = edges[:listed].T
    return Space(
        counts[order], route[order], rank[source], rank[target], event.copy(), times[:listed]
    )


def _grown(array: NDArray[Any], kept: int, size: int) -> NDArray[Any]:
    grown = np.empty((size, *array.shape[1:]), array.dtype)
    grown[:kept] = array[:kept]
    return grown


def _lexical_order(counts: Indices) -> Ints:
    """The longest counter changes slowest. Counters are packed into as few keys as hold them."""
    lengths = counts.max(axis=0) + 1
    keys, scale = [np.zeros(len(counts), np.int64)], 1
    for counter in np.argsort(lengths, kind="stable"):
        if scale * int(lengths[counter]) >= 2**63:
            keys.append(np.zeros(len(counts), np.int64))
            scale = 1
        keys[-1] += counts[:, counter] * np.int64(scale)
        scale *= int(lengths[counter])
    return np.lexsort(keys)


@kernel
def _index(hashes: Ints, found: int, size: int) -> Indices:
    table = np.full(size, -1, np.int32)
    for state in range(found):
        place = (hashes[state] >> 24) & (size - 1)
        while table[place] >= 0:
            place = (place + 1) & (size - 1)
        table[place] = state
    return table


@compiled(inline="always")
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


@compiled(inline="always")
def _machine(rules: Rules, claim: int, used: Ints) -> int:
    """The machine that meets a claim, or −1."""
    chosen, fullest = -1, -1.0
    for machine in range(rules.machines[claim]):
        first = rules.first_cell[claim] + machine * rules.kinds[claim]
        fits = True
        for test in range(rules.test_start[claim], rules.test_start[claim + 1]):
            fits &= used[first + rules.test_kind[test]] <= rules.ceiling[test]
        if fits:
            fullness = 0.0
            for cell in range(first, first + rules.kinds[claim]):
                fullness += used[cell] * rules.weight[cell]
            if fullness > fullest + _TIE:
                chosen, fullest = machine, fullness
            if not rules.best_fit[claim]:
                break
    return chosen


@kernel
def _choose_routes(rules: Rules, used: Ints, route: Indices) -> None:
    for variant in range(len(route)):
        route[variant] = -1
        for option in range(rules.option_start[variant], rules.option_start[variant + 1]):
            offset = 0 if rules.first_route[option] >= 0 else -1
            claim = rules.claim_start[option]
            while offset >= 0 and claim < rules.claim_start[option + 1]:
                machine = _machine(rules, claim, used)
                offset = offset * rules.machines[claim] + machine if machine >= 0 else -1
                claim += 1
            if offset >= 0:
                route[variant] = rules.first_route[option] + offset
                break


@kernel
def _list_moves(rules: Rules, count: Indices, used: Ints, route: Indices, moves: Floats) -> int:
    """Fill in rows of an event, its multiple, and the counters that rise and fall (or −1)."""
    counters, variants = len(count), len(route)
    for counter in range(counters):
        moves[counter, 0], moves[counter, 1] = counter, count[counter]
        moves[counter, 2], moves[counter, 3] = -1, counter
    listed = counters
    for variant in range(variants):
        if not rules.active[variant]:
            continue
        orbit, cell = rules.orbit[variant], rules.source_cell[variant]
        idle = rules.sources[variant] - used[cell] if cell >= 0 else 1.0
        admitted = route[variant] >= 0
        rising = rules.counter[route[variant]] if admitted else orbit
        if rising >= 0 and count[rising] >= rules.cap[rising]:
            rising = -1
        move = Move.ENTER.value if admitted else Move.DEFER.value
        moves[listed, 0], moves[listed, 1] = counters + move * variants + variant, idle
        moves[listed, 2], moves[listed, 3] = rising, -1
        listed += 1
        if admitted and orbit >= 0:
            moves[orbit, 0] = counters + Move.RETURN.value * variants + variant
            moves[orbit, 2] = rising
    return listed


@kernel
def _expand(
    rules: Rules,
    salt: Ints,
    counts: Indices,
    route: Indices,
    hashes: Ints,
    table: Indices,
    edges: Indices,
    times: Floats,
    done: int,
    found: int,
    listed: int,
    stop: int,
) -> tuple[int, int, int]:
    """List the transitions of the states from `done`, until `stop` or the arrays are full."""
    counters = counts.shape[1]
    fan = counters + route.shape[1] + 1
    used, moves = np.empty(len(rules.weight), np.int64), np.empty((fan, 4))
    while done < min(found, stop) and found + fan <= len(counts) and listed + fan <= len(times):
        used[:] = 0
        for counter in range(counters):
            for use in range(rules.use_start[counter], rules.use_start[counter + 1]):
                used[rules.use_cell[use]] += counts[done, counter] * rules.use_amount[use]
        _choose_routes(rules, used, route[done])
        for move in range(_list_moves(rules, counts[done], used, route[done], moves)):
            rising, falling = int(moves[move, 2]), int(moves[move, 3])
            if moves[move, 1] <= 0 or rising == falling:
                continue
            # The first free row holds the target, and stays if that is a new state.
            for counter in range(counters):
                change = int(counter == rising) - int(counter == falling)
                counts[found, counter] = counts[done, counter] + change
            key = hashes[done] + salt[rising] - salt[falling]
            place = _place(table, hashes, counts, key, found)
            if table[place] < 0:
                table[place], hashes[found] = found, key
                found += 1
            edges[listed, 0], edges[listed, 1] = done, table[place]
            edges[listed, 2], times[listed] = moves[move, 0], moves[move, 1]
            listed += 1
        done += 1
    return done, found, listed
