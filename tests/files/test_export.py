import csv
import json

import pandas as pd
import pytest
from openpyxl import load_workbook

import lossnet as ln

NAMES = ["=1+1", "+x", "@y", "-z", 'é, "ü"', "#N/A"]


@pytest.fixture(scope="module")
def model():
    m = ln.Model("names")
    m.add_station("link", 7)
    for position, name in enumerate(NAMES):
        m.add_class(name, load=1 / 3, needs={"link": position + 1})
    return m


def read_csv(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_csv_has_every_digit_and_no_formula(model, tmp_path):
    result = ln.solve(model)
    ln.export(result, tmp_path / "a.csv")
    rows = read_csv(tmp_path / "a.csv")
    assert [row["class"] for row in rows] == [f"'{name}" for name in NAMES[:4]] + NAMES[4:]
    assert [float(row["blocking"]) for row in rows] == list(result.blocking.values())
    assert {row["kind"] for row in rows} == {"exact"}


def test_xlsx_has_every_digit_and_no_formula(model, tmp_path):
    result = ln.solve(model, method="fixed-point")
    ln.export(result, tmp_path / "a.xlsx")
    book = load_workbook(tmp_path / "a.xlsx")
    rows = list(book["answer"].iter_rows(min_row=2))
    assert [(row[0].value, row[0].data_type) for row in rows] == [(name, "s") for name in NAMES]
    assert [row[1].value for row in rows] == list(result.blocking.values())
    assert (rows[0][2].value, rows[0][5].value) == (None, "approximation")
    assert dict(book["about"].values)["overall"] == result.overall


def test_a_comparison_gives_the_kind_of_each_column(run, tmp_path):
    printed = run("compare", "example:edge-site", "--json", "-o", tmp_path / "a.json")
    assert json.loads(printed) == json.loads((tmp_path / "a.json").read_text())
    run("compare", "example:edge-site", "-o", tmp_path / "a.CSV")
    row = read_csv(tmp_path / "a.CSV")[0]
    assert (row["kind"], row["whitt kind"]) == ("exact", "bound")


def test_any_frame(tmp_path):
    when = pd.to_datetime(["2025-01-31", None]).tz_localize("UTC")
    frame = pd.DataFrame({"=a": [1.5, float("inf")], "when": when, "ok": [True, False]})
    frame["text"] = ["bell\a", None]
    for suffix in ("json", "xlsx", "csv"):
        ln.export(frame, tmp_path / f"a.{suffix}")
    rows = json.loads((tmp_path / "a.json").read_text())["rows"]
    assert rows[1] == {"=a": None, "when": None, "ok": False, "text": None}
    assert list(load_workbook(tmp_path / "a.xlsx").active.values)[1] == (
        1.5,
        "2025-01-31T00:00:00+00:00",
        True,
        "bell\\x07",
    )
    assert read_csv(tmp_path / "a.csv")[1]["'=a"] == "inf"


def test_a_failed_run_leaves_earlier_files_as_they_were(run, write, tmp_path):
    table, picture = write("earlier", "a.csv"), write("earlier", "a.png")
    run("solve", "example:pool", "--method", "none", "-o", table, "--plot", picture, code=2)
    (tmp_path / "folder.csv").mkdir()
    flags = "-o", tmp_path / "folder.csv", "--plot", picture
    assert "cannot be written" in run("solve", "example:pool", *flags, code=2)
    assert ".csv, .xlsx or .json" in run("solve", "example:pool", "-o", picture, code=2)
    assert "folder does not exist" in run(
        "solve", "example:pool", "-o", tmp_path / "x/a.csv", code=2
    )
    assert table.read_text() == picture.read_text() == "earlier"
    assert len(list(tmp_path.iterdir())) == 3


def test_planning_answers_keep_their_kind_and_what_they_found(tmp_path):
    site, path = ln.example("edge-site"), tmp_path / "a.csv"
    blurred = site.replace({"classes.video.rate": ln.Triangular(0.08, 0.1, 0.13)})
    for answer, column, last in [
        (ln.size(site, "host", 0.01, resource="cpu"), "capacity", 80),
        (ln.dimension(site, 0.01), "capacity", 160),
        (ln.sweep(site, {"stations.host.cpu": [80, 64]}), "blocking", 0.0604126),
        (ln.sensitivity(site), "video", 0.023787),
        (ln.fuzzy(blurred, lambda r: r.blocking["video"], [0, 1]), "upper", 0.0604126),
    ]:
        for suffix in (".csv", ".xlsx", ".json"):
            ln.export(answer, path.with_suffix(suffix))
        row = read_csv(path)[-1]
        assert (float(row[column]), row["kind"]) == (pytest.approx(last, rel=1e-4), "exact")


def test_an_estimated_frame_keeps_its_margin_and_seed(tmp_path):
    frame = ln.sensitivity(ln.example("pool"), method="simulate", arrivals=20_000, seed=7)
    ln.export(frame, tmp_path / "a.csv")
    row = read_csv(tmp_path / "a.csv")[0]
    assert (float(row["margin"]), row["seed"]) == (frame.attrs["margin"]["c0"], "7")
