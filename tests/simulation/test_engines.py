"""The engines against each other and against Markov chains, on random mixes of features."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import lossnet as ln
from lossnet_solvers.simulation import heap
from tests.simulation.checks import assert_near, link, lognormal
from tests.strategies import networks

NAMES = ["a", "b", "c"]
LAWS = [{"fixed": 1}, lognormal(3), {"values": [0, 2], "probs": [0.5, 0.5]}]
COINS = {"values": [1, 2], "probs": [0.6, 0.4]}


@st.composite
def models(draw, exponential):
    """Small models with any field. The exponential ones have chains that are quick to solve."""
    machines = st.fixed_dictionaries(
        {
            "capacity": st.just(2),
            "count": st.just(2),
            "placement": st.sampled_from(["first", "best"]),
        }
    )
    stations = {"a": draw(st.integers(2, 3) | machines), "b": 2, "c": draw(st.sampled_from([1, 2]))}
    amounts = [1, 1, 2, COINS] + [0, 0.5, {"dist": "uniform", "scale": 2}] * (not exponential)
    bundles = st.dictionaries(st.sampled_from("ab"), st.sampled_from(amounts), min_size=1)
    needs = st.one_of(
        bundles,
        st.tuples(bundles, st.just(["c"])).map(ln.FirstFit),
        st.tuples(bundles, bundles).map(lambda pair: ln.Mix(zip([0.3, 0.7], pair, strict=True))),
        st.just(ln.RandomSubset(2, NAMES)),
    )
    waits, classes = draw(st.integers(0, 4)) == 0, {}
    for name in "xy"[: draw(st.integers(1, 2))]:
        load = draw(st.sampled_from([0.1, 0.2] if waits else [0.5, 1.5]))
        optional = {
            "service": st.sampled_from([0.5, 2, ln.Schedule([1, 2], 1)] + LAWS * (not exponential)),
            "sources": st.integers(1, 3),
            "limit": st.integers(1, 3),
        } | ({} if waits else {"retry": st.just(ln.Retry(0.5, 0.3))})
        fields = draw(st.fixed_dictionaries({"needs": needs}, optional=optional))
        arrivals = [{"load": load}, {"load": ln.Schedule([load / 4, load], 2)}]
        if not (exponential or "sources" in fields):
            arrivals += [
                {"interarrival": {"fixed": 1 / load}},
                {"interarrival": lognormal(2, 1 / load)},
            ]
        fields |= draw(st.sampled_from(arrivals))
        if isinstance(fields["needs"], dict) and "a" in fields["needs"] and draw(st.booleans()):
            fields["reserve"] = {"a": 1}
        classes[name] = fields
    when_full = "wait" if waits else "lose"
    return ln.Model.from_dict({"stations": stations, "classes": classes, "when_full": when_full})


def assert_same_in_python(model, seed):
    options = {"arrivals": 600, "replications": 2, "seed": seed}
    try:
        compiled = ln.simulate(model, workers=1, **options)
    except ln.ModelError:
        assume(False)
    python = ln.simulate(model, admit=lambda *_: True, **options)
    assert python.details["engine"] == "interpreted" != compiled.details["engine"]
    assert python.details["arrivals"] == compiled.details["arrivals"]
    waits = model.when_full == "wait"
    for metric in ["waiting", "mean_wait"] if waits else ["blocking", "attempt_blocking"]:
        assert getattr(python, metric) == getattr(compiled, metric)
    assert python.blocked_by.equals(compiled.blocked_by)
    if compiled.details["engine"] == "general":  # The lean one only samples the levels.
        assert python.carried == pytest.approx(compiled.carried, rel=1e-9)


@given(models(exponential=False), st.integers(0, 2**32))
def test_python_and_compiled_engines_give_identical_counts(model, seed):
    assert_same_in_python(model, seed)


@given(networks(sources=False), st.sampled_from([1, *LAWS]))
def test_python_and_lean_engines_give_identical_counts(data, service):
    for fields in data["classes"].values():
        fields["service"] = service
    assert_same_in_python(ln.Model.from_dict(data), seed=1)


def test_the_engines_stay_together_across_blocks():
    model = link(30, load=28, service=lognormal(3))
    options = {"arrivals": 50_000, "replications": 1, "seed": 1}
    lean = ln.simulate(model, **options)
    general = ln.simulate(model.replace({"classes.x.retry": ln.Retry(0, 1)}), **options)
    assert (lean.details["engine"], general.details["engine"]) == ("lean", "general")
    assert lean.overall == general.overall > 0


@settings(max_examples=25)
@given(models(exponential=True))
def test_the_simulator_agrees_with_the_markov_chain(model):
    try:
        assume(ln.plan(model, "markov", memory=2e7).seconds < 0.2)
        exact = ln.solve(model, "markov", memory=2e7)
    except ln.LossnetError:
        assume(False)
    result = ln.simulate(model, arrivals=60_000, seed=1, workers=1)
    waits = model.when_full == "wait"
    for metric in ["waiting", "mean_wait"] if waits else ["blocking", "attempt_blocking"]:
        assert_near(result, getattr(exact, metric), metric, tight=None)
    assert result.carried == pytest.approx(exact.carried, rel=0.1, abs=0.005)


@given(st.lists(st.integers(0, 9), min_size=1, max_size=40))
def test_the_heap_sorts(values):
    times, owners = np.zeros(len(values)), np.zeros(len(values), int)
    for size, value in enumerate(values):
        heap.push(times, owners, size, value, size)
    popped = [values[heap.pop(times, owners, size)] for size in range(len(values), 0, -1)]
    assert popped == sorted(values)
