"""The law of a chain after some time at constant rates, by uniformisation (Jensen, 1953).

Only positive numbers are added and multiplied, so rare states keep their relative accuracy.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lossnet_solvers.arrays import Floats
from lossnet_solvers.effort import usable_cores
from lossnet_solvers.jit import vector_kernel
from lossnet_solvers.markov.acceleration import FLOOR, RESOLVED, normalised
from lossnet_solvers.markov.explore import Indices, Matrix, exit_rates

MOST_THREADS = ContextVar("threads", default=8)
"""The threads that may follow a law through time. Their number never changes a result."""
NEGLECT = 1e-16
_NEGLIGIBLE = 1e-40
_CHUNK = 50_000_000
_THREAD_SHARE = 500_000
_DENSE_STATES = 400
_MOST_JUMPS = 1e6
"""In one call of `follow`, which lists a weight for each."""


class Uniformised(NamedTuple):
    """A period, as a Poisson number of like jumps."""

    matrix: Matrix
    mean: float


def advancing_seconds(states: float, transitions: float, jumps: float, calls: int) -> float:
    """Of so many calls of `advance`, with so many jumps in all."""
    seconds = (jumps + 60 * calls) * transitions * 1.5e-9
    if states <= _DENSE_STATES:
        seconds = min(seconds, calls * (1e-3 + 5e-9 * states**3))
    return seconds + calls * (5e-4 + 1e-7 * transitions)


def advance(
    inflow: Matrix, length: float, law: Floats, tick: Callable[[], None]
) -> tuple[Floats, Floats]:
    """The law after a time, and for each state a bound on the events that find the chain there."""
    jumps, visits = float(exit_rates(inflow).max()) * length, np.zeros(len(law))
    if len(law) <= _DENSE_STATES and jumps > len(law) ** 2:
        end, mean = span(inflow, length)
        return end @ law, mean @ law * min(jumps, _MOST_JUMPS)
    pieces = 1 + int(jumps / _MOST_JUMPS)
    piece = uniformised(inflow, length / pieces)
    for _ in range(pieces):
        law, mean = follow(piece, law, tick)
        visits += mean * jumps / pieces
    return law, visits


def flushed(matrix: Floats) -> Floats:
    """With columns that sum to 1, and no entries whose products would be slow subnormals."""
    matrix[matrix < 1e-150] = 0
    return np.asarray(matrix / matrix.sum(axis=0))


def uniformised(inflow: Matrix, length: float) -> Uniformised:
    exits = exit_rates(inflow)
    pace = max(1.001 * float(exits.max()), 1e-100 / length)
    jump: Any = inflow + sparse.diags_array(pace - exits)
    return Uniformised(sparse.csr_array(jump / pace), pace * length)


def span(inflow: Matrix, length: float) -> tuple[Floats, Floats]:
    """The matrices that take a law to the one at the period's end, and to its mean within it."""
    jump, jumps = uniformised(inflow, length)
    halvings = max(math.ceil(math.log2(jumps)), 0)
    power = np.eye(inflow.shape[0])
    end, mean = np.zeros((2, *power.shape))
    for at_end, within in zip(*_jump_counts(jumps / 2**halvings), strict=True):
        end += at_end * power
        mean += within * power
        power = flushed(np.asarray(jump @ power))
    for _ in range(halvings):
        end, mean = flushed(end), flushed(mean)
        end, mean = end @ end, mean + end @ mean
    return flushed(end), flushed(mean)


def follow(
    period: Uniformised, law: Floats, tick: Callable[[], None], neglect: float = NEGLECT
) -> tuple[Floats, Floats]:
    """The law at a period's end, and its mean within it."""
    jump, jumps = period
    at_end, within = _jump_counts(jumps)
    matrix = jump.indptr, jump.indices, jump.data
    laws, sums = np.array([law, law]), np.zeros((2, len(law)))
    threads = min(threads_for(jump.nnz), MOST_THREADS.get())
    blocks = list(pairwise(np.linspace(0, len(law), threads + 1, dtype=int)))
    # Threads must meet after each jump.
    chunk = 1 if threads > 1 else 1 + _CHUNK // jump.nnz
    middle = int(jumps)
    stops = [*range(0, middle, chunk), *range(middle, len(at_end), min(chunk, 6)), len(at_end)]
    with ThreadPoolExecutor(threads) as pool:
        for steps in pairwise(stops):
            task = partial(_jump, matrix, laws, at_end, within, sums, steps)
            others = [pool.submit(task, block) for block in blocks[1:]]
            task(blocks[0])
            for other in others:
                other.result()
            tick()
            # The jumps that are left no longer add to any state, however rare.
            if steps[0] > middle and steps[1] % 6 == middle % 6 and steps[1] < len(at_end):
                terms = laws[steps[1] % 2] * at_end[steps[1]]
                if np.all(terms <= neglect * (sums[0] + RESOLVED)):
                    break
    return normalised(sums[0]), normalised(sums[1])


def _jump_counts(mean: float) -> tuple[Floats, Floats]:
    """The probability of 0, 1, ... jumps in a period, and the share of it spent after as many."""
    mode, spread = int(mean), int(14 * math.sqrt(mean)) + 40
    rising = np.cumprod(mean / np.arange(mode + 1, mode + spread))
    falling = np.cumprod(np.arange(mode, 0, -1) / mean)[::-1]
    ends = np.concatenate([falling, [1], rising[: max(np.sum(rising > _NEGLIGIBLE), 8)]])
    later = np.cumsum(ends[:0:-1])[::-1]
    return np.where(ends > _NEGLIGIBLE, ends, 0) / ends.sum(), np.append(later / later.sum(), 0)


def threads_for(transitions: float) -> int:
    return max(min(usable_cores(), int(transitions // _THREAD_SHARE), 8), 1)


@vector_kernel
def _jump(
    matrix: tuple[Indices, Indices, Floats],
    laws: Floats,
    at_end: Floats,
    within: Floats,
    sums: Floats,
    steps: tuple[int, int],
    block: tuple[int, int],
) -> None:
    """For a block of states: add each step's law to the two sums, and put the next beside it."""
    start, source, prob = matrix
    for step in range(*steps):
        law, following = laws[step % 2], laws[1 - step % 2]
        # Smaller terms would be slow subnormals.
        least_at_end, least_within = 1e-300 / (at_end[step] or 1), 1e-300 / (within[step] or 1)
        for state in range(np.uint32(block[0]), np.uint32(block[1])):
            flow = 0.0
            for edge in range(np.uint32(start[state]), np.uint32(start[state + 1])):
                flow += prob[edge] * law[np.uint32(source[edge])]
            following[state] = max(flow, FLOOR)
            sums[0, state] += at_end[step] * max(law[state], least_at_end)
            sums[1, state] += within[step] * max(law[state], least_within)
