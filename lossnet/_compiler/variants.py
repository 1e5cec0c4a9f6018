"""A class with a random discrete demand, as the list of fixed demands that it can have."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, TypeAlias, TypeGuard

from lossnet import _limits
from lossnet._compiler.branches import count_subsets
from lossnet._compiler.network import Branch, Network, Stream, Subset, amounts_of, with_amounts
from lossnet._errors import TooLargeError, UnsupportedError
from lossnet._model.laws import Law
from lossnet._model.numbers import Exact, exact
from lossnet._model.size import Linear
from lossnet._model.station import Capacity
from lossnet._model.values import Amount

FixedBundle: TypeAlias = tuple[tuple[int, Exact | float], ...]
"""Pairs of a resource and an amount. A float is the mean amount of an infinite resource."""


class Variant(NamedTuple):
    prob: float
    """Its share of the class's arrivals."""
    service: float
    """The mean holding time of its customers."""
    options: tuple[FixedBundle, ...]
    """One bundle, or those of a `FirstFit` in order."""


class Expander:
    """Expands classes. Amounts beyond a capacity are lumped into one that is always refused.

    A resource of infinite capacity blocks nobody, so its amounts are not expanded, unless it is
    among those `watched`.
    """

    def __init__(self, network: Network, watched: frozenset[int] = frozenset()) -> None:
        self._network = network
        self._room: list[Capacity | None] = [
            item.capacity if item.capacity != math.inf or position in watched else None
            for position, item in enumerate(network.resources)
        ]

    def check_size(self, limit: float = _limits.VARIANTS) -> None:
        """Refuse more variants in all than `limit`. They are counted without being listed."""
        counts = [self.count(stream) for stream in self._network.streams]
        if sum(counts) > limit:
            largest = self._network.streams[counts.index(max(counts))]
            raise TooLargeError(
                f"the demand of class {largest.name!r} takes {max(counts):.3g} forms, and the "
                f"limit for a model is {limit:,.0f}; simulation needs no list of them"
            )

    def count(self, stream: Stream) -> float:
        total = 0.0
        for branch in stream.branches:
            ways = float(min(count_subsets(branch.options), 1e300))
            drawn: Any = [
                pair for pair in self._limited(branch.options) if isinstance(pair[0], Law)
            ]
            if (most := self._largest_size(stream, branch)) is not None:
                drawn.append((stream.size, most))
            for law, room in drawn:
                if not law.discrete:
                    raise UnsupportedError(f"class {stream.name!r} has a continuous demand")
                ways *= law.count_atoms(_just_above(room)) + (law.support[1] > room)
            total += ways
        return total

    def variants(self, stream: Stream) -> Iterator[Variant]:
        for branch in stream.branches:
            most = self._largest_size(stream, branch)
            sizes: Any = [(1.0, None)] if most is None else _values(stream.size, most)
            for size_prob, size in sizes:
                known = size is not None and math.isfinite(size)
                service = stream.service_given(size).mean if known else stream.mean_service
                choices = [list(self._bundles(option, stream, size)) for option in branch.options]
                for chosen in itertools.product(*choices):
                    prob = branch.prob * size_prob * math.prod(part for part, _ in chosen)
                    if prob > 0:
                        yield Variant(prob, service, tuple(bundle for _, bundle in chosen))

    def _limited(self, options: Iterable[Any]) -> Iterator[tuple[Amount, Capacity]]:
        """The amounts that can block, each with its resource's capacity."""
        pairs = (pair for option in options for pair in amounts_of(option))
        return ((x, room) for r, x in pairs if (room := self._room[r]) is not None)

    def _largest_size(self, stream: Stream, branch: Branch) -> Capacity | None:
        """The size past which all customers fare alike; None if size blocks nobody."""
        if stream.size is None:
            return None
        limits, matters = [], False
        for option in branch.options:
            own = [(room - x.base) / x.per_size for x, room in self._limited([option]) if _grows(x)]
            limits += own
            if not own:  # It takes any size, which may still decide what is held, or how long.
                matters |= any(_grows(x) for _, x in amounts_of(option))
                matters |= not isinstance(stream.service, Law)
        return math.inf if limits and matters else max(limits, default=None)

    def _bundles(
        self, option: Any, stream: Stream, size: float | None
    ) -> Iterator[tuple[float, FixedBundle]]:
        if isinstance(option, Subset):
            prob, units = 1 / count_subsets([option]), [(r, 1) for r in option.resources]
            yield from ((prob, bundle) for bundle in itertools.combinations(units, option.count))
            return
        choices = []
        for position, amount in option:
            outcomes = [(1.0, amount)]
            if isinstance(amount, Linear):
                outcomes = [(1.0, _sized_amount(amount, stream, size))]
            elif isinstance(amount, Law):
                outcomes = _outcomes(amount, self._room[position])
            choices.append([(prob, (position, value)) for prob, value in outcomes])
        for chosen in itertools.product(*choices):
            bundle = with_amounts(option, (pair for _, pair in chosen))
            yield math.prod(prob for prob, _ in chosen), bundle


def _grows(amount: Amount) -> TypeGuard[Linear]:
    return type(amount) is Linear and amount.per_size > 0


def _outcomes(law: Law, room: Capacity | None) -> list[tuple[float, Any]]:
    if room is None:
        return [(1.0, law.mean)]
    return [(prob, x if x == math.inf else exact(x)) for prob, x in _values(law, room)]


def _just_above(most: Capacity) -> float:
    # Rounding must not lump a value that fits exactly.
    return float(most) * (1 + 1e-12)


def _values(law: Any, most: Capacity) -> list[tuple[float, float]]:
    """A discrete law's probabilities and values; infinity stands for all those above `most`."""
    values, probs = law.atoms(_just_above(most))
    found = list(zip(probs.tolist(), values.tolist(), strict=True))
    tail = float(law.sf(_just_above(most))) if law.support[1] > most else 0
    return [*found, (tail, math.inf)] if tail > 0 else found


def _sized_amount(amount: Linear, stream: Stream, size: float | None) -> Exact | float:
    if not amount.per_size:
        return amount.base
    if size is not None:
        return amount.at(size) if math.isfinite(size) else math.inf
    return float(amount.base + amount.per_size * stream.mean_size_held())
