"""Putting blocks of customers together."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lossnet_solvers.arrays import Floats
from lossnet_solvers.jit import compiled
from lossnet_solvers.simulation.tables import Block, Rows


def joined(blocks: Sequence[Block]) -> Block:
    return Block(*(np.concatenate(columns) for columns in zip(*blocks, strict=True)))


def merged(blocks: Sequence[Block]) -> Block:
    """One block in order of time, from several that each are. The shortest are merged first."""
    pending = sorted(blocks, key=lambda block: len(block.time))
    while len(pending) > 1:
        pairs = zip(pending[::2], pending[1::2], strict=False)
        pending = [_merged(*pair) for pair in pairs] + pending[len(pending) & ~1 :]
    return pending[0]


def _merged(one: Block, other: Block) -> Block:
    count = len(one.time) + len(other.time)
    columns: list[Any] = [np.empty((count, *column.shape[1:]), column.dtype) for column in one]
    out = Block(*columns)
    _merge(one, other, np.empty(count, np.uint32), out)
    return out


@compiled(_nrt=False)
def _merge(one: Block, other: Block, places: Rows, out: Block) -> None:
    first, second = places[: len(one.time)], places[len(one.time) :]
    left = right = np.uint64(0)
    # Both places are written each time, which leaves the processor no branch to mispredict.
    while left < np.uint64(len(first)) and right < np.uint64(len(second)):
        first[left] = second[right] = left + right
        later = np.uint64(other.time[right] < one.time[left])
        left, right = left + (np.uint64(1) - later), right + later
    for row in range(np.int64(left), len(first)):
        first[row] = row + len(second)
    for row in range(np.int64(right), len(second)):
        second[row] = row + len(first)
    _scatter(one, first, out)
    _scatter(other, second, out)


@compiled(_nrt=False)
def _scatter(block: Block, places: Rows, out: Block) -> None:
    for row in range(len(places)):
        place = places[row]
        out.time[place], out.service[place] = block.time[row], block.service[row]
        out.branch[place] = block.branch[row]
    for column in range(block.drawn.shape[1]):
        for row in range(len(places)):
            out.drawn[places[row], column] = block.drawn[row, column]


@compiled(_nrt=False)
def accumulate(gaps: Floats, start: float) -> None:
    """Turn gaps into times, in place."""
    for row in range(len(gaps)):
        start += gaps[row]
        gaps[row] = start
