"""From some of a network's classes to the `Rules` of their chain."""

import itertools
import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lossnet._compiler.network import Network, Stream
from lossnet._compiler.variants import Expander, FixedBundle, Variant
from lossnet._errors import TooLargeError
from lossnet._methods.markov.cells import Cells, Claim, Use
from lossnet_solvers.arrays import Bools, Floats, Ints
from lossnet_solvers.markov.rules import Rules

MOST_VARIANTS = 10_000
MOST_COUNTERS = 2_000
MOST_ROUTES = 50_000


class Scope(NamedTuple):
    """What a chain must follow, beyond what decides who is admitted."""

    classes: tuple[int, ...]
    counted: frozenset[int] = frozenset()
    """Classes whose number in service, all together, the state must show."""
    watched: frozenset[int] = frozenset()
    """Resources of infinite capacity whose use it must show."""


class Route(NamedTuple):
    variant: int
    bundle: FixedBundle
    counter: int


@dataclass(frozen=True, eq=False)
class Layout:
    network: Network
    scope: Scope
    cells: Cells
    variants: list[Variant]
    owner: Ints
    """The class of each variant."""
    routes: list[Route]
    rules: Rules
    """With no counter truncated."""

    @property
    def streams(self) -> list[Stream]:
        """The class of each variant."""
        return [self.network.streams[owner] for owner in self.owner]

    def counters_of(self, classes: frozenset[int]) -> Bools | None:
        """The counters that add up to these classes' number in service, if any do."""
        ours, theirs = set[int](), set[int]()
        for variant, _, counter in self.routes:
            if self.network.streams[owner := self.owner[variant]].rate:
                (ours if owner in classes else theirs).add(counter)
        if -1 in ours or ours & theirs:
            return None
        return np.isin(np.arange(len(self.rules.cap)), list(ours))

    def leaving(self) -> Floats:
        """Period × counter: the rate at which one customer ends its service, or gives up."""
        rates = np.zeros((len(self.network.periods) or 1, len(self.rules.cap)))
        streams = self.streams
        for counter, variant in {route.counter: route.variant for route in self.routes}.items():
            if counter >= 0:
                rates[:, counter] = 1 / np.array(
                    _services(streams[variant], self.variants[variant])
                )
        for stream, orbit in zip(streams, self.rules.orbit, strict=True):
            if orbit >= 0 and stream.retry:
                rates[:, orbit] = (1 - stream.retry.prob) / stream.retry.delay
        return rates


def paced(stream: Stream) -> bool:
    """Whether a schedule changes the mean service."""
    return len(set(stream.mean_services)) > 1


def lay_out(network: Network, scope: Scope) -> Layout:
    expander = Expander(network, scope.watched)
    variants, owners = list[Variant](), list[int]()
    for owner in scope.classes:
        stream = network.streams[owner]
        if len(variants) + (count := expander.count(stream)) > MOST_VARIANTS:
            raise TooLargeError(
                f"the demand of class {stream.name!r} takes {count:.3g} forms, and a chain "
                f"follows at most {MOST_VARIANTS:,} in all"
            )
        alike: dict[tuple[float, tuple[FixedBundle, ...]], float] = defaultdict(float)
        for prob, service, options in expander.variants(stream):
            alike[service, options] += prob
        variants += [Variant(prob, *key) for key, prob in alike.items()]
        owners += [owner] * len(alike)
    builder = _Builder(network, scope, Cells(network, variants, scope.watched))
    for owner, variant in zip(owners, variants, strict=True):
        builder.add(owner, variant)
    return Layout(
        network, scope, builder.cells, variants, np.array(owners), builder.routes, builder.rules()
    )


def _services(stream: Stream, variant: Variant) -> tuple[float, ...]:
    return stream.mean_services if paced(stream) else (variant.service,)


class _Builder:
    """Customers who hold the same amounts for the same mean time share a counter."""

    def __init__(self, network: Network, scope: Scope, cells: Cells) -> None:
        self.network, self.scope, self.cells = network, scope, cells
        self.routes: list[Route] = []
        self._counters: dict[Hashable, int] = {}
        self._uses: list[Sequence[Use]] = []
        self._options: list[list[tuple[int, list[Claim]]]] = []
        self._traffic: list[tuple[bool, int, int, float]] = []

    def add(self, owner: int, variant: Variant) -> None:
        stream = self.network.streams[owner]
        source = self.cells.source_use(owner)
        options, refusable = [], True
        for bundle in variant.options:
            claims = self.cells.claims(owner, bundle)
            fits = all(test.room >= test.amount for claim in claims for test in claim.tests)
            options.append((len(self.routes) if fits else -1, claims))
            if fits:
                self._add_routes(owner, variant, bundle, claims, source)
            if not claims:
                refusable = False
                break
        orbit = -1
        if refusable and stream.retry and stream.retry.prob:
            orbit = self._counter(("orbit", len(self._options)), source)
        self._options.append(options)
        active = stream.rate > 0 or orbit >= 0
        self._traffic.append((active, orbit, source[0].cell if source else -1, stream.sources or 1))

    def _add_routes(
        self,
        owner: int,
        variant: Variant,
        bundle: FixedBundle,
        claims: list[Claim],
        source: list[Use],
    ) -> None:
        stream = self.network.streams[owner]
        if len(self.routes) + math.prod(claim.machines for claim in claims) > MOST_ROUTES:
            raise TooLargeError(f"customers can be placed in more than {MOST_ROUTES:,} ways")
        # Under a scheduled service, Little's law cannot divide a shared counter among its users.
        mark = (owner, bundle) if paced(stream) else owner in self.scope.counted
        others = source + self.cells.watched_uses(bundle)
        for machines in itertools.product(*(range(claim.machines) for claim in claims)):
            uses = sorted(
                others + [u for c, m in zip(claims, machines, strict=True) for u in c.on(m)]
            )
            key = (*(use[:2] for use in uses), _services(stream, variant), mark)
            counter = self._counter(key, uses) if stream.rate and (uses or mark) else -1
            self.routes.append(Route(len(self._options), bundle, counter))

    def _counter(self, key: Hashable, uses: Sequence[Use]) -> int:
        counter = self._counters.setdefault(key, len(self._counters))
        if counter < len(self._uses):
            self._uses[counter] = list(map(max, self._uses[counter], uses))
        elif counter < MOST_COUNTERS:
            self._uses.append(uses)
        else:
            raise TooLargeError(f"a state of the chain has more than {MOST_COUNTERS:,} numbers")
        return counter

    def rules(self) -> Rules:
        options = [option for listed in self._options for option in listed]
        claims = [claim for _, listed in options for claim in listed]
        tests = [test for claim in claims for test in claim.tests]
        uses = [use for listed in self._uses for use in listed]
        active, orbit, source_cell, sources = zip(*self._traffic, strict=True)
        return Rules(
            cap=np.full(len(self._uses), 2**62),
            use_start=_starts(self._uses),
            use_cell=_ints([use.cell for use in uses]),
            use_amount=_ints([use.amount for use in uses]),
            use_room=_ints([use.room for use in uses]),
            weight=np.array(self.cells.weights, float),
            option_start=_starts(self._options),
            active=np.array(active, bool),
            orbit=_ints(orbit),
            source_cell=_ints(source_cell),
            sources=np.array(sources, float),
            claim_start=_starts([listed for _, listed in options]),
            first_route=_ints([route for route, _ in options]),
            test_start=_starts([claim.tests for claim in claims]),
            first_cell=_ints([claim.first_cell for claim in claims]),
            kinds=_ints([claim.kinds for claim in claims]),
            machines=_ints([claim.machines for claim in claims]),
            best_fit=np.array([claim.best_fit for claim in claims], bool),
            test_kind=_ints([test.cell - c.first_cell for c in claims for test in c.tests]),
            ceiling=_ints([test.room - test.amount for test in tests]),
            counter=_ints([route.counter for route in self.routes]),
        )


def _ints(values: Sequence[int]) -> Ints:
    return np.array(values, np.int64)


def _starts(lists: Sequence[Sequence[Any]]) -> Ints:
    return _ints([0, *itertools.accumulate(map(len, lists))])
