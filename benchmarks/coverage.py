"""How often the simulator's 95% intervals hold the exact value, over 200 seeds."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

from scipy import stats

import lossnet as ln
from benchmarks.harness import main
from tests.simulation.checks import link, lognormal

SEEDS = 200
LEAST = 0.9


class Case(NamedTuple):
    name: str
    model: ln.Model
    options: dict
    truth: float
    interval: Callable = lambda result: result.interval["x"]


def gamma_gaps(shape):
    return stats.gamma(shape, scale=1 / 8 / shape)


def erlang_c(servers, load):
    blocking = ln.erlang_b(servers, load)
    return blocking / (1 - load / servers * (1 - blocking))


def cases():
    short, usual, long = ({"arrivals": n} for n in (20_000, 100_000, 1_000_000))
    busy = 0.0269573805
    for name, service in [
        ("exponential", 1),
        ("fixed", ln.Fixed(1)),
        ("lognormal (cv 10)", lognormal(10)),
        ("Pareto (no variance)", stats.pareto(1.5, scale=1 / 3)),
    ]:
        model = link(100, load=90, service=service)
        for options in (short, long):
            yield Case(f"100 servers, load 90, {name} service", model, options, busy)
    yield Case("100 servers, load 90", link(100, load=90), {"rtol": 0.05}, busy)
    yield Case("100 servers, load 90", link(100, load=90), usual | {"replications": 1}, busy)
    for shape, truth in [(5, 0.0735758656), (0.25, 0.2400996630)]:
        yield Case(
            f"Gamma gaps of shape {shape}", link(10, interarrival=gamma_gaps(shape)), short, truth
        )
    for options in (short, usual, long):
        yield Case("1,000 servers, load 920", link(1000, load=920), options, 0.000430687)
    yield Case("10 servers, load 2", link(10, load=2), usual, ln.erlang_b(10, 2))
    overflow = link(10, load=12)
    overflow.add_station("spare", 5)
    overflow = overflow.replace({"classes.x.needs": ln.FirstFit([["link"], ["spare"]])})
    yield Case("Overflow", overflow, short, 0.0857292495)
    yield Case("Retries", link(5, load=4, retry=ln.Retry(0.6, 0.5)), short, 0.1491252947)
    yield Case("A schedule", link(10, load=ln.Schedule([4, 12], 6)), short, 0.2066376723)
    yield Case("Sources", link(5, load=0.248982287242183, sources=10), short, 0.0163499624)
    queue = link(1, "wait", load=0.5, service=lognormal(3))
    name = "One server, load 0.5, lognormal (cv 3) service, `mean_wait`"
    yield Case(name, queue, usual, 5, lambda r: r.interval_of("mean_wait")["x"])
    for load, options in [(2.5, short), (5, short), (9, usual)]:
        queue, waiting = link(10, "wait", load=load), erlang_c(10, load)
        for metric, truth in [("waiting", waiting), ("mean_wait", waiting / (10 - load))]:
            name = f"10 servers, load {load}, `{metric}`"
            yield Case(name, queue, options, truth, lambda r, m=metric: r.interval_of(m)["x"])


def coverage(case, seeds):
    """The share of intervals that hold the truth, and the share of runs that warn."""
    held = warned = 0
    for seed in range(seeds):
        with warnings.catch_warnings(action="ignore", category=ln.LossnetWarning):
            result = ln.simulate(case.model, seed=seed, workers=1, **case.options)
        low, high = case.interval(result)
        held += low <= case.truth <= high
        warned += bool(result.warnings)
    return held / seeds, warned / seeds


def run(report):
    report.section(f"Coverage of the simulator's 95% intervals, over {SEEDS} seeds")
    for case in cases():
        held, warned = coverage(case, SEEDS)
        settings = ", ".join(f"{key}={value:,}" for key, value in case.options.items())
        measured = f"{held:.1%}" + f"; {warned:.0%} of runs warn" * bool(warned)
        report.row(f"{case.name}; {settings}", measured, f"{LEAST:.0%}", held >= LEAST)


if __name__ == "__main__":
    main(run)
