"""What the benchmarks share: timing, peak memory, and a table of figures beside their targets.

A benchmark module defines `run(report)` and ends with `if __name__ == "__main__": main(run)`.
"""

import multiprocessing
import resource
import sys
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np


class Timing(NamedTuple):
    seconds: float
    """The best call after the first."""
    first: float
    """The first call, which loads or compiles kernels."""
    value: Any


def timed(call, repeats=7, budget=3.0):
    """Time `call` up to `repeats` times after its first, for about `budget` seconds at most."""
    times = []
    while len(times) < 2 or (len(times) <= repeats and sum(times[1:]) < budget):
        value, seconds = once(call)
        times.append(seconds)
    return Timing(min(times[1:]), times[0], value)


def once(call):
    """The call's value and its seconds."""
    began = time.perf_counter()
    value = call()
    return value, time.perf_counter() - began


def seconds_and_bytes(call, **timing):
    """The call's best time, and the most memory that it allocates."""
    seconds = timed(call, **timing).seconds
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds, peak])


def in_fresh_process(function, *arguments):
    """A module-level function's value, its seconds, and the process's peak memory in MB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, function, arguments).result()


def peak_megabytes():
    # On Linux, ru_maxrss would start from the parent's peak.
    if sys.platform == "linux":
        with open("/proc/self/status") as status:  # noqa: PTH123
            return next(int(line.split()[1]) for line in status if "VmHWM" in line) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _measured(function, arguments):
    return *once(lambda: function(*arguments)), peak_megabytes()


def duration(seconds):
    for unit, length in (("s", 1), ("ms", 1e-3)):
        if seconds >= length:
            return f"{seconds / length:.3g} {unit}"
    return f"{seconds * 1e6:.3g} µs"


class Report:
    """Prints Markdown rows as they come, and remembers the targets that were missed."""

    def __init__(self):
        self.missed = []

    def section(self, title):
        print(f"\n### {title}\n\n| Work | Measured | Target | Met |\n|---|---|---|---|", flush=True)

    def row(self, work, measured, target="", met=None):
        verdict = "" if met is None else "yes" if met else "**no**"
        print(f"| {work} | {measured} | {target} | {verdict} |", flush=True)
        if met is not None and not met:
            self.missed.append(work)


def main(*runs):
    report = Report()
    for run in runs:
        run(report)
    if report.missed:
        sys.exit(f"\nMissed: {'; '.join(report.missed)}")
