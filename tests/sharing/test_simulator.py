"""The event loop against the chain, for each sharing field beside each other feature."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lossnet as ln
from lossnet._compiler import sharing_rules
from lossnet._model.station import PLACEMENTS
from tests.reference import model_of
from tests.simulation.checks import assert_near

ONE_OR_TWO = ln.Discrete([1, 2], [0.5, 0.5])
FALLBACK = ln.FirstFit([{"s": 2}, {"s": 1}], stretch=[0.5, 2], reserve=[{"s": 1}, {}])
SHARING = {
    "elastic": {"classes.a.elastic": 0.5, "classes.b.elastic": ln.Elastic(0.75, stretch=False)},
    "balanced": {"sharing": "balanced", "classes.*.elastic": 0.75},
    "batch": {"classes.a.batch": ln.Discrete([1, 3], [0.5, 0.5])},
    "whole": {"classes.a.batch": ln.Batch(ONE_OR_TWO, whole=True), "classes.a.patience": 0},
    "fallback": {"classes.b.needs": FALLBACK},
    "gang": {"stations.s": {"capacity": 3, "count": 2}, "classes.a.machines": ONE_OR_TWO},
    "fewest": {"stations.s": {"capacity": 3, "count": 2, "placement": "fewest"}},
    "random": {"stations.s": {"capacity": 3, "count": 2, "placement": "random"}},
}
OTHERS = {
    "mix": {"classes.a.needs": ln.Mix([(0.5, {"s": 1}), (0.3, {"s": 2}), (0.2, {"s": 1, "t": 1})])},
    "drawn": {"classes.a.needs": {"s": ln.Discrete([0, 1, 2], [0.2, 0.5, 0.3]), "t": 0.25}},
    "subset": {"classes.a.needs": ln.RandomSubset(1, ["s", "t"])},
    "sources": {"classes.b.sources": 3, "classes.b.load": 0.3},
    "retry": {"classes.b.retry": ln.Retry(0.5, 0.1)},
    "preempts": {"classes.b.preempts": ["a"]},
    "resumes": {"when_full": "wait", "queue_limit": 1, "classes.b.preempts": ["a"]},
    "then": {"classes.b.then": {"a": 0.5}},
    "queue": {"when_full": "wait", "queue_limit": 2, "classes.b.patience": 1},
    "schedule": {
        "classes.a.load": ln.Schedule([0.5, 3], 2),
        "classes.a.service": ln.Schedule([2, 0.5], 2),
    },
    "roster": {"stations.s.capacity": ln.Schedule([4, 2.2], 2)},
}
ALL = SHARING | OTHERS
PAIRS = [(one, other) for k, one in enumerate(SHARING) for other in list(ALL)[k + 1 :]]


def two_classes(*changes):
    a, b = {"load": 1.5, "needs": {"s": 1}}, {"load": 0.8, "service": 0.5, "needs": {"s": 2}}
    return model_of({"s": 4, "t": 1}, a=a, b=b).replace(
        {k: v for x in changes for k, v in x.items()}
    )


REFUSED = {
    *(("balanced", x) for x in ("gang", "fewest", "random", "mix", "drawn", "subset", "roster")),
    *((x, "resumes") for x in ("gang", "fewest", "random")),
    ("random", "preempts"),
}


@pytest.mark.parametrize("pair", PAIRS, ids="-".join)
def test_each_pair_against_the_chain(pair):
    if pair in REFUSED:
        with pytest.raises(
            (ln.UnsupportedError, ln.ModelError), match=r"class '|station '|sharing="
        ):
            ln.solve(two_classes(*map(ALL.get, pair)), "markov")
        return
    model = two_classes(*map(ALL.get, pair))
    exact, result = (
        ln.solve(model, "markov"),
        ln.simulate(model, arrivals=80_000, seed=1, workers=1),
    )
    for metric in ("blocking", "speed"):
        assert_near(result, getattr(exact, metric), metric, tight=0.25)
    assert result.carried == pytest.approx(exact.carried, rel=0.05)
    assert result.mean_used("s") == pytest.approx(exact.mean_used("s"), rel=0.03)
    assert np.allclose(result.blocked_by, exact.blocked_by, atol=0.025)
    if pair[1] in ("schedule", "roster"):
        assert np.allclose(result.by_period_of("speed"), exact.by_period_of("speed"), atol=0.01)


@pytest.mark.parametrize("names", [["elastic"], ["balanced"], ["elastic", "mix"]], ids="-".join)
def test_the_jump_chain_slows_its_customers(names):
    model = two_classes(*map(ALL.get, names), {"stations.s": 7, "classes.*.load": 2.5})
    exact, result = ln.solve(model, "markov"), ln.simulate(model, arrivals=1_000_000, seed=1)
    assert result.details["engine"] == "jumps"
    for metric in ("blocking", "speed"):
        assert_near(result, getattr(exact, metric), metric, tight=0.02)
    assert result.mean_used("s") == pytest.approx(exact.mean_used("s"), rel=0.01)
    assert result.carried == pytest.approx(exact.carried, rel=0.02)


def fleet(placement):
    model = ln.Model()
    model.add_station("node", {"cpu": 6, "ram": 20}, count=11, placement=placement)
    model.add_class(
        "small", load=12, needs={"node": {"cpu": 1, "ram": 5}}, reserve={"node": {"cpu": 1}}
    )
    model.add_class("gang", load=1, needs={"node": {"cpu": 3, "ram": 2}}, machines=3)
    drawn = {"node": {"cpu": stats.randint(0, 4), "ram": stats.uniform(0, 9)}}
    model.add_class("drawn", load=10, needs=drawn, machines=ONE_OR_TWO, batch=ln.Batch(2, True))
    model.add_class("urgent", load=1, needs={"node": {"cpu": 4}}, preempts=["small"])
    return model


@pytest.mark.parametrize("placement", PLACEMENTS)
def test_a_tree_places_as_trying_every_machine_does(placement, monkeypatch):
    options = {"arrivals": 200_000 if placement == "random" else 20_000, "seed": 1, "workers": 1}
    plain = ln.simulate(fleet(placement), **options)
    monkeypatch.setattr(sharing_rules, "TREE_MACHINES", 2)
    by_tree = ln.simulate(fleet(placement), **options)
    if placement == "random":  # The same numbers pick other machines.
        assert_near(by_tree, plain.blocking)
    else:
        assert by_tree.blocking == plain.blocking
        pd.testing.assert_frame_equal(by_tree.blocked_by, plain.blocked_by)


def test_best_fit_by_blocks_places_as_trying_every_machine_does(monkeypatch):
    loads = {"classes.small.load": 1000, "classes.gang.load": 80, "classes.drawn.load": 900}
    model = fleet("best").replace({"stations.node.count": 600, **loads})
    options = {"arrivals": 5_000, "warmup": 3, "replications": 2, "seed": 1, "workers": 1}
    by_tree = ln.simulate(model, **options)
    monkeypatch.setattr(sharing_rules, "TREE_MACHINES", 1000)
    assert by_tree.blocking == ln.simulate(model, **options).blocking
    assert by_tree.blocking["drawn"] > 0.01


def test_admit_sees_full_amounts_and_what_is_really_in_use():
    seen = []

    def admit(name, demand, state):
        seen.append((demand["s"], state.used("s"), state.in_service()))
        return True

    model = model_of({"s": 4}, x={"load": 2, "needs": {"s": 3}, "elastic": 0.25})
    ln.simulate(model, admit=admit, arrivals=500, seed=1)
    assert {(3, min(3 * count, 4), count) for count in range(5)} == set(seen)
    with pytest.raises(ln.UnsupportedError, match=r"class 'x' has a `batch` with `whole=True`"):
        ln.simulate(model.replace({"classes.x.batch": ln.Batch(2, True)}), admit=admit)


@pytest.mark.parametrize("name", SHARING)
def test_a_forecast_reaches_the_steady_state_or_refuses(name):
    model = two_classes(SHARING[name])
    steady = ln.solve(model, "markov").blocking
    late = ln.forecast(model, [80], method="markov").set_index("class")["blocking"]
    assert late.to_dict() == pytest.approx(steady, rel=1e-6)
    if name not in ("gang", "fewest", "random"):
        with pytest.raises(ln.UnsupportedError, match=r"class '[ab]' has"):
            ln.forecast(model, [80], method="simulate")


def test_batches_that_never_come_are_planned_for_but_not_simulated():
    model = model_of(
        {"s": 5}, x={"load": 0, "needs": ["s"], "batch": ln.Discrete([1, 7], [0.5] * 2)}
    )
    assert "no batch ever arrives" in str(ln.plan(model))
    assert ln.solve(model).blocking["x"] == pytest.approx(2 / 8)
