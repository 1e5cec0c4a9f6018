"""The frames of `failures`, `forecast`, `sweep`, `sensitivity` and `implied_costs`, as tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lossnet._analysis.sweep import sweep_warnings
from lossnet._results.answer import KINDS
from lossnet._results.metrics import main_metric
from lossnet._text.figures import counted, figure, number
from lossnet._text.layout import TextTable
from lossnet._views.text.common import (
    in_one_cell,
    titled,
    warning_notes,
    with_interval,
    with_seed,
    worst,
)

_MOST_COLUMNS = 6


def limits_of(metric: str) -> list[str]:
    """The two columns that hold a metric's interval."""
    return ["low", "high"] if metric == "blocking" else [f"{metric}_low", f"{metric}_high"]


def _figures(row: Any, metric: str) -> list[float]:
    return [row[key] for key in (metric, *limits_of(metric))]


def failure_tables(frame: pd.DataFrame, rows: int | None, see_all: str) -> list[TextTable]:
    attrs = frame.attrs
    names, notes = worst(frame["overall"].to_dict(), rows, see_all, "failures")
    kind, *other_kinds = dict.fromkeys([attrs["intact"]["kind"], *frame["kind"]])
    body = []
    for name, row in [("(nothing)", attrs["intact"]), *frame.loc[names].to_dict("index").items()]:
        lost = with_interval(row["kind"], (row["overall"], row["low"], row["high"]))
        highest = [number(row["worst"], 2 if lost[1] else 6), row["worst_class"]]
        body.append([str(name), *lost, *highest, row["kind"] if other_kinds else ""])
    title = titled(attrs["name"], "the share lost under each failure")
    if not other_kinds:
        title += f", {KINDS[kind]}"
    header = ["out", "lost", "interval", "worst", "worst class", "kind"]
    notes += warning_notes(attrs["warnings"])
    return [TextTable(with_seed(title, attrs.get("seed")), header, body, notes, (0, 4, 5))]


def forecast_tables(frame: pd.DataFrame, rows: int | None, see_all: str) -> list[TextTable]:
    attrs, notes = frame.attrs, []
    chances = ["waiting"] if "waiting" in frame else []
    if not chances or frame["high"].any():
        chances.append("blocking")
    peaks = frame.groupby("class", sort=False)[chances[0]].max()
    if rows is not None and len(peaks) > rows // 4:
        frame = frame[frame["class"].isin(peaks.nlargest(rows // 4).index)]
        notes.append(f"The worst {rows // 4} of {len(peaks):,} classes; {see_all}.")
    body = []
    for row in frame.to_dict("records"):
        cells = [number(row["time"]), row["class"] if len(peaks) > 1 else ""]
        for metric in chances:
            cells += with_interval(attrs["kind"], _figures(row, metric))
        carried = figure(row["carried"], (row["carried_low"], row["carried_high"]))
        body.append([*cells, carried, f"{row['fewest']:,} to {row['most']:,}"])
    header = [f"time ({attrs['time_unit']})" if attrs["time_unit"] else "time", "class"]
    header += [label for metric in chances for label in (metric, "95% interval")]
    header += ["in service", f"{100 * attrs['band']:g}% range"]
    title = f"{attrs['name'] or 'Forecast'}: {KINDS[attrs['kind']]}, by {attrs['method']}"
    if "seed" in attrs:
        title += f" ({attrs['replications']:,} runs, seed {attrs['seed']})"
    return [TextTable(title, header, body, notes + warning_notes(attrs["warnings"]), [1], 2)]


def sweep_tables(frame: pd.DataFrame, rows: int | None, see_all: str) -> list[TextTable]:
    """A row for each point, and a column for each class or, with many, for the worst one."""
    paths, names = frame.attrs["swept"], list(dict.fromkeys(frame["class"]))
    metric = main_metric(frame, bool(frame["blocking"].any()))
    figures = frame[[metric, *limits_of(metric)]].to_numpy(float).reshape(-1, len(names), 3)
    points = frame.iloc[:: len(names)]
    kinds = list(points["kind"].dropna().unique())
    shortened = rows is not None and len(names) > _MOST_COLUMNS
    priced, with_overall = frame.attrs["priced"], shortened and metric == "blocking"
    header = [*paths, *(["worst class", metric] if shortened else names)]
    header += ["overall", "revenue", "kind"]
    body = []
    for point, own in zip(points.to_dict("records"), figures, strict=True):
        cells, kind = [_setting(point[path]) for path in paths], point["kind"]
        if not isinstance(kind, str):
            body.append([*cells, "failed", *("" for _ in header[len(paths) + 1 :])])
            continue
        if shortened:
            k = int(own[:, 0].argmax())
            cells += [names[k], in_one_cell(kind, own[k])]
        else:
            cells += [in_one_cell(kind, x) for x in own]
        overall = number(point["overall"], 3 if kind == "estimate" else 6) if with_overall else ""
        body.append([*cells, overall, _revenue(point) if priced else "", kind if kinds[1:] else ""])
    title = f"{metric.capitalize()} at {counted(len(points), 'point')}"
    if len(kinds) == 1:
        title += f": {KINDS[kinds[0]]}"
    notes = [f"Of {len(names):,} classes; {see_all}."] if shortened else []
    if (priced or with_overall) and kinds and len(points) > 1:
        notes.append(_best_point(points))
    notes += warning_notes(sweep_warnings(frame))
    title, words = with_seed(title, frame.attrs.get("seed")), [len(paths)] if shortened else []
    return [TextTable(title, header, body, notes, words, len(paths))]


def _best_point(points: pd.DataFrame) -> str:
    """The point that earns most, which without prices is the one that admits most."""
    attrs, best = points.attrs, points.iloc[int(np.nanargmax(points["revenue"]))]
    place = ", ".join(f"{path} = {_setting(best[path])}" for path in attrs["swept"])
    what = "Revenue is highest" if attrs["priced"] else "The most are admitted"
    note = f"{what} at {place}: {_revenue(best)} per {attrs['time_unit'] or 'time unit'}."
    close = int((points["revenue_high"] > best["revenue_low"]).sum()) - 1
    if close > 0 and best["kind"] != "exact":
        note += f" The intervals of {counted(close, 'other point')} overlap it."
    return note


def sensitivity_tables(frame: pd.DataFrame, rows: int | None, see_all: str) -> list[TextTable]:
    """The whole frame or, of a large one, the rows and columns with the strongest effects."""
    attrs, notes = frame.attrs, []
    if rows is not None and (len(frame) > rows or frame.shape[1] > _MOST_COLUMNS):
        notes.append(f"The strongest of {len(frame):,} × {frame.shape[1]:,}; {see_all}.")
        strength = np.abs(frame.to_numpy())
        gains = list(attrs["carried"].values()) if "carried" in attrs else strength.max(axis=0)
        columns = np.argsort(np.negative(gains), kind="stable")[:_MOST_COLUMNS]
        classes = np.argsort(-strength[:, columns].max(axis=1), kind="stable")[: rows // 2]
        frame = frame.iloc[np.sort(classes), columns]
    margins, digits = attrs.get("margin", {}), 2 if attrs["kind"] == "estimate" else 6
    body = [
        [name, *(number(x, digits) for x in row), number(margins[name], 2) if margins else ""]
        for name, row in zip(frame.index, frame.to_numpy(), strict=True)
    ]
    labels, cause = list(frame.columns), "an erlang of each column's load"
    if attrs["vary"] == "capacity":
        body.append(
            ["(erlangs gained)", *(number(attrs["carried"][x], digits) for x in labels), ""]
        )
        labels, cause = [f"{x} +{number(attrs['step'][x])}" for x in labels], "more capacity"
    subject = f"The change in {attrs['metric'].replace('_', ' ')} for {cause}"
    return [_with_origin(subject, ["class", *labels, "±"], body, notes, attrs)]


def implied_cost_tables(frame: pd.DataFrame, rows: int | None, see_all: str) -> list[TextTable]:
    attrs, gains = frame.attrs, frame["gain"].sort_values(ascending=False, kind="stable")
    labels, notes = worst(gains.to_dict(), rows, see_all, "resources", "best")
    body = [
        [label, f"+{number(attrs['step'][label])}", *with_interval(attrs["kind"], gain)]
        for label, *gain in frame.loc[labels].itertuples()
    ]
    subject = f"The revenue gained per {attrs['time_unit'] or 'time unit'}"
    return [_with_origin(subject, ["resource", "with", "gain", "interval"], body, notes, attrs)]


def _with_origin(
    subject: str,
    header: list[str],
    body: list[list[str]],
    notes: list[str],
    attrs: Mapping[Any, Any],
) -> TextTable:
    """A table that tells the kind, method, seed and warnings of its frame."""
    title = with_seed(f"{subject}: {KINDS[attrs['kind']]}, by {attrs['method']}", attrs.get("seed"))
    return TextTable(title, header, body, notes + warning_notes(attrs.get("warnings", ())))


def _revenue(point: Any) -> str:
    return in_one_cell(point["kind"], _figures(point, "revenue"))


def _setting(value: Any) -> str:
    return number(value, 15) if isinstance(value, float) else str(value)
