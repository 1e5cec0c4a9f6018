import math

import mpmath
import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st

import lossnet as ln
from tests.planning.support import (
    erlang_c,
    meets,
    mixed_models,
    pool,
    pool_blocking,
    queue,
    targets,
)
from tests.reference import close, model_of


def scaled(model, factor):
    data = model.to_dict()
    for fields in data["classes"].values():
        load = fields["load"]
        fields["load"] = (
            load | {"schedule": [x * factor for x in load["schedule"]]}
            if isinstance(load, dict)
            else load * factor
        )
    return ln.Model.from_dict(data)


def crossing(capacity, classes, k, target, near):
    def excess(factor):
        return pool_blocking(capacity, *((x * factor, a) for x, a in classes))[k] - target

    return float(mpmath.findroot(excess, near, solver="anderson"))


def test_a_published_load():
    found = ln.max_load(pool(15, (2, 1)), 0.01)
    assert found.factor == close(crossing(15, [(2, 1)], 0, 0.01, (4, 4.1)))
    assert round(found.model.classes["c0"].load, 3) == 8.108
    assert found.result.overall <= 0.01
    assert found.proven


def test_the_example_pool():
    classes = [(30, 1), (15, 2), (6, 5)]
    assert ln.max_load(ln.example("pool")).factor == close(
        crossing(100, classes, 2, 0.01, (0.7, 0.8))
    )


@pytest.mark.parametrize("given_at", [0.01, 1, 6, 16])
def test_the_first_crossing_is_found_from_any_load(given_at):
    """The small class loses 0.269, 0.058 and 0.441 at loads of 1, 6 and 16."""
    found = ln.max_load(pool(10, (given_at, 1), (given_at, 10)), {"c0": 0.2})
    assert found.factor * given_at == close(crossing(10, [(1, 1), (1, 10)], 0, 0.2, (0.2, 0.5)))
    assert found.proven


def test_a_peak_that_barely_passes_the_target_is_not_stepped_over():
    """Blocking peaks near a load of 1, at 0.268941."""
    model = pool(10, (0.37, 1), (0.37, 10))
    assert 0.99 < 0.37 * ln.max_load(model, {"c0": 0.26894}).factor < 1
    assert 0.37 * ln.max_load(model, {"c0": 0.26895}).factor > 10


@settings(max_examples=25)
@given(st.data())
def test_any_model_agrees_with_a_plain_scan(data):
    model = data.draw(mixed_models())
    target = data.draw(targets(model))
    try:
        factor = ln.max_load(model, target).factor
    except ln.ModelError:
        assert not meets(scaled(model, 1e-7), target)
        return
    below = np.geomspace(1e-3, 1 - 1e-9, 12) * min(factor, 100)
    assert all(meets(scaled(model, x), target) for x in below)
    assert factor == math.inf or not meets(scaled(model, factor * (1 + 1e-7)), target)


def test_a_queue_agrees_with_erlang_c_though_it_starts_unstable():
    found = ln.max_load(queue(10, load=25), 0.2)
    assert erlang_c(10, 25 * found.factor) == close(0.2)
    assert found.proven


@pytest.mark.parametrize(
    "gaps", [scipy.stats.gamma(5, scale=1 / 20), {"dist": "gamma", "mean": 0.25, "cv": 5**-0.5}]
)
def test_gaps_keep_their_shape(gaps):
    """By Takács's formula, such gaps with a mean of 1/8 lose 0.0735758656 on 10 servers."""
    model = model_of({"pool": 10}, c={"interarrival": gaps, "needs": ["pool"]})
    found = ln.max_load(model, 0.0735758656, seed=1, arrivals=400_000)
    assert 1.96 < found.factor < 2.005
    assert (found.kind, found.proven) == ("estimate", False)


def test_sources_that_all_fit_can_grow_for_ever():
    model = model_of({"pool": 3}, c={"load": 1, "sources": 3, "needs": ["pool"]})
    found = ln.max_load(model)
    assert (found.factor, found.model, found.to_dict()["factor"]) == (math.inf, model, None)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (pool(3, (1, 1), (1, 4)), "no load meets the target.* 'c1' .* bottleneck is 'pool'"),
        (pool(3, (0, 1)), "every load is zero"),
        (pool(3, (ln.Triangular(1, 2, 3), 1)), "is fuzzy"),
        ("site.toml", "expected a Model"),
    ],
)
def test_a_question_without_an_answer_is_refused(model, message):
    with pytest.raises(ln.ModelError, match=message):
        ln.max_load(model)
