"""The simulator against values that were found without it."""

import math

import numpy as np
import pytest
from scipy import stats

import lossnet as ln
from lossnet_models.networks import pool
from tests.reference import Enumerated, close, model_of
from tests.simulation.checks import assert_near, link, lognormal

POOL = {"c0": 0.025812, "c1": 0.052781, "c2": 0.140083}
TRIANGLE = {
    name: {"load": 4, "needs": ln.FirstFit([[name], [other for other in "abc" if other != name]])}
    for name in "abc"
}
# From plain sparse Markov chains, Takács's formula and Engset's.
KNOWN = {
    "reserve": (
        model_of(
            {"pool": 20},
            gold={"rate": 8, "needs": ["pool"]},
            bronze={"rate": 1.5, "service": 2, "needs": {"pool": 3}, "reserve": {"pool": 4}},
        ),
        {"gold": 0.0127846885, "bronze": 0.4549902702},
    ),
    "overflow": (
        model_of({"a": 10, "b": 5}, x={"load": 12, "needs": ln.FirstFit([["a"], ["b"]])}),
        {"x": 0.0857292495},
    ),
    "triangle": (model_of(dict.fromkeys("abc", 5), **TRIANGLE), dict.fromkeys("abc", 0.1995463442)),
    "retry": (link(5, load=4, retry=ln.Retry(0.6, delay=0.5)), {"x": 0.1491252947}),
    "schedule": (link(10, load=ln.Schedule([4, 12], step=6)), {"x": 0.2066376723}),
    "smooth gaps": (link(10, interarrival=stats.gamma(5, scale=1 / 40)), {"x": 0.0735758656}),
    "bursty gaps": (link(10, interarrival=stats.gamma(0.25, scale=0.5)), {"x": 0.2400996630}),
    "sources": (link(5, load=0.248982287242183, sources=10), {"x": 0.0163499624}),
    "two populations": (
        model_of(
            {"pool": 20},
            small={"load": 0.4, "sources": 30, "needs": ["pool"]},
            large={"load": 0.5, "sources": 5, "needs": {"pool": 4}},
        ),
        {"small": 0.0523257802, "large": 0.2166486903},
    ),
    "sources beside Poisson": (
        model_of(
            {"pool": 2},
            few={"load": 1, "sources": 2, "needs": ["pool"]},
            many={"load": 1, "needs": ["pool"]},
        ),
        {"few": 1 / 3},
    ),
    "half units": (
        model_of({"p": 12}, a={"load": 1, "needs": ["p"]}, b={"load": 2, "needs": {"p": 4.5}}),
        {"a": 0.0247425204},
    ),
    "heavy tail": (link(100, load=90, service=lognormal(10)), {"x": 0.0269573805}),
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_blocking(name):
    model, truth = KNOWN[name]
    result = ln.simulate(model, arrivals=500_000, seed=1)
    assert (result.method, result.kind, result.warnings) == ("simulate", "estimate", ())
    assert_near(result, truth, tight=0.3 if name == "heavy tail" else 0.1)


def test_blocking_by_period():
    result = ln.simulate(KNOWN["schedule"][0], arrivals=500_000, seed=1)
    assert result.by_period["x"].tolist() == close([0.0195511911, 0.2689998327], 0.07)


SITE = {
    "stations": {"link": 8, "host": {"cpu": 5, "ram": 4.5}},
    "classes": {
        "a": {"load": 3, "needs": {"link": 1}, "limit": 4},
        "b": {"load": 1.5, "service": 2, "needs": {"link": 2, "host": {"cpu": 1, "ram": 1.5}}},
        "c": {"load": 1, "service": 0.7, "needs": {"host": {"cpu": 2, "ram": 0.5}}},
    },
}


@pytest.mark.parametrize(
    ("engine", "arrivals", "changes"),
    [
        ("jumps", 2_000_000, {}),
        ("lean", 2_000_000, {"classes.b.service": lognormal(2, mean=2)}),
        ("lean", 900_000, {}),
        ("general", 900_000, {"classes.c.retry": ln.Retry(0, 1)}),
    ],
)
def test_every_measure_of_every_compiled_engine(engine, arrivals, changes):
    truth = Enumerated(SITE)
    result = ln.simulate(ln.Model.from_dict(SITE).replace(changes), arrivals=arrivals, seed=1)
    assert (result.details["engine"], result.details["arrivals"]) == (engine, arrivals)
    assert_near(result, truth.blocking, tight=0.03)
    for label in truth.capacity:
        law = truth.distribution(lambda state, label=label: truth.used(state, label))
        assert result.occupancy(label).reindex(law).tolist() == pytest.approx(
            list(law.values()), abs=0.015
        )
        assert result.mean_used(label) == close(sum(x * p for x, p in law.items()), 0.02)
        for name in SITE["classes"]:
            short = truth.on_arrival(name, lambda s, n=name, r=label: truth.short(s, n, r))
            assert result.blocked_by.loc[name, label] == pytest.approx(short, abs=0.005)
    for name in SITE["classes"]:
        law = truth.distribution(lambda state, name=name: truth.count(state, name))
        assert result.population(name).tolist() == pytest.approx(list(law.values()), abs=0.015)
        assert result.carried[name] == close(sum(x * p for x, p in law.items()), 0.02)
    everyone = list(truth.distribution(sum).values())
    assert result.population().tolist() == pytest.approx(everyone, abs=0.015)


def test_the_three_class_pool_to_half_a_percent():
    assert_near(ln.simulate(pool(), arrivals=20_000_000, seed=1), POOL, tight=0.01)


@pytest.mark.parametrize(
    "fields",
    [
        {"needs": {"a": stats.poisson(2), "b": ln.Discrete([0, 1.5], [0.5, 0.5])}},
        {"needs": ln.Mix([(0.7, {"a": 1}), (0.3, {"a": 3, "b": 2})])},
        {"needs": ln.RandomSubset(2, ["a", "b", "c"])},
        {"needs": {"a": ln.SIZE}, "size": stats.binom(4, 0.5), "service": 0.5 + ln.SIZE},
        {"needs": {"a": ln.SIZE}, "size": ln.Empirical([1, 1, 4]), "service": lambda x: x**2},
        {"needs": {"a": stats.uniform(0, 3)}, "limit": 4},
        {"needs": {"a": ln.Tabulated([0, 2, 2], [0, 0.5, 1])}, "service": ln.Fixed(2)},
        {"needs": {"a": ln.SIZE}, "size": stats.gamma(2), "service": 2 * ln.SIZE},
    ],
)
def test_random_demands_agree_with_product_form(fields):
    model = model_of(
        {"a": 6, "b": 3, "c": 2}, x={"load": 2} | fields, y={"load": 1, "needs": ["a"]}
    )
    exact, result = ln.solve(model, "exact"), ln.simulate(model, arrivals=200_000, seed=1)
    assert_near(result, exact.blocking)
    assert result.carried == close(exact.carried, 0.03)
    assert result.mean_used("a") == close(exact.mean_used("a"), 0.02)


def test_machines_are_not_one_pool():
    """Two machines of 3 hold two customers of 2, where a pool of 6 would hold three."""
    model = model_of({"node": {"capacity": 3, "count": 2}}, x={"load": 2, "needs": {"node": 2}})
    assert_near(ln.simulate(model, arrivals=100_000, seed=1), {"x": 0.4})


@pytest.mark.parametrize(
    ("servers", "load", "service", "waiting", "mean_wait"),
    [
        (2, 1, 1, 1 / 3, 1 / 3),  # Erlang C.
        (1, 0.6, ln.Fixed(1), 0.6, 0.75),  # Pollaczek and Khinchine.
        (1, 0.5, lognormal(1.5), 0.5, 1.625),
    ],
)
def test_queues(servers, load, service, waiting, mean_wait):
    model = link(servers, "wait", load=load, service=service)
    result = ln.simulate(model, arrivals=1_000_000, seed=1)
    assert result.blocking == {"x": 0}
    assert_near(result, {"x": waiting}, "waiting")
    assert_near(result, {"x": mean_wait}, "mean_wait")


@pytest.mark.parametrize(("servers", "gap", "stay"), [(1, 1, 1), (3, 0.1, 0.3), (7, 1 / 7, 1)])
def test_departures_go_before_arrivals(servers, gap, stay):
    model = link(servers, interarrival=ln.Fixed(gap), service=ln.Fixed(stay))
    assert ln.simulate(model, arrivals=300_000, seed=1).blocking == {"x": 0}
    longer = model.replace({"classes.x.service": ln.Fixed(stay * 1.001)})
    assert ln.simulate(longer, arrivals=300_000, seed=1).overall == close(1 / (servers + 1), 0.02)


def test_fractions_that_fill_a_station_exactly_fit():
    model = link(0.3, load=2, needs={"link": ln.Discrete([0.1, 0.2], [0.5, 0.5])})
    whole = link(3, load=2, needs={"link": ln.Discrete([1, 2], [0.5, 0.5])})
    result = ln.simulate(model, arrivals=50_000, seed=1)
    assert result.blocking == ln.simulate(whole, arrivals=50_000, seed=1).blocking
    assert result.occupancy("link").index.tolist() == [0, 0.1, 0.2, 0.3]


def test_infinite_and_zero_capacity():
    endless = ln.simulate(link(math.inf, load=5), arrivals=200_000, seed=1)
    assert (endless.interval["x"], endless.warnings) == ((0, 0), ())
    law = endless.population("x")
    assert law.to_numpy() == pytest.approx(stats.poisson(5).pmf(np.arange(len(law))), abs=0.02)
    assert ln.simulate(link(0, load=5), arrivals=1000, seed=1).blocking == {"x": 1}


def test_a_class_without_load_sees_what_an_arrival_would():
    model = link(3, load=2)
    model.add_class("idle", load=0, needs={"link": 2})
    result = ln.simulate(model, arrivals=400_000, seed=1)
    assert_near(result, {"x": 4 / 19, "idle": 10 / 19})
    assert result.carried["idle"] == 0


def test_auto_and_compare_simulate_where_nothing_is_exact():
    model = KNOWN["smooth gaps"][0]
    assert ln.solve(model, seed=1, rtol=0.1).method == "simulate"
    assert ln.compare(model, seed=1, rtol=0.1)["best"].method == "simulate"
