"""Sequential sampling: a candidate gets only the effort needed to tell if it meets the target."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from lossnet._analysis.search.problem import Problem
from lossnet._analysis.search.target import Target
from lossnet._compiler.network import Network
from lossnet._errors import ConvergenceError, ModelError
from lossnet._methods.choice import Survey
from lossnet._methods.job import MOST_SPLIT_CLASSES, RARE_SHARE, CandidateOptions, Job, Options
from lossnet._results.answer import Answer
from lossnet._results.peaked import with_traffic_congestion
from lossnet._results.result import Result
from lossnet_solvers import budgets
from lossnet_solvers.arrays import Tick
from lossnet_solvers.precision import Goal

_SAMPLING = ((0.02, 0.1), (0.01, 0.7), (0.003, 5.0))
"""Each stage of Monte Carlo: its `rtol`, and its most work in seconds of one core."""
_MANY_CLASSES = 500
"""With more, the last stage takes five times as long, to save about 0.01% of a backbone's cost."""
_NARROW = 1.15
"""A bracket is narrow if its ends are within this ratio."""
SAMPLED = ("bounds", "monte-carlo")
"""What `auto` gives a product form that is beyond exact solves."""
_GROWTH = (1, 4, 16, 256)
"""The length of each stage of a simulation, as a multiple of the first."""
_MOST_GROWTH = 24
"""The same for a single run of some seconds."""
_PILOT_RATIO = 4
"""A pilot run is worth making if it is this many times shorter than the first stage."""
_FIRST_LOSSES, _MOST_FIRST_ARRIVALS = 300, 3e6
_FEWEST_LOSSES = 40
"""A run that would see fewer at the target cannot show that it is met, even by losing nobody."""
_MOST_ARRIVALS, _MOST_SECONDS = 5e7, 10
"""The longest stage, in arrivals and in the work of one core."""
_SPLITTING = ((0.2, 0.3), (0.06, 1.5), (0.02, 6.0))
"""Each stage of splitting, as for Monte Carlo."""
_RARE_ARRIVALS = 1e7
"""Splitting takes over for a rare target, if a plain stage would need so many arrivals."""
_LEAST_SHARE = 0.01
"""Where splitting follows many classes together, it cannot bound one with less of the traffic."""

Sampling: TypeAlias = Literal["staged", "pilot", "quick", "sieve", "full", "rough"] | float
"""How to estimate.

- `staged`: in stages of growing length.
- `pilot`: the same, after a very short run that may rule the candidate out.
- `quick`: as `pilot`, and the stages also come before a slow chain.
- `sieve`: as `quick`, but before any chain. There they can only rule the candidate out.
- `full`: by the longest stage at once.
- A number: by one simulation of at most about so many seconds, unless a chain is as quick.
- `rough`: by the fixed point, or else one short run. It only steers a guess.
"""
SHORTEST_RUN = 0.0
"""However few the seconds, a run is long enough to be able to show that the target is met."""


class SuspectedError(ModelError):
    """A fault that a simulation met, such as a queue that kept growing. It proves nothing."""


class _Stage(NamedTuple):
    run: Callable[[Tick], Answer]
    seconds: float
    is_pilot: bool = False


def solve_in_stages(
    network: Network, problem: Problem, sampling: Sampling, tick: Tick, beyond_exact: bool
) -> tuple[Result, float]:
    """A result, and its expected seconds.

    `beyond_exact` says that an earlier candidate was too large for the exact methods, which take
    long to rule out.
    """
    survey, auto, spent = Survey(network, problem.options), problem.method == "auto", 0.0
    overhead = 5e-4 + 2e-5 * len(network.streams)
    approximates = sampling == "rough" or is_beyond_simulation(network, problem)
    if approximates and (rough := survey.ask("fixed-point")):
        with suppress(ConvergenceError):
            return Result(network, rough.method, rough.run(tick)), rough.seconds + overhead
    sampling = budgets.ROUGH_CANDIDATE if sampling == "rough" else sampling
    beyond_exact = beyond_exact or survey.choose(problem.method).method in SAMPLED
    if auto and beyond_exact and (bounds := survey.ask("bounds")):
        result, spent = Result(network, bounds.method, bounds.run(tick)), bounds.seconds + overhead
        if _bracket_suffices(result, problem, sampling):
            return result, spent
    job = survey.choose(problem.method)
    if auto and job.method == "bounds":
        job = survey.choose("monte-carlo")
    if auto and job.method == "markov" and (simulation := _in_place_of(job, survey, sampling)):
        if isinstance(sampling, str) and job.seconds <= _MOST_SECONDS:
            decided, spent = _before_chain(network, problem, job.seconds, tick)
            if decided:
                return decided, spent
        else:
            job = simulation
    if job.kind != "estimate":
        return Result(network, *survey.answer(problem.method, tick)), spent + job.seconds + overhead
    result, seconds = _estimate(network, problem, job, sampling, tick)
    return result, spent + seconds


def is_beyond_simulation(network: Network, problem: Problem) -> bool:
    """Whether `auto` is left with the fixed point: for a tight limit on a small class of many."""
    target, rates = problem.target, np.array([stream.rate for stream in network.streams])
    if (
        problem.method != "auto"
        or len(rates) <= MOST_SPLIT_CLASSES
        or "first fit" not in network.features
    ):
        return False
    small = (rates > 0) & (rates < _LEAST_SHARE * rates.sum())
    if not np.any(small & (target.limits[: target.classes] < math.inf)):
        return False
    unseen = _wanted_arrivals(network, target) > 10 * _MOST_ARRIVALS
    return unseen and Survey(network, problem.options).choose("auto").method == "simulate"


def is_beyond_exact(result: Result | None, problem: Problem) -> bool:
    """Whether candidates like this one may need an estimate, which is slow and proves nothing."""
    if result is None:
        return False
    in_its_place = result.kind == "approximation" and problem.method == "auto"
    return result.kind == "estimate" or in_its_place or _is_bracket(result, problem)


def is_wide_bracket(result: Result, problem: Problem) -> bool:
    return _is_bracket(result, problem) and result.details["rtol"] >= _NARROW - 1


def _is_bracket(result: Result, problem: Problem) -> bool:
    return (result.method, problem.method) == ("bounds", "auto")


def _in_place_of(chain: Job, survey: Survey, sampling: Sampling) -> Job | None:
    """The simulation to use, if the chain is too slow for this kind of sampling."""
    if isinstance(sampling, str):
        slow = sampling == "sieve" or (
            sampling == "quick" and chain.seconds > budgets.SLOW_CANDIDATE_CHAIN
        )
    else:
        slow = chain.seconds > sampling
    return survey.ask("simulate") if slow else None


def _before_chain(
    network: Network, problem: Problem, chain_seconds: float, tick: Tick
) -> tuple[Result | None, float]:
    """The result of a run far shorter than the chain, if one leaves no doubt; and the seconds."""
    target, spent = problem.target, 0.0
    options = replace(problem.options, rtol=None, seconds=None, arrivals=None)
    with suppress(ModelError):  # The chain will tell whether a queue is stable.
        for stage in _simulated(network, options, target, "quick"):
            if stage.seconds > chain_seconds / 2:
                break
            result, spent = Result(network, "simulate", stage.run(tick)), spent + stage.seconds
            passes = chain_seconds > budgets.SLOW_CANDIDATE_CHAIN and _clearly_meets(result, target)
            if _clearly_misses(result, target) or (passes and not stage.is_pilot):
                return result, spent
    return None, spent


def _bracket_suffices(bracket: Result, problem: Problem, sampling: Sampling) -> bool:
    target = problem.target
    least, most = (float(target.ratios(end).max()) for end in target.figures(bracket)[1:])
    decides, narrow = most <= 1 or least > 1, most <= _NARROW * least
    return (narrow and (decides or problem.prefers_proof)) or (decides and sampling != "full")


def _estimate(
    network: Network, problem: Problem, job: Job, sampling: Sampling, tick: Tick
) -> tuple[Result, float]:
    """Run ever longer, until the estimate is clearly on one side of the target."""
    target, spent = problem.target, 0.0
    stages = _stages(network, problem, job, sampling)
    for stage in stages:
        try:
            result, spent = Result(network, job.method, stage.run(tick)), spent + stage.seconds
        except ModelError as error:
            if stage.is_pilot:  # So short a run cannot tell whether a queue grows.
                continue
            raise SuspectedError(str(error)) from None
        # To pass, the last run would need its whole interval to lie below this one's.
        value, low, _ = target.figures(result)
        last_width = (value - low) * math.sqrt(stage.seconds / max(stages[-1].seconds, spent))
        decided = np.any(low + last_width / 2 > target.limits) or _clearly_meets(result, target)
        if _clearly_misses(result, target) if stage.is_pilot else decided:
            break
    return result, spent


def _clearly_meets(result: Result, target: Target) -> bool:
    """By twice the half-width, since an interval that is looked at often errs beyond its 5%."""
    value, _, high = target.figures(result)
    return bool(np.all(2 * high - value <= target.limits))


def _clearly_misses(result: Result, target: Target) -> bool:
    value, low, _ = target.figures(result)
    return bool(np.any(2 * low - value > target.limits))


def _stages(network: Network, problem: Problem, job: Job, sampling: Sampling) -> list[_Stage]:
    """Ever longer runs. The effort that the user asked for, if any, is the last."""
    options = problem.options
    unlimited = replace(options, rtol=None, seconds=None, arrivals=None)
    if job.method == "monte-carlo":
        from lossnet._methods.product_form.monte_carlo import sample  # Slow to import.

        goals = [Goal(rtol, work) for rtol, work in _SAMPLING]
        if sampling == "full" and problem.target.given == {}:
            del goals[1:]  # `rtol` is the median class's, and `overall` is far more precise.
        elif sampling == "full" and len(network.streams) > _MANY_CLASSES:
            del goals[2:]
        stages = [_Stage(partial(sample, network, unlimited, x), x.most_work) for x in goals]
    else:
        stages = _simulated(network, unlimited, problem.target, sampling)
    if (
        options.rtol or options.seconds or options.arrivals
    ) and sampling != budgets.ROUGH_CANDIDATE:
        first = 0 if options.arrivals else 1 + stages[0].is_pilot
        stages = [*stages[:first], _Stage(job.run, options.seconds or 1e-7 * job.work + 0.1)]
    return stages if isinstance(sampling, str) and sampling != "full" else stages[-1:]


def _simulated(
    network: Network, options: Options, target: Target, sampling: Sampling
) -> list[_Stage]:
    from lossnet._methods.simulate.design import Design

    design = Design(network, replace(options, arrivals=int(_MOST_ARRIVALS)))
    least, wanted = _least_arrivals(network), _wanted_arrivals(network, target)
    cost, first = design.costs.arrival, min(max(wanted, least), _MOST_FIRST_ARRIVALS)

    def plain(arrivals: float) -> _Stage:
        run = partial(_simulate, network, options, int(arrivals))
        return _Stage(run, 0.01 + design.costs.setup + cost * arrivals)

    splitting = list(_SPLITTING)
    if not isinstance(sampling, str):
        telling = min(wanted * _FEWEST_LOSSES / _FIRST_LOSSES, 2 * _MOST_ARRIVALS)
        fewest = least if sampling == budgets.ROUGH_CANDIDATE else max(least, telling)
        counts = [max(min(sampling / cost, _MOST_GROWTH * first), fewest)]
        splitting = [(_SPLITTING[1][0], max(sampling, _SPLITTING[0][1]))]
    elif design.calls:
        counts = [min(first * growth, max(_MOST_ARRIVALS / 100, first)) for growth in _GROWTH]
    else:
        most = max(min(_MOST_ARRIVALS, _MOST_SECONDS / cost), 8 * first)
        counts = [min(first * growth, most) for growth in _GROWTH]
    stages = [plain(arrivals) for arrivals in dict.fromkeys(counts)]
    is_rare = target.is_share and target.limits.min() < RARE_SHARE and wanted > _RARE_ARRIVALS
    if is_rare and Design(network, options).may_split:
        stages = [
            _Stage(partial(_split, network, options, target, Goal(*goal), other), 0.1 + goal[1])
            for goal, other in zip(splitting, [*stages[:1] * 2, stages[-1]], strict=False)
        ]
    elif sampling == "staged" or first < _PILOT_RATIO * least:
        return stages
    return [plain(least)._replace(is_pilot=True), *stages]


def _simulate(network: Network, options: Options, arrivals: int, tick: Tick) -> Answer:
    own = replace(CandidateOptions(**vars(options)), arrivals=arrivals)
    return Survey(network, own).choose("simulate").run(tick)


def _split(
    network: Network, options: Options, target: Target, goal: Goal, plain: _Stage, tick: Tick
) -> Answer:
    """An answer by splitting or, where that cannot serve, by the `plain` stage."""
    from lossnet._methods.simulate import prepare
    from lossnet._methods.simulate.design import RareAim

    classes = np.flatnonzero(target.class_limits < math.inf).tolist()
    aim = RareAim(goal.rtol or 0, goal.most_work, float(target.limits.min()) / 100, classes)
    answer = prepare(network, CandidateOptions(**vars(options)), aim=aim).run(tick)
    if answer.details["engine"] != "splitting":
        return plain.run(tick)
    return with_traffic_congestion(network, answer)


def _wanted_arrivals(network: Network, target: Target) -> float:
    """Enough for a few hundred losses of the class whose losses are rarest at the target."""
    rates = np.array([stream.rate * (stream.sources or 1) for stream in network.streams])
    aims = target.class_limits
    limits = np.minimum(aims, 1 if target.is_share else 0.01)
    seen = (rates > 0) & (aims < math.inf)
    total = rates.sum()
    for members in target.groups.values():  # Their losses count together.
        shared = [k for k in members if target.limits[k] == math.inf]
        rates[shared] = min(rates[members].sum(), total)
    rarest = float(np.min(limits[seen] * rates[seen] / (total or 1), initial=1))
    periods = max(len(network.periods), 1) if target.over == "worst" else 1
    return _FIRST_LOSSES * periods * (4 if network.waits else 1) / max(rarest, 1e-100)


def _least_arrivals(network: Network) -> float:
    """Enough for all who are present to be replaced many times, and for whole cycles."""
    present = sum(min(s.load * (s.sources or 1), s.sources or math.inf) for s in network.streams)
    cycle = sum(s.rate * (s.sources or 1) for s in network.streams) * math.fsum(network.periods)
    return max(5e4, 300 * present, 32 * cycle)
