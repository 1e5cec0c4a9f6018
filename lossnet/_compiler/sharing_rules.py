"""The `SharingRules`: the paces of elastic customers, and the trees over many machines."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lossnet import _limits
from lossnet._compiler.network import Stream
from lossnet._compiler.scales import Scale
from lossnet._errors import UnsupportedError, at
from lossnet._model.sharing import Elastic
from lossnet_solvers.arrays import Floats
from lossnet_solvers.components import components
from lossnet_solvers.machine_trees import empty_trees
from lossnet_solvers.records import NONE
from lossnet_solvers.rules import (
    BEST,
    Claim,
    Need,
    PaceGroup,
    PaceRule,
    PoolRule,
    SharingRules,
    TreeRule,
    UseRule,
)
from lossnet_solvers.speeds import balance_table

TREE_MACHINES = 128
"""With fewer machines, trying them all is as quick as a tree."""
MOST_KINDS = 12
"""Each kind slows every update of a tree. Further fixed claims are placed as drawn ones are."""

_Uses: TypeAlias = list[tuple[int, Need]]
"""The cells that a pace gives up, each with its need."""


class _Pace(NamedTuple):
    stream: int
    name: str
    elastic: Elastic
    uses: _Uses


def with_sharing_rules(
    rules: Any, streams: Sequence[Stream], scales: list[Scale], balanced: int | None, trees: bool
) -> Any:
    """Listed rules with their `sharing`, if they need it. `balanced` is a row of the resources."""
    sharing: Any = SharingRules(*([] for _ in SharingRules._fields))  # type: ignore[arg-type]
    # A tree would miss what a roster withholds, and what a mover frees on trial.
    if trees and not any(stream.stays for stream in streams):
        _add_trees(rules, sharing, scales)
    placed = any(claim.placement > BEST or claim.gang > 1 for claim in rules.claims)
    stretched = any(option.stretch != 1 for option in rules.options)
    if not (sharing.trees or placed or stretched or any(s.elastic or s.batch for s in streams)):
        return rules
    paces = _list_paces(rules, streams)
    strides, balance = _balance(paces, scales, balanced)
    _add_paces(rules, sharing, scales, paces, strides)
    rules = rules._replace(sharing=sharing._replace(balance=balance))
    return rules._replace(sharing=rules.sharing._replace(nodes=empty_trees(rules)))


def _add_trees(rules: Any, sharing: Any, scales: Sequence[Scale]) -> None:
    stations: dict[int, list[int]] = defaultdict(list)
    for position, claim in enumerate(rules.claims):
        if claim.machines >= TREE_MACHINES:
            stations[claim.first_resource].append(position)
    start = 0
    for positions in stations.values():
        station: Claim = rules.claims[positions[0]]
        own = scales[station.first_resource : station.end_resource]
        if any(scale.resource.roster for scale in own):
            continue
        columns: dict[object, int] = {}
        first = len(sharing.kinds)
        for position in positions:
            claim = rules.claims[position]
            needs = rules.needs[claim.first : claim.end]
            key = tuple((need.cell, need.amount, need.column, need.ceiling) for need in needs)
            fixed = all(need.column == NONE for need in needs)
            if fixed and key not in columns and len(columns) < MOST_KINDS:
                columns[key] = len(own) + 1 + len(columns)
                sharing.kinds.append(position)
            tree, kind = len(sharing.trees), columns.get(key, NONE)
            rules.claims[position] = claim._replace(tree=tree, kind=kind)
        leaves = 1 << (station.machines - 1).bit_length()
        kinds = first, len(sharing.kinds)
        sharing.trees.append(TreeRule(start, leaves, len(own), positions[0], *kinds))
        start += 2 * leaves


def _list_paces(rules: Any, streams: Sequence[Stream]) -> list[_Pace]:
    """In the order in which `pace_of` numbers them."""
    paces: list[_Pace] = []
    for branch in rules.branches:
        name, elastic = streams[branch.stream].name, streams[branch.stream].elastic
        if not elastic:
            continue
        for position in range(branch.first, branch.end):
            option = rules.options[position]
            rules.options[position] = option._replace(first_pace=len(paces))
            own = rules.claims[option.first : option.first + option.size]
            claims = [claim for claim in own if claim.elastic]
            with at(f"class {name!r}: elastic"):
                if sum(claim.machines > 1 for claim in claims) > 1:
                    ways = math.prod(claim.machines for claim in claims)
                    _limits.within(ways, _limits.ELASTIC_GANGS, "choices of several machines")
                choices = [_uses_of(rules, claim) for claim in claims]
                count = len(paces) + math.prod(map(len, choices))
                _limits.within(count, _limits.VARIANTS, "combinations of needs and machines")
            for chosen in itertools.product(*choices):
                paces.append(_Pace(branch.stream, name, elastic, [*itertools.chain(*chosen)]))
    return paces


def _uses_of(rules: Any, claim: Claim) -> list[_Uses]:
    needs = [need for need in rules.needs[claim.first : claim.end] if need.elastic]
    held = [(True,) if need.column == NONE else (False, True) for need in needs]
    return [
        [(need.cell + machine, need) for need in itertools.compress(needs, flags)]
        for machine in range(claim.machines)
        for flags in itertools.product(*held)
    ]


def _add_paces(
    rules: Any, sharing: Any, scales: Sequence[Scale], paces: list[_Pace], strides: list[int]
) -> None:
    """Fill the tables group by group, so that each group's rows are adjacent."""
    sharing.pace_at.extend([0] * len(paces))
    sharing.group_of.extend([NONE] * rules.cells)
    links = ((number, cell) for number, pace in enumerate(paces) for cell, _ in pace.uses)
    for group, members in enumerate(components(len(paces), links) if paces else ()):
        first_pace, first_pool = len(sharing.paces), len(sharing.pools)
        users: dict[int, list[tuple[int, UseRule]]] = defaultdict(list)
        resource_of = {}
        for number in members:
            (stream, _, elastic, uses), first = paces[number], len(sharing.own_uses)
            sharing.pace_at[number] = row = len(sharing.paces)
            least, clock = float(elastic.least), rules.classes[stream].service_clock
            for place, (cell, need) in enumerate(uses, first):
                use = UseRule(row, need.amount, need.column, least, 1 / least)
                users[cell].append((place, use))
                resource_of[cell] = need.resource
            sharing.own_uses.extend([0] * len(uses))
            span = first, len(sharing.own_uses)
            pace = PaceRule(stream, group, *span, elastic.stretch, clock, strides[number])
            sharing.paces.append(pace)
        for cell, resource in resource_of.items():
            first, sharing.group_of[cell] = len(sharing.uses), group
            for place, use in users[cell]:
                sharing.own_uses[place] = len(sharing.uses)
                sharing.uses.append(use)
            capacity = float(scales[resource].resource.capacity / scales[resource].unit)
            sharing.pools.append(PoolRule(cell, resource, capacity, first, len(sharing.uses)))
        ends = len(sharing.paces), len(sharing.pools)
        sharing.groups.append(PaceGroup(first_pace, ends[0], first_pool, ends[1]))


def _balance(paces: list[_Pace], scales: list[Scale], row: int | None) -> tuple[list[int], Floats]:
    """Each pace's stride in the table of balanced fairness, and that table."""
    needs = {k: x for k, pace in enumerate(paces) for _, x in pace.uses if x.resource == row}
    if row is None or not needs:
        return [0] * len(paces), np.empty(0)
    for number in (number for number, need in needs.items() if need.column != NONE):
        raise UnsupportedError(
            f"class {paces[number].name!r} draws its amount, but under balanced sharing a "
            "run needs a list of the amounts; write them as a `Mix`"
        )
    scale, amounts = scales[row], sorted({need.amount for need in needs.values()})
    sizes = [scale.capacity // amount + 1 for amount in amounts]
    with at('to follow sharing="balanced" state by state'):
        _limits.within(math.prod(sizes), _limits.BALANCED_STATES, "states")
    stride = {amount: math.prod(sizes[:kind]) for kind, amount in enumerate(amounts)}
    saturation = float(scale.resource.capacity / scale.unit) * paces[min(needs)].elastic.least
    table = balance_table(np.array(amounts), np.array(sizes), scale.capacity, saturation)
    return [stride[needs[k].amount] if k in needs else 0 for k in range(len(paces))], table
