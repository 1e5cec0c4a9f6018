"""Plots by class: blocking, the methods side by side, and blocking over a schedule."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from lossnet._compiler.network import Network
from lossnet._errors import UnsupportedError
from lossnet._results.answer import Figures
from lossnet._results.comparison import Comparison
from lossnet._results.metrics import METRICS
from lossnet._results.result import Result, unwrap
from lossnet._views.plots import style
from lossnet._views.plots.style import COLOURS, GREY, LINES, NAMED
from lossnet._views.text.common import WITH_INTERVALS, open_periods, times_of_day
from lossnet_solvers.arrays import Floats

_MARKS = {
    "whitt": {"label": "Whitt's bound", "marker": "<", "color": COLOURS[1]},
    "fixed-point": {"label": "fixed point", "marker": "x", "color": COLOURS[2]},
}
_MOST_VECTOR_POINTS = 2000
"""More points than this are kept as pixels, so that an SVG stays small."""
_BRACKET: dict[str, Any] = {"color": COLOURS[0], "alpha": 0.25, "zorder": 1}
_MOST_LINES = 200


def blocking(
    result: Result,
    *,
    metric: str | None = None,
    target: float | None = None,
    log: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Each class's blocking with its interval, worst first. Past 30 classes, a curve by rank.

    Parameters
    ----------
    result
        A result, a comparison, or the answer of a search.
    metric
        Any that the result has, such as `mean_wait`.
    target
        Draws a line. The classes that miss it are red.
    log
        Whether the axis is logarithmic.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> ax = ln.plot.blocking(ln.solve(ln.example("edge-site")), target=0.01)
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['video', 'voice']
    """
    solved = unwrap(result := style.result_of(result))
    metric = metric or solved.main_metric
    value, low, high = solved.figures(metric)
    order = style.worst_first(1 - value if METRICS[metric].floor else value)
    names, value = np.array(solved.network.class_names, object)[order].tolist(), value[order]
    spans = None
    if low is not None and high is not None and solved.answer.kind in WITH_INTERVALS:
        spans = np.array([low[order], np.where(high < np.inf, high, 2 * value.max())[order]])
    log = bool(log and value.any())
    if len(names) <= NAMED:
        limit = np.nan if target is None else target
        misses = value < limit if METRICS[metric].floor else value > limit
        colours = [COLOURS[1] if missed else COLOURS[0] for missed in misses]
        ax = style.row_axes(ax, names)
        style.bars(ax, value, spans, partial(style.value_of, metric), colours, log)
    else:
        _ranks(ax := style.axes(ax), names, value, spans, metric)
    style.draw_target(ax.axvline if len(names) <= NAMED else ax.axhline, target, metric)
    style.legend(ax)
    style.scale(ax, "x" if len(names) <= NAMED else "y", metric, log, solved.time_unit)
    style.result_heading(ax, f"{style.subject(metric)}, by class", result)
    return ax


def _ranks(ax: Axes, names: list[str], value: Any, spans: Any, metric: str) -> None:
    ranks = np.arange(1, len(names) + 1)
    if spans is not None:
        band = ax.fill_between(ranks, spans[0], spans[1], linewidth=0, step="mid", **_BRACKET)
        band.set_rasterized(len(names) > _MOST_VECTOR_POINTS)
    ax.plot(ranks, value, color=COLOURS[0], drawstyle="steps-mid")
    worst = (f"{style.text(names[i])}  {style.value_of(metric, value[i])}" for i in range(5))
    place: dict[str, Any] = {"transform": ax.transAxes, "ha": "right", "va": "top"}
    ax.text(0.99, 0.98, "\n".join(["The worst:", *worst]), fontsize=9, bbox=style.BACKING, **place)
    ax.set(xlabel=f"the {len(names):,} classes, worst first", xlim=(0, len(names) + 1))
    style.grid(ax, "y")


def comparison(answers: Comparison, *, log: bool | None = None, ax: Axes | None = None) -> Axes:
    """The best answer against the bounds and the fixed point. Past 30 classes, a scatter.

    Parameters
    ----------
    answers
        What `ln.compare` returns.
    log, ax
        As in `ln.plot.blocking`. By default `log` depends on the values.

    Returns
    -------
    Axes

    Examples
    --------
    >>> ax = ln.plot.comparison(ln.compare(ln.example("edge-site")))
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['exact', "Whitt's bound", 'fixed point', 'proven bracket']
    """
    best = style.expect(answers, Comparison, "ln.compare")["best"]
    if len(answers) == 1:
        return blocking(best, log=bool(log), ax=ax)
    value = unwrap(best).answer.blocking.value
    named = len(value) <= NAMED
    if log is None:
        log = style.spans_decades(value) and value.min() > 1e-8 and named
    draw = _compared_by_row if named else _compared_as_scatter
    ax = draw(ax, answers, bool(log and value.any()))
    style.legend(ax, inside=not named)
    style.result_heading(ax, "Share lost, beside the quicker methods", best)
    return ax


def _other_methods(answers: Comparison) -> list[tuple[Floats, dict[str, Any]]]:
    """The blocking by each method that has a mark, and the look of that mark."""
    return [
        (_blocking(answers[key]).value, {"ls": "", **look})
        for key, look in _MARKS.items()
        if key in answers
    ]


def _blocking(result: Result) -> Figures:
    return unwrap(result).answer.blocking


def _compared_by_row(ax: Axes | None, answers: Comparison, log: bool) -> Axes:
    best, others = answers["best"], _other_methods(answers)
    value, low, high = _blocking(best)
    order = style.worst_first(value)
    ax = style.row_axes(ax, [unwrap(best).network.class_names[i] for i in order])
    rows, every = np.argsort(order), np.array([value, *(other for other, _ in others)])
    ax.hlines(rows, every.min(axis=0), every.max(axis=0), color=GREY, linewidth=0.8)
    if low is not None and high is not None:
        ax.hlines(rows, low, high, color=COLOURS[0], linewidth=2.5)
    ax.plot(value, rows, "o", color=COLOURS[0], clip_on=log, label=best.kind)
    for other, look in others:
        ax.plot(other, rows, ms=7, fillstyle="none", clip_on=log, **look)
    if "bounds" in answers:
        ends: Any = _blocking(answers["bounds"])[1:]
        ax.hlines(rows, *ends, linewidth=9, label="proven bracket", **_BRACKET)
    style.scale(ax, "x", "blocking", log)
    return ax


def _compared_as_scatter(ax: Axes | None, answers: Comparison, log: bool) -> Axes:
    ax, best = style.axes(ax), answers["best"]
    value = _blocking(best).value
    pixels = len(value) > _MOST_VECTOR_POINTS
    ax.plot(np.sort(value), np.sort(value), c=COLOURS[0], lw=1.2, zorder=3, label=best.kind)
    for other, look in _other_methods(answers):
        ax.plot(value, other, ms=3, alpha=0.6, rasterized=pixels, **look)
    if "bounds" in answers:
        ends: Any = _blocking(answers["bounds"])[1:]
        ax.vlines(value, *ends, linewidth=1, rasterized=pixels, label="proven bracket", **_BRACKET)
    style.grid(ax, "both")
    style.scale(ax, "x", "blocking", log)
    style.scale(ax, "y", "blocking", log)
    ax.set(xlabel=f"each class's blocking, by {best.method}", ylabel="by the other methods")
    return ax


def schedule(
    result: Result,
    *,
    metric: str | None = None,
    target: float | None = None,
    log: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Blocking in each step of a schedule: the six worst classes by name, the others in grey.

    Parameters
    ----------
    result, metric, target, log, ax
        As in `ln.plot.blocking`.

    Returns
    -------
    Axes

    Examples
    --------
    >>> m = ln.example("edge-site").replace({"classes.voice.load": ln.Schedule([20, 80], step=9)})
    >>> ln.plot.schedule(ln.simulate(m, arrivals=10_000, seed=1)).get_xlabel()
    'time in the cycle'
    """
    solved = unwrap(result := style.result_of(result))
    metric = metric or solved.main_metric
    if (figures := solved.period_figures(metric)) is None:
        raise UnsupportedError("this plot needs a model with a Schedule")
    steps = open_periods(solved.network)
    is_open = np.isin(np.arange(len(figures.value)), steps)[:, None]
    value, low, high = (None if x is None else np.where(is_open, x, np.nan) for x in figures)
    assert value is not None
    edges = np.cumsum([0, *solved.network.periods], dtype=float)
    ax = style.axes(ax)
    badness = np.nan_to_num(1 - value if METRICS[metric].floor else value)
    order = np.argsort(-badness.max(axis=0), kind="stable")
    named, unnamed = order[:LINES], order[LINES:_MOST_LINES]
    for column in unnamed:
        ax.stairs(value[:, column], edges, baseline=None, color=GREY, lw=0.4)
    for column, colour in zip(named, COLOURS, strict=False):
        line = ax.stairs(value[:, column], edges, baseline=None, color=colour, lw=1.8, zorder=3)
        line.set_label(style.label(solved.network.class_names[column]))
        if low is not None and high is not None and solved.answer.kind != "exact":
            band = ax.stairs(high[:, column], edges, baseline=low[:, column], fill=True)
            band.set(color=colour, alpha=0.18, linewidth=0)
    style.name_grey_lines(ax, len(unnamed))
    style.draw_target(ax.axhline, target, metric)
    style.legend(ax)
    _schedule_axis(ax, solved.network, edges)
    style.grid(ax, "y")
    style.scale(ax, "y", metric, bool(log and np.nanmax(value) > 0), solved.time_unit)
    style.result_heading(ax, f"{style.subject(metric)} over the schedule", result)
    return ax


def _schedule_axis(ax: Axes, network: Network, edges: Floats) -> None:
    """Times of day, over the hours with arrivals, if the schedule divides whole days."""
    if (clocks := times_of_day(network)) is None:
        label = style.with_unit("time in the cycle", network.model.time_unit)
        ax.set(xlabel=label, xlim=(0, edges[-1]))
        return
    steps = open_periods(network)
    shown = range(steps[0], steps[-1] + 2)
    ticks = shown[:: -(-len(shown) // (13 if clocks[0] == "00:00" else 8))]
    ax.set_xticks(edges[ticks], [clocks[k] for k in ticks])
    ax.set(xlabel="time of day", xlim=(edges[shown[0]], edges[shown[-1]]))
