"""A `Result` and a `Comparison` as tables."""

import math
from dataclasses import replace

import numpy as np

from lossnet._results.answer import KINDS, Figures
from lossnet._results.comparison import Comparison
from lossnet._results.metrics import METRICS
from lossnet._results.result import Result, unwrap
from lossnet._results.solved import Solved
from lossnet._results.totals import families, is_priced, revenue
from lossnet._text.figures import counted, number, span
from lossnet._text.layout import TextTable
from lossnet._views.text import common
from lossnet._views.text.common import warning_notes, with_interval, worst

_MOST_PERIODS = 48
_MOST_PERIOD_CLASSES = 5


def headline(result: Result) -> str:
    """The model's name, the kind of the answer, and its method."""
    seed = None if result.kind == "bracket" else result.details.get("seed")
    how = common.with_seed(f"{KINDS[result.kind]}, by {result.method}", seed)
    return common.titled(unwrap(result).network.model.name, how)


def shown_metrics(solved: Solved) -> list[str]:
    """The metrics that get a column, the main one first."""
    shown, answer = list(dict.fromkeys([solved.main_metric, *solved.answer.metrics])), solved.answer
    if "abandoned" in shown and np.allclose(
        answer.metrics["abandoned"].value, answer.blocking.value, rtol=1e-9, atol=0
    ):
        shown.remove("abandoned")
    return shown


def result_tables(result: Result, rows: int | None, see_all: str) -> list[TextTable]:
    solved = unwrap(result)
    answer, names, metrics = solved.answer, solved.network.class_names, shown_metrics(solved)

    def row(label: str, figures: list[Figures | None], k: int, carried: float) -> list[str]:
        cells = [label]
        for metric, own in zip(metrics, figures, strict=True):
            value, interval = with_interval(answer.kind, own.at(k)) if own else ("", "")
            # With three metrics or more, there is room for the main one's interval only.
            cells += [value, interval if len(metrics) <= 2 or metric == metrics[0] else ""]
        return [*cells, number(carried, 4 if answer.kind == "estimate" else 6)]

    header = ["class"]
    for metric in metrics:
        header += [metric.replace("_", " ") + unit_of(solved, metric), "interval"]
    header.append("carried ≥" if answer.kind == "bound" else "carried")

    body = []
    if len(names) > 1 and metrics[0] == "blocking":
        totals = [answer.overall, *map(answer.overall_metrics.get, metrics[1:])]
        body.append(row("(all classes)", totals, 0, answer.carried.sum()))
    groups = families(names)
    if groups and (rows is None or len(groups) <= rows):
        joint = [solved.together(metric, list(groups.values())) for metric in metrics]
        for k, (name, members) in enumerate(groups.items()):
            label = f"{name} ({counted(len(members), 'group')})"
            body.append(row(label, [own[k] for own in joint], 0, answer.carried[members].sum()))
    columns = [solved.figures(metric) for metric in metrics]
    shown, notes = worst(dict(enumerate(columns[0].value.tolist())), rows, see_all)
    body += [row(names[k], [*columns], k, answer.carried[k]) for k in shown]

    if is_priced(solved.network):
        notes.append(f"Revenue: {revenue_words(solved)} per {solved.time_unit or 'time unit'}.")
    table = TextTable(headline(result), header, body, notes + warning_notes(result.warnings))
    return [table, *_period_tables(solved, rows)]


def unit_of(solved: Solved, metric: str) -> str:
    """Such as " (min)" for a metric that is a time, or " (20 s)" for a service level."""
    if metric == "service_level":
        return f" ({common.time_words(solved.answer.details['within'], solved.time_unit)})"
    return f" ({solved.time_unit})" if solved.time_unit and not METRICS[metric].share else ""


def revenue_words(solved: Solved) -> str:
    kind = solved.answer.kind
    words = common.in_one_cell(kind, revenue(solved.network, solved.answer).at(0))
    return f"at least {words}" if kind == "bound" else words


def _period_tables(solved: Solved, rows: int | None) -> list[TextTable]:
    """Each step of a schedule. A large table keeps its worst steps and classes."""
    if (figures := solved.period_figures(metric := solved.period_metric)) is None:
        return []
    value, shown = figures.value, common.open_periods(solved.network)
    badness = np.nan_to_num(-value if METRICS[metric].floor else value)[shown]

    def worst_along(axis: int, count: int) -> list[int]:
        order = np.argsort(-badness.max(axis=axis), kind="stable").tolist()
        return sorted(order if rows is None else order[:count])

    def cell(step: int, k: int) -> str:
        own = figures.at((step, k))
        return "" if math.isnan(own[0]) else with_interval(solved.answer.kind, own)[0]

    steps = [shown[k] for k in worst_along(1, _MOST_PERIODS)]
    classes = worst_along(0, _MOST_PERIOD_CLASSES)
    periods, names = common.period_names(solved.network), solved.network.class_names
    body = [[periods[i], *(cell(i, k) for k in classes)] for i in steps]
    title = f"{metric.replace('_', ' ').capitalize()} over the schedule"
    if badness.size > len(steps) * len(classes):
        title += ", where it is worst"
    return [TextTable(title, ["time", *(names[k] for k in classes)], body)]


def comparison_tables(results: Comparison, rows: int | None, see_all: str) -> list[TextTable]:
    best = results["best"]
    refusals = [f"No {key}: {reason}." for key, reason in results.refused.items()]
    if len(results) == 1:
        table, *periods = result_tables(best, rows, see_all)
        return [replace(table, notes=[*table.notes, *refusals]), *periods]
    others = [key for key in results if key not in ("best", "bounds")]
    bracket = ["bounds"] if "bounds" in results and best.method != "bounds" else []

    def row(label: str, k: int | None) -> list[str]:
        own = {key: blocking_of(result, k) for key, result in results.items()}
        cells = [label, *with_interval(best.kind, own["best"])]
        cells += [span(own[key][1:]) for key in bracket]
        for key in others:
            cells += [number(own[key][0]), _relative_error(own[key][0], own["best"][0])]
        return cells

    names = list(best.blocking)
    shown, notes = worst(dict(enumerate(best.blocking.values())), rows, see_all)
    body = [row("(all classes)", None)] if len(names) > 1 else []
    body += [row(names[k], k) for k in shown]
    header = ["class", best.kind, "interval", *bracket]
    header += [label for key in others for label in (key, "error")]
    notes += [f"{key} is {KINDS[results[key].kind]}." for key in bracket + others]
    notes += refusals + warning_notes(best.warnings)
    return [TextTable(headline(best), header, body, notes)]


def blocking_of(result: Result, k: int | None) -> tuple[float, float, float]:
    """With its limits: that of the class at a position or, for None, of all arrivals."""
    answer = unwrap(result).answer
    return answer.overall.at(0) if k is None else answer.blocking.at(k)


def _relative_error(value: float, truth: float) -> str:
    if truth <= 0:
        return "+0.0%" if value == truth else ""
    ratio = value / truth
    return f"{ratio - 1:+z.1%}" if ratio < 10 else f"×{ratio:.3g}"
