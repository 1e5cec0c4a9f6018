"""Whether a candidate model meets the target, and how sure that is."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lossnet._analysis.fuzzy import worst_case
from lossnet._analysis.search.problem import Problem
from lossnet._analysis.search.shortfall import shortfall
from lossnet._analysis.search.stages import SAMPLED, Sampling, SuspectedError, solve_in_stages
from lossnet._compiler.compile import compile_model
from lossnet._compiler.network import Network
from lossnet._errors import ModelError
from lossnet._model.model import Model
from lossnet._results.result import Result, timed
from lossnet_solvers.arrays import Floats, Tick


class OutOfTime(Exception):
    """Ends a phase of a search, which keeps the best that it has found."""


class Evaluation(NamedTuple):
    meets: bool
    proven: bool
    """The opposite is ruled out, which neither an estimate nor an approximation can do."""
    excess: float
    """The largest ratio of a class's upper limit to its target."""
    seconds: float
    """Expected, not measured, so that a search takes the same path on any machine."""
    result: Result | None = None
    """None if the candidate is unstable."""
    why_missed: Callable[[], str] = str
    figures: tuple[tuple[Floats, Floats, Floats] | None, ...] = (None,)
    """`Target.figures` of the result; with `survive`, of each outage that was solved."""
    likely_excess: float = math.inf
    """As `excess`, but of the values."""

    @property
    def is_approximate(self) -> bool:
        return self.result is not None and self.result.kind == "approximation"

    def verdict(self) -> "Evaluation":
        """The same without its result, so that thousands can be remembered."""
        return self._replace(result=None, why_missed=str, figures=(None,))


class Evaluator:
    """Tests changes to a model: by solving it, over a fuzzy cut, or by replaying a trace."""

    def __init__(self, problem: Problem, tick: Tick) -> None:
        self.problem, self.tick = problem, tick
        self.seconds, self._count = 0.0, 0
        self.warnings: list[str] = []
        self.factor = 1.0
        """What multiplies the traffic of a trace."""
        self._beyond_exact = False
        self._crisp = problem.crisp_model
        """For a fuzzy model, the point of the cut that was last found to be the worst."""

    def __call__(
        self, changes: Mapping[str, Any], sampling: Sampling = "staged", detailed: bool = False
    ) -> Evaluation:
        """With `detailed`, a replay keeps its log, and every outage is solved though one misses."""
        found = self._evaluate(changes, sampling, detailed)
        self._count += 1
        self.seconds += found.seconds
        self.report_progress(0)
        return found

    def report_progress(self, _: float) -> None:
        """A search's length is not known ahead, so its progress only approaches the end."""
        self.tick(self._count / (self._count + 15))

    def _evaluate(self, changes: Mapping[str, Any], sampling: Sampling, log: bool) -> Evaluation:
        model = self._crisp.replace(changes)
        try:
            found = self._test(model, sampling, log)
            if found.meets and self.problem.alpha_cut:
                found = self._test(self._worst_case(changes), sampling, log)
        except ModelError as error:
            # The outline has shown that the model is valid, so what is left is instability.
            if not _can_be_unstable(model):
                raise
            proven = not isinstance(error, SuspectedError)
            return Evaluation(False, proven, math.inf, 1e-3, why_missed=partial(str, error))
        return found

    def _test(self, model: Model, sampling: Sampling, log: bool) -> Evaluation:
        target, traced = self.problem.target, self.problem.offered is not None
        network = compile_model(model, traffic=not traced)
        result, seconds = self._replay(network, log) if traced else self._solve(network, sampling)
        value, low, high = figures = target.figures(result)
        excess = float(target.ratios(high).max())
        decided = excess <= 1 or bool(np.any(low > target.limits))
        proven = decided and result.kind not in ("estimate", "approximation")
        # Even the longest run may leave an estimate without an upper limit.
        unbounded = (high >= (1 if target.is_share else math.inf)) & (high > target.limits)
        if result.kind == "estimate" and unbounded.any() and np.all(value <= target.limits):
            lead = "a candidate that may meet the target was passed over"
            self.warnings = self.warnings or [f"{lead}: {text}" for text in result.warnings]
        why, likely = partial(shortfall, target, result), float(target.ratios(value).max())
        return Evaluation(excess <= 1, proven, excess, seconds, result, why, (figures,), likely)

    def _solve(self, network: Network, sampling: Sampling) -> tuple[Result, float]:
        tick = self.report_progress
        result, seconds = solve_in_stages(network, self.problem, sampling, tick, self._beyond_exact)
        self._beyond_exact |= result.method in SAMPLED
        return result, seconds

    def _replay(self, network: Network, log: bool) -> tuple[Result, float]:
        from lossnet._traces.replay import replay_offered  # Slow to import.

        offered = self.problem.offered
        assert offered is not None
        result = replay_offered(network, offered, self.factor, log, deciding=True)
        draws = 1 if result.kind == "exact" else offered.count
        each = (1 + len(network.resources) / 10) * (2e-3 + 2e-7 * offered.rows(self.factor))
        return timed(result, self.problem.options.within if network.waits else None), draws * each

    def _worst_case(self, changes: Mapping[str, Any]) -> Model:
        problem, target, cut = self.problem, self.problem.target, self.problem.alpha_cut
        assert cut is not None

        def excess(result: Result) -> float:
            return min(float(target.ratios(target.figures(result)[2]).max()), 1e300)

        candidate = problem.model.replace(changes)
        worst = worst_case(candidate, excess, cut.alpha, problem.method, problem.options)
        self._crisp = self._crisp.replace(cut.point_of(worst))
        return worst


def _can_be_unstable(model: Model) -> bool:
    """Whether customers can pile up: in a queue, by retrying for ever, or by waiting to move."""
    return model.when_full == "wait" or any(
        (x.retry and x.retry.prob == 1) or (x.then and x.then.stays) for x in model.classes.values()
    )
