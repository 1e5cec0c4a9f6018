from functools import partial
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure

import lossnet as ln
from lossnet._text.layout import printable
from lossnet._views.plots.choice import picture, render
from tests.views.names import NAMES

OF_A_RESULT = ["blocking", "comparison", "occupancy", "bottlenecks", "graph"]


def words(svg):
    return [
        "".join(text.itertext()).strip()
        for text in ElementTree.fromstring(svg).iterfind(".//{*}text")
    ]


def test_bars_and_whiskers_are_the_result():
    result = ln.simulate(ln.example("pool"), arrivals=20_000, seed=1)
    ax = ln.plot.blocking(result)
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert names == sorted(result.blocking, key=result.blocking.get, reverse=True)
    assert [bar.get_width() for bar in ax.patches] == [result.blocking[name] for name in names]
    whiskers = np.array(ax.collections[0].get_segments())[:, :, 0]
    assert whiskers == pytest.approx(np.array([result.interval[name] for name in names]))


def test_each_method_is_drawn_in_the_row_of_its_class(site):
    ax = ln.plot.comparison(site)
    names = [label.get_text() for label in ax.get_yticklabels()]
    for line, result in zip(ax.lines, list(site.values())[:3], strict=True):
        assert {names[int(row)]: value for value, row in line.get_xydata()} == result.blocking


def test_occupancy_keeps_its_weight_when_it_is_binned():
    model = ln.Model()
    model.add_station("pool", 5000)
    model.add_class("calls", load=4990, needs=["pool"])
    result = ln.solve(model)
    shares, edges, _ = ln.plot.occupancy(result).patches[0].get_data()
    assert shares.sum() == pytest.approx(1, abs=1e-3)
    assert shares[-1] == pytest.approx(result.occupancy("pool").loc[edges[-2] :].sum())


def test_a_schedule_is_drawn_over_time():
    model = ln.Model()
    model.add_station("trunks", 10)
    model.add_class("calls", load=ln.Schedule([4, 12], step=6), needs=["trunks"])
    values, edges, _ = ln.plot.schedule(ln.solve(model)).patches[0].get_data()
    assert values == pytest.approx([0.0195511911, 0.2689998327])
    assert list(edges) == [0, 6, 12]


def test_the_bottleneck_is_the_darkest(site):
    ax = ln.plot.graph(site)
    lightness = ax.collections[-1].get_facecolors().sum(axis=1)
    assert lightness.argmin() == list(site["best"].blocked_by.columns).index("host.cpu")


def test_a_network_is_drawn_as_its_map(mesh):
    assert "25 nodes and 40 links; not to scale" in [
        t.get_text() for t in ln.plot.graph(mesh).texts
    ]


@pytest.mark.parametrize("plot", OF_A_RESULT)
def test_no_words_overlap_with_hundreds_of_classes(mesh, plot):
    ax = getattr(ln.plot, plot)(mesh)
    ax.figure.draw_without_rendering()
    ticks = ax.get_yticklabels() * ax.axison
    # An annotation's own extent takes in its arrow.
    boxes = [type(ax.title).get_window_extent(text) for text in (*ax.texts, *ticks)]
    assert len(boxes) < 50
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


@pytest.mark.parametrize("plot", OF_A_RESULT)
def test_a_plot_draws_on_the_axes_that_it_is_given(site, plot):
    ax = Figure().add_subplot()
    assert getattr(ln.plot, plot)(site, ax=ax) is ax
    assert ax.has_data()


@pytest.mark.parametrize("plot", ln.plot.__all__)
def test_a_plot_refuses_what_it_cannot_show(plot):
    with pytest.raises(ln.ModelError, match="this plot takes"):
        getattr(ln.plot, plot)("model.toml")


@pytest.mark.parametrize("plot", ["blocking", "comparison", "bottlenecks", "graph"])
def test_names_stay_text(named, plot):
    shown = words(render(partial(getattr(ln.plot, plot), ln.compare(named)), "svg"))
    assert {printable(name) for name in NAMES[1:]} <= set(shown)
    assert any(text.startswith("<script>") for text in shown)


def test_names_stay_text_in_a_legend(named):
    model = named.replace({'classes."=1+1".load': ln.Schedule([1, 3], step=1)})
    model = model.replace({"classes._first.load": 50, 'classes."$x$".load': 50})
    shown = words(picture(ln.simulate(model, arrivals=5000, seed=1), "svg"))
    assert {"_first", "$x$"} <= set(shown)


@pytest.mark.parametrize(("capacity", "load"), [(0, 1), (5, 0), (float("inf"), 3), (300, 1)])
def test_nobody_or_everybody_lost(tmp_path, capacity, load):
    model = ln.Model()
    model.add_station("pool", capacity)
    model.add_class("calls", load=load, needs=["pool"])
    answers = ln.report(model, tmp_path / "report.html", target=0.01)
    assert "nan" not in (tmp_path / "report.html").read_text("utf-8").split("<figure>")[0].lower()
    assert "calls" in words(render(partial(ln.plot.blocking, answers, log=True), "svg"))


@pytest.mark.parametrize(
    ("form", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")]
)
def test_a_picture_is_the_same_each_time(site, form, start):
    drawn = picture(site, form)
    assert drawn.startswith(start)
    assert picture(site, form) == drawn


def test_a_sweep_has_a_line_for_each_class_and_a_gap_where_a_point_failed():
    frame = ln.sweep(ln.example("edge-site"), {"stations.host.cpu": [-1, 48, 64, 96]})
    ax = ln.plot.sweep(frame)
    video = frame[frame["class"] == "video"]
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), video["blocking"])
    assert [t.get_text() for t in ax.get_legend().get_texts()] == [
        "video",
        "voice (below the axis)",
    ]
    assert ax.get_title("left") == "Share lost against host.cpu (an exact answer; 1 failed)"
    assert [text.get_text() for text in ax.texts] == ["today: 64"]


def test_names_stay_text_in_the_planning_plots(named):
    swept = ln.sweep(named, {'classes."$x$".load': [50, 60]})
    assert {'classes."$x$".load', "$x$"} <= set(words(picture(swept, "svg")))
    assert {"$x$", r"$\nothing{$"} <= set(words(picture(ln.sensitivity(named), "svg")))


def test_a_search_is_drawn_with_what_it_found_and_its_target():
    shown = words(picture(ln.size(ln.example("edge-site"), "host", 0.01, resource="cpu"), "svg"))
    assert "target 1%" in shown
    assert any(text.startswith("host.cpu needs 80") for text in shown)


def test_membership_rises_through_the_lower_ends_and_falls_through_the_upper():
    model = ln.example("edge-site").replace({"classes.video.rate": ln.Triangular(0.08, 0.1, 0.13)})
    answer = ln.fuzzy(model, lambda r: r.blocking["video"], [1, 0])
    (_, peak, _, _), corners = ln.plot.fuzzy(answer).lines[0].get_data()
    assert (peak, list(corners)) == (pytest.approx(0.0604126, rel=1e-5), [0, 1, 1, 0])
