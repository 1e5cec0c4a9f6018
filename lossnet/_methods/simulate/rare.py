"""Rare losses by importance splitting: pilot rounds learn the levels, and further rounds count.

Work is counted in expected seconds of one core.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from lossnet._methods.simulate.bottlenecks import Bottlenecks
from lossnet._methods.simulate.cautions import cautions
from lossnet._methods.simulate.design import WARMUP
from lossnet._methods.simulate.detours import Tally, first_detours
from lossnet._methods.simulate.estimates import Estimates
from lossnet._methods.simulate.rounds import arrivals_in
from lossnet._methods.simulate.shares import SplitShares
from lossnet._methods.simulate.split_runs import Experiment
from lossnet._results.answer import Answer
from lossnet_solvers import budgets
from lossnet_solvers.arrays import Mapper
from lossnet_solvers.precision import Controller
from lossnet_solvers.rules import ARRIVED
from lossnet_solvers.simulation.general import Crowded
from lossnet_solvers.simulation.importance import SPLITS
from lossnet_solvers.simulation.splitting import SplitWindow

_BATCHES, _LEAST_RUNS, _ROUND_RUNS = 32, 16, 8
_PILOT_RUNS, _MOST_PILOTS = 6, 12
_PILOT_SHARE = 0.3
"""The most of the budget that the pilots may take."""
_PILOT_RUN_SECONDS, _RUN_SECONDS = 0.006, 0.015
_UNKNOWN_LEVELS = 3
"""How far above what is measured the levels may go. A wrong guess there multiplies the work."""
_RUNAWAY = 300
"""A run that takes this many times its expected work shows that the levels are wrong."""
_RAREST = 1e-40
_HYSTERESIS = 1.0


class _Runaway(Exception):
    """Copies multiplied without end, so the splitting gave no answer."""


def split(plain: Estimates, seed: int, controller: Controller, spread: Mapper) -> Answer | None:
    """The answer whose counts come from splitting. None if that cannot serve."""
    try:
        study = _RareLosses(plain, seed, controller, spread)
        return study.answer() if study.bottlenecks.cuts else None
    except (_Runaway, Crowded):
        return None


class _RareLosses:
    def __init__(self, plain: Estimates, seed: int, controller: Controller, spread: Mapper) -> None:
        self._design = design = plain.design
        self._plain, self._controller, self._spread = plain, controller, spread
        aimed = design.aim.classes if design.aim else None
        self._targets = [k for k in plain.rare_widths() if aimed is None or k in aimed]
        """The classes whose losses must be found."""
        if design.rare_overall:
            self._targets = np.flatnonzero(design.fates.losable | design.fates.delayable).tolist()
        self._experiment = experiment = Experiment(design, seed)
        self._seed, self._turns = seed, design.turns
        self.bottlenecks = Bottlenecks(design, experiment.lowering, self._targets)
        experiment.absent = list(self.bottlenecks.shut_out)
        looks_ahead = not experiment.sources.fastest
        self._importance, self._rarity = self.bottlenecks.importance(looks_ahead)
        looking = len(self._importance.terms)
        if looks_ahead:
            looking += experiment.records + self._importance.look_ahead.expected.size
        # Looking should cost little beside the events, few of which concern any one bottleneck.
        self._check_every = 1 + looking // 16 + len(self.bottlenecks.cuts) // 4
        self._event_seconds = design.costs.splitting_event
        self._pace = 2 * design.rate * self._event_seconds
        """The work of a time unit, with all its copies."""
        self._lead = self.bottlenecks.turnover_time()
        """How long before it counts a run must be split, for the losses of then to build up."""
        longest = max(stream.mean_service for stream in design.network.streams)
        if design.relaxation > longest or design.network.delays:
            self._lead = max(self._lead, WARMUP / 2 * design.relaxation)
        self._depth, self._runs = _UNKNOWN_LEVELS, 0
        self._tally = self._new_tally()

    def answer(self) -> Answer:
        design, controller, warnings = self._design, self._controller, []
        self._learn()
        first = min(_BATCHES * _RUN_SECONDS, controller.affordable() / 4)
        found: Estimates = controller.run(
            first, self._count, partial(self._wanted, controller.spent), growth=4
        )
        rtol = None if design.aim else controller.goal.rtol  # A search has its own.
        if rtol and (width := self._width(found)) > rtol:
            what = "the overall blocking" if design.rare_overall else "the rarest loss"
            warnings.append(
                f"{what} is known to ±{width:.0%}, not ±{100 * rtol:g}%; "
                "seconds= allows a longer run"
            )
        if (design.detours > 1).sum() > (self._turns > 1):  # Only one class is weighted exactly.
            found = self._estimates(slack=int(design.detours.max()))
            warnings.append(
                "losses are too rare to show which sticky detours the classes come to share, so "
                "the values are approximations, and the intervals are widened for that"
            )
        details = {"engine": "splitting", "levels": self._depth, "runs": self._runs}
        return replace(found.answer([*warnings, *cautions(found)]), details=details)

    def _wanted(self, learning: float, found: Estimates) -> float:
        """`learning` is the work of the pilots, which need not grow."""
        counting = 1 - learning / self._controller.spent
        return self._controller.work_for(self._width(found)) * counting

    def _width(self, found: Estimates) -> float:
        """The widest relative half-width of any target that was seen lost."""
        widths, keys = found.rare_widths(0), [-1] if self._design.rare_overall else self._targets
        return max((widths[k][1] for k in keys if widths[k][0] > 0), default=0)

    def _estimates(self, slack: int = 1) -> Estimates:
        design, history, levels = self._design, self._plain.history, self._rarity.reached
        limits = np.ones(len(design.traffic))
        for owner, cuts in self.bottlenecks.watching.items():
            limits[owner] = min(10 * sum(float(SPLITS) ** -levels[cut] for cut in cuts), 1)
        # Poisson arrivals can fill any capacity, but other classes may never be lost at all.
        poisson = [s.gaps is None and not s.sources for s in design.network.streams]
        shares = SplitShares(limits, self.bottlenecks.guesses * poisson, slack)
        # On the plain run's scale, the counts fit its averages over time.
        counted = self._tally.steady()
        scale = arrivals_in(history.batches) / arrivals_in(counted[0])
        batches, taken, short = (scale * x for x in counted)
        averages = history.averages.with_counts(batches.sum(axis=0), taken, short)
        return Estimates(design, history._replace(batches=batches, averages=averages), shares)

    def _learn(self) -> None:
        """Go deeper in each pilot round, until the losses are seen or no more can be learnt."""
        budget, stalls = _PILOT_SHARE * self._controller.affordable(), 0
        deepest = _levels_to(self._design.aim.floor if self._design.aim else _RAREST)
        for _ in range(_MOST_PILOTS):
            known, pilot = self._rarity.known, self._new_tally()
            self._round(pilot, _PILOT_RUNS, _PILOT_RUN_SECONDS)
            self._depth = min(int(self._rarity.known) + _UNKNOWN_LEVELS, deepest)
            stalls += self._rarity.known < min(known + 0.5, deepest)
            if (rarest := self._rarest(pilot)) > 0:
                self._depth = min(self._depth, _levels_to(rarest))
                return
            spent = self._controller.spent > budget or self._controller.out_of_time
            if stalls > 2 or known >= deepest or spent:
                return

    def _rarest(self, pilot: Tally) -> float:
        """The least share lost of any target, or 0 unless half of the runs saw each one lost."""
        counts = pilot.counts.sum(axis=2)
        lost, came = self._design.fates.troubled(counts), counts[..., ARRIVED]
        lost, came = lost[..., self._targets], came[..., self._targets]
        if self._design.rare_overall:
            lost, came = lost.sum(axis=-1), came.sum(axis=-1)
        if ((lost > 0).mean(axis=0) < 0.5).any():
            return 0.0
        return float((lost.sum(axis=0) / came.sum(axis=0)).min())

    def _count(self, seconds: float) -> Estimates:
        """Add about so much work to the tally."""
        each = max(min(seconds / _BATCHES, 4 * _RUN_SECONDS), _RUN_SECONDS / 4)
        controller, least = self._controller, _LEAST_RUNS * self._turns
        end = controller.spent + 0.8 * seconds
        while controller.spent < end or self._tally.runs < least:
            count = _ROUND_RUNS if self._tally.runs < least else _ROUND_RUNS // 2
            self._round(self._tally, count, each)
            if controller.out_of_time:
                break
        return self._estimates()

    def _round(self, tally: Tally, count: int, seconds: float) -> None:
        """Add `count` runs from each first detour, of about so many seconds each."""
        design, is_pilot = self._design, tally is not self._tally
        leads, patience = (2, 20) if is_pilot else (7, _RUNAWAY)
        length = max(seconds / self._pace, leads * self._lead, design.warmup / 2)
        if cycle := math.fsum(design.network.periods):
            length = cycle * math.ceil(length / cycle)
        lead = max(self._lead, length / 16)
        warming = 2 * design.rate * design.warmup * self._event_seconds
        expected, goal = (length + lead) * self._pace + warming, self._controller.goal
        # On a large model, patience alone would let one round take many times the budget.
        budget = max(min(goal.most_work, goal.seconds), budgets.DEFAULT_SPLITTING)
        longest = max(budget / count if is_pilot else budget, 2 * expected)
        most_work = min(patience * expected, longest) / self._event_seconds
        window = SplitWindow(-lead, length, self._check_every, most_work, _HYSTERESIS)
        importance = self._importance._replace(heights=self._rarity.heights(self._depth))
        numbers = range(self._runs, self._runs + count * self._turns)
        tasks = [(n, first_detours(design, self.bottlenecks.held, self._seed, n)) for n in numbers]
        runs = self._spread(partial(self._experiment.run, importance, window), tasks)
        self._runs, works, scores = numbers.stop, [], []
        for (_, detours), run in zip(tasks, runs, strict=True):
            if run.work > most_work and not is_pilot:
                raise _Runaway
            self._controller.record(run.work * self._event_seconds + design.costs.splitting_run)
            tally.add(detours, run)
            works.append(run.work)
            scores.append(run.scores)
        work = float(np.mean(works)) * self._event_seconds
        self._pace = max(work - warming, work / 4) / (length + lead)
        self._rarity.learn(scores, self._turns, keep=not is_pilot)

    def _new_tally(self) -> Tally:
        owners = np.array([owner for owner, _ in self._experiment.lowering.pairs], np.int64)
        empty = self._experiment.no_totals()
        return Tally(self._design, self.bottlenecks.held, empty, owners, _BATCHES)


def _levels_to(share: float) -> int:
    """The levels that are worth having where losses are so rare."""
    return math.ceil(-math.log(share, SPLITS)) + 1
