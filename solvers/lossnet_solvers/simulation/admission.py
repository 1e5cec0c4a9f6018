"""The admission rule. These functions run both inside kernels and as plain Python."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numba.extending import register_jitable

from lossnet_solvers.simulation.tables import NONE, Tables, Tally

F = TypeVar("F", bound=Callable[..., Any])
_TIE = 1e-13


def shared(function: F) -> F:
    """Let kernels call a Python function, which allocates nothing and so counts no references."""
    register_jitable(_nrt=False, forceinline=True, error_model="numpy")(function)
    return function


class Usage(NamedTuple):
    used: Any
    """By cell, which is one resource of one machine."""
    level: Any
    since: Any
    """By meter: its level, and the time up to which that has been tallied."""
    noted: Any
    """By pair: whether the customer at hand has been counted there."""

    @classmethod
    def empty(cls, tables: Tables, now: float) -> "Usage":
        meters = len(tables.meters)
        used, level, noted = (np.zeros(n, np.int64) for n in (tables.cells, meters, tables.pairs))
        return cls(used, level, np.full(meters, now), noted)


@shared
def choose(tables: Tables, usage: Usage, branch: Any, drawn: Any, machines: Any) -> int:
    """The first option with room, or NONE. Writes the machine of each of its claims."""
    if usage.level[len(tables.resources) + branch.stream] >= tables.streams[branch.stream].limit:
        return NONE
    for position in range(branch.first, branch.end):
        option = tables.options[position]
        for index in range(option.count):
            machines[index] = _place(tables, usage, claim_of(tables, option, index, drawn), drawn)
            if machines[index] == NONE:
                break
        else:
            return position
    return NONE


@shared
def move(
    tables: Tables, usage: Usage, tally: Tally, customer: Any, drawn: Any, machines: Any, sign: int
) -> None:
    """Take (+1) or give back (-1) all that a customer holds, at the time when it is `due`."""
    option, now = tables.options[customer.option], customer.due
    for index in range(option.count):
        claim = claim_of(tables, option, index, drawn)
        for position in range(claim.first, claim.end):
            entry = tables.entries[position]
            change = sign * amount_of(entry, drawn)
            usage.used[entry.cell + machines[index]] += change
            _meter(tables, usage, tally, entry.resource, change, now)
    stream = tables.branches[customer.branch].stream
    _meter(tables, usage, tally, len(tables.resources) + stream, sign, now)
    _meter(tables, usage, tally, len(tables.meters) - 1, sign, now)


@shared
def note_shortage(tables: Tables, usage: Usage, tally: Tally, branch: Any, drawn: Any) -> None:
    """Count, once each, the resources that no machine has enough of for a refused customer."""
    for noted in (1, 0):  # The second pass clears the marks.
        for position in range(branch.first, branch.end):
            option = tables.options[position]
            for index in range(option.count):
                claim = claim_of(tables, option, index, drawn)
                for item in range(claim.first, claim.end):
                    entry = tables.entries[item]
                    if not noted:
                        usage.noted[entry.pair] = 0
                    elif not usage.noted[entry.pair] and _short(usage, claim, entry, drawn):
                        usage.noted[entry.pair] = 1
                        tally.short[entry.pair] += 1


@shared
def settle(tables: Tables, usage: Usage, tally: Tally, now: float) -> None:
    """Tally every level up to now."""
    for position in range(len(tables.meters)):
        _meter(tables, usage, tally, position, 0, now)


@shared
def claim_of(tables: Tables, option: Any, index: int, drawn: Any) -> Any:
    offset = index if option.column == NONE else drawn[option.column + index]
    return tables.claims[option.first + offset]


@shared
def amount_of(entry: Any, drawn: Any) -> Any:
    return entry.amount if entry.column == NONE else drawn[entry.column]


@shared
def bin_of(meter: Any, level: int) -> Any:
    return meter.start + min(-(-level >> meter.shift), meter.top)


@shared
def _fits(usage: Usage, entry: Any, drawn: Any, machine: int) -> Any:
    amount = amount_of(entry, drawn)
    return amount == 0 or usage.used[entry.cell + machine] + amount <= entry.ceiling


@shared
def _short(usage: Usage, claim: Any, entry: Any, drawn: Any) -> bool:
    machine = 0
    while machine < claim.machines and not _fits(usage, entry, drawn, machine):
        machine += 1
    return bool(machine == claim.machines)


@shared
def _place(tables: Tables, usage: Usage, claim: Any, drawn: Any) -> int:
    """The first machine with room or, for the best fit, the fullest."""
    chosen, fullest = NONE, -1.0
    for machine in range(claim.machines):
        for position in range(claim.first, claim.end):
            if not _fits(usage, tables.entries[position], drawn, machine):
                break
        else:
            if not claim.best:
                return machine
            fullness = 0.0
            for position in range(claim.first_resource, claim.end_resource):
                resource = tables.resources[position]
                fullness += usage.used[resource.cell + machine] * resource.weight
            if fullness > fullest * (1 + _TIE):
                chosen, fullest = machine, fullness
    return chosen


@shared
def _meter(
    tables: Tables, usage: Usage, tally: Tally, position: int, change: int, now: float
) -> None:
    level, lasted = usage.level[position], now - usage.since[position]
    tally.histogram[bin_of(tables.meters[position], level)] += lasted
    tally.area[position] += level * lasted
    usage.level[position], usage.since[position] = level + change, now
