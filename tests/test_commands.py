import json
import os
import pickle
import shlex
import subprocess
import sys
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

import lossnet as ln
from lossnet._cli import main
from tests.reference import close


def run(*words):
    return CliRunner().invoke(main, [str(word) for word in words])


def as_json(*words):
    outcome = run(*words, "--json")
    assert outcome.exit_code == 0, outcome.output
    return json.loads(outcome.stdout, parse_constant=pytest.fail)


def test_solve_prints_the_same_as_python():
    data = as_json("solve", "example:edge-site", "--set", "classes.voice.load=70")
    assert data == ln.solve(ln.example("edge-site").replace({"classes.voice.load": 70})).to_dict()
    assert data["classes"]["video"].keys() == {"blocking", "interval", "carried"}


def test_compare_holds_each_method_under_its_key():
    data = as_json("compare", "example:ring")
    assert {key: item["kind"] for key, item in data.items()} == {
        "best": "exact",
        "whitt": "bound",
        "fixed-point": "approximation",
        "bounds": "bracket",
    }
    assert data["best"]["classes"]["local0"]["blocking"] == close(0.09136967324598556)


def test_compare_gives_the_reason_of_a_method_that_refuses():
    words = [
        "compare",
        "example:pool",
        "--set",
        "stations.pool=20",
        "--set",
        "classes.c2.reserve.pool=2",
    ]
    assert "class 'c2' has `reserve`" in as_json(*words)["whitt"]["refused"]
    assert "No whitt: class 'c2' has `reserve`" in run(*words).stdout


def test_a_large_model_shows_its_worst_classes():
    short, full = run("solve", "example:line").stdout, run("solve", "example:line", "--all").stdout
    assert "(all classes)" in short
    assert "worst 10 of 99 classes; --all" in short
    assert ("local0 " in short, "local0 " in full) == (False, True)


def test_plan_says_why_not_the_others():
    data = as_json("plan", "example:line")
    assert (data["method"], data["kind"]) == ("convolution", "exact")
    assert "cells" in data["reasons"]["recursion"]
    assert "why not" in run("plan", "example:line").stdout


def test_every_example_prints_as_a_file_that_opens(tmp_path):
    for name in as_json("example"):
        (path := tmp_path / "model.toml").write_text(run("example", name).stdout, encoding="utf-8")
        assert ln.load(path) == ln.example(name)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["missing.toml"], "missing.toml: cannot be read"),
        (["example:lien"], "did you mean 'line'"),
        (["example:pool", "--method", "exakt"], "did you mean 'exact'"),
        (["example:pool", "--set", "stations.pool=many"], "example:pool: station 'pool'"),
        (["example:pool", "--set", "stations.pool"], "NAME=VALUE"),
        (["example:pool", "--seed", "-1"], "seed"),
        (["example:line", "--method", "recursion"], "memory= allows 2 GiB"),
    ],
)
def test_a_mistake_exits_with_2_and_one_message(words, message):
    outcome = run("solve", *words, "--json")
    assert (outcome.exit_code, outcome.stdout) == (2, "")
    assert message in outcome.stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("size example:edge-site host.cpu --save folder.toml -o a.csv", "it is a folder"),
        ("size example:edge-site host.cpu --save a.json -o ./a.json", "two outputs"),
        ("solve example:edge-site -o none/a.csv", "its folder does not exist"),
        ("convert example:edge-site -o ''", "is not a file's path"),
        ("solve ''", "is not a file's path"),
        ("size", "name a MODEL"),
    ],
)
def test_a_bad_path_is_refused_before_any_output(words, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / "folder.toml").mkdir()
    outcome = run(*shlex.split(words))
    assert (outcome.exit_code, outcome.stdout, list(tmp_path.iterdir())) == (2, "", [folder])
    assert message in outcome.stderr


def test_a_read_only_file_is_kept(tmp_path, monkeypatch):
    (path := tmp_path / "model.toml").write_text("earlier")
    monkeypatch.setattr(os, "access", lambda *_: False)  # No mode holds back root.
    assert "it is read-only" in run("convert", "example:pool", path).stderr
    assert path.read_text() == "earlier"


def test_json_stays_alone_when_a_file_is_written(tmp_path):
    model = ln.example("edge-site")
    assert as_json("example", "edge-site", "-o", tmp_path / "a.toml") == model.to_dict()
    assert as_json("convert", tmp_path / "a.toml", tmp_path / "a.csv") == model.to_dict()
    reported = as_json("report", tmp_path / "a.csv", "-o", tmp_path / "a.html")
    assert reported == ln.compare(model).to_dict()


def test_a_trace_is_sized_without_a_model(tmp_path):
    (path := tmp_path / "log.csv").write_text("arrival,duration,class\n0,5,a\n1,5,b\n2,1,a\n")
    assert as_json("size", "--trace", path)["capacity"] == 3
    assert as_json("size", "--trace", path, "--target", "b=0,5%")["capacity"] == 2


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_standard_output_that_takes_nothing():
    def printed_to(output):
        command = [sys.executable, "-m", "lossnet", "example", "edge-site"]
        done = subprocess.run(command, stdout=output, stderr=subprocess.PIPE, text=True)
        return done.returncode, done.stderr

    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as pipe, Path("/dev/full").open("w") as full:
        assert printed_to(pipe) == (141, "")
        cause = "Error: standard output: cannot be written: No space left on device\n"
        assert printed_to(full) == (2, cause)


def test_an_interrupt_exits_with_130(monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(ln, "solve", interrupted)
    outcome = run("solve", "example:pool")
    assert (outcome.exit_code, outcome.stderr.strip()) == (130, "Interrupted.")


def test_the_help_and_the_manual_list_every_command():
    listed = run("--help").stdout
    manual = (Path(__file__).parents[1] / "docs/reference/commands.md").read_text(encoding="utf-8")
    for name in main.commands:
        assert f"\n  {name} " in listed
        assert f"\n| `{name} " in manual
        assert run(name, "--help").exit_code == 0


@pytest.mark.parametrize("method", ["exact", "bounds", "whitt", "fixed-point", "monte-carlo"])
def test_a_result_can_be_pickled(method):
    result = ln.solve(ln.example("edge-site"), method)
    assert pickle.loads(pickle.dumps(result)).blocked_by.equals(result.blocked_by)


@pytest.mark.parametrize(
    ("words", "unwanted"),
    [
        (["--help"], {"numpy"}),
        (["solve", "example:edge-site"], {"pandas", "scipy.stats", "networkx", "matplotlib"}),
    ],
)
def test_start_up_imports_only_what_it_needs(words, unwanted):
    code = f"import sys, lossnet._cli as c; c.main({words}, standalone_mode=False)"
    code += "; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not unwanted & set(loaded.stdout.split())


def test_no_command_expands_a_star_on_windows(monkeypatch):
    seen = {}
    monkeypatch.setattr(click.Group, "main", lambda _, **options: seen.update(options))
    main.main()
    assert seen == {"windows_expand_args": False}


def test_only_the_flags_that_were_typed_are_passed_on(monkeypatch):
    passed = []

    def record(*_, **options):
        passed.append(options)
        raise ln.ModelError("enough")

    for name in ("solve", "size", "dimension", "max-load", "sensitivity", "failures"):
        monkeypatch.setattr(ln, name.replace("-", "_"), record)
        run(name, "example:pool", "--seed", 0)
    assert passed == [{"seed": 0}] * 6


def test_warnings_of_reading_go_into_the_json(tmp_path):
    (links := tmp_path / "links.csv").write_text("a,b,5\nb,c,6\n")
    (traffic := tmp_path / "traffic.csv").write_text("source,target,load\na,c,3\n")
    words = ["solve", links, "--traffic", traffic]
    outcome = run(*words, "--json", "-o", tmp_path / "answer.json")
    (warning,) = json.loads(outcome.stdout)["warnings"]
    assert ("capacity" in warning, outcome.stderr) == (True, "")
    assert (tmp_path / "answer.json").read_text() == outcome.stdout
    assert run(*words).stderr == f"Warning: {warning}.\n"


def test_help_puts_the_usual_flags_first():
    listed = run("dimension", "--help").stdout
    flags = ["--target [", "--json", "--method", "--trace FILE", "Networks and routes:"]
    assert sorted(flags, key=listed.rindex) == flags


@pytest.mark.parametrize(
    "text",
    ["station;capacity\nKöln;1,500\n\nclass;needs\njobs;Köln\n", "type;cpu\nKöln;1,500\n"],
    ids=["model", "inventory"],
)
def test_a_file_beside_a_trace_takes_only_the_flags_that_it_needs(tmp_path, text):
    """It is in UTF-8, and its 1,500 is unclear."""
    (model := tmp_path / "model.csv").write_text(text, "utf-8")
    (jobs := tmp_path / "jobs.csv").write_text("arrival;duration;cpu\n0;5;1\n1;5;1\n")
    words = ["dimension", model, "--trace", jobs, "--encoding", "cp1250"]
    assert "say which with --decimal" in run(*words).stderr
    assert "Köln" in run(*words, "--decimal", ",").stdout


def test_an_unpriced_inventory_is_warned_of_in_the_json(tmp_path):
    (machines := tmp_path / "machines.csv").write_text("type,cpu,price\nsmall,4,10\nlarge,16,\n")
    (jobs := tmp_path / "jobs.csv").write_text("arrival,duration,cpu\n0,5,2\n1,5,4\n")
    (warning,) = as_json("dimension", machines, "--trace", jobs)["warnings"]
    assert "no price, and are left out: large" in warning
