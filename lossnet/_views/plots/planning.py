"""Plots of the planning calls: sweeps, sensitivities and fuzzy answers."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from lossnet._analysis.fuzzy import FuzzyResult
from lossnet._errors import ModelError, unknown
from lossnet._results.answer import KINDS
from lossnet._results.metrics import main_metric
from lossnet._text.figures import amount, number
from lossnet._views.plots import style
from lossnet._views.plots.style import COLOURS, GREY, LINES
from lossnet._views.text.common import WITH_INTERVALS
from lossnet._views.text.frames import limits_of
from lossnet_solvers.arrays import Floats

_MOST_LINES = 300
_MOST_CELLS = 20


def sweep(
    frame: pd.DataFrame,
    x: str | None = None,
    *,
    metric: str | None = None,
    target: float | None = None,
    log: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Blocking along one swept path, with the model's own value marked.

    There is a line for each class and each value of the other paths; the six worst are named.

    Parameters
    ----------
    frame
        What `ln.sweep` returns, or some of its rows.
    x
        The path along the axis; by default the one with the most values.
    metric, target, log, ax
        As in `ln.plot.blocking`. `metric` may also be `overall` or `revenue`.

    Returns
    -------
    Axes

    Examples
    --------
    >>> frame = ln.sweep(ln.example("edge-site"), {"stations.host.cpu": [48, 64, 80]})
    >>> ln.plot.sweep(frame, target=0.01).get_xlabel()
    'stations.host.cpu'
    """
    paths, metric = _swept(frame), metric or main_metric(frame, bool(frame["blocking"].any()))
    x = x or max(paths, key=lambda path: frame[path].astype(str).nunique())
    for what, name, known in (("path", x, paths), ("metric", metric, frame.columns)):
        if name not in known:
            raise unknown(what, name, known)
    if metric in ("overall", "revenue"):  # The same in the row of each class.
        frame = frame[frame["class"] == frame["class"].iloc[0]].assign(**{"class": "all classes"})
    ax = style.axes(ax)
    lines = _lines(frame.assign(_x=_positions(ax, frame[x])), [p for p in paths if p != x], metric)
    named, unnamed = lines[:LINES], lines[LINES:_MOST_LINES]
    log = False if log is None and metric == "revenue" else log
    log, floor = _scale([rows[metric].to_numpy(float) for _, rows in named], log, target)
    for (name, rows), colour in zip(named, COLOURS, strict=False):
        spanned = rows["kind"].isin(WITH_INTERVALS).any()
        band = [rows[key] for key in limits_of(metric) if spanned and key in rows]
        if rows[metric].max() < floor:
            name += " (below the axis)"
        style.line(ax, rows["_x"], rows[metric], band, colour, name)
    for _, rows in unnamed:
        ax.plot(rows["_x"], rows[metric], color=GREY, linewidth=0.4, alpha=0.6, zorder=1)
    style.name_grey_lines(ax, len(unnamed))
    style.draw_target(ax.axhline, target, metric)
    style.legend(ax)
    if (today := frame.attrs.get("today", {}).get(x)) is not None and _is_near(frame[x], today):
        mark(ax, today, "today", style.DIM)
    style.scale(ax, "y", metric, log, frame.attrs.get("time_unit"))
    if floor:
        ax.set_ylim(floor, 2 * max(target or 0, frame[metric].max()))
    ax.set_xlabel(style.text(x, 80))
    style.grid(ax, "y")
    style.title(ax, _sweep_title(frame, paths, x, metric))
    return ax


def _scale(lines: list[Floats], log: bool | None, target: float | None) -> tuple[bool, float]:
    """Whether the axis is logarithmic, and its lower end if tiny values would flatten the rest."""
    if not lines or not np.nanmax(lines) > 0:
        return False, 0
    if log is not None or not np.nanmin(lines[0]) > 1e-290:
        return bool(log), 0
    floor = min(float(np.nanmin(lines[0])), target or 1) / 1000
    if not style.spans_decades([value for value in np.ravel(lines) if value >= floor]):
        return False, 0
    return True, floor if np.nanmin(lines) < floor else 0


def _swept(frame: pd.DataFrame) -> list[str]:
    columns = list(style.expect(frame, pd.DataFrame, "ln.sweep").columns)
    if "class" not in columns[1:] or "kind" not in columns or frame.empty:
        raise ModelError("this plot takes what ln.sweep returns, with at least one row")
    return list(frame.attrs.get("swept") or columns[: columns.index("class")])


def _positions(ax: Axes, values: "pd.Series[Any]") -> Any:
    if values.dtype.kind in "iuf" and np.isfinite(values).all():
        if values.dtype.kind != "f":
            style.whole_ticks(ax.xaxis)
        return values
    codes, labels = pd.factorize(values.map(str))
    ax.set_xticks(range(len(labels)), [style.text(label, 24) for label in labels])
    return codes


def _lines(frame: pd.DataFrame, others: list[str], metric: str) -> list[tuple[str, pd.DataFrame]]:
    """Each line's name and rows, the worst first. A point that failed leaves a gap."""
    steps = pd.DataFrame({"_x": sorted(set(frame["_x"]))})
    answered = frame.dropna(subset=[metric]).astype({metric: float})
    keys = [answered[column].map(str) for column in ("class", *others)]
    lines = []
    for (name, *values), rows in answered.groupby(keys, sort=False):
        short = (".".join(path.split(".")[1:]) or path for path in others)
        settings = [f"{path} = {value}" for path, value in zip(short, values, strict=True)]
        label = ", ".join(settings if others and keys[0].nunique() == 1 else [str(name), *settings])
        lines.append((label, steps.merge(rows, how="left", on="_x")))
    return sorted(lines, key=lambda line: -line[1][metric].mean())


def mark(ax: Axes, value: float, label: str, colour: str, row: int = 0) -> None:
    """An upright line, named at the top."""
    ax.axvline(value, color=colour, linestyle=":", linewidth=1.4)
    place: Any = (value, 1), (4, -10 - 12 * row), ("data", "axes fraction"), "offset points"
    ax.annotate(f"{label}: {amount(value)}", *place, size=9, color=colour)


def _is_near(values: "pd.Series[Any]", today: float) -> bool:
    """Whether today's value is near enough to the swept ones to be marked on the same axis."""
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        return False
    reach = (values.max() - values.min()) / 2
    return bool(values.min() - reach <= today <= values.max() + reach)


def _sweep_title(frame: pd.DataFrame, paths: list[str], x: str, metric: str) -> str:
    remarks = [KINDS[kind] for kind in frame["kind"].dropna().unique() if kind in KINDS]
    if failed := len(frame[frame[metric].isna()][paths].astype(str).drop_duplicates()):
        remarks.append(f"{failed} failed")
    what = style.subject("blocking" if metric == "overall" else metric)
    place = x.removeprefix("stations.").removeprefix("classes.").removesuffix(".capacity")
    return f"{what} against {place} ({'; '.join(remarks)})"


def sensitivity(frame: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """How each class's blocking moves with each column. A large table shows its strongest 20.

    Parameters
    ----------
    frame
        What `ln.sensitivity` returns.
    ax
        As in `ln.plot.blocking`.

    Returns
    -------
    Axes

    Examples
    --------
    >>> ln.plot.sensitivity(ln.sensitivity(ln.example("edge-site"))).get_ylabel()
    'blocking of'
    """
    numeric = style.expect(frame, pd.DataFrame, "ln.sensitivity").select_dtypes("number")
    if numeric.empty:
        raise ModelError("this plot takes what ln.sensitivity returns")
    size = np.abs(np.nan_to_num(numeric.to_numpy(float), posinf=0, neginf=0))
    rows, columns = (
        np.sort(np.argsort(-size.max(axis=a), kind="stable")[:_MOST_CELLS]) for a in (1, 0)
    )
    shown, most = numeric.iloc[rows, columns], size.max() or 1
    ax = style.axes(ax, 2.8 + 0.18 * len(rows))
    image = ax.imshow(shown.to_numpy(float), cmap="RdBu_r", vmin=-most, vmax=most, aspect="auto")
    metric = str(frame.attrs.get("metric", "blocking")).replace("_", " ")
    ax.figure.colorbar(image, ax=ax, label=f"change in {metric}")
    names = [[style.text(name, 24) for name in side] for side in (shown.columns, shown.index)]
    ax.set_xticks(range(len(columns)), names[0])
    if len(columns) * max(map(len, names[0])) > 60:
        for label in ax.get_xticklabels():
            label.set(rotation=45, ha="right", rotation_mode="anchor")
    ax.set_yticks(range(len(rows)), names[1])
    for (row, column), value in np.ndenumerate(shown.to_numpy(float) if len(columns) <= 8 else []):
        colour = "white" if abs(value) > 0.6 * most else style.INK
        ax.text(column, row, f"{value:.2g}", ha="center", va="center", size=9, color=colour)
    cause = {"load": "for each erlang of", "capacity": "with more capacity at"}
    ax.set(xlabel=cause.get(frame.attrs.get("vary", ""), ""), ylabel=f"{metric} of")
    title = "Sensitivity" if shown.shape == numeric.shape else "Sensitivity (the strongest)"
    style.title(ax, f"{title}: {KINDS[kind]}" if (kind := frame.attrs.get("kind")) else title)
    return ax


def gains(frame: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The best 15 of what `ln.implied_costs` gives."""
    shown, kind = frame.nlargest(15, "gain"), frame.attrs["kind"]
    ax = style.row_axes(ax, [f"{x} +{number(frame.attrs['step'][x])}" for x in shown.index])
    gain, *spans = shown.to_numpy().T
    style.bars(ax, gain, np.array(spans) if kind in WITH_INTERVALS else None, "{:.3g}".format)
    ax.set_xlabel(f"revenue gained per {style.text(frame.attrs['time_unit'] or 'time unit')}")
    style.title(ax, f"What more capacity would earn ({KINDS[kind]})")
    return ax


def fuzzy(answer: FuzzyResult, *, ax: Axes | None = None) -> Axes:
    """The membership function of a fuzzy answer, through its α-cuts.

    Parameters
    ----------
    answer
        What `ln.fuzzy` returns.
    ax
        As in `ln.plot.blocking`.

    Returns
    -------
    Axes

    Examples
    --------
    >>> m = ln.example("edge-site").replace({"classes.video.rate": ln.Triangular(0.08, 0.1, 0.13)})
    >>> ln.plot.fuzzy(ln.fuzzy(m, lambda r: r.blocking["video"])).get_ylabel()
    'membership α'
    """
    order = np.argsort(style.expect(answer, FuzzyResult, "ln.fuzzy").alphas)
    alphas, lower, upper = answer.alphas[order], answer.lower[order], answer.upper[order]
    ax = style.axes(ax, 3.6)
    ax.fill_betweenx(alphas, lower, upper, color=COLOURS[0], alpha=0.15, linewidth=0)
    ax.plot([*lower, *upper[::-1]], [*alphas, *alphas[::-1]], "o-", color=COLOURS[0], ms=3.5)
    ax.set(xlabel="value", ylabel="membership α", ylim=(0, 1.05))
    style.grid(ax, "y")
    widest = f"{lower[0]:.4g} to {upper[0]:.4g} at α = {alphas[0]:g}"
    style.title(ax, f"{widest}; each point is {KINDS[answer.kind]}")
    return ax
