"""The ways to solve one chain agree in relative terms, down to the rarest states."""

import numpy as np
import pytest

import lossnet as ln
from lossnet._compiler.compile import compile_model
from lossnet._methods.markov.counted import CountedChain
from lossnet._methods.markov.encoding import Scope
from lossnet_solvers.arrays import no_tick
from lossnet_solvers.effort import Effort
from lossnet_solvers.markov import periodic, transient, waits
from lossnet_solvers.markov.dissection import dissect, eliminate_fronts
from lossnet_solvers.markov.elimination import eliminate
from lossnet_solvers.markov.multilevel import aggregate
from tests.markov.mixes import waiting_model
from tests.reference import close, model_of

PLENTY = Effort(100, 1e9)


def listed(model):
    chain = CountedChain.of(
        compile_model(model), Scope(tuple(range(len(model.classes)))), PLENTY.memory
    )
    return chain, chain.explore(no_tick)


def pool(capacity, small, large, **fields):
    return model_of(
        {"s": capacity},
        small={"load": small, "needs": ["s"]},
        large={"load": large, "needs": {"s": 2}, **fields},
    )


def same_law(found, truth):
    return np.allclose(found, truth, rtol=1e-9, atol=1e-200)


@pytest.mark.parametrize(
    "model",
    [
        pool(70, 30, 15, reserve={"s": 4}),
        pool(70, 1e-9, 1e-3, reserve={"s": 4}),
        pool(70, 1e9, 1e6, service=100, reserve={"s": 4}),
        pool(16, 8, 3, retry=ln.Retry(0.7, delay=1)),
        model_of({"s": {"capacity": 4, "count": 5}}, c={"load": 15, "needs": ["s"]}),
    ],
)
def test_the_three_stationary_solvers(model):
    chain, space = listed(model)
    inflow = space.inflow(chain.rates[0])
    truth = eliminate(inflow)
    assert same_law(eliminate_fronts(inflow, dissect(inflow, PLENTY), no_tick), truth)
    assert same_law(aggregate(inflow, no_tick), truth)


@pytest.mark.parametrize(("small", "large"), [(200, 100), (30, 10), (1e9, 1e9)])
def test_a_wide_chain_against_the_product_form(small, large):
    model = pool(400, small, large, service=7)
    result = ln.solve(model, "markov")
    assert result.details["solver"] == "nested dissection"
    assert result.blocking == close(ln.solve(model, "recursion").blocking)


def test_a_chain_of_many_counters_against_the_product_form():
    classes = {f"c{k}": {"load": 5 / k, "needs": {"s": k}} for k in range(1, 8)}
    model = model_of({"s": 35}, **classes)
    result = ln.solve(model, "markov")
    assert result.details["solver"] == "multilevel aggregation"
    assert result.blocking == close(ln.solve(model, "recursion").blocking)


@pytest.mark.parametrize(("step", "threads"), [(0.01, 1), (1, 2), (20, 1)])
def test_stepping_through_a_schedule_and_squaring(step, threads, monkeypatch):
    monkeypatch.setattr(transient, "threads_for", lambda _: threads)
    chain, space = listed(pool(16, ln.Schedule([0.1, 0, 2], step), 0.01, reserve={"s": 3}))
    found = periodic.by_stepping(space, chain.cycle, PLENTY.memory, no_tick).law
    assert same_law(found, periodic.by_squaring(space, chain.cycle, no_tick).law)


@pytest.mark.parametrize("load", [1e-6, 2])
def test_a_listed_queue_and_an_endless_one(load):
    law = ln.Discrete([0, 1, 2, 3, 5], [0.2] * 5)
    chain, space = listed(waiting_model({"s": 12}, c={"load": load, "needs": {"s": law}}))
    queue = chain.queue(space)
    truth = waits.endless_waits(queue, PLENTY.memory, no_tick)
    found = waits.listed_waits(queue, None, 80, PLENTY.memory, no_tick)
    for part in ("seen", "entry", "waiting", "mean_wait"):
        assert same_law(getattr(found, part), getattr(truth, part))


@pytest.mark.parametrize(
    ("model", "metric"),
    [
        (pool(6, 3, 1, retry=ln.Retry(0.9, delay=3)), "blocking"),
        (waiting_model({"s": 3}, c={"load": 0.005, "sources": 500, "needs": ["s"]}), "mean_wait"),
    ],
)
def test_a_cut_that_was_guessed_too_short_grows(model, metric, monkeypatch):
    truth = getattr(ln.solve(model), metric)
    monkeypatch.setattr("lossnet._methods.markov.truncation._orbit_cap", lambda *_: 3)
    monkeypatch.setattr("lossnet._methods.markov.truncation._depth", lambda *_: 3)
    result = ln.solve(model)
    assert 0 < result.details["neglected"] < 1e-12
    assert getattr(result, metric) == close(truth, rel=1e-11)
