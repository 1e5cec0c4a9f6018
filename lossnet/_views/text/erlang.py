"""The calculator's answer, in words and as a table."""

from lossnet._analysis.erlang.calculation import Calculation
from lossnet._analysis.erlang.rows import Row
from lossnet._io.intervals.columns import DURATIONS, SHARES, TARGETS
from lossnet._io.table.numbers import is_number
from lossnet._text.figures import counted, number
from lossnet._text.layout import ROWS, TextTable, screen_width
from lossnet._views.text.common import warning_notes

_LISTED_ROWS = 100
_FORMULAS = {
    "engset": "Engset's formula",
    "erlang-b": "Erlang B",
    "erlang-c": "Erlang C",
    "erlang-a": "Erlang A",
}
_PHRASES = {
    "blocking": "lost",
    "refused": "finding no line",
    "mean_wait": "of mean wait",
    "asa": "of ASA",
    "handle_time": "of handle time",
    "patience": "of mean patience",
}


def calculation_tables(answer: Calculation, rows: int | None, see_all: str) -> list[TextTable]:
    shown, notes = list(range(len(answer.rows))), _notes(answer)
    if rows is not None and len(shown) > _LISTED_ROWS and screen_width():
        shown.sort(key=lambda row: answer.severity(answer.rows[row]), reverse=True)
        shown = sorted(shown[:rows])
        notes.insert(0, f"The top {rows} of {len(answer.rows):,} rows; {see_all}.")
    if len(shown) >= ROWS:  # The headline has scrolled out of sight.
        notes.append(f"The answer: {summary(answer)}.")
    keys, naming = _shown_keys(answer), _naming_columns(answer)
    header = [*map(answer.header, naming), *(heading(answer, key) for key in keys)]
    columns = [[answer.questions.labels[name][row] for row in shown] for name in naming]
    for key in keys:
        values = [answer.rows[row].get(key) for row in shown]
        texts = {value: "" if value is None else _figure(key, value) for value in set(values)}
        columns.append([texts[value] for value in values])
    body = list(zip(*columns, strict=True))
    return [TextTable(headline(answer), header, body, notes, range(len(naming)), len(naming))]


def headline(answer: Calculation) -> str:
    beyond = {"redials": answer.has_redials, "carry-over": answer.carries_over}
    formula = _FORMULAS[answer.method]
    if answer.kind == "exact":
        return f"An exact answer, by {formula}: {summary(answer)}"
    additions = " and ".join(name for name, applies in beyond.items() if applies)
    return f"An approximation, by {formula} with {additions}: {summary(answer)}"


def heading(answer: Calculation, key: str) -> str:
    name = {"servers": f"{_server(answer)}s", "asa": "ASA"}.get(key, key.replace("_", " "))
    return f"{name} (s)" if key in DURATIONS else name


def names(answer: Calculation, rows: list[int], with_skill: bool) -> list[str]:
    """What the table calls these rows, or their intervals."""
    skill = () if with_skill else answer.questions.timeline.skill_columns
    columns = [name for name in _naming_columns(answer) if name not in skill]
    found = []
    for row in rows:
        name = " ".join(answer.questions.labels[column][row] for column in columns)
        found.append(f"{columns[0]} {name}" if name.isdecimal() else name or f"row {row + 1}")
    return found


def _naming_columns(answer: Calculation) -> list[str]:
    """The table's own columns that tell its rows apart: words and times before numbers."""
    labels, timeline = answer.questions.labels, answer.questions.timeline
    varied = [name for name, texts in labels.items() if len(set(texts)) > 1] or list(labels)
    if timeline.skill_columns:
        times = [name for name in timeline.time_columns if name in varied]
        return (times or timeline.time_columns) + timeline.skill_columns
    worded = [name for name in varied if not is_number(labels[name][0].rstrip("% "))]
    return worded[:2] or varied[:1]


def _shown_keys(answer: Calculation) -> list[str]:
    """The others would make the table too wide, and are left to the notes and the files."""
    first, given = answer.rows[0], answer.questions.values
    hidden = {"period", "sources", "redial", "shrinkage", "carried_over"}
    hidden |= {key for key in ("patience", "within") if _constant(answer, key) is not None}
    if answer.questions.waits:
        hidden.add("carried")
        if "blocking" not in given and 0 not in given.get("patience", ()):
            hidden.add("blocking")
        if "asa" not in given:
            hidden.add("asa")
    keys = [key for key in first if key not in hidden and not key.endswith("target")]
    if answer.carries_over:
        keys.insert(keys.index("servers"), "carried_over")
    return keys


def summary(answer: Calculation) -> str:
    finding = _finding(answer, answer.total(answer.peak))
    if answer.questions.table is None:
        return finding
    (name,) = names(answer, answer.peak[:1], with_skill=len(answer.peak) == 1)
    return f"{finding} at the peak ({name})"


def _finding(answer: Calculation, row: Row) -> str:
    found = answer.found
    if found in ("servers", "lines"):
        nouns = {"servers": _server(answer), "lines": "line"}
        return " and ".join(counted(int(row[k]), nouns[k]) for k in answer.unknown.split("_and_"))
    offered = f"{number(row['load'])} erlangs offered"
    if found == "load":
        return f"{number(row['calls'])} calls, or {offered}" if "calls" in row else offered
    if found == "blocking":
        blocking = f"{_figure(found, row[found])} blocking"
        return f"{blocking} of {offered}" if "carried" in answer.questions.values else blocking
    key = "service_level" if found == "within" else found
    return _phrase(key, row[key], row.get("within"))


def _notes(answer: Calculation) -> list[str]:
    given, notes = answer.questions.values, list(answer.notes)
    periods = {row["period"] for row in answer.rows if "period" in row}
    if len(periods) > 1:
        notes.append("Calls are counted over each row's own interval.")
    elif periods:
        notes.append(f"Calls are counted over {number(periods.pop() / 60)} min.")
    notes += target_notes(answer)
    if "service_level" not in given and (within := _constant(answer, "within")) is not None:
        notes.append(f"The service level counts answers within {number(within)} s.")
    if (patience := _constant(answer, "patience")) is not None:
        notes.append(f"Callers hang up after a mean wait of {number(patience)} s.")
    of_admitted = given.keys() & {"waiting", "mean_wait", "abandoned"}
    if "lines" in answer.rows[0] and of_admitted and answer.found != "patience":
        notes.append("Targets for waits and abandoning count only the calls that get a line.")
    if answer.has_redials:
        notes.append(
            "Redials count as calls, and are taken to come much later. "
            "For quick ones, use a model with `retry`."
        )
    if (shrinkage := _constant(answer, "shrinkage")) is not None:
        notes.append(f"Staff allows for {_figure('shrinkage', shrinkage)} shrinkage.")
    if len(answer.peak) > 1:
        by = " and ".join(map(repr, answer.questions.timeline.skill_columns)) or "skill"
        parts = " + ".join(number(answer.rows[row][answer.found]) for row in answer.peak)
        notes.append(
            f"Each {by} has {_server(answer)}s of its own. The peak is their sum: {parts}."
        )
    return notes + warning_notes(answer.warnings)


def target_notes(answer: Calculation) -> list[str]:
    """A sentence with the targets that all rows share, if there are any."""
    within = _constant(answer, "within")
    targets = [
        f"at {'least' if key == 'service_level' else 'most'} {_phrase(key, value, within)}"
        for key in TARGETS
        if (value := _constant(answer, key)) is not None
    ]
    if not targets or answer.found in ("patience", "within"):
        return []
    return [f"The target{'s are' if targets[1:] else ' is'} {', and '.join(targets)}."]


def _server(answer: Calculation) -> str:
    return "agent" if answer.questions.waits else "server"


def _constant(answer: Calculation, key: str) -> float | None:
    """A given quantity's value, if it is the same in every row."""
    values = set(answer.questions.values.get(key, ()))
    return values.pop() if len(values) == 1 else None


def _figure(key: str, value: float) -> str:
    if key in SHARES:
        return f"{100 * value:.4g}%"
    return number(value, 4 if key in ("mean_wait", "asa", "carried_over") else 6)


def _phrase(key: str, value: float, within: float | None) -> str:
    if key == "service_level":
        time = "in time" if within is None else f"within {number(within, 4)} s"
        return f"{_figure(key, value)} answered {time}"
    return f"{_figure(key, value)}{' s' if key in DURATIONS else ''} {_PHRASES.get(key, key)}"
