"""Running the chains until their intervals are narrow enough.

Work is counted in expected seconds of one core, which unlike the clock's repeat exactly.
"""

import math

import numpy as np

from lossnet_solvers import budgets
from lossnet_solvers.arrays import Floats, Mapper, Tick
from lossnet_solvers.precision import Controller, Goal
from lossnet_solvers.product_form.bounds.bracket import Bracket
from lossnet_solvers.product_form.form import sums_by
from lossnet_solvers.product_form.monte_carlo import allocation, regrowth
from lossnet_solvers.product_form.monte_carlo.allocation import WORST_OVER_MEDIAN, median
from lossnet_solvers.product_form.monte_carlo.chains import (
    CHAINS,
    PILOT,
    ChainSet,
    ChainSums,
    Piece,
)
from lossnet_solvers.product_form.monte_carlo.importance_plan import (
    ImportancePlan,
    ImportancePlanner,
)
from lossnet_solvers.product_form.monte_carlo.intervals import Estimate, Intervals
from lossnet_solvers.product_form.monte_carlo.probes import PROBES, Probes
from lossnet_solvers.product_form.monte_carlo.shortages import likely_state
from lossnet_solvers.product_form.structure import pruned

PIECE_SECONDS = 0.5
_MIXING_SWEEPS = 2**14  # How long to wait for chains that disagree, once the intervals are narrow.
_PATIENCE = 256  # How long to wait before regrowth moves, unless those are cheap.
_LEAST_REGROWN = 2048  # A rare regime is seldom visited, so a shorter run may not show it.
_COMMON = 0.012  # From this overall blocking up, sweeps alone estimate it sooner.
_KNOWN = 1e-7  # A bracket this narrow leaves nothing to sample.


class Sampler:
    """One run: a pilot of Gibbs sweeps alone, and then rounds that grow until the goal is met."""

    def __init__(
        self,
        chains: ChainSet,
        rates: Floats,
        bracket: Bracket,
        goal: Goal,
        overall: bool,
        mapper: Mapper,
        tick: Tick,
    ) -> None:
        """The goal is for the median class or, with `overall`, for all arrivals together."""
        self.chains, self._arrivals, self._overall, self._mapper = chains, rates, overall, mapper
        self._controller = Controller(goal, tick, planned=max(12 * PILOT * chains.sweep_seconds, 1))
        self._rtol = goal.rtol or 0
        self._pruned, entries = pruned(chains.form)
        self._proven = bracket.short[entries], bracket.low
        self._intervals = Intervals(chains.form, rates, bracket, entries)
        self._planner: ImportancePlanner | None = None
        self._plan: ImportancePlan | None = None
        self._sampled = np.zeros(len(chains.form.capacity), bool)
        self._rates, self._seconds = np.zeros(len(self._sampled)), np.ones(len(self._sampled))
        """By resource: its importance samples for each sweep, and the time of one by all chains."""
        self._first_samples, self._median_met_at = 0, math.inf
        self._stale, self._trapped = False, False
        """Whether the sums so far are to be dropped, and whether the chains need regrowth moves."""
        self.samples = 0
        self._advance(PILOT)
        # A pilot that would meet next to no blocking can be short.
        pilot = PILOT // 6 if np.median(bracket.high) < 1e-3 else PILOT
        self._early, self._late = self._advance(pilot), self._advance(pilot)
        self._probes = Probes(chains, mapper)
        self._probes.warm_up(PILOT // 2)
        self._follow_probes(self._early, PILOT)
        self._follow_probes(self._late, PILOT)

    def run(self, memory: float) -> Estimate:
        first = self._estimate()
        if self._plan_importance_sampling(first, memory):
            self._early = self._advance(0, self._first_samples).add(self._early)
            self._late = self._advance(0, self._first_samples).add(self._late)
            first = self._estimate()
        return self._controller.run(
            0,
            lambda work: self._extend(work) if work else first,
            self._wanted,
            growth=1.75 if self._overall else 11 if self._plan else 51,
        )

    @property
    def _sweeps(self) -> int:
        return self._early.sweeps + self._late.sweeps

    @property
    def _sweep_seconds(self) -> float:
        """With the importance samples that go with a sweep."""
        return self.chains.sweep_seconds + float(self._rates @ self._seconds)

    def _estimate(self) -> Estimate:
        return self._intervals.estimate(self._early, self._late, self._plan, self._probes)

    def _extend(self, work: float) -> Estimate:
        sweeps, controller = work / self._sweep_seconds, self._controller
        if not self.chains.regrowth and (self._probes.apart or self._trapped):
            self._start_regrowth()
            sweeps = _LEAST_REGROWN  # The variances so far say nothing of the work that is left.
        if self._stale or (sweeps > 3 * self._sweeps and work > 3 * controller.spent):
            # Start again, with all so far as the warm-up.
            most = controller.affordable() / self._sweep_seconds
            half = max(math.ceil(min(sweeps + self._sweeps, most) / 2), 1)
            del self._early, self._late
            self._early, self._late = (self._advance(half, self._first_samples) for _ in range(2))
        else:
            self._early, self._late = self._early.add(self._late), self._advance(math.ceil(sweeps))
        # It may be the chains that come to meet the probes, and then they were not yet warm.
        self._stale = self._probes.apart
        self._follow_probes(self._late, self._late.sweeps)
        return self._estimate()

    def _start_regrowth(self) -> None:
        self.chains.regrowth, self._stale = regrowth.plan(self.chains.form), True
        sweeps = min(_PATIENCE, self._controller.affordable() / self._sweep_seconds / 4)
        for _ in range(2):
            warm_up = self._advance(math.ceil(sweeps / 2) or 1)
            self._follow_probes(warm_up, warm_up.sweeps)

    def _follow_probes(self, recent: ChainSums, sweeps: int) -> None:
        each = self.chains.sweep_seconds * PROBES / CHAINS
        stride = math.ceil(PIECE_SECONDS / each)
        for done in range(0, sweeps, stride):
            if self._probes.apart and not (done and self._controller.out_of_time):
                self._probes.follow(recent, min(stride, sweeps - done))
                self._controller.record(each * min(stride, sweeps - done))

    def _wanted(self, found: Estimate) -> float:
        """The further work for the median class and, once that is precise, for the worst."""
        controller = self._controller
        done, unsettled = self._sweeps, self._probes.apart or self._stale
        self._reallocate(found)
        cheap = _LEAST_REGROWN * self.chains.sweep_seconds < PIECE_SECONDS
        self._stale |= bool(found.unmixed.any())
        self._trapped = bool(found.unmixed.any()) and done >= _PATIENCE
        self._trapped |= cheap and bool(np.any(found.unmixed | found.stuck))
        if done < (_MIXING_SWEEPS if unsettled else _LEAST_REGROWN if self.chains.regrowth else 0):
            return max(3 * done, _LEAST_REGROWN) * self._sweep_seconds
        if self._overall:
            return controller.work_for(overall_width(found))
        each, spent, allowed = self._sweep_seconds, controller.spent, controller.affordable()
        if not (sweeps := self._for_median(found, allowed / each)):
            self._median_met_at = min(self._median_met_at, spent)
            rarity = math.sqrt(found.by_importance.mean())
            deadline = max(
                (1 + rarity) * self._median_met_at, budgets.MONTE_CARLO_WORST_CLASS * rarity
            )
            allowed = min(allowed, deadline - spent)
            needs = self._sweeps_for(found, WORST_OVER_MEDIAN * self._rtol)[found.by_importance]
            sweeps = float(needs[needs < 30 * allowed / each].max(initial=0))  # Not the hopeless.
        if not sweeps or allowed < spent / 10:
            return 0
        work = min(max(sweeps * each, spent / 10), allowed)
        # A short run's variances are rough, so stop short of a long way and look again.
        return 0.8 * work if max(spent, 0.2) < work < allowed else work

    def _for_median(self, found: Estimate, affordable: float) -> float:
        """The further sweeps that the median class needs, or chains that may not have mixed."""
        done, counted = self._sweeps, found.widths > 0
        needs = self._sweeps_for(found, self._rtol)
        if median(needs[counted]) > affordable:
            # Blocking too rare to meet in the whole run is not worth waiting for.
            counted &= found.by_importance | (
                found.high[:-1] > 100 / (CHAINS * (done + affordable))
            )
        more = median(needs[counted]) if median(found.widths[counted]) > self._rtol else 0
        if found.unmixed.any() and done < _MIXING_SWEEPS:
            return max(more, 3 * done)
        if found.stuck.any() and done < _MIXING_SWEEPS // (4 if self.chains.regrowth else 16):
            return max(min(more, 7 * done), 3 * done)
        return 0 if found.stuck.any() and done >= _MIXING_SWEEPS else more

    def _sweeps_for(self, found: Estimate, rtol: float) -> Floats:
        """By class, the further sweeps that would bring it to `rtol`, with a little to spare."""
        # How many sweeps would give the present errors, at the sampling rates that now hold.
        form, errors = self._pruned, found.entry_errors
        variances = errors**2 * (self._sampled[form.resource] | (errors > allocation.NEGLIGIBLE))
        owner = form.owner[form.variant]
        rates = self._rates / np.maximum(self._early.samples + self._late.samples, 1)
        now = sums_by(owner, variances, len(form.sources))
        later = sums_by(owner, variances / np.maximum(rates, 1e-12)[form.resource], len(now))
        sampled = found.by_importance & (now > 0)
        equivalent = np.where(sampled, later / np.maximum(now, 1e-300), self._sweeps)
        # The allowance for unseen events falls as 1 / n, and the rest of the error as its root.
        excess = np.minimum(np.maximum(found.errors, found.widths) / max(rtol, 1e-100), 1e100)
        seen = (1 - found.unseen) * excess / 2
        growth = 1.1 * (seen + np.sqrt(seen**2 + found.unseen * excess)) ** 2
        return np.where(found.widths > rtol, equivalent * (growth - 1), 0)

    def _plan_importance_sampling(self, found: Estimate, memory: float) -> bool:
        form, controller = self._pruned, self._controller
        variances = (found.errors / 2) ** 2 * CHAINS * self._sweeps * (found.widths > _KNOWN)
        rare = allocation.too_rare_for_gibbs(form, variances)
        common = self._overall and found.value[-1] > _COMMON
        if common or not rare.any() or controller.out_of_time:
            return False
        planner = ImportancePlanner(form, likely_state(form), allocation.resources_of(form, rare))
        self._sampled = allocation.affordable(planner, *self._proven, controller.goal, memory)
        if not self._sampled.any():
            return False
        self._planner, self._plan = planner, planner.build(self._sampled)
        self._first_samples = allocation.first_samples(planner, self._sampled)
        if self._overall:
            self._first_samples = min(self._first_samples, 4)
        controller.record(float(planner.table_seconds @ self._sampled))
        parts = rare[form.owner[form.variant]] / np.diff(form.start)[form.variant] ** 2
        self._set_rates(float(variances[~rare].sum()), form.per_resource(parts) * planner.variance)
        return True

    def _reallocate(self, found: Estimate) -> None:
        """Share the time by the variances seen, and anneal more slowly where weights are uneven."""
        if self._planner is None:
            return
        form, weights = self._pruned, allocation.class_weights(found.widths)
        if self._overall:
            losses = self._arrivals * found.value[:-1]
            weights = (losses / (losses.sum() or 1)) ** 2
        # A class that its bracket has narrowed needs less.
        weights *= np.minimum(found.widths / np.maximum(found.errors, 1e-300), 1) ** 2
        by_sweeps = self._sweeps * float((weights * found.errors**2) @ ~found.by_importance)
        by_entry = weights[form.owner[form.variant]] * found.entry_errors**2
        variances = (self._early.samples + self._late.samples) * form.per_resource(by_entry)
        matters = variances > 0.01 * variances.mean()
        self._stale |= self._planner.slow_down(found.uneven & self._sampled & matters)
        self._set_rates(by_sweeps, variances)

    def _set_rates(self, by_sweeps: float, by_resource: Floats) -> None:
        assert self._planner is not None
        self._seconds = CHAINS * self._planner.seconds
        self._rates = allocation.sampling_rates(
            by_sweeps, self.chains.sweep_seconds, by_resource * self._sampled, self._seconds
        )

    def _advance(self, sweeps: int, least_samples: int = 1) -> ChainSums:
        """Make so many sweeps, in short pieces, or fewer if the time is up."""
        controller, length = self._controller, max(sweeps, least_samples)
        quota = np.maximum(np.rint(self._rates * length), least_samples) * self._sampled
        each = self.chains.sweep_seconds + float(quota @ self._seconds) / length
        stride = max(1, int(min(PIECE_SECONDS, controller.goal.seconds / 10) / each))
        total: ChainSums | None = None
        for done in range(0, length, stride):
            piece = Piece(done, min(stride, length - done), length, quota.astype(np.int64))
            more = self.chains.advance(piece, self._plan, self._mapper)
            total = total.add(more) if total else more
            self.samples += int(more.samples.sum())
            controller.record(each * piece.sweeps)
            if controller.out_of_time:
                break
        assert total is not None
        return total


def median_width(found: Estimate) -> float:
    """The relative half-width of the median class, of those that can be blocked."""
    return median(found.widths[found.widths > 0])


def overall_width(found: Estimate) -> float:
    return float((found.high[-1] - found.low[-1]) / 2 / max(found.value[-1], 1e-280))
