"""The measures that are read from states of the Gibbs chains."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from lossnet import _limits
from lossnet._compiler.network import Network
from lossnet._compiler.product_form import tractable_form, user_amounts
from lossnet._errors import TooLargeError, at
from lossnet._methods.product_form.variant_answers import VariantMeasures, in_users_units
from lossnet._methods.refusals import in_bytes, in_seconds
from lossnet._results.answer import NotGiven
from lossnet_solvers import budgets
from lossnet_solvers.arrays import Bools, Floats, Ints
from lossnet_solvers.product_form.monte_carlo.chains import ChainSet
from lossnet_solvers.product_form.monte_carlo.prediction import least_cost


def check_samples_fit(network: Network, memory: float) -> None:
    form = tractable_form(network)
    counts = np.minimum(form.peak_load, form.most)
    with at(f"monte-carlo: class {network.streams[form.owner[counts.argmax()]].name!r}"):
        _limits.within(counts.max(), _limits.SAMPLED_IN_SERVICE, "customers in service")
    _, seconds, space, size = least_cost(form)
    if space > memory or seconds > budgets.MONTE_CARLO_TO_RTOL:
        raise TooLargeError(
            f"monte-carlo needs {in_bytes(space)} and at least {in_seconds(seconds)} for {size}"
        )


class SampledMeasures(VariantMeasures):
    """Laws are the frequencies in further states of the chains, which are drawn on first use."""

    def __init__(
        self,
        network: Network,
        accepted: Floats,
        short: Floats,
        chains: ChainSet | Callable[[], ChainSet],
    ) -> None:
        """`short` has the chance that each entry is short, or NaN where the states must tell."""
        super().__init__(network, accepted)
        self._short, self._chains = short, chains

    @cached_property
    def _states(self) -> Ints:
        chains = self._chains if isinstance(self._chains, ChainSet) else self._chains()
        return chains.states(cells=2e7, seconds=1)

    def _used(self, resource: int) -> Ints:
        entries = self.form.entries_at(resource)
        return np.asarray(self.form.amount[entries] @ self._states[self.form.variant[entries]])

    def occupancy(self, resource: int) -> tuple[Floats, Floats]:
        if resource in self.expansion.unbounded:
            raise NotGiven('for an infinite capacity, use "exact" or "simulate"')
        used, unit = self._used(resource), self.expansion.units[resource]
        if used.max() < 10**7:
            return in_users_units(np.bincount(used) / len(used), unit, self.form.capacity[resource])
        units, counts = np.unique(used, return_counts=True)
        return user_amounts(units, unit), counts / counts.sum()

    def population(self, stream: int | None) -> Floats:
        counts = self._states[(self.form.owner == stream) | (stream is None)].sum(axis=0)
        if counts.max() > 10**8:
            raise NotGiven("there are too many customers to list each number")
        return np.bincount(counts) / len(counts)

    def blocked_by(self) -> Floats:
        form, short = self.form, self._short.copy()
        for resource in np.unique(form.resource[np.isnan(short)]).tolist():
            free = form.capacity[resource] - self._used(resource)
            entries = form.entries_at(resource)
            for entry in entries[np.isnan(short[entries])]:
                short[entry] = self._share_seen(entry, free < form.amount[entry])
        whole = form.whole_resource[form.resource]
        for resource in np.unique(whole[whole != form.resource]).tolist():
            # Several of a sliced resource's constraints can be short at once.
            family = np.flatnonzero(whole == resource)
            free = {
                r: form.capacity[r] - self._used(r) for r in set(form.resource[family].tolist())
            }
            for own in np.split(family, np.flatnonzero(np.diff(form.variant[family])) + 1):
                tight = np.any([free[form.resource[e]] < form.amount[e] for e in own], axis=0)
                each = [self._share_seen(e, free[form.resource[e]] < form.amount[e]) for e in own]
                short[own] *= self._share_seen(own[0], tight) / sum(each) if any(each) else 1
        return self.by_class_and_resource(short)

    def _share_seen(self, entry: int, states: Bools) -> float:
        """How often the entry's arrivals find one of these states."""
        form, variant = self.form, self.form.variant[entry]
        if not form.coupled[variant]:
            return float(states.mean())
        busy = self._states[form.owner == form.owner[variant]].sum(axis=0)
        rates = form.rows.base[variant] + form.rows.slope[variant] * busy + 1e-9
        return float(np.average(states, weights=rates))
