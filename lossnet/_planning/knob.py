"""What a search turns: the capacity of one resource in whole steps, or a number of machines."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from lossnet._compiler.network import Network
from lossnet._model import paths
from lossnet._model.numbers import Exact, plain
from lossnet._model.station import Capacity, Station

_ROUNDING = 1 - 1e-9


@dataclass(frozen=True)
class Knob:
    station: Station
    kind: str | None
    counts: bool
    """It turns the station's `count`."""
    step: Exact = 1

    @property
    def path(self) -> str:
        steps = ["count"] if self.counts else ["capacity", *[self.kind] * (self.kind is not None)]
        return ".".join(paths.quote(str(name)) for name in ("stations", self.station.name, *steps))

    @property
    def label(self) -> str:
        return self.station.name + (f".{self.kind}" if self.kind is not None else "")

    @property
    def before(self) -> float:
        """What the user's model has."""
        return plain(self.station.count if self.counts else self.station.capacities[self.kind])

    @property
    def placeholder(self) -> dict[str, Any]:
        """A setting that gives a model the features that it has at any other."""
        return {self.path: 2 if self.counts else 1}

    def value(self, steps: int) -> float:
        return plain(steps * self.step)

    def at(self, steps: int) -> dict[str, Any]:
        return {self.path: self.value(steps)}

    def resources(self, network: Network) -> list[int]:
        kinds = self.station.capacities if self.counts else [self.kind]
        return [network.index[self.station.name, kind] for kind in kinds]

    def steps_for(self, amount: float) -> int:
        """The fewest steps that reach an amount, but for its rounding."""
        return max(math.ceil(Fraction(min(amount, 1e100) * _ROUNDING) / self.step), 0)

    def gives(self, network: Network, resource: int) -> Capacity:
        """How much of a resource, over all machines, each unit of the setting provides."""
        item = network.resources[resource]
        return item.capacity if self.counts else item.machines
