"""Whether the queues, and the orbits of customers who retry for ever, are stable."""

import math
import operator
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from lossnet import _limits
from lossnet._compiler.compile import misfit
from lossnet._compiler.customers import queue_members
from lossnet._compiler.features import covers
from lossnet._compiler.network import (
    Bundle,
    Network,
    Stream,
    Subset,
    amounts_of,
    extent,
    machines_of,
    most_in_service,
    per_network,
    terms_of,
)
from lossnet._errors import ModelError, TooLargeError
from lossnet._methods.markov.chain import QUEUE
from lossnet._methods.markov.counted import CountedChain
from lossnet._methods.markov.encoding import Scope, has_scheduled_service
from lossnet._model.laws import Law
from lossnet._model.size import Linear
from lossnet._model.values import Amount
from lossnet_solvers import budgets
from lossnet_solvers.arrays import no_tick
from lossnet_solvers.markov.acceleration import Unsettled

_ROUNDING = 1e-13


@per_network
def check_stable(network: Network) -> bool:
    """Whether stability is proven. Raises `ModelError` if instability is."""
    for stream in (s for s in network.streams if s.retry and network.waits):
        if not network.may_lose(stream):
            raise ModelError(
                f'class {stream.name!r} has `retry`, but with when_full="wait" nobody is refused, '
                "unless there is a `queue_limit` or it has a `patience`"
            )
    if not covers("stability", network.features):
        return False
    if not covers("unordered", network.features):
        return _check_customers(network)
    if not network.waits:
        return _check_retries(network, network.streams)
    proven = [_check_queue(network, members) for members in queue_members(network)]
    return all(proven)


def _check_customers(network: Network) -> bool:
    """Customers who cannot be lost or dropped must all be served, whatever the order."""
    streams = [stream for stream in network.streams if stream.rate or stream.inflow]
    victims = {name for stream in streams for name in stream.preempts}
    patient = [stream for stream in streams if not network.may_lose(stream)]
    persistent = [s for s in streams if s.retry and s.retry.prob == 1]
    _check_work(network, _with_sure_moves(network, patient), "the queue")
    _check_work(network, _awaited_without_end(network), "the number who stay")
    _check_retries(network, [s for s in persistent if s.name not in victims])
    if persistent or any(s.stays and most_in_service(network, s) == math.inf for s in streams):
        return False
    if all(stream.sources for stream in patient):
        return True
    if not covers("spare room", network.features):
        return False
    for members in queue_members(network):
        own = [network.streams[k] for k in members if network.streams[k].rate]
        bounded = all(stream.sources or network.may_lose(stream) for stream in own)
        if not (bounded or _has_room_to_spare(network, own)):
            return False
    return True


def _awaited_without_end(network: Network) -> list[Stream]:
    """The traffic from classes with unlimited room that stay until they can move on."""
    named, rates = (
        {stream.name: stream for stream in network.streams},
        defaultdict[str, float](float),
    )
    for stream in (s for s in network.streams if s.stays and not (s.sources or network.waits)):
        if all(network.resources[r].capacity == math.inf for r, _ in stream.amounts()):
            for name, prob in stream.moves.items():
                rates[name] += stream.rate * prob * (stream.limit is None)
    victims = {name for stream in network.streams for name in stream.preempts}
    sure = ((named[name], rate) for name, rate in rates.items() if name not in victims)
    return [
        s._replace(rate=x, load=x * s.mean_service) for s, x in sure if not has_scheduled_service(s)
    ]


def _with_sure_moves(network: Network, patient: list[Stream]) -> list[Stream]:
    """Add the moves into each class to its load, if nobody can be lost before moving."""
    plain = not any(
        s.sources or has_scheduled_service(s) or network.may_lose(s) for s in network.streams
    )
    return [
        s._replace(rate=s.rate + s.inflow, load=s.load + s.inflow * s.mean_service) if plain else s
        for s in patient
    ]


def _check_retries(network: Network, among: Sequence[Stream]) -> bool:
    persistent = [s for s in among if s.retry and s.retry.prob == 1]
    for stream in persistent:
        if cause := misfit(stream, network.resources, any_customer=True):
            raise ModelError(
                f"class {stream.name!r} has prob=1 and {cause}, so it would retry for ever"
            )
    _check_work(network, persistent, "with prob=1, the number waiting to retry")
    return all(stream.sources for stream in persistent)


def _check_queue(network: Network, members: tuple[int, ...]) -> bool:
    streams = [network.streams[k] for k in members if network.streams[k].rate]
    if all(stream.sources for stream in streams):
        return True
    if _has_room_to_spare(network, streams):
        return True
    if covers("saturation", network.features) and _by_saturation(network, Scope(members)):
        return True
    _check_work(network, streams, "the queue")
    return False


def _has_room_to_spare(network: Network, streams: Sequence[Stream]) -> bool:
    """Whether work is done faster than it comes whenever anybody waits."""
    busy = math.fsum(s.sources or _most_load(s) for s in streams)
    if network.features.keys() & {"slices", "gang", "FirstFit.reserve"}:
        return False  # With these, a customer can be refused when fewer are in service.
    return busy < (1 - _ROUNDING) * min(_fewest_served(network, stream) for stream in streams)


def _by_saturation(network: Network, scope: Scope) -> bool:
    """The exact limit: the rate at which an endless queue would be served (Neuts, 1981)."""
    try:
        chain = CountedChain.unchecked(network, scope, _limits.DEFAULT_MEMORY)
        slow = chain.listing_cost.seconds > budgets.STABILITY_CHAIN
        if slow or chain.is_cut[:QUEUE].any():
            return False
        chain.check_throughput(chain.queue(chain.explore(no_tick)))
    except (TooLargeError, Unsettled):
        return False
    return True


def _most_load(stream: Stream) -> float:
    load = stream.rate * max(stream.mean_services) if stream.mean_services else stream.load
    return load * stream.slowest


def _least_load(network: Network, stream: Stream) -> float:
    """The least load that a scheduled service can come to, as a demand on capacity."""
    if not has_scheduled_service(stream):
        return stream.load
    if sum(other.rate > 0 for other in network.streams) > 1:
        return stream.rate * min(stream.mean_services)
    ends = map(operator.truediv, network.periods, stream.mean_services)
    return stream.rate * math.fsum(network.periods) / math.fsum(ends)


def _room(network: Network, stream: Stream, position: int) -> Any:
    return network.resources[position].capacity - stream.reserve.get(position, 0)


@per_network
def _largest_amounts(network: Network) -> dict[int, Any]:
    largest: dict[int, Any] = defaultdict(int)
    for stream in network.streams:
        for position, amount in stream.amounts() if stream.rate else ():
            largest[position] = max(largest[position], extent(amount, stream.size)[1])
    return largest


def _fewest_served(network: Network, stream: Stream) -> float:
    """At least this many customers are in service whenever one of this class does not fit."""
    largest = _largest_amounts(network)

    def filling(position: int, amount: Amount) -> float:
        room, need = _room(network, stream, position), extent(amount, stream.size)[1]
        if not need or room == math.inf:
            return math.inf
        count = (room - need) // largest[position] + 1 if need <= room else 0
        return float(count * network.resources[position].machines)

    by_branch = (
        max(min(filling(*pair) for pair in amounts_of(option)) for option in branch.options)
        for branch in stream.branches
    )
    return min(*by_branch, math.inf if stream.limit is None else stream.limit)


def _check_work(network: Network, streams: Sequence[Stream], what: str) -> None:
    """Check the load of these classes together, and of each slice within its own room."""
    _check_pools(network, streams, what)
    slices: dict[str | None, list[Stream]] = defaultdict(list)
    for stream in streams if "slices" in network.features else ():
        slices[stream.quota.name if stream.quota else None].append(stream)
    for own in slices.values():
        items = enumerate(network.resources)
        rooms = tuple(item._replace(capacity=own[0].room(k, item)) for k, item in items)
        _check_pools(replace(network, resources=rooms), own, what)


def _check_pools(network: Network, streams: Sequence[Stream], what: str) -> None:
    """Refuse more work than the resources can do, were they never idle."""
    streams = [stream for stream in streams if stream.rate and not stream.sources]
    users: dict[int, list[Stream]] = defaultdict(list)
    pools: dict[frozenset[int], None] = {}
    for stream in streams:
        used = frozenset(position for position, _ in stream.amounts())
        for position in used:
            users[position].append(stream)
            pools[frozenset({position})] = None
        if any(len(branch.options) > 1 for branch in stream.branches):
            pools[used] = None
    for pool in pools:
        sharing = list({s.name: s for position in pool for s in users[position]}.values())
        room = sum(_usable(network, position, users[position]) for position in pool)
        work = sum(_work(network, s, pool) for s in sharing) if room < math.inf else 0
        if _too_much(work, room, sharing):
            labels = " and ".join(repr(network.resources[r].label) for r in sorted(pool))
            raise ModelError(
                f"{what} grows without end: customers would hold {work:.9g} of {labels} on "
                f"average, and it is stable only below the {room:.9g} that they can use"
            )
    for stream in streams:
        load = _least_load(network, stream) * min(stream.stretches)
        most = most_in_service(network, stream)
        if _too_much(load, most, [stream]):
            raise ModelError(
                f"{what} grows without end: class {stream.name!r} has a load of {load:.9g}, and "
                f"is stable only below the {most:g} of it that can be in service"
            )


def _too_much(work: float, room: float, streams: Sequence[Stream]) -> bool:
    # Regular arrivals can keep a server busy all of the time and never queue.
    random = any(stream.gaps is None for stream in streams)
    return work > 0 and work >= room * (1 - _ROUNDING if random else 1 + _ROUNDING)


def _usable(network: Network, position: int, streams: Sequence[Stream]) -> float:
    """The most of a resource that these classes can hold at once."""
    item = network.resources[position]
    if any(stream.least_of(item) < 1 for stream in streams):  # They fill whatever is left.
        return float(item.capacity * item.machines)
    room = max(max(_room(network, stream, position) for stream in streams), 0)
    amounts = {extent(a, s.size) for s in streams for r, a in s.amounts() if r == position}
    amounts.discard((0, 0))
    if room != math.inf and len(amounts) == 1:
        ((least, most),) = amounts
        room -= room % least if least == most else 0
    return float(room * item.machines)


def _work(network: Network, stream: Stream, pool: frozenset[int]) -> float:
    """The least that a class holds of some resources on average, if all of it is served."""

    def held(option: Bundle | Subset, sure: bool) -> float:
        if isinstance(option, Subset):
            inside, count = len(pool.intersection(option.resources)), len(option.resources)
            least = max(option.count - (count - inside), 0)
            return least if sure else option.count * inside / count
        total = 0.0
        for position, amount in (pair for pair in option if pair[0] in pool):
            own = float(extent(amount, stream.size)[0]) if sure else _mean_held(stream, amount)
            if stream.elastic and stream.elastic.stretch:  # At any speed, its work is the same.
                own /= stream.least_of(network.resources[position])
            total += own * machines_of(option, position)
        return total * float(terms_of(option).stretch)

    # A choice among options can favour those whose draws came out small.
    return _least_load(network, stream) * sum(
        branch.prob * min(held(option, len(branch.options) > 1) for option in branch.options)
        for branch in stream.branches
    )


def _mean_held(stream: Stream, amount: Amount) -> float:
    """The mean amount of a customer in service, among whom those who stay longer count more."""
    if isinstance(amount, Law):
        return amount.mean
    if not isinstance(amount, Linear):
        return float(amount)
    assert stream.size is not None
    size = stream.size.mean
    if amount.per_size and not isinstance(stream.service, Law):
        size = stream.mean_size_held()
        size = size if math.isfinite(size) else stream.size.support[0]
    return float(amount.base + amount.per_size * size) if amount.per_size else float(amount.base)
