"""`fixed-point` for a model with alternatives or reserves, which has no product form."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from lossnet._compiler.features import covers, obstacle
from lossnet._compiler.network import Network
from lossnet._compiler.units import MOST_UNITS, choose_unit
from lossnet._compiler.variants import Expander, FixedBundle
from lossnet._errors import ConvergenceError, TooLargeError, UnsupportedError
from lossnet._methods.job import Job, Options
from lossnet._methods.product_form import fixed_point
from lossnet._methods.product_form.variant_answers import in_users_units
from lossnet._methods.refusals import in_bytes, in_seconds
from lossnet._results.answer import Answer, Figures, Measures, NotGiven
from lossnet_solvers import budgets
from lossnet_solvers.arrays import Floats, Tick, tick_part
from lossnet_solvers.fixed_point.alternates import (
    TOLERANCE,
    AlternateLoad,
    Equilibrium,
    Gate,
    TooManyOverlaps,
)

_MOST_VARIANTS = 50_000
_MOST_NEEDS = 200_000
_SWEEPS = 100


def prepare(network: Network, options: Options) -> Job:
    if covers("product form", network.features):
        return fixed_point.prepare(network, options)
    if reason := obstacle("alternate routing", network.features):
        raise UnsupportedError(
            f"{reason}, which fixed-point cannot honour beside alternatives or reserves; "
            "use simulate"
        )
    if (needs := sum(len([*stream.amounts()]) for stream in network.streams)) > _MOST_NEEDS:
        raise TooLargeError(
            f"the alternatives have {needs:,} needs, and fixed-point follows {_MOST_NEEDS:,}"
        )
    routing = _AlternateRouting(network)
    work, memory = _SWEEPS * routing.engine.work, routing.engine.memory
    seconds = 2e-9 * work + 1.2e-5 * needs + 0.01
    if memory > options.memory or seconds > budgets.LONGEST_FIXED_POINT:
        raise TooLargeError(
            f"fixed-point needs {in_bytes(memory)} and {in_seconds(2e-9 * work)}; round the "
            'amounts to a coarser unit, or use "simulate"'
        )
    return Job("fixed-point", "approximation", work, "steps", seconds, memory, routing.answer)


class _AlternateRouting(Measures):
    """Sets the engine up from a network and, once it has run, gives the measures."""

    def __init__(self, network: Network) -> None:
        self._network, streams, expander = network, network.streams, Expander(network)
        expander.check_size(_MOST_VARIANTS)
        self._variants = [(k, x) for k, s in enumerate(streams) for x in expander.variants(s)]
        self._owners = np.array([owner for owner, _ in self._variants])
        self._probs = np.array([variant.prob for _, variant in self._variants])
        self._loads = self._probs * [
            streams[k].load * x.service / streams[k].mean_service for k, x in self._variants
        ]
        amounts: dict[int, set[Any]] = defaultdict(set)
        for resource, amount in {p for _, v in self._variants for x in v.options for p in x}:
            if 0 < amount <= network.resources[resource].capacity < math.inf:
                amounts[resource].add(amount)
        rooms: list[Any] = [item.capacity for item in network.resources]
        labels = [item.label for item in network.resources]
        self._units = {r: choose_unit(rooms[r], some, labels[r]) for r, some in amounts.items()}
        capacity = [room // self._units[r] if r in amounts else 0 for r, room in enumerate(rooms)]
        capacity += [min(stream.limit or 0, MOST_UNITS) for stream in streams]
        gates = [[self._gates(k, x) for x in variant.options] for k, variant in self._variants]
        self._check_holding_times(gates)
        try:
            self.engine = AlternateLoad(np.array(capacity, np.int64), self._loads, gates)
        except TooManyOverlaps as error:
            name = streams[self._owners[error.args[0]]].name
            raise TooLargeError(
                f"the alternatives, up to those of class {name!r}, overlap in too many ways for "
                'fixed-point; give routes fewer `paths`, or use "simulate"'
            ) from None

    def _gates(self, owner: int, option: FixedBundle) -> list[Gate] | None:
        stream, resources = self._network.streams[owner], self._network.resources
        gates = []
        if stream.limit is not None:
            gates.append((len(resources) + owner, min(stream.limit, MOST_UNITS) - 1, 1))
        for resource, amount in option:
            if amount and (room := resources[resource].capacity) != math.inf:
                if (ceiling := room - stream.kept(option, resource)) < amount:
                    return None
                unit = self._units[resource]
                gates.append((resource, int(ceiling // unit - amount // unit), int(amount // unit)))
        return None if stream.limit == 0 else gates

    def _check_holding_times(self, gates: list[list[list[Gate] | None]]) -> None:
        """Roberts's recursion knows only loads. Where a reserve treats the users of a resource
        differently, blocking also depends on their holding times, by orders of magnitude."""
        ceilings, holders = defaultdict(set), defaultdict(set)
        for (owner, variant), load, options in zip(self._variants, self._loads, gates, strict=True):
            for resource, level, amount in (gate for x in options if x and load for gate in x):
                ceilings[resource].add(level + amount)
                holders[resource].add((variant.service, owner))
        for resource, levels in ceilings.items():
            (short, first), (long, second) = min(holders[resource]), max(holders[resource])
            if len(levels) > 1 and not math.isclose(short, long):
                names = self._network.class_names
                raise UnsupportedError(
                    f"{self._network.resources[resource].label!r} has a `reserve`, and is held for "
                    f"a mean of {short:g} by class {names[first]!r} but {long:g} by class "
                    f"{names[second]!r}; fixed-point cannot honour a reserve between different "
                    "holding times, so use markov or simulate"
                )

    def answer(self, tick: Tick) -> Answer:
        calm = self._solve(False, tick_part(tick, 0, 0.5))
        busy = self._solve(True, tick_part(tick, 0.5, 0.5))
        rates = np.array([stream.rate for stream in self._network.streams])
        low, high = (float(self._blocking(x).averaged(rates).value[0]) for x in (calm, busy))
        self._found = found = busy if high > low else calm
        agree = math.isclose(low, high, rel_tol=1e-4, abs_tol=1e-100)
        regimes = [] if agree else sorted([low, high])
        admitted = [shares[:-1].sum() for shares in found.shares]
        details = {"residual": found.residual, "sweeps": calm.sweeps + busy.sweeps}
        return Answer(
            "approximation",
            blocking := self._blocking(found),
            blocking.averaged(rates),
            np.bincount(self._owners, self._loads * admitted).astype(float),
            self,
            details=details | ({"regimes": regimes} if regimes else {}),
            warnings=tuple(self._warnings(regimes)),
        )

    def _solve(self, congested: bool, tick: Tick) -> Equilibrium:
        found = self.engine.solve(congested, tick)
        if not found.residual <= TOLERANCE:
            raise ConvergenceError(
                f"the fixed point did not converge: the residual is {found.residual:.2g} after "
                f'{found.sweeps:,} sweeps; use "simulate"'
            )
        return found

    def _blocking(self, found: Equilibrium) -> Figures:
        lost = np.bincount(self._owners, self._probs * [shares[-1] for shares in found.shares])
        return Figures(np.minimum(lost / np.bincount(self._owners, self._probs), 1))

    def _warnings(self, regimes: list[float]) -> Iterator[str]:
        if regimes:
            yield (
                f"the approximation has two regimes, which lose {regimes[0]:.3g} and "
                f"{regimes[1]:.3g} of all arrivals, and the worse is shown; a `reserve` on the "
                "later paths usually leaves only one"
            )
        overflow = self.engine.overflow(self._found)[: len(self._network.resources)]
        if overflow.max() > 0.9:
            yield (
                f"{self._network.resources[int(overflow.argmax())].label!r} carries little but "
                "overflow, which is burstier than the approximation takes it to be, so blocking "
                "may be far higher"
            )

    def mean_used(self, resource: int) -> float:
        return math.fsum(
            load * share * float(amount)
            for (_, variant), load, shares in zip(
                self._variants, self._loads, self._found.shares, strict=True
            )
            for option, share in zip(variant.options, shares, strict=False)
            for position, amount in option
            if position == resource and share
        )

    def occupancy(self, resource: int) -> tuple[Floats, Floats]:
        if resource not in self._units:
            raise NotGiven
        law = self.engine.occupancy(resource, self._found.offered)
        return in_users_units(law, self._units[resource])

    def alternatives(self) -> Floats:
        taken = np.zeros((len(self._network.streams), max(map(len, self._found.shares)) - 1))
        for owner, prob, shares in zip(self._owners, self._probs, self._found.shares, strict=True):
            taken[owner, : len(shares) - 1] += prob * shares[:-1]
        return taken
