"""What a run will cost in time and memory, on a typical core.

The constants are fitted to `benchmarks/simulation.py`, which holds the predictions within 3×.
"""

import math
import statistics
from collections import Counter
from collections.abc import Collection, Sequence
from operator import itemgetter
from typing import Literal

from lossnet._compiler.customers import finite_needs, sharing_groups
from lossnet._compiler.network import Network, Resource, Stream, Subset, amounts_of, terms_of
from lossnet._compiler.scales import is_fixed
from lossnet._compiler.sharing_rules import TREE_MACHINES
from lossnet._methods.simulate.traffic import Traffic, first_choices, has_fixed_needs, offered
from lossnet._model.laws import Law
from lossnet._model.size import Linear

EngineName = Literal["jumps", "lean", "paths", "general"]

_NANOSECONDS = {"jumps": (12, 8), "lean": (40, 8), "paths": (120, 6), "general": (100, 25)}
"""For an arrival, and for each resource that it tests."""
_BYTES = {"jumps": 12, "lean": 40, "paths": 40, "general": 160}
"""For each customer who is present."""
_TABLE_BYTES = {"paths": (230, 500)}
"""While the tables are built: for each need, and each pair of a class and a resource."""
_LOWERING_BYTES = 500, 150
_SPLITTING_NANOSECONDS, _SPLITTING_RUN_SECONDS = 45, 1e-3
"""For an event, and to start a run."""
_CACHED = 9_000
"""Splitting takes twice as long with so many customers, whom the cache no longer holds."""
_RARE_MARGIN = 4.0
"""In standard deviations of the load."""
_TRIED = 0.1
"""The share of a class's later options that the engine for paths is taken to try."""
_CALL_NANOSECONDS = 4e3
"""For each return to Python, with a short function of the user's."""
_FEED_SECONDS = 2e-4
"""To start a feed, or to draw a block from it."""
LARGEST_BLOCK = 2**17


class RunCosts:
    """In seconds of one core, and bytes. An attempt makes `calls` to the user's functions."""

    def __init__(
        self,
        network: Network,
        traffic: Sequence[Traffic],
        engine: EngineName,
        feeds: int,
        calls: int,
    ) -> None:
        fixed, each = _NANOSECONDS[engine]
        rate = math.fsum(item.rate for item in traffic)
        serving = testing = drawing = held = 0.0
        needs = pairs = widest = columns = 0
        callers = sum(stream.coupled for stream in network.streams)
        pacing = _pacing(network) / (3 if engine == "jumps" else 1) if network.slows else 0
        for stream, item in zip(network.streams, traffic, strict=True):
            used = Counter(map(itemgetter(0), stream.amounts()))
            tests = sum(count * _tests(network.resources[r]) for r, count in used.items())
            tests *= _mean_gang(stream) / len(stream.branches)
            if engine == "paths":
                first = len(amounts_of(stream.branches[0].options[0]))
                tests = first + _TRIED * (tests - first)
            testing += item.rate * (25 * tests + pacing / 2)
            attempt = fixed + each * tests + pacing + calls * _CALL_NANOSECONDS
            serving += item.rate * (item.attempts * attempt + 100 * stream.coupled)
            drawing += item.rate * _drawing(stream)
            columns = max(columns, _random_amounts(stream))
            held += item.present
            held += item.rate * (item.attempts - 1) * stream.retry.delay if stream.retry else 0
            needs, pairs = needs + used.total(), pairs + len(used)
            widest = max(widest, used.total() // len(stream.branches))
        serving *= 1 + math.log2(1 + held / 1e4) / 2
        self.arrival = (serving + drawing) / rate * 1e-9 + feeds * _FEED_SECONDS / LARGEST_BLOCK
        self.splitting_event = (_SPLITTING_NANOSECONDS * rate + testing + drawing / 2) / rate * 1e-9
        self.splitting_event *= 1 + min(held / _CACHED, 1)
        self.splitting_run = _SPLITTING_RUN_SECONDS + 2 * feeds * _FEED_SECONDS
        events = rate * max(item.relaxation for item in traffic)
        self.splitting_seconds = (1.2 if is_memoryless(network) else 6) * max(
            events / 100, 1
        ) ** 0.8
        """To find a rare loss to ±10%."""
        self.drawing = drawing / rate * 1e-9
        """The part of an arrival that does not depend on the engine."""
        lowering = 2e-6 * needs + 2e-5 * pairs if engine == "paths" else 2e-5 * needs
        self.setup = 5e-3 + lowering + 1e-3 * feeds
        a_need, a_pair = _TABLE_BYTES.get(engine, _LOWERING_BYTES)
        self.table_bytes = a_need * needs + a_pair * pairs
        self.replication = 2e-4 + feeds * _FEED_SECONDS + held * self.arrival
        cells = sum(x.machines * (16 if _has_tree(x) else 1) + 3 for x in network.resources)
        counts = len(network.streams) * max(len(network.periods), 1)
        rows = 2**15 * (callers < len(network.streams)) + 256 * callers
        blocks = 0 if engine == "jumps" else rows * (24 + 8 * columns) + 5e3 * feeds
        self.customer_bytes = _BYTES[engine]
        if engine == "general":
            self.customer_bytes += 32 * min(widest, 50)
            blocks += 8 * pairs
        self.replication_bytes = self.customer_bytes * held + 8 * cells + 150 * counts + blocks


def _has_tree(resource: Resource) -> bool:
    return resource.machines >= TREE_MACHINES and not resource.roster


def _tests(resource: Resource) -> float:
    """What it costs to find room in a resource, beside that for a single pool."""
    if _has_tree(resource):
        return math.log2(resource.machines) / 3
    return 1 + (resource.machines - 1) / (15 if resource.placement == "first" else 8)


def _mean_gang(stream: Stream) -> float:
    return sum(prob * terms_of(options[0]).machines for prob, options in stream.branches)


def _pacing(network: Network) -> float:
    """Nanoseconds to set the speeds at an arrival and a departure, in the largest group."""
    needs = [finite_needs(network, stream) for stream in network.streams]
    longest = 0.0
    for members in sharing_groups(needs):
        pools, uses = set[int](), 0.0
        for stream in (network.streams[k] for k in members if network.streams[k].elastic):
            given_up = [r for r, _ in stream.amounts() if stream.least_of(network.resources[r]) < 1]
            machines = max((network.resources[r].machines for r in given_up), default=1)
            # Each machine is a group of its own, unless something that is given up joins them.
            if len({network.resources[r].station for r in given_up}) > 1 or _mean_gang(stream) > 1:
                uses += len(given_up) * min(machines ** _mean_gang(stream), 1e4)
            else:
                uses += len(given_up)
            pools.update(given_up)
        longest = max(longest, uses * (1 + len(pools) / 16))
    return 60 + 25 * longest


def _random_amounts(stream: Stream) -> int:
    if has_fixed_needs(stream):
        return 0
    return max(
        sum(
            option.count if isinstance(option, Subset) else sum(not is_fixed(x) for _, x in option)
            for option in branch.options
        )
        for branch in stream.branches
    )


def _drawing(stream: Stream) -> float:
    """Nanoseconds for each customer."""
    laws = [stream.gaps, stream.size, stream.service]
    cost = 10.0 * sum(isinstance(law, Law) and not law.exponential for law in laws)
    cost += 40 * _random_amounts(stream)
    if isinstance(stream.service, Law | Linear) or stream.size is None:
        return cost
    if stream.size.discrete:
        return cost + 100
    example = stream.service_given(float(stream.size.ppf(0.5)))
    return cost + (1e6 if hasattr(example, "source") else 2e4 if example.exponential else 6e4)


def is_memoryless(network: Network) -> bool:
    """Whether everyone in service leaves at a constant rate."""
    return all(
        isinstance(s.service, Law) and s.service.exponential and len(set(s.mean_services)) < 2
        for s in network.streams
    )


def seems_rare(network: Network, traffic: Sequence[Traffic], overall: bool) -> bool:
    """A guess at whether a run will turn to splitting, from the room that classes have."""
    means, variances = offered(network, traffic)
    spare = [
        float(x.capacity) * x.machines - m for x, m in zip(network.resources, means, strict=True)
    ]

    def margin(resources: Collection[int]) -> float:
        spread = math.sqrt(sum(variances[r] for r in resources)) + 1e-100
        queue = (network.queue_limit or 0) * max(spread**2 / (means[r] + 1e-100) for r in resources)
        return (sum(spare[r] for r in resources) + min(queue, 2 * spread)) / spread

    alone = [margin([r]) for r in range(len(spare))]
    margins = []
    for stream in network.streams:
        options = [[r for r, _ in amounts_of(x)] for x in stream.branches[0].options[:8]]
        if all(options):
            margins.append(margin({min(own, key=alone.__getitem__) for own in options}))
    margins = [x for x in margins if x < math.inf] or [0]
    return (min(margins) if overall else max(margins)) > _RARE_MARGIN


def arrivals_for(network: Network, traffic: Sequence[Traffic], rtol: float) -> float:
    """About how many arrivals give this precision, were each resource's load normal."""
    means, variances = offered(network, traffic)
    total, needed = math.fsum(item.rate for item in traffic), []
    for stream, item in zip(network.streams, traffic, strict=True):
        blocking, cluster = 1e-30, 1.0
        for resource, prob, amount in first_choices(stream):
            spread, own = math.sqrt(variances[resource]) + 1e-100, network.resources[resource]
            margin = (float(own.capacity) * own.machines - means[resource]) / spread
            lost = prob * amount * spread / (means[resource] + 1e-100) * _hazard(margin)
            blocking += lost * min(means[resource] / spread**2, 1e100)
            cluster = max(cluster, 1 + item.load * amount / spread * (margin < 5))
        if item.rate and item.blockable:
            blocking = min(blocking, 0.9)
            needed.append(cluster * total / item.rate * (1 - blocking) / blocking)
    # A wait is less certain than a share, and a run overshoots its goal.
    return 6 * (1 + 9 * network.waits) * statistics.median(needed or [0]) / rtol**2


def _hazard(margin: float) -> float:
    """The normal density over its distribution function."""
    if margin < -5:
        return -margin
    density = math.exp(-(min(margin, 30) ** 2) / 2) * math.sqrt(2 / math.pi)
    return density / math.erfc(-margin / 2**0.5)
