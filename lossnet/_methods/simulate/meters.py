"""How finely a run counts amounts, and the histograms that it keeps of each level."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from lossnet._compiler.network import Network, terms_of
from lossnet._compiler.rules import Lowering
from lossnet._compiler.scales import Scale, elastic_steps, largest_of, scale_of, step_of
from lossnet._methods.simulate.paths import outline
from lossnet._methods.simulate.traffic import Traffic, first_choices, most_present
from lossnet._model.numbers import Exact
from lossnet_solvers.records import Records, records
from lossnet_solvers.rules import ENDLESS
from lossnet_solvers.simulation.totals import Meter

_BINS = 2**21
_FEW_BINS, _OCTAVES, _FINEST_BITS = 50, 63, 8
_MOST_BINS = {"lattice": 2**18, "continuous": 2**10, "customers": 2**20}


def metered(
    network: Network, traffic: Sequence[Traffic], outlined: bool = False
) -> tuple[Lowering, Records[Meter]]:
    """A simulation's rules and meters, with ranges that its traffic will not pass.

    The engine for paths has tables of its own, and takes rules that are only `outlined`.
    """
    streams = [
        stream._replace(sources=None) if item.probe else stream
        for stream, item in zip(network.streams, traffic, strict=True)
    ]
    loads = [x.load / x.slowdown * s.slowest for s, x in zip(streams, traffic, strict=True)]
    crowds = [
        min(item.room, most_present(load, [stream], network.waits))
        for stream, item, load in zip(streams, traffic, loads, strict=True)
    ]
    total = most_present(sum(loads), streams, network.waits)
    steps: list[list[Exact | None]] = [[1] if item.spectrum else [] for item in network.resources]
    demands, usual = [0.0] * len(steps), [0.0] * len(steps)
    for stream, item, crowd in zip(streams, traffic, crowds, strict=True):
        largest: dict[int, float] = {}
        for resource, amount in stream.distinct_amounts():
            step, least = step_of(amount, stream.size), stream.least_of(network.resources[resource])
            steps[resource] += step, *elastic_steps(network.resources[resource], step, least)
            full = largest_of(amount, stream.size) / least
            largest[resource] = max(largest.get(resource, 0), full)
        gang = max(terms_of(option).machines for option in stream.options)
        for resource, most in largest.items():
            demands[resource] += most * max(crowd, 1) * gang
        for resource, prob, mean in first_choices(stream):
            usual[resource] += prob * mean * max(item.present, 1)
    scales = dict(enumerate(map(scale_of, network.resources, steps, demands)))
    meters = meters_for(scales.values(), [*crowds, min(sum(crowds), total)], usual)
    streams = list(map(outline, streams)) if outlined else streams
    return Lowering(network, streams, scales, network.periods), meters


def meters_for(
    scales: Collection[Scale], crowds: Sequence[float], usual: Sequence[float], detail: int = 1
) -> Records[Meter]:
    """`crowds` has the most in service of each class, then of all. `detail` scales the bins.

    A resource whose `usual` use would fill only a few equal bins gets bins that grow.
    """
    spans = [(s.span, "lattice" if s.lattice else "continuous") for s in scales]
    spans += [(math.ceil(min(crowd, ENDLESS)), "customers") for crowd in crowds]
    wanted = [min(span, detail * _MOST_BINS[kind]) for span, kind in spans]
    share = max(wanted)
    while share > 64 and np.minimum(wanted, share).sum() > detail * _BINS:
        share //= 2
    units = [use / float(scale.unit) for use, scale in zip(usual, scales, strict=True)]
    bits = min(max((detail * _BINS // _OCTAVES // len(units)).bit_length() - 1, 1), _FINEST_BITS)
    meters, start = [], 0
    for (span, _), bins, use in zip(spans, wanted, units + [0] * len(crowds), strict=True):
        shift = (max(span - 1, 0) // max(min(bins, share), 1)).bit_length()
        top = -(-span >> shift) + 1
        if shift and 0 < use < min(_FEW_BINS, top / 8) * 2**shift:
            shift, top = -bits, (_OCTAVES << bits) + 2
        meters.append(Meter(start, shift, top))
        start += top + 1
    return records(Meter, meters)
