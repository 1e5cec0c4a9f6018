"""Testing a trace on many capacities by only counting its losses, far faster than a replay."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from lossnet._analysis.search.target import Target
from lossnet._analysis.search.traced import row_amounts
from lossnet._analysis.search.variable import Variable
from lossnet._compiler.features import covers
from lossnet._compiler.network import Network
from lossnet._compiler.scales import scale_of, step_of_values
from lossnet._model.numbers import Exact, exact
from lossnet._model.station import Capacity
from lossnet._traces.offered import Offered
from lossnet._traces.pooling import predicted
from lossnet._traces.reading import Trace
from lossnet_solvers.arrays import Floats, Ints, Tick
from lossnet_solvers.rules import ENDLESS
from lossnet_solvers.simulation.packing import PackingJobs, count_losses, events_of

_SECONDS_A_STEP, _STEPS_A_CALL = 5e-9, 5000


class LossCount(NamedTuple):
    passes: bool
    shares: Floats
    """What each row of the target loses, as far as the count went."""
    seconds: float
    """Expected, not measured."""
    lacking: Exact | float
    """The least capacity of the first resource that would have let some refused row in."""


class Screen:
    """One trace's demands on some resources, in whole units, with a column for each `limit`."""

    def __init__(
        self, network: Network, trace: Trace, resources: Sequence[int], target: Target
    ) -> None:
        owners = trace.class_positions(network.class_names).astype(np.int64)
        columns, reserves, self._scales = [], [], []
        for resource in resources:
            amounts = row_amounts(network, trace, resource)
            kept = [stream.reserve.get(resource, 0) for stream in network.streams]
            endless = network.resources[resource]._replace(capacity=math.inf)
            most = (amounts.max() + float(max(kept))) * trace.peak
            self._scales.append(scale := scale_of(endless, [step_of_values(amounts), *kept], most))
            columns.append(scale.wholes(amounts))
            reserves.append([min(x // scale.unit, ENDLESS // 2) for x in kept])
        limited = {k: s.limit for k, s in enumerate(network.streams) if s.limit is not None}
        self._limits = [min(limit, ENDLESS) for limit in limited.values()]
        columns += [owners == k for k in limited]
        reserves += [[0] * target.classes] * len(limited)
        tallies = [[k] for k in range(target.classes)]
        for row, members in enumerate(target.groups.values(), target.classes):
            for k in members:
                tallies[k].append(row)
        width = max(map(len, tallies))
        self._stays = PackingJobs(
            events_of(trace.arrival, trace.duration),
            np.column_stack(columns).astype(np.int64),
            owners,
            np.array(reserves, np.int64).T.copy(),
            np.array([own + [-1] * (width - len(own)) for own in tallies], np.int64),
        )
        counts = np.bincount(owners, minlength=target.classes)
        self._arrivals = np.append(counts, [counts[x].sum() for x in target.groups.values()])
        shares = np.minimum(target.limits, 1) * (1 + 1e-12)
        self._allowed = np.floor(shares * self._arrivals).astype(np.int64)
        self._places = np.empty(len(trace), np.int64)

    def machine(self, capacities: Sequence[Capacity]) -> list[int]:
        """Capacities in whole units. If amounts were rounded, one more, so as to refuse no more."""
        units = (
            ENDLESS if room == math.inf else min(room // scale.unit + (not scale.lattice), ENDLESS)
            for room, scale in zip(capacities, self._scales, strict=True)
        )
        return [*map(int, units), *self._limits]

    def run(self, machines: Ints) -> LossCount:
        lost = np.zeros(len(self._allowed), np.int64)
        passes, work, lacking = count_losses(
            self._stays, machines, self._allowed, lost, self._places
        )
        scale, seconds = self._scales[0], (work + _STEPS_A_CALL) * _SECONDS_A_STEP
        capacity = math.inf if lacking == ENDLESS else (lacking - (not scale.lattice)) * scale.unit
        return LossCount(passes, lost / np.maximum(self._arrivals, 1), seconds, capacity)


class Screens:
    """One trace, or random traces, which meet the target if their `predicted` upper limit does."""

    def __init__(
        self, network: Network, traces: Iterable[Trace], resources: Sequence[int], target: Target
    ) -> None:
        self.each = [Screen(network, trace, resources, target) for trace in traces]
        self._limits = target.limits

    def run(self, machines: Callable[[Screen], Ints]) -> LossCount:
        counts = []
        for screen in self.each:
            counts.append(screen.run(machines(screen)))
            if not counts[-1].passes:
                self.each.sort(key=lambda x: x is not screen)  # It is the likeliest to fail again.
                break
        seconds = sum(count.seconds for count in counts)
        if len(counts) == 1 or not counts[-1].passes:
            return counts[-1]._replace(seconds=seconds)
        _, _, high = predicted(np.array([count.shares for count in counts]))
        lacking = min(count.lacking for count in counts)
        return LossCount(bool(np.all(high <= self._limits)), high, seconds, lacking)


def can_scan(network: Network, variable: Variable, target: Target) -> bool:
    counts_losses = target.metric in ("blocking", "attempt_blocking")
    return counts_losses and covers("screening", network.features) and variable.vary == "capacity"


def scan(
    network: Network,
    offered: Offered,
    variable: Variable,
    target: Target,
    within: range,
    seconds: float,
    tick: Tick,
) -> tuple[int, float]:
    """Steps below which the trace misses the target, and the seconds that were spent.

    The other capacities stay as they are. The steps are the answer itself, unless `seconds` run
    out or no capacity will do.
    """
    (own,) = variable.resources(network)
    finite = {k: x.capacity for k, x in enumerate(network.resources) if x.capacity != math.inf}
    others, steps, spent = {k: x for k, x in finite.items() if k != own}, within.start, 0.0
    screens = Screens(network, offered.draws(), [own, *others], target)

    def machines(screen: Screen) -> Ints:
        return np.array([screen.machine([exact(variable.setting(steps)), *others.values()])])

    while steps < within.stop and spent < seconds:
        outcome = screens.run(machines)
        spent += outcome.seconds
        if outcome.passes or outcome.lacking == math.inf:  # Then more would change nothing.
            break
        steps = max(variable.steps_for(outcome.lacking), steps + 1)
        tick(0)
    return steps, spent
