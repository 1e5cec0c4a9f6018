"""The report's first section: what to add, how sure that is, and what it gives."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from lossnet._errors import LossnetError
from lossnet._results.metrics import METRICS
from lossnet._results.result import Result, unwrap
from lossnet._text.figures import amount, money, number
from lossnet._text.layout import TextTable
from lossnet._views.bottlenecks import mean_capacity
from lossnet._views.plots import classes, planning, style
from lossnet._views.report import page
from lossnet._views.report.decision import Addition, Decision
from lossnet._views.text.common import in_one_cell, period_names, time_words
from lossnet._views.text.results import unit_of
from lossnet._views.text.searches import dimensioning_claim, limit_words, module_words, target_words


def recommendation(decision: Decision) -> Iterator[str]:
    found, planned = decision.found, decision.planned
    yield page.verdict(f"{decision.headline}.", not planned and not decision.obstacle)
    if decision.range_words:
        yield page.paragraph(decision.range_words)
    yield page.paragraph(_about_the_target(decision))
    if found and planned:
        yield from page.long_table(_additions_table(decision, planned), "additions")
        for item in (item for item in decision.additions if item.variable.roster):
            yield from page.long_table(_roster_table(decision.today, planned, item), "periods")
        yield page.paragraph(dimensioning_claim(found, "The plan"))
    yield from page.long_table(_targets_table(decision), "targets")
    yield from page.warnings(decision.warnings)
    if planned and decision.by_worst_step:
        metric, line = decision.target.metric, decision.common_target
        title = f"{style.subject(metric)} over the schedule, with the plan"
        yield page.figure(partial(classes.schedule, planned, metric=metric, target=line), title)
    if (frame := decision.curve()) is not None:
        yield _curve(decision, frame)


def _about_the_target(decision: Decision) -> str:
    target, details = decision.target, decision.today.details
    words = f"The target is {target_words(target)}"
    unit = unwrap(decision.today).time_unit or ""
    if target.metric == "service_level":
        words += f", within {time_words(details['within'], unit)}"
    elif not target.is_share and unit:
        words += f" (in {unit})"
    if decision.by_worst_step:
        words += ", in the worst step of the schedule"
    if (scale := details.get("scale", 1)) != 1:
        change = f"{abs(scale - 1):.0%} {'more' if scale > 1 else 'less'}"
        words += f", with {change} traffic than the trace has"
    if (ceiling := details.get("trace", {}).get("ceiling")) and ceiling["added"]:
        words += f", including about {ceiling['turned_away']:,.0f} who were probably turned away"
    if decision.obstacle:
        words += f". {decision.obstacle[0].upper()}{decision.obstacle[1:]}"
    elif decision.headroom is not None and 1 <= decision.headroom < math.inf:
        growth = number(100 * (decision.headroom - 1), 2)
        words += f". All traffic may grow by {growth}% before it is missed"
    return words + "."


def _additions_table(decision: Decision, planned: Result) -> TextTable:
    rows = []
    for item in decision.additions:
        label = f"{item.label} (machines)" if item.variable.counts else item.label
        amounts = [amount(round(x, 9), item.unit) for x in (item.before, item.more, item.setting)]
        if item.modules:
            amounts[1] += f" ({module_words(item.modules)})"
        if decision.starts_empty:
            amounts[:2] = "", ""
        cost = money(item.cost) if decision.priced else ""
        rows.append([label, *amounts, _use(planned, item), cost])
    if decision.priced and len(rows) > 1:
        rows.insert(0, ["In all", "", "", "", "", money(sum(x.cost for x in decision.additions))])
    header = ["where", "today", "add", "with the plan", "mean use, with the plan", "added cost"]
    return TextTable("", header, rows)


def _roster_table(today: Result, planned: Result, item: Addition) -> TextTable:
    """The periods in which it grows."""
    networks = unwrap(today).network, unwrap(planned).network
    rosters = (x.resources[item.variable.resources(x)[0]].roster for x in networks)
    rows = [
        [period, *(amount(float(x)) for x in (before, after - before, after))]
        for period, before, after in zip(period_names(networks[0]), *rosters, strict=True)
        if after > before
    ]
    return TextTable("", ["period", f"{item.label} today", "add", "with the plan"], rows)


def _use(planned: Result, item: Addition) -> str:
    """The mean share in use; for machines, of their fullest resource."""
    network = unwrap(planned).network
    with suppress(LossnetError):
        resources = [network.resources[k] for k in item.variable.resources(network)]
        shares = (
            planned.mean_used(x.station, x.kind) / mean_capacity(network, x)
            for x in resources
            if x.capacity
        )
        return style.rounded_percent(max(shares, default=0), 2)
    return ""


def _targets_table(decision: Decision) -> TextTable:
    target = decision.target

    def column(result: Result | None) -> list[str]:
        if result is None:
            return [""] * len(target.limits)
        figures = zip(*target.as_given(*target.figures(result)), strict=True)
        return [in_one_cell(result.kind, own, 4, "%" if target.is_share else "") for own in figures]

    today = column(decision.today if decision.described is decision.today else None)
    then, rows = column(decision.planned), []
    for k in style.worst_first(target.ratios(target.figures(decision.described)[2])):
        if target.limits[k] < math.inf:
            limit = limit_words(target, target.given_limit(k))
            verdict = decision.verdicts[k] if today[k] else ""
            rows.append([decision.row_names[k], limit, today[k], verdict, then[k]])
    heading = METRICS[target.metric].heading + unit_of(unwrap(decision.today), target.metric)
    if target.speed_rows:
        heading += " or speed"
    header = ["class", "target", f"{heading}, as it is", "", f"{heading}, with the plan"]
    return TextTable("", header, rows, (), (0, 3))


def _curve(decision: Decision, frame: Any) -> str:
    target, item = decision.target, decision.additions[0]
    limits = set(map(target.given_limit, decision.curve_rows))
    limit = limits.pop() if len(limits) == 1 else None
    what = f"{'machines' if item.variable.counts else 'capacity'} of {item.label}"

    def draw(ax: Any) -> Any:
        planning.sweep(frame, metric=target.metric, target=limit, ax=ax)
        planning.mark(ax, item.setting, "needed", style.COLOURS[2], row=1)
        ax.set_xlabel(style.text(what, 80))
        style.amount_ticks(ax.xaxis, item.unit)
        return ax

    caption = "Any other additions are made. " if len(decision.additions) > 1 else ""
    if decision.by_worst_step:
        caption += "The figures are for the worst step of the schedule."
    title = f"{style.subject(target.metric)}, against the {what}"
    return page.figure(draw, title, caption.strip())
