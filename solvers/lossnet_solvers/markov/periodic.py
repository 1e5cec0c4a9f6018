"""The periodic steady state of a chain whose rates change in steps, by uniformisation.

Only positive numbers are added and multiplied, so rare states keep their relative accuracy.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lossnet_solvers.arrays import Floats, Tick, no_tick
from lossnet_solvers.jit import kernel
from lossnet_solvers.markov.acceleration import (
    FLOOR,
    RESOLVED,
    Anderson,
    Unsettled,
    normalised,
    relative_change,
)
from lossnet_solvers.markov.cost import Cost
from lossnet_solvers.markov.elimination import eliminate
from lossnet_solvers.markov.explore import Indices, Matrix, Space
from lossnet_solvers.markov.stationary import Solved, exit_rates, stationary

TOLERANCE = 1e-11
_DEPTH = 20
_CYCLES = 3000
_CHUNK = 50_000_000
_NEGLIGIBLE = 1e-40
_SETTLING = 28


class Cycle(NamedTuple):
    lengths: Floats
    rates: Floats
    """Period × event."""
    memory_time: float
    """About how long the chain takes to forget its state."""


def squaring_cost(states: float, jumps: Floats, distinct: int) -> Cost:
    """`jumps` is each period's length times its highest rate of leaving a state."""
    products = distinct * (2 * float(np.log2(jumps + 1).mean()) + 45) + len(jumps)
    seconds = products * (2e-5 + 1e-8 * states**2 + 6e-11 * states**3)
    return Cost(seconds, 8 * states * (states * (2 * distinct + 8) + len(jumps)))


def stepping_cost(states: float, transitions: float, jumps: Floats, cycle: Cycle) -> Cost:
    ratio = cycle.memory_time / float(cycle.lengths.sum())
    cycles = 1.5 + min(_SETTLING * ratio, 10 + 25 * math.sqrt(ratio))
    steps = float((jumps + 14 * np.sqrt(jumps) + 25).sum())
    seconds = steps * (1e-9 * transitions + 4e-9 * states) + len(jumps) * (
        3e-4 + 3e-8 * transitions
    )
    return Cost(cycles * seconds, 8 * states * (3 * len(jumps) + 2 * _DEPTH) + 40 * transitions)


def by_squaring(space: Space, cycle: Cycle, tick: Tick) -> Solved:
    """The mean law of each period, from the dense matrix of a whole cycle."""
    periods, which = np.unique(np.c_[cycle.lengths, cycle.rates], axis=0, return_inverse=True)
    spans = []
    for done, period in enumerate(periods):
        spans.append(_span(space.inflow(period[1:]), period[0]))
        tick(done / len(periods))
    whole = np.eye(len(space.counts))
    for period in which:
        whole = _flushed(spans[period][0] @ whole)
    np.fill_diagonal(whole, 0)
    start = law = eliminate(sparse.csr_array(whole))
    means = np.empty((len(which), len(law)))
    for position, period in enumerate(which):
        law, means[position] = (matrix @ law for matrix in spans[period])
    residual = float((np.abs(law - start) / (start + 1e-100)).max())
    if not residual < 100 * TOLERANCE:
        raise Unsettled(f"a cycle changes a probability by a share of {residual:.1g}")
    return Solved(means, "uniformisation and squaring", residual)


def by_stepping(space: Space, cycle: Cycle, memory: float, tick: Tick) -> Solved:
    """The mean law of each period, by following the law through cycles until it repeats."""
    shares = cycle.lengths / cycle.lengths.sum()
    law = normalised(stationary(space.inflow(shares @ cycle.rates), memory, no_tick).law)
    # What one short cycle changes is only a part of what is still to come.
    tolerance = max(TOLERANCE * min(cycle.lengths.sum() / cycle.memory_time, 1), 2e-14)
    ends, means = np.full((2, len(shares), len(law)), FLOOR)
    anderson, size = Anderson(len(law), _DEPTH), 1.0
    long = cycle.lengths.sum() > 3 * cycle.memory_time
    for turn in range(_CYCLES):
        done = max(math.log(size) / math.log(tolerance), 0)
        start = law
        for period, (length, rates) in enumerate(zip(cycle.lengths, cycle.rates, strict=True)):
            law, means[period] = _follow(space.inflow(rates), law, length, tick, done)
            if long and turn and (size := _distance(ends[period], law)) < tolerance:
                return _solved(means, size)
            ends[period] = law
        if (size := _distance(start, law)) < tolerance:
            return _solved(means, size)
        if not long:
            law = anderson.improve(law, relative_change(start, law))
    raise Unsettled(f"after {_CYCLES} cycles, a probability still changed by a share of {size:.1g}")


def jump_counts(mean: float) -> tuple[Floats, Floats]:
    """The probability of 0, 1, ... jumps in a period, and the share of it spent after as many."""
    mode, spread = int(mean), int(14 * math.sqrt(mean)) + 40
    rising = np.cumprod(mean / np.arange(mode + 1, mode + spread))
    falling = np.cumprod(np.arange(mode, 0, -1) / mean)[::-1]
    ends = np.concatenate([falling, [1], rising[: max(np.sum(rising > _NEGLIGIBLE), 8)]])
    later = np.cumsum(ends[:0:-1])[::-1]
    return np.where(ends > _NEGLIGIBLE, ends, 0) / ends.sum(), np.append(later / later.sum(), 0)


def _solved(means: Floats, residual: float) -> Solved:
    means[means < 1e-20 * RESOLVED] = 0
    return Solved(means, "uniformisation", residual)


def _distance(before: Floats, after: Floats) -> float:
    return float(np.abs(relative_change(before, after)).max())


def _flushed(matrix: Floats) -> Floats:
    """With columns that sum to 1, and no entries whose products would be slow subnormals."""
    matrix[matrix < 1e-150] = 0
    return np.asarray(matrix / matrix.sum(axis=0))


def _uniformised(inflow: Matrix, length: float) -> tuple[Matrix, float]:
    """The matrix of one jump, and the mean number of jumps."""
    exits = exit_rates(inflow)
    pace = max(1.001 * float(exits.max()), 1e-100 / length)
    jump: Any = inflow + sparse.diags_array(pace - exits)
    return sparse.csr_array(jump / pace), pace * length


def _span(inflow: Matrix, length: float) -> tuple[Floats, Floats]:
    """The matrices that take a law to the one at the period's end, and to its mean within it."""
    jump, jumps = _uniformised(inflow, length)
    halvings = max(math.ceil(math.log2(jumps)), 0)
    power = np.eye(inflow.shape[0])
    end, mean = np.zeros((2, *power.shape))
    for at_end, within in zip(*jump_counts(jumps / 2**halvings), strict=True):
        end += at_end * power
        mean += within * power
        power = _flushed(np.asarray(jump @ power))
    for _ in range(halvings):
        end, mean = _flushed(end), _flushed(mean)
        end, mean = end @ end, mean + end @ mean
    return _flushed(end), _flushed(mean)


def _follow(
    inflow: Matrix, law: Floats, length: float, tick: Tick, done: float
) -> tuple[Floats, Floats]:
    """The law at a period's end, and its mean within it."""
    jump, jumps = _uniformised(inflow, length)
    at_end, within = jump_counts(jumps)
    law, (end, mean) = law.copy(), np.zeros((2, len(law)))
    chunk = 1 + _CHUNK // jump.nnz
    for first in range(0, len(at_end), chunk):
        part = slice(first, first + chunk)
        law = _jump(
            jump.indptr, jump.indices, jump.data, law, at_end[part], within[part], end, mean
        )
        tick(done)
    return normalised(end), normalised(mean)


@kernel
def _jump(
    start: Indices,
    source: Indices,
    prob: Floats,
    law: Floats,
    at_end: Floats,
    within: Floats,
    end: Floats,
    mean: Floats,
) -> Floats:
    following = np.empty_like(law)
    for step in range(len(at_end)):
        for state in range(len(law)):
            flow = 0.0
            for edge in range(np.uint32(start[state]), np.uint32(start[state + 1])):
                flow += prob[edge] * law[np.uint32(source[edge])]
            following[state] = max(flow, FLOOR)
        for sums, weight in ((end, at_end[step]), (mean, within[step])):
            if weight > 0:
                for state in range(len(law)):
                    sums[state] += weight * max(law[state], 1e-300 / weight)
        law, following = following, law
    return law
