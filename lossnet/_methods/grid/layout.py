"""The classes that one grid solves together, and the resources that are its axes."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from lossnet import _limits
from lossnet._compiler.network import Network, Stream, Subset, extent, per_network
from lossnet._model.laws import Law
from lossnet._model.numbers import Exact
from lossnet._model.size import Linear
from lossnet._model.values import Amount
from lossnet_solvers.components import components
from lossnet_solvers.product_form.grid.counts import Count

Capacities: TypeAlias = Mapping[int, Exact]
"""The capacity of each resource that can refuse a customer."""


class Case(NamedTuple):
    """One set of needs that a class can have."""

    prob: float
    amounts: Mapping[int, Amount]


class CountLimit(NamedTuple):
    """A resource of which each user takes the same amount, so that it only limits their number."""

    members: tuple[int, ...]
    amount: Exact
    most: int


@dataclass(frozen=True, eq=False)
class GridComponent:
    network: Network
    members: tuple[int, ...]
    """The classes, which share no constraint with any other."""
    axes: Capacities
    limiters: Mapping[int, CountLimit]
    groups: Mapping[tuple[int, ...], Count]
    """Classes that are counted together, with their sources and their limit."""

    @property
    def streams(self) -> list[Stream]:
        return [self.network.streams[member] for member in self.members]

    def group_of(self, member: int) -> int:
        return next(index for index, members in enumerate(self.groups) if member in members)


def cases(stream: Stream) -> Iterator[Case]:
    for prob, (option,) in stream.branches:
        if not isinstance(option, Subset):
            yield Case(prob, {r: _plain(amount) for r, amount in option if _plain(amount) != 0})
            continue
        ways = math.comb(len(option.resources), option.count)
        _limits.within(ways, _limits.VARIANTS, f"subsets of class {stream.name!r}")
        for chosen in itertools.combinations(option.resources, option.count):
            yield Case(prob / ways, dict.fromkeys(chosen, 1))


@per_network
def demands(network: Network) -> Mapping[int, Sequence[tuple[int, Amount]]]:
    """For each resource in use, the classes that ask for it and the amounts."""
    found: dict[int, list[tuple[int, Amount]]] = {}
    for member, stream in enumerate(network.streams):
        for resource, amount in stream.amounts():
            if _plain(amount) != 0:
                found.setdefault(resource, []).append((member, _plain(amount)))
    return found


def users_of(network: Network, resource: int) -> set[int]:
    return {member for member, _ in demands(network).get(resource, [])}


def law_of(amount: Amount, stream: Stream) -> Law | None:
    """The law that a random amount is drawn from."""
    if isinstance(amount, Linear):
        return stream.size
    return amount if isinstance(amount, Law) else None


def is_continuous(network: Network, resource: int) -> bool:
    laws = (law_of(amount, network.streams[m]) for m, amount in demands(network)[resource])
    return any(law and not law.discrete for law in laws)


def most_in_service(network: Network, stream: Stream) -> float:
    """How many of a class the empty network could hold."""
    most = _count_of(stream).highest
    options = [{} if isinstance(x, Subset) else dict(x) for _, (x,) in stream.branches]
    for resource in options[0]:
        least = min(extent(option.get(resource, 0), stream.size)[0] for option in options)
        if least and (room := network.resources[resource].capacity) != math.inf:
            most = min(most, room // least)
    return most


def constraints(network: Network) -> Capacities:
    """The capacities, without those that no arrival can ever find short."""
    most = [most_in_service(network, stream) for stream in network.streams]
    capacities = {}
    for resource, asked in demands(network).items():
        largest: dict[int, Exact | float] = {}
        for member, amount in asked:
            top = extent(amount, network.streams[member].size)[1]
            largest[member] = max(largest.get(member, 0), top)
        peak = sum(most[m] * top for m, top in largest.items() if most[m]) + max(largest.values())
        if (room := network.resources[resource].capacity) < peak and not isinstance(room, float):
            capacities[resource] = room
    return capacities


def connected(network: Network, capacities: Capacities) -> list[Capacities]:
    """The constraints, in the groups that classes link together."""
    links = ((r, member) for r in capacities for member in users_of(network, r))
    groups = components(len(network.resources), links)
    return [{r: capacities[r] for r in group} for group in groups if group[0] in capacities]


def component_of(
    network: Network, capacities: Capacities, rounded: Collection[int]
) -> GridComponent:
    """Each of these linked resources becomes an axis or, if it is not rounded, perhaps a limit."""
    members = sorted({member for r in capacities for member in users_of(network, r)})
    groups: dict[tuple[int, ...], Count] = {(k,): _count_of(network.streams[k]) for k in members}
    offered = {r: _as_limit(network, r, room) for r, room in capacities.items() if r not in rounded}
    found = [(resource, limiter) for resource, limiter in offered.items() if limiter]
    limiters = {}
    for resource, limiter in sorted(found, key=lambda pair: (len(pair[1].members), pair[1].most)):
        inside = [group for group in groups if set(group) & set(limiter.members)]
        if inside == [limiter.members]:
            count = groups[limiter.members]
            groups[limiter.members] = Count(count.sources, min(count.most, limiter.most))
        elif all(_is_implied(group, groups[group], limiter) for group in inside):
            groups = {group: count for group, count in groups.items() if group not in inside}
            groups[limiter.members] = Count(most=limiter.most)
        else:
            continue
        limiters[resource] = limiter
    # Poisson classes without a limit add up to one, which needs one transform for them all.
    if free := [group for group, count in groups.items() if count == Count()]:
        groups = {group: count for group, count in groups.items() if count != Count()}
        groups[tuple(sorted(itertools.chain(*free)))] = Count()
    axes = {resource: room for resource, room in capacities.items() if resource not in limiters}
    return GridComponent(network, tuple(members), axes, limiters, groups)


def _is_implied(group: tuple[int, ...], count: Count, limiter: CountLimit) -> bool:
    """Whether this limit makes the group's own limit needless."""
    return (
        set(group) <= set(limiter.members)
        and count.sources == math.inf
        and count.most > limiter.most
    )


def _as_limit(network: Network, resource: int, room: Exact) -> CountLimit | None:
    members = tuple(sorted(users_of(network, resource)))
    amount = demands(network)[resource][0][1]
    if isinstance(amount, Law | Linear):
        return None
    taken = (case.amounts.get(resource) for m in members for case in cases(network.streams[m]))
    return CountLimit(members, amount, room // amount) if all(x == amount for x in taken) else None


def _plain(amount: Amount) -> Amount:
    return amount.base if isinstance(amount, Linear) and not amount.per_size else amount


def _count_of(stream: Stream) -> Count:
    return Count(stream.sources or math.inf, math.inf if stream.limit is None else stream.limit)
