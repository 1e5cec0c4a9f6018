"""From a component and its steps to lattices: each class's demand, rounded to cells."""

from collections.abc import Mapping

import numpy as np

from lossnet._compiler.network import Network, per_network
from lossnet._errors import UnsupportedError
from lossnet._methods.grid.layout import Case, GridComponent, cases
from lossnet._methods.grid.steps import Steps, cells_of
from lossnet._model.laws import Law
from lossnet._model.numbers import exact
from lossnet._model.size import SIZE, Linear
from lossnet_solvers.arrays import Floats
from lossnet_solvers.product_form.grid.lattice import Arrivals, CountGroup, Lattice, added
from lossnet_solvers.product_form.grid.piecewise import Piecewise
from lossnet_solvers.product_form.grid.segments import (
    AxisAmount,
    Patch,
    Rounding,
    Segments,
    Weighting,
)

_NO_BREAKS = np.empty(0)


class Rounder:
    def __init__(self, component: GridComponent, steps: Steps) -> None:
        self.component, self.steps = component, steps
        self._axis = {resource: axis for axis, resource in enumerate(component.axes)}
        self._segments: dict[tuple[int, tuple[AxisAmount, ...], int], Segments] = {}

    def lattice(self, rounding: Rounding) -> Lattice:
        component, classes = self.component, {}
        for member, stream in zip(component.members, component.streams, strict=True):
            share, too_large = self.demand(member, rounding)
            independent = isinstance(stream.service, Law)
            held = share if independent else self.demand(member, rounding, held=True)[0]
            classes[member] = Arrivals(component.group_of(member), share, held, too_large)
        groups = [
            CountGroup(
                added([component.network.streams[m].load * classes[m].held for m in members]), count
            )
            for members, count in component.groups.items()
        ]
        return Lattice(cells_of(component, self.steps), groups, list(classes.values()))

    def demand(
        self,
        member: int,
        rounding: Rounding,
        held: bool = False,
        times: int | None = None,
        only: int | None = None,
    ) -> tuple[Floats, float]:
        """The probability of each demand that fits, and that of one that cannot.

        `held` weights the first by relative service, and `times` by the amount of that resource.
        With `only`, every other resource is left out.
        """
        total, too_large = np.zeros([1] * len(self._axis)), 0.0
        stream = self.component.network.streams[member]
        for case in cases(stream):
            if only is not None:
                case = Case(case.prob, {r: x for r, x in case.amounts.items() if r == only})
            if times is None or times in case.amounts:
                try:
                    (corner, weights), lost = self._case(member, case, rounding, held, times)
                except FloatingPointError as error:
                    raise UnsupportedError(
                        f'class {stream.name!r}: {error}; use method="simulate"'
                    ) from None
                ends = corner + weights.shape
                if np.any(ends > total.shape):
                    total = added([total, np.zeros(ends)])
                total[tuple(map(slice, corner, ends))] += weights
                too_large += case.prob * lost
        return total, min(too_large, 1)

    def _case(
        self, member: int, case: Case, rounding: Rounding, held: bool, times: int | None
    ) -> tuple[Patch, float]:
        """One fixed set of needs. Its random amounts are independent, so their arrays multiply."""
        stream = self.component.network.streams[member]
        factor, draws, sized = case.prob, [], {}
        for resource, amount in case.amounts.items():
            if isinstance(amount, Linear):
                sized[resource] = amount
            elif not isinstance(amount, Law):
                factor *= float(amount) if resource == times else 1
                if resource in self._axis:
                    draws.append(self._fixed(self._use(resource, Linear(amount, 0)), rounding))
            elif resource in self._axis:
                segments = self._segmented(member, amount, {resource: SIZE})
                weighting = _weighting(None, SIZE if resource == times else None)
                draws.append((segments.block(rounding, weighting), segments.too_large))
            elif resource == times:
                factor *= amount.mean
        line = None if times is None else sized.get(times)
        if on_axes := {r: amount for r, amount in sized.items() if r in self._axis}:
            assert stream.size is not None
            top = min(self._use(*pair).largest_draw for pair in on_axes.items())
            service, breaks = _relative_service(self.component.network, member, float(top))
            segments = self._segmented(member, stream.size, on_axes, breaks)
            weighting = _weighting(service if held else None, line)
            draws.append((segments.block(rounding, weighting), segments.too_large))
        elif line:
            factor *= float(line.base) + float(line.per_size) * stream.mean_size_held()
        corner = np.zeros(len(self._axis), np.int64)
        weights, lost = np.ones(corner + 1), 0.0
        for patch, too_large in draws:
            corner, weights = corner + patch.corner, weights * patch.weights
            lost += (1 - lost) * too_large
        return Patch(corner, weights * factor), lost

    def _fixed(self, use: AxisAmount, rounding: Rounding) -> tuple[Patch, float]:
        corner, shape = np.zeros(len(self._axis), np.int64), [1] * len(self._axis)
        if use.base > use.capacity:
            return Patch(corner, np.zeros(shape)), 1
        corner[use.axis], rest = divmod(use.base, use.step)
        above = {"down": 0, "up": 1, "mean": float(rest / use.step)}[rounding]
        shape[use.axis] = -1
        return Patch(corner, np.reshape([1.0 - above, above] if rest else [1.0], shape)), 0

    def _use(self, resource: int, amount: Linear) -> AxisAmount:
        capacity, step = self.component.axes[resource], self.steps[resource]
        return AxisAmount(self._axis[resource], amount.base, amount.per_size, capacity, step)

    def _segmented(
        self, member: int, law: Law, amounts: Mapping[int, Linear], breaks: Floats = _NO_BREAKS
    ) -> Segments:
        uses = tuple(self._use(*pair) for pair in amounts.items())
        key = (id(law), uses, member if len(breaks) else -1)
        if key not in self._segments:
            cuts = 64 if is_slow(law) else 2048
            self._segments[key] = Segments(law, uses, len(self._axis), breaks, cuts, exact)
        return self._segments[key]


def is_slow(law: Law) -> bool:
    """Whether scipy has to integrate a density for each value of the distribution function."""
    family = getattr(getattr(law, "source", None), "dist", None)
    return getattr(getattr(family, "_cdf", None), "__qualname__", "") == "rv_continuous._cdf"


@per_network
def _relative_service(
    network: Network, member: int, largest: float
) -> tuple[Weighting | None, Floats]:
    """Mean service by size, over the class's mean, and the sizes between which that is smooth."""
    stream = network.streams[member]
    service, size, mean = stream.service, stream.size, stream.mean_service
    if isinstance(service, Law) or size is None:
        return None, _NO_BREAKS
    if isinstance(service, Linear):
        return lambda sizes, _: _linear(service, sizes) / mean, _NO_BREAKS

    def called(sizes: Floats, atoms: bool = True) -> Floats:
        return np.array([stream.service_given(x).mean / mean for x in sizes.tolist()])

    low, high = size.support[0], min(largest, size.support[1])
    if size.discrete or low >= high:
        return called, _NO_BREAKS
    high = float(np.fmin(high, np.fmax(size.isf(1e-100), size.isf(1e-14))))
    quantiles = size.ppf(np.linspace(0, 1, 9)[1:-1]).clip(low, high)
    if len(edges := np.unique([low, *quantiles, high])) < 2:
        return called, _NO_BREAKS
    fitted = Piecewise(called, edges, quantiles[3])
    return lambda sizes, atoms: called(sizes) if atoms else fitted(sizes).clip(0), fitted.breaks


def _linear(line: Linear, draws: Floats) -> Floats:
    return np.maximum(float(line.base) + float(line.per_size) * draws, 0)


def _weighting(service: Weighting | None, amount: Linear | None) -> Weighting | None:
    if amount is None:
        return service

    def weighting(draws: Floats, atoms: bool) -> Floats:
        amounts = _linear(amount, draws)
        return amounts * service(draws, atoms) if service else amounts

    return weighting
