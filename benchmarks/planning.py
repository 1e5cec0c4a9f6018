"""The cost of sizing a large pool, and of dimensioning a backbone."""

import warnings

import lossnet as ln
from benchmarks.harness import duration, main, once, timed
from lossnet_models.networks import germany50, pool

TARGET = 0.01


def run(report):
    report.section("Planning")
    _size(report, "one rate", [(100_000, 1)])
    _size(report, "three rates", [(40_000, 1), (10_000, 3), (3_000, 10)])
    _dimension(report)


def _size(report, label, classes):
    sizing = timed(lambda: ln.size(pool(1, classes), "pool", TARGET), repeats=50)
    capacity = sizing.value.capacity
    solving = timed(lambda: ln.solve(pool(capacity, classes)), repeats=50)
    one_less = ln.solve(pool(capacity - 1, classes))
    assert max(solving.value.blocking.values()) <= TARGET < max(one_less.blocking.values())
    solves = sizing.seconds / solving.seconds
    measured = f"{capacity:,} units in {duration(sizing.seconds)}: {solves:.1f} solves"
    report.row(f"`size`, a pool of {label}", measured, "5 solves", solves <= 5)


def _dimension(report):
    ln.solve(germany50(), rtol=0.2)  # Loads the kernels.
    found, seconds = once(lambda: ln.dimension(germany50(), TARGET, seed=1))
    report.row("`dimension`, germany50 for 1%", duration(seconds), "60 s", seconds <= 60)

    check = ln.solve(found.model, "monte-carlo", seed=2, rtol=0.02)
    above = _significantly_above(check)
    measured = f"worst route {max(check.blocking.values()):.3%}; {above} significantly above"
    report.row("The same, in an independent run", measured, "none above", above == 0)

    headroom, cost = _greatest_failing_headroom()
    measured = f"{found.cost:,} units; a uniform {headroom:.2f} takes {cost:,}, and misses"
    report.row("Its cost", measured, "below uniform headroom", found.cost < cost)


def _significantly_above(result):
    return sum(low > TARGET for low, _ in result.interval.values())


def _greatest_failing_headroom():
    """Going up in steps of 0.05, the last that surely misses the target, and its cost."""
    failed = None
    for twentieths in range(22, 200):
        model = germany50(twentieths / 20)
        with warnings.catch_warnings(action="ignore", category=ln.LossnetWarning):
            rough = ln.solve(model, "monte-carlo", seed=3, seconds=0.3)
        if not _significantly_above(rough):
            break
        failed = twentieths / 20, sum(station.capacity for station in model.stations.values())
    return failed


if __name__ == "__main__":
    main(run)
