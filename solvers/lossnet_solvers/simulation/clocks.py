"""Time under a repeating schedule, and the waits that an engine must draw for itself."""

import math
from typing import Any

import numpy as np

from lossnet_solvers.arrays import Floats, Ints
from lossnet_solvers.jit import kernel
from lossnet_solvers.simulation.admission import shared
from lossnet_solvers.simulation.tables import NONE, Tables
from lossnet_solvers.simulation.variates import uniform


@shared
def _piece(rising: Floats, value: float) -> int:
    """The last piece that starts at or below the value, and is not empty."""
    low, high = 0, len(rising) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if rising[middle] <= value and rising[middle] < rising[-1]:
            low = middle
        else:
            high = middle
    return low


@shared
def convert(value: float, source: Floats, target: Floats) -> float:
    """Map between time and a clock's reading, given both at each edge of the cycle."""
    cycles = np.floor(value / source[-1])
    rest = max(value - cycles * source[-1], 0.0)
    piece = _piece(source, rest)
    share = min((rest - source[piece]) / (source[piece + 1] - source[piece]), 1.0)
    return float(cycles * target[-1] + target[piece] + share * (target[piece + 1] - target[piece]))


@kernel
def convert_all(values: Floats, source: Floats, target: Floats) -> None:
    """Convert rising values in place. They still rise, whatever the rounding."""
    latest = -math.inf
    for position in range(len(values)):
        latest = max(latest, convert(values[position], source, target))
        values[position] = latest


@shared
def period_of(tables: Tables, now: float) -> int:
    return _piece(tables.edges, now % tables.edges[-1]) if len(tables.edges) > 2 else 0


@shared
def later(tables: Tables, clock: int, now: float, work: float) -> float:
    """When this much work will be done, at the pace of a clock."""
    if clock == NONE:
        return now + work
    reading = convert(now, tables.edges, tables.clocks[clock])
    return max(now, convert(reading + work, tables.clocks[clock], tables.edges))


@shared
def next_call(tables: Tables, luck: Ints, position: int, busy: Any, now: float) -> float:
    """When one of a class's idle sources next calls. Without memory, it can be drawn afresh."""
    stream = tables.streams[position]
    rate = (stream.sources - busy) * stream.rate
    if rate <= 0:
        return math.inf
    return later(tables, stream.rate_clock, now, -math.log(uniform(luck, position)) / rate)


@shared
def next_retry(tables: Tables, luck: Ints, position: int, now: float) -> float:
    """When a refused customer tries again: never, if it gives up."""
    stream = tables.streams[position]
    if stream.retry == 0 or uniform(luck, position) >= stream.retry:
        return math.inf
    return float(now - stream.delay * math.log(uniform(luck, position)))
