"""One chain: what it will cost, and its steady state."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lossnet._compiler.network import Network
from lossnet._errors import ConvergenceError, ModelError, TooLargeError
from lossnet._methods.markov import truncation
from lossnet._methods.markov.layout import Layout, Scope, lay_out
from lossnet._methods.markov.steady import Steady, arrival_rates
from lossnet_solvers.arrays import Floats, Ints, Tick
from lossnet_solvers.markov import periodic
from lossnet_solvers.markov.acceleration import Unsettled
from lossnet_solvers.markov.doubling import doubling_cost
from lossnet_solvers.markov.explore import Overflow, Space, explore
from lossnet_solvers.markov.queue import Queue
from lossnet_solvers.markov.rules import COUNTLESS, Extent, Rules, estimate_extent, reach
from lossnet_solvers.markov.stationary import Cost, stationary, stationary_cost
from lossnet_solvers.markov.waits import Waits, closed_waits, open_waits

_MOST_TRANSITIONS = 1e9
_MOST_SECONDS = 86_400
_REGROWTH_SECONDS = 30


@dataclass(frozen=True, eq=False)
class Chain:
    layout: Layout
    memory: float
    caps: Ints = field(repr=False)

    @classmethod
    def of(cls, network: Network, scope: Scope, memory: float) -> "Chain":
        """Raises `TooLargeError` if it would not fit."""
        return cls.unchecked(network, scope, memory).checked()

    @classmethod
    def unchecked(cls, network: Network, scope: Scope, memory: float) -> "Chain":
        layout = lay_out(network, scope)
        return cls(layout, memory, truncation.first_caps(layout))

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
        states, transitions, longest, full = self.extent
        costs = [self.listing_cost]
        if self._sources:
            total = states + 2 * full * self._sources
            return _total(
                *costs,
                stationary_cost(total, total * (3 + transitions / states), 2 * full, self.memory),
            )
        if self.layout.network.waits:
            costs.append(doubling_cost(full))
            transitions += full**2 / 2
        if self._cycle:
            costs.append(self._periodic_cost(states, transitions, self._most_jumps()))
        return _total(*costs, stationary_cost(states, transitions, states / longest, self.memory))

    def checked(self) -> "Chain":
        states, (seconds, memory) = self.extent.states, self.cost
        if states >= COUNTLESS:
            raise TooLargeError(f"the chain has more than {COUNTLESS:.0e} states".replace("+", ""))
        size = f"the chain has about {states:.2g} states"
        if memory > self.memory:
            raise TooLargeError(
                f"{size} and needs {memory:.2g} bytes, over memory={self.memory:.3g}"
            )
        if seconds > _MOST_SECONDS or self.extent.transitions > _MOST_TRANSITIONS:
            raise TooLargeError(
                f"{size}, and solving it would take about {seconds / 3600:.2g} hours"
            )
        return self

    def solve(self, tick: Tick) -> Steady:
        """Solve, and raise the caps until what lies beyond them is negligible."""
        chain = self
        while True:
            steady = chain._solve_truncated(tick)
            tails = {int(k): steady.marginal(k, chain.caps[k]) for k in chain._truncated()}
            lost = {counter: truncation.neglected(tail) for counter, tail in tails.items()}
            if (worst := max(lost.values(), default=0)) <= truncation.NEGLECT:
                return replace(steady, neglected=worst)
            caps = chain.caps.copy()
            for counter, share in lost.items():
                if share > truncation.NEGLECT / 10:
                    caps[counter] = truncation.raised_cap(tails[counter])
            chain = Chain(self.layout, self.memory, caps)
            self._check_regrowth(chain, max(lost, key=lost.__getitem__), worst)

    def explore(self, tick: Tick) -> Space:
        most = max(self.memory / self.listing_cost.memory, 2) * self.extent.states
        try:
            return explore(self.rules, self.extent.states, most, tick)
        except Overflow:
            raise TooLargeError(
                f"the chain has over {most:.2g} states, too many for memory={self.memory:.3g}"
            ) from None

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

    @cached_property
    def _sources(self) -> int:
        """Of the one class of a waiting model that has them."""
        stream = self.layout.network.streams[0]
        return (stream.sources or 0) if self.layout.network.waits and stream.rate else 0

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

    def _periodic_cost(self, states: float, transitions: float, jumps: Floats) -> Cost:
        return self._periodic_costs(states, transitions, jumps)[0]

    def _periodic_costs(
        self, states: float, transitions: float, jumps: Floats
    ) -> tuple[Cost, bool]:
        """The cost of the cheaper way, and whether that is squaring."""
        assert self._cycle is not None
        distinct = len(np.unique(np.c_[self._cycle.lengths, self._rates], axis=0))
        squaring = periodic.squaring_cost(states, jumps, distinct)
        stepping = periodic.stepping_cost(states, transitions, jumps, self._cycle)
        fits = squaring.memory <= max(self.memory / 2, stepping.memory)
        return (
            (squaring, True) if fits and squaring.seconds < stepping.seconds else (stepping, False)
        )

    def _solve_truncated(self, tick: Tick) -> Steady:
        space = self.explore(lambda done: tick(done / 5))

        def later(done: float) -> None:
            tick(0.2 + 0.8 * done)

        try:
            waits = self._waits(space, later) if self.layout.network.waits else None
            if waits:
                solved = waits.solved
            elif not self._cycle:
                solved = stationary(space.inflow(self._rates[0]), self.memory, later)
            elif self._periodic_costs(len(space.counts), len(space.times), self._most_jumps())[1]:
                solved = periodic.by_squaring(space, self._cycle, later)
            else:
                solved = periodic.by_stepping(space, self._cycle, self.memory, later)
        except Unsettled as failure:
            raise ConvergenceError(f'markov: {failure}; use method="simulate"') from None
        laws = np.atleast_2d(solved.law)
        return Steady(
            self.layout, space.counts, space.route, laws, solved.solver, solved.residual, waits
        )

    def _waits(self, space: Space, tick: Tick) -> Waits:
        queue, stream = self.queue(space), self.layout.network.streams[0]
        if self._sources:
            return closed_waits(queue, stream.rate, self._sources, self.memory, tick)
        phases = max(len(queue.stuck), len(queue.drawing))
        if doubling_cost(phases).memory > self.memory:
            raise TooLargeError(
                f"the queue has {phases:,} phases, too many for memory={self.memory:.3g}"
            )
        self.check_throughput(queue)
        return open_waits(queue, float(arrival_rates(self.layout).sum()), self.memory, tick)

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
        variants = [*np.flatnonzero(self.rules.orbit == counter)]
        what = "waiting to retry" if variants else "in service"
        variants += [route.variant for route in self.layout.routes if route.counter == counter]
        raise ConvergenceError(
            f"markov: the number of class {self.layout.streams[variants[0]].name!r} {what} "
            f"outgrows the largest chain that fits, which neglects a share of {min(lost, 1):.1g}; "
            f'it may grow without end. Use method="simulate"'
        )


def _total(*costs: Cost) -> Cost:
    return Cost(sum(cost.seconds for cost in costs), sum(cost.memory for cost in costs))
