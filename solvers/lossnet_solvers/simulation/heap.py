"""A binary heap of times, each with its owner, in two arrays of which `size` places are in use."""

from typing import Any

from lossnet_solvers.arrays import Floats, Ints
from lossnet_solvers.simulation.admission import shared


@shared
def push(times: Floats, owners: Ints, size: int, time: float, owner: int) -> None:
    place = size
    while place > 0:
        parent = (place - 1) >> 1
        if times[parent] <= time:
            break
        times[place], owners[place] = times[parent], owners[parent]
        place = parent
    times[place], owners[place] = time, owner


@shared
def pop(times: Floats, owners: Ints, size: int) -> Any:
    """Remove the earliest time, and give its owner."""
    earliest, last, hole = owners[0], size - 1, 0
    # Sinking the hole to a leaf takes no branch that the processor could mispredict.
    while 2 * hole + 1 < last:
        child = 2 * hole + 1
        child += times[child + 1] < times[child]
        times[hole], owners[hole] = times[child], owners[child]
        hole = child
    if hole < last:
        push(times, owners, hole, times[last], owners[last])
    return earliest
