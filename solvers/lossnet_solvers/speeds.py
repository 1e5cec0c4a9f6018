"""How fast elastic customers run, given who is in service.

Customers who have the same least share, and give up the same cells, run at one pace. `used` counts
their least amounts. Whatever that leaves of a pool is handed out by progressive filling (Bertsekas
and Gallager, 1992), or by balanced fairness (Bonald and Proutière, 2003).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from lossnet_solvers.arrays import Floats, Ints
from lossnet_solvers.jit import inlined, kernel
from lossnet_solvers.records import NONE
from lossnet_solvers.rules import (
    OptionRule,
    PaceGroup,
    PoolRule,
    SharingRules,
    amount_of,
    claim_of,
    is_general,
    needs_in,
    size_of,
)

_ROUNDING = 1e-14


class Paces(NamedTuple):
    counts: Ints
    """By pace: its customers in service."""
    held: Ints
    """By use: the sum of their least amounts."""
    speeds: Floats

    @classmethod
    def empty(cls, sharing: SharingRules) -> "Paces":
        paces, uses = len(sharing.paces), len(sharing.uses)
        return cls(np.zeros(paces, np.int64), np.zeros(uses, np.int64), np.ones(paces))


@inlined
def pace_of(rules: Any, option: OptionRule, drawn: Any, machines: Any) -> int:
    """An elastic option has a pace for each choice of machines, and of drawn amounts that are 0."""
    offset = 0
    for index in range(size_of(rules, option) if is_general(rules) else 0):
        claim = claim_of(rules, option, index, drawn)
        if claim.elastic:
            offset = offset * claim.machines + machines[index]
            for position in needs_in(rules, claim):
                need = rules.needs[position]
                if need.elastic and need.column != NONE:
                    offset = 2 * offset + (amount_of(rules, need, drawn) > 0)
    return int(rules.sharing.pace_at[option.first_pace + offset])


@inlined
def add_customers(sharing: SharingRules, paces: Paces, pace: Any, drawn: Any, count: int) -> None:
    rule = sharing.paces[pace]
    paces.counts[pace] += count
    for position in range(rule.first, rule.end):
        number = sharing.own_uses[position]
        use = sharing.uses[number]
        paces.held[number] += count * (use.amount if use.column == NONE else drawn[use.column])


@inlined
def set_speeds(sharing: SharingRules, group: PaceGroup, used: Any, paces: Paces) -> None:
    if len(sharing.balance):
        _balance(sharing, group, paces)
        return
    speeds = paces.speeds
    for pace in range(group.first_pace, group.end_pace):
        speeds[pace] = 0  # It is still rising.
    for _ in range(group.first_pool, group.end_pool):
        level, full = 1.0, NONE
        for position in range(np.int64(group.first_pool), np.int64(group.end_pool)):
            lower = _highest_level(sharing, sharing.pools[position], used, paces, level)
            if lower < level:
                level, full = lower, position
        if full == NONE:
            break
        for number in range(sharing.pools[full].first, sharing.pools[full].end):
            use = sharing.uses[number]
            if paces.held[number] and not speeds[use.pace]:
                speeds[use.pace] = max(use.least, level)
    for pace in range(group.first_pace, group.end_pace):
        speeds[pace] = speeds[pace] or 1.0


@inlined
def above_least(sharing: SharingRules, pool: PoolRule, paces: Paces) -> float:
    """How much more of a pool is in use than `used` counts."""
    extra = 0.0
    for number in range(pool.first, pool.end):
        use = sharing.uses[number]
        extra += paces.held[number] * (paces.speeds[use.pace] * use.gain - 1)
    return extra


@inlined
def _highest_level(
    sharing: SharingRules, pool: PoolRule, used: Any, paces: Paces, level: float
) -> float:
    """The level, up to the given one, to which a pool can carry the paces that still rise.

    Its use is convex and piecewise linear in the level, so Newton's method ends in a few steps.
    """
    while True:
        room, slope = pool.capacity - used[pool.cell], 0.0
        for number in range(pool.first, pool.end):
            use, held = sharing.uses[number], paces.held[number]
            speed = paces.speeds[use.pace]
            if speed:
                room -= held * (speed * use.gain - 1)
            elif use.least < level:
                room, slope = room + held, slope + held * use.gain
        if not slope or room >= slope * level * (1 - _ROUNDING):
            return level
        level = room / slope


@inlined
def _balance(sharing: SharingRules, group: PaceGroup, paces: Paces) -> None:
    place = 0
    for pace in range(group.first_pace, group.end_pace):
        place += paces.counts[pace] * sharing.paces[pace].stride
    for pace in range(group.first_pace, group.end_pace):
        fewer = place - sharing.paces[pace].stride * (paces.counts[pace] > 0)
        paces.speeds[pace] = math.exp(sharing.balance[fewer] - sharing.balance[place])


@kernel
def balance_table(amounts: Ints, sizes: Ints, capacity: int, saturation: float) -> Floats:
    """log(Φ(n) Π nₖ!) for each n below `sizes`, the first of which changes fastest.

    A customer of kind k then runs at exp(table[n − eₖ] − table[n]). `amounts` are the least ones,
    and above a total of `saturation` the full ones no longer fit.
    """
    table, counts = np.zeros(sizes.prod()), np.zeros_like(sizes)
    for place in range(1, len(table)):
        kind = 0
        while counts[kind] + 1 == sizes[kind]:
            counts[kind], kind = 0, kind + 1
        counts[kind] += 1
        total, stride, below, weight = 0, 1, 0.0, 0.0
        for kind in range(len(sizes)):
            total += counts[kind] * amounts[kind]
        if saturation < total <= capacity:
            for kind in range(len(sizes)):
                if counts[kind]:
                    below = below if weight else table[place - stride]
                    weight += counts[kind] * amounts[kind] * math.exp(table[place - stride] - below)
                stride *= sizes[kind]
            table[place] = below + math.log(weight / saturation)
    return table
