"""What ties classes together: who evicts whom, who moves where, and who waits with whom."""

import math
from collections.abc import Iterator, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from numbers import Rational

import numpy as np

from lossnet._compiler.network import Network, Stream, Subset, extent, per_network
from lossnet._errors import ModelError, UnsupportedError, placed, unknown
from lossnet._model.schema import CustomerClass
from lossnet_solvers.components import components


def check_ties(classes: Mapping[str, CustomerClass]) -> None:
    evicting = {name: c.preempts for name, c in classes.items() if c.preempts}
    moving = {name: c.then.to for name, c in classes.items() if c.then}
    for key, ties in (("preempts", evicting), ("then", moving)):
        for name, others in ties.items():
            for other in (other for other in others if other not in classes):
                raise placed(f"class {name!r}: {key}", unknown("class", other, classes))
    if cycle := _cycle(evicting):
        raise ModelError(f"`preempts` goes round in a cycle: {' evicts '.join(map(repr, cycle))}")
    onward = {name: [other for other, prob in to.items() if prob] for name, to in moving.items()}
    # Probabilities that miss 1 only by rounding let nobody leave.
    trapped = {name for name, to in moving.items() if 1 - math.fsum(to.values()) <= 1e-9}
    while free := {name for name in trapped if not trapped.issuperset(onward[name])}:
        trapped -= free
    for name in (name for name in moving if name in trapped):
        raise ModelError(
            f"class {name!r}: then: nobody ever leaves, since each class that it leads to moves "
            "on with probability 1"
        )
    for name, targets in onward.items():
        for other in (other for other in targets if classes[other].sources):
            raise UnsupportedError(
                f"class {name!r} moves into class {other!r}, which has `sources`, so a mover would "
                "belong to none of them; give the movers a class of their own"
            )
    staying = {name for name, c in classes.items() if c.then and c.then.stays}
    for name, victims in evicting.items():
        for other in (other for other in victims if other in staying):
            raise UnsupportedError(
                f"class {name!r} preempts class {other!r}, which stays after its service, and so "
                'would have nothing to resume; leave out when_full="stay"'
            )


def check_together(stream: Stream, entered: bool, waits: bool) -> None:
    """Refuse the fields that cannot go with `peakedness`, a whole `batch` or `elastic`."""
    queues = waits and stream.patience != 0
    if stream.growth:  # Pascal arrivals are defined for steady customers who are served or gone.
        obstacles: dict[str, object] = {
            "waits in the queue": queues,
            "has `retry`": stream.retry,
            "stays after its service": stream.stays,
            "is one that others move into": entered,
            "has a `Schedule`": len({*zip(stream.rates, stream.mean_services, strict=True)}) > 1,
        }
        for obstacle in filter(obstacles.get, obstacles):
            raise UnsupportedError(
                f"{obstacle}, which `peakedness` does not allow for; model what makes the bursts "
                "instead, with `FirstFit` for overflow or with `interarrival`"
            )
    if stream.elastic and stream.stays:
        raise UnsupportedError(
            'has `elastic` and when_full="stay", but one who has finished has no speed'
        )
    if stream.batch and stream.batch.whole:
        obstacles = {
            'can wait (when_full="wait")': queues,
            "has `retry`": stream.retry,
            "has `preempts`": stream.preempts,
        }
        for obstacle in filter(obstacles.get, obstacles):
            raise UnsupportedError(
                f"{obstacle}, but a whole `batch` is admitted or lost at once; for a group that "
                "stays together, give one customer the needs of all, or `machines`"
            )


def with_inflows(streams: Sequence[Stream]) -> list[Stream]:
    """By the traffic equations (Jackson, 1957), for the mean rates and for the highest."""
    if not any(stream.then for stream in streams):
        return list(streams)
    from scipy import sparse
    from scipy.sparse.linalg import splu

    position, size = {stream.name: k for k, stream in enumerate(streams)}, len(streams)
    moves = sparse.dok_array((size, size))
    for k, stream in enumerate(streams):
        for name, prob in stream.moves.items():
            moves[position[name], k] = prob
    callers = np.array([[s.sources / (1 + s.load) if s.sources else 1] for s in streams])
    outside = callers * [(s.rate, max(s.rates, default=s.rate)) for s in streams]
    inflows = moves @ splu((sparse.eye_array(size) - moves).tocsc()).solve(outside).clip(0)
    pairs = zip(streams, inflows.tolist(), strict=True)
    return [stream._replace(inflow=mean, peak_inflow=peak) for stream, (mean, peak) in pairs]


@per_network
def queue_members(network: Network) -> list[tuple[int, ...]]:
    """The classes of each queue. Without waiting, all count as one."""
    if not network.waits:
        return [tuple(range(len(network.streams)))]
    return sharing_groups([finite_needs(network, stream) for stream in network.streams])


def sharing_groups(needs: Sequence[set[int]]) -> list[tuple[int, ...]]:
    """The classes that share a resource, directly or through other classes, wait together."""
    return components(len(needs), ((k, r) for k, own in enumerate(needs) for r in own))


@per_network
def queues(network: Network) -> dict[int, int]:
    """For each class, the number of the queue in which it waits."""
    return {k: number for number, members in enumerate(queue_members(network)) for k in members}


def waiting_circle(network: Network) -> list[str]:
    """Classes each of which may stay while it waits for what the next one holds; or none."""
    named = {stream.name: stream for stream in network.streams}
    staying = [s for s in network.streams if s.stays and (s.rate or s.inflow)]
    held = {stream.name: finite_needs(network, stream) for stream in staying}

    def awaited(stream: Stream) -> Iterator[str]:
        for target in map(named.__getitem__, stream.moves):
            alike = target.branches == stream.branches and target.reserve == stream.reserve
            same = alike and (target is stream or target.limit is None)
            if not (same and _is_fixed(stream)):  # One who needs just what it holds has it already.
                wanted = finite_needs(network, target)
                yield from (name for name, own in held.items() if own & wanted)
                if target.limit is not None and target.name in held:
                    yield target.name

    return _cycle({stream.name: list(awaited(stream)) for stream in staying})[:-1]


def deadlock(network: Network, staying: int, wanted: int) -> ModelError:
    one, other = (network.streams[k].name for k in (staying, wanted))
    return ModelError(
        f"deadlock: customers of class {one!r} stay for ever, since the room that they need as "
        f"class {other!r} is held by others who stay too; let one of the moves go without "
        'when_full="stay", or keep room free with `reserve` or `limit`'
    )


def _is_fixed(stream: Stream) -> bool:
    drawn = len(stream.branches) > 1 or any(isinstance(x, Subset) for x in stream.options)
    return not drawn and all(isinstance(amount, Rational) for _, amount in stream.amounts())


def finite_needs(network: Network, stream: Stream) -> set[int]:
    """The resources of finite capacity of which a class may ask for more than nothing."""
    needed = (r for r, amount in stream.distinct_amounts() if extent(amount, stream.size)[1])
    return {r for r in needed if network.resources[r].capacity != math.inf}


def _cycle(graph: Mapping[str, Sequence[str]]) -> list[str]:
    """With its first node again at the end; empty if there is none."""
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return list(error.args[1][::-1])
    return []
