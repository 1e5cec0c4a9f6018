import html
import json
import os
import re
import shutil
import subprocess

import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.image import imread

import lossnet as ln
from lossnet._text.layout import printable
from lossnet._views.bottlenecks import find_bottlenecks
from lossnet._views.plots.graph import graph_among
from lossnet._views.plots.style import GREY
from lossnet._views.report.sections import Sections
from tests.reference import model_of
from tests.simulation.test_scaling import log
from tests.support.cases import erlang_b
from tests.views.names import NAMES

SECTIONS = ["Decision", "Answer", "Bottlenecks", "Comparison", "Plots", "Model", "Method"]
BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
# The report runs no script of its own, so a page around it looks at what the browser made of it.
INSPECTOR = """<!doctype html><meta charset="utf-8"><pre></pre>
<iframe src="report.html" width="400" height="800" onload="
  const page = this.contentDocument, all = tag => [...page.querySelectorAll(tag)];
  document.querySelector('pre').textContent = JSON.stringify({
    title: page.title,
    headings: all('h2').map(heading => heading.textContent),
    cells: all('td').map(cell => cell.textContent),
    scripts: all('script').length,
    pictures: all('img').map(picture => picture.naturalWidth > 0),
    fetched: this.contentWindow.performance.getEntriesByType('resource').length,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  })"></iframe>"""


def browse(folder, *arguments):
    quiet = "gpu quic background-networking component-update sync"
    flags = ["--headless", "--no-first-run", *(f"--disable-{name}" for name in quiet.split())]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [BROWSER, *flags, f"--user-data-dir={folder / 'profile'}", *arguments]
    return subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()


def text_of(parts):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", " ".join(parts))).split())


@pytest.mark.skipif(BROWSER is None, reason="chromium is not on the PATH")
def test_the_page_in_a_browser(named, tmp_path):
    ln.report(named, page := tmp_path / "report.html", target=0.05)
    (outer := tmp_path / "outer.html").write_text(INSPECTOR, "utf-8")
    dumped = browse(tmp_path, "--allow-file-access-from-files", "--dump-dom", outer.as_uri())
    seen = json.loads(html.unescape(re.search("<pre>(.*?)</pre>", dumped)[1]))
    assert (seen["title"], seen["headings"]) == (named.name, [*SECTIONS[:3], *SECTIONS[4:]])
    assert {printable(name) for name in NAMES} <= set(seen["cells"])
    assert seen["pictures"] == [True] * 4
    assert (seen["scripts"], seen["fetched"], seen["overflow"]) == (0, 0, 0)
    browse(tmp_path, f"--screenshot={tmp_path / 'top.png'}", "--window-size=900,700", page.as_uri())
    assert 0.005 < (imread(tmp_path / "top.png")[:, :, 0] < 0.5).mean() < 0.2


def sections_of(model, folder, **arguments):
    ln.report(model, page := folder / "report.html", **arguments)
    found = re.findall("<h2>(.*?)</h2>(.*?)</section>", page.read_text("utf-8"), re.DOTALL)
    return {heading: text_of([body]) for heading, body in found}


def test_the_decision_comes_first(tmp_path):
    site = ln.example("edge-site").replace({"stations.uplink": 56})
    sections = sections_of(site, tmp_path, target="1%", cost={"uplink": 3})
    assert list(sections) == SECTIONS
    best = min(
        (3 * uplink + cpu, uplink, cpu)
        for uplink in range(56, 75)
        for cpu in range(64, 100, 4)
        for changed in [site.replace({"stations.uplink": uplink, "stations.host.cpu": cpu})]
        if max(ln.solve(changed).blocking.values()) <= 0.01
    )
    added = f"Add {best[1] - 56} to uplink and {best[2] - 64} to host.cpu."
    assert sections["Decision"].startswith(added)
    assert "Proven the cheapest" in sections["Decision"]


WARDS = model_of(
    {"large": 120, "small": 8},
    many={"load": 102, "needs": ["large"]},
    few={"load": 4.9, "needs": ["small"]},
)


def test_only_what_misses_the_target_is_red(tmp_path, unrendered):
    sections = sections_of(WARDS, tmp_path, target=0.02)
    assert sections["Decision"].startswith("Add 2 to small.")
    assert "in use small" in sections["Answer"]
    assert "Comparison" not in sections
    ax = graph_among(ln.solve(WARDS), [1], Figure().add_subplot())
    large, small = ax.collections[-1].get_facecolors()
    assert to_hex(large) == GREY
    assert small[0] > 3 * small[1]


def test_a_target_that_is_met_leaves_room_to_grow(tmp_path, unrendered):
    pool = model_of({"trunks": 15}, calls={"load": 6, "needs": ["trunks"]})
    words = sections_of(pool, tmp_path, overall="1%")["Decision"]
    assert words.startswith("Add nothing")
    assert "may grow by 35%" in words  # 15 servers bear 8.108 erlangs.


def test_what_no_capacity_can_mend_is_said(tmp_path, unrendered):
    limited = WARDS.replace({"classes.few.limit": 3})
    assert "`limit` of 3" in sections_of(limited, tmp_path, target=0.02)["Decision"]


def test_a_trace_is_reported_in_its_units(tmp_path, unrendered):
    desks = model_of({"desks": 1}, calls={"needs": ["desks"]}).replace({"when_full": "wait"})
    trace = pd.DataFrame({"arrival": [0, 0, 0, 0], "duration (min)": 10})
    aim = {"target": 5, "metric": "mean_wait", "time_unit": "min"}
    sections = sections_of(desks, tmp_path, trace=trace, **aim)
    assert sections["Decision"].startswith("Add 1 to desks.")
    assert "Longest mean wait 15 min" in sections["Answer"]
    assert "Used 4 of 4 rows" in sections["Trace"]


@pytest.mark.parametrize("traced", [False, True])
def test_a_service_level_is_a_floor(tmp_path, traced, unrendered):
    """Two desks with a load of 1 start 2/3 at once, and three 10/11."""
    calls = {"load": 1, "needs": ["desks"]}
    desks = model_of({"desks": 2}, calls=calls).replace({"when_full": "wait"})
    aim = {"target": "80%", "metric": "service_level", "within": 0.01}
    aim |= {"trace": log(1, rows=3000)} if traced else {}
    assert sections_of(desks, tmp_path, **aim)["Decision"].startswith("Add 1 to desks.")


def test_an_estimate_gives_its_seed_and_every_class(mesh, unrendered):
    sections = Sections(mesh, None).all()
    assert "seed 1" in text_of(sections["Method"])
    answer = text_of(sections["Answer"])
    assert all(name in answer for name in mesh["best"].blocking)


@pytest.mark.parametrize(
    ("changes", "method", "words"),
    [
        ({}, "whitt", "at most 6.05%"),
        ({}, "fixed-point", "1 of 2 classes, approximately"),
        ({"when_full": "wait"}, "simulate", "Longest mean wait"),
        ({"classes.video.retry": ln.Retry(0.5, delay=1)}, "simulate", "attempts refused"),
        ({"classes.voice.load": ln.Schedule([5, 90], step=9)}, "simulate", "whole schedule"),
    ],
)
def test_each_kind_of_answer_says_what_it_is(tmp_path, changes, method, words, unrendered):
    model, page = ln.example("edge-site").replace(changes), tmp_path / "report.html"
    options = {"seed": 1, "arrivals": 50_000} if method == "simulate" else {}
    ln.report(model, page, target=0.01, method=method, **options)
    assert words in text_of([page.read_text("utf-8")])


def test_the_listed_model_runs_again(named, tmp_path):
    ln.report(named, tmp_path / "report.html")
    listing = re.search("<pre>(.*)</pre>", (tmp_path / "report.html").read_text("utf-8"), re.DOTALL)
    (tmp_path / "again.toml").write_text(html.unescape(listing[1]), "utf-8")
    assert ln.load(tmp_path / "again.toml") == named


def test_a_bound_is_rounded_up(tmp_path, unrendered):
    model = ln.Model()
    model.add_station("line", 1)
    model.add_class("calls", load=0.5, needs=["line"])
    ln.report(model, tmp_path / "page.html", method="whitt")
    assert "at most 33.4%" in (tmp_path / "page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("options", [{}, {"method": "simulate", "seed": 1, "arrivals": 400_000}])
def test_use_under_a_roster_is_a_share_of_those_on_duty(tmp_path, options, unrendered):
    """The shifts are so long that each is Erlang's loss system."""
    roster = ln.Schedule([2, 10, 3], step=1000)
    desks = model_of({"agents": roster}, calls={"load": 6, "needs": ["agents"]})
    busy = sum(6 * (1 - erlang_b(agents, 6)) for agents in roster.values) / 15
    result = ln.solve(desks, **options)
    assert find_bottlenecks(result)[0].utilisation == pytest.approx(busy, rel=0.005)
    assert f"{busy:.0%} in use" in sections_of(desks, tmp_path, **options)["Answer"]
    labels = [text.get_text() for text in ln.plot.occupancy(result).get_legend().get_texts()]
    assert labels[1:] == ["most on duty 10", "mean on duty 5"]
