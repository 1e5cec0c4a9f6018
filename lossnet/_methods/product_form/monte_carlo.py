"""`monte-carlo`: an estimate from samples of the product form."""

import math
from functools import partial

import numpy as np

from lossnet._compiler.network import Network
from lossnet._compiler.product_form import product_form
from lossnet._methods.job import DEFAULT_RTOL, Job, Options
from lossnet._methods.product_form.bounds import bounds_of
from lossnet._methods.product_form.sampled_measures import SampledMeasures, check_samples_fit
from lossnet._methods.workers import mapper, seed_of, with_common_seed, worker_count
from lossnet._results.answer import Answer, Figures
from lossnet._results.peaked import with_traffic_congestion
from lossnet._text.figures import first_few
from lossnet_solvers import budgets
from lossnet_solvers.arrays import Bools, Tick
from lossnet_solvers.precision import Goal
from lossnet_solvers.product_form.bounds.bracket import tail_bracket
from lossnet_solvers.product_form.monte_carlo import prediction
from lossnet_solvers.product_form.monte_carlo.chains import CHAINS, ChainSet
from lossnet_solvers.product_form.monte_carlo.control import Sampler, median_width, overall_width
from lossnet_solvers.product_form.monte_carlo.intervals import Estimate

_VAGUE = 0.5
"""A class whose relative half-width is above this is named in a warning."""


def goal_of(options: Options) -> Goal:
    if options.seconds:
        return Goal(options.rtol, 1e12, options.seconds)
    if options.rtol:
        return Goal(options.rtol, budgets.MONTE_CARLO_TO_RTOL)
    return Goal(DEFAULT_RTOL, budgets.DEFAULT_MONTE_CARLO)


def prepare(network: Network, options: Options, overall: bool = False) -> Job:
    """With `overall`, `rtol` is for all arrivals together, and not for the median class."""
    check_samples_fit(network, options.memory)
    goal = goal_of(options)
    work, seconds, memory, _ = prediction.cost(product_form(network).form, goal, options.memory)
    seconds /= min(worker_count(options), 8)
    if "peakedness" not in network.features:
        seconds += bounds_of(network).seconds
    seconds = min(seconds, goal.seconds) if goal.rtol else goal.seconds
    run = partial(sample, network, options, goal, overall=overall)
    return Job("monte-carlo", "estimate", work, "sweeps", seconds, memory, run)


def run_chains(
    network: Network, options: Options, goal: Goal, tick: Tick, overall: bool = False
) -> tuple[Estimate, Sampler]:
    form, rates = product_form(network).form, np.array([s.base_rate for s in network.streams])
    peaked = "peakedness" in network.features
    bracket = tail_bracket(form) if peaked else bounds_of(network).solve(options.memory)
    chains = ChainSet(form, seed_of(options))
    with mapper(options) as spread:
        sampler = Sampler(chains, rates, bracket, goal, overall, spread, tick)
        return sampler.run(options.memory), sampler


def sample(
    network: Network, options: Options, goal: Goal, tick: Tick, overall: bool = False
) -> Answer:
    options = with_common_seed(options)
    found, sampler = run_chains(network, options, goal, tick, overall)
    width, chains = overall_width(found) if overall else median_width(found), sampler.chains
    effort = {"chains": CHAINS, "sweeps": chains.sweeps, "importance_samples": sampler.samples}
    answer = SampledMeasures(network, found.accepted, found.short, chains).answer(
        "estimate",
        Figures(found.value[:-1], found.low[:-1], found.high[:-1]),
        {"seed": options.seed, **effort, "rtol": width},
        Figures(found.value[-1:], found.low[-1:], found.high[-1:]),
        tuple(warnings_about(network, found, width, goal.rtol or math.inf, overall)),
    )
    return with_traffic_congestion(network, answer)


def name_classes(network: Network, flags: Bools) -> str:
    return "class " + first_few([repr(network.streams[k].name) for k in np.flatnonzero(flags)], 1)


def warnings_about(
    network: Network,
    found: Estimate,
    width: float = 0,
    rtol: float = math.inf,
    overall: bool = False,
) -> list[str]:
    warnings, imprecise = [], f"is known to ±{width * 100:.3g}%, not ±{rtol * 100:g}%"
    if found.stuck.any():
        warnings.append(
            f"{name_classes(network, found.stuck)} can fit but was hardly ever admitted in the "
            "samples, so the values may be far off, and the intervals fall back on the proven bound"
        )
    if found.unmixed.any() and (not overall or width > rtol):
        warnings.append(
            f"the chains keep disagreeing on {name_classes(network, found.unmixed)}, as when a "
            "network sticks in one of several regimes, so the intervals span them all, and each "
            "value is that of its worse regime"
        )
    if overall:
        return [*warnings, f"the overall blocking {imprecise}"] if width > rtol else warnings
    if warnings:
        return warnings
    if rtol < width < 1:
        return [f"the median class {imprecise}; seconds= allows a longer run"]
    if rtol < width:
        return ["the median class is blocked too rarely to sample: trust only its interval"]
    if (vague := found.widths > _VAGUE).any():
        return [
            f"the blocking of {name_classes(network, vague)} depends on states too rare for these "
            "samples: trust only the interval"
        ]
    return []
