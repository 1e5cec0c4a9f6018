"""The layouts of well-known logs, and the names that other logs give their columns."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from lossnet._io.table import Table
from lossnet._io.table.cells import Cell
from lossnet._io.table.table import kind_of
from lossnet._io.units import SECONDS


@dataclass(frozen=True)
class Export:
    name: str = ""
    marks: Sequence[str] = ()
    """Any one of these columns shows that a table is this export."""
    roles: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The columns for a role, of which the first that is present serves. An empty list says that
    the role's column misleads."""
    seconds: Sequence[str] = ()
    """The columns whose bare numbers are seconds."""
    header: Sequence[str] = ()
    """The names of the first columns, for a file that has none."""
    widths: range = range(0)
    kinds: Mapping[str, str] = field(default_factory=dict)
    """A file with no header is known by its width, and by its dates (M) and numbers (f)."""
    missing: float | None = None
    """The number that stands for no value."""
    steps: Sequence[str] = ()
    """Columns of ids, in which 41.0 is a step that runs inside the job 41."""
    skipped: Mapping[str, str] = field(default_factory=dict)
    """The rows that hold nothing of their own: the reason, and a condition as for `where`."""
    calls: Sequence[str] = ()
    """Columns of ids that the records of one call share. The first that is present serves."""
    per: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """For a column, or the last letter of an amount such as 5150Mn: what it is multiplied by."""
    units: Mapping[str, str] = field(default_factory=dict)
    """The unit of the amounts in a column."""
    lists: Sequence[str] = ()
    """Columns that list several resources, as in `cpu=8,mem=32G`."""
    binary: bool = False
    decimal: bool = False
    """Whether its K, M and G are powers of 1024 even in a count, or always of 1000."""


_SWF = (
    *("job number", "submit time", "wait time", "run time", "processors", "average cpu time"),
    *("used memory", "requested processors", "requested time", "requested memory", "status"),
    *("user", "group", "executable", "queue", "partition", "preceding job", "think time"),
)
EXPORTS = (
    Export(
        "Asterisk's call records",
        marks=["dcontext", "lastapp"],
        roles={"arrival": ["start", "calldate"]},
        seconds=["duration", "billsec"],
        header=[
            *("accountcode", "src", "dst", "dcontext", "clid", "channel", "dstchannel", "lastapp"),
            *("lastdata", "start", "answer", "end", "duration", "billsec", "disposition"),
            "amaflags",
        ],
        widths=range(16, 22),
        calls=["linkedid", "channel", "uniqueid"],
        kinds={"start": "M", "end": "M", "duration": "f", "billsec": "f"},
    ),
    Export(
        "FreeSWITCH's call records",
        marks=["start_stamp"],
        roles={"arrival": ["start_stamp"], "departure": ["end_stamp"]},
        seconds=["duration", "billsec"],
        header=[
            *("caller_id_name", "caller_id_number", "destination_number", "context"),
            *("start_stamp", "answer_stamp", "end_stamp", "duration", "billsec", "hangup_cause"),
            *("uuid", "bleg_uuid", "accountcode", "read_codec", "write_codec"),
        ],
        widths=range(13, 60),
        kinds={"start_stamp": "M", "end_stamp": "M", "duration": "f", "billsec": "f"},
    ),
    Export(
        "Cisco's call records",
        marks=["dateTimeOrigination"],
        # Its `duration` leaves out the time spent ringing.
        roles={
            "arrival": ["dateTimeOrigination"],
            "departure": ["dateTimeDisconnect"],
            "duration": [],
        },
        seconds=["duration"],
    ),
    Export(
        "the Standard Workload Format",
        marks=["preceding job"],
        roles={"arrival": ["submit time"], "duration": ["run time"]},
        seconds=["submit time", "wait time", "run time", "requested time"],
        header=_SWF,
        widths=range(18, 19),
        kinds=dict.fromkeys(_SWF, "f"),
        missing=-1,
        skipped={
            "parts of a job that is also listed whole": "status in (2, 3, 4)",
            "cancelled before it ran": "status == 5 and run_time < 0",
        },
        per={"used memory": ["processors"], "requested memory": ["requested processors"]},
        units={"used memory": "KB", "requested memory": "KB"},
        binary=True,
    ),
    Export("a log of Kubernetes pods", marks=["pod", "pod_name", "namespace"], decimal=True),
    Export(
        "a log of jobs, as from Slurm's sacct",
        marks=["JobID", "JobIDRaw", "AllocTRES", "AllocCPUS", "NNodes", "ReqMem"],
        seconds=["ElapsedRaw"],
        steps=["JobID", "JobIDRaw"],
        per={"n": ["NNodes", "AllocNodes", "ReqNodes"], "c": ["AllocCPUS", "NCPUS", "ReqCPUS"]},
        lists=["AllocTRES", "ReqTRES", "AllocGRES", "ReqGRES"],
        binary=True,
    ),
)

_BEFORE = (
    "call|session|job|task|trip|charge|charging|transaction|service|actual|date|time|stamp|of|utc"
)
_AFTER = "date|time|stamp|of|at|on|ts|dt|utc|local|epoch|unix|raw|in"
_UNIT = "|".join(SECONDS)
_NAMES = {
    "arrival": [
        "arrival|arrived?",
        "start|started|begin|connect|connection|plugin|checkin|entry|admission|admitted|admit",
        "submit|submitted|submission|creation|created",
        "date|time|datum",
    ],
    "departure": [
        "departure|depart|departed",
        "end|ended|stop|stopped|finish|finished|disconnect|disconnection|unplug|plugout|checkout"
        "|exit|discharged?|disch|completion|deletion|deleted|hangup",
    ],
    "duration": [
        "duration",
        "elapsed|(?:run|service|holding|dwell|talk|handle)time",
        "stay|length(?:ofstay)?|los|nights",
    ],
}
NAMES = {
    role: [
        re.compile(rf"(?:.*\.)?(?:{_BEFORE})*(?:{words})(?:{_AFTER}|day)*,?(?:{_UNIT})?\.?")
        for words in ranks
    ]
    for role, ranks in _NAMES.items()
}
"""For each role, patterns for the headers that may have it, the likeliest first."""
NAMES["start"] = NAMES["arrival"][1:2]
_ID = "(?:id|no|nr|num|number|name|code)?[.#]?"
PLACES = re.compile(
    "(?:connector|plug|port|outlet|socket|evse|charger|chargepoint|cp|bed|room|bay|space|spot|seat"
    f"|desk|locker|berth|dock|court){_ID}"
)
"""Headers of a place that serves one customer at a time."""
SITES = re.compile(
    f"(?:charging)?(?:station|site|location|ward|unit|floor|building|hospital|hotel){_ID}"
)
"""Headers of what may tell apart two places with one number."""
WRAP_UP = re.compile(
    f"(?:wrap|wrapup|acw|aftercallwork|aftercall|cleaning)(?:time|duration)?(?:{_UNIT})?"
)
HEADINGS = [
    word + end for word in ("arrival", "start", "departure", "end") for end in ("", "time", "date")
] + ["time", "duration", "elapsed", "admitted", "discharged"]
HEADINGS += [mark for export in EXPORTS for mark in export.marks]
"""Enough of those names to find a header below a title."""


def export_of(table: Table) -> Export:
    return next((e for e in EXPORTS if table.find(*e.marks)), Export())


def header_for(cells: Sequence[Cell]) -> Sequence[str] | None:
    """None if a file's first row is a header; else its export's column names, or () if unknown."""
    kinds = [kind_of([cell]) for cell in cells[:200]]
    numbered = [str(cell) for cell in cells] == [str(i) for i in range(len(cells))]
    has_no_words = all(kind or cell == "" for kind, cell in zip(kinds, cells, strict=False))
    if "M" not in kinds and (numbered or not has_no_words):
        return None
    for export in EXPORTS:
        own = dict(zip(export.header, kinds, strict=False))
        if len(cells) in export.widths and export.kinds.items() <= own.items():
            return export.header
    return ()
