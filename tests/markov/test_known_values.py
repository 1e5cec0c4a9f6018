"""`markov` beside values that were worked out elsewhere, and beside closed forms."""

import math

import mpmath
import pytest

import lossnet as ln
from tests.markov.mixes import waiting_model
from tests.reference import close, holds, model_of

BINOMIAL = {"dist": "binom", "n": 6, "p": 0.5}
LINKS = ["x", "y", "z"]

# From plain sparse chains, independently of lossnet.
POLICIES = {
    "reserve": (
        model_of(
            {"pool": 20},
            gold={"rate": 8, "needs": ["pool"]},
            bronze={"rate": 1.5, "service": 2, "needs": {"pool": 3}, "reserve": {"pool": 4}},
        ),
        [0.0127846885, 0.4549902702],
    ),
    "overflow": (
        model_of({"a": 10, "b": 5}, c={"load": 12, "needs": ln.FirstFit([["a"], ["b"]])}),
        [0.0857292495],
    ),
    "triangle": (
        model_of(
            dict.fromkeys(LINKS, 5),
            **{
                link: {"load": 4, "needs": ln.FirstFit([[link], [x for x in LINKS if x != link]])}
                for link in LINKS
            },
        ),
        [0.1995463442] * 3,
    ),
    "retry": (
        model_of({"s": 5}, c={"load": 4, "needs": ["s"], "retry": ln.Retry(0.6, delay=0.5)}),
        [0.1491252947],
    ),
    "schedule": (
        model_of({"s": 10}, c={"load": ln.Schedule([4, 12], step=6), "needs": ["s"]}),
        [0.2066376723],
    ),
}


def erlang_c(servers, load):
    """The probability of waiting, and the mean wait."""
    with mpmath.workdps(50):
        lost = mpmath.mpf(1)
        for count in range(1, servers + 1):
            lost = load * lost / (count + load * lost)
        waiting = servers * lost / (servers - load * (1 - lost))
        return float(waiting), float(waiting / (servers - mpmath.mpf(load)))


@pytest.mark.parametrize("name", POLICIES)
def test_a_policy_is_solved_exactly_and_the_simulator_agrees(name):
    model, truth = POLICIES[name]
    result = ln.solve(model)
    assert (result.method, result.kind) == ("markov", "exact")
    assert list(result.blocking.values()) == pytest.approx(truth, abs=6e-11)
    low, high = ln.simulate(model, arrivals=300_000, seed=1).overall_interval
    assert holds((1.5 * low - high / 2, 1.5 * high - low / 2), result.overall)


def test_blocking_by_period():
    found = ln.solve(POLICIES["schedule"][0]).by_period["c"].tolist()
    assert found == pytest.approx([0.0195511911, 0.2689998327], abs=6e-11)


@pytest.mark.parametrize(
    ("servers", "load"),
    [(1, 1e-9), (10, 1e-9), (10, 8), (10, 9.9), (10, 10 - 1e-9), (1000, 990), (1000, 500)],
)
def test_unit_demands_give_erlang_c(servers, load):
    result = ln.solve(waiting_model({"s": servers}, c={"load": load, "needs": ["s"]}))
    assert (result.waiting["c"], result.mean_wait["c"]) == close(erlang_c(servers, load))
    assert (result.blocking["c"], result.carried["c"]) == close((0, load))


def test_a_crowd_of_sources_that_waits_is_all_but_poisson():
    result = ln.solve(waiting_model({"s": 5}, c={"load": 1e-9, "sources": 10**9, "needs": ["s"]}))
    assert (result.waiting["c"], result.mean_wait["c"]) == close(erlang_c(5, 1), rel=1e-7)


@pytest.mark.parametrize("share", [1e-9, 0.5, 0.99, 1 - 1e-6])
def test_a_queue_is_right_up_to_its_limit_of_stability(share):
    """No two customers fit together, so this is M/G/1: Pollaczek and Khinchine's formula."""
    slow, fast = share / 8, share
    result = ln.solve(
        waiting_model(
            {"s": 3},
            slow={"rate": slow, "service": 4, "needs": {"s": 2}},
            fast={"rate": fast, "service": 0.5, "needs": {"s": 3}},
        )
    )
    assert result.waiting["slow"] == close(share)
    assert result.mean_wait["fast"] == close((16 * slow + fast / 4) / (1 - share))


def test_the_limit_of_stability_is_below_capacity_over_mean_demand():
    def solve(load):
        return ln.solve(waiting_model({"s": 10}, c={"load": load, "needs": {"s": BINOMIAL}}))

    assert solve(2.8591383).mean_used("s") == close(3 * 2.8591383)
    for load in (2.8591385, 3):
        with pytest.raises(ln.ModelError, match=r"stable only below a load of 2\.859138"):
            solve(load)


@pytest.mark.parametrize("load", [1e-9, 0.5, 0.99])
def test_one_server_with_endless_retries(load):
    model = model_of({"s": 1}, c={"load": load, "needs": ["s"], "retry": ln.Retry(1, delay=2)})
    retrying = load**2 / (1 - load) * (1 + 2)  # The mean orbit of the M/M/1 retrial queue.
    result = ln.solve(model)
    assert (result.blocking["c"], result.carried["c"]) == close((0, load))
    assert result.attempt_blocking["c"] == close(1 / (1 + 2 * load / retrying))


@pytest.mark.parametrize(("servers", "load"), [(10, 1e-9), (10, 1e9), (100, 1), (30, 25)])
@pytest.mark.parametrize("placement", ["first", "best"])
def test_unit_demands_on_machines_are_lost_as_in_one_pool(servers, load, placement):
    station = {"capacity": servers // 2, "count": 2, "placement": placement}
    result = ln.solve(model_of({"s": station}, c={"load": load, "needs": ["s"]}))
    assert result.overall == close(ln.erlang_b(servers, load))


@pytest.mark.parametrize("loads", [(4, 12), (1e-9, 2e-9), (1e9, 1)])
def test_a_schedule_far_faster_or_slower_than_service(loads):
    def solve(step):
        return ln.solve(model_of({"s": 10}, c={"load": ln.Schedule(loads, step), "needs": ["s"]}))

    assert solve(1e-18).overall == close(ln.erlang_b(10, sum(loads) / 2))
    assert solve(1e20).by_period["c"].tolist() == close(list(ln.erlang_b(10, loads)))


def test_no_capacity_and_no_end_to_it():
    retry = ln.Retry(0.5, delay=1)
    model = model_of(
        {"none": 0, "all": math.inf},
        lost={"load": 3, "needs": ["none"], "retry": retry},
        served={"load": 1e9, "needs": ln.FirstFit([["none"], ["all"]]), "retry": retry},
    )
    result = ln.solve(model, "markov")
    assert result.blocking == close({"lost": 1, "served": 0})
    assert result.mean_used("all") == close(1e9)


def test_a_class_without_traffic_meets_what_one_customer_would():
    def solve(load):
        probe = {"load": load, "needs": ["s"], "retry": ln.Retry(0.5, delay=1)}
        return ln.solve(model_of({"s": 2}, c={"load": 1, "needs": ["s"]}, probe=probe)).blocking

    assert solve(0) == close(solve(1e-12))


@pytest.mark.parametrize(
    ("step", "delay", "fields"),
    [
        (2, 0.5, {}),
        (0.3, 2, {}),
        (1e6, 0.5, {}),
        (0.3, 2, {"sources": 4}),
        (1e6, 0.5, {"sources": 4}),
        (2, 0.2, {"needs": {"s": ln.Discrete([1, 3], [0.7, 0.3])}}),
    ],
)
def test_a_customer_who_retries_counts_in_the_period_of_its_first_attempt(step, delay, fields):
    rates, retry = [0.2, 0, 1.5], ln.Retry(0.5, delay)
    calls = {"rate": ln.Schedule(rates, step), "needs": ["s"], "retry": retry} | fields
    model = model_of({"s": 3}, c=calls)
    result = ln.solve(model, "markov")
    found = result.by_period["c"].to_numpy()
    if step > 1000:
        steady = [ln.solve(model.replace({"classes.c.rate": rate})).overall for rate in rates]
        assert found == close(steady, rel=1e-4)
    else:
        estimate = ln.simulate(model, arrivals=400_000, seed=1).by_period["c"]
        assert found == pytest.approx(estimate.to_numpy(), rel=0.03, abs=1e-3)
    if "sources" not in fields:
        assert found @ rates / sum(rates) == close(result.overall)
