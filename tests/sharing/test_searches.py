"""Targets for speed, alone and beside blocking."""

import pytest
from click.testing import CliRunner

import lossnet as ln
from lossnet._cli import main
from tests.reference import model_of


def cell(capacity=10):
    data = {"load": 1.5, "needs": {"cell": 4}, "elastic": 0.25}
    return model_of({"cell": capacity}, voice={"load": 3, "needs": ["cell"]}, data=data)


@pytest.fixture(scope="module")
def by_capacity():
    return {capacity: ln.solve(cell(capacity), "markov") for capacity in range(1, 25)}


def least(results, lost, speed):
    return next(
        capacity
        for capacity, result in results.items()
        if max(result.blocking.values()) <= lost and result.speed["data"] >= speed
    )


@pytest.mark.parametrize(
    "asked",
    [
        lambda lost, speed: {"target": {"blocking": lost, "speed": speed}},
        lambda lost, speed: {"target": [lost, speed], "metric": ["blocking", "speed"]},
        lambda lost, speed: {"target": {"voice": lost, "data": lost, "speed": {"data": speed}}},
        lambda lost, speed: {"target": {"voice": lost, "data": {"blocking": lost, "speed": speed}}},
    ],
)
@pytest.mark.parametrize(("lost", "speed"), [(0.01, 0.95), (1e-4, 0.5)])
def test_blocking_and_speed_at_once(asked, lost, speed, by_capacity):
    found = ln.size(cell(), "cell", **asked(lost, speed))
    assert (found.capacity, found.proven) == (least(by_capacity, lost, speed), True)
    assert "data (speed)" in repr(found)


def test_speed_alone_is_a_floor(by_capacity):
    for asked in {"target": 0.9, "metric": "speed"}, {"target": {"speed": "90%"}}:
        assert ln.size(cell(), "cell", **asked).capacity == least(by_capacity, 1, 0.9)


def test_the_other_searches_and_the_report(by_capacity, tmp_path):
    target = {"blocking": 0.01, "speed": 0.95}
    needed = least(by_capacity, 0.01, 0.95)
    assert ln.dimension(cell(), target).capacities == {"cell": needed}
    assert ln.max_load(cell(needed), target).result.speed["data"] == pytest.approx(0.95, rel=1e-4)
    ln.report(cell(), tmp_path / "cell.html", target=target)
    assert "speed of at least 95%" in (tmp_path / "cell.html").read_text(encoding="utf-8")
    cell().save(path := tmp_path / "cell.toml")
    shown = CliRunner().invoke(main, ["size", str(path), "--target", "1%", "--target", "speed=95%"])
    assert f"cell needs {needed} for" in shown.output


@pytest.mark.parametrize(
    "flags", [["--metric", "mean_wait", "--target", "6s"], ["--target", "mean_wait=6s"]]
)
def test_of_a_wait_and_a_speed_only_the_wait_is_a_time(flags, tmp_path):
    data = {"load": 1.5, "needs": {"cell": 2}, "elastic": 0.5}
    model = model_of({"cell": 4}, data=data)
    model = model.replace({"when_full": "wait", "queue_limit": 3, "time_unit": "min"})
    model.save(path := tmp_path / "cell.toml")
    shown = CliRunner().invoke(main, ["size", str(path), *flags, "--target", "speed=90%"])
    needed = ln.size(model, "cell", {"mean_wait": 0.1, "speed": 0.9}).capacity
    assert f"cell needs {needed} for" in shown.output


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"target": [0.01, 0.9]}, "one limit for each metric"),
        ({"target": 0.01, "metric": ["blocking", "speed"]}, "give the least speed too"),
        ({"target": {"blocking": 0.01, "attempt_blocking": 0.1}}, "one metric, and speed"),
        ({"target": {"blocking": 0.01, "speed": 1}}, "must be below 100%"),
    ],
)
def test_a_bad_target_is_refused(asked, message):
    with pytest.raises(ln.LossnetError, match=message):
        ln.size(cell(), "cell", **asked)
