"""The bottlenecks that splitting watches, and a first guess at how rarely each is full.

A customer is lost when each of its alternatives lacks room somewhere. So a bottleneck is a cut:
one resource from each alternative, with their occupancies added up. The guesses treat occupancy
as that of a network with no capacities, in which everyone takes the first alternative.

A loss can also come from the opposite side: a resource drains, and lets in a class that fills it.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse, special

from lossnet._compiler.network import Bundle, Stream, Subset, amounts_of
from lossnet._compiler.rules import Lowering
from lossnet._compiler.scales import largest_of
from lossnet._methods.simulate.design import Design
from lossnet._methods.simulate.equilibrium import Weighted
from lossnet._methods.simulate.traffic import batch_spread, detours_of, first_choices
from lossnet._model.laws import Exponential, Law
from lossnet_solvers.arrays import Floats
from lossnet_solvers.records import records
from lossnet_solvers.simulation import importance
from lossnet_solvers.simulation.importance import Bottleneck, Importance, LookAhead, Rarity, Term
from lossnet_solvers.simulation.totals import log_tops

_BINS = 1024
_MOST_BOTTLENECKS = 128
_NEGLIGIBLE = 7.0
"""A cut is not watched if it loses e to this power times less than another."""
_TRUST = 0.75
"""The share of that guessed gap by which a cut's importance is lowered."""
_BEAM, _BRANCHES = 8, 4
"""The cuts that are kept for each branch, and the branches that are looked at in each class."""
_LONGEST_QUEUE = 400
_HORIZONS = 48

Cut: TypeAlias = tuple[tuple[int, float], ...]
"""Pools with their weights, the first weight being 1."""
Chances: TypeAlias = dict[Cut, dict[int, float]]
"""By cut and class: a guess at the share of the class that is lost there."""


class _Need(NamedTuple):
    """A pool is a resource, a class's `limit` or a slice's cap."""

    pool: int
    amount: float
    full: float
    """The occupancy from which the amount no longer fits."""


class Bottlenecks:
    """`targets` are the classes whose losses count."""

    def __init__(self, design: Design, lowering: Lowering, targets: list[int]) -> None:
        self._design, self._network, self._lowering = design, design.network, lowering
        self._scale, self._ended = _ended_shares(design.network.streams)
        traffic = design.traffic
        self._cells = [(lowering.cells[r], float(s.unit)) for r, s in lowering.scales.items()]
        """By pool: its cells, and their unit."""
        self._pool_of_cell: dict[int, int] = {}
        self._loads = np.array([item.load for item in traffic])
        self._staying = self._loads @ (1 - self._ended)
        self._survey_demand()
        self.shut_out = self._find_shut_out()
        """The classes that seldom find room, each with the resource that it lacks."""
        if self.shut_out:
            self._loads[list(self.shut_out)] = 0
            self._survey_demand()
        self.guesses = np.zeros(len(traffic))
        """By class: a rough guess at its blocking."""
        self.held = [np.full(count, 1 / count) for count in design.detours]
        """By class and sticky detour: a guess at the share of the time for which it is held."""
        self._fullness: dict[Cut, float] = defaultdict(float)
        chances: Chances = defaultdict(lambda: defaultdict(float))
        for owner in targets:
            for cut, chance in self._guess(owner):
                chances[cut][owner] += chance
        gaps = _gaps(chances, design.fates.rates if design.rare_overall else None)
        self.cuts = sorted((cut for cut in gaps if gaps[cut] < _NEGLIGIBLE), key=gaps.__getitem__)
        del self.cuts[_MOST_BOTTLENECKS:]
        watched = {pool for cut in self.cuts for pool, _ in cut}
        for pool in sorted(watched.intersection(self.shut_out.values())):
            self.cuts.append(((pool, -1.0),))
            gaps[self.cuts[-1]] = 0
        self._handicaps = _TRUST * np.array([gaps[cut] for cut in self.cuts])
        # All cuts together should reach each level as often as one would alone.
        self._handicaps += math.log(np.exp(-self._handicaps).sum() or 1)
        self.watching: dict[int, list[int]] = defaultdict(list)
        """By class: its cuts that are watched, if they include its likeliest."""
        for number, cut in enumerate(self.cuts):
            for owner, chance in chances[cut].items():
                if self.watching.get(owner) or chance > self.guesses[owner] / 100:
                    self.watching[owner].append(number)

    def turnover_time(self) -> float:
        """The time in which nearly all who are in service leave."""
        last = np.count_nonzero(self._staying > 0.03 * self._staying[0])
        return float(log_tops(np.array([last]), importance.HORIZON_BITS)[0] / self._scale)

    def importance(self, looks_ahead: bool) -> tuple[Importance, Rarity]:
        """The tables, with no heights yet, and the guess from which those are learnt."""
        rows, terms, guess = list[Bottleneck](), list[Term](), np.zeros((len(self.cuts), _BINS))
        network, tilts = self._network, []
        queue = _LONGEST_QUEUE if network.queue_limit is None else network.queue_limit
        waiting = min(queue, 100 * _LONGEST_QUEUE) if network.delays else 0
        waiting += _LONGEST_QUEUE if "retry" in network.features else 0
        for number, cut in enumerate(self.cuts):
            if cut[0][1] < 0:
                rows.append(self._draining(cut[0][0], terms, guess[number]))
                tilts.append(0.0)
                continue
            (mean, variance), full = self._moments(cut), self._fullness[cut]
            typical = variance / mean if mean else full / _BINS
            lowest = max(min(mean, full) - 6 * math.sqrt(variance), 0)
            step = min(weight * self._cells[pool][1] for pool, weight in cut)
            step *= math.ceil((full + typical * waiting - lowest) / step / (_BINS - 4) or 1)
            lowest = (lowest // step - 1e-6) * step
            first = len(terms)
            for pool, weight in cut:
                cells, unit = self._cells[pool]
                terms += (Term(cell, weight * unit) for cell in cells)
            rows.append(Bottleneck(first, len(terms), typical * min(waiting, 1), lowest, 1 / step))
            scores = lowest + step * np.arange(_BINS)
            tilts.append(max(math.log(full / mean), 0) / typical if mean else 0.0)
            if looks_ahead and tilts[-1]:
                baseline = (full - mean) / math.log(full / mean)
                guess[number] = tilts[-1] * np.maximum(scores - baseline, 0)
            else:
                guess[number] = _rarity(scores, mean, variance)
        tables = records(Bottleneck, rows), records(Term, terms)
        look_ahead = self._look_ahead(np.array(tilts)) if looks_ahead else _NO_LOOK_AHEAD
        return Importance(*tables, look_ahead, guess[:0]), Rarity(guess, self._handicaps)

    def _draining(self, pool: int, terms: list[Term], guess: Floats) -> Bottleneck:
        """The bottleneck whose score is minus a resource's occupancy. Fills in its guess."""
        (cells, unit), first = self._cells[pool], len(terms)
        mean, variance = self._moments(((pool, 1.0),))
        step = unit * math.ceil(mean / unit / (_BINS - 4))
        top = step * math.ceil(mean / step)
        used = np.maximum(top - step * np.arange(_BINS), 0)
        below = special.gammaincc(used * mean / variance + 1, mean**2 / variance)
        guess[:] = -np.log(below.clip(1e-300))
        terms += (Term(cell, -unit) for cell in cells)
        return Bottleneck(first, len(terms), 0.0, -top - 1e-6 * step, 1 / step)

    def _find_shut_out(self) -> dict[int, int]:
        """Such a class gets in only when the others drain away, and then it may shut them out."""
        found = {}
        for owner, stream in enumerate(self._network.streams):
            load = self._loads[owner] * stream.peakedness
            for pool, prob, amount in first_choices(stream):
                item = self._network.resources[pool]
                mean = self._means[pool] - self._loads[owner] * prob * amount
                variance = self._covariance[pool, pool] - load * prob * amount**2
                room = (float(item.capacity) - amount) * item.machines
                large = mean > 0 and amount > 2 * variance / mean > 0
                if load and large and 0 <= room < mean - 2 * math.sqrt(variance):
                    found[owner] = pool
        return found

    def _survey_demand(self) -> None:
        """The mean amount that a customer of each class holds of each pool, and their moments."""
        entries = [
            (owner, need.pool, prob * need.amount, prob * need.amount**2)
            for owner, stream in enumerate(self._network.streams)
            for resource, prob, amount in first_choices(stream)
            for need in self._needs(owner, [(resource, amount)], None)
        ]
        for owner, stream in enumerate(self._network.streams):
            entries += ((owner, need.pool, 1, 1) for need in self._limit(owner, stream))
        owners, pools, means, squares = np.reshape(entries, (-1, 4)).T
        places = owners.astype(int), pools.astype(int)
        shape = len(self._loads), len(self._cells) + 1
        self._amounts = sparse.csc_array((means, places), shape)
        spread = self._loads * [
            s.peakedness * (batch_spread(s) + 1) / 2 for s in self._network.streams
        ]
        self._means = (self._loads @ self._amounts).tolist()
        covariance = (self._amounts.T @ (self._amounts * spread[:, None])).todok()
        self._covariance = defaultdict(float, covariance.items())
        for pool, variance in enumerate(spread @ sparse.csc_array((squares, places), shape)):
            self._covariance[pool, pool] = max(variance, self._covariance[pool, pool])

    def _pool(self, cell: int, unit: float) -> int:
        if cell not in self._pool_of_cell:
            self._pool_of_cell[cell] = len(self._cells)
            self._cells.append((range(cell, cell + 1), unit))
        return self._pool_of_cell[cell]

    def _limit(self, owner: int, stream: Stream) -> list[_Need]:
        if stream.limit is None:
            return []
        return [_Need(self._pool(self._lowering.listed.classes[owner].cell, 1), 1, stream.limit)]

    def _needs(
        self, owner: int, amounts: Sequence[tuple[int, float]], option: object
    ) -> Iterator[_Need]:
        stream = self._network.streams[owner]
        for resource, amount in amounts:
            item, unit = self._network.resources[resource], self._cells[resource][1]
            if amount and item.capacity < math.inf:
                lacking = amount + float(stream.kept(option, resource)) - unit
                capacity = float(min(item.roster, default=item.capacity))
                yield _Need(resource, amount, max(capacity - lacking, unit) * item.machines)
                quota = stream.quota
                if quota and (resource in quota.cap or resource in quota.guarantee):
                    pool = self._pool(self._lowering.slice_cell(quota.name, resource), unit)
                    yield _Need(
                        pool, amount, max(float(stream.room(resource, item)) - lacking, unit)
                    )

    def _guess(self, owner: int) -> Iterator[tuple[Cut, float]]:
        """A class's cuts, with the share that is lost at each. Fills in `guesses` and `held`."""
        by_detour = []
        for detour in range(self._design.detours[owner]):
            cuts = self._cuts_of(owner, detour)
            self._fullness |= {cut: max(full, self._fullness[cut]) for cut, full in cuts.items()}
            by_detour.append({cut: self._chance(cut, full) for cut, full in cuts.items()})
        losses = np.array([sum(own.values()) for own in by_detour])
        stays = 1 / losses.clip(1e-300)
        self.held[owner] = weights = stays / stays.sum()
        self.guesses[owner] = weights @ losses
        if self._design.turns == 1:  # Few runs begin on a detour that is seldom held.
            weights = weights * weights / weights.max()
        for weight, own in zip(weights.tolist(), by_detour, strict=True):
            yield from ((cut, max(weight * chance, 1e-300)) for cut, chance in own.items())

    def _cuts_of(self, owner: int, detour: int) -> dict[Cut, float]:
        """A class's likeliest cuts, each with the score from which it is full."""
        stream = self._network.streams[owner]
        picks = np.unique(np.linspace(0, len(stream.branches) - 1, _BRANCHES).round().astype(int))
        found: list[tuple[_Need, ...]] = [(need,) for need in self._limit(owner, stream)]
        for pick in picks.tolist():
            options, detours = stream.branches[pick].options, detours_of(stream.branches[pick])
            if detours and self._design.detours[owner] > 1:
                options = (*options[: detours[0]], options[detours[detour % len(detours)]])
            found += self._cuts_of_options(owner, options)
        cuts: dict[Cut, float] = {}
        for cut, full in map(_as_cut, found):
            cuts[cut] = max(full, cuts.get(cut, 0))
        return cuts

    def _cuts_of_options(
        self, owner: int, options: Sequence[Bundle | Subset]
    ) -> list[tuple[_Need, ...]]:
        """A beam search, which adds one alternative at a time."""
        size, beam = self._network.streams[owner].size, _BEAM if len(options) < 8 else 1
        partial: list[tuple[_Need, ...]] = [()]
        for option in options:
            amounts = [(r, largest_of(amount, size)) for r, amount in amounts_of(option)]
            needs, longer = list(self._needs(owner, amounts, option)), set[tuple[_Need, ...]]()
            for cut in partial:
                if {need.pool for need in cut} & {need.pool for need in needs}:
                    longer.add(cut)
                else:
                    longer.update(tuple(sorted((*cut, need))) for need in needs)
            ranked = sorted(longer, key=lambda cut: (-self._chance(*_as_cut(cut)), cut))
            # A single resource may be shared by all alternatives, and is then the likeliest cut.
            partial = ranked[:beam] + [cut for cut in ranked[beam:] if len(cut) == 1]
        return partial

    def _moments(self, cut: Cut) -> tuple[float, float]:
        mean = sum(weight * self._means[pool] for pool, weight in cut if pool < len(self._means))
        return mean, sum(a * b * self._covariance[p, q] for p, a in cut for q, b in cut)

    def _chance(self, cut: Cut, full: float) -> float:
        """The tail of a multiple of a Poisson variable with the score's mean and variance."""
        mean, variance = self._moments(cut)
        if not mean:
            return 1e-300
        return max(float(special.gammainc(full * mean / variance, mean**2 / variance)), 1e-300)

    def _look_ahead(self, tilts: Floats) -> LookAhead:
        network, weights = self._network, np.zeros((len(self._cells) + 1, len(self.cuts)))
        for number, cut in enumerate(self.cuts):
            for pool, weight in cut:
                weights[pool, number] = max(weight, 0)
        amounts = self._amounts @ weights[: self._amounts.shape[1]]
        tilted = np.expm1(np.minimum(tilts * amounts, 50)) / np.maximum(tilts, 1e-300)
        scale, ended = self._scale, self._ended
        # The horizons split the tilted traffic's equilibrium law into equal parts.
        mass = self._loads * tilted.sum(axis=1) + 1e-300
        part = (mass @ ended / mass.sum() * _HORIZONS).astype(int).clip(max=_HORIZONS - 1)
        _, firsts, horizon_of = np.unique(part, return_index=True, return_inverse=True)
        expected = (tilted.T * self._loads) @ ended[:, firsts]
        expected[tilts == 0] = -np.inf  # The present occupancy is all that counts there.
        first, terms = [0], list[Term]()
        for owner, stream in enumerate(network.streams):
            for option in stream.options:
                own = [(r, _mean_of(amount, stream)) for r, amount in amounts_of(option)]
                needs = *self._needs(owner, own, option), *self._limit(owner, stream)
                added = sum((need.amount * weights[need.pool] for need in needs), weights[-1])
                terms += (Term(number, added[number]) for number in np.flatnonzero(added).tolist())
                first.append(len(terms))
        tables = np.array(first), records(Term, terms)
        return LookAhead(
            np.ascontiguousarray(expected), horizon_of.astype(np.uint32), scale, *tables
        )


_NO_LOOK_AHEAD = LookAhead(
    np.zeros((0, 0)), np.zeros(0, np.uint32), 0.0, np.zeros(0, np.int64), records(Term, 0)
)


def _gaps(chances: Chances, rates: Floats | None) -> dict[Cut, float]:
    """By cut, the log of how much less it loses than the worst: overall if `rates` are given.

    Otherwise it is compared with the worst cut of the class for which it matters most.
    """
    if rates is not None:
        chances = {
            cut: {0: sum(rates[owner] * chance for owner, chance in own.items()) + 1e-305}
            for cut, own in chances.items()
        }
    worst: dict[int, float] = defaultdict(float)
    for own in chances.values():
        worst |= {owner: max(worst[owner], chance) for owner, chance in own.items()}
    return {
        cut: min(math.log(worst[owner] / chance) for owner, chance in own.items())
        for cut, own in chances.items()
    }


def _ended_shares(streams: Sequence[Stream]) -> tuple[float, Floats]:
    """A scale of time, and the equilibrium law of service as class × `log_bin`, at bins' starts.

    That is the share of the customers in service who leave before then.
    """
    means = [stream.mean_service for stream in streams]
    scale = 256 / max(min(means), max(means) * 1e-9)
    count = int(math.log2(max(means) * scale * 1024)) << importance.HORIZON_BITS
    starts = log_tops(np.arange(count) - 1, importance.HORIZON_BITS) / scale
    laws = [
        s.service if isinstance(s.service, Law) else Exponential(s.mean_service) for s in streams
    ]
    shares = {}
    for law in dict.fromkeys(laws):
        values, probs = Weighted.of(law)
        shares[law] = np.minimum.outer(starts, values) @ probs / (values @ probs)
    return scale, np.array([shares[law] for law in laws])


def _mean_of(amount: object, stream: Stream) -> float:
    if isinstance(amount, Law):
        return amount.mean
    return float(amount.at(stream.size.mean) if hasattr(amount, "at") else amount)  # type: ignore[arg-type, union-attr]


def _as_cut(needs: tuple[_Need, ...]) -> tuple[Cut, float]:
    """Weights that make one customer count the same on each pool, and the sum when all are full."""
    weights = [needs[0].amount / need.amount for need in needs]
    cut = tuple((need.pool, weight) for need, weight in zip(needs, weights, strict=True))
    return cut, sum(need.full * weight for need, weight in zip(needs, weights, strict=True))


def _rarity(scores: Floats, mean: float, variance: float) -> Floats:
    """−log of the tail of a multiple of a Poisson variable with this mean and variance."""
    if not mean:
        return np.zeros(len(scores))
    tail = special.gammainc(scores.clip(1e-300) * mean / variance, mean**2 / variance)
    return np.asarray(-np.log(tail.clip(1e-300)))
