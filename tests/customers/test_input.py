"""The new fields in files and paths, and what is wrong with bad ones."""

import math

import pandas as pd
import pytest

import lossnet as ln
from tests.reference import model_of, solve_by
from tests.simulation.checks import link

STAY = ln.Move({"ward": 0.5, "to": 0.25}, when_full="stay")


def hospital():
    model = ln.Model("all of it", "wait", queue_limit=0, overtaking=True)
    model.add_station("beds", ln.Schedule([30, 46.5], step=6))
    model.add_station("unit", {"schedule": 3, "nurses": ln.Schedule([1, 2], 12)}, count=2)
    model.add_class(
        "icu", rate=1, needs=["beds"], then=STAY, priority=-1.5, preempts=["to", "ward"]
    )
    model.add_class("ward", needs=["beds"], then={"to": 0.1}, patience=ln.Fixed(2))
    model.add_class("to", needs=["beds"], patience=0)
    model.add_class("patient", rate=1, needs=["beds"], patience=math.inf)
    return model


@pytest.mark.parametrize("suffix", ["toml", "json", "csv", "xlsx"])
def test_a_file_keeps_it_all(tmp_path, suffix):
    hospital().save(path := tmp_path / f"m.{suffix}")
    loaded = ln.load(path)
    assert loaded == hospital()
    assert loaded.classes["icu"].then == STAY
    assert loaded.stations["beds"].capacity == ln.Schedule([30, 46.5], 6)


def test_a_spreadsheet_as_a_person_types_it(tmp_path):
    (path := tmp_path / "m.csv").write_text(
        "setting,value\nQueue limit,20\nOvertaking,Yes\nwhen_full,Wait\n\nstation,capacity\ns,5\n\n"
        'class,load,needs,Patience,Priority,Preempts,Then\na,1,s,2.5,1,"b, c","b: 0.7, c: 10%"\n'
        "b,,s,,,c,c\nc,,s,0,,,\n"
    )
    model = ln.load(path)
    assert (model.queue_limit, model.overtaking) == (20, True)
    a, b, c = model.classes.values()
    assert (a.patience, a.priority, a.preempts, a.then.to) == (
        2.5,
        1,
        ("b", "c"),
        {"b": 0.7, "c": 0.1},
    )
    assert (b.preempts, b.then.to, c.patience) == (("c",), {"c": 1}, 0)


def test_a_station_may_still_be_called_priority(tmp_path):
    (path := tmp_path / "m.csv").write_text(
        "station,capacity\npriority,5\n\nclass,load,priority\na,1,2\n"
    )
    assert ln.load(path) == model_of({"priority": 5}, a={"load": 1, "needs": {"priority": 2}})


def test_paths_reach_inside():
    changes = {"classes.icu.then.to.ward": 0.1, "classes.ward.then.to": 0.2, "queue_limit": None}
    model = hospital().replace(changes | {"stations.beds.step": 3, "stations.unit.nurses": 4})
    assert model.classes["icu"].then == ln.Move({"ward": 0.1, "to": 0.25}, "stay")
    assert (model.classes["ward"].then.to, model.queue_limit) == ({"to": 0.2}, None)
    assert model.stations["beds"].capacity.step == 3
    assert model.stations["unit"].capacity == {"schedule": 3, "nurses": 4}
    frame = ln.sweep(link(2, "wait", load=1, patience=1), {"queue_limit": [0, 9]}, within=0)
    assert frame["service_level"].tolist() == pytest.approx([0.8, 2 / math.e])


def two(when_full="lose", x=None, y=None):
    model = link(2, when_full, **{"load": 1} | (x or {}))
    model.add_class("y", **{"load": 1, "needs": ["link"]} | (y or {}))
    return model


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: link(1, load=1, patience=2), "class 'x': patience: needs a queue"),
        (
            lambda: link(1, "wait", load=1, patience=2).replace({"when_full": "lose"}),
            "needs a queue",
        ),
        (lambda: link(1, "wait", load=1, patience=-1), "patience: must not be negative"),
        (lambda: ln.Model(queue_limit=3), "queue_limit: needs a queue"),
        (lambda: ln.Model(overtaking=True), "overtaking: needs a queue"),
        (lambda: ln.Model(when_full="wait", queue_limit=1.5), "queue_limit: must be a whole"),
        (lambda: ln.Model(when_full="wait", overtaking="no"), "overtaking: must be true or false"),
        (lambda: link(ln.Schedule([1, -1], 1), load=1), "must not be negative"),
        (lambda: two(x={"preempts": ["x"]}), "cycle: 'x' evicts 'x'"),
        (lambda: two(x={"preempts": ["y"]}, y={"preempts": ["x"]}), "goes round in a cycle"),
        (lambda: two(x={"preempts": ["yy"]}), "class 'x': preempts: unknown class 'yy'"),
        (lambda: two(x={"preempts": {"x", "y"}}), "its order counts"),
        (lambda: two(x={"then": {"z": 0.5}}), "class 'x': then: unknown class 'z'"),
        (lambda: two(x={"then": {"x": 0.6, "y": 0.6}}), "add up to 1.2"),
        (lambda: two(x={"then": "y"}), "must map classes to probabilities"),
        (
            lambda: two(x={"then": {"y": 1}}, y={"then": {"x": 2 / 3, "y": 1 / 3}}),
            "nobody ever leaves",
        ),
        (lambda: ln.Move({"y": 1}, when_full="wait"), "when_full: unknown value 'wait'"),
        (lambda: two(x={"then": {"y": 1}}, y={"sources": 2}), "which has `sources`"),
        (
            lambda: two(x={"preempts": ["y"]}, y={"then": ln.Move({"x": 0.5}, "stay")}),
            "stays after",
        ),
        (lambda: two(x={"then": ln.Move({"y": 1}, "stay")}, y={"needs": {"link": 3}}), "for ever"),
        (lambda: two("wait", x={"priority": 1}), "the queue grows without end"),
        (lambda: two("wait", x={"load": 2.5}, y={"patience": 1}), "the queue grows without end"),
        (lambda: link(2, "wait", load=1.5, then={"x": 0.3}), "the queue grows without end"),
        (lambda: two("wait", x={"retry": ln.Retry(0.5, 1)}), "nobody is refused"),
    ],
)
def test_bad_input_is_named(build, words):
    with pytest.raises(ln.LossnetError, match=words):
        ln.solve(build())


@pytest.mark.parametrize("method", ["markov", "simulate", "auto"])
def test_a_deadlock_is_reported_though_the_rest_goes_on(method):
    model = model_of(
        {"a": 1, "b": 2, "c": 5},
        x={"load": 1, "needs": ["a"], "then": ln.Move({"y": 0.5}, "stay")},
        y={"load": 1, "needs": ["b"], "then": ln.Move({"x": 0.5}, "stay")},
        z={"load": 1, "needs": ["c"]},
    )
    with pytest.raises(ln.ModelError, match=r"deadlock: customers of class '[xy]' stay for ever"):
        solve_by(model, method, seed=1)


def test_a_deadlock_too_rare_to_meet_is_warned_of():
    model = model_of(
        {"a": 20, "b": 20},
        x={"load": 5, "needs": ["a"], "then": ln.Move({"y": 0.3}, "stay")},
        y={"load": 5, "needs": ["b"], "then": ln.Move({"x": 0.3}, "stay")},
    )
    with pytest.warns(ln.LossnetWarning, match="if they can deadlock"):
        ln.simulate(model, arrivals=10_000, seed=1)


def test_those_who_stay_where_there_is_no_end_to_the_room_can_pile_up():
    first = {"load": 3, "needs": ["a"], "then": ln.Move({"y": 0.7}, "stay")}
    with pytest.raises(ln.ModelError, match="the number who stay grows without end"):
        ln.solve(model_of({"a": math.inf, "b": 2}, x=first, y={"needs": ["b"]}))


def test_a_roster_that_cannot_keep_up_is_seen_in_the_run():
    with pytest.raises(ln.ModelError, match="unstable"):
        ln.simulate(link(ln.Schedule([1, 9], 10), "wait", load=7), arrivals=100_000, seed=1)


def test_a_priority_without_a_queue_is_warned_of():
    with pytest.warns(ln.LossnetWarning, match="does nothing without a queue"):
        assert ln.solve(two(x={"priority": 1})).method != "markov"


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (link(1, "wait", patience=2), "random `patience`"),
        (link(1, then={"x": 0.5}), "`then`, which replay cannot honour"),
        (link(ln.Schedule([1, 2], 1)), "`Schedule` for its capacity, which replay cannot honour"),
    ],
)
def test_replay_refuses_what_is_not_in_the_trace(model, words):
    with pytest.raises(ln.UnsupportedError, match=words):
        ln.replay(model, pd.DataFrame({"arrival": [0], "duration": [1]}))


def test_patience_is_in_the_unit_of_the_results():
    start = pd.to_datetime(["2024-05-01 09:00", "2024-05-01 09:01", "2024-05-01 09:04"])
    trace = pd.DataFrame({"arrival": start, "departure": start + pd.Timedelta(minutes=6)})
    model = link(1, "wait", patience=ln.Fixed(2)).replace({"time_unit": "min"})
    log = ln.replay(model, trace).log
    assert (log["abandoned"].tolist(), log["wait"].tolist()) == ([False, True, False], [0, 2, 2])
    with pytest.raises(ln.UnsupportedError, match="one time_unit"):
        ln.replay(model, trace, time_unit="s")


def test_a_fit_keeps_the_queue_s_rules():
    model = link(1, "wait", patience=2, priority=1).replace({"queue_limit": 3, "overtaking": True})
    fitted = ln.from_trace(model, pd.DataFrame({"arrival": [0, 1, 5], "duration": [1, 2, 1]}))
    assert (fitted.queue_limit, fitted.overtaking) == (3, True)
    assert (fitted.classes["x"].patience, fitted.classes["x"].priority) == (2, 1)
