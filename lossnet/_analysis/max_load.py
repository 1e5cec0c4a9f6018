"""`max_load`: how far all traffic can grow before a target is first missed.

Blocking need not rise with load. Under product form, though, it cannot rise far above the chord
between two solved loads, which shows that no earlier crossing was stepped over.
docs/background/mathematics.md has the proof.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, NamedTuple, Unpack

import numpy as np

from lossnet._analysis.growth import grown
from lossnet._analysis.search.answers import Finding, final_result
from lossnet._analysis.search.demand import mean_load, peak_load
from lossnet._analysis.search.evaluation import Evaluation, Evaluator
from lossnet._analysis.search.monotonicity import rises_with_load
from lossnet._analysis.search.problem import SearchOptions, read_problem
from lossnet._analysis.search.sampling_error import SamplingError
from lossnet._analysis.search.target import (
    GivenMetric,
    GivenTarget,
    Limit,
    Over,
    Target,
    read_target,
)
from lossnet._compiler.features import covers
from lossnet._compiler.network import Network
from lossnet._errors import ModelError, warn
from lossnet._model.laws import Law
from lossnet._model.model import Model
from lossnet._text.progress import progress
from lossnet_solvers import budgets
from lossnet_solvers.arrays import Floats
from lossnet_solvers.search.monotone import bisect, boundary

_EXACT_RTOL = 5e-12
_RTOLS = {"estimate": 4e-3, "bracket": 1e-4, "bounds": 1e-4, "exact": _EXACT_RTOL}
"""How closely the factor is found, by the kind of the solves on each side of it."""
_MOST_LOAD = 1e15
_ESTIMATED_SCAN = (1 / 8, 1 / 4, 3 / 8, 1 / 2, 5 / 8, 3 / 4)
"""With estimates, only these shares of a crossing are tried for an earlier one."""
_TRACE_RTOL = 5e-3
_MOST_FACTOR, _LEAST_ROWS = 1000, 5
_FOUND = 120
"""The position of a trace's own factor, on a line where each step takes 1% of the traffic."""


@dataclass(frozen=True, eq=False, repr=False)
class LoadLimit(Finding):
    """All traffic may be multiplied by `factor`; `model` has that traffic, and `result` solves it.

    `proven` says that no smaller factor misses the target. If no load misses it, `factor` is
    infinite and `model` is as it was given.

    >>> limit = ln.max_load(ln.example("pool"), target=0.01)
    >>> round(limit.factor, 4), limit.proven
    (0.7293, True)
    """

    factor: float
    _borne: float = field(default=math.inf, kw_only=True)
    """For a trace: the factor that its own rows bear."""
    _loads: Mapping[str, float] = field(default_factory=dict, kw_only=True)
    _view = "searches:load_limit_tables"

    @property
    def factor_range(self) -> tuple[float, float] | None:
        """For a trace: a 95% range for the factor that the traffic behind it can bear."""
        if not self._sampling:
            return None
        return self._sampling.range(partial(_factor_at, self._borne), endless=0)[::-1]

    def _fields(self) -> dict[str, Any]:
        spread = {"factor_range": self.factor_range} if self.factor_range else {}
        return {"factor": self.factor, **spread}


def max_load(
    model: Model,
    target: GivenTarget = None,
    *,
    overall: Limit | None = None,
    metric: GivenMetric = None,
    over: Over = "worst",
    trace: Any = None,
    columns: Mapping[str, str] | None = None,
    method: str = "auto",
    **options: Unpack[SearchOptions],
) -> LoadLimit:
    """The factor by which all arrival rates may grow, from nothing, until a target is first missed.

    Parameters
    ----------
    model, target, overall, metric, over, trace, columns, method, **options
        As for `ln.size`. A `trace` grows as with `scale=`.

    Returns
    -------
    LoadLimit
        Its `factor` is below 1 if the model misses the target as it is, or at a lighter load.

    Examples
    --------
    >>> m = ln.Model()
    >>> m.add_station("trunks", 15)
    >>> m.add_class("calls", load=1, needs=["trunks"])
    >>> round(ln.max_load(m, target="1%").factor, 3)
    8.108
    """
    aim = read_target(model, target, metric, over, overall)
    problem = replace(read_problem(model, aim, method, options, trace, columns), prefers_proof=True)
    network = problem.outline({})
    with progress("max-load") as tick:
        evaluate = Evaluator(problem, tick)
        found = _for_trace(evaluate) if problem.offered else _LoadSearch(evaluate, network).run()
    warn(found.result.warnings)
    return found


def _for_trace(evaluate: Evaluator) -> LoadLimit:
    """The factor that nearly all traces bear, when they are grown at random."""
    problem, offered = evaluate.problem, evaluate.problem.offered
    assert offered is not None

    @cache
    def at(factor: float, log: bool = False) -> Evaluation:
        evaluate.factor = factor
        return evaluate({}, detailed=log)

    seconds = at(1.0).seconds * (offered.count if offered.is_exact() else 1)
    least = min(_LEAST_ROWS / offered.rows(), 1)
    most = min(max(budgets.GROWN_TRACE_REPLAY / seconds, 2), _MOST_FACTOR)
    borne, missed = boundary(lambda x: at(x).meets, 1.0, least, most, _TRACE_RTOL, growth=1)
    if not borne:
        raise _no_load(at(missed))
    sampling, factor = None, math.inf
    if missed < math.inf:
        sampling = SamplingError(evaluate, _with_less_traffic, _FOUND, factor=borne)
        factor = _factor_at(borne, sampling.chosen)
    model, result = (
        problem.model.replace({}),
        final_result(at(min(factor, most), True).result, problem),
    )
    return LoadLimit(
        model, result, False, factor, _borne=borne, _sampling=sampling, _target=problem.target
    )


def _factor_at(found: float, position: int) -> float:
    return float(found * 1.01 ** (_FOUND - position))


def _with_less_traffic(evaluate: Evaluator, position: int) -> Evaluation:
    evaluate.factor = _factor_at(1, position)
    return evaluate({})


def _no_load(lightest: Evaluation) -> ModelError:
    return ModelError(f"no load meets the target: even with almost none, {lightest.why_missed()}")


class _Point(NamedTuple):
    """What is kept of the solve at one factor."""

    meets: bool
    excess: float
    kind: str = ""
    """That of its result, but `"bounds"` for the bracket of that method."""
    logs: Floats = np.zeros(0)
    """Of each row's ratio to its target."""
    carried: float = math.inf
    carried_error: float = 0


class _LoadSearch:
    def __init__(self, evaluate: Evaluator, network: Network) -> None:
        self._evaluate, self._network, self._target = evaluate, network, evaluate.problem.target
        self._load = sum(s.load * s.sources if s.sources else peak_load(s) for s in network.streams)
        if not self._load > 0:
            raise ModelError("the model has no traffic that could grow: every load is zero")
        self._lightest = max(min(float(self._target.limits.min()), 1) * 1e-3 / self._load, 1e-90)
        """At this factor, a customer who can fit at all nearly always does."""
        self._convex = covers("log convex", network.features)
        self._monotone = rises_with_load(network)
        self._scanned_all = True
        self._points: dict[float, _Point] = {}
        self._greatest_met: dict[float, Evaluation] = {}

    def run(self) -> LoadLimit:
        problem, network = self._evaluate.problem, self._network
        never_misses = _gives_up_in_time(self._target, network) and self._at(1).meets
        factor = math.inf if never_misses else self._crossing(1.0)
        while not (never_misses or self._monotone) and (missed := self._miss_below(factor)):
            factor = self._crossing(missed)
        shown = factor if factor < math.inf else 1
        evaluation = self._greatest_met.get(shown) or self._evaluate(self._changes(shown))
        by_theorem = self._monotone or (self._convex and self._scanned_all)
        return LoadLimit(
            problem.model.replace(self._changes(shown)),
            final_result(evaluation.result, problem, self._evaluate.warnings),
            factor < math.inf and by_theorem and self._kinds_met() <= {"exact", "bounds"},
            factor,
            _target=self._target,
            _loads={stream.name: mean_load(network, stream) for stream in network.streams},
        )

    def _changes(self, factor: float) -> dict[str, Any]:
        classes = self._evaluate.problem.model.classes.values()
        return {path: x for customer in classes for path, x in grown(customer, factor).items()}

    def _at(self, factor: float) -> _Point:
        if factor in self._points:
            return self._points[factor]
        found = self._evaluate(self._changes(factor))
        point = _Point(found.meets, found.excess)
        if (result := found.result) and (figures := found.figures[0]):
            _, low, high = figures
            kind = "bounds" if result.method == "bounds" else result.kind
            logs = np.log(np.clip(self._target.ratios(np.maximum(high, 1e-300)), 1e-300, 1e300))
            error = factor * self._load * float(np.max(high - low)) / 2 if kind == "bounds" else 0
            point = _Point(
                found.meets, found.excess, kind, logs, sum(result.carried.values()), error
            )
        if found.meets and all(factor > other for other in self._greatest_met):
            self._greatest_met = {factor: found}
        self._points[factor] = point
        return point

    def _meets(self, factor: float) -> bool:
        return self._at(factor).meets

    def _kinds_met(self) -> set[str]:
        return {point.kind for point in self._points.values() if point.meets}

    def _crossing(self, start: float) -> float:
        """A factor near `start` that meets the target, just below one that misses it."""

        def may_miss_later(factor: float) -> bool:
            # Estimates at enormous loads are out of reach, but those without any loss say enough.
            point = self._at(factor)
            lossless = point.kind in ("estimate", "bounds") and point.excess < 1e-200
            return point.meets and not (lossless and factor >= 256)

        least, most = min(self._lightest, start), max(_MOST_LOAD / self._load, start)
        low, high = boundary(may_miss_later, start, least, most, rtol=math.inf, growth=1.1)
        if not low:
            raise _no_load(self._evaluate(self._changes(high)))
        if high == math.inf or self._meets(high):
            return math.inf
        if self._rtol(low, high) == _EXACT_RTOL:
            low, high = self._by_brent(low, high)
        for rtol in _RTOLS.values():  # The kind of the solves can change as the bracket narrows.
            low, high = bisect(self._meets, low, high, max(rtol, self._rtol(low, high)))
        return low

    def _rtol(self, low: float, high: float) -> float:
        return max(_RTOLS.get(self._at(factor).kind, _EXACT_RTOL) for factor in (low, high))

    def _by_brent(self, start: float, end: float) -> tuple[float, float]:
        """Narrow a bracket in about ten exact solves, where bisection would take forty."""
        from scipy.optimize import brentq

        ends = {True: start, False: end}

        def log_excess(share: float) -> float:
            factor = start ** (1 - share) * end**share
            point = self._at(factor)
            ends[point.meets] = factor
            size = abs(math.log(min(max(point.excess, 1e-300), 1e3))) + 1e-30
            return -size if point.meets else size

        brentq(log_excess, 0, 1, xtol=1e-13 / math.log(end / start), maxiter=200, disp=False)
        return ends[True], ends[False]

    def _miss_below(self, crossing: float) -> float | None:
        """A factor below a crossing that misses the target, if one can be found."""
        met = min(crossing, max(self._points))
        if "estimate" in self._kinds_met():
            return next((met * x for x in _ESTIMATED_SCAN if not self._meets(met * x)), None)
        if not self._meets(lightest := min(self._lightest, met)):
            return lightest
        # Below it, blocking is at most its own times exp(the total load).
        self._scanned_all &= self._is_within(self._at(lightest).logs + lightest * self._load)
        stack = sorted((x for x in self._points if lightest <= x <= met), reverse=True)
        deadline = self._evaluate.seconds + budgets.MAX_LOAD_SCAN
        while len(stack) > 1:
            low, high = stack[-1], stack[-2]
            if not self._meets(high):
                return high
            if high < low * (1 + 1e-7) or self._is_clear(low, high):
                stack.pop()
            elif self._evaluate.seconds > deadline:
                self._scanned_all = False
                stack.pop()
            else:
                stack.insert(-1, math.sqrt(low) * math.sqrt(high))
        return None

    def _is_clear(self, low: float, high: float) -> bool:
        """Whether the parabola that bounds log blocking between two factors meets the target."""
        first, last = self._at(low), self._at(high)
        gain = abs(last.carried - first.carried) + first.carried_error + last.carried_error
        bulge = math.log(high / low) * max(gain, 1e-300)
        rise = last.logs - first.logs
        peak = np.clip(rise + bulge, 0, 2 * bulge) / (2 * bulge)
        return self._is_within(first.logs + peak * rise + bulge * peak * (1 - peak))

    def _is_within(self, logs: Floats) -> bool:
        never_missed = (self._target.limits >= 1) & self._target.is_share
        return bool(np.all((logs <= 1e-12) | never_missed))


def _gives_up_in_time(target: Target, network: Network) -> bool:
    """Whether no mean wait can miss the target, since no customer waits beyond its patience."""
    if target.metric != "mean_wait" or target.speed_rows:
        return False
    if not covers("bounded wait", network.features):
        return False
    given = [math.inf if s.patience is None else s.patience for s in network.streams]
    means = [x.mean if isinstance(x, Law) else x for x in given]
    return bool(np.all(means <= target.class_limits))
