"""Replaying a trace through a model's admission rule."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from lossnet._compiler.compile import compile_model
from lossnet._compiler.features import obstacle
from lossnet._compiler.network import Network, Stream, amounts_of
from lossnet._errors import UnsupportedError
from lossnet._methods.options import RunOptions, refuse_unused
from lossnet._methods.simulate.measures import TimeAverages
from lossnet._model.laws import Law
from lossnet._model.model import Model
from lossnet._results.answer import Answer
from lossnet._results.result import Result, announce, timed
from lossnet._text.progress import progress
from lossnet._traces.columns import which
from lossnet._traces.demands import (
    FromRow,
    amounts_by_resource,
    check_time_unit,
    traced,
    with_gangs_of,
)
from lossnet._traces.engine import Playback
from lossnet._traces.offered import Offered, read_offered
from lossnet._traces.options import TraceOptions
from lossnet._traces.outcomes import answer_of, log_of, service_levels
from lossnet._traces.packed import PackedReplay, can_pack
from lossnet._traces.pooling import Replays, pooled
from lossnet._traces.reading import Trace
from lossnet._traces.resampling import Resampler
from lossnet_solvers.arrays import Tick, no_tick, tick_part
from lossnet_solvers.rules import ABANDONED, ARRIVED, LOST
from lossnet_solvers.simulation.state import Log

_RESAMPLED_LOGS = 20
_FULL_SPEED = 0.99
"""A class with a higher mean speed has hardly been slowed."""


class ReplayOptions(TraceOptions, RunOptions, total=False):
    replications: int | None
    within: float | None


def replay(
    model: Model,
    trace: Any,
    columns: Mapping[str, str] | None = None,
    **options: Unpack[ReplayOptions],
) -> Result:
    """Offer a trace's customers to a model. The result is exact for that trace.

    Parameters
    ----------
    model : Model
        Its classes need no traffic, since the trace has it.
    trace : DataFrame or path
        With `arrival`, `duration` or `departure`, `class` if the model has several, and any
        amounts (`uplink`, `host.cpu`), which override `needs`.
    columns : dict, optional
        Maps those names to the trace's own.
    **options
        `time_unit` is that of the results if the trace has dates (default `"s"`). `timezone`,
        `decimal`, `dates`, `clock`, `sheet` and `encoding` settle what a file leaves open.
        `within` is the time of a service level. `scale=1.3` grows the traffic, and keeps its
        bursts and its daily shape. `turned_away=True` adds those whom a log that sits at a ceiling
        has missed. With either, the result is an estimate over `replications` random traces, which
        `seed` makes repeatable.

    Returns
    -------
    Result
        Its `log` has each row's fate, and `details["trace"]` says what was understood.

    >>> import pandas as pd
    >>> m = ln.Model()
    >>> m.add_station("plugs", 1)
    >>> m.add_class("cars", needs=["plugs"])
    >>> r = ln.replay(m, pd.DataFrame({"arrival": [0, 10, 30], "duration": [30, 15, 20]}))
    >>> r.log["admitted"].tolist()
    [True, False, True]
    """
    network = compile_model(model, traffic=False)
    refuse_unused(options, ReplayOptions.__annotations__, "replay")
    reading = {
        k: v for k, v in options.items() if k not in ("within", "rtol", "seconds", "workers")
    }
    offered = read_offered(trace, model, columns, reading)
    return announce(timed(replay_offered(network, offered, log=True), options.get("within")))


def replay_offered(
    network: Network, offered: Offered, factor: float = 1, log: bool = False, deciding: bool = False
) -> Result:
    """Replay without raising warnings. Compile the network with `traffic=False`.

    The traffic is `factor` times what is offered. `deciding` says that capacity is being chosen.
    """
    if reason := obstacle("replay", network.features):
        raise UnsupportedError(f"{reason}, which replay cannot honour")
    trace = offered.trace
    network, given = with_gangs_of(network, trace), amounts_by_resource(network, trace)
    if given:  # The compiler's warnings are about needs that no longer hold.
        network = replace(network, warnings=())
    streams = [traced(network, stream, given) for stream in network.streams]
    streams = [_with_patience_in_ticks(network, stream, trace) for stream in streams]
    answers, count = [], 1 if offered.is_exact(factor) else offered.count
    with progress("replay") as tick:
        for done, drawn in enumerate(offered.draws(factor)):
            part = tick_part(tick, done / count, 1 / count)
            answers.append(_replayed(network, streams, drawn, log and not done, part))
            if deciding and not (log or network.waits):  # A search holds several such results.
                answers[-1] = replace(answers[-1], measures=answers[0].measures)
    replays = Replays(answers)
    if count > 1 and not deciding:  # A search gives its own range for the log's sampling error.
        resampler, rng = Resampler(drawn), np.random.default_rng(offered.seed)
        logs = (resampler.draw(rng) for _ in range(_RESAMPLED_LOGS))
        resampled = [_replayed(network, streams, other, False, no_tick) for other in logs]
        # Added rows make a trace longer, but tell nothing more about its traffic.
        weight = math.sqrt(resampler.share * max(len(drawn) / len(trace), 1))
        replays = Replays(answers, resampled, weight)
    answer = answers[0] if count == 1 else pooled(replays)
    details = {**answer.details, "trace": offered.summary}
    if count > 1:
        details |= {"scale": offered.scale * factor, "replications": count, "seed": offered.seed}
        details["resampled"] = len(replays.resampled)
    warnings = list(answer.warnings)
    if offered.ceiling and (
        deciding or answer.overall.value[0] < offered.summary["ceiling"]["blocking"]
    ):
        warnings += offered.warnings
    if answer.details["lost"] and ("machines" in network.features or log or not deciding):
        warnings += _too_large(network, streams, trace)
    if network.slows and ("departure" in trace.columns or offered.ceiling):  # These were observed.
        warnings += _stretched(streams, answer)
    return Result(network, "replay", replace(answer, details=details, warnings=tuple(warnings)))


def _replayed(
    network: Network, streams: list[Stream], trace: Trace, log: bool, tick: Tick
) -> Answer:
    playback = Playback(network, streams, trace)
    classes = playback.classes
    measures: PackedReplay | TimeAverages
    if can_pack(network, trace):
        measures = PackedReplay(playback)
        fates = Log(
            np.where(measures.admitted, trace.arrival, np.nan), np.empty(0), np.empty(0, "u4")
        )
        counts = np.zeros((len(streams), max(ARRIVED, LOST, ABANDONED) + 1))
        counts[:, ARRIVED] = np.bincount(classes, minlength=len(streams))
        counts[:, LOST] = np.bincount(classes[~measures.admitted], minlength=len(streams))
    else:
        fates, totals = playback.run(tick)
        measures, counts = TimeAverages(playback.lowering, totals), totals.counts[0]
        if network.waits:
            measures.service_levels = service_levels(trace, classes, fates, len(streams))
    answer = answer_of(network, trace, counts, measures.carried(), measures)
    del playback, classes  # Building the log is when most memory is in use.
    return replace(answer, log=log_of(network, trace, fates)) if log else answer


def _with_patience_in_ticks(network: Network, stream: Stream, trace: Trace) -> Stream:
    if not stream.patience:
        return stream
    if isinstance(stream.patience, Law):
        raise UnsupportedError(
            f"class {stream.name!r} has a random `patience`, so its replay would not be exact; "
            "give it an ln.Fixed one, or use ln.from_trace and ln.simulate"
        )
    check_time_unit(network, stream, trace)
    ticks = float(stream.patience / trace.tick)
    is_whole = math.isclose(ticks, round(ticks), rel_tol=1e-12)  # Then ties must stay ties.
    return stream._replace(patience=round(ticks) if is_whole else ticks)


def _stretched(streams: list[Stream], answer: Answer) -> list[str]:
    """A warning if stays that were logged as they happened have been made notably longer."""
    for stream, speed in zip(streams, answer.metrics["speed"].value, strict=True):
        if stream.elastic and stream.elastic.stretch and speed < _FULL_SPEED:
            return [
                f"the logged stays of class {stream.name!r} were taken as times at full speed, and "
                "were lengthened. That overstates the need if they already include slowing, or if "
                "the amounts are peaks; give mean amounts, such as energy / stay, or set "
                "`stretch` to false"
            ]
    return []


def _too_large(network: Network, streams: list[Stream], trace: Trace) -> list[str]:
    """A warning of the rows that would not fit even into empty machines, or an empty pool."""
    given = amounts_by_resource(network, trace)
    classes, large = trace.class_positions(network.class_names), np.zeros(len(trace), bool)
    for position, stream in enumerate(streams):
        rows = np.flatnonzero(classes == position)
        for option in stream.branches[0].options:
            over = np.zeros(len(rows), bool)
            for resource, amount in amounts_of(option):
                if isinstance(amount, FromRow):
                    item = network.resources[resource]
                    over |= given[resource][rows] > float(item.capacity / stream.least_of(item))
            rows = rows[over]
        large[trace.order[rows]] = True
    if not large.any():
        return []
    rows_ask = f"{which(trace.table, large)} {'asks' if large.sum() == 1 else 'ask'} for more than"
    units = " and ".join(dict.fromkeys(trace.summary["amount_units"].values())) or "the log's unit"
    hint = f"; is the capacity in {units} too?" if large.mean() > 0.5 else ""
    if "machines" in network.features:
        cause = "any one machine has, and no number of these machines can serve that"
        return [f"{rows_ask} {cause}{hint}"]
    return [f"{rows_ask} the whole capacity{hint}"] if hint else []
