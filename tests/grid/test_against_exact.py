"""Discrete demands on a grid, against the exact engines."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lossnet as ln
from tests.grid.truth import EXPON, build, holds

pytestmark = pytest.mark.filterwarnings("ignore::lossnet.LossnetWarning")

AMOUNTS = st.integers(0, 24).map(lambda quarters: quarters / 4)
LAWS = st.lists(AMOUNTS, min_size=1, max_size=4).map(ln.Empirical)
LOADS = st.sampled_from([0, 1e-7, 0.01, 0.5, 2, 7, 300, 1e7])


@st.composite
def classes(draw):
    amounts = st.one_of(AMOUNTS, LAWS, st.sampled_from([ln.SIZE, 0.5 + 2 * ln.SIZE]))
    bundles = st.fixed_dictionaries({"a": amounts}, optional={"b": amounts, "servers": st.just(1)})
    first, second = draw(bundles), draw(bundles)
    return {
        "load": draw(LOADS),
        "size": ln.Empirical([0.25, *draw(st.lists(AMOUNTS, max_size=3))]),
        "service": draw(st.sampled_from([ln.SIZE, 1 + 0 * ln.SIZE, lambda x: 1 + x * x])),
        "needs": draw(st.sampled_from([first, ln.Mix([(0.3, first), (0.7, second)])])),
        "limit": draw(st.none() | st.integers(0, 4)),
        "sources": draw(st.none() | st.integers(1, 6)),
    }


MODELS = st.builds(
    lambda a, b, servers, listed: build(
        {"a": a, "b": b, "servers": servers}, **{f"c{i}": item for i, item in enumerate(listed)}
    ),
    st.sampled_from([0, 3.5, 6, 10, 25]),
    st.sampled_from([4, 7, math.inf]),
    st.sampled_from([0, 2, 5, math.inf]),
    st.lists(classes(), min_size=1, max_size=3),
)


@settings(max_examples=60)
@given(MODELS, st.sampled_from([0.1, 0.3, 0.5, 1, 4, 40]), st.booleans())
def test_a_bracket_holds_the_exact_answer(model, step, both):
    exact = ln.solve(model, "exact")
    result = ln.solve(model, "exact", grid=dict.fromkeys(["a", "b"][: 1 + both], step))
    assert result.kind in ("bracket", "exact")
    truths = [*exact.blocking.values(), exact.overall]
    intervals = [*result.interval.values(), result.overall_interval]
    for truth, (low, high) in zip(truths, intervals, strict=True):
        assert low * (1 - 1e-12) <= truth <= high * (1 + 1e-12)
    assert all(holds(result, name, value) for name, value in result.blocking.items())


@settings(max_examples=15)
@given(MODELS)
def test_a_class_that_never_arrives_changes_no_measure(model):
    # Its continuous demand sends all the others through the grid.
    exact = ln.solve(model, "exact")
    model.add_class("probe", load=0, needs={"a": EXPON})
    result = ln.solve(model, "exact", grid={"a": 0.125})
    for name in exact.blocking:
        assert result.blocking[name] == pytest.approx(exact.blocking[name], abs=1e-6)
        assert result.carried[name] == pytest.approx(exact.carried[name], rel=1e-5, abs=1e-6)
    assert result.blocked_by[:-1].values == pytest.approx(exact.blocked_by.values, abs=1e-6)
    laws = [(result.population("c0"), exact.population("c0"))]
    for station in ("a", "servers"):
        assert result.mean_used(station) == pytest.approx(exact.mean_used(station), 1e-5, 1e-6)
        laws.append((result.occupancy(station), exact.occupancy(station)))
    for found, expected in laws:
        assert np.abs(found.sub(expected, fill_value=0)).max() < 1e-6


@given(st.lists(st.integers(0, 9), min_size=1, max_size=4), LOADS, st.integers(1, 20))
def test_a_random_demand_equals_its_traffic_split_into_classes(amounts, load, capacity):
    stations = {"pool": capacity, "servers": 4}
    whole = build(
        stations, c={"load": load, "needs": {"pool": ln.Empirical(amounts), "servers": 1}}
    )
    parts = {
        f"c{i}": {"load": load / len(amounts), "needs": {"pool": amount, "servers": 1}}
        for i, amount in enumerate(amounts)
    }
    one, many = ln.solve(whole), ln.solve(build(stations, **parts))
    assert one.blocking["c"] == pytest.approx(np.mean([*many.blocking.values()]), rel=1e-9, abs=0)
    assert one.mean_used("pool") == pytest.approx(many.mean_used("pool"), rel=1e-9)


def trap():
    return build(
        {"pool": 12}, a={"load": 1, "needs": {"pool": 1}}, b={"load": 2, "needs": {"pool": 4.5}}
    )


def test_the_bracket_is_not_the_two_rounded_models():
    # With 4.5 rounded down the first class loses 0.095, and rounded up 0.076.
    result = ln.solve(trap(), grid={"pool": 1})
    assert (result.method, result.kind) == ("convolution", "bracket")
    assert holds(result, "a", 0.0247425204)


def test_a_grid_that_rounds_nothing_is_exact():
    result = ln.solve(trap(), grid={"pool": 0.25})
    assert result.kind == "exact"
    assert result.blocking["a"] == pytest.approx(0.0247425204, abs=1e-10)


def test_a_random_subset_beside_a_rounded_resource():
    needs = ln.Mix([(0.5, ln.RandomSubset(2, ["x", "y", "z"])), (0.5, {"x": 1, "pool": 1.3})])
    model = build({"x": 2, "y": 1, "z": 1, "pool": 2}, c={"load": 2, "needs": needs})
    result = ln.solve(model, grid={"pool": 0.25})
    assert result.kind == "bracket"
    assert holds(result, "c", ln.solve(model).overall)
    assert result.details["width"] < 1e-2


def test_a_heavy_class_on_two_axes_leaves_the_others_their_digits():
    model = build(
        {"a": 25, "b": 7},
        light={"load": 7, "needs": ln.Mix([(0.3, {"a": 1.5}), (0.7, {"a": 0.5, "b": 2.75})])},
        heavy={"load": 1e7, "needs": {"a": 4.25, "b": 2.75}},
    )
    truth = ln.solve(model).blocking["light"]
    model.add_class("probe", load=0, needs={"a": EXPON})
    result = ln.solve(model, "exact", grid={"a": 0.125})
    assert result.interval["light"] == pytest.approx((truth, truth), abs=1e-4)
