"""From a network's classes to their `Rules`, for the chain, the simulator and replay."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple, get_args, get_origin, get_type_hints

import numpy as np

from lossnet._compiler.customers import queue_members
from lossnet._compiler.network import Bundle, Network, Stream, Subset, machines_of, terms_of
from lossnet._compiler.option_tables import slot_rules_of, steering_of
from lossnet._compiler.scales import Scale, is_fixed
from lossnet._compiler.sharing_rules import with_sharing_rules
from lossnet._model.laws import Law
from lossnet._model.station import PLACEMENTS
from lossnet_solvers.arrays import Floats
from lossnet_solvers.records import NONE, Records, records
from lossnet_solvers.rules import (
    ENDLESS,
    FEWEST,
    FIRST,
    RANDOM,
    BranchRule,
    Claim,
    ClassRule,
    GuaranteeRule,
    MoveRule,
    Need,
    OptionRule,
    ResourceRule,
    RosterRule,
    Rules,
    SharingRules,
    SliceRule,
    VictimRule,
    claim_of,
)

BITS = "bits"
"""What is drawn for a random placement."""


class Draw(NamedTuple):
    """Something random about a customer's needs, and the column that holds it."""

    column: int
    what: Any
    """An amount, a `Subset`, or `BITS`."""
    resource: int


class Lowering:
    """The rules of some classes, and what it takes to read them in the network's terms.

    `scales` has the resources to follow, by position in the network, with each station's together.
    `queues` has the classes of each queue, where a trace's amounts decide them. Only a loop
    keeps `trees` over many machines.
    """

    def __init__(
        self,
        network: Network,
        streams: Sequence[Stream],
        scales: Mapping[int, Scale],
        periods: Sequence[float] = (),
        queues: Sequence[Sequence[int]] | None = None,
        trees: bool = True,
    ) -> None:
        self.scales, self._resources, self._waits = scales, list(scales), network.waits
        self.draws: list[list[Draw]] = []
        """By branch."""
        self.pairs: dict[tuple[int, int], int] = {}
        """The number of each pair of a class and a resource that it needs."""
        self.cells: dict[int, range] = {}
        """By resource: a cell for each machine."""
        self._row = {resource: row for row, resource in enumerate(scales)}
        self._stations: dict[str, list[int]] = {}
        self._rows: Any = Rules(*([] for _ in Rules._fields))  # type: ignore[arg-type]
        self._edges = np.concatenate([[0.0], np.cumsum(periods or [1.0])])
        self._cell = self._column = self._columns = 0
        self._position = {stream.name: k for k, stream in enumerate(streams)}
        self._queue = {
            network.streams[k].name: number
            for number, members in enumerate(queues or queue_members(network))
            for k in members
        }
        ranks = sorted({(self._queue[stream.name], -stream.priority) for stream in streams})
        self._rank = {key: rank for rank, key in enumerate(ranks)}
        victims = (name for stream in streams for name in stream.preempts if name in self._position)
        self._victim_list = {name: number for number, name in enumerate(dict.fromkeys(victims), 1)}
        self._slice_cells: dict[tuple[str, int], int] = {}
        self._count_cells: dict[str, int] = {}
        self._guarantees: dict[int, tuple[int, int]] = {}
        self._rows.slices.append(SliceRule(NONE, 0, 0, 0))  # type: ignore[attr-defined]
        for resource, scale in scales.items():
            self._add_resource(resource, scale)
        for stream in streams:
            self._add_class(stream)
        if steering := steering_of(streams, scales.values(), self._cell):
            self._cell += len(streams)
        self.listed: Rules = self._rows._replace(
            off_duty=np.array(self._rows.off_duty or [[]], np.int64).T.copy(),
            queue_limit=ENDLESS if (limit := network.queue_limit) is None else min(limit, ENDLESS),
            overtaking=network.overtaking,
            edges=self._edges,
            clocks=np.array(self._rows.clocks).reshape(-1, len(self._edges)),
            cells=self._cell,
            pairs=len(self.pairs),
            columns=self._columns,
            plain=None,
            sharing=None,
            steering=steering,
            spectrum=slot_rules_of(network, streams, scales),
        )
        """With lists for tables, which Python reads several times as fast."""
        balanced = None if network.balanced is None else self._row.get(network.balanced)
        self.listed = with_sharing_rules(self.listed, streams, [*scales.values()], balanced, trees)
        self.rules: Rules = _as_records(self.listed)

    def needs_of(self, option: int, drawn: Any = ()) -> list[tuple[Need, int]]:
        """Each need of an option, with its resource."""
        rules, rule = self.listed, self.listed.options[option]
        claims = (claim_of(rules, rule, index, drawn) for index in range(rule.size))
        needs = (rules.needs[item] for claim in claims for item in range(claim.first, claim.end))
        return [(need, self._resources[need.resource]) for need in needs]

    def cells_read_by(self, need: Need, resource: int) -> list[int]:
        """Those that decide whether it fits."""
        slice_rule = self.listed.slices[need.slice_rule]
        slices = [self.listed.guarantees[k].cell for k in range(slice_rule.first, slice_rule.end)]
        return list({*self.cells[resource], *slices, slice_rule.cell} - {NONE})

    def _add_resource(self, resource: int, scale: Scale) -> None:
        item = scale.resource
        weight = float(scale.unit / item.capacity) if item.capacity else 0.0
        self._stations.setdefault(item.station, []).append(self._row[resource])
        self._rows.resources.append(ResourceRule(self._cell, weight))
        self.cells[resource] = range(self._cell, self._cell + item.machines)
        if item.roster:
            self._rows.rosters.append(RosterRule(self._cell, item.machines))
            on_duty = (min(level // scale.unit, scale.capacity) for level in item.roster)
            self._rows.off_duty.append([scale.capacity - units for units in on_duty])
        self._cell += item.machines
        if item.guarantees:
            rows = self._rows.guarantees
            self._guarantees[resource] = len(rows), len(rows) + len(item.guarantees)
            for name, amount in item.guarantees:
                rows.append(GuaranteeRule(self.slice_cell(name, resource), amount // scale.unit))

    def slice_cell(self, name: str, resource: int) -> int:
        """The cell that counts a slice's use of a resource."""
        if (name, resource) not in self._slice_cells:
            self._slice_cells[name, resource], self._cell = self._cell, self._cell + 1
        return self._slice_cells[name, resource]

    def _slice_rule(self, stream: Stream, option: object, resource: int) -> int:
        quota, cell, ceiling = stream.quota, NONE, ENDLESS
        if quota and (resource in quota.cap or resource in quota.guarantee):
            cell = self.slice_cell(quota.name, resource)
            if resource in quota.cap:
                room = quota.cap[resource] - stream.kept(option, resource)
                ceiling = min(room // self.scales[resource].unit, ENDLESS)
        elif resource not in self._guarantees:
            return 0
        self._rows.slices.append(SliceRule(cell, ceiling, *self._guarantees.get(resource, (0, 0))))
        return len(self._rows.slices) - 1

    def _add_class(self, stream: Stream) -> None:
        rows, patience = self._rows, stream.patience
        patience = (math.inf if self._waits else 0) if patience is None else patience
        drawn = isinstance(patience, Law)
        own_columns = int(drawn) + bool(stream.batch)
        self._columns = max(self._columns, own_columns)
        # In order of resource, so that a class and its outline number their pairs alike.
        for resource in sorted(dict(stream.amounts())):
            self.pairs[len(rows.classes), resource] = len(self.pairs)
        for branch in stream.branches:
            first, self._column = len(rows.options), own_columns
            self.draws.append([])
            for option in branch.options:
                self._add_option(stream, option)
            options = first, len(rows.options), any(x.what is not BITS for x in self.draws[-1])
            rows.branches.append(BranchRule(len(rows.classes), *options))
        victims, moves, known = len(rows.victims), len(rows.moves), self._position
        rows.victims.extend(
            VictimRule(known[x], self._victim_list[x]) for x in stream.preempts if x in known
        )
        rows.moves.extend(MoveRule(known[name], prob) for name, prob in stream.moves.items())
        calling = stream.rates if stream.sources else ()
        rule = ClassRule(
            cell=self._cell,
            source_cell=self._cell + 1,
            limit=ENDLESS if stream.limit is None else min(stream.limit, ENDLESS),
            sources=stream.sources or stream.coupled / stream.peakedness,
            growth=-1 if stream.sources else stream.growth / stream.peakedness,
            rate=stream.rate,
            patience=patience.mean if isinstance(patience, Law) else patience,
            patience_column=0 if drawn else NONE,
            queue=self._queue[stream.name],
            rank=self._rank[self._queue[stream.name], -stream.priority],
            first_victim=victims,
            end_victim=len(rows.victims),
            victim_list=self._victim_list.get(stream.name, 0),
            first_move=moves,
            end_move=len(rows.moves),
            stays=stream.stays,
            retry=stream.retry.prob if stream.retry else 0,
            delay=stream.retry.delay if stream.retry else 0,
            rate_clock=self._clock([rate / stream.rate for rate in calling]),
            service_clock=self._clock([stream.mean_service / x for x in stream.mean_services]),
            batch_column=int(drawn) if stream.batch else NONE,
            whole=bool(stream.batch and stream.batch.whole),
        )
        rows.classes.append(rule)
        self._cell += 2

    def _clock(self, paces: list[float]) -> int:
        if len(self._edges) == 2 or len(set(paces)) < 2:
            return NONE
        self._rows.clocks.append(integral(paces, self._edges))
        return len(self._rows.clocks) - 1

    def _add_option(self, stream: Stream, option: Bundle | Subset) -> None:
        first = len(self._rows.claims)
        if isinstance(option, Subset):
            for resource in option.resources:
                self._add_claim(stream, option, [(resource, 1)])
            rule = OptionRule(first, option.count, self._draw(option, NONE, option.count))
        else:
            by_station = defaultdict(list)
            for pair in sorted(option, key=lambda pair: self._row[pair[0]]):
                by_station[self.scales[pair[0]].resource.station].append(pair)
            for amounts in by_station.values():
                self._add_claim(stream, option, amounts)
            rule = OptionRule(first, len(self._rows.claims) - first, NONE, terms_of(option).stretch)
        self._rows.options.append(rule)

    def _add_claim(self, stream: Stream, option: object, amounts: list[tuple[int, Any]]) -> None:
        rows, first = self._rows, len(self._rows.needs)
        for resource, amount in amounts:
            scale, fixed = self.scales[resource], is_fixed(amount)
            need = Need(
                self._row[resource],
                self.cells[resource].start,
                scale.whole(amount) if fixed else 0,
                NONE if fixed else self._draw(amount, resource),
                scale.ceiling(stream.kept(option, resource)),
                self.pairs[len(rows.classes), resource],
                self._slice_rule(stream, option, resource),
                stream.least_of(scale.resource) < 1 and amount != 0,
            )
            rows.needs.append(need)
        item, gang = scale.resource, machines_of(option, resource)
        placement = PLACEMENTS.index(item.placement) if item.machines > 1 else FIRST
        if placement == FEWEST and item.station not in self._count_cells:
            self._count_cells[item.station], self._cell = self._cell, self._cell + item.machines
        own = self._stations[item.station]
        # One claim more than there are machines is enough to say that a gang never fits.
        for member in range(min(gang, item.machines + 1)):
            claim = Claim(
                first=first,
                end=len(rows.needs),
                machines=item.machines,
                placement=placement,
                first_resource=own[0],
                end_resource=own[-1] + 1,
                gang=gang,
                member=member,
                column=self._draw(BITS, NONE) if placement == RANDOM else NONE,
                count_cell=self._count_cells.get(item.station, NONE),
                elastic=any(need.elastic for need in rows.needs[first:]),
            )
            rows.claims.append(claim)

    def _draw(self, what: Any, resource: int, width: int = 1) -> int:
        self.draws[-1].append(Draw(self._column, what, resource))
        self._column += width
        self._columns = max(self._columns, self._column)
        return self._column - width


def _as_records(listed: Any) -> Any:
    """The same tables, as arrays for kernels."""
    tables = {}
    for name, hint in _hints(type(listed)).items():
        if isinstance(rows := getattr(listed, name), SharingRules):
            tables[name] = _as_records(rows)
        elif isinstance(rows, list):
            row_type = get_args(hint)[0] if get_origin(hint) is Records else None
            tables[name] = records(row_type, rows) if row_type else np.array(rows, np.int64)
    return listed._replace(**tables)


_hints: Any = cache(get_type_hints)


def integral(paces: Sequence[float] | Floats, edges: Floats) -> Floats:
    """A clock: the integral of a pace, given for each period, up to each edge."""
    return np.concatenate([[0], np.cumsum(np.diff(edges) * paces)])
