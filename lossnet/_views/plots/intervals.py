"""The plot of the calculator's table of intervals."""

from collections import defaultdict

import numpy as np
from matplotlib.axes import Axes

from lossnet._analysis.erlang.calculation import Calculation
from lossnet._views.plots import style
from lossnet._views.plots.style import COLOURS, GREY, INK
from lossnet._views.text.erlang import heading, headline, names


def intervals(answer: Calculation, *, ax: Axes | None = None) -> Axes:
    """What was found for each interval, with a line for each skill."""
    ax, found, timeline = style.axes(ax), answer.found, answer.questions.timeline
    steps = timeline.intervals() if timeline.skills else [[row] for row in range(len(answer.rows))]
    edges, width = np.arange(len(steps) + 1), 2 if len(steps) <= 400 else 0.5
    label = "offered erlangs" if found == "load" else heading(answer, found)

    def totals(key: str) -> list[float]:
        return [answer.total(rows)[key] for rows in steps]

    def draw(values: list[float], colour: str, name: str | None = None) -> None:
        named = name and style.label(name)
        ax.stairs(values, edges, baseline=None, color=colour, lw=width, label=named)

    if not timeline.skills:
        extras = [("lines", "lines", COLOURS[2]), ("staff", "staff, with shrinkage", COLOURS[1])]
        for key, name, colour in extras:
            if found == "servers" and key in answer.rows[0]:
                draw(totals(key), colour, name)
        draw(totals(found), COLOURS[0], f"{label} needed" if found == "servers" else None)
    else:
        if found in ("servers", "lines", "load"):
            draw(totals(found), INK, "all skills")
        skills = defaultdict[str, list[float]](lambda: [np.nan] * len(steps))
        for step, rows in enumerate(steps):
            for row in rows:
                skills[timeline.skills[row]][step] = answer.rows[row][found]
        ranked = sorted(skills, key=lambda name: -np.nanmax(skills[name]))
        for name, colour in zip(ranked[: style.LINES], COLOURS, strict=False):
            draw(skills[name], colour, name)
        for name in ranked[style.LINES :]:
            draw(skills[name], GREY)
        style.name_grey_lines(ax, len(ranked[style.LINES :]))
    if found == "servers":
        area = ax.stairs(totals("load"), edges, fill=True, color=COLOURS[0], alpha=0.15)
        area.set_label("offered erlangs")
        style.whole_ticks(ax.yaxis)
    style.legend(ax)
    if found in ("blocking", "waiting", "service_level"):
        style.scale(ax, "y", found, False)
    ticks = range(0, len(steps), -(-len(steps) // 12))
    labels = names(answer, [steps[tick][0] for tick in ticks], with_skill=not timeline.skills)
    ax.set_xticks(ticks, [style.text(name, 20) for name in labels], rotation=30, ha="right")
    ax.set(xlim=(0, len(steps)), ylim=(0, None), ylabel=label)
    style.grid(ax, "y")
    style.title(ax, headline(answer))
    return ax
