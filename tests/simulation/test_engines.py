"""The event loop against a plain simulator, and the fast engines against the event loop."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lossnet as ln
import lossnet.testing
from lossnet._compiler.compile import compile_model
from lossnet._methods.job import CandidateOptions, Options
from lossnet._methods.simulate import replication
from lossnet._methods.simulate.design import Design
from lossnet._methods.simulate.drawing import RandomSupply, Workload
from lossnet._methods.simulate.meters import metered
from lossnet._methods.solve import solve_network
from lossnet_solvers.rules import amount_of, marked, patience_of
from lossnet_solvers.simulation import calendar
from lossnet_solvers.simulation.state import SPARES
from tests.reference import model_of
from tests.simulation.checks import HOPELESS, link, lognormal, reject_if
from tests.simulation.plain_simulator import Customer, PlainSimulator

NAMES = ["a", "b", "c"]
FIXED_NEEDS = ln.testing.models(
    ["limit"], 4, loads=(1, 0, 0.3, 2.5, 6), amounts=(1, 2, 3, 0.5, 1.5)
).map(ln.Model.to_dict)
LAWS = [{"fixed": 1}, lognormal(3), {"values": [0, 2], "probs": [0.5, 0.5]}]
COINS = {"values": [1, 2], "probs": [0.6, 0.4]}


@st.composite
def models(draw):
    """Small models with any field."""
    machines = st.fixed_dictionaries(
        {
            "capacity": st.just(2),
            "count": st.just(2),
            "placement": st.sampled_from(["first", "best"]),
        }
    )
    stations = {"a": draw(st.integers(2, 3) | machines), "b": 2, "c": draw(st.sampled_from([1, 2]))}
    amounts = [1, 1, 2, COINS, 0, 0.5, {"dist": "uniform", "scale": 2}]
    bundles = st.dictionaries(st.sampled_from("ab"), st.sampled_from(amounts), min_size=1)
    needs = st.one_of(
        bundles,
        st.tuples(bundles, st.just(["c"])).map(ln.FirstFit),
        st.tuples(bundles, bundles).map(lambda pair: ln.Mix(zip([0.3, 0.7], pair, strict=True))),
        st.just(ln.RandomSubset(2, NAMES)),
    )
    waits, classes = draw(st.integers(0, 4)) == 0, {}
    for name in "xyz"[: draw(st.integers(1, 3))]:
        load = draw(st.sampled_from([0.1, 0.2] if waits else [0.5, 1.5]))
        optional = {
            "service": st.sampled_from([0.5, 2, ln.Schedule([1, 2], 1), *LAWS]),
            "sources": st.integers(1, 3),
            "limit": st.integers(1, 3),
        } | ({} if waits else {"retry": st.just(ln.Retry(0.5, 0.3))})
        fields = draw(st.fixed_dictionaries({"needs": needs}, optional=optional))
        arrivals = [{"load": load}, {"load": ln.Schedule([load / 4, load], 2)}]
        if "sources" not in fields:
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


def plain_events(model, options, rule):
    """What becomes of the customers whom the first replication of such a run meets."""
    network = compile_model(model)
    design = Design(network, options)
    lowering, _ = metered(network, design.traffic)
    supply = RandomSupply(Workload(design, lowering, options.seed), 0)

    def bundle(option, drawn):
        needs = lowering.needs_of(option, drawn)
        return {
            r: amount_of(lowering.listed, need, drawn) * lowering.scales[r].unit
            for need, r in needs
        }

    def each(draw, *arguments):
        while True:
            columns = (column.tolist() for column in draw(*arguments))
            for time, branch, service, drawn in zip(*columns, strict=True):
                stream, first, end, _ = lowering.listed.branches[branch]
                options = [bundle(option, drawn) for option in range(first, end)]
                rule = lowering.listed.classes[stream]
                patience = patience_of(rule, drawn) if rule.patience_column >= 0 else None
                yield Customer(time, stream, service, options, patience)

    spares = {k: each(supply.spares, k, SPARES) for k in range(len(network.streams))}
    plain = PlainSimulator(network, rule, lowering.rules, supply.seeds())
    return plain.events(each(supply.arrivals), spares, -design.warmup)


def in_order(events):
    """Those who leave at one instant may do so in any order."""
    runs = itertools.groupby(events, lambda event: event[:2])
    return [
        e
        for (kind, _), run in runs
        for e in (sorted(run) if kind in ("departed", "abandoned") else run)
    ]


@settings(max_examples=80)
@given(models(), st.integers(0, 2**32), st.booleans())
def test_the_event_loop_is_the_plain_simulator_event_by_event(model, seed, picky):
    assert_is_plain(model, seed, picky)


def assert_is_plain(model, seed, picky):
    def rule(name, in_service):
        return not picky or name == "x" or in_service != 1

    events = []
    options = {
        "seed": seed,
        "arrivals": 150,
        "replications": 1,
        "on_event": lambda e: events.append((e.kind, e.time, e.customer, e.name, e.demand)),
        "admit": (lambda name, _, state: rule(name, state.in_service())) if picky else None,
    }
    try:
        ln.simulate(model, **options)
    except ln.ModelError as error:
        reject_if(error, *HOPELESS)
    expected = itertools.islice(plain_events(model, Options(**options), rule), len(events) + 20)
    assert len(events) > 100
    assert in_order(events)[:-20] == in_order(expected)[: len(events) - 20]


def assert_same_with_a_callback(model, seed):
    options = {"arrivals": 600, "replications": 2, "seed": seed}
    try:
        alone = ln.simulate(model, workers=1, **options)
    except ln.ModelError as error:
        reject_if(error, *HOPELESS)
    called = ln.simulate(model, admit=lambda *_: True, **options)
    assert called.details == alone.details | {"engine": "general"}
    waits = model.when_full == "wait"
    for metric in ["waiting", "mean_wait"] if waits else ["blocking", "attempt_blocking"]:
        assert getattr(called, metric) == getattr(alone, metric)
    assert called.blocked_by.equals(alone.blocked_by)
    if alone.details["engine"] == "general":  # The lean one only samples the levels.
        assert called.carried == pytest.approx(alone.carried, rel=1e-9)


@settings(max_examples=20)
@given(models(), st.integers(0, 2**32))
def test_returning_to_python_changes_nothing(model, seed):
    assert_same_with_a_callback(model, seed)


@given(FIXED_NEEDS, st.sampled_from([1, *LAWS]))
def test_the_lean_engine_gives_the_counts_of_the_event_loop(data, service):
    for fields in data["classes"].values():
        fields["service"] = service
    assert_same_with_a_callback(ln.Model.from_dict(data), seed=1)


def test_the_jump_chain_agrees_with_the_event_loop():
    model = model_of(
        {"a": 14, "b": 9},
        x={"load": 6, "needs": ["a"], "limit": 8},
        y={"load": 2, "service": 0.5, "needs": {"a": 2, "b": 1}},
        z={"load": 2, "service": 1.5, "needs": ln.Mix([(0.5, {"b": 3}), (0.5, {"a": 1, "b": 2})])},
    )
    jumps = ln.simulate(model, arrivals=4e6, seed=1)
    general = ln.simulate(model.replace({"classes.x.retry": ln.Retry(0, 1)}), arrivals=2e6, seed=1)
    assert (jumps.details["engine"], general.details["engine"]) == ("jumps", "general")
    assert jumps.blocking == pytest.approx(general.blocking, rel=0.02)
    assert jumps.carried == pytest.approx(general.carried, rel=0.015)
    assert np.allclose(jumps.blocked_by, general.blocked_by, atol=0.003)
    assert np.allclose(jumps.occupancy("a"), general.occupancy("a"), atol=0.005)


def test_the_jump_chain_keeps_a_reserve_as_the_markov_chain_does():
    model = model_of(
        {"a": 14, "b": 6},
        x={"load": 9, "needs": ["a"]},
        y={"load": 2, "service": 0.5, "needs": {"a": 2, "b": 1}, "reserve": {"a": 4}},
        z={"load": 3, "needs": ["b"], "reserve": {"b": 1}},
    )
    exact, options = ln.solve(model, "markov"), CandidateOptions(arrivals=4_000_000, seed=1)
    jumps = solve_network(compile_model(model), "simulate", options)
    assert jumps.details["engine"] == "jumps"
    assert jumps.blocking == pytest.approx(exact.blocking, rel=0.015)
    assert jumps.carried == pytest.approx(exact.carried, rel=0.01)
    assert np.allclose(jumps.occupancy("a"), exact.occupancy("a"), atol=0.003)


def test_the_engines_stay_together_across_blocks():
    model = link(30, load=28, service=lognormal(3))
    options = {"arrivals": 50_000, "replications": 1, "seed": 1}
    lean = ln.simulate(model, **options)
    general = ln.simulate(model.replace({"classes.x.retry": ln.Retry(0, 1)}), **options)
    assert (lean.details["engine"], general.details["engine"]) == ("lean", "general")
    assert lean.overall == general.overall > 0


@given(st.lists(st.tuples(st.integers(1, 12), st.integers(0, 9) | st.none()), max_size=60))
def test_the_calendar_gives_what_was_not_cancelled_in_order(changes):
    tree, room, due = calendar.Calendar.empty(1), 1, {}
    for owner, time in changes:
        if owner >= room:
            tree, room = tree.grown(owner + 1), owner + 1
        calendar.cancel(tree, owner)
        due.pop(owner, None)
        if time is not None:
            calendar.schedule(tree, owner, due.setdefault(owner, time))
    while due:
        owner = int(tree.owners[1])
        assert tree.times[1] == min(due.values()) == due.pop(owner) == calendar.due(tree, owner)
        calendar.cancel(tree, owner)
    assert tree.times[1] == np.inf


@pytest.mark.parametrize("settings", [{}, {"when_full": "wait", "queue_limit": 5}])
def test_plain_rules_give_the_numbers_of_the_whole_loop(settings, monkeypatch):
    model = ln.Model(**settings)
    model.add_station("a", 6)
    model.add_station("b", 2)
    again = {"patience": 2} if settings else {"retry": ln.Retry(0.5, 0.3)}
    model.add_class("x", load=3, needs=ln.FirstFit([{"a": 1}, {"b": 1}]), limit=5, **again)
    model.add_class("y", load=1, needs={"a": 2}, preempts=["z"])
    model.add_class("z", load=2, needs=["a"], reserve={"a": 1}, service=lognormal(1))
    plain, marks = ln.simulate(model, arrivals=200_000, seed=1), []
    monkeypatch.setattr(replication, "marked", lambda x: marks.append(marked(x).plain) or x)
    assert ln.simulate(model, arrivals=200_000, seed=1).to_dict() == plain.to_dict()
    assert set(marks) == {True}


def test_a_fleet_is_too_large_for_the_default_budget_of_splitting():
    model = ln.Model()
    model.add_station("node", {"cpu": 32, "ram": 128}, count=10_000)
    model.add_class("jobs", load=60_000, needs={"node": {"cpu": 2, "ram": 4}})
    assert not Design(compile_model(model), Options()).may_split
