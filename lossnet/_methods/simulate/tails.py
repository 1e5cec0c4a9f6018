"""Allowances for long waits and heavy tails, which a run can miss altogether."""

import math
from collections.abc import Iterator

import numpy as np

from lossnet._compiler.customers import queue_members
from lossnet._compiler.features import covers
from lossnet._compiler.network import Network, Stream, per_network
from lossnet._methods.simulate.design import Design
from lossnet._methods.simulate.equilibrium import Weighted
from lossnet._methods.simulate.traffic import first_choices, offered
from lossnet._model.laws import Law
from lossnet._model.size import Linear
from lossnet_solvers.arrays import Floats

_FAR = np.array([1e-11, 1e-13])
_ROUNDING = 1.001


def tail_index(law: object) -> float:
    """The α of a tail that falls as x^−α, so that the moments from α up are infinite."""
    if not isinstance(law, Law) or law.exponential or math.isfinite(law.support[1]):
        return math.inf
    if law.discrete or not law.invertible:  # Far quantiles would take too long, so Hill (1975).
        top = np.sort(law.sample(np.random.default_rng(0), 20_000))[-41:]
        near, far, drop = top[0], float(np.exp(np.log(top[1:].clip(1e-300)).mean())), 1.0
        near = near if near > 3 or not law.discrete else far
    else:
        (near, far), drop = law.isf(_FAR), math.log(_FAR[0] / _FAR[1])
    return drop / math.log(far / near) if 0 < near < far < math.inf else math.inf


@per_network
def infinite_variance_gaps(network: Network) -> list[str]:
    """The classes whose gaps have no finite variance."""
    return [s.name for s in network.streams if tail_index(s.gaps) <= 2 * _ROUNDING]


def wait_tail(design: Design) -> tuple[float, str]:
    """The tail index of the waits, and the class whose service sets it.

    A long wait takes a long stay on each spare server (Scheller-Wolf and Vesilo, 2006).
    """
    found = [(math.inf, "")]
    for k, spare in _spare_servers(design) if design.network.waits else ():
        stream = design.network.streams[k]
        found.append((_index(stream, spare), stream.name))
    return min(found)


def infinite_waits(design: Design) -> list[int]:
    """The classes whose mean wait is known to be infinite: first come, at identical servers."""
    network, found = design.network, list[int]()
    if not (network.waits and covers("first come queue", network.features)):
        return found
    spare_servers = dict(_spare_servers(design))
    for members in queue_members(network):
        streams = [network.streams[k] for k in members]
        for k, stream in zip(members, streams, strict=True):
            smooth = isinstance(stream.service, Law) and stream.service.invertible
            alike = all(other.branches == stream.branches for other in streams)
            if smooth and alike and _index(stream, spare_servers.get(k, math.inf)) <= 1:
                found += members
    return found


def _index(stream: Stream, spare: float) -> float:
    if spare == math.inf:
        return math.inf
    grows = isinstance(stream.service, Linear) and stream.service.per_size
    index = tail_index(stream.size if grows else stream.service)
    return max(math.ceil(spare - 1e-9), 1) * (index - 1) / _ROUNDING


def effective_waits(design: Design, served: Floats) -> float:
    """How many independent waits a run that served so many of each class is worth, at most.

    Where one customer can hold up the queue, waits grow with the square of its stay.
    """
    effective = math.inf
    for k, spare in _spare_servers(design):
        stream = design.network.streams[k]
        if isinstance(stream.service, Law) and served[k] and spare <= 1:
            values, weights = Weighted.of(stream.service)
            weights = weights / weights.sum()
            longest = values[weights[::-1].cumsum()[::-1] >= 0.1 / served[k]][-1]
            squares = (np.minimum(values, longest) / stream.mean_service) ** 2
            second, fourth = squares @ weights, squares**2 @ weights
            effective = min(effective, served.sum() * second**2 / fourth if fourth else effective)
    return float(effective)


def independent_waits(design: Design, served: Floats, waits: Floats) -> Floats:
    """The same by class, for a queue whose load ρ is near 1, from its mean `waits`.

    Its length moves as a reflected Brownian motion, whose mean over a time t has a relative
    variance of 4 × wait / ((1 − ρ) t). A run that missed the long excursions shows far less.
    """
    network, most = design.network, np.full(len(served), math.inf)
    if network.periods or network.slows or "first fit" in network.features:
        return most  # The offered load does not tell how near the limit these are.
    loads, _ = offered(network, design.traffic)
    capacities = [float(item.capacity) * item.machines or math.inf for item in network.resources]
    for k, _ in _spare_servers(design):
        resources = [r for r, *_ in first_choices(network.streams[k])]
        load = max((loads[r] / capacities[r] for r in resources), default=1)
        if load < 1 and waits[k]:
            most[k] = (1 - load) * max(served[k], 1) / design.traffic[k].rate / (4 * waits[k])
    return most


def is_bounded(network: Network, queue: tuple[int, ...]) -> bool:
    """Whether the queue of these classes cannot grow without end."""
    return all(network.streams[k].sources or network.may_lose(network.streams[k]) for k in queue)


def _spare_servers(design: Design) -> Iterator[tuple[int, float]]:
    """Each class that takes up room, with how many of it fit in what the load leaves."""
    network = design.network
    for members in queue_members(network):
        if is_bounded(network, members):
            continue
        traffic = {k: design.traffic[k] for k in members}
        spare = 1 - sum(item.load / item.room for item in traffic.values() if item.room)
        for k, item in traffic.items():
            if item.rate and item.room < math.inf:
                yield k, spare * item.room
