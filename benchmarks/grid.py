"""Continuous demands: the accuracy of the value, the width of the bracket, and their time."""

import numpy as np
from scipy import stats

import lossnet as ln
from benchmarks.harness import duration, main, timed
from lossnet_models.papers import multi_resource


def exponential_demands(load, rooms, servers):
    """The model, and its blocking in closed form: sums of exponentials are gamma distributed."""
    demand = dict.fromkeys(rooms, stats.expon())
    model = multi_resource.model(servers, rooms, {"calls": {"load": load, "demand": demand}})
    counts = np.arange(servers + 1)
    fits = np.prod([np.append(1, stats.gamma.cdf(x, counts[1:])) for x in rooms.values()], axis=0)
    weights = stats.poisson.pmf(counts, load)
    return model, 1 - weights[:-1] @ fits[1:] / (weights @ fits)


def run(report):
    report.section("Continuous demands")
    ratios = []

    def solve(model, **options):
        timing = timed(lambda: ln.solve(model, "exact", **options), repeats=3)
        ratios.append(ln.plan(model, "exact", **options).seconds / timing.seconds)
        return timing.value, timing.seconds

    model, truth = exponential_demands(90, {"memory": 100}, servers=100)
    result, seconds = solve(model)
    error = abs(result.overall - truth)
    report.row(
        "A smooth law at 100 servers",
        f"off by {error:.1e} in {duration(seconds)}",
        "1e-6 in 1 s",
        error < 1e-6 and seconds < 1,
    )
    for grid, most, limit in [(None, 0.02, 1), ({"resource": 5e-7}, 0.001, 10)]:
        result, seconds = solve(multi_resource.experiment(load=100), grid=grid)
        width = result.details["width"]
        report.row(
            f"The radio cell at load 100, {'a step of 5e-7' if grid else 'the default grid'}",
            f"{width:.2g} wide in {duration(seconds)}",
            f"{most} in {limit} s",
            width < most and seconds < limit,
        )
    model, truth = exponential_demands(3, {"cpu": 8, "ram": 6}, servers=20)
    result, seconds = solve(model)
    low, high = result.overall_interval
    report.row(
        "Two continuous resources",
        f"{high - low:.2g} wide, off by {abs(result.overall - truth):.1e} in {duration(seconds)}",
        "holds the truth",
        low <= truth <= high,
    )
    report.row(
        "Predicted time over measured",
        f"{min(ratios):.2g} to {max(ratios):.2g}",
        "1/3 to 3",
        min(ratios) > 1 / 3 and max(ratios) < 3,
    )


if __name__ == "__main__":
    main(run)
