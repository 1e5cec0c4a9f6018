"""`ln.fuzzy`: the range of a measure over each α-cut."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lossnet as ln
from tests.markov.mixes import waiting_model
from tests.reference import close, model_of

CORNERS = st.lists(st.floats(0.05, 30), min_size=3, max_size=4).map(sorted)
MEASURES = {
    "blocking": lambda r: r.blocking["small"],
    "carried": lambda r: r.carried["large"],
    "half full": lambda r: r.occupancy("pool")[5],
}


def number(corners):
    return (ln.Triangular if len(corners) == 3 else ln.Trapezoidal)(*corners)


def pool(small, large):
    """The blocking of `small` rises, falls and rises again as the loads grow."""
    return model_of(
        {"pool": 10},
        small={"load": small, "needs": ["pool"]},
        large={"load": large, "needs": {"pool": 10}},
    )


def trunks(load, servers=12):
    return model_of({"trunks": servers}, calls={"load": load, "needs": ["trunks"]})


def overall(result):
    return result.overall


@settings(max_examples=6)
@given(CORNERS, CORNERS, st.sampled_from(list(MEASURES)))
def test_cuts_nest_and_hold_every_crisp_value(small, large, name):
    loads, measure = (number(small), number(large)), MEASURES[name]
    cuts = ln.fuzzy(pool(*loads), measure, alphas=[0, 0.5, 1])
    assert np.all(np.diff([*cuts.lower, *cuts.upper[::-1]]) >= 0)
    rng = np.random.default_rng(0)
    for alpha, lower, upper in zip(cuts.alphas, cuts.lower, cuts.upper, strict=True):
        for _ in range(10):
            value = measure(ln.solve(pool(*(rng.uniform(*load.cut(alpha)) for load in loads))))
            assert lower * (1 - 1e-9) <= value <= upper * (1 + 1e-9)


def test_a_monotone_measure_takes_the_ends_of_each_cut():
    load = ln.Trapezoidal(0, 8, 10, 1e9)
    cuts = ln.fuzzy(trunks(load), overall, alphas=[1, 0, 0.25])
    assert cuts.lower.tolist() == close(list(ln.erlang_b(12, [8, 0, 2])))
    assert cuts.upper.tolist() == close(list(ln.erlang_b(12, [10, 1e9, load.cut(0.25)[1]])))
    assert (cuts.kind, cuts.seed, cuts.to_frame().index.tolist()) == ("exact", None, [1, 0, 0.25])


@pytest.mark.parametrize(("count", "high"), [(1, 3), (3, 1e3), (40, 100), (400, 5000)])
def test_a_narrow_peak_inside_a_cut(count, high):
    """P(N = k) of a Poisson law is largest at a load of k."""
    model = trunks(ln.Triangular(0.01, 0.5, high), servers=math.inf)
    cuts = ln.fuzzy(model, lambda r: r.population().get(count, 0), alphas=[0])
    assert cuts.upper[0] == close(
        math.exp(count * math.log(count) - count - math.lgamma(count + 1))
    )


def test_a_fuzzy_service_in_a_queue():
    """M/M/1 waits λ / (μ (μ − λ))."""
    fields = {"rate": ln.Triangular(1, 2, 3), "service": 1 / ln.Triangular(4, 5, 6)}
    model = waiting_model({"s": 1}, c={**fields, "needs": ["s"]})
    cuts = ln.fuzzy(model, lambda r: r.mean_wait["c"], alphas=[0])
    assert (cuts.lower[0], cuts.upper[0]) == close((1 / 30, 3 / 4))
    with pytest.raises(ln.ModelError, match=r"at classes.c.rate = .*grows without end"):
        ln.fuzzy(model.replace({"classes.c.rate": ln.Triangular(1, 2, 5)}), overall)


def test_many_fuzzy_numbers_that_pull_both_ways():
    classes = {f"c{k}": {"load": ln.Triangular(1, 2, 3), "needs": ["s"]} for k in range(6)}
    cuts = ln.fuzzy(model_of({"s": 9}, **classes), lambda r: r.carried["c0"], alphas=[0])
    truth = 1 - ln.erlang_b(9, 16), 3 * (1 - ln.erlang_b(9, 8))
    assert (cuts.lower[0], cuts.upper[0]) == close(truth)


def test_membership_inverts_the_cuts():
    cuts = ln.fuzzy(trunks(ln.Trapezoidal(1, 2, 3, 5), math.inf), lambda r: r.carried["calls"])
    found = cuts.membership([0.5, 1, 1.25, 2, 2.5, 4, 5, 6])
    assert found.tolist() == pytest.approx([0, 0, 0.25, 1, 1, 0.5, 0, 0])


def test_a_crisp_model_has_cuts_of_one_point():
    cuts = ln.fuzzy(trunks(10), overall, alphas=[0, 1])
    assert [*cuts.lower, *cuts.upper] == close([ln.erlang_b(12, 10)] * 4)


def test_estimates_share_one_seed_and_say_so():
    model, options = trunks(ln.Triangular(8, 10, 12)), {"method": "simulate", "arrivals": 20_000}
    cuts = ln.fuzzy(model, overall, alphas=[0], seed=1, **options)
    assert (cuts.kind, cuts.seed) == ("estimate", 1)
    assert "not their intervals" in str(cuts)
    assert [*cuts.lower, *cuts.upper] == pytest.approx(list(ln.erlang_b(12, [8, 12])), abs=0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"alphas": [2]}, "alphas: must be a probability"),
        ({"alphas": []}, "alphas: must not be empty"),
        ({"measure": "blocking"}, "measure: must be a function"),
        ({"measure": lambda r: r.blocking}, "must give one number"),
        ({"measure": lambda r: math.nan}, "must give one number"),
        ({"model": "site.toml"}, "expected a Model"),
        ({"sede": 1}, "did you mean 'seed'"),
    ],
)
def test_a_wrong_argument_is_named(arguments, message):
    with pytest.raises(ln.ModelError, match=message):
        ln.fuzzy(**{"model": trunks(ln.Triangular(1, 2, 3)), "measure": overall} | arguments)


def test_only_fuzzy_takes_a_fuzzy_number():
    with pytest.raises(ln.UnsupportedError, match=r"class 'calls'.*only ln\.fuzzy"):
        ln.solve(trunks(ln.Triangular(1, 2, 3)))
