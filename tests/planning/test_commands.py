import pandas as pd
import pytest

import lossnet as ln
from tests.test_commands import as_json, run

SITE = "example:edge-site"


def test_each_search_prints_the_same_as_python():
    site, target = ln.example("edge-site"), {"voice": 0.001, "video": 0.02}
    flags = ["--target", "0.1%", "--target", "video=2%"]
    assert as_json("size", SITE, "host.cpu", *flags) == ln.size(site, "host.cpu", target).to_dict()
    assert as_json("max-load", SITE, *flags) == ln.max_load(site, target).to_dict()
    found = ln.dimension(site, target, {"uplink": 3, "host": 2}, step={"host.ram": 64})
    flags += ["--cost", "2", "--cost", "uplink=3", "--step", "host.ram=64"]
    assert as_json("dimension", SITE, *flags) == found.to_dict()


def test_the_only_station_need_not_be_named_and_the_model_can_be_saved(tmp_path):
    outcome = run("size", "example:pool", "--step", 10, "--save", tmp_path / "sized.toml")
    assert outcome.stdout.startswith("pool needs 130 for blocking of at most 1%; it has 100")
    assert ln.load(tmp_path / "sized.toml").stations["pool"].capacity == 130


def test_sizing_against_a_trace(tmp_path):
    (tmp_path / "desk.toml").write_text("[stations]\ndesks = 1\n[classes.c]\nneeds = ['desks']")
    (tmp_path / "log.csv").write_text("Start;Length\n0;2,5\n1;2,5\n2;2,5\n")
    flags = ["--column", "arrival=Start", "--column", "duration=Length", "--target", 0]
    data = as_json("size", tmp_path / "desk.toml", "--trace", tmp_path / "log.csv", *flags)
    assert (data["capacity"], data["method"]) == (3, "replay")


def test_a_sweep_takes_lists_and_ranges():
    data = as_json("sweep", "example:pool", "classes.c0.load=0.1:0.3:0.1", "stations.pool=90,inf,x")
    rows = data["rows"][::3]
    assert [row["classes.c0.load"] for row in rows[::3]] == [0.1, 0.2, 0.3]
    assert [row["kind"] for row in rows[:3]] == ["exact", "exact", None]
    assert "must be a number" in rows[2]["error"]


def test_sensitivity_gives_the_value_of_more_capacity():
    data = as_json("sensitivity", SITE, "--vary", "capacity", "--step", 4)
    assert max(data["carried"], key=data["carried"].get) == "host.cpu"
    assert [row["class"] for row in data["rows"]] == ["voice", "video"]


@pytest.mark.parametrize(
    ("words", "shown", "column"),
    [
        (["size", SITE, "host.cpu"], "host.cpu needs 80", "capacity"),
        (["dimension", SITE], "Proven the cheapest", "cost"),
        (["max-load", SITE], "must fall by", "factor"),
        (["sensitivity", "example:ring"], "The strongest of 24 × 24", "local0"),
        (["sweep", "example:ring", "stations.s0=-1,10"], "1 of 2 points failed", "error"),
    ],
)
def test_each_command_prints_a_table_and_writes_files(words, shown, column, tmp_path):
    outcome = run(*words, "-o", tmp_path / "out.csv", "--plot", tmp_path / "out.svg")
    assert outcome.exit_code == 0, outcome.output
    assert shown in outcome.stdout
    assert {column, "kind"} <= {*pd.read_csv(tmp_path / "out.csv").columns}
    assert "<svg" in (tmp_path / "out.svg").read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["size", SITE], "name the STATION to size (uplink, host)"),
        (["size", SITE, "uplink"], "the bottleneck is 'host.cpu'"),
        (["size", SITE, "uplink", "--target", "1", "--target", "2"], "only one value"),
        (["max-load", SITE, "--target", "few"], "target: must be a number"),
        (["dimension", SITE, "--cost", "hots=2"], "did you mean 'host"),
        (["sweep", SITE, "stations.uplink"], "must have the form NAME=VALUE"),
        (["sweep", SITE, "stations.uplink=9:1"], "must rise"),
        (["sweep", SITE, "stations.uplink=0:1e12"], "pass the limit"),
    ],
)
def test_a_mistake_exits_with_2_and_its_cause(words, message):
    outcome = run(*words)
    assert outcome.exit_code == 2
    assert message in outcome.stderr
