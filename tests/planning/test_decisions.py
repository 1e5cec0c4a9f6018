"""Targets for several classes together, growth, mixes of machines, and implied costs."""

import contextlib
import itertools
import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import lossnet as ln
from lossnet._cli import main
from tests.reference import close, model_of
from tests.simulation.test_scaling import bursts, log, pool, served

MIXED = model_of(
    {"pool": 10},
    **{
        "jobs:1": {"load": 6, "needs": ["pool"]},
        "jobs:4": {"load": 0.5, "needs": {"pool": 4}},
        "whale": {"load": 0.02, "needs": {"pool": 60}},
    },
)


def at(model, capacity):
    return ln.solve(model.replace({"stations.*": capacity}))


def test_an_overall_target_replaces_the_default_and_names_who_is_lost():
    with pytest.warns(ln.LossnetWarning, match=r"mostly lost: 'whale' \(100%\)"):
        found = ln.size(MIXED, "pool", overall="1%")
    least = next(c for c in itertools.count(1) if at(MIXED, c).overall <= 0.01)
    assert (found.capacity, found.proven, found.overall_target) == (least, True, 0.01)
    assert "'whale'" in repr(found)
    assert ln.size(MIXED, "pool", 0.01, overall=0.01).capacity > 60


def test_a_target_by_the_name_of_several_groups():
    least = next(c for c in itertools.count(1) if at(MIXED, c).blocking["jobs"] <= 0.024)
    assert ln.size(MIXED, "pool", {"jobs": 0.024}).capacity == least
    assert ln.size(MIXED, "pool", {"jobs": 0.024}, method="simulate", seed=1).capacity == least
    assert ln.size(MIXED, "pool", {"jobs:4": 0.02}).capacity > least


TWO = model_of(
    {"a": 5, "b": 9},
    x={"load": 8, "needs": ["a"]},
    y={"load": 1, "needs": ["b"]},
    z={"load": 2, "needs": ["a", "b"]},
)


def test_the_other_searches_take_an_overall_target():
    def overall(a, b):
        return ln.solve(TWO.replace({"stations.a": a, "stations.b": b})).overall

    pairs = itertools.product(range(8, 20), range(12))
    assert ln.dimension(TWO, overall=0.05).cost == min(
        a + b for a, b in pairs if overall(a, b) <= 0.05
    )
    limit = ln.max_load(TWO, overall=0.05)
    assert (limit.result.overall, limit.proven) == (close(0.05, 1e-9), True)


def test_an_overall_target_holds_in_the_worst_period():
    fields = {"load": ln.Schedule([1, 4], step=50), "needs": ["pool"]}
    found = ln.size(model_of({"pool": 1}, a=fields, b=fields), "pool", overall=0.02)
    assert found.capacity == ln.erlang_b_servers(8, 0.02)


def test_one_capacity_for_every_station():
    found = ln.size(TWO, "*")
    least = next(c for c in itertools.count(1) if max(at(TWO, c).blocking.values()) <= 0.01)
    assert [s.capacity for s in found.model.stations.values()] == [least] * 2
    assert found.proven


def test_keeping_what_there_is():
    model = model_of({"a": 50, "b": 2}, x={"load": 1, "needs": {"a": 4, "b": 1}})
    assert ln.dimension(model).capacities == {"a": 20, "b": 5}
    kept = ln.dimension(model, keep=True)
    assert (kept.capacities, kept.cost, kept.proven) == ({"a": 50, "b": 5}, 55, True)


@given(
    st.lists(
        st.tuples(st.integers(0, 9), st.integers(0, 6), st.integers(0, 9), st.booleans()),
        min_size=2,
        max_size=14,
    ),
    st.sampled_from([0.1, 0.25, 0.5]),
)
def test_the_quick_scan_agrees_with_replays(rows, share):
    frame = pd.DataFrame(rows, columns=["arrival", "duration", "power", "class"])
    frame = frame.assign(power=frame["power"] / 3, **{"class": np.where(frame["class"], "a", "b")})
    needs = {"power": 1, "plugs": 1}
    classes = {"a": {"needs": needs, "reserve": {"power": 2}}, "b": {"needs": needs, "limit": 5}}
    model = model_of({"power": 1, "plugs": 6}, **classes)
    losses = (ln.replay(model.replace({"stations.power": c}), frame).overall for c in range(22))
    least = next((c for c, lost in enumerate(losses) if lost <= share), None)
    if least is not None:
        assert ln.size(model, "power", overall=share, step=1, trace=frame).capacity == least


def test_growth_needs_more_than_today_and_gives_a_range():
    trace = log(30, shape=bursts, rows=40_000)
    today = ln.size(pool(1), "pool", trace=trace).capacity
    grown = ln.size(pool(1), "pool", trace=trace, scale=1.3, seed=1)
    assert (grown.kind, grown.proven) == ("estimate", False)
    assert 1.15 * today < grown.capacity < 1.45 * today
    assert today < grown.capacity_range[0] <= grown.capacity <= grown.capacity_range[1]


def test_a_trace_has_a_most_load():
    limit = ln.max_load(pool(15), trace=log(6, rows=20_000), seed=1, replications=6)
    low, high = limit.factor_range
    assert 0.92 * 8.108 < 6 * low <= 6 * limit.factor < 8.108 * 1.02
    assert 0.98 * 8.108 < 6 * high < 1.1 * 8.108


def test_a_ceiling_proves_nothing():
    trace = served(log(0.35), 2)
    with pytest.warns(ln.LossnetWarning, match="ceiling of 2"):
        circular = ln.size(pool(1), "pool", trace=trace, turned_away=False)
    assert (circular.capacity, circular.proven) == (2, False)
    restored = ln.size(pool(1), "pool", trace=trace, turned_away=True, seed=1)
    assert restored.capacity == ln.erlang_b_servers(0.35, 0.01) == 3


def jobs(seed):
    rng = np.random.default_rng(seed)
    gpus = rng.choice([0, 1, 4], 600, p=[0.6, 0.35, 0.05])
    return log(5, seed, rows=600).assign(cpu=rng.integers(1, 9, 600) + 4 * gpus, gpu=gpus)


NODES = pd.DataFrame(
    {"type": ["c", "g", "big"], "cpu": [32, 16, 48], "gpu": [0, 2, 4], "price": [2, 5, 11]}
)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_mix_of_machines_is_the_cheapest_of_all(seed):
    model, prices = ln.from_inventory(NODES, trace := jobs(seed))
    found = ln.dimension(model, 0.03, prices, trace=trace, vary="count")

    def meets(counts):
        changes = {f"stations.{name}.count": n for name, n in zip(prices, counts, strict=True)}
        return ln.replay(model.replace(changes), trace).overall <= 0.03

    mixes = itertools.product(range(4), range(6), range(5))
    by_cost = sorted((np.dot(list(prices.values()), mix), mix) for mix in mixes)
    assert found.cost == next(cost for cost, mix in by_cost if meets(mix))


def test_one_command_chooses_machines_for_growth(tmp_path):
    NODES.drop(columns="price").to_csv(nodes := tmp_path / "nodes.csv", index=False)
    jobs(1).to_csv(trace := tmp_path / "jobs.csv", index=False)
    words = f"dimension {nodes} --trace {trace} --scale +30% --seed 1 --target 3% --json".split()
    outcome = CliRunner().invoke(main, [*words, "--cost", "c=2", "--cost", "big=11"])
    answer = json.loads(outcome.stdout)
    assert "no price, and are left out: g" in " ".join(answer["warnings"])
    assert answer["cost"] == 2 * answer["capacities"]["c"] + 11 * answer["capacities"]["big"]
    assert answer["cost_range"][0] <= answer["cost"]
    assert answer["classes"]["jobs"]["interval"][1] <= 0.03


def test_jobs_that_exceed_a_machine_are_named_as_the_obstacle():
    small = model_of(
        {"node": {"capacity": {"cpu": 16, "gpu": 2}}}, x={"needs": {"node": {"cpu": 0, "gpu": 0}}}
    )
    with pytest.raises(ln.ModelError, match="more than any one machine has"):
        ln.size(small, "node", vary="count", trace=jobs(1))


@pytest.mark.parametrize("servers", [12, 60])
def test_the_implied_cost_of_a_pool_keeps_its_digits(servers):
    calls = {"rate": 5, "service": 2, "needs": ["pool"], "revenue": 3}
    frame = ln.implied_costs(model_of({"pool": servers}, calls=calls))
    gain = 15 * (ln.erlang_b(servers, 10) - ln.erlang_b(servers + 1, 10))
    assert frame.loc["pool"].tolist() == close([gain] * 3)


def test_the_implied_cost_of_sources():
    model = model_of({"pool": 2}, calls={"rate": 0.5, "sources": 6, "needs": ["pool"]})
    gain = at(model, 3).carried["calls"] - at(model, 2).carried["calls"]
    assert ln.implied_costs(model).loc["pool", "gain"] == close(gain)


@pytest.mark.parametrize(("method", "width"), [("monte-carlo", 0.15), ("simulate", 0.6)])
def test_estimated_implied_costs_hold_the_exact_ones(method, width):
    ring = nx.cycle_graph("abcde")
    model = ln.from_networkx(ring, dict.fromkeys(itertools.combinations("abcde", 2), 3), 10)
    model = model.replace({"classes.a-c.revenue": 4, "classes.b-c.service": 0.5})
    exact = ln.implied_costs(model)["gain"]
    found = ln.implied_costs(model, method=method, seed=1, rtol=0.01)
    assert ((found["low"] <= exact) & (exact <= found["high"])).sum() >= 4
    assert (found["high"] - found["low"]).max() < width * exact.max()
    assert ln.implied_costs(model, method="fixed-point")["low"].isna().all()


def test_a_mix_for_growth_holds_on_fresh_traces():
    model, prices = ln.from_inventory(NODES, trace := jobs(1))
    found = ln.dimension(model, 0.03, prices, trace=trace, vary="count", scale=1.3, seed=1)
    fresh = ln.replay(found.model, trace, scale=1.3, seed=2, replications=60)
    assert 0.003 < fresh.overall < 0.025


def test_no_machine_can_go_from_a_mix_for_growth():
    model, prices = ln.from_inventory(NODES, trace := jobs(1))
    grown = {"trace": trace, "scale": 1.3, "seed": 3}
    found = ln.dimension(model, 0.03, prices, vary="count", **grown)
    for name, count in found.capacities.items():
        if count:
            fewer = found.model.replace({f"stations.{name}.count": count - 1})
            assert ln.replay(fewer, **grown).interval["jobs"][1] > 0.03


@pytest.mark.parametrize("seed", [1, 2])
def test_a_mix_for_growth_is_no_dearer_than_one_type(seed):
    model, _ = ln.from_inventory(NODES, trace := jobs(seed))
    empty, prices = model.replace({"stations.*.count": 0}), {"c": 9, "g": 10, "big": 11}
    grown = {"trace": trace, "vary": "count", "scale": 1.3, "seed": 1, "replications": 6}
    alone = ln.size(empty, "big", 0.03, **grown).capacity
    assert ln.dimension(empty, 0.03, prices, **grown).cost <= 11 * alone


@pytest.mark.parametrize("price", [5, 60, 400])
def test_every_door_leads_to_the_same_plan_for_a_grown_trace(price):
    rng = np.random.default_rng(1)
    times = {"arrival": rng.exponential(1, 400).cumsum(), "duration": rng.exponential(1, 400)}
    trace = pd.DataFrame(times).assign(power=rng.integers(50, 350, 400))
    site = model_of({"plugs": 2, "power": 300}, cars={"needs": {"plugs": 1, "power": 100}})
    grown = {"trace": trace, "scale": 1.2, "seed": 1, "replications": 6}
    costs = []
    for plugs in range(3, 9):
        with contextlib.suppress(ln.ModelError):
            alone = ln.size(site.replace({"stations.plugs": plugs}), "power", 0.04, **grown)
            costs.append(price * plugs + alone.capacity)
    for keep in (False, True):
        assert ln.dimension(site, 0.04, {"plugs": price}, keep=keep, **grown).cost == min(costs)
