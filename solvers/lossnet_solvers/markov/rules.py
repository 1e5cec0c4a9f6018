"""`Rules`: who is admitted where, as arrays; and how large a chain they make."""

from typing import NamedTuple

import numpy as np

from lossnet_solvers.arrays import Bools, Floats, Ints

COUNTLESS = 1e15
_PARTICLES = 1024


class Rules(NamedTuple):
    """A state is a row of counters, each of like customers in service or waiting to retry.

    Customers take up cells: a resource of one machine, a class's limit, or its sources. A variant
    tries its options in order. An option has a claim on each of some stations, and a claim has a
    test for each resource. An option with a machine for each of its claims is a route.
    """

    cap: Ints
    """Where each counter is truncated."""
    use_start: Ints
    """Counter k has the uses from use_start[k] up to use_start[k + 1]; likewise below."""
    use_cell: Ints
    use_amount: Ints
    use_room: Ints
    """How full one of these customers may make the cell."""
    weight: Floats
    """The share of each cell that one unit is."""
    option_start: Ints
    active: Bools
    """Whether each variant ever arrives."""
    orbit: Ints
    """The counter of each variant's customers who will retry, or −1."""
    source_cell: Ints
    """The cell of each variant's busy sources, or −1."""
    sources: Floats
    claim_start: Ints
    first_route: Ints
    """Of each option; −1 if it can never fit."""
    test_start: Ints
    first_cell: Ints
    """Of each claim's station, whose cells run machine by machine."""
    kinds: Ints
    machines: Ints
    best_fit: Bools
    test_kind: Ints
    ceiling: Ints
    """A test passes if no more than this is in use."""
    counter: Ints
    """Of each route; −1 if its customers leave no trace in the state."""


class Extent(NamedTuple):
    """The size of a chain, estimated without listing its states."""

    states: float
    transitions: float
    longest: float
    second: float
    """The numbers of values of the two counters that have most."""
    full: float
    """The states in which some counter cannot rise."""


def reach(rules: Rules) -> Ints:
    """The most that each counter can hold if all others are empty, were it not truncated."""
    most = np.full(len(rules.cap), 2**62)
    np.minimum.at(most, _users(rules), rules.use_room // rules.use_amount)
    return most


def estimate_extent(rules: Rules) -> Extent:
    """Count the states that fit, one counter at a time, on a uniform sample of those so far.

    The count is exact for one counter, and else within some per cent. It stops at `COUNTLESS`.
    """
    alone = np.minimum(reach(rules), rules.cap)
    if len(alone) < 2:
        states = float(alone.sum() + 1)
        return Extent(states, states * (1 + rules.active.sum()), states, 1, 1)
    rng = np.random.default_rng(0)
    used = np.zeros((len(rules.weight), _PARTICLES), np.int64)
    occupied = np.zeros(_PARTICLES)
    states = 1.0
    for counter in _most_reserved_first(rules):
        ends = np.cumsum(_room_for(rules, counter, used) + 1.0)
        states *= ends[-1] / _PARTICLES
        if states > COUNTLESS:
            return Extent(COUNTLESS, COUNTLESS, 1, 1, COUNTLESS)
        picks = (np.arange(_PARTICLES) + rng.random(_PARTICLES)) * (ends[-1] / _PARTICLES)
        parent = np.searchsorted(ends[:-1], picks, side="right")
        count = (picks - np.append(0, ends)[parent]).astype(np.int64)
        used, occupied = used[:, parent], occupied[parent] + (count > 0)
        uses = slice(*rules.use_start[counter : counter + 2])
        used[rules.use_cell[uses]] += rules.use_amount[uses, None] * count
    stuck = np.any([_room_for(rules, k, used) == 0 for k in range(len(alone))], axis=0)
    arrivals = min(rules.active.sum(), occupied.mean() * max(1, len(rules.active) / len(alone)))
    second, longest = (np.sort(alone)[-2:] + 1.0).tolist()
    full = max(states * stuck.mean(), states / longest)
    return Extent(states, states * (occupied.mean() + arrivals), longest, second, full)


def _users(rules: Rules) -> Ints:
    return np.repeat(np.arange(len(rules.cap)), np.diff(rules.use_start))


def _most_reserved_first(rules: Rules) -> Ints:
    """The order of arrival that reaches the fullest states."""
    share = np.ones(len(rules.cap))
    allowed = rules.use_room * rules.weight[rules.use_cell]
    np.minimum.at(share, _users(rules), np.where(allowed > 0, allowed, 1))
    return np.argsort(share, kind="stable")


def _room_for(rules: Rules, counter: int, used: Ints) -> Ints:
    uses = slice(*rules.use_start[counter : counter + 2])
    free = rules.use_room[uses, None] - used[rules.use_cell[uses]]
    fitting = (free // rules.use_amount[uses, None]).min(axis=0, initial=rules.cap[counter])
    return np.asarray(np.maximum(fitting, 0))
