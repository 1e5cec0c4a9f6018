"""The daily or weekly shape of a trace's arrivals."""

from typing import NamedTuple

import numpy as np

from lossnet._traces.reading import Trace
from lossnet._traces.times import TIME_UNITS
from lossnet_solvers.arrays import Floats, Ints

_SHAPES = ((24, 24), (1, 7), (24, 168))
"""Steps in a day, and steps in a cycle."""
_LEAST_ROWS, _MOST_ROWS = 50, 2**17
_LEAST_GAIN = 8


class Cycle(NamedTuple):
    """Equal steps that repeat. One starts at time `zero`."""

    step: float
    steps: int
    zero: float = 0

    def steps_of(self, times: Floats) -> Ints:
        return (np.floor((times - self.zero) / self.step + 1e-9) % self.steps).astype(np.int64)

    def time_in_steps(self, starts: Floats, ends: Floats) -> Floats:
        """How much of these spans of time falls in each step."""
        return self._time_before(ends) - self._time_before(starts)

    def profile(self, times: Floats, closed: Floats | float = 0) -> Floats:
        """The rate of arrivals from time 0 in each step, as a multiple of the mean rate.

        `closed` is the time in each step at which none could be logged.
        """
        whole = self.time_in_steps(np.zeros(1), times[-1:])
        counts = np.bincount(self.steps_of(times), minlength=self.steps)
        rates = counts / np.maximum(whole - closed, 0.05 * whole).clip(1e-300)
        return np.asarray(np.maximum(rates * times[-1] / len(times), 1e-9))

    def integral(self, rates: Floats, times: Floats) -> Floats:
        """The integral, from `zero` to each time, of a rate that is given for each step."""
        cycles, rest = np.divmod(times - self.zero, self.step * self.steps)
        edges, sums = self._sums(rates)
        return np.asarray(cycles * sums[-1] + np.interp(rest, edges, sums))

    def inverse(self, rates: Floats, integrals: Floats) -> Floats:
        edges, sums = self._sums(rates)
        cycles, rest = np.divmod(integrals, sums[-1])
        return np.asarray(self.zero + cycles * edges[-1] + np.interp(rest, sums, edges))

    def _sums(self, rates: Floats) -> tuple[Floats, Floats]:
        return self.step * np.arange(self.steps + 1.0), self.step * np.append(0, np.cumsum(rates))

    def _time_before(self, times: Floats) -> Floats:
        cycles, rest = np.divmod(times - self.zero, self.step * self.steps)
        steps = np.minimum(rest // self.step, self.steps - 1).astype(np.int64)
        beyond = len(times) - np.cumsum(np.bincount(steps, minlength=self.steps))
        partial = np.bincount(steps, rest - steps * self.step, self.steps)
        return np.asarray((cycles.sum() + beyond) * self.step + partial)


def find_cycle(trace: Trace) -> Cycle | None:
    """The day or week that fits best, in ticks from the first arrival. None if the rate is flat.

    If the time unit is unknown, each common unit is tried.
    """
    first, gaps = trace.arrival[0], np.diff(trace.arrival[:_MOST_ROWS])
    if len(trace) <= _LEAST_ROWS or not gaps.any():
        return None
    times, grid = trace.arrival[:: len(trace) // _MOST_ROWS + 1] - first, gaps[gaps > 0].min()
    possible = (86400 / seconds / trace.tick for seconds in TIME_UNITS.values())
    days = [trace.day] if trace.day else [day for day in possible if day > times[-1] / len(trace)]
    cycles = [
        Cycle(day / daily, steps, (-first - trace.origin / trace.tick) % (7 * day))
        for day in days
        for daily, steps in _SHAPES
        if times[-1] > 2 * steps * day / daily and day / daily > 0.99 * grid
    ]
    gains = [_predicted_gain(cycle, times) for cycle in cycles]
    return cycles[int(np.argmax(gains))] if max(gains, default=0) > _LEAST_GAIN else None


def _predicted_gain(cycle: Cycle, times: Floats) -> float:
    """How much better odd and even cycles predict each other than a flat rate does.

    It is a log-likelihood ratio. Bursts and noise, which do not repeat, make it negative.
    """
    double = cycle._replace(steps=2 * cycle.steps)
    counts = np.bincount(double.steps_of(times), minlength=double.steps).reshape(2, -1)
    flat = double.time_in_steps(times[:1], times[-1:]).reshape(2, -1) * len(times) / times[-1]
    shape = ((counts + 0.5) / (flat + 0.5))[::-1]
    shape /= (shape * flat).sum(axis=1, keepdims=True) / flat.sum(axis=1, keepdims=True)
    return float((counts * np.log(shape)).sum())


def untied(times: Floats) -> tuple[Floats, float]:
    """Equal times, spread over the step to which they were rounded; and that step."""
    firsts = np.flatnonzero(np.diff(times, prepend=-1))
    gaps, sizes = np.diff(times[firsts]), np.diff(firsts, append=len(times))
    whole = times[-1] < 2**53 and np.array_equal(gaps, np.rint(gaps))
    step = float(np.gcd.reduce(gaps.astype(np.int64)) if whole else gaps.min())
    if not whole and abs(gaps / step - np.rint(gaps / step)).max() > 0.1:
        step *= 1e-6  # The times were not rounded, so equal ones came together.
    ranks = np.arange(len(times)) - np.repeat(firsts, sizes)
    return times + step * (ranks + 0.5) / np.repeat(sizes, sizes), step
