"""A table of intervals as a model, with a `Schedule` for each skill's calls and agents."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from lossnet._errors import LossnetError, ModelError, at, warn
from lossnet._io.intervals import Questions, read_flags, read_intervals
from lossnet._io.intervals.columns import HEADER_WORDS, HEADERS
from lossnet._io.intervals.timeline import DAY, Span
from lossnet._io.table import read_table
from lossnet._model.model import Model
from lossnet._model.traffic import Schedule

_CALCULATOR_ONLY = ("carried", "idle_load", "sources", "redial", "lines")


def holds_intervals(path: str, reading: Mapping[str, Any]) -> bool:
    """Whether a file is a table that counts calls or erlangs, and no log or table of classes."""
    try:
        table = read_table(path, HEADER_WORDS, **reading)
        calls, load, carried = (
            table.find(*HEADERS[key].split(), unit_suffix=True)
            for key in ("calls", "load", "carried")
        )
        return bool(calls or ((load or carried) and not table.find("arrival", "class", "needs")))
    except LossnetError:
        return False


def load_intervals(
    path: str,
    columns: Mapping[str, str] | None = None,
    when_full: str | None = None,
    must_be_staffed: bool = False,
    **options: Any,
) -> Model:
    """Times are in seconds. With times of day, the schedules cover whole days from midnight.

    `options` has those of `read_table`, and any `handle_time`, `patience` and `period`.
    """
    stated = {key: options.pop(key, None) for key in ("handle_time", "patience", "period")}
    flags = read_flags({key: str(x) for key, x in stated.items() if x is not None}, options)
    if when_full == "wait":
        flags["within"] = 0  # It makes the reader look for the columns of a queue.
    questions = read_intervals(path, flags, columns or {}, options)
    with at(path):
        if must_be_staffed and "servers" not in questions.values:
            raise ModelError(
                "is a table of intervals with no column of agents or servers. To find how many "
                "are needed, give it to `lossnet erlang`, `lossnet report` or `lossnet dimension`"
            )
        _check(questions)
        when_full = when_full or ("wait" if questions.waits else "lose")
        model = Model(Path(path).stem, when_full=when_full, time_unit="s")
        _add_skills(model, questions)
    warnings = list(questions.warnings)
    if "servers" not in questions.values:
        warnings.append(
            f"{path} has no column of agents or servers, so the model starts with the load plus "
            "its square root"
        )
    warn(warnings, depth=2)
    return model


def _check(questions: Questions) -> None:
    values = questions.values
    for key in (key for key in _CALCULATOR_ONLY if key in values):
        raise ModelError(
            f"a model cannot take the column of {key.replace('_', ' ')}; use `lossnet erlang`, or "
            f"leave it out with --column {key}="
        )
    if "handle_time" not in values or not values.keys() & {"calls", "load"}:
        raise ModelError(
            "a model needs the calls and their mean length; give --handle-time, or name their "
            "columns with --column calls=HEADER and --column handle_time=HEADER"
        )
    if questions.timeline.is_ambiguous:
        raise ModelError("has rows with the same time; add them up, or give --column skill=HEADER")


def _add_skills(model: Model, questions: Questions) -> None:
    values, timeline = questions.values, questions.timeline
    periods = values.get("period") or timeline.periods()
    if not (skills := timeline.spans(periods)):
        raise ModelError("its rows have no order in time; give it a column of times of day")
    if "calls" in values:
        rates = [calls / period for calls, period in zip(values["calls"], periods, strict=True)]
    else:
        pairs = zip(values["load"], values["handle_time"], strict=True)
        rates = [load / time if time else 0 for load, time in pairs]
    step, grids = _rows_by_step(skills, timeline.times_from_midnight())
    for spans, rows in zip(skills, grids, strict=True):
        skill = timeline.skills[spans[0].row] if timeline.skills else ""
        with at(f"skill {skill!r}" if skill else "calls"):
            _add_skill(model, skill, questions, rates, rows, step)


def _rows_by_step(
    skills: Sequence[Sequence[Span]], times: Sequence[int] | None
) -> tuple[int, list[list[int | None]]]:
    """The step of the schedules; and for each skill, its row in each step, or None while closed."""
    placed = []  # The skill, the row, and its start and end.
    for skill, spans in enumerate(skills):
        start = times[spans[0].row] if times else 0
        for row, length, pause in spans:
            placed.append((skill, row, start, start + round(length)))
            start += round(length + pause)
    edges = [edge for *_, start, end in placed for edge in (start, end)]
    cycle = DAY * math.ceil((max(edges) - min(edges)) / DAY) if times else max(edges)
    step = math.gcd(cycle, *edges)
    grids: list[list[int | None]] = [[None] * (cycle // step) for _ in skills]
    for skill, row, start, end in placed:
        for time in range(start, end, step):
            grids[skill][time % cycle // step] = row
    return step, grids


def _add_skill(
    model: Model,
    skill: str,
    questions: Questions,
    rates: Sequence[float],
    rows: Sequence[int | None],
    step: int,
) -> None:
    values, times = questions.values, questions.values["handle_time"]
    if not (busy := [row for row in rows if row is not None and rates[row]]):
        raise ModelError("has no calls")
    patiences = {values["patience"][row] if "patience" in values else None for row in busy}
    if len(patiences) > 1:
        raise ModelError("a model has one patience for all intervals; give it with --patience")

    def scheduled(levels: Sequence[float]) -> Any:
        return Schedule(levels, step) if len(set(levels)) > 1 else levels[0]

    # Calls that outlast their interval go on at its pace, until an interval has calls of its own.
    last, services = busy[-1], []
    for row in rows:
        last = row if row is not None and rates[row] else last
        services.append(times[last])
    loads = [rate * time for rate, time in zip(rates, times, strict=True)]
    servers = values.get("servers") or [math.ceil(load + math.sqrt(load)) for load in loads]
    # The last shift stays for one more step, to answer those who still wait.
    shifts = [rows[k - 1] if row is None else row for k, row in enumerate(rows)]
    roster = [0 if row is None else servers[row] for row in shifts]
    if questions.waits:
        station, capacity = f"{skill} agents".strip(), Schedule(roster, step)
    else:  # Trunks are there all day.
        listed = {servers[row] for row in rows if row is not None}
        varies = "servers" in values and len(listed) > 1
        station = f"{skill} servers".strip()
        capacity = scheduled(roster if varies else [max(listed)])
    model.add_station(station, capacity)
    model.add_class(
        skill or "calls",
        rate=scheduled([0 if row is None else rates[row] for row in rows]),
        service=scheduled(services),
        patience=patiences.pop(),
        needs=[station],
    )
