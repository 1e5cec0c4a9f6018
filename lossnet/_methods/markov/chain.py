"""One chain: what it will cost, and its steady state."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from lossnet._compiler.network import Network
from lossnet._errors import ConvergenceError, ModelError, TooLargeError
from lossnet._methods.markov import truncation
from lossnet._methods.markov.layout import Layout, Scope, lay_out
from lossnet._methods.markov.steady import Steady, arrival_rates
from lossnet._methods.refusals import in_bytes, in_seconds
from lossnet_solvers.arrays import Floats, Ints, Tick
from lossnet_solvers.markov import periodic
from lossnet_solvers.markov.acceleration import Unsettled
from lossnet_solvers.markov.cohorts import Retrier, later_losses
from lossnet_solvers.markov.cost import Cost
from lossnet_solvers.markov.doubling import MOST_PHASES, doubling_cost
from lossnet_solvers.markov.explore import Overflow, Space, explore
from lossnet_solvers.markov.queue import Queue
from lossnet_solvers.markov.rules import COUNTLESS, Extent, Rules, estimate_extent, reach
from lossnet_solvers.markov.stationary import stationary, stationary_cost
from lossnet_solvers.markov.waits import Waits, endless_waits, listed_waits

_MOST_TRANSITIONS = 1e9
_MOST_SECONDS = 86_400
_REGROWTH_SECONDS = 30
_QUEUE = -1
"""Stands for the queue among the counters."""


@dataclass(frozen=True, eq=False)
class Chain:
    layout: Layout
    memory: float
    caps: Ints = field(repr=False)
    depth: int
    """Where the queue is cut off, if its lengths are listed."""

    @classmethod
    def of(cls, network: Network, scope: Scope, memory: float) -> "Chain":
        """Raises `TooLargeError` if it would not fit."""
        return cls.unchecked(network, scope, memory).checked()

    @classmethod
    def unchecked(cls, network: Network, scope: Scope, memory: float) -> "Chain":
        layout = lay_out(network, scope)
        depth = truncation.first_depth(layout) if network.waits else 0
        return cls(layout, memory, truncation.first_caps(layout), depth)

    @cached_property
    def rules(self) -> Rules:
        return self.layout.rules._replace(cap=self.caps)

    @cached_property
    def extent(self) -> Extent:
        return estimate_extent(self.rules)

    @cached_property
    def listing_cost(self) -> Cost:
        states, transitions, *_ = self.extent
        width = len(self.caps) + len(self.rules.active)
        seconds = 1e-3 + states * (4e-7 + 3e-8 * width) + transitions * (1e-7 + 1e-9 * width)
        return Cost(seconds, states * (8 * width + 50) + 40 * transitions)

    @cached_property
    def cost(self) -> Cost:
        states, transitions, longest, second, _ = self.extent
        if self.layout.network.waits:
            return self.listing_cost.plus(self._waiting_cost[0])
        cost = stationary_cost(states, transitions, states / longest, second, self._spare)
        if self._cycle:
            cost = cost.plus(self._periodic_cost(states, transitions)[0])
        return self.listing_cost.plus(cost)

    def checked(self) -> "Chain":
        states, (seconds, memory) = self.extent.states, self.cost
        if states >= COUNTLESS:
            raise TooLargeError(f"the chain has more than {COUNTLESS:.0e} states".replace("+", ""))
        size = f"the chain has about {states:.2g} states"
        if memory > self.memory:
            raise TooLargeError(f"{size} ({in_bytes(memory)}; {self._allowed})")
        if seconds > _MOST_SECONDS or self.extent.transitions > _MOST_TRANSITIONS:
            raise TooLargeError(f"{size} ({in_seconds(seconds)} or more)")
        return self

    def solve(self, tick: Tick) -> Steady:
        """Solve, and raise the caps until what lies beyond them is negligible."""
        chain = self
        while True:
            steady, follow = chain._solve_truncated(tick)
            tails = {int(k): steady.marginal(k, chain.caps[k]) for k in chain._truncated()}
            if steady.waits and steady.waits.lengths is not None:
                tails[_QUEUE] = steady.waits.lengths
            lost = {counter: truncation.neglected(tail) for counter, tail in tails.items()}
            if (worst := max(lost.values(), default=0)) <= truncation.NEGLECT:
                later = {item.variant: follow(item) for item in self._retriers} if follow else {}
                return replace(steady, neglected=worst, later_losses=later)
            caps = np.append(chain.caps, chain.depth)
            for counter, share in lost.items():
                if share > truncation.NEGLECT / 10:
                    caps[counter] = truncation.raised_cap(tails[counter])
            chain = Chain(self.layout, self.memory, caps[:_QUEUE], int(caps[_QUEUE]))
            self._check_regrowth(chain, max(lost, key=lost.__getitem__), worst)

    def explore(self, tick: Tick) -> Space:
        most = max(self.memory / self.listing_cost.memory, 2) * self.extent.states
        try:
            return explore(self.rules, self.extent.states, most, tick)
        except Overflow:
            raise TooLargeError(f"the chain has over {most:.2g} states ({self._allowed})") from None

    def queue(self, space: Space) -> Queue:
        rates = arrival_rates(self.layout)[0]
        return Queue(space, self.layout.leaving()[0], rates / (rates.sum() or 1))

    def check_throughput(self, queue: Queue) -> None:
        """Refuse Poisson arrivals that the queue cannot keep up with."""
        streams = self.layout.network.streams
        rate, load = sum(s.rate for s in streams), sum(s.load for s in streams)
        if rate >= (1 - 1e-13) * (most := queue.throughput(self.memory)):
            raise ModelError(
                f"the queue grows without end: the load is {load:.9g}, and this mix of customers "
                f"is stable only below a load of {load * most / rate:.9g}"
            )

    @property
    def _spare(self) -> float:
        """The memory that is left for a solver."""
        return self.memory - self.listing_cost.memory

    @property
    def _allowed(self) -> str:
        return f"memory= allows {in_bytes(self.memory)}"

    @cached_property
    def _sources(self) -> int | None:
        """Of the one class of a waiting model that has them."""
        stream = self.layout.network.streams[0]
        return stream.sources if stream.rate else None

    @cached_property
    def _rates(self) -> Floats:
        """Period × event."""
        arriving = arrival_rates(self.layout)
        retries = [stream.retry for stream in self.layout.streams]
        deferring = arriving * [retry.prob if retry else 0 for retry in retries]
        returning = np.zeros_like(arriving) + [1 / retry.delay if retry else 0 for retry in retries]
        return np.hstack([self.layout.leaving(), arriving, deferring, returning])

    @cached_property
    def _cycle(self) -> periodic.Cycle | None:
        if (self._rates == self._rates[0]).all():
            return None
        lengths = np.array(self.layout.network.periods)
        paces = lengths @ self._rates[:, : len(self.caps)] / lengths.sum()
        orbits = self.rules.orbit >= 0
        paces[self.rules.orbit[orbits]] += self._rates[0, -len(orbits) :][orbits] / 4
        return periodic.Cycle(lengths, self._rates, 1 / float(paces.min(initial=1e300)))

    @cached_property
    def _retriers(self) -> list[Retrier]:
        """The variants whose customers may be lost in a later period than that of their call."""
        pairs = enumerate(zip(self.rules.orbit.tolist(), self.layout.streams, strict=True))
        return [Retrier(v, k) for v, (k, s) in pairs if k >= 0 and s.retry and s.retry.prob < 1]

    def _most_jumps(self) -> Floats:
        """For each period, about its length times the highest rate of leaving a state."""
        assert self._cycle is not None
        leaving, arriving, _, returning = np.split(
            self._rates, len(self.caps) + len(self.rules.active) * np.arange(3), axis=1
        )
        most, orbits = np.minimum(reach(self.rules), self.caps), self.rules.orbit >= 0
        own = leaving * most
        retries = returning[:, orbits] @ most[self.rules.orbit[orbits]]
        departures = np.sqrt(own.max(axis=1, initial=0) * own.sum(axis=1))
        return np.asarray(
            self._cycle.lengths * (arriving @ self.rules.sources + departures + retries)
        )

    def _periodic_cost(self, states: float, transitions: float) -> tuple[Cost, bool]:
        """The cost of the cheaper way, and whether that is squaring."""
        assert self._cycle is not None
        jumps = self._most_jumps()
        distinct = len(np.unique(np.c_[self._cycle.lengths, self._rates], axis=0))
        # Each cohort is followed on two copies of the chain, and then on one until it is decided.
        step = self._cycle.lengths.mean()
        spans = sum(
            3 + 30 / (self._rates[0, item.orbit] * step + 1e-9) ** 0.9 for item in self._retriers
        )
        squaring = periodic.squaring_cost(states, jumps, distinct, len(self._retriers), spans)
        stepping = periodic.stepping_cost(states, transitions, jumps, self._cycle, spans)
        fits = squaring.memory <= max(self.memory / 2, stepping.memory)
        return (
            (squaring, True) if fits and squaring.seconds < stepping.seconds else (stepping, False)
        )

    def _solve_truncated(self, tick: Tick) -> tuple[Steady, Callable[[Retrier], Floats] | None]:
        """The steady state and, under a schedule, the means to follow those who retry."""
        space = self.explore(lambda done: tick(done / 5))

        def later(done: float) -> None:
            tick(0.2 + 0.8 * done)

        try:
            waits = self._waits(space, later) if self.layout.network.waits else None
            if waits:
                solved = waits.solved
            elif not self._cycle:
                solved = stationary(space.inflow(self._rates[0]), self._spare, later)
            elif dense := self._periodic_cost(len(space.counts), len(space.times))[1]:
                solved = periodic.by_squaring(space, self._cycle, later)
            else:
                solved = periodic.by_stepping(space, self._cycle, self._spare, later)
        except Unsettled as failure:
            raise ConvergenceError(f'markov: {failure}; use method="simulate"') from None
        follow = None
        if self._cycle and solved.ends is not None:
            follow = partial(later_losses, space, self._cycle, solved.ends, dense=dense, tick=tick)
        found = np.atleast_2d(solved.law), solved.solver, solved.residual, waits
        return Steady(self.layout, space.counts, space.route, *found), follow

    @cached_property
    def _waiting_cost(self) -> tuple[Cost, bool]:
        """The cost of the cheaper way, and whether that is doubling."""
        states, transitions, longest, second, full = self.extent
        listed = states + 2 * full * self.depth
        moves = listed * (2 + transitions / states)
        band, length = 2 * full, min(self.depth, longest)
        seconds, memory = stationary_cost(listed, moves, band, length, self._spare)
        # Each length is a ready-made group of states, which shortens the iteration.
        listing = Cost(2e-3 + min(seconds, 5e-7 * moves) + 5e-8 * moves, memory + 30 * moves)
        if self._sources or full > MOST_PHASES:
            return listing, False
        rest = stationary_cost(
            states, transitions + full**2 / 2, states / longest, second, self._spare
        )
        doubling = doubling_cost(full).plus(rest)
        # Doubling cuts nothing off, and takes no longer near the limit of stability.
        enough = Cost(max(3 * listing.seconds, 0.2), max(self._spare, listing.memory))
        return (doubling, True) if doubling.within(enough) else (listing, False)

    def _waits(self, space: Space, tick: Tick) -> Waits:
        queue, rate = self.queue(space), float(arrival_rates(self.layout).sum())
        if not (self._sources or self.layout.network.derived.get("stable")):
            self.check_throughput(queue)
        if not self._waiting_cost[1]:
            return listed_waits(queue, rate, self._sources, self.depth, self._spare, tick)
        phases = max(len(queue.stuck), len(queue.drawing))
        if doubling_cost(phases).memory > self.memory:
            raise TooLargeError(f"the queue has {phases:,} phases ({self._allowed})")
        return endless_waits(queue, rate, self._spare, tick)

    def _truncated(self) -> Ints:
        """The counters that could pass their caps. One rare arrival never meets another."""
        rare = [
            orbit
            for orbit, s in zip(self.rules.orbit, self.layout.streams, strict=True)
            if not s.rate
        ]
        return np.setdiff1d(np.flatnonzero(self.caps < reach(self.rules)), rare).astype(np.int64)

    def _check_regrowth(self, grown: "Chain", counter: int, lost: float) -> None:
        if grown.cost.memory <= self.memory and grown.cost.seconds < max(
            _REGROWTH_SECONDS, 10 * self.cost.seconds
        ):
            return
        what = "the queue"
        if counter != _QUEUE:
            variants = [*np.flatnonzero(self.rules.orbit == counter)]
            place = "waiting to retry" if variants else "in service"
            variants += [route.variant for route in self.layout.routes if route.counter == counter]
            what = f"the number of class {self.layout.streams[variants[0]].name!r} {place}"
        raise ConvergenceError(
            f"markov: {what} outgrows the largest chain that fits, which neglects a share of "
            f'{min(lost, 1):.1g}; it may grow without end. Use method="simulate"'
        )
