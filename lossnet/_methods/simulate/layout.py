"""A network as the engines' tables."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lossnet._compiler.network import Bundle, Network, Stream, Subset
from lossnet._methods.simulate.scales import Scale, largest_of, scale_of, step_of
from lossnet._methods.simulate.traffic import Traffic, is_fixed, most_present
from lossnet._model.numbers import Exact
from lossnet_solvers.arrays import Floats, Ints
from lossnet_solvers.simulation import tables as rows
from lossnet_solvers.simulation.tables import ENDLESS, NONE, Tables

_BINS = 2**21
_MOST_BINS = {"lattice": 2**18, "continuous": 2**10, "customers": 2**20}


class Draw(NamedTuple):
    """Something random about a customer's needs, and the column of a block that holds it."""

    column: int
    what: Any
    """An amount, or a `Subset`."""
    resource: int


class Layout(NamedTuple):
    tables: Tables
    scales: list[Scale]
    draws: list[list[Draw]]
    """By branch."""
    pairs: Ints
    """The class and the resource of each entry of `Tally.short`."""


def simulation_layout(network: Network, traffic: Sequence[Traffic]) -> Layout:
    streams = [
        stream._replace(sources=None) if item.probe else stream
        for stream, item in zip(network.streams, traffic, strict=True)
    ]
    crowds = [
        min(item.room, most_present(item.load, [stream], network.waits))
        for stream, item in zip(streams, traffic, strict=True)
    ]
    total = most_present(sum(item.load for item in traffic), streams, network.waits)
    steps: list[list[Exact | None]] = [[] for _ in network.resources]
    demands = [0.0] * len(steps)
    for stream, crowd in zip(streams, crowds, strict=True):
        largest: dict[int, float] = {}
        for resource, amount in stream.amounts():
            steps[resource].append(step_of(amount, stream.size))
            largest[resource] = max(largest.get(resource, 0), largest_of(amount, stream.size))
        for resource, most in largest.items():
            demands[resource] += most * max(crowd, 1)
    scales = list(map(scale_of, network.resources, steps, demands))
    return lay_out(network, streams, scales, [*crowds, min(sum(crowds), total)], network.periods)


def lay_out(
    network: Network,
    streams: Sequence[Stream],
    scales: list[Scale],
    crowds: Sequence[float],
    periods: Sequence[float] = (),
    detail: int = 1,
) -> Layout:
    """`crowds` are the most in service of each class, then of all. `detail` multiplies bins."""
    builder = _Builder(network, scales, periods)
    for stream in streams:
        builder.add(stream)
    weights = [
        float(scale.unit / item.capacity) if item.capacity else 0.0
        for item, scale in zip(network.resources, scales, strict=True)
    ]
    tables = Tables(
        np.array(builder.streams, rows.STREAM),
        np.array(builder.branches, rows.BRANCH),
        np.array(builder.options, rows.OPTION),
        np.array(builder.claims, rows.CLAIM),
        np.array(builder.entries, rows.ENTRY),
        np.array(list(zip(builder.cells, weights, strict=False)), rows.RESOURCE),
        _meters(scales, crowds, detail),
        builder.edges,
        np.array(builder.clocks).reshape(-1, len(builder.edges)),
        builder.cells[-1],
        len(builder.pairs),
        builder.columns,
        network.waits,
    )
    return Layout(tables, scales, builder.draws, np.array(list(builder.pairs)))


def integral(paces: Sequence[float] | Floats, edges: Floats) -> Floats:
    """A clock: the integral of a pace, given for each period, up to each edge."""
    return np.concatenate([[0], np.cumsum(np.diff(edges) * paces)])


class _Builder:
    def __init__(self, network: Network, scales: list[Scale], periods: Sequence[float]) -> None:
        self._resources, self._scales, self._scheduled = network.resources, scales, bool(periods)
        self.edges = np.concatenate([[0.0], np.cumsum(periods or [1.0])])
        self.cells = [0, *itertools.accumulate(item.machines for item in network.resources)]
        self._stations: dict[str, list[int]] = {}
        for position, item in enumerate(network.resources):
            self._stations.setdefault(item.station, []).append(position)
        self.streams: list[tuple[float, ...]] = []
        self.branches: list[tuple[int, ...]] = []
        self.options: list[tuple[int, ...]] = []
        self.claims: list[tuple[int, ...]] = []
        self.entries: list[tuple[int, ...]] = []
        self.clocks: list[Floats] = []
        self.draws: list[list[Draw]] = []
        self.pairs: dict[tuple[int, int], int] = {}
        self.columns = self._column = self._supplies = 0

    def add(self, stream: Stream) -> None:
        for branch in stream.branches:
            first, self._column = len(self.options), 0
            self.draws.append([])
            for option in branch.options:
                self._add_option(stream, option)
            self.branches.append((len(self.streams), first, len(self.options)))
        limit = ENDLESS if stream.limit is None else min(stream.limit, ENDLESS)
        calling = [rate / stream.rate for rate in stream.rates] if stream.sources else []
        serving = [stream.mean_service / mean for mean in stream.mean_services]
        retry = (stream.retry.prob, stream.retry.delay) if stream.retry else (0, 0)
        # Past 2**61 sources, those who are busy make no difference to the rest.
        sources = min(stream.sources or 0, ENDLESS)
        rate = stream.rate * (stream.sources or 0) / (sources or 1)
        clocks = self._clock(calling), self._clock(serving)
        self.streams.append((limit, sources, self._supplies, *clocks, rate, *retry))
        self._supplies += bool(sources)

    def _clock(self, paces: list[float]) -> int:
        if not self._scheduled or len(set(paces)) < 2:
            return NONE
        self.clocks.append(integral(paces, self.edges))
        return len(self.clocks) - 1

    def _add_option(self, stream: Stream, option: Bundle | Subset) -> None:
        first = len(self.claims)
        if isinstance(option, Subset):
            for resource in option.resources:
                self._add_claim(stream, [(resource, 1)])
            self.options.append((first, option.count, self._draw(option, NONE, option.count)))
            return
        ordered = sorted(option, key=lambda pair: pair[0])
        for _, group in itertools.groupby(ordered, lambda pair: self._resources[pair[0]].station):
            self._add_claim(stream, list(group))
        self.options.append((first, len(self.claims) - first, NONE))

    def _add_claim(self, stream: Stream, amounts: list[tuple[int, Any]]) -> None:
        first = len(self.entries)
        for resource, amount in amounts:
            scale, kept = self._scales[resource], stream.reserve.get(resource, 0)
            ceiling = scale.capacity
            if kept and ceiling < ENDLESS:
                ceiling = max(int((self._resources[resource].capacity - kept) // scale.unit), -1)
            taken = (
                (scale.whole(amount), NONE)
                if is_fixed(amount)
                else (0, self._draw(amount, resource))
            )
            pair = self.pairs.setdefault((len(self.streams), resource), len(self.pairs))
            self.entries.append((resource, self.cells[resource], *taken, ceiling, pair))
        item = self._resources[amounts[0][0]]
        station, best = self._stations[item.station], item.placement == "best"
        self.claims.append(
            (first, len(self.entries), item.machines, best, station[0], station[-1] + 1)
        )

    def _draw(self, what: Any, resource: int, width: int = 1) -> int:
        self.draws[-1].append(Draw(self._column, what, resource))
        self._column += width
        self.columns = max(self.columns, self._column)
        return self._column - width


def _meters(scales: Sequence[Scale], crowds: Sequence[float], detail: int) -> rows.Records:
    spans = [(s.span, "lattice" if s.lattice else "continuous") for s in scales]
    spans += [(math.ceil(min(crowd, ENDLESS)), "customers") for crowd in crowds]
    wanted = [min(span, detail * _MOST_BINS[kind]) for span, kind in spans]
    share = max(wanted)
    while share > 64 and np.minimum(wanted, share).sum() > detail * _BINS:
        share //= 2
    meters, start = [], 0
    for (span, _), bins in zip(spans, wanted, strict=True):
        shift = (max(span - 1, 0) // max(min(bins, share), 1)).bit_length()
        top = -(-span >> shift) + 1
        meters.append((start, shift, top))
        start += top + 1
    return np.array(meters, rows.METER)
