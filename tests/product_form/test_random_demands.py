import itertools
import math

import numpy as np
import pytest
from scipy import stats

import lossnet as ln
from tests.reference import EXACT_METHODS, close, model_of

methods = pytest.mark.parametrize("method", [*EXACT_METHODS, "whitt", "fixed-point"])


def assert_same_as_classes(method, stations, random_class, parts):
    """`parts` are (probability, mean service, needs) of what `random_class`, of rate 2, can be."""
    split = {
        f"c{i}": {"rate": 2 * p, "service": s, "needs": n} for i, (p, s, n) in enumerate(parts)
    }
    expected = ln.solve(model_of(stations, **split), method)
    found = ln.solve(model_of(stations, c={"rate": 2, **random_class}), method)
    assert found.blocking["c"] == close(expected.overall)
    assert found.carried["c"] == close(sum(expected.carried.values()))


@methods
def test_independent_amounts(method):
    needs = {"a": ln.Discrete([0, 1.5, 9], [0.2, 0.7, 0.1]), "b": stats.binom(1, 0.25, loc=1)}
    pairs = itertools.product([(0, 0.2), (1.5, 0.7), (9, 0.1)], [(1, 0.75), (2, 0.25)])
    parts = [(p * q, 1, {"a": x, "b": y}) for (x, p), (y, q) in pairs]
    assert_same_as_classes(method, {"a": 5, "b": 4}, {"needs": needs}, parts)


@methods
def test_mix_with_a_random_subset(method):
    needs = ln.Mix([(0.4, {"a": 2}), (0.6, ln.RandomSubset(2, ["a", "b", "c"]))])
    parts = [(0.4, 1, {"a": 2}), *((0.2, 1, list(pair)) for pair in ("ab", "ac", "bc"))]
    assert_same_as_classes(method, dict.fromkeys("abc", 3), {"needs": needs}, parts)


@methods
@pytest.mark.parametrize(
    "service", [0.5 + 2 * ln.SIZE, lambda size: stats.expon(scale=0.5 + 2 * size)]
)
def test_service_that_grows_with_an_unbounded_size(method, service):
    fields = {"size": stats.geom(0.5), "service": service, "needs": {"a": 1, "b": ln.SIZE / 2}}
    parts = [(0.5**k, 0.5 + 2 * k, {"a": 1, "b": k / 2}) for k in range(1, 5)]
    assert_same_as_classes(
        method, {"a": 3, "b": 2}, fields, [*parts, (0.5**4, 1, {"a": 1, "b": 3})]
    )


@pytest.mark.parametrize("method", ["recursion", "convolution", "enumerate"])
def test_sources_share_their_variants(method):
    needs = {"p": ln.Discrete([0, 1, 2], [0.25, 0.25, 0.5])}
    result = ln.solve(model_of({"p": 2}, c={"load": 2, "sources": 3, "needs": needs}), method)
    # An arrival sees the other two sources, each idle or holding 0 (1.5), 1 (0.5) or 2 (1).
    weights = np.convolve([1.5, 0.5, 1], [1.5, 0.5, 1])[:3]
    assert result.overall == close(weights @ [0, 0.5, 0.75] / weights.sum())


def test_infinite_capacity_is_compound_poisson():
    model = model_of({"p": math.inf}, c={"load": 2 / 3, "needs": {"p": stats.poisson(5)}})
    result, counts = ln.solve(model), np.arange(80)
    expected = stats.poisson.pmf(counts, 2 / 3) @ stats.poisson.pmf(
        np.arange(40), 5 * counts[:, None]
    )
    np.testing.assert_allclose(result.occupancy("p")[:40], expected, rtol=1e-11)
    assert (result.kind, result.overall, result.mean_used("p")) == ("exact", 0, close(10 / 3))


def test_long_stays_weigh_more_in_the_mean_amount():
    fields = {"rate": 3, "size": stats.expon(), "service": ln.SIZE, "needs": {"p": ln.SIZE}}
    assert ln.solve(model_of({"p": math.inf}, c=fields)).mean_used("p") == close(3 * 2)


def test_a_fractional_lattice_keeps_what_fits_exactly():
    model = model_of({"p": 2.1}, c={"load": 0, "needs": {"p": stats.poisson(2, loc=0.1)}})
    assert ln.solve(model).blocking["c"] == close(stats.poisson.sf(2, 2))


def test_too_many_variants_are_refused_before_they_are_listed():
    names = [f"s{index}" for index in range(40)]
    model = model_of(dict.fromkeys(names, 2), wide={"load": 1, "needs": ln.RandomSubset(10, names)})
    for method in ("exact", "whitt", "fixed-point", "monte-carlo"):
        with pytest.raises(ln.TooLargeError, match=r"'wide'.*8.48e\+08"):
            ln.solve(model, method)
    assert ln.plan(model).method == "simulate"
