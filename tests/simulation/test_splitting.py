"""Importance splitting, against closed forms and the exact chain."""

from concurrent.futures import ThreadPoolExecutor

import pytest

import lossnet as ln
from tests.control.plain_routing import routing_chain
from tests.plain_spectrum import spectrum_chain
from tests.reference import model_of
from tests.support.cases import erlang_b


def overflow(sizes, **fields):
    stations = {f"p{k}": size for k, size in enumerate(sizes)}
    return model_of(stations, calls={"needs": ln.FirstFit([[name] for name in stations]), **fields})


def pool(size, settings=None, **fields):
    return model_of({"pool": size}, calls={"needs": ["pool"], **fields}).replace(settings or {})


def assert_holds(result, truths, metric="blocking"):
    """Twice the half-width makes a chance miss negligible among so many cases."""
    assert result.details["engine"] == "splitting"
    for name, truth in truths.items():
        low, high = result.interval_of(metric)[name]
        value = getattr(result, metric)[name]
        assert high - low <= 0.55 * truth, name
        assert 2 * low - value <= truth <= 2 * high - value, name


BURSTY = {"dist": "gamma", "mean": 0.025, "cv": 2**0.5}
RESERVING = model_of(
    {"cell": 150},
    calls={"rate": 20, "needs": {"cell": 1}},
    c1={"rate": 4, "service": 2, "needs": {"cell": 4}, "reserve": {"cell": 10}},
    c2={"rate": 2, "service": 0.5, "needs": {"cell": 12}, "reserve": {"cell": 16}},
)
KNOWN = {
    "overflow": (overflow([25] * 6, load=90), erlang_b(150, 90)),
    "lognormal": (
        overflow([20, 15], load=14, service={"dist": "lognorm", "mean": 1, "cv": 1.5}),
        erlang_b(35, 14),
    ),
    "fixed": (overflow([15, 10], load=8, service=ln.Fixed(1)), erlang_b(25, 8)),
    "reservation": (RESERVING, 2.1182258635487323e-10),
    "bursty gaps": (pool(90, interarrival=BURSTY), 1.9336518587075695e-08),
    "redials": (pool(60, load=28, retry=ln.Retry(0.7, delay=0.3)), 1.9137763374033057e-08),
    "a daily peak": (pool(80, load=ln.Schedule([15, 42, 25], 3)), 1.5806274386795128e-09),
    "a short queue": (
        pool(40, {"when_full": "wait", "queue_limit": 20}, load=24),
        2.7334015426298024e-08,
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_values(name):
    model, truth = KNOWN[name]
    assert_holds(ln.simulate(model, rtol=0.2, seed=1), {"calls": truth})


POLICIES = {
    "sources": {"classes.a.sources": 40, "classes.a.load": 0.06},
    "peakedness": {"classes.a.peakedness": 1.3},
    "limit": {"classes.a.limit": 13},
    "machines": {"stations.s": {"capacity": 8, "count": 3}},
    "random demand": {"classes.b.needs": {"s": ln.Discrete([1, 3], [0.5, 0.5])}},
    "preempts": {"classes.b.preempts": ["a"], "classes.b.load": 1.2},
    "then": {"classes.a.then": {"b": 0.2}},
    "roster": {"stations.s": ln.Schedule([22, 30], 4)},
    "patience": {"when_full": "wait", "queue_limit": 3, "classes.*.patience": 0.5},
    "priority": {"when_full": "wait", "queue_limit": 2, "classes.b.priority": 1},
    "elastic": {"stations.s": 10, "classes.a.elastic": 0.25, "classes.b.elastic": 0.5},
    "adaptive": {"stations.s": 11, "classes.*.elastic": ln.Elastic(0.5, stretch=False)},
    "balanced": {"stations.s": 9, "sharing": "balanced", "classes.*.elastic": 0.25},
    "batch": {"stations.s": 30, "classes.a.batch": ln.Discrete([1, 3], [0.5, 0.5])},
    "whole batch": {"stations.s": 30, "classes.a.batch": ln.Batch(2, whole=True)},
    "gang": {
        "stations.s": {"capacity": 10, "count": 3},
        "classes.a.machines": 2,
        "classes.a.load": 1,
    },
    "fallback": {
        "classes.b.needs": ln.FirstFit(
            [{"s": 2}, {"s": 1}], stretch=[0.5, 2], reserve=[{"s": 6}, {}]
        )
    },
    "random placement": {"stations.s": {"capacity": 12, "count": 2, "placement": "random"}},
}


def two_classes(changes):
    a, b = {"load": 2, "needs": {"s": 1}}, {"load": 0.7, "service": 0.5, "needs": {"s": 2}}
    return model_of({"s": 22}, a=a, b=b).replace(changes)


@pytest.mark.parametrize("policy", POLICIES)
def test_each_policy_against_the_chain(policy):
    model = two_classes(POLICIES[policy])
    truths = ln.solve(model, "markov").blocking
    assert min(truths.values()) < 2e-6
    assert_holds(ln.simulate(model, rtol=0.2, seed=1), truths)


@pytest.mark.parametrize("fields", [{"service": ln.Fixed(1)}, {}])
def test_processor_sharing_with_any_service_and_its_speed(fields):
    model = pool(10, load=5, elastic=0.3, **fields)
    exact = ln.solve(model.replace({"classes.calls.service": 1}), "markov")
    result = ln.simulate(model, rtol=0.2, seed=1)
    assert_holds(result, exact.blocking)
    assert 1 - result.speed["calls"] == pytest.approx(1 - exact.speed["calls"], rel=0.15)


def test_routing_by_state():
    needs = ln.FirstFit([["a"], ["b"], ["c", "ample"]], choose="direct-first")
    classes = {"x": {"load": 3, "needs": needs}, "y": {"load": 1, "needs": ["c"]}}
    model = model_of({"ample": 99, "a": 6, "b": 7, "c": 12}, **classes)
    exact, result = ln.solve(model, "markov"), ln.simulate(model, rtol=0.2, seed=1)
    assert_holds(result, exact.blocking)
    assert result.blocked_by.to_numpy() == pytest.approx(exact.blocked_by.to_numpy(), rel=0.4)


@pytest.mark.parametrize("detours", [(8, 8), (2, 9)])
def test_sticky_routing(detours):
    """Losses are too rare for a run to change its detour, yet the poor one is seldom held."""
    capacities = dict(zip("abc", (6, *detours), strict=True))
    needs = ln.FirstFit([["a"], ["b"], ["c"]], choose="sticky")
    result = ln.simulate(model_of(capacities, x={"load": 2, "needs": needs}), rtol=0.2, seed=1)
    truth = 1 - routing_chain(capacities, [(2, "sticky", [({x: 1}, 0) for x in "abc"])]).sum()
    assert result.details["engine"] == "splitting"
    assert_holds(result, {"x": truth})


def test_spectrum():
    """Counted without their order, the slots would lose far less."""
    model, loads, assign = ln.Model(), {1: 0.1, 3: 0.004}, "best"
    model.add_station("a-b", 9, ends=("a", "b"), spectrum=True)
    for width, load in loads.items():
        model.add_class(
            f"w{width}", load=load, needs=ln.Route("a", "b", amount=width, assign=assign)
        )
    carried = spectrum_chain([9], [(x, [((0,), n, 0)]) for n, x in loads.items()], assign)
    result = ln.simulate(model, rtol=0.2, seed=1)
    assert_holds(result, dict(zip(model.classes, 1 - carried[:, 0], strict=True)))
    assert result.bandwidth_blocking == pytest.approx(result.blocking, rel=1e-6)


def test_a_rare_wait():
    result = ln.simulate(pool(20, {"when_full": "wait"}, load=5), rtol=0.2, seed=1)
    assert_holds(result, {"calls": ln.erlang_c(20, 5)}, "waiting")
    assert result.mean_wait["calls"] == pytest.approx(ln.erlang_c(20, 5) / 15, rel=0.4)


def test_other_measures_come_with_it():
    model = two_classes({"classes.b.reserve": {"s": 1}})
    exact, result = ln.solve(model, "markov"), ln.simulate(model, rtol=0.2, seed=1)
    assert result.carried == pytest.approx(exact.carried, rel=0.01)
    assert result.blocked_by["s"].tolist() == pytest.approx(exact.blocked_by["s"].tolist(), rel=0.4)


def test_the_workers_do_not_change_the_numbers():
    model = KNOWN["redials"][0]
    alone = ln.simulate(model, rtol=0.3, seed=2, workers=1)
    with ThreadPoolExecutor(3) as executor:
        assert ln.simulate(model, rtol=0.3, seed=2, executor=executor).interval == alone.interval


@pytest.mark.parametrize("options", [{"split": False, "seconds": 0.3}, {"arrivals": 1e5}])
def test_a_run_can_be_kept_plain(options):
    result = ln.simulate(KNOWN["overflow"][0], seed=1, **options)
    assert (result.details["engine"], result.overall) == ("paths", 0)


def test_a_class_that_cannot_be_lost_reads_zero():
    result = ln.simulate(pool(12, sources=10, load=0.5), seed=1)
    assert result.blocking["calls"] == 0


def test_a_class_that_is_never_seen_lost_gets_a_rough_value_and_a_warning():
    result = ln.simulate(pool(400, load=2, reserve={"pool": 300}), seed=1)
    low, high = result.interval["calls"]
    assert low == 0 < result.blocking["calls"] < high < 1e-20
    assert any("rough approximation" in text for text in result.warnings)
