"""A cheap mix of machines for a trace, as a guess that replays then confirm.

It starts from the least number of each type alone. From the best of those starts, it trades one or
two machines for as many of other types as the saving buys, while that meets the target.

Of thousands of mixes, the best is lucky in the random traces that chose it. So it is chosen on
other traces than those that are reported, and machines are added if it fails on those. Last, any
machine goes that the reported traces can do without, and the mix gives way to any cheaper one that
`size` would find by adding a single type.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import combinations_with_replacement, count, permutations, product

import numpy as np

from lossnet._analysis.search.domain import Domain
from lossnet._analysis.search.evaluation import Evaluator, OutOfTime
from lossnet._analysis.search.screening import Screens
from lossnet._analysis.search.traced import traced_streams
from lossnet._analysis.search.variable import Variable
from lossnet._compiler.features import covers
from lossnet._compiler.network import Network, amounts_of
from lossnet._traces.demands import FromRow
from lossnet._traces.reading import Trace
from lossnet_solvers import budgets
from lossnet_solvers.arrays import Floats, Ints
from lossnet_solvers.search.monotone import least_whole, moved, shrink

_STARTS, _BATCHES = 4, 4
_MOST_ROWS = 20_000_000
"""In all the random traces, which are held at once."""


def cheap_fleet(
    evaluate: Evaluator, network: Network, domains: Sequence[Domain], prices: Floats
) -> tuple[int, ...] | None:
    """Steps for each variable. None if the model is not a choice of machines, or no mix will do."""
    offered, variables = evaluate.problem.offered, [domain.variable for domain in domains]
    if not (offered and covers("fleet", network.features) and all(v.counts for v in variables)):
        return None
    order = _machine_order(network, offered.trace)
    places = {variable.station.name: k for k, variable in enumerate(variables)}
    if not order or not places.keys() <= set(order):
        return None
    if not offered.is_exact() and offered.rows() * offered.count > _MOST_ROWS:
        return None
    ordered, costs = [], []
    for name in order:
        station = network.model.stations[name]
        fixed = Domain(Variable(station, None, True, least=station.count), 0, 0, False)
        ordered.append(domains[places[name]] if name in places else fixed)
        costs.append(float(prices[places[name]]) if name in places else 1e100)
    found = _FleetSearch(evaluate, network, ordered, np.array(costs)).run()
    return None if found is None else tuple(int(found[order.index(name)]) for name in places)


def _machine_order(network: Network, trace: Trace) -> list[str] | None:
    """The stations that every class tries in turn, if each asks the same of all of them."""
    arrays = {network.index[key]: id(values) for key, values in trace.amounts.items()}
    orders = set()
    for stream in traced_streams(network, trace):
        order, demands = [], set()
        for option in stream.branches[0].options:
            items = [(network.resources[r], r, x) for r, x in amounts_of(option)]
            if len({item.station for item, *_ in items}) != 1 or items[0][0].placement != "first":
                return None
            order.append(items[0][0].station)
            demands.add(
                frozenset((x.kind, isinstance(a, FromRow) and arrays[r], a) for x, r, a in items)
            )
        orders.add(tuple(order) if len(demands) == 1 else ())
    order = list(orders.pop())
    kinds = {frozenset(network.model.stations[name].capacities) for name in order}
    return order if not orders and len(kinds) == 1 and len(set(order)) == len(order) else None


class _FleetSearch:
    def __init__(
        self, evaluate: Evaluator, network: Network, domains: Sequence[Domain], prices: Floats
    ) -> None:
        offered, target = evaluate.problem.offered, evaluate.problem.target
        assert offered is not None
        self._prices, self._tick = prices, evaluate.report_progress
        variables = [domain.variable for domain in domains]
        kinds, resources = variables[0].station.capacities, variables[0].resources(network)
        rooms = [[variable.station.capacities[kind] for kind in kinds] for variable in variables]
        affordable = int(_MOST_ROWS / offered.rows() / offered.count)
        self._batches = [
            Screens(network, offered.draws(batch=batch), resources, target)
            for batch in range(1 if offered.is_exact() else min(_BATCHES, affordable))
        ]
        self._machines = {
            x: np.array([*map(x.machine, rooms)]) for batch in self._batches for x in batch.each
        }
        """For each trace, one machine of each type in its own units."""
        self._variables = variables
        self._floors = np.array([domain.floor for domain in domains])
        self._ceilings = np.array([domain.ceiling for domain in domains])
        shapes = np.array(rooms, float)
        each = prices / [float(variable.step) for variable in variables]
        # A type is not worth trying beside one that is no smaller and no dearer.
        beats = (shapes[:, None] >= shapes).all(axis=2) & (each[:, None] <= each)
        beats &= ~beats.T | np.tri(len(each), k=-1, dtype=bool).T
        self._types = np.flatnonzero(~beats.any(axis=0) & (self._ceilings > 0))[::-1].tolist()
        self._tried: dict[bytes, bool] = {}
        self._best: Ints | None = None
        self._seconds = 0.0

    def run(self) -> Ints | None:
        """Choose a mix on all batches but the first, and then confirm it on all."""
        reported, *others = self._batches
        self._batches = others or [reported]
        with suppress(OutOfTime):
            starts = [self._alone(types) for types in (*([k] for k in self._types), self._types)]
            for counts in sorted((x for x in starts if x is not None), key=self._cost)[:_STARTS]:
                while (traded := next(filter(self._meets, self._trades(counts)), None)) is not None:
                    counts = self._shrunk(traded)
        chosen = self._best
        self._test_on([reported, *others])
        if (
            chosen is None
            or (found := next(filter(self._meets, self._grown(chosen)), None)) is None
        ):
            return None
        self._test_on([reported])
        best = self._shrunk(found)
        given = np.array([x.steps_for(x.before) for x in self._variables])
        given = given.clip(self._floors, self._ceilings)
        for start, k in product((self._floors, given), range(len(best))):
            spare = self._cost(best) * (1 - 1e-9) - self._cost(start)
            rival = start.copy()
            rival[k] += min(max(spare // self._prices[k], 0), self._ceilings[k])
            if spare > 0 and self._meets(rival):
                best = self._shrunk(rival)
        return best

    def _test_on(self, batches: list[Screens]) -> None:
        self._batches, self._best, self._tried, self._seconds = batches, None, {}, -math.inf

    def _grown(self, counts: Ints) -> Iterator[Ints]:
        """The mix itself, and then with ever more of one type."""
        yield counts
        for more in 2 ** np.arange(17):
            for k in sorted(self._types, key=self._prices.__getitem__):
                yield counts + more * (np.arange(len(counts)) == k)

    def _cost(self, counts: Ints) -> float:
        return float(self._prices @ counts)

    def _alone(self, types: list[int]) -> Ints | None:
        """A mix that adds only these types, unless it would be far dearer than the best so far."""
        for doublings in count():
            counts = self._floors.copy()
            counts[types] = np.minimum(counts + 2**doublings, self._ceilings)[types]
            if self._meets(counts):
                return self._shrunk(counts)
            too_dear = math.inf if self._best is None else 2 * len(types) * self._cost(self._best)
            if (counts >= self._ceilings)[types].all() or self._cost(counts) > too_dear:
                break
        return None

    def _shrunk(self, counts: Ints) -> Ints:
        def lowest(mix: tuple[int, ...], k: int) -> int:
            fewer = least_whole(
                lambda n: self._meets(np.array(moved(mix, k, n))), self._floors[k], mix[k] - 1
            )
            return mix[k] if fewer is None else fewer

        dearest = np.argsort(-self._prices, kind="stable").tolist()
        return np.array(shrink(tuple(counts), dearest, lowest))

    def _trades(self, counts: Ints) -> Iterator[Ints]:
        """Cheaper mixes: sell some machines, buy perhaps one of a type, and many of another."""
        spare, prices = counts - self._floors, self._prices
        held = np.flatnonzero(spare).tolist()
        sales = [
            [k] * n for k in held for n in sorted({max(spare[k] // d, 1) for d in (1, 2, 4, 8)})
        ]
        sales = [*([k] for k in held), *map(list, combinations_with_replacement(held, 2)), *sales]
        purchases = [*((None, k) for k in self._types), *permutations(self._types, 2)]
        for one, many in purchases:
            for sold in sales:
                traded = counts - np.bincount(sold, minlength=len(counts))
                saving = prices[sold].sum() * (1 - 1e-9)
                if one is not None:
                    traded[one], saving = traded[one] + 1, saving - prices[one]
                traded[many] += min(saving // prices[many], self._ceilings[many])
                if saving > 0 and (traded >= self._floors).all():
                    yield traded

    def _meets(self, counts: Ints) -> bool:
        if (key := counts.tobytes()) not in self._tried:
            if self._seconds > budgets.MACHINE_MIX and self._best is not None:
                raise OutOfTime
            numbers = [
                int(x.setting(n)) for x, n in zip(self._variables, counts.tolist(), strict=True)
            ]
            self._tried[key] = all(self._passes(batch, numbers) for batch in self._batches)
            self._tick(0)
        if self._tried[key] and (self._best is None or self._cost(counts) < self._cost(self._best)):
            self._best = counts
        return self._tried[key]

    def _passes(self, batch: Screens, numbers: list[int]) -> bool:
        outcome = batch.run(lambda screen: np.repeat(self._machines[screen], numbers, axis=0))
        self._seconds += outcome.seconds + 1e-4
        return outcome.passes
