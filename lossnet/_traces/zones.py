"""Local times that span a change of the clock."""

from collections.abc import Sequence
from itertools import product
from zoneinfo import ZoneInfo

import numpy as np

from lossnet._errors import ModelError, brief
from lossnet._io.table.cells import Array
from lossnet._traces.clocks import HOUR

SLACK = np.timedelta64(60, "s")
"""Logs round their times to the minute."""
_RULES = (
    *("Europe/Berlin", "America/New_York", "Europe/London", "Europe/Helsinki", "Australia/Sydney"),
    *("Pacific/Auckland", "America/Santiago", "America/Sao_Paulo", "America/Mexico_City"),
    *("Asia/Jerusalem", "Africa/Cairo"),
)
"""One zone for each of the common rules of summer time."""


def read_zone(name: object) -> ZoneInfo:
    if not isinstance(name, str) or (zone := _zone(name)) is None:
        raise ModelError(f"timezone: {brief(name)} is not a zone's name, such as 'Europe/Zurich'")
    return zone


def _zone(name: str) -> ZoneInfo | None:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None


def in_utc(
    zone: ZoneInfo, moments: Sequence[Array], stay: Array | None
) -> tuple[list[Array], Array]:
    """Each column in UTC (NaT in a skipped hour), and a mask of the rows that stay ambiguous.

    In an hour that came twice, a row gets the earliest reading that keeps its times in order, and
    its last two a `stay` apart.
    """
    early, late = (
        np.stack([_reading(x, zone, summer) for x in moments]) for summer in (True, False)
    )
    early, late = np.minimum(early, late), np.maximum(early, late)
    unsure = (early < late).any(axis=0)
    rows = np.flatnonzero(unsure)
    # Reading × column × row.
    readings = np.array(list(product(*zip(early[:, rows], late[:, rows], strict=True))))
    gaps = np.diff(readings, axis=1)
    fits = ~(gaps < 0 * HOUR).any(axis=1)
    if stay is not None:
        exact = abs(gaps[:, -1] - stay[rows]) <= SLACK
        fits = np.where(exact.any(axis=0), exact, fits)
    early[:, rows] = readings[fits.argmax(axis=0), :, np.arange(len(rows))].T
    unsure[rows] = (fits & (abs(readings - early[:, rows]) > 0 * HOUR).any(axis=1)).any(axis=0)
    return list(early), unsure


def _reading(local: Array, zone: ZoneInfo, summer: bool) -> Array:
    """In UTC. `summer` settles a time that the clock showed twice."""
    import pandas as pd

    index = pd.DatetimeIndex(local).tz_localize(zone, np.full(len(local), summer), "NaT")
    return np.asarray(index.tz_convert(None), "M8[us]")


def guess_zone(moments: Sequence[Array], stay: Array | None) -> tuple[ZoneInfo, int] | None:
    """A zone whose clock change explains rows that are an hour out, and the first of those."""
    if len(moments) < 2:
        return None
    start, end = moments[-2:]
    odd = end < start if stay is None else abs(abs(end - start - stay) - HOUR) <= SLACK
    if not len(rows := np.flatnonzero(odd)[:10_000]):
        return None
    own = None if stay is None else stay[rows]
    explained = {}
    for zone in filter(None, map(_zone, _RULES)):
        (first, last), _ = in_utc(zone, [start[rows], end[rows]], own)
        fits = last >= first if own is None else abs(last - first - own) <= SLACK
        if fits.any():
            explained[zone] = rows[fits]
    for zone in sorted(explained, key=lambda zone: -len(explained[zone])):
        if all((np.isnat(_reading(x, zone, True)) == np.isnat(x)).all() for x in moments):
            return zone, int(explained[zone][0])
    return None
