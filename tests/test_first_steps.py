"""What a planner tries first: a log or a table of intervals with no model, and times with units."""

import json
import shlex
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import lossnet as ln
from lossnet._cli import main
from lossnet._text.figures import amount, money
from lossnet._traces import replay
from lossnet._views.plots.traces import _peaks
from tests.reference import model_of
from tests.support.cases import erlang_b
from tests.views.test_report import text_of

DAY = "Interval,Calls,AHT\n08:00,40,00:06:00\n08:30,75,00:06:00\n09:00,50,00:06:00\n"
NIGHT = """Interval,Skill,Calls,AHT,Agents
23:30,sales,18,200,3
23:30,help,36,100,4
00:00,sales,9,250,2
00:00,help,0,0,1
"""
LOG = """Arrival,Departure,Power (W)
2025-03-14 08:00,2025-03-14 08:40,150000
2025-03-14 08:10,2025-03-14 08:30,108332
2025-03-14 08:35,2025-03-14 09:05,50000
"""
DESKS = """when_full = "wait"
time_unit = "min"
stations.desks = 2
classes.calls = {rate = 0.5, service = 2, needs = ["desks"]}
"""


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch, unrendered):
    monkeypatch.chdir(tmp_path)
    for name, text in {
        "day.csv": DAY,
        "night.csv": NIGHT,
        "log.csv": LOG,
        "desks.toml": DESKS,
    }.items():
        Path(name).write_text(text)


def run(line, code=0):
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


def answer(line):
    return json.loads(run(f"{line} --json"))


def page():
    return text_of([Path("report.html").read_text("utf-8")])


def test_a_table_of_intervals_is_a_day_from_midnight():
    with pytest.warns(ln.LossnetWarning, match="no column of agents"):
        model = ln.load("day.csv", patience="4min")
    calls = model.classes["calls"]
    assert (model.when_full, model.time_unit, calls.service, calls.patience) == (
        "wait",
        "s",
        360,
        240,
    )
    assert calls.rate == ln.Schedule([*[0] * 16, 40 / 1800, 75 / 1800, 50 / 1800, *[0] * 29], 1800)


def test_each_skill_has_its_own_roster_and_may_pass_midnight():
    model = ln.load("night.csv").to_dict()
    assert model["stations"]["sales agents"]["schedule"] == [2, 2, *[0] * 45, 3]
    assert model["classes"]["help"]["rate"]["schedule"] == [*[0] * 47, 0.02]
    assert model["classes"]["sales"]["service"]["schedule"][::47] == [250, 200]


def test_a_long_table_of_trunks_settles_at_erlang_b():
    rows = "".join(f"{hour:02}:00,120,60,4\n" for hour in range(8, 12))
    Path("trunks.csv").write_text(f"Interval,Calls,AHT (s),Trunks\n{rows}")
    result = ln.solve(ln.load("trunks.csv"))
    assert result.by_period["calls"][10] == pytest.approx(erlang_b(4, 2), rel=1e-6)
    assert "10:00 to 11:00" in str(result)
    assert "07:00" not in str(result)
    assert ln.plot.schedule(result).get_xticklabels()[0].get_text() == "08:00"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("solve day.csv", "`lossnet erlang`"),
        ("simulate log.csv", "`lossnet size log.csv`"),
        ("erlang log.csv", "`lossnet size log.csv`"),
        ("report --trace day.csv", "`lossnet report day.csv`"),
        ("replay log.csv desks.toml", "name the MODEL first"),
        ("solve ward", "example:ward"),
        ("report log.csv --target 1", "0.01 for 1%"),
        ("solve desks.toml --patience 1min", "is for a table of intervals"),
        ("solve example:edge-site --within 20s", "--set time_unit=min"),
        ("solve desks.toml --within 20x", "--within: '20x' is not a number"),
        ("report day.csv --cost 3", "no use for `cost`"),
    ],
)
def test_a_wrong_first_try_says_what_to_do(line, words):
    assert words in run(line, code=2)


@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        ("solve desks.toml --within 30s", "solve desks.toml --within 0.5"),
        (
            "solve desks.toml --set classes.calls.service=90s",
            "solve desks.toml --set classes.calls.service=1.5",
        ),
        (
            "size desks.toml --target 90/30",
            "size desks.toml --target 90% --metric service_level --within 0.5",
        ),
        (
            "size desks.toml --metric mean_wait --target 6s",
            "size desks.toml --metric mean_wait --target 0.1",
        ),
        (
            "sweep desks.toml classes.calls.service=30s:1min:30s",
            "sweep desks.toml classes.calls.service=0.5,1",
        ),
        ("forecast desks.toml --times 30s,1h", "forecast desks.toml --times 0.5,60"),
        (
            "fit log.csv --cycle 1h --step 30min --seed 1",
            "fit log.csv --cycle 3600 --step 1800 --seed 1",
        ),
    ],
)
def test_a_time_may_have_a_unit(typed, plain):
    assert answer(typed) == answer(plain)


def test_a_time_beside_a_trace_is_in_the_unit_of_the_answer():
    """With one desk, the second waits 30 minutes and the third 25."""
    for unit in ("s", "min", "h"):
        found = answer(
            f"replay desks.toml log.csv --set stations.desks=1 --time-unit {unit} --within 26min"
        )
        assert found["classes"]["calls"]["service_level"] == pytest.approx(2 / 3)


def test_a_report_on_intervals_is_the_calculators():
    flags = "day.csv --target 80/20 --patience 4min"
    assert answer(f"report {flags}")["rows"] == answer(f"erlang {flags}")["rows"]
    assert "18 agents at the peak (08:30)" in page()
    run("report night.csv")
    assert "No target was given" in page()
    assert "Today" in page()


@pytest.mark.parametrize("line", ["report --trace log.csv", "report log.csv"])
def test_a_report_on_a_log_needs_no_model(line):
    assert "Plan for 2 servers.\nThe need may be " in run(line)
    assert "replayed on the plan's capacity" in page()


def test_a_log_queues_under_a_target_for_waits():
    """With one server, the second waits 30 minutes and the third 25."""
    assert answer("size log.csv --target 99/31min")["capacity"] == 1
    assert answer("size log.csv --target 99/29min")["capacity"] == 2


def test_a_report_has_the_units_of_the_log():
    site = model_of({"power": 150_000}, cars={"needs": {"power": 0}})
    ln.report(site, "report.html", trace="log.csv", target=0.01, cost=0.3)
    assert "Add 109 kW to power." in page()
    assert "150,000 W 108,332 W 258,332 W" in page()
    assert "32,500" in page()


def test_a_report_adds_to_a_roster_by_the_time_of_day():
    """The steps are so long that each is Erlang's loss system: 2 erlangs need 7, and 6 need 13."""
    calls = {"load": ln.Schedule([2, 6], step=12), "service": 0.01, "needs": ["agents"]}
    desk = model_of({"agents": ln.Schedule([7, 10], step=12)}, calls=calls)
    ln.report(desk.replace({"time_unit": "h"}), "report.html", target=0.01)
    assert "Add 36 hours to agents." in page()
    assert "12:00 to 24:00 10 3 13" in page()


def test_a_report_describes_the_plan_where_there_is_nothing_yet():
    nodes = pd.DataFrame({"model": ["small"], "cpus": [8], "count": [0]})
    jobs = pd.DataFrame({"start": [0, 1, 2], "end": [5, 5, 5], "cpus": [8, 4, 4]})
    ln.report(ln.from_inventory(nodes, jobs)[0], "report.html", trace=jobs, target=0.01)
    assert "Add 2 machines to small" in page()
    assert "Lost, of all arrivals 0%" in page()
    assert "count = 2" in page()


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (amount(208_332, "W", 3), "209 kW"),
        (amount(208_332, "W"), "208,332 W"),
        (amount(1186, None, 3), "1,186"),
        (amount(0.1 + 0.2, None, 3), "0.3"),
        (amount(786_432, "MiB", 3), "768 GiB"),
        (money(142_499.6), "142,500"),
    ],
)
def test_amounts_are_written_as_a_person_would(written, expected):
    assert written == expected


def test_the_plot_of_a_log_has_the_peak_of_each_stretch():
    trace = SimpleNamespace(arrival=np.array([0.0, 1, 2, 9]), duration=np.array([7.0, 1, 1, 1]))
    peaks = _peaks(trace, np.array([1.0, 5, 3, 2]), np.array([0.0, 2, 4, 7, 9]))
    assert peaks.tolist() == [6, 4, 1, 2]


@pytest.mark.parametrize("seed", range(5))
def test_a_short_replay_agrees_with_the_event_loop(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    model = model_of(
        {"plugs": 3, "power": 10.5, "free": "inf"},
        cars={"needs": {"plugs": 1, "power": 2, "free": 1}},
        vans={"needs": {"power": 3}, "reserve": {"power": 1.5}},
    )
    rows = {"arrival": rng.integers(0, 150, 300), "duration": rng.integers(0, 5, 300)}
    rows |= {
        "class": rng.choice(["cars", "vans"], 300),
        "power": rng.choice([0, 1.5, 4, np.nan], 300),
    }
    quick = ln.replay(model, trace := pd.DataFrame(rows))
    monkeypatch.setattr(replay, "can_pack", lambda *_: False)
    full = ln.replay(model, trace)
    assert 0.05 < quick.overall == full.overall
    assert quick.log.equals(full.log)
    assert dict(quick.carried) == pytest.approx(dict(full.carried), rel=1e-12)
    assert quick.blocked_by.equals(full.blocked_by)


@pytest.mark.parametrize("name", ["call-centre", "ward", "charging-site", "cluster", "cell"])
def test_each_trade_has_an_example_with_a_time_unit(name):
    run(f"example {name} -o start.toml")
    assert ln.load("start.toml") == ln.example(name)
    assert ln.example(name).time_unit
