"""Detecting the capacity (the "ceiling") in a log that holds only the customers who were served.

Where nothing limits them, arrivals are no rarer at the highest level of use than just below it.
So a level at which many were expected, and none came, is a capacity. A repeated row or
rounded times can pass it briefly.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from lossnet._compiler.scales import step_of_values
from lossnet._io.table.cells import Array
from lossnet._model.numbers import exact, plain
from lossnet._text.figures import number
from lossnet._traces.reading import Trace
from lossnet_solvers.arrays import Bools, Floats
from lossnet_solvers.erlang import loss as erlang

_ADD = "add them with --turned-away (in Python, turned_away=True)"
_ADDED = "they were added, and --no-turned-away (in Python, turned_away=False) leaves them out"
_SIGNIFICANCE = 1e-4
_LEAST_VISITS = 10
_MOST_PASSED = 0.15
"""A ceiling may be exceeded this often, as a share of what is expected without one."""
_MOST_LEVELS = 20
_SCREENED = 2**17
"""A longer log is looked at whole only if this many of its last rows sit at a ceiling."""


class Ceiling(NamedTuple):
    level: float
    column: str | None
    """The column of amounts that the level limits; None if it limits the number present."""
    full: tuple[Floats, Floats]
    """The starts and the ends of the times spent there."""
    passed: bool


def levels_over_time(arrival: Floats, duration: Floats, amounts: Array) -> tuple[Floats, Array]:
    """The times at which rows come or go, and the total amount held from each to the next."""
    times, places = np.unique(np.append(arrival, arrival + duration), return_inverse=True)
    changes = np.zeros(len(times), amounts.dtype)
    np.add.at(changes, places, np.append(amounts, -amounts))
    return times, changes.cumsum()[:-1]


def find_ceiling(trace: Trace) -> Ceiling | None:
    if "ceiling" not in trace.derived:
        found = _search(trace, slice(-_SCREENED, None))
        trace.derived["ceiling"] = found and _search(trace, slice(None))
    return trace.derived["ceiling"]  # type: ignore[no-any-return]


def _search(trace: Trace, rows: slice) -> Ceiling | None:
    starts, stays = trace.arrival[rows], trace.duration[rows]
    if len(starts) < _LEAST_VISITS:
        return None
    times, places = np.unique(np.append(starts, starts + stays), return_inverse=True)
    came, left = np.split(places, 2)
    candidates: dict[str | None, Floats] = {None: np.ones(len(starts))}
    candidates |= {trace.amount_columns[key]: values[rows] for key, values in trace.amounts.items()}
    for column, amounts in candidates.items():
        if not np.isfinite(amounts).all() or not (step := step_of_values(amounts)):
            continue
        units = np.where(stays > 0, np.rint(amounts / float(step)), 0)
        rises: Any = np.bincount(came, units, len(times))
        levels = np.cumsum(rises - np.bincount(left, units, len(times)))[:-1]
        if units.any() and (top := _cap(times, levels, rises[:-1], np.median(units[units > 0]))):
            full, passed = np.flatnonzero(levels >= top), bool(levels.max() > top)
            return Ceiling(float(top * step), column, (times[full], times[full + 1]), passed)
    return None


def _cap(times: Floats, levels: Floats, rises: Floats, typical: float) -> float:
    """The level that is a ceiling, or 0. `levels` and `rises` are from each time to the next."""
    lengths = np.diff(times)
    values, places = np.unique(levels, return_inverse=True)
    spent = np.bincount(places, lengths)[::-1]
    edges = values[::-1][np.cumsum(spent) - spent <= _MOST_PASSED * spent]
    tops = edges[edges > 0][:_MOST_LEVELS].tolist()
    return next((top for top in tops if _is_capped(lengths, levels, rises, top, typical)), 0)


def _is_capped(lengths: Floats, levels: Floats, rises: Floats, top: float, typical: float) -> bool:
    """A binomial test: are arrivals at `top` rarer than at the levels just below it?"""
    near = (levels < top) & (levels >= min(top - typical, levels[levels < top].max(initial=0)))
    at, change = levels == top, np.diff(levels, append=0)
    rose, came = near & (change > 0), rises[rises > 0]
    if min(rose.sum(), (at & (rises > 0)).sum()) < _LEAST_VISITS:
        return False
    # Scheduled arrivals have a natural peak. Times rounded to a coarse clock look regular too,
    # but there the number who come at each time varies.
    if lengths[rose].std() < 0.5 * lengths[rose].mean() and came.std() < 0.25 * came.mean():
        return False
    # Passes are counted by their length, since rounded times make many that are very brief.
    leaving = (at & (change < 0)).sum() / lengths[at].sum() * (1 + typical / top)
    passes = math.ceil(lengths[levels > top].sum() * leaving)

    def are_too_few(odds: float) -> bool:
        chance = special.bdtr(passes, passes + rose.sum(), odds / (1 + odds))
        return bool(passes <= _MOST_PASSED * odds * rose.sum() and chance < _SIGNIFICANCE)

    if not are_too_few(lengths[at].sum() / lengths[near].sum()):
        return False
    return are_too_few(_odds_by_age(lengths, rises, at, near, rose))


def _odds_by_age(lengths: Floats, rises: Floats, at: Bools, near: Bools, rose: Bools) -> float:
    """Arrivals expected `at` the top for each that came `near` it, as long after the last one.

    The top is reached just after an arrival, when regular traffic sends nobody anyway.
    """
    starts = np.cumsum(lengths) - lengths
    ages = starts - np.maximum.accumulate(np.where(rises > 0, starts, 0))
    gaps = (ages + lengths)[rose]
    edges = np.unique(np.append(0.999 * gaps.min(), np.quantile(gaps, np.linspace(0.1, 1, 10))))
    top, below = (
        np.diff([np.clip(edge - ages[own], 0, lengths[own]).sum() for edge in edges])
        for own in (at, near)
    )
    came = np.diff(np.sort(gaps).searchsorted(edges, "right"))
    return float(came @ (top / np.maximum(below, 1e-300)) / len(gaps))


def most_in_use(trace: Trace, station: str) -> float:
    """The peak use of a station with one resource. A row without an amount takes 1."""
    ceiling = find_ceiling(trace)
    if ceiling and ceiling.passed and (ceiling.column or not trace.amounts):
        return plain(exact(ceiling.level))
    amounts = np.nan_to_num(trace.amounts.get((station, None), np.ones(len(trace))), nan=1)
    most = levels_over_time(trace.arrival, trace.duration, amounts)[1].max(initial=amounts.max())
    return plain(exact(float(f"{most:.10g}")))


def ceiling_data(trace: Trace, ceiling: Ceiling, missed: Floats) -> dict[str, Any]:
    """`missed` is how many like each row were turned away."""
    lost, span = float(missed.sum()), trace.end - trace.arrival[0]
    share = max(lost / (lost + len(trace)), 1e-300)
    return {
        "level": ceiling.level,
        "column": ceiling.column,
        "visits": int(np.count_nonzero(ceiling.full[0][1:] > ceiling.full[1][:-1])) + 1,
        "passed": ceiling.passed,
        "turned_away": lost,
        "blocking": share,
        "offered_load": float((1 + missed) @ trace.duration / span),
        "steady_load": None if ceiling.column else erlang.most_load(ceiling.level, share),
    }


def ceiling_words(about: Any) -> str:
    level = f"{number(about['level'], 12)} " + (
        f"of {about['column']!r} in use" if about["column"] else "present"
    )
    more = f"{'at least' if about['column'] else 'about'} {about['turned_away']:,.0f} more"
    share = f"{more} ({number(100 * about['blocking'], 2)}% of all)"
    load, steady = about["offered_load"], about["steady_load"]
    words = f"{number(load, 3)} erlangs"
    if steady and steady > 1.1 * load:
        words += f" on average, as hard to serve as a steady {number(steady, 3)},"
    seldom = "hardly passes" if about["passed"] else "never passes"
    return (
        f"the log reaches a ceiling of {level} {about['visits']:,} times and {seldom} it, so "
        f"it seems to hold only those who were served. An offered load of {words} would explain "
        f"it, with {share} turned away; {_ADDED if about['added'] else _ADD}"
    )
