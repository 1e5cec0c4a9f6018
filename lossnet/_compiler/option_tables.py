"""The tables by option that only some models have: of rivals, and of slots."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from lossnet._compiler.network import Branch, Network, Stream, amounts_of, terms_of
from lossnet._compiler.scales import Scale
from lossnet._model.numbers import common_unit
from lossnet._model.route import ASSIGNMENTS
from lossnet_solvers.arrays import Ints
from lossnet_solvers.records import records
from lossnet_solvers.spectrum import SlotRules, SlotRun
from lossnet_solvers.steering import Steering


def steering_of(
    streams: Sequence[Stream], scales: Collection[Scale], first_detour: int = 0
) -> Steering | None:
    """None if every class takes the first option with room."""
    options = [terms_of(option) for option in _options(streams)]
    rivals = np.array([option.rivals for option in options], np.uint32)
    if not (rivals > 1).any():
        return None
    sticky = np.array([option.sticky for option in options])
    totals: Any = [scale.resource.capacity * scale.resource.machines for scale in scales]
    # In a common unit the amounts are whole numbers, so that equal ones tie exactly.
    whole = [scale.unit for scale in scales if scale.lattice]
    common = common_unit([*whole, *(total for total in totals if total < math.inf)])
    capacities = np.array([total / common for total in totals], float)
    units = np.array([scale.unit / common for scale in scales], float)
    return Steering(rivals, sticky, capacities, units, first_detour)


def slot_rules_of(
    network: Network, streams: Sequence[Stream], scales: Mapping[int, Scale]
) -> SlotRules | None:
    """None if nobody takes any slots."""
    if "spectrum" not in network.features:
        return None
    rows = [
        (number, resource, scales[resource].whole(amount))  # type: ignore[arg-type]
        for number, option in enumerate(_options(streams))
        for resource, amount in amounts_of(option)
        if network.resources[resource].spectrum and amount
    ]
    return slot_rules(network, streams, *np.transpose(rows)) if rows else None


def slot_rules(
    network: Network, streams: Sequence[Stream], option: Ints, link: Ints, width: Ints
) -> SlotRules:
    """The three arrays have a row for each option's need of a spectrum station, in order."""
    rules = [terms_of(item).assign for item in _options(streams)]
    runs, edges = records(SlotRun, len(rules)), option.searchsorted(np.arange(len(rules) + 1))
    runs["first_link"][:], runs["end_link"][:] = edges[:-1], edges[1:]
    runs["width"][option], runs["assign"][:] = width, [*map(ASSIGNMENTS.index, rules)]
    return SlotRules(
        runs,
        link.astype(np.uint32),
        np.array([int(item.capacity) if item.spectrum else 0 for item in network.resources]),
        np.array([_volume(network, branch) for stream in streams for branch in stream.branches]),
        "most-used" in rules,
    )


def _options(streams: Sequence[Stream]) -> list[Any]:
    return [option for stream in streams for option in stream.options]


def _volume(network: Network, branch: Branch) -> float:
    """A route's amount or else, for plain needs, the slots of the first option that takes any."""
    options: Any = branch.options
    pairs = (pair for option in options for pair in amounts_of(option))
    slots: Any = (x for r, x in pairs if network.resources[r].spectrum and x)
    return float(options[0].volume if hasattr(options[0], "volume") else next(slots, 0))
