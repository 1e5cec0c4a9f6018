"""What a step of the solution is expected to take."""

from typing import NamedTuple


class Cost(NamedTuple):
    seconds: float
    memory: float

    def plus(self, other: "Cost") -> "Cost":
        return Cost(self.seconds + other.seconds, self.memory + other.memory)

    def within(self, most: "Cost") -> bool:
        return self.seconds <= most.seconds and self.memory <= most.memory
