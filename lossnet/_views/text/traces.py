"""What was understood of a trace, and a model that was fitted to one."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from lossnet._compiler.compile import compile_model
from lossnet._results.answer import KINDS
from lossnet._results.result import unwrap
from lossnet._results.totals import families
from lossnet._text.figures import figure, number
from lossnet._text.layout import TextTable
from lossnet._traces.times import TIME_UNITS
from lossnet._views.text.common import warning_notes

if TYPE_CHECKING:
    from lossnet._traces.fit_check import FitCheck

_SOURCES = {"replay": "replay", "fitted": "fitted model"}


def summary_table(details: Mapping[str, Any]) -> TextTable:
    """From the details of a replay."""
    about = details["trace"]
    title = f"Read {about['file'] or 'the trace'}"
    if about["format"]:
        title += f" as {about['format']}"
    means = {key: number(x, 4) for key, x in about["offered_amounts"].items() if x is not None}
    body = [
        [role, column, about["units"].get(role, ""), means.get(role, "")]
        for role, column in about["columns"].items()
    ]
    used = f"Used {about['used']:,} of {about['rows']:,} rows"
    if left_out := [f"{count:,} ({why})" for why, count in about["left_out"].items()]:
        used += f", and left out {' and '.join(left_out)}"
    span = f"They span {_length(about['span'], about['time_unit'])} from {about['first']}"
    if about["offered_load"] is not None:
        span += f", and offer {number(about['offered_load'], 4)} erlangs"
    notes = [f"{used}.", f"{span}."]
    if (ceiling := about["ceiling"]) and ceiling["added"]:
        notes.append(f"Added {ceiling['turned_away']:,.0f} who seem to have been turned away.")
    if details.get("scale", 1) != 1:
        notes.append(f"The traffic was multiplied by {number(details['scale'], 4)}.")
    if "replications" in details:
        interval = "holds 95% of such traces, but not the log's own sampling error"
        if details["resampled"]:
            interval = "also allows for the log being a sample"
        notes.append(
            f"Figures are means over {details['replications']} random traces; an interval "
            f"{interval}."
        )
    return TextTable(title, ["as", "column", "holds", "mean offered"], body, notes, (0, 1, 2))


def _length(span: float, unit: str | None) -> str:
    if unit not in TIME_UNITS:
        return f"{number(span, 4)} {unit or 'units of time'}"
    seconds = span * TIME_UNITS[unit]
    unit = next((u for u in reversed(TIME_UNITS) if seconds >= 2 * TIME_UNITS[u]), "ms")
    return f"{number(seconds / TIME_UNITS[unit], 4)} {unit}"


def fit_tables(check: "FitCheck", _rows: int | None, _see_all: str) -> list[TextTable]:
    replayed = check.results.get("replay")
    read = summary_table(replayed.details if replayed else {"trace": check.trace})
    return [read, _fitted_classes(check), _both_answers(check)]


def _fitted_classes(check: "FitCheck") -> TextTable:
    network, unit = compile_model(check.fitted), check.fitted.time_unit
    groups = families(network.class_names) | {x: [k] for k, x in enumerate(network.class_names)}
    rates, loads = np.transpose([(stream.rate, stream.load) for stream in network.streams])
    body = []
    for name in check.class_names:
        rate, load = rates[groups[name]].sum(), loads[groups[name]].sum()
        figures = (number(x, 4) for x in (rate, load / (rate or 1), load))
        body.append([name, str(len(groups[name])), *figures])
    times = [f"rate (per {unit})", f"mean stay ({unit})"] if unit else ["rate", "mean stay"]
    title = f"Wrote {check.saved_as}" if check.saved_as else "The fitted model, which -o FILE saves"
    return TextTable(title, ["class", "groups", *times, "erlangs"], body)


def _both_answers(check: "FitCheck") -> TextTable:
    notes, results = warning_notes(check.warnings), list(check.results.values())
    if not results:
        return TextTable(notes=notes)
    metric = unwrap(results[0]).main_metric
    body = [
        [name, *(figure(getattr(r, metric)[name], r.interval_of(metric)[name]) for r in results)]
        for name in check.class_names
    ]
    if len(body) > 1 and metric == "blocking":
        body.insert(0, ["(all classes)", *(figure(r.overall, r.overall_interval) for r in results)])
    kinds = " ".join(
        f"The {_SOURCES[key]} gives {KINDS[result.kind].split(' with')[0]}."
        for key, result in check.results.items()
    )
    header = ["class", *(_SOURCES[key] for key in check.results)]
    return TextTable(f"{metric.capitalize()} at today's capacity", header, body, [kinds, *notes])
