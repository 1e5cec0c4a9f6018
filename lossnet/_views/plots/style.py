"""What all plots share: axes, colours, scales for shares, and names that stay text."""

import re
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from numpy.typing import ArrayLike

from lossnet._errors import ModelError, brief
from lossnet._results.answer import KINDS
from lossnet._results.comparison import Comparison
from lossnet._results.metrics import METRICS
from lossnet._results.result import Result, unwrap
from lossnet._text.figures import amount
from lossnet._text.layout import printable
from lossnet._views.text.common import titled

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
GREY, DIM, INK = "#9aa3ad", "#616e7c", "#1f2933"
BACKING = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
"""Behind words that may lie on a line."""
WIDTH = 8
NAMED = 30
"""The most names that fit along an axis."""
LINES = 6
"""The most lines that get a colour and a name."""
_SUBJECTS = {
    "blocking": "Share lost",
    "waiting": "Share who wait",
    "service_level": "Service level",
}
_T = TypeVar("_T")


class FittedFigure(Figure):
    """A figure that takes the height that its plot asks for."""


def axes(ax: Axes | None, height: float = 4.2) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(WIDTH, height), layout="constrained")[1]
    elif not isinstance(ax, Axes):
        raise ModelError(f"ax: must be matplotlib axes, got {brief(ax)}")
    elif isinstance(ax.figure, FittedFigure):
        ax.figure.set_figheight(height)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(which="both", color=GREY, labelsize=9)
    ax.set_axisbelow(True)
    return ax


def two_panels(ax: Axes | None, height: float) -> tuple[Axes, Axes]:
    """An upper and a lower one, over one x-axis. Axes that cannot be split serve as both."""
    upper = axes(ax, height)
    if (place := upper.get_subplotspec()) is None:
        return upper, upper
    panels = place.subgridspec(2, 1, height_ratios=[3, 2])
    upper.set_subplotspec(panels[0])
    upper.tick_params(labelbottom=False)
    return upper, axes(upper.figure.add_subplot(panels[1], sharex=upper), height)


def row_axes(ax: Axes | None, names: Sequence[str]) -> Axes:
    """With a row for each name, from the top."""
    ax = axes(ax, 1.4 + 0.26 * max(len(names), 3))
    ax.set_yticks(range(len(names)), [text(name) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0, pad=7)
    grid(ax, "x")
    return ax


def bars(
    ax: Axes,
    values: Any,
    spans: Any,
    words: Callable[[float], str],
    colours: Any = COLOURS[0],
    log: bool = False,
) -> None:
    """One in each row, with its value in `words`. `spans` has the lows and the highs, if any."""
    rows = np.arange(len(values))
    if log:  # A bar's length means nothing without a zero.
        ax.scatter(values, rows, c=colours, zorder=2)
    else:
        ax.barh(rows, values, 0.62, color=colours)
    if spans is not None:
        ax.errorbar(values, rows, xerr=np.abs(spans - values), fmt="none", ecolor=INK, capsize=3)
    for row, end in enumerate(values if spans is None else np.fmax(values, spans[1])):
        written = ax.annotate(words(values[row]), (end, row), (7, 0), textcoords="offset points")
        written.set(va="center", size=9, color=INK, bbox=BACKING)
    ax.margins(x=0.12)


def line(ax: Axes, x: Any, y: Any, band: Any, colour: str, name: object) -> None:
    """`band` has the lows and the highs, or is empty."""
    ax.plot(x, y, marker="o" if len(x) <= 40 else "", ms=3.5, color=colour, label=label(name))
    if band:
        ax.fill_between(x, *band, color=colour, alpha=0.2, lw=0)


def text(name: object, letters: int = 36) -> str:
    """A user's text, shortened, and with `$` escaped so that it is not typeset as mathematics."""
    shown = printable(str(name)).replace("\ufffe", "").replace("\uffff", "")
    if len(shown) > letters:
        shown = f"{shown[: letters * 2 // 3]}…{shown[1 - letters // 3 :]}"
    return shown.replace("$", r"\$")


def title(ax: Axes, words: str) -> None:
    ax.set_title(text(words, 96), loc="left", fontsize=10.5, color=INK)


def heading(ax: Axes, shown: str, name: str | None, kind: str) -> None:
    """A title that says what a plot shows, of which model, and what kind of answer it is."""
    short = text(name or "", 30).replace(r"\$", "$")
    title(ax, titled(short, f"{shown[0].lower()}{shown[1:]} ({KINDS[kind]})"))


def result_heading(ax: Axes, shown: str, result: Result) -> None:
    heading(ax, shown, unwrap(result).network.model.name, result.kind)


def subject(metric: str) -> str:
    """Such as "Share lost"."""
    words = METRICS[metric].heading if metric in METRICS else metric.replace("_", " ")
    return _SUBJECTS.get(metric, words.capitalize())


def with_unit(words: str, unit: str | None) -> str:
    return f"{words} ({text(unit)})" if unit else words


def label(name: object) -> str:
    """A name for a legend, from which matplotlib leaves out any that starts with an underscore."""
    return re.sub("^_", " _", text(name, 56))


def legend(ax: Axes, *extra: Any, inside: bool = False) -> None:
    """Of all that was drawn with a label, and of the `extra` artists."""
    if handles := [*ax.get_legend_handles_labels()[0], *extra]:
        place: Any = {"loc": "upper left", "bbox_to_anchor": None if inside else (1, 1)}
        ax.legend(handles=handles, frameon=False, fontsize=9, **place)


def name_grey_lines(ax: Axes, count: int) -> None:
    if count:
        ax.plot([], [], color=GREY, label=f"the next {count}")


def draw_target(draw_line: Callable[..., Any], target: float | None, metric: str) -> None:
    if target is not None:
        draw_line(target, color=INK, ls="--", lw=1, label=f"target {value_of(metric, target, 4)}")


def colour_bar(ax: Axes, shades: ScalarMappable, meaning: str) -> None:
    bar = ax.figure.colorbar(shades, ax=ax, shrink=0.6, format=FuncFormatter(percent))
    bar.set_label(meaning, fontsize=9)
    bar.ax.tick_params(labelsize=9)


def whole_ticks(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))


def amount_ticks(axis: Axis, unit: str | None) -> None:
    """Such as 150 kW, or 150,000."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: text(amount(value, unit, 12))))


def grid(ax: Axes, axis: Any) -> None:
    ax.grid(axis=axis, color="#e4e7eb", linewidth=0.8)


def percent(share: float, _position: object = None) -> str:
    return f"{100 * share:.4g}%"


def rounded_percent(share: float, digits: int = 3) -> str:
    return percent(float(f"{share:.{digits}g}"))


def is_share(metric: str) -> bool:
    """A sweep has columns that are no metric: of those, `overall` is a share."""
    return METRICS[metric].share if metric in METRICS else metric not in ("carried", "revenue")


def value_of(metric: str, value: float, digits: int = 3) -> str:
    return rounded_percent(value, digits) if is_share(metric) else f"{value:.{digits}g}"


def worst_first(values: ArrayLike) -> list[int]:
    """Positions by falling value. Those that differ by rounding error alone keep their order."""
    rounded = [float(f"{value:.10g}") for value in np.asarray(values, float).tolist()]
    return sorted(range(len(rounded)), key=lambda position: -rounded[position])


def spans_decades(values: ArrayLike) -> bool:
    """Whether a logarithmic axis reads better, and hides no zero."""
    finite = np.asarray(values, float)
    finite = finite[np.isfinite(finite)]
    return bool(len(finite) and finite.min() > 1e-300 and finite.max() > 100 * finite.min())


def scale(ax: Axes, which: str, metric: str, log: bool, unit: str | None = None) -> None:
    """Label an axis for a metric. Call it after drawing."""
    axis: Axis = ax.xaxis if which == "x" else ax.yaxis
    if log:
        ax.set(**{f"{which}scale": "log"})
        axis.set_major_locator(LogLocator(numticks=8))
        axis.set_minor_formatter(NullFormatter())
    low, high = sorted(ax.get_xlim() if which == "x" else ax.get_ylim())
    if is_share(metric):
        axis.set_major_formatter(FuncFormatter(percent))
        high = min(high, 1.5 if log else 1.05)
    ax.set(**{f"{which}lim": (low if log or metric == "revenue" else 0, high)})
    words = metric.replace("_", " ")
    if metric == "revenue":
        words += f" per {text(unit or 'time unit')}"
    elif metric in METRICS:
        words = with_unit(METRICS[metric].axis or words, None if is_share(metric) else unit)
    axis.set_label_text(words)


def expect(value: object, kind: type[_T], made_by: str) -> _T:
    if not isinstance(value, kind):
        raise ModelError(f"this plot takes what {made_by} returns, got {type(value).__name__}")
    return value


def result_of(answer: Any) -> Result:
    """A result, the best of a comparison, or the one that a search ended on."""
    best = answer["best"] if isinstance(answer, Comparison) else getattr(answer, "result", answer)
    return expect(best, Result, "ln.solve")
