"""How long a plain run goes on, and when another estimator takes over.

This is the method of replication and deletion, run sequentially (Law, 2015).
"""

import math
from dataclasses import replace

from lossnet._compiler.customers import deadlock
from lossnet._errors import ModelError, TooLargeError, UnsupportedError
from lossnet._methods.job import RARE_SHARE
from lossnet._methods.simulate.cautions import cautions
from lossnet._methods.simulate.design import RARE_RTOL, Design
from lossnet._methods.simulate.estimates import Estimates
from lossnet._methods.simulate.rounds import Rounds, arrivals_in
from lossnet._methods.workers import mapper, seed_of
from lossnet._results.answer import Answer
from lossnet_solvers import budgets
from lossnet_solvers.arrays import Tick, tick_part
from lossnet_solvers.precision import Controller, Goal
from lossnet_solvers.simulation.general import Crowded, Deadlock

_SETTLED_RTOL = 0.05
"""A run that stops at a wider interval tends to be one that has missed the long waits."""
_EARLY_SHARE = 0.38
"""Without this much of a last round, and all rounds before it, half of a run is still left."""


def simulate(design: Design, tick: Tick) -> Answer:
    options, seed, answer = design.options, seed_of(design.options), None
    with mapper(replace(options, workers=1) if design.calls else options) as spread:
        rounds = Rounds(design, seed, spread)
        try:
            study = _Study(design, rounds, tick)
            plain = study.run()
            if study.turns_to_splitting(plain):
                from lossnet._methods.simulate.rare import split

                controller = Controller(design.splitting_goal(study.controller.elapsed), tick)
                answer = split(plain, seed, controller, spread)
        except Crowded:
            raise _crowded(design) from None
        except Deadlock as stuck:
            raise deadlock(design.network, *stuck.args) from None
        finally:
            rounds.cancel()
    if plain.doubts.regimes and design.has_product_form:
        answer = _from_stationary_law(design, seed, tick)
    answer = answer or plain.answer(cautions(plain))
    details = {
        "seed": seed,
        "arrivals": int(arrivals_in(plain.counts)),
        "replications": design.replications,
        "warmup": design.warmup,
        "engine": design.engine,
    }
    return replace(answer, details={**details, **answer.details})


class _Study:
    def __init__(self, design: Design, rounds: Rounds, tick: Tick) -> None:
        self._design, self._options, self._rounds, self._tick = design, design.options, rounds, tick
        warming = 1 - design.expected_arrivals / design.all_arrivals
        goal = Goal(design.rtol, design.most_arrivals, design.options.seconds or math.inf)
        counting = tick_part(tick, warming, 1 - warming)
        self.controller = Controller(goal, counting, design.expected_arrivals)
        self._restarts = False

    def run(self) -> Estimates:
        design, rounds = self._design, self._rounds
        rounds.warm_up(self._tick)
        found = self.controller.run(
            design.first_arrivals, self._extend, self._wanted, least=rounds.shortest
        )
        if not design.stable and found.doubts.piles_up:
            raise Crowded
        return found

    def turns_to_splitting(self, found: Estimates) -> bool:
        if self._design.aim:
            return found.doubts.is_steady
        cost, spent = self._design.costs.arrival, self.controller.spent
        affordable = min(budgets.PLAIN_RARE_LOSS / cost, self.controller.affordable())
        has_looked = spent * cost > budgets.LOOKING_FOR_LOSSES or affordable < spent
        return has_looked and self._wanted_for_rare(found) > affordable

    def _extend(self, arrivals: float) -> Estimates:
        """Add a round. In a run that chooses its own length, early ones can become warm-up."""
        design, rounds, options = self._design, self._rounds, self._options
        if self._restarts:
            rounds.counted.clear()
        # A fleet's packing settles slowly, so the start of its last round may have to go too.
        if design.is_large_fleet and self.controller.spent and not design.network.periods:
            rounds.add(early := int(_EARLY_SHARE * arrivals), self.controller.record)
            arrivals -= early
        rounds.add(int(arrivals), self.controller.record)
        if options.arrivals is None and options.warmup is None:
            while rounds.began_early() and rounds.first_share() < 0.2:
                del rounds.counted[0]
        found = Estimates(design, rounds.history())
        # What is left must be long enough to show the trend, if that goes on.
        left = 1 - rounds.first_share()
        while options.arrivals is None and found.doubts.drifting is not None and left >= 0.5:
            del rounds.counted[0]
            found = Estimates(design, rounds.history())
            left *= 1 - rounds.first_share()
        return found

    def _wanted(self, found: Estimates) -> float:
        design, controller, doubts = self._design, self.controller, found.doubts
        if design.rtol is None and self._options.seconds is None:
            return 0
        if doubts.regimes and design.has_product_form:
            return 0
        # The start may yet be forgotten. A round that replaces all before it must be the longest.
        can_restart = self._options.arrivals is None and controller.affordable() > controller.spent
        self._restarts = can_restart and (bool(doubts.regimes) or doubts.drifting is not None)
        if self._restarts:
            return math.inf
        if doubts.regimes or self.turns_to_splitting(found):
            return 0
        if doubts.needs_longer and (design.stable or not doubts.piles_up):
            controller.goal = controller.goal._replace(most_work=design.most_when_slow)
            return math.inf
        if controller.spent > design.most_arrivals:  # It has run on until it settled.
            return controller.work_for(found.precision(), _SETTLED_RTOL)
        return max(controller.work_for(found.precision()), self._wanted_for_rare(found))

    def _wanted_for_rare(self, found: Estimates) -> float:
        """The further arrivals that a plain run needs for the rare losses."""
        if not (self._design.may_split and found.doubts.is_steady):
            return 0
        rare = [width for share, width in found.rare_widths().values() if share < RARE_SHARE]
        return self.controller.work_for(max(rare, default=0), self._options.rtol or RARE_RTOL)


def _from_stationary_law(design: Design, seed: int, tick: Tick) -> Answer | None:
    """A run cannot weigh its regimes, but states drawn from the product form do."""
    from lossnet._methods.product_form import monte_carlo

    try:
        job = monte_carlo.prepare(design.network, replace(design.options, seed=seed))
    except (TooLargeError, UnsupportedError):
        return None
    answer = job.run(tick)
    return replace(answer, details={**answer.details, "engine": "stationary law"})


def _crowded(design: Design) -> Exception:
    network = design.network
    if design.stable:
        return TooLargeError(
            f"more than {design.most_held:,} customers are present in one replication; "
            "raise memory=, or lower replications="
        )
    who = "the queue" if network.waits else "the number who wait"
    if "retry" in network.features:
        who = f"the retries of {network.features['retry']}"
    return ModelError(f"the load is unstable: {who} grew throughout the run")
