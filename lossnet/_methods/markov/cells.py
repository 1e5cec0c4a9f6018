"""What the customers of a chain take up, in whole units: machines' resources, limits, sources."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from lossnet._compiler.network import Network
from lossnet._compiler.units import MOST_UNITS, choose_unit, common_unit
from lossnet._compiler.variants import FixedBundle, Variant
from lossnet._errors import TooLargeError
from lossnet._model.numbers import Exact

MOST_CELLS = 4_000


class Use(NamedTuple):
    cell: int
    amount: int
    room: int
    """How full the customer may leave the cell: its capacity, less any reserve."""


class Claim(NamedTuple):
    """What must fit within one machine of a station."""

    tests: list[Use]
    """On the first machine."""
    first_cell: int
    kinds: int = 1
    machines: int = 1
    best_fit: bool = False

    def on(self, machine: int) -> list[Use]:
        return [Use(cell + machine * self.kinds, *rest) for cell, *rest in self.tests]


class Cells:
    def __init__(
        self, network: Network, variants: Sequence[Variant], watched: frozenset[int]
    ) -> None:
        self._network, self._watched = network, watched
        self.weights: list[float] = []
        self.units: dict[int, Exact] = {}
        """The user's amount in one unit of each resource that the chain follows."""
        self.of_resource: dict[int, range] = {}
        """A cell for each machine."""
        self._stations: dict[str, Claim] = {}
        self._private: dict[tuple[str, int], int] = {}
        amounts: dict[int, set[Any]] = defaultdict(set)
        for variant in variants:
            for bundle in variant.options:
                for position, amount in bundle:
                    if amount and (self._finite(position) or position in watched):
                        amounts[position].add(amount)
        stations = defaultdict(list)
        for position, asked in sorted(amounts.items()):
            resource = network.resources[position]
            fitting = [x for x in asked if x <= resource.capacity and x != math.inf]
            if self._finite(position):
                capacity: Any = resource.capacity
                self.units[position] = choose_unit(capacity, fitting, resource.label)
                stations[resource.station].append(position)
            else:
                self.units[position] = unit = common_unit(fitting)
                if max(fitting, default=0) * 10**7 > unit * MOST_UNITS:
                    raise TooLargeError(f"the amounts of {resource.label!r} share no usable unit")
                self.of_resource[position] = range(len(self.weights), len(self.weights) + 1)
                self.weights.append(0)
        for name, positions in stations.items():
            self._add_station(name, positions)

    def claims(self, owner: int, bundle: FixedBundle) -> list[Claim]:
        tests = defaultdict(list)
        for position, amount in bundle:
            if amount and self._finite(position):
                station = self._network.resources[position].station
                tests[station].append(self.use(owner, position, amount))
        claims = [self._stations[name]._replace(tests=listed) for name, listed in tests.items()]
        if (limit := self._network.streams[owner].limit) is not None:
            cell = self._private_cell("limit", owner)
            claims.append(Claim([Use(cell, 1, min(limit, MOST_UNITS))], cell))
        return claims

    def use(self, owner: int, position: int, amount: Any) -> Use:
        """A class's positive amount of a finite resource, on the first machine."""
        capacity: Any = self._network.resources[position].capacity
        room = capacity - self._network.streams[owner].reserve.get(position, 0)
        cell, unit = self.of_resource[position][0], self.units[position]
        return Use(cell, amount // unit, room // unit) if amount <= room else Use(cell, 1, 0)

    def source_use(self, owner: int) -> list[Use]:
        stream = self._network.streams[owner]
        if stream.sources is None or not stream.rate:
            return []
        return [Use(self._private_cell("sources", owner), 1, min(stream.sources, MOST_UNITS))]

    def watched_uses(self, bundle: FixedBundle) -> list[Use]:
        return [
            Use(self.of_resource[position][0], int(amount // self.units[position]), 2**62)
            for position, amount in bundle
            if amount and position in self._watched
        ]

    def _finite(self, position: int) -> bool:
        return self._network.resources[position].capacity != math.inf

    def _add_station(self, name: str, positions: list[int]) -> None:
        resources = [self._network.resources[position] for position in positions]
        first, kinds, machines = len(self.weights), len(positions), resources[0].machines
        if first + kinds * machines > MOST_CELLS:
            raise TooLargeError(
                f"with station {name!r}, the chain follows more than {MOST_CELLS:,} resources"
            )
        self._stations[name] = Claim([], first, kinds, machines, resources[0].placement == "best")
        for kind, position in enumerate(positions):
            self.of_resource[position] = range(first + kind, first + kinds * machines, kinds)
        self.weights += machines * [
            float(self.units[position] / resource.capacity) if resource.capacity else 0
            for position, resource in zip(positions, resources, strict=True)
        ]

    def _private_cell(self, purpose: str, owner: int) -> int:
        if (purpose, owner) not in self._private:
            self._private[purpose, owner] = len(self.weights)
            self.weights.append(0)
        return self._private[purpose, owner]
