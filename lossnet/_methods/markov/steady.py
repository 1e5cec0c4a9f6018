"""A solved chain, and what each class's customers meet in it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lossnet._methods.markov.layout import Layout, paced
from lossnet_solvers.arrays import Bools, Floats, Ints
from lossnet_solvers.markov.explore import Indices, sum_by
from lossnet_solvers.markov.waits import Waits

_RARE = 1e-30


class Tally(NamedTuple):
    """What one class's customers meet."""

    arrivals: float
    """First attempts a time unit."""
    blocking: float
    attempt_blocking: float
    by_period: Floats
    carried: float


def arrival_rates(layout: Layout) -> Floats:
    """Period × variant, of one idle source where there are sources.

    A class without traffic that retries is followed as a trickle too thin to disturb the others.
    """
    rates = np.zeros((len(layout.network.periods) or 1, len(layout.variants)))
    for position, stream in enumerate(layout.streams):
        if stream.rate:
            rates[:, position] = stream.rates or stream.rate
        elif stream.retry:
            rates[:, position] = _RARE / stream.retry.delay
    return rates * [variant.prob for variant in layout.variants]


@dataclass(frozen=True, eq=False)
class Steady:
    layout: Layout
    counts: Indices
    route: Indices
    laws: Floats
    """Period × state: the mean law in each period; one row if they are all alike."""
    solver: str
    residual: float
    waits: Waits | None
    neglected: float = 0
    later_losses: Mapping[int, Floats] = field(default_factory=dict)
    """By variant that retries under a schedule: see `cohorts.later_losses`."""

    @cached_property
    def law(self) -> Floats:
        """Over all time."""
        return np.asarray(self._durations @ self.laws)

    def marginal(self, counter: int, cap: int) -> Floats:
        top = min(cap, int(self.counts[:, counter].max()) + 1)
        return sum_by(self.counts[:, counter], self.law, top + 1)

    def used(self, cells: range) -> Ints:
        """For each state, the units in use of these cells together."""
        rules, total = self.layout.rules, np.zeros(len(self.counts), np.int64)
        for use in np.flatnonzero(np.isin(rules.use_cell, cells)):
            counter = np.searchsorted(rules.use_start, use, side="right") - 1
            total += self.counts[:, counter] * rules.use_amount[use]
        return total

    def variants_of(self, owner: int) -> Ints:
        return np.flatnonzero(self.layout.owner == owner)

    def seen_by(self, owner: int) -> Floats:
        """The law of the state that the class's first attempts find."""
        seen = (
            self.waits.seen if self.waits else self._weights(owner) @ self.laws * self._idle(owner)
        )
        return np.asarray(seen / seen.sum())

    def tally(self, owner: int) -> Tally:
        stream, variants = self.layout.network.streams[owner], self.variants_of(owner)
        carried = float(self.in_service[np.isin(self._route_variant, variants)].sum())
        if self.waits:
            return Tally(
                float(self._rates[0, variants].sum() * self.waits.seen.sum()),
                0,
                0,
                np.zeros(1),
                carried,
            )
        idle, shares = self._idle(owner), [self.layout.variants[v].prob for v in variants]
        misfit = np.einsum("nv,v->n", self.route[:, variants] < 0, shares / np.sum(shares))
        offered, refused = self.laws @ idle, self.laws @ (idle * misfit)
        rates = self._durations * self._rates[:, variants].sum(axis=1)
        arrivals, weights = float(rates @ offered), self._weights(owner)
        blocking = attempt_blocking = (weights @ refused) / (weights @ offered)
        by_period = refused / offered
        if stream.retry and stream.retry.prob:
            retries = refusals = 0.0
            for variant in variants:
                attempts = self._retrying(variant) * self.law / arrivals
                retries += attempts.sum()
                refusals += attempts[self.route[:, variant] < 0].sum()
            attempt_blocking = (blocking + refusals) / (1 + retries)
            blocking = (blocking + refusals) * (1 - stream.retry.prob)
            later = np.zeros(len(offered))
            for variant, share in zip(variants, shares, strict=True):
                later += share * self.later_losses.get(variant, 0) / offered
            by_period = (1 - stream.retry.prob) * by_period + stream.retry.prob * later
            if len(offered) == 1:
                by_period[0] = blocking
        if stream.rate and len(offered) > 1:
            by_period[rates == 0] = 0
        return Tally(arrivals * (stream.rate > 0), blocking, attempt_blocking, by_period, carried)

    @cached_property
    def in_service(self) -> Floats:
        """For each route, its mean number of customers."""
        layout, flows = self.layout, np.zeros(len(self.layout.routes))
        streams = layout.streams
        for variant, stream in enumerate(streams):
            if stream.rate:
                admitted = self.route[:, variant] >= 0
                flows += np.bincount(
                    self.route[admitted, variant], self._attempts(variant)[admitted], len(flows)
                )
        means = flows * [layout.variants[route.variant].service for route in layout.routes]
        scheduled: Bools = np.array([paced(streams[v]) for v in self._route_variant], bool)
        for counter in np.unique(layout.rules.counter[scheduled & (flows > 0)]):
            own = layout.rules.counter == counter
            means[own] = self.law @ self.counts[:, counter] * flows[own] / flows[own].sum()
        return np.asarray(means)

    @cached_property
    def _route_variant(self) -> Ints:
        return np.array([route.variant for route in self.layout.routes], np.int64)

    @cached_property
    def _durations(self) -> Floats:
        lengths = np.array(self.layout.network.periods if len(self.laws) > 1 else [1.0])
        return np.asarray(lengths / lengths.sum())

    @cached_property
    def _rates(self) -> Floats:
        return arrival_rates(self.layout)[: len(self.laws)]

    def _weights(self, owner: int) -> Floats:
        """Each period's share of the class's arrivals, were its sources always idle."""
        weights = self._durations * self._rates[:, self.variants_of(owner)].sum(axis=1)
        return weights / weights.sum() if weights.any() else self._durations

    def _idle(self, owner: int) -> Floats:
        variant, rules = self.variants_of(owner)[0], self.layout.rules
        if (cell := rules.source_cell[variant]) < 0:
            return np.ones(len(self.counts))
        return np.asarray(rules.sources[variant] - self.used(range(cell, cell + 1)))

    def _retrying(self, variant: int) -> Floats:
        """For each state, the rate of the variant's retries."""
        orbit, retry = (
            self.layout.rules.orbit[variant],
            self.layout.network.streams[self.layout.owner[variant]].retry,
        )
        return (
            self.counts[:, orbit] / retry.delay
            if retry and orbit >= 0
            else np.zeros(len(self.counts))
        )

    def _attempts(self, variant: int) -> Floats:
        """The rate at which customers of a variant try, or leave the queue, in each state."""
        if self.waits:
            return np.asarray(
                self._rates[0, variant] * self.waits.seen.sum() * self.waits.entry[:, variant]
            )
        first = (self._durations * self._rates[:, variant]) @ self.laws
        return np.asarray(
            first * self._idle(self.layout.owner[variant]) + self._retrying(variant) * self.law
        )
