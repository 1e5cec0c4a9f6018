"""The question and the answer of a forecast, for both of its methods."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from lossnet._compiler.network import Network
from lossnet._errors import ModelError
from lossnet._results.answer import Figures
from lossnet_solvers.arrays import Floats, Ints, Tick


class Horizon(NamedTuple):
    times: Floats
    """Distinct and rising."""
    start: Ints
    """By class."""
    band: float

    def stops(self, network: Network) -> Floats:
        """The times, and every change of the schedules before the last of them."""
        if not network.periods:
            return self.times
        edges, end = np.cumsum(network.periods), self.times[-1]
        changes = np.add.outer(edges[-1] * np.arange(end // edges[-1] + 1), edges)
        return np.union1d(self.times, changes[changes < end])

    def seating_order(self, network: Network) -> list[int]:
        """The classes of the start, the largest reserve first, since it may not fit later."""

        def kept(owner: int) -> float:
            return float(max(network.streams[owner].reserve.values(), default=0))

        return sorted(np.flatnonzero(self.start).tolist(), key=kept, reverse=True)

    def range_of(self, law: Floats) -> tuple[int, int]:
        """The central numbers that hold at least `band` of a law."""
        tail = (1 - self.band) / 2 * law.sum() * (1 + 1e-9)
        fewest, fewer = (np.cumsum(side).searchsorted(tail, "right") for side in (law, law[::-1]))
        return int(fewest), len(law) - 1 - int(fewer)


class Course(NamedTuple):
    """Each array is time × class."""

    blocking: Figures
    waiting: Figures
    carried: Figures
    ranges: Ints
    """With a last axis for the fewest and the most in service."""
    details: Mapping[str, Any]
    warnings: tuple[str, ...] = ()


class Forecaster(NamedTuple):
    seconds: float
    run: Callable[[Tick], Course]


def period_at(network: Network, times: Floats) -> Ints:
    """The step of the schedules that each time is in."""
    edges = np.cumsum(network.periods or [1.0])
    return np.asarray(edges.searchsorted(times % edges[-1], side="right"), np.int64)


def misfit_start(network: Network, horizon: Horizon, owner: int, fitted: int) -> ModelError:
    order = horizon.seating_order(network)
    beside = [repr(network.streams[k].name) for k in order[: order.index(owner)]]
    others = f" beside {', '.join(beside[:5])}" if beside else ""
    return ModelError(
        f"start: {horizon.start[owner]:,} of class {network.streams[owner].name!r} do not fit; "
        f"there is room for {fitted:,}{others}"
    )
