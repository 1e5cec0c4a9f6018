"""The time and memory that a step of a solution is expected to take.

Every constant in seconds in a cost, here and in `lossnet`, is for one core of the machine that
docs/background/performance.md describes. The benchmarks hold them against the clock.
"""

import os
from typing import NamedTuple


class Effort(NamedTuple):
    seconds: float
    memory: float

    def plus(self, other: "Effort") -> "Effort":
        return Effort(self.seconds + other.seconds, self.memory + other.memory)

    def within(self, most: "Effort") -> bool:
        return self.seconds <= most.seconds and self.memory <= most.memory


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1
