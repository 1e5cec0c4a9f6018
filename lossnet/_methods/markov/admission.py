"""`admit=` in the chain: the user's function is asked in each state that it lets occur."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lossnet._compiler.features import obstacle
from lossnet._compiler.network import Network
from lossnet._errors import UnsupportedError
from lossnet._methods.markov.encoding import Encoding, Scope
from lossnet._methods.state import State, verdict_of
from lossnet._model.numbers import plain
from lossnet_solvers.markov.decisions import restricted
from lossnet_solvers.markov.explore import Space
from lossnet_solvers.records import NONE

_REPEATS = 2000
"""So many questions are asked again, to find a function that draws or remembers."""
_ADVICE = 'markov needs one that depends only on the numbers in service; use method="simulate"'


def admission_scope(network: Network, admit: Callable[..., bool]) -> Scope:
    """One chain for all classes, since the function may read any class and any resource."""
    if cause := obstacle("admission chain", network.features):
        raise UnsupportedError(f"{cause}, which markov cannot honour beside admit=; use simulate")
    endless = (r for r, item in enumerate(network.resources) if item.capacity == math.inf)
    classes = tuple(range(len(network.streams)))
    return Scope(classes, watched=frozenset(endless), apart=True, admit=admit)


class _Questions:
    """Shows the function one state at a time, as the `Levels` of a `State`."""

    backlog = 1

    def __init__(self, encoding: Encoding, space: Space) -> None:
        network, scales = encoding.network, encoding.lowering.scales
        self._admit: Any = encoding.scope.admit
        self._state, resources = State(network, scales, self), network.resources
        held = np.zeros((space.counts.shape[1], len(resources) + len(network.streams) + 1), int)
        self._customers = []
        for variant, bundle, counter, *_ in encoding.placements:
            demand = {resources[r].label: plain(amount) for r, amount in bundle}
            self._customers.append((encoding.streams[variant].name, demand))
            if counter != NONE:
                held[counter, [len(resources) + encoding.owner[variant], -1]] = 1
                for resource, amount in bundle:
                    held[counter, resource] = amount // scales[resource].unit if amount else 0
        self._table, self._row = space.counts @ held, list[int]()

    @property
    def now(self) -> float:
        raise UnsupportedError(f"admit= reads the time, but {_ADVICE}")

    def level(self, meter: int) -> int:
        return self._row[meter]

    def off_duty(self, resource: int) -> int:
        return 0

    def show(self, state: int) -> None:
        self._row = self._table[state].tolist()

    def admits(self, placement: int) -> bool:
        name, demand = self._customers[placement]
        return verdict_of(self._admit(name, demand.copy(), self._state))


def under_policy(encoding: Encoding, space: Space) -> Space:
    """The part of the space that is reached when the function refuses whom it will."""
    questions, targets = _Questions(encoding, space), space.successors()
    width, placement = space.counts.shape[1], space.placement.copy()
    reached, known = [0], {0}
    for state in reached:
        questions.show(state)
        following = targets[state].tolist()
        for variant, place in enumerate(placement[state].tolist()):
            if place != NONE and not questions.admits(place):
                placement[state, variant], following[width + variant] = NONE, state
        for target in following:
            if target not in known:
                known.add(target)
                reached.append(target)
    rng = np.random.default_rng(0)
    again = rng.choice(reached, _REPEATS), rng.integers(placement.shape[1], size=_REPEATS)
    for state, variant in zip(*again, strict=True):
        questions.show(state)
        place = space.placement[state, variant]
        if place != NONE and questions.admits(place) != (placement[state, variant] != NONE):
            raise UnsupportedError(f"admit= gave two answers in one state, but {_ADVICE}")
    return restricted(space, placement, np.sort(reached))
