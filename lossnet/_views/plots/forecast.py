"""The plot of a forecast."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from lossnet._errors import ModelError, unknown
from lossnet._views.plots import style
from lossnet._views.plots.style import COLOURS, GREY
from lossnet._views.text.frames import limits_of

_CLASSES = 4
_AXES = {"blocking": "chance of refusal", "waiting": "chance of a wait"}


def forecast(frame: pd.DataFrame, *, metric: str | None = None, ax: Axes | None = None) -> Axes:
    """The number in service over time, with its band, above the chance of being refused.

    Parameters
    ----------
    frame
        What `ln.forecast` returns. Of many classes, the four worst are shown.
    metric
        One of `carried`, `blocking` and `waiting`, to draw it alone.
    ax
        As in `ln.plot.blocking`.

    Returns
    -------
    Axes

    Examples
    --------
    >>> frame = ln.forecast(ln.example("edge-site"), times=range(0, 300, 60))
    >>> ln.plot.forecast(frame).get_ylabel()
    'in service'
    """
    columns = style.expect(frame, pd.DataFrame, "ln.forecast").columns
    if not {"time", "class", "blocking", "fewest"} <= {*columns} or frame.empty:
        raise ModelError("this plot takes what ln.forecast returns, with at least one row")
    chances = [key for key in _AXES if key in columns]
    if metric not in (None, "carried", *chances):
        raise unknown("metric", metric, ["carried", *chances])
    chance = metric if metric in chances else max(chances, key=lambda key: frame[key].max())
    worst = frame.groupby("class", sort=False)[chance].max().nlargest(_CLASSES).index
    lines = [rows for name, rows in frame.groupby("class", sort=False) if name in worst]
    if metric is None:
        ax, lowest = style.two_panels(ax, 5.4)
    else:
        ax = lowest = style.axes(ax)
    _draw(ax, lines, metric or "carried")
    if lowest is not ax:
        _draw(lowest, lines, chance)
    if metric in chances or "band" not in frame.attrs:
        style.legend(ax)
    else:
        band = f"{100 * frame.attrs['band']:g}% range"
        style.legend(ax, Patch(color=GREY, alpha=0.4, lw=0, label=band))
    lowest.set_xlabel(style.with_unit("time", frame.attrs.get("time_unit")))
    subject = "Forecast"
    if frame["class"].nunique() > _CLASSES:
        subject += f", the worst {_CLASSES} classes"
    style.heading(ax, subject, frame.attrs.get("name"), frame["kind"].iloc[0])
    return ax


def _draw(ax: Axes, lines: list[pd.DataFrame], metric: str) -> None:
    limits = ["fewest", "most"] if metric == "carried" else limits_of(metric)
    for rows, colour in zip(lines, COLOURS, strict=False):
        band = [rows[key] for key in limits]
        style.line(ax, rows["time"], rows[metric], band, colour, rows["class"].iloc[0])
    if metric == "carried":
        ax.set_ylim(bottom=0)
        style.whole_ticks(ax.yaxis)
    else:
        style.scale(ax, "y", metric, False)
    ax.set_ylabel(_AXES.get(metric, "in service"))
    style.grid(ax, "y")
