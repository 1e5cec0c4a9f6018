"""The search for the cheapest settings of many variables that together meet a target.

It corrects a guess until the target is met, and shrinks one variable at a time. Then it tries every
cheaper combination or, if those are too many, trades one variable against its neighbours. Budgets
are in expected seconds, so the answer does not depend on the machine.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from itertools import islice
from operator import ge
from typing import Any, Literal, TypeAlias

import numpy as np

from lossnet._analysis.search.demand import requests_of
from lossnet._analysis.search.domain import Domain, scanned
from lossnet._analysis.search.evaluation import Evaluation, Evaluator, OutOfTime
from lossnet._analysis.search.guess import Guess, Scenario
from lossnet._analysis.search.line import LineSearch
from lossnet._analysis.search.roster import RosterSearch
from lossnet._analysis.search.stages import Sampling, is_beyond_exact, is_beyond_simulation
from lossnet._analysis.search.survival import Survival
from lossnet._analysis.search.variable import RosterStep
from lossnet._compiler.features import covers
from lossnet._errors import ModelError
from lossnet._model.numbers import Exact
from lossnet_solvers import budgets
from lossnet_solvers.arrays import Ints
from lossnet_solvers.search.monotone import least_whole, moved, shrink, step_down

Guarantee: TypeAlias = Literal["cheapest", "minimal", "feasible", "none"]
Settings: TypeAlias = tuple[int, ...]
"""The number of steps of each variable."""
_Cost: TypeAlias = Callable[[int], Exact]

_ROSTER_PATIENCE = 0.15
"""The share of the budgets for shrinking, proof and trade that a roster gets."""
_ROUGH_AIM, _OUTAGE_AIM = 0.8, 0.5
"""The share of the target that leaves room for the error of a simulation, and of a shorter one."""
_UNTESTED_AIM = 0.25
"""The same for the error of the fixed point, where no simulation can follow."""
_GUESSES, _RAISES = 8, 16
_CLOSE_ENOUGH = 0.96
"""After a slow estimate at this share of the target, another has too little to gain."""
_USED_UP = 0.985
"""At this share of an overall target, a further step down takes the longest estimate to show."""
_LEAST_SAVING = 1e-3
"""A guess that moves by less than this share is not worth a solve for each outage."""
_MOST_CELLS = 4_000_000
"""Candidates × variables, all of which are held in memory."""
FEW_VARIABLES = 12
"""With more, estimates are too slow and too coarse to try one variable at a time."""


class UnreachableError(ModelError):
    """No capacities that were tried meet the target."""


class CostSearch:
    def __init__(
        self, evaluate: Evaluator, scenarios: Sequence[Scenario], domains: Sequence[Domain]
    ) -> None:
        """The first of the `scenarios` is the model itself, and any others are its outages."""
        self._evaluate, self._problem = evaluate, evaluate.problem
        self._scenarios, self._domains = scenarios, domains
        self._many, self._outages = len(domains) > FEW_VARIABLES, len(scenarios) > 1
        self.floors = tuple(domain.floor for domain in domains)
        self._rostered = any(isinstance(domain.variable, RosterStep) for domain in domains)
        self._sampling: Sampling = budgets.ROSTER_RUN if self._rostered else "staged"
        self._patience = _ROSTER_PATIENCE if self._rostered else 1.0
        self._costs = [cache(domain.variable.cost) for domain in domains]
        self._prices = [float(x.variable.price * x.variable.step) for x in domains]
        # A variable that costs nothing must still not be larger than it need be.
        least = min(filter(None, self._prices), default=1)
        self._weights = [price or least / 10**6 for price in self._prices]
        self._dearest = sorted(range(len(domains)), key=lambda k: -self._weights[k])
        self._tried: dict[Settings, Evaluation] = {}
        self._scans: dict[Settings, Domain] = {}
        self._deadline = math.inf
        self.best: Settings = ()
        """The cheapest settings so far that meet the target."""
        self.evaluation = Evaluation(False, False, math.inf, 0)

    def run(self, exhaustive: bool) -> Guarantee:
        fleet, traced = self._start(), self._problem.offered is not None
        self._try_as_given()
        slow = self._is_slow()
        minimal = False
        if exhaustive or not slow or (traced and self.best != fleet):
            minimal = self._shrink(exhaustive)
        elif not traced and self._is_worth_slow_steps():
            self._step_down_by_estimates()
        before, cheapest = self.best, not slow and self._try_all_cheaper(exhaustive)
        if (traced or not slow) and not (cheapest or fleet):
            self._trade()
        if self.best != before:
            minimal = self._shrink(exhaustive)
        if not self.evaluation.proven:
            return "none" if self.evaluation.is_approximate else "feasible"
        return "cheapest" if cheapest else "minimal" if minimal else "feasible"

    def _is_worth_slow_steps(self) -> bool:
        if self._rostered:  # It has been trimmed already, unless the target is an average.
            return self._problem.target.over == "average"
        if self.evaluation.is_approximate:  # Its margin allows for the approximation's error.
            return False
        affordable = self._is_affordable(self.evaluation, budgets.DIMENSION_SHRINK_BY_ESTIMATES)
        return affordable or not (self._outages or (self._many and not self.evaluation.proven))

    def _is_affordable(self, like: Evaluation, seconds: float) -> bool:
        """Whether each variable can have a candidate such as this, in so many seconds."""
        return like.seconds * len(self._domains) <= seconds

    def changes(self, settings: Settings) -> dict[str, Any]:
        pairs = zip(self._domains, settings, strict=True)
        return {k: x for domain, steps in pairs for k, x in domain.variable.at(steps).items()}

    def cost(self, settings: Settings) -> Exact:
        return sum(cost(steps) for cost, steps in zip(self._costs, settings, strict=True))

    def _weight(self, settings: Settings) -> tuple[Exact, int]:
        return self.cost(settings), sum(settings)

    def _is_slow(self) -> bool:
        """Whether candidates take too long to try thousands of them."""
        beyond_exact = is_beyond_exact(self.evaluation.result, self._problem)
        return beyond_exact or (self._many and self._outages)

    def _check(
        self, settings: Settings, sampling: Sampling | None = None, detailed: bool = False
    ) -> Evaluation:
        if settings in self._tried:
            return self._tried[settings]
        if self._evaluate.seconds > self._deadline:
            raise OutOfTime
        evaluation = self._evaluate(self.changes(settings), sampling or self._sampling, detailed)
        self._tried[settings] = evaluation.verdict()
        if evaluation.meets and (not self.best or self._weight(settings) < self._weight(self.best)):
            self.best, self.evaluation = settings, evaluation
        return evaluation

    def _start(self) -> Settings | None:
        """Find some settings that meet the target. Returns the fleet, if one was chosen."""
        fleet, weights = None, np.array(self._weights, float)
        network, target = self._scenarios[0]
        if self._rostered:
            RosterSearch(self._try, network, target, self._domains, weights).run()
        elif self._problem.offered is None:
            guess, detours = Guess(self._scenarios, self._domains), "first fit" in network.features
            large = (self._many or self._outages) and not covers("monte-carlo", network.features)
            if detours or large:
                self._raise_guess(guess, self._rough_guess(guess, detours))
            else:
                self._correct_guess(guess)
        else:
            from lossnet._analysis.search.fleet import cheap_fleet  # Slow to import.

            if fleet := cheap_fleet(self._evaluate, network, self._domains, weights):
                self._check(fleet)
        if not self.best:
            self._grow()
        return fleet

    def _try(self, settings: Settings | Ints, sampling: Sampling) -> Evaluation:
        """As `_check`, but always in full. A rough evaluation is not recorded."""
        steps = tuple(map(int, settings))
        if sampling == "rough":
            return self._evaluate(self.changes(steps), sampling, detailed=True)
        self._tried.pop(steps, None)
        return self._check(steps, sampling, detailed=True)

    def _try_as_given(self) -> None:
        """The model's own capacities may meet the target for less."""
        given = tuple(x.variable.steps_for(x.variable.before) for x in self._domains)
        if all(map(ge, given, self.floors)) and self._weight(given) < self._weight(self.best):
            self._check(given, "quick" if self._rostered else None)

    def _rough_guess(self, guess: Guess, detours: bool) -> Settings:
        """Settings that rough solves find to be a little within the target."""
        tick = self._evaluate.report_progress
        aim = _OUTAGE_AIM if self._many and self._outages else _ROUGH_AIM
        if is_beyond_simulation(self._scenarios[0].network, self._problem):
            aim = _UNTESTED_AIM
        guess.scale(aim := aim if self._problem.method in ("auto", "simulate") else 1)
        found = self._try(settings := guess.settings(tick), "rough")
        for _ in range(2):
            if not detours:
                guess.correct(found.figures, 0, may_ease=True)
            elif found.likely_excess < aim / 2:  # Correcting each class's limit would swing.
                guess.scale(min(max(found.likely_excess, 1e-100) ** -0.4, 30))
            else:
                break
            found = self._try(settings := guess.settings(tick), "rough")
        for _ in range(_GUESSES):
            before, settings = settings, guess.raised(found.figures, -1, aim, tick)
            barely_moved = sum(settings) <= (1 + _LEAST_SAVING) * sum(before)
            is_near = barely_moved or found.likely_excess < 1.25 * aim
            if is_near or self._evaluate.seconds > budgets.NETWORK_ROUGH_SOLVES:
                break
            found = self._try(settings, "rough")
        if detours and found.is_approximate and self._is_affordable(found, budgets.ROUGH_TRIM / 4):
            return guess.resumed_at(self._trimmed(settings, aim))
        return settings

    def _trimmed(self, settings: Settings, aim: float) -> Settings:
        """Lower settings while rough solves allow. A guess counts too little on the detours."""
        deadline = self._evaluate.seconds + budgets.ROUGH_TRIM

        def excess(steps: Settings) -> float:
            late = self._evaluate.seconds > deadline
            return math.inf if late else self._evaluate(self.changes(steps), "rough").likely_excess

        limit = min(max(aim, excess(settings)), 1)
        return step_down(settings, self.floors, self._dearest, lambda x: excess(x) <= limit)

    def _raise_guess(self, guess: Guess, settings: Settings) -> None:
        """Add to the settings for each class that misses the target, until none does."""
        if self._many or self._outages:
            self._sampling = min(budgets.ALL_OUTAGES / len(self._scenarios), budgets.ONE_OUTAGE)
        survival = self._evaluate if isinstance(self._evaluate, Survival) else None
        if survival and self._many:
            survival.passed = set()
        for _ in range(_RAISES):
            if settings in self._tried:
                break
            if (found := self._check(settings, detailed=True)).meets:
                break
            settings = guess.raised(found.figures, 0.5, 1, self._evaluate.report_progress)
        if survival:
            survival.passed = None

    def _correct_guess(self, guess: Guess) -> None:
        sampling_in_full = False
        for round_ in range(_GUESSES):
            settings = guess.settings(self._evaluate.report_progress)
            if self.best:
                saves = self.cost(settings) < (1 - _LEAST_SAVING) * self.cost(self.best)
                in_time = self._evaluate.seconds <= budgets.DIMENSION_GUESS
                if settings in self._tried or (self._outages and not (saves and in_time)):
                    break
            if settings in self._tried:
                guess.scale(0.5)
                continue
            found = self._check(settings, "full" if sampling_in_full else "staged", detailed=True)
            if found.meets and sampling_in_full and (found.excess > _CLOSE_ENOUGH or round_ > 2):
                break
            # The next estimate may come out higher than this one, so leave it a margin.
            margin = sampling_in_full and found.result and found.result.kind == "estimate"
            guess.correct(found.figures, 0.5 if margin else 0, may_ease=found.meets or round_ < 2)
            if found.result and self._many and not self._outages:
                sampling_in_full = is_beyond_exact(found.result, self._problem)

    def _grow(self) -> None:
        """Where guesses fail, raise all variables together, at last to their ceilings."""
        start = next(reversed(self._tried), self.floors)
        for share in (1 / 64, 1 / 16, 1 / 4, 1):
            settings = tuple(
                steps + math.ceil(max(domain.ceiling - steps, 0) * share)
                for domain, steps in zip(self._domains, start, strict=True)
            )
            if self._check(settings).meets:
                return
        reason = self._evaluate(self.changes(settings), self._sampling).why_missed()
        raise UnreachableError(
            f"no capacities that were tried meet the target: with plenty, {reason}"
        )

    def _shrink(self, exhaustive: bool) -> bool:
        """Lower each variable in turn until none moves. Returns whether none can, by proof."""
        allowed = math.inf if exhaustive else budgets.DIMENSION_SHRINK * self._patience
        self._deadline = self._evaluate.seconds + allowed
        scan_seconds = 0 if self._is_slow() else allowed / 2 / len(self._domains)
        with suppress(OutOfTime):
            while True:
                settled = shrink(self.best, self._dearest, self._lowest)
                proofs = [self._is_least(k, scan_seconds) for k in self._dearest]
                if self.best == settled:
                    return all(proofs)
        return False

    def _step_down_by_estimates(self) -> None:
        allowed = budgets.DIMENSION_SHRINK_BY_ESTIMATES * self._patience
        self._deadline = self._evaluate.seconds + allowed
        only_overall = self._many and self._problem.target.given == {}

        def meets(settings: Settings) -> bool:
            used_up = only_overall and self.evaluation.excess > _USED_UP
            return not used_up and self._check(settings).meets

        with suppress(OutOfTime):
            step_down(self.best, self.floors, self._dearest, meets)

    def _line(self, start: Settings, k: int) -> LineSearch:
        if (others := moved(start, k, -1)) not in self._scans:
            domain, changes = self._domains[k], self.changes(start)
            self._scans[others] = scanned(
                self._evaluate, domain, changes, budgets.DIMENSION_TRACE_SCAN
            )
        return LineSearch(lambda steps: self._check(moved(start, k, steps)), self._scans[others])

    def _lowest(self, start: Settings, k: int) -> int:
        return self._line(start, k).descend(start[k], self._tried[start])

    def _is_least(self, k: int, seconds: float) -> bool:
        """Scan below variable `k` of the best settings, which may improve on them."""
        line = self._line(self.best, k)
        line.descend(self.best[k], self._tried[self.best])
        line.scan(seconds)
        return line.proven

    def _try_all_cheaper(self, exhaustive: bool) -> bool:
        """Returns whether every cheaper combination is proven to miss the target."""
        spare = self.cost(self.best) - self.cost(self.floors)
        if spare == 0:
            return True
        if not all(self._prices):
            return False
        seconds = math.inf if exhaustive else budgets.DIMENSION_PROOF * self._patience
        affordable = seconds / self.evaluation.seconds
        most = int(min(affordable, _MOST_CELLS / (len(self._domains) + 2)))
        candidates = list(islice(_cheaper(self._costs, self.floors, spare), most + 1))
        if len(candidates) > most:
            return False
        self._deadline, proven = math.inf, True
        for _, settings in sorted(candidates):
            evaluation = self._check(settings)
            if evaluation.meets:
                break
            proven &= evaluation.proven
        return proven

    def _trade(self) -> None:
        """Move one variable one way, and others that serve the same classes the other way."""
        self._deadline = self._evaluate.seconds + budgets.DIMENSION_TRADE * self._patience
        network = self._scenarios[0].network
        served = [
            {x.owner for r in domain.variable.resources(network) for x in requests_of(network)[r]}
            for domain in self._domains
        ]
        if self._problem.offered:  # Any row may ask for any resource.
            served = [{0}] * len(served)
        cheapest = sorted(range(len(served)), key=self._weights.__getitem__)
        with suppress(OutOfTime):
            before = None
            while before != self.best:
                before = self.best
                for k in cheapest:
                    near = [j for j in reversed(cheapest) if j != k and served[j] & served[k]]
                    self._trade_down(k, near)
                    for stride in (1, 2, 4, 8) if near else ():
                        self._trade_up(k, stride, near)

    def _trade_down(self, k: int, neighbours: Sequence[int]) -> None:
        """Give up one step, and spend nearly all of the saving on one neighbour."""
        if (start := self.best)[k] == self.floors[k]:
            return
        saving = self._costs[k](start[k]) - self._costs[k](start[k] - 1)
        for j in neighbours:
            steps = _most_for(self._costs[j], start[j], self._domains[j].ceiling, saving)
            settings = moved(moved(start, k, start[k] - 1), j, steps)
            if steps > start[j] and self._check(settings).meets:
                self._lowest(settings, j)

    def _trade_up(self, k: int, stride: int, neighbours: Sequence[int]) -> None:
        settings = moved(self.best, k, self.best[k] + stride)
        if self._check(settings).meets:
            for j in (*neighbours, k):
                settings = moved(settings, j, self._lowest(settings, j))


def _most_for(cost: _Cost, steps: int, ceiling: int, budget: Exact) -> int:
    """The highest setting that costs less than `budget` more than `steps` do."""
    too_dear = least_whole(lambda n: cost(n) >= cost(steps) + budget, steps, ceiling)
    return ceiling if too_dear is None else too_dear - 1


def _cheaper(
    costs: Sequence[_Cost], floors: Settings, spare: Exact
) -> Iterator[tuple[Exact, Settings]]:
    """All settings that cost less than `spare` more than the floors, each with how much more."""
    steps = list(floors)
    more: Exact = 0
    while True:
        yield more, tuple(steps)
        for k, cost in enumerate(costs):
            if (raised := more + cost(steps[k] + 1) - cost(steps[k])) < spare:
                steps[k], more = steps[k] + 1, raised
                break
            steps[k], more = floors[k], more - cost(steps[k]) + cost(floors[k])
        else:
            return
