"""A quick guess at cheap settings for all stations, which true solves then correct.

Each resource is taken alone, by Hayward's approximation: traffic of mean M and variance zM on a
capacity C loses ErlangB(C / z, M / z). A class of amount a and peakedness p loses a p / z times
that. A class with alternatives is counted on its first. Where another avoids the resource, that is
taken to be full with a chance of the square root of the target. A group of classes loses the mean
of its members' losses, weighted by their arrival rates.

Fredericks, "Congestion in blocking systems: a simple approximation technique", Bell System
Technical Journal 59, 1980.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from itertools import repeat
from operator import getitem
from typing import NamedTuple

import numpy as np

from lossnet._analysis.search.demand import Request, peak_load, requests_of
from lossnet._analysis.search.domain import Domain
from lossnet._analysis.search.target import Target
from lossnet._analysis.search.variable import Variable
from lossnet._compiler.network import Network, amounts_of
from lossnet_solvers.arrays import Floats, Ints, Tick
from lossnet_solvers.erlang import loss as erlang
from lossnet_solvers.search.allocation import Allocation

_UNSTABLE_RATIO = 4.0
_NO_LIMIT = 1e9
_LEVELS = 256
"""The settings of each variable for which a loss is tabulated."""
_SHARES = (np.arange(16) + 0.5) / 16
"""A random amount is represented by these quantiles."""
_Figures = Sequence[tuple[Floats, Floats, Floats] | None]
"""Each scenario's true `Target.figures`, or None if it was unstable."""


class Scenario(NamedTuple):
    """A network that the settings must serve: the model itself, or the model with links cut."""

    network: Network
    target: Target


class Guess:
    def __init__(self, scenarios: Sequence[Scenario], domains: Sequence[Domain]) -> None:
        self._targets = [scenario.target for scenario in scenarios]
        self._limits = np.array([_first_limits(scenario) for scenario in scenarios])
        """Scenario × row of the target: the loss to aim at, which `correct` moves."""
        self._losses = np.zeros_like(self._limits)
        self._steps: list[range] = []
        """For each variable, the settings that are its levels."""
        self._levels = np.zeros(len(domains), np.int64)
        rarest, rows = min(float(self._limits.min()), 1) * 1e-4, self._limits.shape[1]
        class_limits = [
            target.by_class(x, np.minimum)
            for target, x in zip(self._targets, self._limits, strict=True)
        ]
        shares = [_shares_of_groups(scenario) for scenario in scenarios]
        losses, entries = np.zeros((len(domains), len(scenarios), _LEVELS)), []
        costs = np.zeros((len(domains), _LEVELS))
        for station, (variable, floor, ceiling, *_) in enumerate(domains):
            pairs = zip(scenarios, class_limits, strict=True)
            by_scenario = [_pools(x.network, variable, limits) for x, limits in pairs]
            distinct = {pool for pools, _ in by_scenario for pool in pools}
            ample = max((erlang.least_servers(a, rarest) / each for each, a in distinct), default=0)
            stride = max(math.ceil((variable.steps_for(ample) - floor) / _LEVELS), 1)
            self._steps.append(range(floor, floor + stride * _LEVELS, stride))
            values, costs[station] = variable.table(self._steps[-1])
            lost = {
                x: erlang.each_blocking(values * x[0], np.full(_LEVELS, x[1])) for x in distinct
            }
            top = min((ceiling - floor) // stride, _LEVELS - 1)
            for scenario, (pools, weights) in enumerate(by_scenario):
                own, row = losses[station, scenario], station * len(scenarios) + scenario
                own += sum(lost[pool] for pool in pools)
                own[top:] = own[top]
                of_groups = shares[scenario][:, list(weights)] @ np.array([*weights.values()])
                weights |= dict(enumerate(of_groups, rows - len(of_groups)))
                entries += [(scenario * rows + k, row, x) for k, x in weights.items() if x]
        # A variable that costs nothing must still not be larger than it need be.
        rises = np.diff(costs)
        costs = costs - costs[:, :1] + 1e-6 * rises[rises > 0].min(initial=1) * np.arange(_LEVELS)
        owner, row_of, weight = np.reshape(entries, (-1, 3)).T
        places = owner.astype(np.int64), row_of.astype(np.int64)
        self._allocation = Allocation(costs, losses, *places, weight, self._limits.size)

    def settings(self, tick: Tick) -> tuple[int, ...]:
        """Cheap steps for each variable, which seem to keep every row within its limit."""
        return self._adopt(self._allocation.cheap_levels(self._limits.ravel(), tick))

    def raised(self, figures: _Figures, margin: float, aim: float, tick: Tick) -> tuple[int, ...]:
        """The last settings, with more for each row that is above the share `aim` of its target.

        The upper limits count as raised by `margin` times their half-widths.
        """
        ratios = np.array([*map(_ratios, self._targets, figures, repeat(margin))]) / aim
        # A wide miss is mended in several rounds, since a class gains on its detours too.
        cuts = np.minimum(ratios, (ratios**0.4).clip(2, 10)).clip(1)
        limits = np.where(ratios > 1, self._losses / cuts, np.inf)
        return self._adopt(self._allocation.raised(self._levels, limits.ravel().clip(1e-290), tick))

    def resumed_at(self, settings: Sequence[int]) -> tuple[int, ...]:
        """The nearest settings, at or above these, from which `raised` then goes on."""
        return self._adopt(np.minimum([*map(bisect_left, self._steps, settings)], _LEVELS - 1))

    def _adopt(self, levels: Ints) -> tuple[int, ...]:
        self._levels = levels
        self._losses = self._allocation.losses(levels).reshape(self._limits.shape)
        return tuple(map(getitem, self._steps, levels.tolist()))

    def scale(self, factor: float) -> None:
        self._limits *= factor

    def correct(self, figures: _Figures, margin: float, may_ease: bool) -> None:
        """Move each row's limit by as much as the last settings were wrong about it."""
        scenarios = zip(self._limits, self._losses, self._targets, figures, strict=True)
        for limits, guessed, target, found in scenarios:
            ratios = _ratios(target, found, margin)
            known = (ratios > 0) & (guessed > 0)
            wanted = np.divide(guessed, ratios, out=limits.copy(), where=known)
            limits[:] = wanted.clip(limits / 100, limits * (100 if may_ease else 1)).clip(1e-290)


def _first_limits(scenario: Scenario) -> Floats:
    """Each row's limit. Where customers wait, low enough to keep every class's queue stable."""
    network, target = scenario
    limits = target.limits.clip(1e-280, 0.1 if network.waits else _NO_LIMIT)
    only_in_groups = (target.limits[: target.classes] == math.inf) & (
        target.class_limits < math.inf
    )
    limits[: target.classes][only_in_groups] = _NO_LIMIT
    return limits


def _shares_of_groups(scenario: Scenario) -> Floats:
    """Group × class: each member's share of its group's arrivals."""
    network, target = scenario
    rates = np.array([(x.rate + x.inflow) * (x.sources or 1) for x in network.streams])
    shares = np.zeros((len(target.groups), target.classes))
    for row, members in zip(shares, target.groups.values(), strict=True):
        row[members] = rates[members] / (rates[members].sum() or 1)
    return shares


def _ratios(target: Target, found: tuple[Floats, ...] | None, margin: float) -> Floats:
    """For each row, the upper limit over the target."""
    if found is None:
        return np.full(len(target.limits), _UNSTABLE_RATIO)
    value, _, high = found
    measured = high + margin * (high - value) if margin else high
    return target.ratios(measured).clip(0, 1e290)


def _pools(
    network: Network, variable: Variable, limits: Floats
) -> tuple[list[tuple[float, float]], dict[int, float]]:
    """Hayward's equivalent of each resource of a variable: its servers for each unit, and its load.

    Also, for each class, the multiple of their loss that it bears.
    """
    pools, weights = [], dict[int, float]()
    for resource in variable.resources(network):
        requests = [request for request in requests_of(network)[resource] if request.rank == 0]
        gives = float(variable.gives(network, resource))
        amounts = np.reshape([x.quantiles(_SHARES) for x in requests], (-1, len(_SHARES)))
        loads = np.array([peak_load(x.stream) * x.prob for x in requests])
        peaks = np.array([x.stream.peakedness for x in requests])
        mean = float(loads @ amounts.mean(axis=1))
        if not (mean > 0 and 0 < gives < math.inf):
            continue
        z = float((loads * peaks) @ (amounts**2).mean(axis=1)) / mean
        pools.append((gives / z, mean / z))
        for request, burst in zip(requests, amounts.mean(axis=1) * peaks, strict=True):
            share = min(limits[request.owner], 1) ** 0.5 if _has_detour(request, resource) else 1
            weights[request.owner] = (
                weights.get(request.owner, 0) + share * request.prob * burst / z
            )
    return pools, weights


def _has_detour(request: Request, resource: int) -> bool:
    later = () if request.only_option else request.stream.branches[0].options[1:]
    return any(resource not in dict(amounts_of(option)) for option in later)
