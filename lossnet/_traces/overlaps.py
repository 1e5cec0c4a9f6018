"""Rows that overlap where they cannot both hold capacity: in one call, or on one bed."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lossnet._io.table import Table
from lossnet._io.table.cells import is_gap
from lossnet._traces.columns import TraceTable, advice, which
from lossnet._traces.exports import PLACES, SITES
from lossnet_solvers.arrays import Bools, Floats

_MOST_OVERLAPS = 0.3
"""A column on which a larger share of stays overlap names a type or a zone, and no one place."""


def merge_records(table: Table, column: str, arrival: Floats, duration: Floats) -> Bools:
    """Records that share an id, and overlap or touch, are one stay.

    Lengthens each `duration` to the end of its stay, and marks all but each stay's first record.
    """
    stays = _by_key(table, [column], arrival, duration)
    busy_until = stays.groupby("key")["end"].cummax().groupby(stays["key"]).shift()
    continues = stays["start"] <= busy_until
    duration[stays.index] += (
        stays["end"].groupby((~continues).cumsum()).transform("max") - stays["end"]
    )
    return np.isin(np.arange(len(arrival)), stays.index[continues])


def check_places(log: TraceTable, arrival: Floats, duration: Floats) -> None:
    """Warn of the stays during which another begins on the same connector, bed or room.

    If the user named the place, their `duration` is cut short there.
    """
    if (given := log.extras.get("place")) is not None:
        parts = [given] if log.table.find(given) else filter(None, given.split("+"))
        keys = [log.table.require(part.strip()) for part in parts]
    else:
        keys = log.unused(PLACES) and log.unused(SITES, PLACES)
    if not keys:
        return
    stays, name = _by_key(log.table, keys, arrival, duration), "+".join(keys)
    following = stays.groupby("key")["start"].shift(-1)
    rows, repeats = stays.index[following < stays["end"]], stays.duplicated().sum()
    if given:
        duration[rows] = following[rows] - arrival[rows]
        outcome = "and were ended there"
    elif len(rows) - repeats > max(_MOST_OVERLAPS * len(arrival), 10):
        return
    else:
        outcome = (
            "so the need is overstated if that serves one at a time; end each where the next "
            f"begins with {advice('place', name)}, or keep them with --column place="
        )
    if len(rows):
        some = which(log.table, np.isin(np.arange(len(arrival)), rows))
        log.warnings.append(
            f"stays overlap, in {some}, with the next on the same {name!r}, {outcome}"
        )


def _by_key(table: Table, keys: Sequence[str], arrival: Floats, duration: Floats) -> Any:
    """The rows that have a key, in order of key and time, and indexed by their positions."""
    import pandas as pd

    parts = [table.categories(column) for column in keys]
    key = pd.MultiIndex.from_arrays([codes for codes, _ in parts]).factorize()[0]
    codes, texts = parts[-1]
    has_key = np.array([not is_gap(text) for text in texts], bool)[codes]
    stays = pd.DataFrame({"key": key, "start": arrival, "end": arrival + duration})
    return stays[has_key].sort_values(["key", "start", "end"])
