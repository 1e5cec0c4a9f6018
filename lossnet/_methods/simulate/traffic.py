"""Rough figures for each class, from which a run is sized: its rate, number present and memory."""

import math
from collections import defaultdict
from collections.abc import Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from lossnet._compiler.network import (
    Branch,
    Network,
    Stream,
    Subset,
    amounts_of,
    machines_of,
    most_in_service,
    per_network,
    terms_of,
)
from lossnet._compiler.scales import is_fixed
from lossnet._model.laws import Law
from lossnet._model.size import Linear

_NEGLIGIBLE_LOAD = 1e-9
_RARE = 1e-4
_PROBES = 0.02
"""The share of arrivals that probes add."""


class Traffic(NamedTuple):
    rate: float
    """About how many first attempts are simulated in a time unit, with the moves into it."""
    outside: float
    """The part of `rate` that comes from outside the network."""
    probe: bool
    """The class is too rare to sample or to affect others, so test customers who hold nothing
    are offered in its place."""
    load: float
    """The mean number in service if nobody were refused, at the busiest time."""
    room: float
    """No more than this many fit at once."""
    attempts: float
    """About how many attempts a customer makes."""
    relaxation: float
    """The time that it takes the class to forget its state."""
    blockable: bool
    slowdown: float = 1
    """About how many times its service time a customer stays. `load` allows for it."""

    @property
    def present(self) -> float:
        return min(self.load, self.room)


def survey(network: Network) -> list[Traffic]:
    found = [traffic_of(network, stream) for stream in network.streams]
    found = _with_slowdowns(network, found) if network.slows else found
    total = math.fsum(item.rate for item in found)
    # Even a customer who holds nothing can delay or evict others, and lead to more arrivals.
    felt = network.waits or bool(network.features.keys() & {"preempts", "then"})
    rare = [
        k
        for k, item in enumerate(found)
        if item.load <= _NEGLIGIBLE_LOAD and item.rate <= _RARE * total
        if not ((felt and total) or network.streams[k].growth or network.streams[k].batch)
    ]
    if "then" in network.features:
        # The network remembers a customer for its whole journey, not just for one service.
        visits = total / (math.fsum(item.outside for item in found) or math.inf)
        present = math.fsum(
            x.rate * s.mean_service for x, s in zip(found, network.streams, strict=True)
        )
        journey = visits * present / (total or 1)
        found = [x._replace(relaxation=max(x.relaxation, journey if x.rate else 0)) for x in found]
    for k in rare:
        rate = max(_PROBES * total / len(rare), _RARE * total) or 1.0
        found[k] = found[k]._replace(rate=rate, outside=rate, probe=True, relaxation=0.0)
    return found


def _with_slowdowns(network: Network, traffic: list[Traffic]) -> list[Traffic]:
    """Allow for the longer stays on an overloaded resource, and its slow swings near a load of 1.

    Between full speed and the least, the number in service is a random walk of so many steps.
    """
    asked: dict[int, float] = defaultdict(float)
    for stream, item in zip(network.streams, traffic, strict=True):
        for r, prob, amount in first_choices(stream):
            asked[r] += item.present * prob * amount / stream.least_of(network.resources[r])
    found = []
    for stream, item in zip(network.streams, traffic, strict=True):
        slowdown, swings = 1.0, 0.0
        is_slowed = stream.elastic and stream.elastic.stretch
        for r, _, amount in first_choices(stream) if is_slowed else ():
            resource, least = network.resources[r], stream.least_of(network.resources[r])
            if least < 1 and 0 < amount <= resource.capacity < math.inf:
                servers = float(resource.capacity * least / amount)
                steps = max(min(servers / least, item.room / resource.machines) - servers, 0)
                load = asked[r] / resource.capacity / resource.machines
                slowdown = max(slowdown, 1 + steps / servers if load > 1 else 1, 1 / servers)
                swings = max(swings, min(steps**2 / 5, 2 / ((1 - load) ** 2 or 1e-300)) / servers)
        load, relaxation = item.load * slowdown, item.relaxation * (slowdown + swings)
        found.append(item._replace(load=load, relaxation=relaxation, slowdown=slowdown))
    return found


def feed_members(
    network: Network, traffic: Sequence[Traffic], pooled: bool, mixes: bool
) -> list[list[int]]:
    """Each class that comes, alone or, if `pooled`, with those that are drawn in the same way.

    `mixes` lets classes of several branches be among them.
    """
    groups: dict[object, list[int]] = {}
    for position, (stream, item) in enumerate(zip(network.streams, traffic, strict=True)):
        if item.rate:
            plain = (mixes or len(stream.branches) == 1) and isinstance(stream.service, Law)
            plain = plain and not (stream.inflow or isinstance(stream.patience, Law))
            poisson = not (stream.gaps or stream.coupled or stream.batch)
            joins = pooled and plain and poisson and has_fixed_needs(stream)
            groups.setdefault(_likeness(stream, item) if joins else position, []).append(position)
    return list(groups.values())


def _likeness(stream: Stream, item: Traffic) -> object:
    assert isinstance(stream.service, Law)
    if item.probe:
        return "probe"
    shape = tuple(round(rate / stream.rate, 13) for rate in stream.rates)
    return shape, stream.service.exponential or stream.service


def most_present(load: float, streams: Sequence[Stream], waits: bool) -> float:
    """A number in service that this load will not reach."""
    bursty = waits or any(
        stream.gaps or stream.growth or stream.retry or stream.then or stream.inflow
        for stream in streams
    )
    if (batch := max(map(batch_spread, streams))) > 1:
        return 4 * load + 4000 + 50 * batch
    return 4 * load + 4000 if bursty else load + 10 * math.sqrt(load) + 20


def traffic_of(network: Network, stream: Stream) -> Traffic:
    mean = max(stream.mean_services, default=stream.mean_service)
    rate, load = stream.rate, max(stream.rates, default=stream.rate) * mean
    room = most_in_service(network, stream)
    if stream.sources:
        idle = stream.sources / (1 + stream.load)
        rate *= idle if network.waits else max(idle, stream.sources - room)
        load, room = stream.sources * load / (1 + load), min(room, stream.sources)
    load += stream.peak_inflow * mean
    if stream.growth:
        rate = stream.mean_rate(min(load, room))
    attempts, relaxation = 1.0, mean * stream.peakedness * max(stream.stretches)
    if stream.retry:
        attempts = _attempts(stream, room)
        relaxation += stream.retry.delay * stream.retry.prob * attempts
    finite = any(network.resources[r].capacity != math.inf for r, _ in stream.amounts())
    blockable = finite or stream.limit is not None
    total = rate + stream.inflow
    return Traffic(total, rate, False, load, room, attempts, relaxation * bool(total), blockable)


def _attempts(stream: Stream, room: float) -> float:
    assert stream.retry is not None
    load = stream.load * (stream.sources or 1)
    excess = max(1 - room / load, 0) if load else 0
    # Even without overload, one who is refused tries in vain until somebody leaves.
    busy = min(load / (room + 1), 1) ** 2
    eager = busy * stream.mean_service / (room + 1) / stream.retry.delay
    if stream.retry.prob < 1:
        odds = stream.retry.prob / (1 - stream.retry.prob)
        overload = excess if stream.sources else excess * (1 + odds)
        return 1 + max(overload, min(eager, odds / 4))
    return 2 + eager


@per_network
def burstiness(network: Network) -> float:
    """How many times as variable as Poisson arrivals the most variable gaps and batches are."""
    laws = [stream.gaps for stream in network.streams if stream.gaps]
    spreads = [(law.sample(np.random.default_rng(0), 2000) / law.mean).var() for law in laws]
    return float(max([1.0, *spreads]) * max(map(batch_spread, network.streams)))


def offered(network: Network, traffic: Sequence[Traffic]) -> tuple[list[float], list[float]]:
    """By resource: the mean and variance of its use, if everyone took the first alternative."""
    means, variances = [0.0] * len(network.resources), [0.0] * len(network.resources)
    for stream, item in zip(network.streams, traffic, strict=True):
        for resource, prob, amount in first_choices(stream):
            means[resource] += item.load * prob * amount
            variances[resource] += item.load * prob * amount**2
    return means, variances


def batch_spread(stream: Stream) -> float:
    """The mean size of the batch in which a customer comes."""
    if stream.batch is None:
        return 1.0
    sizes = stream.batch.law.sample(np.random.default_rng(0), 2000)
    return float(max(sizes @ sizes / sizes.sum(), stream.mean_batch))


def first_choices(stream: Stream) -> list[tuple[int, float, float]]:
    """Resources, each with how often a customer asks for it and the mean amount."""
    found = []
    for prob, (option, *_) in stream.branches:
        prob *= option.count / len(option.resources) if isinstance(option, Subset) else 1
        for resource, amount in amounts_of(option):
            if isinstance(amount, Linear) and stream.size is not None:
                amount = amount.at(min(stream.size.mean, 1e100))
            mean = amount.mean if isinstance(amount, Law) else float(amount)  # type: ignore[arg-type]
            found.append((resource, prob * machines_of(option, resource), min(mean, 1e100)))
    return found


def detours_of(branch: Branch) -> list[int]:
    """The ranks of the options of which a sticky class tries only one."""
    return [rank for rank, x in enumerate(branch.options) if terms_of(x).sticky]


def has_fixed_needs(stream: Stream) -> bool:
    subsets = any(Subset in map(type, branch.options) for branch in stream.branches)
    return not subsets and all(map(is_fixed, set(map(itemgetter(1), stream.amounts()))))
