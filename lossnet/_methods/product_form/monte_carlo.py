"""`monte-carlo`: an estimate from samples of the product form."""

import math
from functools import cached_property, partial

import numpy as np

from lossnet import _limits
from lossnet._compiler.network import Network
from lossnet._compiler.product_form import product_form, tractable_form
from lossnet._errors import TooLargeError, at
from lossnet._methods.job import Job, Options
from lossnet._methods.product_form.variant_answers import VariantMeasures, in_users_units
from lossnet._methods.refusals import in_bytes, in_seconds
from lossnet._methods.workers import mapper, seed_of, worker_count
from lossnet._results.answer import Answer, Figures, NotGiven
from lossnet_solvers.arrays import Bools, Floats, Ints, Tick
from lossnet_solvers.monte_carlo import control
from lossnet_solvers.monte_carlo.intervals import CHAINS, Estimate

_DEFAULT_RTOL = 0.02
_DEFAULT_EFFORT, _REQUESTED_EFFORT = 15.0, 600.0
"""Seconds of one core to spend at most on the default precision, and on one that was asked for."""


def prepare(network: Network, options: Options) -> Job:
    form = tractable_form(network)
    counts = np.minimum(form.peak_load, form.most)
    with at(f"monte-carlo: class {network.streams[form.owner[counts.argmax()]].name!r}"):
        _limits.within(counts.max(), _limits.SAMPLED_IN_SERVICE, "customers in service")
    work, seconds, memory, size = control.cost(form, options.rtol or _DEFAULT_RTOL)
    least = control.cost(form, math.inf).seconds
    if memory > options.memory or least > _REQUESTED_EFFORT:
        raise TooLargeError(
            f"monte-carlo needs {in_bytes(memory)} and at least {in_seconds(least)} for {size}; "
            'use "simulate"'
        )
    goal = control.Goal(
        rtol=options.rtol or (0 if options.seconds else _DEFAULT_RTOL),
        effort=1e12 if options.seconds else _REQUESTED_EFFORT if options.rtol else _DEFAULT_EFFORT,
        seconds=options.seconds or math.inf,
    )
    seconds = max(least, min(seconds, goal.effort)) / min(worker_count(options), 8)
    seconds = min(seconds, goal.seconds) if goal.rtol else goal.seconds
    run = partial(sample, network, options, goal)
    return Job("monte-carlo", "estimate", work, "sweeps", seconds, memory, run)


class _Measures(VariantMeasures):
    """Laws are the frequencies in further states of the same chains."""

    def __init__(self, network: Network, accepted: Floats, sampler: control.Sampler) -> None:
        super().__init__(network, accepted)
        self._sampler = sampler

    @cached_property
    def _states(self) -> Ints:
        return self._sampler.states(cells=2e7, seconds=1)

    def _used(self, resource: int) -> Ints:
        entries = self.form.resource == resource
        return np.asarray(self.form.amount[entries] @ self._states[self.form.variant[entries]])

    def occupancy(self, resource: int) -> tuple[Floats, Floats]:
        if resource in self.expansion.unbounded:
            raise NotGiven('for an infinite capacity, use "exact" or "simulate"')
        used, unit = self._used(resource), self.expansion.units[resource]
        if used.max() < 10**7:
            return in_users_units(np.bincount(used) / len(used), unit, self.form.capacity[resource])
        units, counts = np.unique(used, return_counts=True)
        return units * float(unit.numerator) / unit.denominator, counts / counts.sum()

    def population(self, stream: int | None) -> Floats:
        counts = self._states[(self.form.owner == stream) | (stream is None)].sum(axis=0)
        if counts.max() > 10**8:
            raise NotGiven("there are too many customers to list each number")
        return np.bincount(counts) / len(counts)

    def blocked_by(self) -> Floats:
        form, (order, column) = self.form, self.form.columns
        short = np.zeros(len(form.amount))
        for resource in range(len(self.network.resources)):
            free = form.capacity[resource] - self._used(resource)
            for entry in order[column[resource] : column[resource + 1]]:
                owner = form.owner[form.variant[entry]]
                idle = None  # Finite sources arrive in proportion to how many are idle.
                if form.sources[owner] >= 0:
                    idle = (
                        form.sources[owner] - self._states[form.owner == owner].sum(axis=0) + 1e-9
                    )
                short[entry] = np.average(free < form.amount[entry], weights=idle)
        return self.by_class_and_resource(short)


def sample(network: Network, options: Options, goal: control.Goal, tick: Tick) -> Answer:
    seed, rates = seed_of(options), np.array([stream.rate for stream in network.streams])
    sampler = control.Sampler(product_form(network).form, rates, seed, options.memory)
    with mapper(options) as spread:
        found, width = sampler.run(goal, spread, tick)
    return _Measures(network, found.accepted, sampler).answer(
        "estimate",
        Figures(found.value[:-1], found.low[:-1], found.high[:-1]),
        {"seed": seed, "chains": CHAINS, "sweeps": sampler.sweeps, "rtol": width},
        Figures(found.value[-1:], found.low[-1:], found.high[-1:]),
        _warnings(network, found, width, goal),
    )


def _warnings(
    network: Network, found: Estimate, width: float, goal: control.Goal
) -> tuple[str, ...]:
    def named(flags: Bools) -> str:
        first, *others = np.flatnonzero(flags)
        return f"class {network.streams[first].name!r}" + f" and {len(others)} more" * bool(others)

    warnings = []
    if found.stuck.any():
        warnings.append(
            f"{named(found.stuck)} can fit but was hardly ever admitted in the samples, so the "
            "values may be far off, and the intervals fall back on the proven bound"
        )
    if found.unmixed.any():
        warnings.append(
            f"the chains keep disagreeing on {named(found.unmixed)}, as when a network sticks in "
            "one of several patterns, so the intervals span them all"
        )
    if not warnings and width > goal.rtol > 0:
        warnings.append(
            f"the median class is known to ±{width * 100:.3g}%, not ±{goal.rtol * 100:g}%; "
            "seconds= allows a longer run"
            if width < 1
            else "the median class is blocked too rarely to sample: trust only its interval"
        )
    return tuple(warnings)
