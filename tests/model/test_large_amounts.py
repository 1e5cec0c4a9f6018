"""The compiler lumps amounts that can never fit. It must do so only where they never do."""

import math

import pytest
from scipy import stats

import lossnet as ln
from lossnet.testing import brute_force
from tests.reference import close, model_of


@pytest.mark.parametrize("method", ["markov", "fixed-point"])
@pytest.mark.parametrize("size", [ln.Discrete([1, 5, 20], [0.6, 0.2, 0.2]), stats.geom(0.5)])
def test_a_size_too_large_for_one_alternative_is_held_at_the_next(method, size):
    needs = ln.FirstFit([{"own": ln.SIZE}, {"cloud": ln.SIZE}])
    model = model_of({"own": 2, "cloud": math.inf}, x={"load": 3, "size": size, "needs": needs})
    result, asked = ln.solve(model, method), 3 * model.classes["x"].size.mean
    assert result.mean_used("own") + result.mean_used("cloud") == close(asked)


def test_a_size_too_large_for_one_alternative_keeps_its_service_time():
    needs = ln.FirstFit([{"small": ln.SIZE}, {"any": 1}])
    fields = {"rate": 1, "size": ln.Discrete([0.5, 5], [0.5, 0.5]), "service": ln.SIZE}
    result = ln.solve(
        model_of({"small": 0.5, "any": 3}, x=fields | {"needs": needs}), "fixed-point"
    )
    # A fifth of the small ones overflow, and all of the large.
    assert result.blocking["x"] == close(0.6 * ln.erlang_b(3, 0.1 * 0.5 + 0.5 * 5), 1e-7)


def test_an_elastic_route_can_ask_for_more_than_the_capacity():
    amount = ln.Discrete([300, 1000, 4000], [0.5, 0.25, 0.25])
    link, fields = {"link": {"capacity": 600, "ends": ["a", "b"]}}, {"load": 1, "elastic": 0.25}
    routed = model_of(link, x=fields | {"needs": ln.Route("a", "b", amount=amount)})
    plain = model_of(link, x=fields | {"needs": {"link": amount}})
    assert ln.solve(routed).blocking == close(brute_force(plain))


def half_without_a_path(capacity, **fields):
    links = {ends: {"capacity": capacity, "ends": list(ends)} for ends in ("ab", "cd")}
    needs = ln.Mix([(0.5, ln.Route("a", "c")), (0.5, ln.Route("a", "b"))])
    return model_of(links, x={"load": 1e-6, "needs": needs, **fields})


def test_a_missing_path_never_fits():
    assert ln.solve(half_without_a_path(4, elastic=0.5)).blocking["x"] == close(0.5)
    with pytest.raises(ln.UnsupportedError, match="class 'x': has no path from 'a' to 'c'"):
        ln.solve(half_without_a_path(math.inf))
