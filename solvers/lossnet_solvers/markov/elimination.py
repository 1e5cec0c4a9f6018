"""A stationary law by Grassmann, Taksar and Heyman's elimination (1985), within the matrix's band.

Nothing is subtracted, so each probability is right in relative terms, however stiff the chain.
"""

import math

import numpy as np

from lossnet_solvers.arrays import Floats, Ints, Tick, no_tick
from lossnet_solvers.effort import Effort
from lossnet_solvers.jit import kernel, vector_kernel
from lossnet_solvers.markov.explore import Indices, Matrix

_CHUNK = 200_000_000
_TINY = 1e-300


def elimination_cost(states: float, down: float, up: float) -> Effort:
    return Effort(states * (2.5e-10 * down * up + 2e-8 * (up + 5)), 8 * states * (down + up + 4))


def bandwidths(inflow: Matrix) -> tuple[int, int]:
    """The longest step down, and up, in the order of the states."""
    steps = _steps(inflow)
    return -int(steps.min(initial=0)), int(steps.max(initial=0))


def eliminate(inflow: Matrix, tick: Tick = no_tick) -> Floats:
    """The stationary law of a chain in which every state leads to the first.

    The matrix must have no duplicate entries.
    """
    states, (down, up) = inflow.shape[0], bandwidths(inflow)
    band = np.zeros((states, down + up + 1))  # The rate from i to j is at [i, down + j − i].
    band[inflow.indices, down + _steps(inflow)] = inflow.data
    step = 1 + _CHUNK // (down * up + 100)
    for stop in range(states, 1, -step):
        _censor(band, down, max(stop - step, 1), stop)
        tick(1 - stop / states)
    return _substitute(band, down, np.zeros(states, np.int64))


def _steps(inflow: Matrix) -> Indices:
    """For each transition, the number of its target less that of its source."""
    targets = np.arange(inflow.shape[0], dtype=np.int32).repeat(np.diff(inflow.indptr))
    return np.asarray(targets - inflow.indices)


@vector_kernel
def _censor(band: Floats, down: int, start: int, stop: int) -> None:
    """Take out these states, the last first, leaving each one's rate of exit on the diagonal."""
    up = band.shape[1] - down - 1
    for state in range(stop - 1, start - 1, -1):
        first = max(down - state, 0)
        while first < down and band[state, first] == 0:
            first += 1
        exits = band[state, first:down]
        total = _TINY
        for j in range(len(exits)):
            total += exits[j]
        for j in range(len(exits)):
            # Subnormal numbers would slow every later step.
            exits[j] = exits[j] / total if exits[j] > total * _TINY else 0.0
        band[state, down] = total
        for gap in range(1, min(up, state) + 1):
            rate = band[state - gap, down + gap]
            if rate > 0:
                row = band[state - gap, first + gap : down + gap]
                for j in range(len(exits)):
                    row[j] += rate * exits[j]


@kernel
def _substitute(band: Floats, down: int, power: Ints) -> Floats:
    """Put the states back. Each weight has its own power of two, so none overflows."""
    states, up = len(band), band.shape[1] - down - 1
    weight = np.zeros(states)
    weight[0], highest = 1.0, 0
    for state in range(1, states):
        total, top = 0.0, -(2**60)
        for gap in range(1, min(up, state) + 1):
            flow = weight[state - gap] * band[state - gap, down + gap]
            if flow > 0:
                shift = max(min(power[state - gap] - top, 4000), -4000)
                if shift > 0:
                    total, top = math.ldexp(total, -shift) + flow, power[state - gap]
                else:
                    total += math.ldexp(flow, shift)
        if total > 0:
            above, over = math.frexp(total)
            below, under = math.frexp(band[state, down])
            weight[state], power[state] = above / below, top + over - under
            highest = max(highest, power[state])
    total = 0.0
    for state in range(states):
        weight[state] = math.ldexp(weight[state], max(min(power[state] - highest, 0), -4000))
        total += weight[state]
    for state in range(states):
        weight[state] /= total
    return weight
