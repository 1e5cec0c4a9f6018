"""Replaying traces, against a plain loop."""

import heapq
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import lossnet as ln
from lossnet._cli import main
from tests.reference import model_of
from tests.simulation.checks import link


def admitted(model, columns=None, **trace):
    return ln.replay(model, pd.DataFrame(trace), columns).log["admitted"].tolist()


def plainly(rows, capacity, count, placement):
    """Who gets one of `count` machines, for rows of arrival, duration, cpu and ram."""
    used, leaving, served = np.zeros((count, 2), int), [], [False] * len(rows)
    for row in sorted(range(len(rows)), key=lambda row: rows[row][0]):
        arrival, duration, *demand = rows[row]
        while leaving and leaving[0][0] <= arrival:
            _, machine, held = heapq.heappop(leaving)
            used[machine] -= held
        if fitting := [m for m in range(count) if (used[m] + demand <= capacity).all()]:
            fullness = used @ capacity[::-1]
            machine = max(fitting, key=fullness.__getitem__) if placement == "best" else fitting[0]
            used[machine] += demand
            heapq.heappush(leaving, (arrival + duration, machine, demand))
            served[row] = True
    return served


@given(
    st.lists(st.tuples(*(st.integers(0, n) for n in (12, 8, 4, 6))), min_size=20, max_size=60),
    st.integers(1, 3),
    st.sampled_from(["first", "best"]),
    st.sampled_from([1, 10]),
)
def test_replay_is_a_plain_loop(rows, count, placement, tenths):
    """In tenths too, where 0.1 + 0.2 must still tie with 0.3."""
    node = {"capacity": {"cpu": 4 / tenths, "ram": 7 / tenths}, "count": count}
    model = model_of({"n": node | {"placement": placement}}, x={"needs": {"n": {"cpu": 1}}})
    trace = pd.DataFrame(rows, columns=["arrival", "duration", "n.cpu", "n.ram"]) / tenths
    result, served = ln.replay(model, trace), plainly(rows, (4, 7), count, placement)
    assert result.log["admitted"].tolist() == served
    assert (result.kind, result.overall) == ("exact", served.count(False) / len(rows))
    assert result.log.drop(columns="admitted").equals(trace)


def test_a_refused_call_keeps_nothing():
    needs = {"b": ["B"], "both": ["A", "B"], "a": ["A"]}
    model = model_of({"A": 1, "B": 1}, **{name: {"needs": n} for name, n in needs.items()})
    trace = {"arrival": [0, 1, 2], "duration": [9, 9, 9], "class": list(needs)}
    assert admitted(model, **trace) == [True, False, True]


def test_the_case_of_a_class_matters_only_where_it_tells_two_apart():
    trace = {"arrival": [0, 1], "duration": [9, 9], "class": ["X", " x "]}
    assert admitted(link(1), **trace) == [True, False]
    model = model_of({"link": 1}, X={"needs": {"link": 2}}, x={"needs": ["link"]})
    assert admitted(model, **trace) == [False, True]


def test_policies_hold_in_a_replay():
    trace = {"arrival": [0, 1, 2], "departure": [9, 9, 9]}
    assert admitted(link(5, limit=2), **trace) == [True, True, False]
    assert admitted(link(3, reserve={"link": 2}), **trace) == [True, False, False]
    overflow = model_of({"a": 1, "b": 1}, x={"needs": ln.FirstFit([["a"], ["b"]])})
    assert admitted(overflow, **trace) == [True, True, False]


def test_an_empty_amount_is_the_class_s_own():
    trace = {"arrival": [0, 1, 2], "duration": [9, 9, 9], "units": [1, None, 1]}
    assert admitted(link(3, needs={"link": 2}), {"link": "units"}, **trace) == [True, True, False]


def test_time_averages():
    result = ln.replay(link(2), pd.DataFrame({"arrival": [10, 11, 12], "duration": [4, 2, 1]}))
    assert result.occupancy("link").tolist() == [0, 0.5, 0.5]
    assert (result.carried["x"], result.blocked_by.loc["x", "link"]) == (1.5, 1 / 3)


@pytest.mark.parametrize("seed", range(4))
def test_a_short_trace_has_the_event_loop_s_time_averages(seed):
    """A `limit` that is never reached sends the rows through the event loop."""
    rng = np.random.default_rng(seed)
    trace = pd.DataFrame(rng.integers(0, [90, 9, 5], (99, 3)), columns=["arrival", "duration", "a"])
    trace["class"] = rng.choice(["x", "y"], len(trace))
    x, y = {"needs": {"a": 1, "b": 0.5}}, {"needs": ["a"], "reserve": {"a": 1}}
    model = model_of({"a": 7, "b": 1}, x=x, y=y)
    short, full = (ln.replay(m, trace) for m in (model, model.replace({"classes.x.limit": 99})))
    assert short.carried == pytest.approx(full.carried)
    assert short.blocked_by[["a", "b"]].equals(full.blocked_by[["a", "b"]])
    assert short.population("x").to_dict() == pytest.approx(full.population("x").to_dict())
    for name in "ab":
        assert short.mean_used(name) == pytest.approx(full.mean_used(name))
        assert short.occupancy(name).to_dict() == pytest.approx(full.occupancy(name).to_dict())


def test_a_stay_with_no_end_lasts_until_any_row_s_departure():
    trace = pd.DataFrame({"arrival": [0, None, 7], "departure": [6, 10, None]})
    assert ln.replay(link(1), trace).details["trace"]["span"] == 10


def test_waits_with_dates():
    start = pd.to_datetime(["2025-03-01 10:05", "2025-03-01 10:00", "2025-03-01 10:06"])
    trace = pd.DataFrame({"arrival": start, "duration": [10, 20, 1]})
    result = ln.replay(link(1, "wait"), trace, time_unit="min")
    assert result.log["wait"].tolist() == pytest.approx([15, 0, 24])
    assert (result.waiting["x"], result.mean_wait["x"]) == pytest.approx((2 / 3, 13))


def test_a_frame_that_is_a_strided_view():
    rows = np.random.default_rng(1).random((40, 2)).cumsum(axis=0)
    frame = pd.DataFrame(rows, columns=["arrival", "duration"], copy=False)[::2]
    assert ln.replay(link(3), frame).log.equals(ln.replay(link(3), frame[::-1]).log[::-1])


def test_a_trace_of_many_blocks():
    count = 200_000
    trace = pd.DataFrame({"arrival": np.arange(count) / 10, "duration": 0.3, "link": 0.1})
    assert ln.replay(link(0.3), trace).overall == 0
    assert ln.replay(link(0.2), trace).details["lost"] == count // 3


@pytest.mark.parametrize(
    ("model", "trace", "message"),
    [
        (link(1), {"arrival": [0]}, "no column 'duration' or 'departure'"),
        (link(1), {"arrival": [], "duration": []}, "no rows"),
        (link(1), {"arrival": [0, 1], "duration": [1, -1]}, "'duration': must not be negative"),
        (link(1), {"arrival": [None], "duration": [1]}, "has no start, and so no row can be used"),
        (link(1), {"arrival": [0, 5], "departure": [1, 4]}, "before the arrival"),
        (link(1), {"arrival": [0], "departure": [2], "duration": [1]}, "disagrees"),
        (link(1), {"arrival": [0], "duration": [1], "link": [-1]}, "must not be negative"),
        (link(1), {"arrival": [0], "duration": [1], "class": ["x."]}, "did you mean 'x'"),
        (link(1), {"arrival": pd.to_datetime(["2025-01-01"]), "duration": [1]}, "time_unit"),
        (link(1, "wait"), {"arrival": [0], "duration": [1], "link": [2]}, "can never fit"),
        (link(1, retry=ln.Retry(0.5, 1)), {"arrival": [0], "duration": [1]}, "retry"),
        (
            link(2, needs={"link": ln.Empirical([1, 2])}),
            {"arrival": [0], "duration": [1]},
            "random",
        ),
    ],
)
def test_refusals(model, trace, message):
    with pytest.raises(ln.LossnetError, match=message):
        ln.replay(model, pd.DataFrame(trace))


def test_the_command(tmp_path):
    model, trace, log = (str(tmp_path / name) for name in ("m.toml", "calls.csv", "log.csv"))
    link(1).save(model)
    Path(trace).write_text("Start,Length\n0,30\n10,15\n30,20\n")
    arguments = ["replay", model, trace, "--column=arrival=Start", "--column=duration=Length"]
    printed = CliRunner().invoke(main, [*arguments, "--log", log, "--json"])
    assert json.loads(printed.stdout)["overall"] == 1 / 3
    assert pd.read_csv(log)["admitted"].tolist() == [True, False, True]
    assert "1 of 3 were lost" in CliRunner().invoke(main, arguments).stdout
    assert CliRunner().invoke(main, [*arguments, "--log", trace]).exit_code == 2
