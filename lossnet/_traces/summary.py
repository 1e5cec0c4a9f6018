"""What was understood of a trace."""

from typing import Any

import numpy as np

from lossnet._io.table.dates import on_clock
from lossnet._text.figures import number
from lossnet._traces.amounts import AmountColumn
from lossnet._traces.clocks import UNIX_ZERO, from_unix
from lossnet._traces.columns import EXTRAS, TraceTable
from lossnet._traces.stays import Stays
from lossnet._traces.times import UNIT_NAMES, Times
from lossnet_solvers.arrays import Floats, Ints

_SHOWN = ("arrival", "start", "duration", "departure", "class", *EXTRAS)


def summary(
    log: TraceTable, times: Times, stays: Stays, demands: list[AmountColumn], machines: Ints | None
) -> dict[str, Any]:
    """Loads are means from the first arrival to the last departure, had nobody been refused."""
    arrival, duration, _ = stays
    span = float((arrival + duration).max() - arrival.min())
    held = duration if machines is None else duration * machines

    def mean(total: Any) -> float | None:
        return float(total / span) if span and not np.isnan(total) else None

    columns = {role: log.roles[role] for role in _SHOWN if role in log.roles}
    columns |= {role: f"{day}+{columns[role]}" for role, day in log.days.items() if role in columns}
    holds = dict(times.holds)
    for name, labels, values, unit in demands:
        columns[name], remarks = log.amounts[labels[0]], [unit.name] if unit else []
        if empty := np.count_nonzero(np.isnan(values)):
            remarks.append(f"{empty:,} empty: the class's own")
        if remarks:
            holds[name] = ", ".join(remarks)
    return {
        "file": log.table.name or None,
        "format": log.export.name or None,
        "columns": columns,
        "units": holds,
        "rows": len(arrival) + log.left_out.total(),
        "used": len(arrival),
        "left_out": dict(log.left_out),
        "first": _in_words(times, arrival.min(keepdims=True)),
        "span": span * times.tick,
        "time_unit": UNIT_NAMES.get(times.unit or 0),
        "offered_load": mean(duration.sum()),
        "offered_amounts": {x.name: mean(x.values @ held) for x in demands},
        "amount_units": {label: x.unit.name for x in demands if x.unit for label in x.labels},
    }


def _in_words(times: Times, ticks: Floats) -> str:
    """The one moment in an array, on the log's own clock."""
    moment = times.moments_at(ticks)
    if times.kind == "m":
        return str(np.datetime_as_string(UNIX_ZERO + moment[0], "s"))[11:] + ", with no date"
    if times.kind == "f":
        if not times.unix:
            return number(moment[0], 15)
        moment = from_unix(moment, times.unix)
    if times.zone:
        moment = on_clock(moment, times.zone)
    clock = times.zone or ("UTC" if times.zoned or times.unix else "with no time zone")
    return f"{np.datetime_as_string(moment[0], 's').replace('T', ' ')} {clock}"
