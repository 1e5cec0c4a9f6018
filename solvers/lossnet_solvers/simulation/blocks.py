"""Putting blocks of customers together."""

import math
from collections.abc import Sequence

import numpy as np

from lossnet_solvers.arrays import Floats, Ints
from lossnet_solvers.jit import kernel
from lossnet_solvers.simulation.tables import Block


def joined(blocks: Sequence[Block]) -> Block:
    return Block(*(np.concatenate(columns) for columns in zip(*blocks, strict=True)))


def merged(blocks: Sequence[Block]) -> Block:
    """One block in order of time, from several that each are. The shortest are merged first."""
    pending = sorted(blocks, key=lambda block: len(block.time))
    while len(pending) > 1:
        pairs = zip(pending[::2], pending[1::2], strict=False)
        pending = [_merge(*pair) for pair in pairs] + pending[len(pending) & ~1 :]
    return pending[0]


@kernel
def _merge(one: Block, other: Block) -> Block:
    size, count = len(one.time), len(one.time) + len(other.time)
    columns = one.drawn.shape[1]
    time, service = np.empty(count + 2), np.empty(count + 2)
    branch = np.empty(count + 2, np.int64)
    out = Block(
        np.empty(count),
        np.empty(count, np.int64),
        np.empty(count),
        np.empty((count, columns), np.int64),
    )
    for offset, block in ((0, one), (size + 1, other)):
        for row in range(len(block.time)):
            time[offset + row], service[offset + row] = block.time[row], block.service[row]
            branch[offset + row] = block.branch[row]
    time[size] = time[count + 1] = math.inf
    left, right = np.uint64(0), np.uint64(size + 1)
    for row in range(count):
        second = time[right] < time[left]
        taken = right if second else left
        out.time[row], out.branch[row], out.service[row] = (
            time[taken],
            branch[taken],
            service[taken],
        )
        for column in range(columns):
            out.drawn[row, column] = (
                other.drawn[np.int64(right) - size - 1, column]
                if second
                else one.drawn[left, column]
            )
        left += np.uint64(not second)
        right += np.uint64(second)
    return out


@kernel
def accumulate(gaps: Floats, start: float, scale: float) -> None:
    """Turn gaps into times, in place."""
    for row in range(len(gaps)):
        start += scale * gaps[row]
        gaps[row] = start


def alias_table(weights: Floats) -> tuple[Floats, Ints]:
    """Walker's table, with which `pick` takes constant time."""
    keep, alias = weights * (len(weights) / weights.sum()), np.arange(len(weights))
    small, large = np.flatnonzero(keep < 1).tolist(), np.flatnonzero(keep >= 1).tolist()
    while small and large:
        low, high = small.pop(), large.pop()
        alias[low] = high
        keep[high] -= 1 - keep[low]
        (small if keep[high] < 1 else large).append(high)
    return keep, alias


@kernel
def pick(uniforms: Floats, keep: Floats, alias: Ints) -> Ints:
    picked = np.empty(len(uniforms), np.int64)
    for row in range(len(uniforms)):
        spot = uniforms[row] * len(keep)
        cell = np.uint32(spot)
        other = alias[cell]
        picked[row] = other + (cell - other) * (spot - cell < keep[cell])
    return picked


@kernel
def subsets(uniforms: Floats, members: int) -> Ints:
    """For each row, as many distinct numbers below `members` as there are columns."""
    picked, order = np.empty(uniforms.shape, np.int64), np.arange(members)
    for row in range(uniforms.shape[0]):
        for column in range(uniforms.shape[1]):
            other = column + int(uniforms[row, column] * (members - column))
            order[column], order[other] = order[other], order[column]
            picked[row, column] = order[column]
    return picked
