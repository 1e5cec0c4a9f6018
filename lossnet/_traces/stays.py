"""From the times that a row gives, to the time for which it holds capacity."""

from typing import NamedTuple

import numpy as np

from lossnet._errors import at
from lossnet._io.table.dates import is_date, on_clock
from lossnet._io.table.expressions import read_constant
from lossnet._traces.clocks import DAY, from_unix
from lossnet._traces.columns import TraceTable, advice, which
from lossnet._traces.overlaps import check_places, merge_records
from lossnet._traces.rows import running_rows
from lossnet._traces.times import Times
from lossnet_solvers.arrays import Bools, Floats

_STILL_RUNNING = 2
"""A stay with no end could still be running, up to this many times the longest that ended."""
_NOTABLE_SHARE = 0.05
"""If more rows than this are left out, the warning says what they could add to the load."""
_SAMPLE = 2**14


class Stays(NamedTuple):
    """In the order of the table, and in ticks."""

    arrival: Floats
    duration: Floats
    censored: Bools
    """The stays that had not ended when the log did."""

    def without(self, marked: Bools) -> "Stays":
        return Stays._make(values[~marked] for values in self) if marked.any() else self


def read_stays(log: TraceTable, times: Times, since: object, until: object) -> Stays:
    """The log loses the rows that cannot be used."""
    arrival, duration = _arrivals_and_durations(times.ticks)
    is_open = _hold_open_stays(log, times, arrival, duration)
    outside = _outside(log, times, arrival, {"since": since, "until": until})
    log.drop("outside the dates asked for", outside)
    stays = Stays(arrival, duration, is_open).without(outside)
    untimed = _drop_untimed(log, times, stays)
    stays = stays.without(untimed)
    if stays.censored.any():
        log.warnings.append(
            f"{which(log.table, stays.censored)} had no end and could still be running, so each "
            "holds its place to the end of the log"
        )
    stays.censored[times.running[~outside][~untimed]] = True
    if times.whole_days and (stays.duration < 86_400e6).mean() > 0.5:
        role = log.moments[0]
        log.warnings.append(
            f"{log.roles[role]!r} has no time of day, so each day's rows all arrive at once; add "
            f"the time with {advice(role, 'DATE+TIME')}"
        )
    if column := log.table.find(*log.export.calls):
        further = merge_records(log.table, column, stays.arrival, stays.duration)
        log.drop("further records of one call", further)
        stays = stays.without(further)
    check_places(log, stays.arrival, stays.duration)
    _check_for_unclosed(log, stays.duration)
    return stays


def _arrivals_and_durations(ticks: dict[str, Floats]) -> tuple[Floats, Floats]:
    """NaN where a row lacks a time. The durations are a new array."""
    arrival = ticks["arrival"] if "arrival" in ticks else ticks["departure"] - ticks["duration"]
    start = ticks.get("start", arrival)
    if "departure" in ticks:
        duration = ticks["departure"] - start
        # Rounding must not carry a departure past an arrival at the same instant.
        while len(late := np.flatnonzero((start + duration > ticks["departure"]) & (duration > 0))):
            duration[late] = np.nextafter(duration[late], 0)
    else:
        duration = ticks["duration"].copy()
    if "wrap_up" in ticks:
        duration += np.nan_to_num(ticks["wrap_up"])
    return np.where(np.isnan(start), np.nan, arrival) if "start" in ticks else arrival, duration


def _hold_open_stays(log: TraceTable, times: Times, arrival: Floats, duration: Floats) -> Bools:
    """Mark the stays that could still be running, and fill in a `duration` to the log's end."""
    is_open: Bools = np.isnan(duration)
    if not is_open.any() or is_open.all() or log.export.missing is not None:
        return np.zeros(len(is_open), bool)
    # Even a row with no arrival shows that the log ran until its departure.
    ends = np.fmax(arrival + duration, times.ticks.get("departure", np.nan))
    last_arrival, last_end = np.fmax.reduce(arrival), np.fmax.reduce(ends)
    ages = np.fmax(last_arrival, last_end) - arrival
    is_recent = ages <= _STILL_RUNNING * np.fmax.reduce(duration)
    is_open &= ~np.isnan(arrival) & (is_recent | running_rows(log))
    if not last_end > last_arrival:
        # Departures go first, so these must outlast an arrival at the log's last instant.
        ages += 4 * np.spacing(abs(last_arrival) + ages + 1)
    duration[is_open] = ages[is_open]
    return is_open


def _outside(log: TraceTable, times: Times, arrival: Floats, window: dict[str, object]) -> Bools:
    """The rows that arrive before `since`, or from `until` on, by the clock that the log shows."""
    outside, column = np.zeros(len(arrival), bool), log.roles[log.moments[0]]
    for key, given in window.items():
        if given is None:
            continue
        shown, text = times.moments_at(arrival), str(given).strip()
        if times.zone:
            shown = on_clock(shown, times.zone)
        elif times.kind == "M" and log.table.is_zoned(column):
            shown += log.table.local_times(column) - log.table.times(column)[0]
        elif times.kind == "f" and times.unix and is_date(text):
            shown = from_unix(shown, times.unix)
        with at(key):
            (bound,) = read_constant(text, shown.dtype.kind, log.table.reading)
        if key == "until" and shown.dtype.kind == "M" and ":" not in text:
            bound += DAY  # A date alone includes its whole day.
        outside |= shown < bound if key == "since" else shown >= bound
    return outside


def _drop_untimed(log: TraceTable, times: Times, stays: Stays) -> Bools:
    """Leave out the rows without usable times, and any row of totals. Gives their mask."""
    table, arrival = log.table, stays.arrival
    no_start, backwards = np.isnan(arrival), stays.duration < 0
    if 2 * np.count_nonzero(backwards) >= len(backwards):  # These are the wrong columns.
        role = "duration" if "duration" in times.ticks else "departure"
        cause = "must not be negative" if role == "duration" else "is before the arrival"
        raise table.error(backwards.argmax(), log.roles[role], cause)
    # Only a last row that adds up the others is worth reading every column for.
    adds_up = times.kind == "f" and arrival[-1] >= 0.999 * np.nansum(arrival[:-1]) > 0
    reasons = {
        "a total": table.totals() if adds_up else np.zeros(len(arrival), bool),
        "no start": no_start,
        "no end": np.isnan(stays.duration) & ~no_start,
        "an end before the start": backwards & ~no_start,
    }
    unusable: Bools = np.any(list(reasons.values()), axis=0)
    for reason, marked in reasons.items():
        if not (count := int(np.count_nonzero(marked))):
            continue
        if unusable.all():
            raise table.error(marked.argmax(), None, f"has {reason}, and so no row can be used")
        log.left_out[reason] = count
        message = f"left out {which(table, marked)} with {reason}"
        if count > _NOTABLE_SHARE * len(marked):
            message += (
                ". If such rows did hold capacity, as the others do, the load is "
                f"{count / np.count_nonzero(~unusable):.0%} higher, and blocking is understated"
            )
        if reason != "a total":
            log.warnings.append(message)
    log.table = table.select(~unusable)
    return unusable


def _check_for_unclosed(log: TraceTable, duration: Floats) -> None:
    """Warn of a few stays that are far longer than even a lognormal tail would allow."""
    some = duration[:: len(duration) // _SAMPLE + 1]
    if len(some := some[some > 0]) < 6:
        return
    usual, high = np.quantile(some, [0.5, 0.9], method="lower")
    limit = max(usual * min(high / usual, 1e20) ** 5, 20 * high)
    if (far := duration > limit).any():
        log.warnings.append(
            f"the stay is over {duration[far].min() / usual // 1:,.0f} times as long as usual in "
            f"{which(log.table, far)}; if such a stay was never closed, it overstates the need, "
            "and --where can leave it out"
        )
