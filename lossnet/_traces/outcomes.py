"""What became of the rows of one trace: the figures of its replay, and its log."""

from functools import partial
from typing import Any

import numpy as np

from lossnet._compiler.network import Network
from lossnet._results.answer import Answer, Figures, Measures
from lossnet._traces.columns import MOMENTS
from lossnet._traces.reading import Trace
from lossnet._traces.times import UNIT_NAMES
from lossnet_solvers.arrays import Floats, Ints
from lossnet_solvers.rules import ABANDONED, ADMITTED, ARRIVED, DROPPED, LOST, QUEUED
from lossnet_solvers.simulation.state import Log
from lossnet_solvers.simulation.totals import PRESENT, SLOWED, WAIT


def answer_of(
    network: Network, trace: Trace, counts: Floats, carried: Floats, measures: Measures
) -> Answer:
    """`counts` is class × stage."""
    came, metrics = np.maximum(counts[:, ARRIVED], 1), {}
    if any(stream.patience for stream in network.streams):
        metrics["abandoned"] = Figures.exactly(counts[:, ABANDONED] / came)
    if "preempts" in network.features:
        metrics["dropped"] = Figures.exactly(counts[:, DROPPED] / counts[:, ADMITTED].clip(1))
    if network.waits:
        metrics["waiting"] = Figures.exactly(counts[:, QUEUED] / came)
        metrics["mean_wait"] = Figures.exactly(counts[:, WAIT] * trace.tick / came)
    if network.slows:
        present, never = counts[:, PRESENT], (counts[:, ADMITTED] == 0) & (counts[:, ARRIVED] > 0)
        lacking = np.divide(counts[:, SLOWED], present, 1.0 * never, where=present > 0)
        metrics["speed"] = Figures.exactly(1 - lacking * [bool(s.elastic) for s in network.streams])
    unserved = counts[:, LOST] + counts[:, ABANDONED]
    lost = int(unserved.sum())
    absent = [network.streams[k].name for k in np.flatnonzero(counts[:, ARRIVED] == 0)]
    more = f" and {len(absent) - 1:,} more" if len(absent) > 1 else ""
    return Answer(
        "exact",
        Figures.exactly(unserved / came),
        Figures.exactly([lost / len(trace)]),
        carried,
        measures,
        metrics,
        details={
            "arrivals": len(trace),
            "lost": lost,
            "columns": dict(trace.columns),
            "time_unit": UNIT_NAMES.get(trace.unit or 0),
        },
        arrivals=counts[:, ARRIVED] / (float(np.ptp(trace.arrival)) * trace.tick or 1),
        warnings=(
            *trace.warnings,
            *(f"the trace has no rows of class {name!r}{more}" for name in absent[:1]),
        ),
    )


def service_levels(trace: Trace, classes: Ints, fates: Log, count: int) -> Any:
    """Only those who did not start at once need be kept."""
    late = np.flatnonzero(fates.started != trace.arrival)
    delays = (fates.started[late] - trace.arrival[late]) * trace.tick
    return partial(_in_time, delays, classes[late], np.bincount(classes, minlength=count))


def _in_time(delays: Floats, classes: Ints, came: Ints, within: float, by_period: bool) -> Figures:
    missed = np.bincount(classes[~(delays <= within * (1 + 1e-12))], minlength=len(came))
    return Figures.exactly(1 - missed / np.maximum(came, 1))


def log_of(network: Network, trace: Trace, fates: Log) -> Any:
    """The table in its own order, with what became of each row.

    A trace that was drawn is in order of arrival, with its own times in place of the table's.
    """
    outcomes: dict[str, Any] = {"admitted": ~np.isnan(fates.started)}
    if any(stream.patience for stream in network.streams):
        outcomes["abandoned"] = fates.stage == ABANDONED
    if "preempts" in network.features:
        outcomes["dropped"] = fates.stage == DROPPED
    if network.waits:
        outcomes["wait"] = fates.waited * trace.tick
    frame = trace.table.frame()
    if trace.added is None:
        for name, values in outcomes.items():
            column = np.empty_like(values)
            column[trace.order] = values
            frame[name] = column
        return frame
    times = [trace.columns[role] for role in (*MOMENTS, "duration") if role in trace.columns]
    frame = frame.drop(columns=times, errors="ignore").iloc[trace.order].reset_index(drop=True)
    arrival = trace.arrival_dates() if trace.dated else trace.arrival * trace.tick
    return frame.assign(
        arrival=arrival, duration=trace.duration * trace.tick, added=trace.added, **outcomes
    )
