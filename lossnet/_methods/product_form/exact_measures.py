"""Occupancy, population and bottlenecks under product form: each is the law of some resource."""

import math
from collections.abc import Sequence

import numpy as np

from lossnet._compiler.features import obstacle
from lossnet._compiler.network import Network
from lossnet._compiler.product_form import product_form
from lossnet._compiler.units import MOST_UNITS
from lossnet._errors import TooLargeError, UnsupportedError
from lossnet._methods.product_form.variant_answers import VariantMeasures, in_users_units
from lossnet._methods.refusals import too_large
from lossnet._results.answer import Figures, NotGiven
from lossnet._text.progress import progress
from lossnet_solvers.arrays import Floats, no_tick
from lossnet_solvers.product_form import exact, guarantees, pool
from lossnet_solvers.product_form.form import ProductForm, Solution
from lossnet_solvers.product_form.structure import Part, independent_parts, reach_of

_NEGLIGIBLE = 40.0
"""An unbounded law is cut where its tail is below exp(−40), about 4e-18."""


class ExactMeasures(VariantMeasures):
    def __init__(
        self, network: Network, solution: Solution, engines: Sequence[str], memory: float
    ) -> None:
        super().__init__(network, solution.accepted, linear=False)
        self.blocked = solution.blocked
        self._engines, self._memory = engines, memory
        self._laws: dict[int | None, dict[int, Floats]] = {}

    def occupancy(self, resource: int) -> tuple[Floats, Floats]:
        capacity = self.network.resources[resource].capacity
        if capacity != math.inf:
            law = self._law_seen_by(None, resource)
            return in_users_units(law, self.expansion.units[resource], self.form.capacity[resource])
        try:
            watching = product_form(self.network, frozenset([resource]))
        except UnsupportedError:
            if reason := obstacle("product form", self.network.features):
                raise NotGiven(f'{reason}, which a grid cannot honour; use "simulate"') from None
            from lossnet._methods.grid.measures import occupancy

            return occupancy(self.network, resource, {}, self._memory)
        return in_users_units(
            self._law(watching.compact, resource, _NEGLIGIBLE), watching.units[resource]
        )

    def population(self, stream: int | None) -> Floats:
        counted = (self.form.owner == stream) | (stream is None)
        form = self.form.with_counter(counted, MOST_UNITS)
        return np.trim_zeros(self._law(form, len(form.capacity) - 1, _NEGLIGIBLE), "b")

    def bandwidth_blocking(self) -> Figures:
        return Figures.exactly(self.lost_bandwidth(self.blocked))

    def blocked_by(self) -> Floats:
        form = self.form
        short = np.zeros(len(form.amount))
        viewers = np.where(form.coupled, form.owner, -1)[form.variant]
        sliced = set() if form.slicing is None else set(form.slicing.parent.tolist())
        if len(asked := np.flatnonzero(np.isin(form.resource, list(sliced)))):
            probed = guarantees.with_probes(form, asked)
            choices = [self._choice(part, False) for part in independent_parts(probed)]
            short[asked] = exact.solve(probed, choices, no_tick).blocked[len(form.load) :]
        for viewer, resource in set(zip(viewers.tolist(), form.resource.tolist(), strict=True)):
            if resource < len(self.network.resources) and resource not in sliced:
                law = self._law_seen_by(None if viewer < 0 else viewer, resource)
                tails = np.append(np.cumsum(law[::-1])[::-1], 0)
                entries = (viewers == viewer) & (form.resource == resource)
                least = form.capacity[resource] - form.amount[entries] + 1
                short[entries] = tails[least.clip(0, len(law))]
        return self.by_class_and_resource(short)

    def _law_seen_by(self, owner: int | None, resource: int) -> Floats:
        """A resource's law over time, or as the arrivals of a coupled class find it."""
        known = self._laws.setdefault(owner, {})
        if resource not in known:
            form = self.form if owner is None else self.form.seen_by_arrival(owner)
            known[resource] = self._law(form, resource, pool.UNDERFLOW, known)
        return known[resource]

    def _law(
        self, form: ProductForm, resource: int, depth: float, known: dict[int, Floats] | None = None
    ) -> Floats:
        """The law of a resource's units in use. Those of its neighbours go into `known`."""
        if form.withheld[resource]:  # The engines follow what is charged there, not what is used.
            amounts, entries = np.zeros(len(form.load), np.int64), form.entries_at(resource)
            amounts[form.variant[entries]] = form.amount[entries]
            form = form.with_counter(amounts, int(form.capacity[resource]))
            resource, known = len(form.capacity) - 1, None
        largest = form.amount[(form.resource == resource) & form.fits[form.variant]].max(initial=0)
        enough = reach_of(form, resource, depth) + int(largest)
        if enough < form.capacity[resource]:
            form = form.with_capacities(resource, int(enough))
        parts = independent_parts(form, watched=resource)
        if not parts:
            return np.ones(1)
        laws = self._observe(parts[0])
        if resource not in laws:
            raise NotGiven("the amounts share too fine a unit to list; round them")
        if known is not None:
            known.update(laws)
        return laws[resource]

    def _observe(self, part: Part) -> dict[int, Floats]:
        choice = self._choice(part, True)
        with progress(choice.name) as tick:
            laws = choice.engine.run(part.form, tick).occupancy
        return {int(part.resources[resource]): law for resource, law in laws.items()}

    def _choice(self, part: Part, observe: bool) -> exact.Choice:
        for engines in (self._engines, tuple(exact.ENGINES)):
            choices = exact.cheapest(part, engines, self._memory, observe)
            if choices[0].within(self._memory):
                return choices[0]
        reason = too_large(self.network, choices, self._memory)
        raise TooLargeError(f'this measure is too large to find exactly: {reason}. Use "simulate"')
