"""How the solvers' time and memory grow at ten times the size, and one very large network."""

import math
from functools import partial

import networkx as nx
import numpy as np

import lossnet as ln
from benchmarks.harness import duration, in_fresh_process, main, seconds_and_bytes
from lossnet_models.networks import line, pool, star


def scaled_pool(scale):
    return pool(
        1e5 * scale, [(3e4 * scale, 1), (1e4 * scale, 3), (2e3 * scale, 10), (400 * scale, 50)]
    )


def many_classes(scale):
    return pool(20_000, [(200 / scale / amount, amount) for amount in range(1, 100 * scale + 1)])


# What grows tenfold, the model at each scale, and the power of the size that the algorithm needs.
SERIES = [
    ("a pool's capacity, from 10⁵", scaled_pool, 1),
    ("a pool's classes, from 100", many_classes, 1),
    ("a line's length, from 50", lambda scale: line(50 * scale), 1),
    ("a line's capacities, from 100", lambda n: line(50, 100 * n, 50 * n, 20 * n), 2),
    ("a star's leaves and trunk, from 50", lambda scale: star(50 * scale, trunk=750 * scale), 2),
]


def large_network():
    """Build, bound and approximate 100,000 routes over 2,000 links."""
    graph = nx.connected_watts_strogatz_graph(1000, 4, 0.1, seed=1)
    rng = np.random.default_rng(1)
    pairs = [divmod(int(pair), 1000) for pair in rng.choice(10**6, 101_000, replace=False)]
    demands = {pair: rng.uniform(0.1, 2) for pair in [p for p in pairs if p[0] != p[1]][:100_000]}
    model = ln.from_networkx(graph, demands, headroom=1.05)
    assert (len(model.stations), len(model.classes)) == (2000, 100_000)
    assert 0 < ln.solve(model, "fixed-point").overall < ln.solve(model, "whitt").overall


def run(report):
    report.section("Growth of the exact solvers")
    for what, build, power in SERIES:
        small, large = (seconds_and_bytes(partial(ln.solve, build(n), "exact")) for n in (1, 10))
        time, memory = large / small
        measured = f"{duration(large[0])} ({time:.1f}×), {large[1] / 1e6:.1f} MB ({memory:.1f}×)"
        met = math.log10(max(time, memory)) < power + 0.2
        report.row(f"Ten times {what}", measured, f"about {10**power}×", met)
    _, seconds, peak = in_fresh_process(large_network)
    work = "2,000 links and 100,000 classes: built, bounded and solved by fixed point"
    report.row(
        work, f"{duration(seconds)}, {peak:.0f} MB", "20 s, 2 GB", seconds < 20 and peak < 2000
    )


if __name__ == "__main__":
    main(run)
