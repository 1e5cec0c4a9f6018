"""What the report says, section by section."""

import decimal
import math
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

import lossnet
from lossnet._errors import LossnetError
from lossnet._model.saving import to_toml
from lossnet._results.answer import KINDS
from lossnet._results.comparison import Comparison
from lossnet._results.metrics import METRICS
from lossnet._results.result import unwrap
from lossnet._results.totals import is_priced
from lossnet._text.figures import amount, first_few, number, span
from lossnet._text.layout import TextTable
from lossnet._traces.reading import Trace
from lossnet._views.bottlenecks import ShortResource, find_bottlenecks
from lossnet._views.plots import classes, graph, resources, style, traces
from lossnet._views.report import page
from lossnet._views.report.decision import Decision
from lossnet._views.report.recommendation import recommendation
from lossnet._views.text.common import with_interval
from lossnet._views.text.model import WHEN_FULL, model_tables
from lossnet._views.text.results import blocking_of, revenue_words, shown_metrics, unit_of
from lossnet._views.text.searches import limit_words
from lossnet._views.text.traces import summary_table

_MOST_TOML_LETTERS = 1_000_000
_MOST_DRAWN = 24
"""With one class, more resources than this make no useful graph."""
_METHOD_NAMES = {
    "whitt": "Whitt's bound",
    "fixed-point": "the fixed point",
    "bounds": "the proven bracket",
}
_MEANINGS = {
    "exact": "The figures are exact for this model, to rounding error.",
    "bracket": "The figures are a bracket: each interval is proven to hold the true value.",
    "bound": "The figures are a proven upper bound: true blocking is no higher.",
    "estimate": "The figures are a statistical estimate, with 95% confidence intervals.",
    "approximation": "The figures are an approximation, with no guarantee on their error.",
}
_RESOURCE_REMARKS = {
    "roster": "Under a roster, the capacity is the mean that is on duty. Use includes the work "
    "that is finished after a shift ends, so it can pass 100%.",
    "peakedness": "For a peaked class these are shares of its attempts, which are lower than the "
    "share of its load that is lost.",
}
_REPLAYED = {
    "exact": "The figures are exact for the trace, replayed on {} capacity.",
    "estimate": "The figures are for {} capacity. They are means over random traces made "
    "from the one that was logged, and an interval holds 95% of such traces.",
}


class Sections:
    """`trace` has the rows that were replayed; of random traces, the first."""

    def __init__(
        self, comparison: Comparison, decision: Decision | None, trace: Trace | None = None
    ) -> None:
        self._result = result = decision.described if decision else comparison["best"]
        self._solved = solved = unwrap(result)
        self._is_plan = result is not comparison["best"]
        self._when = "with the plan" if self._is_plan else "today"
        self._comparison = Comparison({"best": result}, {}) if self._is_plan else comparison
        self._decision, self._rows = decision, trace
        self._planned = decision.planned if decision else None
        self._metric = decision.target.metric if decision else solved.main_metric
        self._values = values = solved.figures(self._metric).value
        self._ranked = style.worst_first(-values if METRICS[self._metric].floor else values)
        self._names = solved.network.class_names
        self._missing = decision.missing if decision and not self._is_plan else None
        self._tight = find_bottlenecks(result, self._missing)
        if self._is_plan:
            self._tight = [item for item in self._tight if item.capacity] or self._tight
        self._common_target = decision.common_target if decision else None
        self._scheduled = solved.answer.by_period is not None
        self._units = result.details.get("trace", {}).get("amount_units", {})
        best, *others = (unwrap(x).answer.blocking.value for x in self._comparison.values())
        self._methods_differ = not all(np.allclose(other, best, 1e-3, 1e-12) for other in others)

    def all(self) -> dict[str, list[str]]:
        sections = {
            "Decision": recommendation(self._decision) if self._decision else (),
            "Over time": self._over_time(),
            "Answer": self._answer(),
            "Bottlenecks": self._bottlenecks(),
            "Comparison": self._methods(),
            "Plots": self._plots(),
            "Trace": self._trace(),
            "Model": self._description(),
            "Method": self._method(),
        }
        return {heading: shown for heading, parts in sections.items() if (shown := list(parts))}

    def _over_time(self) -> Iterator[str]:
        if self._rows is None:
            return
        replays = {self._when: self._result}
        if self._planned:
            replays["with the plan"] = self._planned
        position, unit = self._tight[0].position, self._units.get(self._tight[0].label)
        draw = partial(traces.over_time, self._rows, replays, position, unit)
        title = "The log over time, and where customers found no room"
        caption = "" if self._rows.added is None else "This is one of the random traces."
        yield page.figure(draw, title, caption)

    def _answer(self) -> Iterator[str]:
        yield page.cards(self._cards())
        meaning = (_REPLAYED if self._result.method == "replay" else _MEANINGS)[self._result.kind]
        meaning = meaning.format("the plan's" if self._is_plan else "today's")
        if self._scheduled:
            meaning += " They are over the whole schedule; a plot below shows each step."
        yield page.paragraph(meaning)
        said = self._decision.warnings if self._decision else ()
        yield from page.warnings([x for x in self._result.warnings if x not in said])
        yield from page.long_table(self._class_table(), "classes")

    def _trace(self) -> Iterator[str]:
        if "trace" in self._result.details:
            yield page.table(summary_table(self._result.details))

    def _cards(self) -> Iterator[tuple[str, str, str]]:
        result, solved, metric = self._result, self._solved, self._metric
        worst, value = self._names[self._ranked[0]], self._values[self._ranked[0]]
        if metric not in ("blocking", "mean_wait"):
            remark = f"{worst}, the worst class" if len(self._names) > 1 else worst
            yield style.subject(metric) + unit_of(solved, metric), self._card_share(value), remark
        if solved.main_metric == "waiting" or metric == "mean_wait":
            longest = max(result.mean_wait, key=result.mean_wait.__getitem__)
            wait = f"{number(result.mean_wait[longest], 3)} {solved.time_unit or ''}".strip()
            yield "Longest mean wait", wait, longest
        if solved.main_metric == "blocking":
            _, ends = with_interval(result.kind, blocking_of(result, None), unit="%")
            remark = ends or KINDS[result.kind]
            yield "Lost, of all arrivals", self._card_share(result.overall), remark
        if metric == "blocking" and len(self._names) > 1:
            yield "Lost, worst class", self._card_share(value), worst
        if (tightest := self._tight[0]).utilisation is not None:
            yield "Tightest resource", f"{tightest.utilisation:.0%} in use", tightest.label
        if is_priced(solved.network):
            yield "Revenue", revenue_words(solved), f"per {solved.time_unit or 'time unit'}"
        if self._decision and not self._is_plan:
            yield from _misses_card(self._decision)

    def _card_share(self, share: float) -> str:
        """A bound is rounded up, so that it stays one."""
        if self._result.kind != "bound":
            return style.rounded_percent(share)
        above = decimal.Context(3, decimal.ROUND_CEILING).create_decimal(f"{share:.15g}")
        return f"at most {style.percent(float(above))}"

    def _class_table(self) -> TextTable:
        solved, kind = self._solved, self._result.kind
        header, rows = ["class"], {k: [self._names[k]] for k in self._ranked}
        for metric in dict.fromkeys([self._metric, *shown_metrics(solved)]):
            header += [METRICS[metric].heading + unit_of(solved, metric), "interval"]
            figures = solved.figures(metric)
            for k, row in rows.items():
                row += with_interval(kind, figures.at(k), 4, "%" if METRICS[metric].share else "")
        header.append("mean number in service" + (", at least" if kind == "bound" else ""))
        body = [[*row, number(solved.answer.carried[k], 4)] for k, row in rows.items()]
        return TextTable("", header, body)

    def _bottlenecks(self) -> Iterator[str]:
        first = self._tight[0]
        if first.short is None and first.used is None:
            yield page.paragraph(f"The method {self._result.method} does not tell which are tight.")
            return
        yield page.paragraph(
            "The resources by how much of each is in use, on average."
            if first.short is None
            else "The resources by the share of all arrivals that find them short. "
            "One arrival may find several short at once."
        )
        if self._missing:
            yield page.paragraph("Those that hold back a class that misses its target come first.")
        for feature, remark in _RESOURCE_REMARKS.items():
            if feature in self._solved.network.features:
                yield page.paragraph(remark)
        header = ["resource", "capacity", "mean use", "in use", "found short", "most often by"]
        rows = [_bottleneck_row(item, self._units.get(item.label)) for item in self._tight]
        yield from page.long_table(TextTable("", header, rows, (), (0, 5)), "resources")

    def _methods(self) -> Iterator[str]:
        if not self._methods_differ:
            return
        yield page.paragraph(
            "The share lost, beside what quicker methods give. The bracket holds the truth, "
            "and Whitt's bound is never below it; the fixed point has no guarantee."
        )

        def cell(key: str, k: int | None) -> str:
            value, low, high = blocking_of(self._comparison[key], k)
            if key == "bounds":
                return span((100 * low, 100 * high), "%")
            return style.rounded_percent(value, 4)

        named: list[Any] = [("All classes", None)] if len(self._names) > 1 else []
        named += [(self._names[k], k) for k in self._ranked]
        rows = [[name, *(cell(key, k) for key in self._comparison)] for name, k in named]
        header = ["class", *(_METHOD_NAMES.get(key, self._result.kind) for key in self._comparison)]
        yield from page.long_table(TextTable("", header, rows), "rows")
        for key, reason in self._comparison.refused.items():
            yield page.paragraph(f"There is no figure from {_METHOD_NAMES[key]}: {reason}.")

    def _plots(self) -> Iterator[str]:
        for draw, title in self._drawings():
            # A plot is left out if the method cannot give its measure.
            with suppress(lossnet.UnsupportedError, lossnet.TooLargeError):
                yield page.figure(draw, title)

    def _drawings(self) -> Iterator[tuple[Callable[..., Any], str]]:
        result, network, subject = self._result, self._solved.network, style.subject(self._metric)
        aim: dict[str, Any] = {"metric": self._metric, "target": self._common_target}
        if several := len(self._names) > 1:
            # A target for the worst step says nothing of the mean over the schedule.
            own = aim | {"target": None} if self._decision and self._decision.by_worst_step else aim
            yield partial(classes.blocking, result, **own), f"{subject} {self._when}, by class"
        if self._scheduled:
            title = f"{subject} over the schedule, {self._when}"
            yield partial(classes.schedule, result, **aim), title
        if self._methods_differ:
            title = "Share lost, beside the quicker methods"
            yield partial(classes.comparison, self._comparison), title
        tightest = network.resources[self._tight[0].position]
        title = f"How much of {tightest.label} is in use"
        yield partial(resources.occupancy, result, tightest.station, tightest.kind), title
        if several or 1 < len(self._tight) <= _MOST_DRAWN or graph.link_ends(network.model):
            title = "What each class needs"
            if self._missing:
                title = "What holds back the classes that miss the target"
            yield partial(graph.graph_among, result, self._missing), title

    def _description(self) -> Iterator[str]:
        model = self._solved.network.model
        if self._planned:
            model = self._planned.model
            yield page.paragraph("This is the model with the plan in it.")
        if model.notes:
            yield page.paragraph(model.notes)
        fate = WHEN_FULL[model.when_full]
        yield page.paragraph(f"A customer takes all that it needs at once, or else {fate}.")
        if model.time_unit:
            yield page.paragraph(f"Times are in {model.time_unit}, and loads in erlangs.")
        stations, customers, *slices = model_tables(model, None)
        yield from page.long_table(stations, "stations")
        if "trace" not in self._result.details:
            yield from page.long_table(customers, "classes")
        for table in slices:
            yield from page.long_table(table, "slices")
        with suppress(LossnetError):  # A model that holds a function has no file.
            if len(text := to_toml(model)) < _MOST_TOML_LETTERS:
                yield page.folded("The model as a TOML file, to run again", page.listing(text))

    def _method(self) -> Iterator[str]:
        result = self._result
        items = {"method": result.method, "kind": result.kind}
        items |= {"seed": "none: nothing was drawn at random"} | result.to_dict()["details"]
        rows = [
            [key.replace("_", " "), _detail(value)]
            for key, value in items.items()
            if key not in ("trace", "columns") and value is not None
        ]
        rows.append(["made by", f"lossnet {lossnet.__version__}"])
        yield page.table(TextTable("", ["item", "value"], rows, (), (0, 1)))


def _misses_card(decision: Decision) -> Iterator[tuple[str, str, str]]:
    """How many targets are missed today, if there are several."""
    target, verdicts = decision.target, Counter(decision.verdicts)
    if (aimed := (target.limits < math.inf).sum()) <= 1:
        return
    label, remark = "Miss the target", "targets" if target.groups else "classes"
    if decision.common_target:
        label += f" of {limit_words(target, decision.common_target)}"
    if decision.today.kind == "approximation":
        remark += ", approximately"
    missed, unsure = verdicts["missed"], verdicts["unsure"]
    count = f"{missed:,} to {missed + unsure:,}" if unsure else f"{missed:,}"
    yield label, f"{count} of {aimed:,}", remark


def _bottleneck_row(item: ShortResource, unit: str | None) -> list[str]:
    return [
        item.label,
        amount(round(item.capacity, 4), unit),
        "" if item.used is None else amount(float(f"{item.used:.4g}"), unit),
        "" if item.utilisation is None else f"{item.utilisation:.1%}",
        "" if item.short is None else style.rounded_percent(item.short),
        "" if item.worst is None else f"{item.worst[0]} ({style.rounded_percent(item.worst[1])})",
    ]


def _detail(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_detail(item)}" for key, item in list(value.items())[:12])
    if isinstance(value, list):
        return first_few([_detail(item) for item in value], 12)
    return number(value) if isinstance(value, float) else str(value)
