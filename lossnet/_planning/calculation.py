"""What `lossnet erlang` answers: a group of servers for each row of its questions."""

from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

from lossnet._errors import LossnetError, ModelError, at
from lossnet._files.intervals import TRAFFIC, Questions
from lossnet._model import numbers
from lossnet._planning.calculator import calculate
from lossnet._views.tables import Table, number

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Calculation:
    found: str
    """`servers`, `load` or `blocking`."""
    rows: list[dict[str, float]]
    questions: Questions

    @property
    def method(self) -> str:
        return "engset" if "sources" in self.rows[0] else "erlang-b"

    @property
    def peak(self) -> int:
        """The row with the most of what was found, and among those the most traffic."""
        return max(
            range(len(self.rows)), key=lambda i: (self.rows[i][self.found], self.rows[i]["load"])
        )

    def labels(self) -> dict[str, list[str]]:
        """The table's own columns, under names that the answer's do not have."""
        taken = {*self.rows[0], "kind", "method", "found"}
        given = self.questions.labels.items()
        return {
            f"{name} (given)" if name.lower() in taken else name: texts for name, texts in given
        }

    def row_names(self) -> list[str]:
        columns = [texts for texts in self.questions.labels.values() if len(set(texts)) > 1]
        times = [texts for texts in columns if any(":" in text for text in texts)]
        return next(iter(times + columns), [str(i + 1) for i in range(len(self.rows))])

    def to_dict(self) -> dict[str, Any]:
        about = {"method": self.method, "kind": "exact", "found": self.found}
        if self.questions.table is None:
            return about | self.rows[0]
        rows = self._records()
        return about | {"peak": rows[self.peak], "rows": rows, "notes": self._notes()}

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self._records())

    def tables(self, _rows: int | None, _see_all: str) -> list[Table]:
        formula = "Engset's formula" if self.method == "engset" else "Erlang B"
        title, row = f"An exact answer, by {formula}: ", self.rows[self.peak]
        keys = [key for key in row if key not in ("period", "target", "sources")]
        header = [key.replace("_", " ") + " (s)" * (key == "handle_time") for key in keys]
        body = [[_shown(key, each[key]) for key in keys] for each in self.rows]
        if self.questions.table is None:
            return [Table(title + self._finding(row), header, body, self._notes(), ())]
        labels = dict(list(self.labels().items())[:3])
        body = [[*(texts[i] for texts in labels.values()), *cells] for i, cells in enumerate(body)]
        where = (
            self.row_names()[self.peak] if labels else self.questions.table.source.place(self.peak)
        )
        title += f"{self._finding(row)} at the peak ({where})"
        return [Table(title, [*labels, *header], body, self._notes(), range(len(labels)))]

    def _finding(self, row: dict[str, float]) -> str:
        if self.found == "servers":
            return f"{row['servers']:,} server" + "s" * (row["servers"] != 1)
        if self.found == "load":
            return f"{number(row['load'])} erlangs offered"
        return f"{_shown('blocking', row['blocking'])} blocking"

    def _records(self) -> list[dict[str, Any]]:
        labels = self.labels()
        return [{k: v[i] for k, v in labels.items()} | row for i, row in enumerate(self.rows)]

    def _notes(self) -> list[str]:
        notes = list(self.questions.notes)
        if len(periods := set(self.questions.values.get("period", ()))) == 1:
            notes.append(f"Calls are counted over {number(periods.pop() / 60)} min.")
        if len(targets := {row.get("target") for row in self.rows}) == 1 and None not in targets:
            notes.append(
                f"The target is at most {_shown('blocking', self.rows[0]['target'])} lost."
            )
        if self.questions.table is not None:
            notes.append("Each row is taken as a steady state, with no calls carried over.")
        return notes


def answer_questions(questions: Questions) -> Calculation:
    found, rows, remembered = _unknown(questions), [], cache(calculate)
    for index, values in enumerate(zip(*questions.values.values(), strict=True)):
        given = dict(zip(questions.values, values, strict=True))
        try:
            rows.append(_answer(given, remembered))
        except LossnetError as error:
            if questions.table is None:
                raise
            raise questions.table.error(index, None, str(error)) from None
    return Calculation(found, rows, questions)


def _unknown(questions: Questions) -> str:
    known = questions.values.keys()
    place = f"{questions.table.name}: " if questions.table is not None else ""
    hint = ", or name its column with --column NAME=HEADER" * bool(place)
    traffic = [key for key in TRAFFIC if key in known]
    if len(traffic) > 1:
        raise ModelError(f"{place}has both {traffic[0]} and {traffic[1]}; give only one")
    if "calls" in known and "handle_time" not in known:
        raise ModelError(f"{place}calls need a mean handle time: give --handle-time{hint}")
    if "calls" not in known and known & {"handle_time", "period"}:
        raise ModelError(f"{place}a handle time or a period needs --calls{hint}")
    given = {"servers": "servers" in known, "load": bool(traffic), "blocking": "blocking" in known}
    missing = [key for key, is_given in given.items() if not is_given]
    if not missing:
        leave = "; --column servers= leaves that column unused" * bool(place)
        raise ModelError(
            f"{place}servers, traffic and blocking are all given; leave one out{leave}"
        )
    if len(missing) > 1:
        raise ModelError(
            f"{place}give two of --servers, --load (or --calls and --handle-time, or --carried) "
            f"and --blocking; {' and '.join(missing)} are missing"
        )
    return missing[0]


def _answer(given: dict[str, float], solve: Any) -> dict[str, float]:
    row = {key: given.pop(key) for key in ("calls", "handle_time", "period") if key in given}
    for key, value in row.items():
        with at(key.replace("_", " ")):
            (numbers.positive if key == "period" else numbers.non_negative)(value)
    if row:
        given["load"] = row["calls"] * row["handle_time"] / row["period"]
    group = solve(**given)._asdict()
    row |= {key: group[key] for key in ("load", "idle_load", "servers", "blocking", "carried")}
    row |= {
        "sources": given.get("sources"),
        "target": None if "servers" in given else given["blocking"],
    }  # type: ignore[dict-item]
    return {key: int(v) if v == int(v) else v for key, v in row.items() if v is not None}


def _shown(key: str, value: float) -> str:
    return f"{number(100 * value, 4)}%" if key == "blocking" else number(value)
