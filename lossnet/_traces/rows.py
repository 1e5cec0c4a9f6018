"""Choosing a trace's rows by what they say: steps of a job, cancellations, and `where`."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from lossnet._errors import ModelError, at
from lossnet._io.table.cells import is_gap
from lossnet._io.table.expressions import Expression
from lossnet._traces.columns import TraceTable, which
from lossnet_solvers.arrays import Bools

_CANCELLED = r"cancell?ed|cancell?ation|cancel|noshow|voided|void|storniert"
_FLAG = re.compile(
    rf"(?:is|was|has|booking|reservation)?(?:{_CANCELLED})(?:flag|yn|at|on|date)?\??"
)
_STATUS = re.compile(r".*(?:status|state|outcome|phase)")
_SAYS_CANCELLED = re.compile(
    rf"(?i)\b(?:{_CANCELLED}|no[ _-]?show|did not attend|annulée?)(?![a-z])"
)
_SAYS_NO = re.compile(r"(?i)0(?:\.0*)?|f|false|n|no|nein|non|not? .*")
_SAYS_RUNNING = re.compile(r"(?i)running|active|ongoing|in.?progress|in.?house|charging")
_JOBS = re.compile(r"(?:job|task|pod|run|build)(?:id|name|number)?")


def select_rows(log: TraceTable, where: str | None) -> None:
    if column := log.table.find(*log.export.steps):
        _drop_steps(log, column)
    for reason, condition in log.export.skipped.items():
        with suppress(ModelError):  # An extract may lack those columns.
            log.drop(reason, Expression(condition, log.table, {}).mask())
    settled = []
    if where is not None:
        with at("where"):
            chosen = Expression(where or "True", log.table, log.found)
            log.drop("not selected", ~chosen.mask())
        settled = chosen.columns
    _drop_cancelled(log, settled)


def running_rows(log: TraceTable) -> Bools:
    """The rows that say that they are still running: by a status, or by Slurm's end of Unknown."""
    words = dict.fromkeys(log.table.find_all(_STATUS), _SAYS_RUNNING)
    if log.export.lists and (end := log.roles.get("departure")):
        words[end] = re.compile("Unknown")
    marked = np.zeros(len(log.table), bool)
    for column in words.keys() & {*log.unused(), *log.found.values()}:
        codes, texts = log.table.categories(column)
        marked |= np.array([bool(words[column].fullmatch(text)) for text in texts], bool)[codes]
    return marked


def _drop_steps(log: TraceTable, column: str) -> None:
    codes, ids = log.table.categories(column)
    jobs = {text for text in ids if "." not in text}
    if (cut := np.array([text.endswith("+") and text in jobs for text in ids])).any():
        log.warnings.append(
            f"{column!r} is cut short in {which(log.table, cut[codes])}, so a job's steps may "
            "count as jobs; export with `sacct --allocations`"
        )
    steps = ["." in text and text.partition(".")[0] in jobs for text in ids]
    log.drop("steps inside a job", np.array(steps, bool)[codes])


def _drop_cancelled(log: TraceTable, settled: Sequence[str]) -> None:
    """The `settled` columns are those that the user selects by, and so has thought about."""
    table, given = log.table, log.extras.get("cancelled")
    if given:
        columns = [table.require(given)]
    elif given == "" or log.export.name or table.find(_JOBS):  # A job ran until it was cancelled.
        return
    else:
        columns = [column for column in log.unused(_FLAG, _STATUS) if column not in settled]
    marked, telling = np.zeros(len(table), bool), []
    for column in columns:
        codes, texts = table.categories(column)
        marks = [bool(_SAYS_CANCELLED.search(x)) and not _SAYS_NO.fullmatch(x) for x in texts]
        if not any(marks) and column not in table.find_all(_STATUS):
            marks = [not (is_gap(text) or _SAYS_NO.fullmatch(text)) for text in texts]
        if any(marks):
            marked |= np.array(marks, bool)[codes]
            telling.append(repr(column))
    if telling and not given:
        log.warnings.append(
            f"left out {which(table, marked)} marked as cancelled in {' or '.join(telling)}; "
            "keep them with --column cancelled="
        )
    log.drop("cancelled", marked)
