"""`Lattice`: customers whose random demands are whole numbers of cells along a few axes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lossnet_solvers.arrays import Floats
from lossnet_solvers.product_form.grid.counts import Count


class CountGroup(NamedTuple):
    """Classes that are counted together, against one limit or one set of sources."""

    load: Floats
    """The erlangs offered with each demand, indexed by its cells."""
    limits: Count


class Arrivals(NamedTuple):
    """One class. Demands that exceed a capacity by themselves are in neither array."""

    group: int
    share: Floats
    """The probability of each demand."""
    held: Floats
    """The same, weighted by its mean service over that of the class."""
    too_large: float
    """The probability of a demand that exceeds a capacity."""


@dataclass(frozen=True, eq=False)
class Lattice:
    cells: tuple[int, ...]
    """The capacity of each axis."""
    groups: Sequence[CountGroup]
    classes: Sequence[Arrivals]

    @property
    def counts(self) -> list[Count]:
        return [group.limits for group in self.groups]

    def leading(self, axes: int) -> "Lattice":
        """The same customers with no constraint on the later axes."""
        later = tuple(range(axes, len(self.cells)))
        return Lattice(
            self.cells[:axes],
            [group._replace(load=group.load.sum(later)) for group in self.groups],
            [c._replace(share=c.share.sum(later), held=c.held.sum(later)) for c in self.classes],
        )


def added(arrays: Sequence[Floats]) -> Floats:
    """The sum of arrays that are zero beyond their own ends."""
    total = np.zeros(np.max([array.shape for array in arrays], axis=0))
    for array in arrays:
        total[tuple(map(slice, array.shape))] += array
    return total


def along(values: NDArray[Any], axis: int, axes: int) -> NDArray[Any]:
    """Values that vary along one axis, shaped for broadcasting."""
    return values.reshape([-1 if other == axis else 1 for other in range(axes)])
