"""How far the answer for a log may be from what the traffic behind the log needs.

The search is repeated on resampled logs, along one line through its answer. Each gives a need
between whole steps, and Student's t turns their spread into a range.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lossnet._analysis.search.evaluation import Evaluation, Evaluator
from lossnet._analysis.search.variable import Variable
from lossnet._errors import ModelError
from lossnet._methods.job import Options
from lossnet._model.numbers import plain
from lossnet_solvers import budgets
from lossnet_solvers.arrays import Floats, no_tick
from lossnet_solvers.search.monotone import least_whole

if TYPE_CHECKING:
    from lossnet._traces.reading import Trace

_FEWEST_LOGS, _MOST_LOGS = 10, 40
_FINEST = 200
"""The most steps from nothing to the answer."""
_OTHERS_JOIN = 1.5
_MOST_GROWTH = 8
_UPPER_MARGIN = 1.15
"""A log that happens to lack the long stays or busy days also understates its own spread."""
_BEYOND_SEEN = 1.3
"""Where the needs are skewed, no limit is further out than this many times the furthest one."""

Test = Callable[[Evaluator, int], Evaluation]
"""Tries a position on a line. A later one has more capacity, or less traffic."""


class Ray(NamedTuple):
    """Settings in the proportions of an answer, which lies at position `found`.

    Those that the answer left at their least grow only once the others have grown by half.
    """

    variables: Sequence[Variable]
    steps: Sequence[int]

    @property
    def found(self) -> int:
        return min(max(*self.steps, 1), _FINEST)

    def at(self, position: int) -> tuple[int, ...]:
        pairs, ratio = list(zip(self.variables, self.steps, strict=True)), position / self.found
        raised = [variable.value(steps) > variable.least for variable, steps in pairs]
        late = max(ratio / _OTHERS_JOIN, min(ratio, 1)) if any(raised) else ratio
        grown = (
            steps * (ratio if own else late) if steps else math.ceil(late - 1)
            for (_, steps), own in zip(pairs, raised, strict=True)
        )
        floors = (variable.guaranteed_steps for variable in self.variables)
        return tuple(max(round(steps), floor) for steps, floor in zip(grown, floors, strict=True))

    def setting(self, position: int) -> float:
        """Of the first variable."""
        return self.variables[0].setting(self.at(position)[0])

    def cost(self, position: int) -> float:
        return plain(sum(x.cost(n) for x, n in zip(self.variables, self.at(position), strict=True)))

    def changes(self, position: int) -> dict[str, Any]:
        pairs = zip(self.variables, self.at(position), strict=True)
        return {path: x for variable, steps in pairs for path, x in variable.at(steps).items()}

    def test(self, evaluate: Evaluator, position: int) -> Evaluation:
        return evaluate(self.changes(position))


class _Needs(NamedTuple):
    centre: float
    errors: Floats
    """Infinite for a log on which no position meets the target."""
    freedom: int
    is_uneven: bool


class SamplingError:
    """Nothing is replayed until a range or a chance is asked for."""

    def __init__(
        self, evaluate: Evaluator, test: Test, found: int, most: int = 0, factor: float = 1
    ) -> None:
        """`found` is the position of the log's own answer, at `factor` times its traffic."""
        self._problem, self._seconds = (
            evaluate.problem,
            max(evaluate.seconds / 3, budgets.TRACE_RANGE),
        )
        self._test, self._found, self._factor = test, found, factor
        self._most = most or _MOST_GROWTH * (found + 2)
        self.confidence = self._problem.confidence

    @cached_property
    def chosen(self) -> int:
        """The log's own answer, or a later position that meets the target with the `confidence`."""
        position = self._quantile(self.confidence) if self.confidence else self._found
        if position == math.inf:
            raise ModelError("confidence: nothing that was tried meets the target with that chance")
        return max(int(position), self._found)

    def range(
        self, measure: Callable[[int], float], endless: float = math.inf
    ) -> tuple[float, float]:
        """The `measure` of the ends of a 95% range for the need. It holds the answer too."""
        low, high = min(self._quantile(0.025), self._found), max(self._quantile(0.975), self.chosen)
        return measure(int(low)), endless if high == math.inf else measure(int(high))

    @property
    def is_uneven(self) -> bool:
        """Whether the log has busy spells and quiet ones, beyond any daily or weekly shape."""
        return self._needs.is_uneven

    def _quantile(self, chance: float) -> float:
        from scipy import special

        centre, errors, freedom, is_uneven = self._needs
        finite = errors[errors < math.inf]
        if len(finite) < max(chance * len(errors), 2):
            return math.inf
        spread = special.stdtrit(freedom, chance) * finite.std(ddof=1)
        below, above = finite.min(), finite.max()
        if chance > 0.5:
            spread *= _UPPER_MARGIN
            if is_uneven:  # Resampling can leave out the busiest spell, but never adds a busier.
                centre, above = max(centre, self._found - 0.5), max(above, -below)
        if 0.02 < chance < 0.98:
            spread = np.clip(spread, _BEYOND_SEEN * below, _BEYOND_SEEN * above)
        return max(math.ceil(centre + spread), 0)

    @cached_property
    def _needs(self) -> _Needs:
        from lossnet._traces.resampling import Resampler  # Slow to import.

        offered = self._problem.offered
        assert offered is not None
        rng = np.random.default_rng(0 if offered.is_exact(self._factor) else offered.seed)
        # Growth is random too, so the logs are drawn from several grown ones.
        sources = (Resampler(x) for x in offered.draws(self._factor))
        kept, needs, self._spent = [next(sources)], list[float](), 0.0
        share, start = kept[0].share, self._found
        most = _MOST_LOGS if share > 0.5 else _MOST_LOGS // 2  # A long log's error is small.
        while len(needs) < (most if self._spent < self._seconds else _FEWEST_LOGS):
            if share == 1 and len(needs) == len(kept):
                kept += filter(None, [next(sources, None)])
            needs.append(
                self._need(kept[len(needs) % len(kept)].draw(rng), start, self._found // 40 + 1)
            )
            start = math.ceil(min(float(np.median(needs)), self._most))
        found = np.array(needs)
        centre = mean = float(found[found < math.inf].mean()) if min(needs) < math.inf else 0
        if share < 1:  # A part of a log needs less than the whole.
            centre = min(self._need(kept[0].whole(rng), self._found, 1), self._most)
        freedom = max(min(kept[0].blocks, len(needs)) - 1, 1)
        return _Needs(centre, (found - mean) * math.sqrt(share), freedom, kept[0].is_uneven)

    def _need(self, trace: "Trace", start: int, stride: int) -> float:
        """The least position that meets the target, interpolated toward the one that misses it."""
        from lossnet._traces.offered import Offered

        offered = Offered(trace, None, False, Options(seed=0, replications=1))
        evaluate = Evaluator(replace(self._problem, offered=offered), no_tick)
        excess = cache(lambda position: self._test(evaluate, position).excess)
        least = least_whole(lambda x: excess(x) <= 1, 0, self._most, start, stride)
        self._spent += evaluate.seconds
        if not least:
            return math.inf if least is None else -0.5
        met, missed = excess(least), excess(least - 1)
        if met == 0 or missed == math.inf:
            return least - 0.5
        return least - math.log(met) / math.log(met / missed)
