"""The design of a run: its engine, replications and warm-up, and what they will cost.

Nothing here depends on the machine or the workers, so that a seed always gives the same numbers.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lossnet import _limits
from lossnet._compiler.features import covers, obstacle
from lossnet._compiler.network import Network, Stream
from lossnet._errors import ModelError, TooLargeError, UnsupportedError
from lossnet._methods.job import DEFAULT_RTOL, MOST_SPLIT_CLASSES, CandidateOptions, Options
from lossnet._methods.refusals import in_bytes, in_seconds
from lossnet._methods.simulate.costs import EngineName, RunCosts, arrivals_for, seems_rare
from lossnet._methods.simulate.fates import Fates
from lossnet._methods.simulate.shares import WaitBins
from lossnet._methods.simulate.starts import Start, starts_of
from lossnet._methods.simulate.traffic import detours_of, feed_members, has_fixed_needs, survey
from lossnet._methods.workers import worker_count
from lossnet._model.laws import Law
from lossnet_solvers import budgets
from lossnet_solvers.arrays import Ints
from lossnet_solvers.precision import Goal
from lossnet_solvers.simulation.routes import stride_of

LEAST_BATCHES = 16
WARMUP = 8
"""In units of the longest mean service."""
RARE_RTOL = 0.1
_SURGE = 3
_MOST_TURNS = 12
_FLEET_REPLICATIONS = 10
_LEAST_SPLITTING = 1200
"""The events of the fewest runs that splitting needs, for each arrival in a relaxation time."""
_FIRST_ROUND = 200_000
_LONG_RUN = 10**6
_OWN_FEEDS = 16
"""With more classes than this, similar ones share a feed."""
_FEED_ARRIVALS = 1000
"""Starting a feed takes about as long as this many arrivals."""


class RareAim(NamedTuple):
    """What a search asks of splitting, which then starts after the plain run's first round."""

    rtol: float
    seconds: float
    """The most work, in expected seconds of one core."""
    floor: float
    """Shares that are far below this need not be found."""
    classes: Sequence[int] | None = None
    """Those whose losses matter; None for all."""


class Design:
    def __init__(
        self, network: Network, options: Options, overall: bool = False, aim: RareAim | None = None
    ) -> None:
        self.network, self.options = network, options
        self.overall = overall
        """Whether `rtol` applies to the overall blocking instead of the median class."""
        self.stable = _check_stable(network, options)
        """Whether it is proven that those who wait do not pile up."""
        self.traffic = traffic = survey(network)
        self.rate = math.fsum(item.rate for item in traffic)
        if not self.rate:
            raise UnsupportedError("no batch ever arrives, so there is nothing to simulate")
        self.relaxation = max(item.relaxation for item in traffic)
        """The longest time that a class takes to forget its state."""
        self.longest_wait = max(_longest_wait(network, stream) for stream in network.streams)
        """The longest mean time for which a customer keeps waiting or retrying."""
        self.calls = len(options.deciders) + 2 * (options.on_event is not None)
        """Calls to the user's functions for each attempt. With any, only one thread runs."""
        if self.calls and options.executor is not None:
            raise UnsupportedError(
                "admit=, choose= and on_event= run in this process; leave out executor="
            )
        if options.deciders and "whole batch" in network.features:
            raise UnsupportedError(
                f"{network.features['whole batch']} has a `batch` with `whole=True`, but "
                f"{options.deciders[0]}= decides on one customer at a time"
            )
        self.engine: EngineName = _engine(self)
        pooled = self.engine != "paths" and _takes_shortcuts(self)
        pooled = pooled or len(traffic) > _OWN_FEEDS or isinstance(options, CandidateOptions)
        mixes = self.engine == "paths" or "spectrum" in network.features
        self.feeds = feed_members(network, traffic, pooled, mixes)
        """The classes that are drawn together, from the same generators."""
        self.costs = RunCosts(network, traffic, self.engine, len(self.feeds), self.calls)
        self.has_product_form = covers("monte-carlo", network.features) and not self.calls
        self.aim = aim
        self.may_split = options.arrivals is None and not self.calls and options.split is not False
        least = _LEAST_SPLITTING * self.rate * self.relaxation * self.costs.splitting_event
        self.may_split &= least < self.splitting_goal(0).most_work
        self.rare_overall = overall or len(traffic) > MOST_SPLIT_CLASSES
        """Whether splitting aims at the overall blocking, and not at each class's."""
        self._choose_length()
        self._histograms = 0
        self.wait_bins = self._wait_bins() if network.delays else WaitBins(math.inf, 0, 0)
        self._predict()

    @cached_property
    def fates(self) -> Fates:
        return Fates(self.network, self.traffic, bool(self.calls))

    @cached_property
    def detours(self) -> Ints:
        """By class: among how many detours it moves. That is 1 unless it is sticky."""
        counts = np.ones(len(self.traffic), np.int64)
        if "sticky" in self.network.features and self.options.choose is None:
            for k, stream in enumerate(self.network.streams):
                counts[k] = max(max(len(detours_of(b)) for b in stream.branches), 1)
        return counts

    @cached_property
    def turns(self) -> int:
        """The runs in which each class can begin on each detour equally often; 1, if too many."""
        turns = math.lcm(*self.detours.tolist())
        return turns if turns <= _MOST_TURNS and len(self.detours) <= MOST_SPLIT_CLASSES else 1

    def _choose_length(self) -> None:
        options, cost = self.options, self.costs.arrival
        self.rtol, self.most_arrivals = _goal(options, cost)
        is_default = options.arrivals is options.rtol is options.seconds is None
        self.most_when_slow = int(budgets.SLOW_QUEUE / cost) if is_default else self.most_arrivals
        fixed = self.rtol is None and options.seconds is None
        first = self.most_arrivals if fixed else min(_FIRST_ROUND, self.most_arrivals)
        if options.seconds is not None:
            first = min(first, max(1000, int(options.seconds / cost / 10)))
        self._cycle = self.rate * math.fsum(self.network.periods)
        settling = WARMUP * self.relaxation * self.rate
        overhead = max(settling, self._cycle, _FEED_ARRIVALS * len(self.feeds))
        self.replications = _replications(self.network, options, overhead, first)
        is_fleet = "machines" in self.network.features
        slow = self.replications * settling * cost > budgets.DEFAULT_SIMULATION
        self.is_large_fleet = is_fleet and slow and is_default and options.replications is None
        if self.is_large_fleet:
            self.replications = _FLEET_REPLICATIONS
            left = budgets.LARGE_FLEET / cost - self.replications * settling
            self.most_arrivals = max(self.most_arrivals, int(left))
        self.first_arrivals = max(first, self.replications)
        if (cycles := self._cycle * max(self.replications, LEAST_BATCHES)) > self.most_arrivals:
            _check_time(cycles, cost, "whole cycles of the schedule")
        elif options.arrivals is None:
            _check_time(first, cost, "the shortest run")
        self._choose_warmup(first)

    def splitting_goal(self, elapsed: float) -> Goal:
        """Its work is in seconds of one core."""
        if self.aim:
            return Goal(self.aim.rtol, self.aim.seconds)
        rtol, seconds = self.options.rtol, self.options.seconds
        if seconds is not None:
            return Goal(rtol, math.inf, max(seconds - elapsed, seconds / 4))
        return Goal(
            rtol or RARE_RTOL,
            budgets.DEFAULT_SPLITTING if rtol is None else budgets.SIMULATION_TO_RTOL,
        )

    def _choose_warmup(self, first: float) -> None:
        options, cost = self.options, self.costs.arrival
        seconds = min(budgets.WARMUP, (options.seconds or math.inf) / 2)
        pace = self.replications * self.rate
        warmup = min(WARMUP * self.relaxation, max(first, seconds / cost) / pace)
        warmup += min(first / pace / 4, max(WARMUP * self.longest_wait - warmup, 0))
        self.warmup = warmup if options.warmup is None else float(options.warmup)
        endless = any(s.stays or (s.retry and s.retry.prob == 1) for s in self.network.streams)
        starts = starts_of(self.network, self.traffic, can_surge=not endless)
        can_compare = self.warmup >= WARMUP / 2 * self.relaxation and self.replications > 1
        self.starts = starts[: max(self.replications // 4, 2)] if can_compare else [Start("calm")]
        """The replications take these in turn."""
        self.surge = _SURGE * self.relaxation if any(x.congested for x in self.starts) else 0.0
        """For how long before its warm-up a congested start has twice the traffic."""
        _limits.within(self.warmup * pace, _limits.ARRIVALS, "arrivals of warm-up")

    def _wait_bins(self) -> WaitBins:
        streams, periods = self.network.streams, max(len(self.network.periods), 1)
        stays = [stream.mean_service for stream in streams]
        self._histograms = max(self.replications, LEAST_BATCHES) * len(streams) * periods
        longest = max(*stays, math.fsum(self.network.periods))
        return WaitBins.of(min(stays), longest, self._histograms, self.options.within)

    def _predict(self) -> None:
        options, costs, expected = self.options, self.costs, float(self.most_arrivals)
        if self.rtol is not None:
            needed = arrivals_for(self.network, self.traffic, self.rtol)
            expected = min(expected, max(self.first_arrivals, needed))
        if options.seconds is not None:
            expected = min(expected, options.seconds / costs.arrival * worker_count(options))
        self.expected_arrivals = max(expected, self._cycle * self.replications)
        self.all_arrivals = (
            self.expected_arrivals + (self.warmup + self.surge) * self.rate * self.replications
        )
        cores = 1 if self.calls else min(worker_count(options), self.replications)
        running = min(self.all_arrivals * costs.arrival / cores, options.seconds or math.inf)
        if self.may_split and (
            self.aim or seems_rare(self.network, self.traffic, self.rare_overall)
        ):
            goal = self.splitting_goal(0)
            work = costs.splitting_seconds * (RARE_RTOL / (goal.rtol or 1e-9)) ** 2
            running = min(
                budgets.LOOKING_FOR_LOSSES + min(work, goal.most_work) / cores, goal.seconds
            )
        self.seconds = running + costs.setup + costs.replication * self.replications
        needed = self.replications * costs.replication_bytes + costs.table_bytes
        # A low `memory=` sends `auto` here from the exact methods, so it must not refuse too.
        if needed > (allowed := max(options.memory, _limits.DEFAULT_MEMORY)):
            raise TooLargeError(
                f"the tables of the classes' needs take {in_bytes(costs.table_bytes)}; raise "
                "memory=, or write alternatives over links as a `Route`, and slots as `spectrum`"
                if costs.table_bytes > needed / 2
                else f"{self.replications:,} replications, with the customers who are present in "
                f"each, take {in_bytes(needed)}; raise memory=, or lower replications="
            )
        self.memory = 5e4 + needed + 24 * self._histograms * self.wait_bins.size
        self.most_held = int(2 * allowed / self.replications / costs.customer_bytes)
        """The customers that one replication may hold."""


def _check_stable(network: Network, options: Options) -> bool:
    if not (network.delays or any(s.retry and s.retry.prob == 1 for s in network.streams)):
        return covers("stability", network.features)
    from lossnet._methods.markov.stability import check_stable  # The chain is slow to import.

    return check_stable(network) and not (network.delays and options.deciders)


def _longest_wait(network: Network, stream: Stream) -> float:
    """The mean time for which a customer who never finds room keeps on waiting."""
    if stream.stays or (stream.retry and stream.retry.prob == 1):
        return math.inf
    patience = math.inf if network.waits and stream.patience is None else stream.patience or 0
    each = patience.mean if isinstance(patience, Law) else patience
    if not stream.retry:
        return each
    return (each + stream.retry.delay * stream.retry.prob) / (1 - stream.retry.prob)


def _takes_shortcuts(design: Design) -> bool:
    """Whether to trade common random numbers for speed, which pays only in a long run."""
    options = design.options
    if options.arrivals is None:
        long = options.seconds is not None or options.rtol is not None
    else:
        long = options.arrivals >= _LONG_RUN
    paired = "reserve" in design.network.features  # Users compare runs with different reserves.
    return isinstance(options, CandidateOptions) or (long and not paired)


def _engine(design: Design) -> EngineName:
    network, traffic, rate = design.network, design.traffic, design.rate
    if "spectrum" in network.features and (reason := obstacle("slots", network.features)):
        raise UnsupportedError(
            f"{reason}, which cannot be simulated beside the `spectrum` of "
            f"{network.features['spectrum']}"
        )
    if "first fit" in network.features or "spectrum" in network.features:
        plain = covers("path loop", network.features) and not design.calls
        return "paths" if plain and all(map(has_fixed_needs, network.streams)) else "general"
    lean, plain = (covers(engine, network.features) for engine in ("lean loop", "jump chain"))
    if design.calls or not (lean or plain):
        return "general"
    # The lean engine looks at the levels once in so many arrivals, and would miss brief visits.
    stride = stride_of(len(network.resources) + len(network.streams))
    pairs = zip(network.streams, traffic, strict=True)
    briefest = min((stream.mean_service for stream, t in pairs if not t.probe), default=math.inf)
    if 20 * briefest * rate < stride or not all(map(has_fixed_needs, network.streams)):
        return "general"
    rarest = min(s.rate * branch.prob for s in network.streams for branch in s.branches)
    most_steps = 4 if lean else 12  # For an arrival. Past it, the other engine is quicker.
    alike = sum(x.load for x in traffic) <= most_steps * briefest * rate and rarest > 1e-6 * rate
    probes = any(item.probe for item in traffic)
    if _takes_shortcuts(design) and alike and plain and not probes:
        return "jumps"
    return "lean" if lean else "general"


def _goal(options: Options, cost: float) -> tuple[float | None, int]:
    """The precision to aim at, and the most arrivals to spend on it."""
    if options.arrivals is not None:
        return options.rtol, options.arrivals
    if options.seconds is not None:
        most = options.seconds / cost if options.rtol is None else _limits.ARRIVALS
        return options.rtol, int(min(max(1e4 * most, 1e6), _limits.ARRIVALS))
    seconds = budgets.DEFAULT_SIMULATION if options.rtol is None else budgets.SIMULATION_TO_RTOL
    return options.rtol or DEFAULT_RTOL, max(int(seconds / cost), 1000)


def _replications(network: Network, options: Options, overhead: float, arrivals: int) -> int:
    if options.replications is not None:
        _limits.within(options.replications, _limits.REPLICATIONS, "replications")
        if options.arrivals is not None and options.arrivals < options.replications:
            raise ModelError("arrivals is the total, so it must be at least `replications`")
        return options.replications
    cheap = 32 * overhead <= max(arrivals, 1e6) and not network.waits
    return min(32 if cheap else LEAST_BATCHES, arrivals)


def _check_time(arrivals: float, cost: float, what: str) -> None:
    if (seconds := arrivals * cost) > 10 * budgets.SIMULATION_TO_RTOL:
        raise TooLargeError(
            f"{what} would take {arrivals:.3g} arrivals and about {in_seconds(seconds)}; "
            "to run it all the same, ask for that many with arrivals="
        )
