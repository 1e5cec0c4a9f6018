"""The measures of a network whose independent parts have each been solved as a chain."""

import math
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from lossnet._compiler.network import Network, machines_of
from lossnet._errors import TooLargeError, at
from lossnet._methods.markov.counted import CountedChain
from lossnet._methods.markov.encoding import Scope
from lossnet._methods.markov.ordered import OrderedChain
from lossnet._methods.markov.steady import SteadyState
from lossnet._results.answer import Figures, Measures
from lossnet_solvers.arrays import Floats, no_tick
from lossnet_solvers.markov.explore import sum_by


@dataclass(frozen=True, eq=False)
class ChainMeasures(Measures):
    """A measure that the chains do not show is read from a finer one, solved for the purpose."""

    network: Network
    parts: list[SteadyState]
    memory: float

    def mean_used(self, resource: int) -> float:
        total = math.fsum(
            mean * float(amount) * machines_of(placement.bundle, resource)
            for part in self.parts
            for placement, mean in zip(part.encoding.placements, part.in_service, strict=True)
            for position, amount in placement.bundle
            if position == resource and mean
        )
        for part in self.parts:
            if (full := _full_amounts(part, resource)).any():
                present, running = part.running.sum(axis=1)
                total += running @ full[0] - present @ full[1]
        return total

    def occupancy(self, resource: int) -> tuple[Floats, Floats]:
        streams, item = self.network.streams, self.network.resources[resource]
        users = {k for k, s in enumerate(streams) if any(r == resource for r, _ in s.amounts())}
        parts = self._parts_with(frozenset(users))
        if parts and item.capacity == math.inf:
            parts = [self._refined(parts, "occupancy", watched=frozenset({resource}))]
        for part in parts:
            if cells := part.encoding.lowering.cells.get(resource):
                unit = part.encoding.lowering.scales[resource].unit
                used = list(part.encoding.counters.used(part.counts, cells).values())
                if sum(int(column.max()) for column in used) >= 2**63:
                    raise TooLargeError(f"the amounts of {item.label!r} share no usable unit")
                if (full := _full_amounts(part, resource)).any():
                    return _elastic_occupancy(part, np.sum(used, axis=0) * float(unit), full)
                units, position = np.unique(np.sum(used, axis=0), return_inverse=True)
                amounts = np.array([float(count * unit) for count in units.tolist()])
                return amounts, _probabilities(sum_by(position, part.law))
        return np.zeros(1), np.ones(1)

    def population(self, stream: int | None) -> Floats:
        counted = frozenset(range(len(self.network.streams)) if stream is None else {stream})
        laws = []
        for part in self._parts_with(counted):
            if (counters := part.encoding.counters_of(counted)) is None:
                part = self._refined([part], "population", counted=counted)
                counters = part.encoding.counters_of(counted)
            totals = part.counts[:, counters].sum(axis=1)
            laws.append([sum_by(totals, law) for law in part.laws])
        # Parts are independent at each instant, but not over a period in which two both change.
        if sum(len(by_period) > 1 for by_period in laws) > 1:
            joint = self._refined(self._parts_with(counted), "population", counted=counted)
            totals = joint.counts[:, joint.encoding.counters_of(counted)].sum(axis=1)
            return _probabilities(sum_by(totals, joint.law))
        periods = self.network.periods
        means = (np.average(law, 0, periods) if len(law) > 1 else law[0] for law in laws)
        return _probabilities(reduce(np.convolve, means))

    def blocked_by(self) -> Floats:
        short = np.zeros((len(self.network.streams), len(self.network.resources)))
        for part in self.parts:
            for owner in part.encoding.scope.classes:
                for resource, share in part.shortages(owner).items():
                    short[owner, resource] = share
        return short.clip(0, 1)

    def alternatives(self) -> Floats:
        streams = self.network.streams
        taken = np.zeros((len(streams), max(len(b.options) for s in streams for b in s.branches)))
        for part in self.parts:
            encoding = part.encoding
            for placement, flow in zip(encoding.placements, part.starts, strict=True):
                variant = encoding.variants[placement.variant]
                rank = variant.options.index(placement.bundle)
                taken[encoding.owner[placement.variant], rank] += flow
        return taken

    def service_level(self, within: float, by_period: bool) -> Figures:
        levels = np.zeros(len(self.network.streams))
        for part in self._ordered_parts:
            for owner in part.encoding.scope.classes:
                levels[owner] = part.service_level(owner, within)
        return Figures.exactly(levels.clip(0, 1))

    @cached_property
    def _ordered_parts(self) -> Any:
        if self.parts[0].encoding.ordered:
            return self.parts
        with at("service_level needs a finer chain"):
            scopes = (part.encoding.scope for part in self.parts)
            chains = [OrderedChain.of(self.network, scope, self.memory) for scope in scopes]
            return [chain.solve(no_tick) for chain in chains]

    def _parts_with(self, classes: frozenset[int]) -> list[SteadyState]:
        return [part for part in self.parts if not classes.isdisjoint(part.encoding.scope.classes)]

    def _refined(self, parts: list[SteadyState], measure: str, **followed: Any) -> SteadyState:
        if parts[0].encoding.scope.admit is not None:  # Its one chain shows everything.
            return parts[0]
        classes = tuple(sorted(owner for part in parts for owner in part.encoding.scope.classes))
        with at(f"{measure} needs a finer chain"):
            # Only the ordered chain can hold several queues.
            several = self.network.waits and len(parts) > 1
            chain = OrderedChain if several or parts[0].encoding.ordered else CountedChain
            return chain.of(self.network, Scope(classes, **followed), self.memory).solve(no_tick)


def _full_amounts(part: SteadyState, resource: int) -> Floats:
    """2 × counter: the full and the least amount of a resource, for those who give it up."""
    encoding, amounts = part.encoding, np.zeros((2, part.counts.shape[1]))
    for counter, (variant, bundle, *_) in encoding.members.items():
        if (least := encoding.streams[variant].least_of(encoding.network.resources[resource])) < 1:
            held = dict(bundle).get(resource, 0) * machines_of(bundle, resource)
            amounts[:, counter] = held / least, held
    return amounts


def _elastic_occupancy(part: SteadyState, least: Floats, full: Floats) -> tuple[Floats, Floats]:
    """`least` is, by state, what would be in use if everyone ran as slowly as it may."""
    rigid = least - part.counts @ full[1]
    laws, used = zip(
        *((law, rigid + (part.counts * speeds) @ full[0]) for law, speeds in part.speeds()),
        strict=True,
    )
    digits = 11 - math.floor(math.log10(np.max(used) or 1))  # Equal amounts differ by rounding.
    amounts, position = np.unique(np.concatenate(used).round(digits) + 0.0, return_inverse=True)
    return amounts, _probabilities(sum_by(position, np.concatenate(laws)))


def _probabilities(weights: Floats) -> Floats:
    return np.asarray(weights / weights.sum())
