"""The common cycle of a model's schedules."""

import math
from fractions import Fraction
from itertools import pairwise

from lossnet import _limits
from lossnet._model.model import Model
from lossnet._model.numbers import exact
from lossnet._model.traffic import Schedule


class CommonCycle:
    """The shortest time after which every schedule repeats, cut wherever one of them steps."""

    def __init__(self, model: Model) -> None:
        traffic = (x for c in model.classes.values() for x in (c.load, c.rate, c.service))
        schedules = [x for x in traffic if type(x) is Schedule]
        schedules += (x for station in model.stations.values() for x in station.rosters.values())
        shapes = {(Fraction(exact(item.step)), len(item.values)) for item in schedules}
        scale = math.lcm(*(step.denominator for step, _ in shapes))
        length = math.lcm(*(int(step * scale) * count for step, count in shapes))
        strides = {int(step * scale) for step, _ in shapes}
        steps = length // min(strides, default=1)
        _limits.within(steps, _limits.SCHEDULE_STEPS, "steps in the schedules' cycle")
        cuts = sorted({tick for stride in strides for tick in range(0, length + 1, stride)})
        self._starts = [Fraction(tick, scale) for tick in cuts[:-1]]
        self.periods = tuple((end - start) / scale for start, end in pairwise(cuts))

    def values(self, quantity: float | Schedule) -> tuple[float, ...]:
        """The quantity in each period."""
        if not isinstance(quantity, Schedule):
            return (float(quantity),) * len(self.periods)
        step, values = exact(quantity.step), quantity.values
        return tuple(float(values[start // step % len(values)]) for start in self._starts)

    def mean(self, values: tuple[float, ...]) -> float:
        """The average over time."""
        weighted = (value * length for value, length in zip(values, self.periods, strict=True))
        return math.fsum(weighted) / math.fsum(self.periods)
