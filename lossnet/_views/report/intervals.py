"""The report on a table of intervals, which the Erlang calculator answers."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import lossnet
from lossnet._analysis.erlang.calculation import Calculation, answer_questions
from lossnet._io.intervals import read_intervals
from lossnet._io.intervals.columns import TARGETS
from lossnet._text.figures import number
from lossnet._text.layout import tables_of
from lossnet._views.plots.intervals import intervals
from lossnet._views.report import page
from lossnet._views.text.erlang import heading, headline, summary

_DEFAULT_TARGETS = {False: {"blocking": 0.01}, True: {"service_level": 0.8, "within": 20}}
"""For trunks, and for a queue."""


def write_interval_report(
    table: str,
    path: str,
    flags: Mapping[str, float],
    columns: Mapping[str, str],
    reading: Mapping[str, Any],
) -> Calculation:
    """What each interval needs and, if the table lists its agents or servers, what they give."""
    read = partial(read_intervals, table, renamed=columns, options=reading)
    listed = read({key: x for key, x in flags.items() if key not in TARGETS})
    assumed = {}
    if not (flags.keys() | listed.values.keys()) & {*TARGETS}:
        assumed = {
            k: x for k, x in _DEFAULT_TARGETS[listed.waits].items() if k not in listed.values
        }
    needed = answer_questions(read({**flags, **assumed}))
    sections = {"Decision": list(_decision(needed, bool(assumed))), "Intervals": _details(needed)}
    if "servers" in listed.values and "servers" not in needed.questions.values:
        today = read({k: x for k, x in {**flags, **assumed}.items() if k not in TARGETS})
        measured = answer_questions(today)
        sections["Today"] = [_plot(measured), *_details(measured)]
    sections["Intervals"].append(page.paragraph(f"Made by lossnet {lossnet.__version__}."))
    page.write(path, Path(table).name, sections)
    return needed


def _decision(answer: Calculation, assumed: bool) -> Iterator[str]:
    yield page.verdict(f"{summary(answer)}.", met=False)
    if assumed:
        yield page.paragraph(
            "No target was given, so the usual one is taken. Give another with --target: a share "
            "of calls that may be lost, as in 2%, or a queue's service level, as in 90/15."
        )
    yield page.cards(_cards(answer))
    yield from page.warnings(answer.warnings)
    yield _plot(answer)


def _cards(answer: Calculation) -> Iterator[tuple[str, str, str]]:
    rows, peak = answer.rows, answer.total(answer.peak)
    if "calls" in rows[0]:
        yield "Calls", f"{sum(row['calls'] for row in rows):,.0f}", f"in {len(rows):,} rows"
    yield "Load at the peak", number(peak["load"], 4), "erlangs"
    if answer.questions.waits and "period" in rows[0]:
        for key in (key for key in ("servers", "staff") if key in rows[0]):
            hours = sum(row[key] * row["period"] for row in rows) / 3600
            remark = "with shrinkage" if key == "staff" else "on the phones"
            yield f"Hours of {heading(answer, key)}", f"{hours:,.1f}".removesuffix(".0"), remark


def _plot(answer: Calculation) -> str:
    return page.figure(partial(intervals, answer), headline(answer))


def _details(answer: Calculation) -> list[str]:
    (table,) = tables_of(answer, None)
    notes = (note for note in table.notes if not note.startswith(("Warning", "The answer")))
    shown = page.long_table(table, "rows", first=50)
    return [page.paragraph(f"{table.title}. {' '.join(notes)}"), *shown]
