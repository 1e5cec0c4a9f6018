"""How a chain's state is a row of counters, over the `Rules` of some of a network's classes."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lossnet._compiler.network import Branch, Network, Stream, machines_of, terms_of, with_amounts
from lossnet._compiler.rules import Lowering
from lossnet._compiler.scales import Scale
from lossnet._compiler.units import MOST_UNITS, choose_unit
from lossnet._compiler.variants import Expander, FixedBundle, Variant
from lossnet._errors import TooLargeError
from lossnet._model.numbers import common_unit
from lossnet_solvers.arrays import Floats, Ints
from lossnet_solvers.markov.counters import Counters, Holding
from lossnet_solvers.markov.explore import Indices
from lossnet_solvers.markov.slowdown import speeds_by_state
from lossnet_solvers.records import NONE, records
from lossnet_solvers.rules import ENDLESS, Claim, fits, hold, withhold
from lossnet_solvers.speeds import Paces, pace_of

MOST_VARIANTS = 10_000
MOST_COUNTERS = 2_000
MOST_PLACEMENTS = 50_000
MOST_CELLS = 4_000
_TRICKLE = 1e-30


class Scope(NamedTuple):
    """What a chain must follow, beyond what decides who is admitted."""

    classes: tuple[int, ...]
    counted: frozenset[int] = frozenset()
    """Classes whose number in service, all together, the state must show."""
    watched: frozenset[int] = frozenset()
    """Resources of infinite capacity whose use it must show."""
    apart: bool = False
    """Whether it must show each class's own number in service."""
    admit: Callable[..., bool] | None = None
    """The user's function, for which the state must show all of these."""
    probed: bool = False
    """Whether every class must arrive in every period, if only as a trickle."""
    stable: bool = False
    """Whether a queue is already proven stable."""


class Placement(NamedTuple):
    """An option, with a machine for each of its claims."""

    variant: int
    bundle: FixedBundle
    counter: int
    option: int
    machines: tuple[int, ...]


class Encoding:
    """Each variant is a branch of the rules.

    Customers who hold the same amounts for the same mean time share a counter.
    """

    def __init__(self, network: Network, scope: Scope, ordered: bool) -> None:
        self.network, self.scope, self.ordered = network, scope, ordered
        expanded = _expanded(network, scope)
        self.variants = [variant for own in expanded.values() for variant in own]
        self.probs = np.array([variant.prob for variant in self.variants])
        self.owner = np.repeat(scope.classes, [len(own) for own in expanded.values()])
        self.streams = [network.streams[owner] for owner in self.owner]
        """The class of each variant."""
        self.tracked = np.array([s.rate > 0 or ordered or scope.probed for s in self.streams])
        """By variant: whether its customers in service are part of the state."""
        scales, fixed = _scales(network, self.variants, scope.watched), []
        for owner, own in expanded.items():
            stream = _fixed(network.streams[owner], own, scales, scope.watched)
            tracked = self.tracked[self.variants_of(owner)[0]]
            fixed.append(stream if tracked else stream._replace(sources=None))
        self.lowering = Lowering(network, fixed, scales, trees=False)
        listed = self.lowering.listed
        self.rules = [listed.classes[branch.stream] for branch in listed.branches]
        """Those of each variant's class."""
        self.placements: list[Placement] = []
        self._keys: dict[Hashable, int] = {}
        self._holdings: dict[tuple[int, int], Holding] = {}
        self._first_placement = np.full(len(listed.options), NONE)
        orbit = np.array([self._add_variant(variant) for variant in range(len(self.variants))])
        self.counters = Counters(
            self.lowering.rules,
            cap=np.full(len(self._keys), ENDLESS),
            holdings=records(Holding, list(self._holdings.values())),
            active=(orbit >= 0) | self.tracked,
            orbit=orbit,
            first_placement=self._first_placement,
            counter=np.array([item.counter for item in self.placements], np.int64),
        )
        """With none truncated."""
        self.members = {item.counter: item for item in self.placements if item.counter != NONE}
        """For each counter of customers in service, one of its placements."""

    def variants_of(self, owner: int) -> Ints:
        return np.flatnonzero(self.owner == owner)

    def is_apart(self, variant: int) -> bool:
        """Whether it has counters of its own, as when its mean stay is not its mean service."""
        stream = self.streams[variant]
        return (
            self.scope.apart
            or has_scheduled_service(stream)
            or stream.stays
            or stream.elastic is not None
            or bool(self.rules[variant].victim_list)
        )

    def counters_of(self, classes: Collection[int]) -> list[int] | None:
        """The counters that add up to these classes' number in service, if any do."""
        ours, theirs = set[int](), set[int]()
        for item in self.placements:
            if self.tracked[item.variant]:
                (ours if self.owner[item.variant] in classes else theirs).add(item.counter)
        return None if NONE in ours or ours & theirs else sorted(ours)

    def by_class(self, counts: Indices) -> Ints:
        """State × class of the scope: the number in service. The scope must be `apart`."""
        numbers = np.zeros((len(counts), len(self.scope.classes)), np.int64)
        for counter, item in self.members.items():
            numbers[:, self.scope.classes.index(self.owner[item.variant])] += counts[:, counter]
        return numbers

    @cached_property
    def arriving(self) -> Floats:
        """Period × variant: the rate from outside, or of one idle source."""
        periods, probed = len(self.network.periods) or 1, self.scope.probed
        rates = [
            probing_rates(stream, periods)
            if probed or not has_traffic(stream)
            else np.broadcast_to(stream.rates or stream.rate, periods)
            for stream in self.streams
        ]
        return np.asarray(np.transpose(rates) * self.probs)

    @cached_property
    def leaving(self) -> Floats:
        """Period × counter: the rate at which one customer ends its service, or gives up."""
        rates = np.zeros((len(self.network.periods) or 1, len(self._keys)))
        for counter, item in self.members.items():
            rates[:, counter] = 1 / np.array(self.mean_stays(item.variant, item.bundle))
        for orbit, rule in zip(self.counters.orbit, self.rules, strict=True):
            if orbit != NONE:
                rates[:, orbit] = (1 - rule.retry) / rule.delay
        return rates

    @cached_property
    def paces(self) -> Ints:
        """By counter: the pace of its customers, or NONE if they are rigid."""
        rules, paces = self.lowering.listed, np.full(len(self._keys), NONE)
        for counter, item in self.members.items():
            if (option := rules.options[item.option]).first_pace != NONE:
                paces[counter] = pace_of(rules, option, (), item.machines)
        return paces

    def speeds(self, counts: Indices, period: int = 0) -> Floats:
        """State × counter: the share of its full speed at which each customer runs."""
        rules, off_duty = self.lowering.rules, np.zeros(self.lowering.rules.cells, np.int64)
        assert rules.sharing is not None
        withhold(self.lowering.listed, off_duty, period, 1)
        holdings, empty = self.counters.holdings, Paces.empty(rules.sharing)
        return speeds_by_state(rules.sharing, self.paces, holdings, counts, off_duty, empty)

    def mean_stays(self, variant: int, bundle: FixedBundle) -> tuple[float, ...]:
        """At full speed, in each period or in all."""
        stream = self.streams[variant]
        scheduled = has_scheduled_service(stream)
        means = stream.mean_services if scheduled else (self.variants[variant].service,)
        return tuple(mean * terms_of(bundle).stretch for mean in means)

    def _add_variant(self, variant: int) -> int:
        """List a variant's placements. Gives the counter of its orbit, or NONE."""
        rules, rule = self.lowering.listed, self.rules[variant]
        branch, stream, owner = rules.branches[variant], self.streams[variant], self.owner[variant]
        sources = ENDLESS if rule.growth > 0 else min(int(rule.sources), MOST_UNITS)
        source = [(rule.source_cell, 1, sources, 1.0)] if sources else []
        for position, bundle in enumerate(self.variants[variant].options, branch.first):
            option = rules.options[position]
            claims = list(rules.claims[option.first : option.first + option.size])
            if (rooms := self._rooms(variant, position, claims)) is None:
                continue
            _check_placements(len(self.placements) + math.prod(x.machines for x in claims))
            mark = (owner, bundle) if self.is_apart(variant) else owner in self.scope.counted
            kind = self.mean_stays(variant, bundle), mark, stream.then
            self._first_placement[position] = len(self.placements)
            for chosen in itertools.product(*(range(claim.machines) for claim in claims)):
                machines, used = _distinct(claims, chosen), defaultdict[int, int](int)
                hold(rules, used, branch.stream, option, (), machines, 1)
                held = source + [(c, used[c], *rooms[c]) for c in sorted(used) if c in rooms]
                matters = self.tracked[variant] and (held or mark or stream.then)
                counter = self._counter(kind, held) if matters else NONE
                self.placements.append(Placement(variant, bundle, counter, position, machines))
            if all(room == ENDLESS for room, _ in rooms.values()):  # It is never refused.
                return NONE
        return self._counter(("orbit", variant), source) if rule.retry else NONE

    def _rooms(
        self, variant: int, option: int, claims: Sequence[Claim]
    ) -> dict[int, tuple[int, float]] | None:
        """By cell, the `room` and `share` of an option's `Holding`. None if it never fits."""
        rules, rule, stream = self.lowering.listed, self.rules[variant], self.streams[variant]
        needs, empty = self.lowering.needs_of(option), defaultdict[int, int](int)
        if not rule.limit or any(claim.gang > claim.machines for claim in claims):
            return None
        rooms = {rule.cell: (rule.limit, 1.0)} if rule.limit < ENDLESS else {}
        for need, resource in needs:
            if not fits(rules, empty, need, (), 0):
                return None
            share = need.ceiling * rules.resources[need.resource].weight or 1.0
            rooms |= dict.fromkeys(self.lowering.cells[resource], (need.ceiling, share))
            if (slice_rule := rules.slices[need.slice_rule]).cell != NONE:
                own = stream.room(resource, self.network.resources[resource])
                room = min(slice_rule.ceiling, own // self.lowering.scales[resource].unit)
                rooms[slice_rule.cell] = room, share
        for claim in (claim for claim in claims if claim.count_cell != NONE):
            cells = range(claim.count_cell, claim.count_cell + claim.machines)
            rooms |= dict.fromkeys(cells, (ENDLESS, 1.0))
        return rooms

    def _counter(self, kind: Hashable, held: Sequence[tuple[int, int, int, float]]) -> int:
        """That of the customers of a kind who hold these amounts of these cells."""
        counter = self._keys.setdefault((kind, *(item[:2] for item in held)), len(self._keys))
        if counter >= MOST_COUNTERS:
            raise TooLargeError(f"a state of the chain has more than {MOST_COUNTERS:,} numbers")
        for holding in (Holding(counter, *item) for item in held):
            place = counter, holding.cell
            self._holdings[place] = max(self._holdings.get(place, holding), holding)
        return counter


def has_traffic(stream: Stream) -> bool:
    return bool(stream.rate or stream.inflow)


def probing_rates(stream: Stream, periods: int) -> Floats:
    """By period. A trickle, too thin to disturb others, shows what an arrival would meet."""
    longest = max(stream.mean_service, stream.retry.delay if stream.retry else 0)
    return np.broadcast_to(np.maximum(stream.rates or stream.rate, _TRICKLE / longest), periods)


def _distinct(claims: Sequence[Claim], machines: tuple[int, ...]) -> tuple[int, ...]:
    """A gang never takes one machine twice. Such a choice is listed as a copy of another."""
    pairs = list(zip(claims, machines, strict=True))
    gang = [machine for claim, machine in pairs if claim.gang > 1]
    if len(set(gang)) == len(gang):
        return machines
    return tuple(claim.member if claim.gang > 1 else machine for claim, machine in pairs)


def has_scheduled_service(stream: Stream) -> bool:
    """Whether a schedule changes the mean service."""
    return len(set(stream.mean_services)) > 1


def _check_placements(count: int) -> None:
    if count > MOST_PLACEMENTS:
        raise TooLargeError(f"customers can be placed in more than {MOST_PLACEMENTS:,} ways")


def _expanded(network: Network, scope: Scope) -> dict[int, list[Variant]]:
    expander, expanded, total = Expander(network, scope.watched), {}, 0
    _check_placements(sum(len(network.streams[k].branches[0].options) for k in scope.classes))
    for owner in scope.classes:
        stream = network.streams[owner]
        if total + (count := expander.count(stream)) > MOST_VARIANTS:
            raise TooLargeError(
                f"the demand of class {stream.name!r} takes {count:.3g} forms, and a chain "
                f"follows at most {MOST_VARIANTS:,} in all"
            )
        alike: dict[tuple[float, tuple[FixedBundle, ...]], float] = defaultdict(float)
        for prob, service, options in expander.variants(stream):
            alike[service, options] += prob
        expanded[owner] = [Variant(prob, *key) for key, prob in alike.items()]
        total += len(alike)
    return expanded


def _scales(
    network: Network, variants: Sequence[Variant], watched: frozenset[int]
) -> dict[int, Scale]:
    """Of the finite resources that are asked for, and then of those that are watched."""
    amounts: dict[int, set[Any]] = defaultdict(set)
    for bundle in (bundle for variant in variants for bundle in variant.options):
        for position, amount in bundle:
            if amount and (position in watched or network.resources[position].capacity != math.inf):
                amounts[position].add(amount)
    scales, cells = {}, 0
    for position in sorted(amounts, key=lambda position: (position in watched, position)):
        item: Any = network.resources[position]
        fitting = [x for x in amounts[position] if x <= item.capacity and x != math.inf]
        if position in watched:  # It blocks nobody, so its machines need not be told apart.
            item = item._replace(station=(position,), machines=1)
            unit, capacity = common_unit(fitting), ENDLESS
            if max(fitting, default=0) * 10**7 > unit * MOST_UNITS:
                raise TooLargeError(f"the amounts of {item.label!r} share no usable unit")
        else:
            exactly: Any = [x for _, x in item.guarantees]
            if item.roster and network.slows:  # Speeds depend on all that is on duty.
                exactly += filter(None, (item.capacity, *item.roster))
            unit = choose_unit(item.capacity, fitting + exactly, item.label)
            capacity = item.capacity // unit
        scales[position] = Scale(item, unit, True, capacity, capacity)
        if (cells := cells + item.machines) > MOST_CELLS:
            raise TooLargeError(
                f"with station {network.resources[position].station!r}, the chain follows more "
                f"than {MOST_CELLS:,} resources"
            )
    return scales


def _fixed(
    stream: Stream, variants: Sequence[Variant], scales: dict[int, Scale], watched: frozenset[int]
) -> Stream:
    """The class with a branch for each variant, of the amounts that the chain follows."""

    def followed(bundle: FixedBundle) -> Any:
        # The machines of a resource that is only watched are not told apart.
        gang = frozenset(r for r in terms_of(bundle).gang if r not in watched)
        kept = (
            (r, x if r in gang else x * machines_of(bundle, r), scales[r])
            for r, x in bundle
            if x and r in scales
        )
        # An amount that cannot fit may be infinite, or no whole number of units.
        whole = (
            (r, x if x <= s.resource.capacity else (s.capacity + 1) * s.unit) for r, x, s in kept
        )
        return with_amounts(bundle, whole, gang=gang)

    branches = tuple(Branch(item.prob, tuple(map(followed, item.options))) for item in variants)
    return stream._replace(branches=branches, rates=(), mean_services=())
