"""How long the intervals of a table are."""

import re
from collections import Counter
from collections.abc import Mapping
from itertools import pairwise

from lossnet._errors import ModelError
from lossnet._files.table import Table
from lossnet._files.table.header import fold, split_unit

TIME_OF_DAY = re.compile(r"(?<![\d:+])(\d\d?):(\d\d)(?::(\d\d))?(?: ?([ap])m)?", re.IGNORECASE)


def find_period(table: Table, calls: str, labels: Mapping[str, list[str]]) -> float:
    """The length of an interval, from the header of the calls or from the rows' times of day."""
    if re.search(r"(per|/)(hour|hr|h)\)?$", fold(calls)):
        return 3600
    steps = {_step(name, texts) for name, texts in labels.items()} - {None}
    if len(steps) != 1:
        raise ModelError(
            f"{table.name}: no column of times shows how long an interval is; "
            "give it with --period, as in --period 30min"
        )
    return steps.pop() or 0


def _step(name: str, texts: list[str]) -> float | None:
    """The usual step of times of day that keep to a grid, though they may skip the night."""
    if fold(split_unit(name)[0]) in ("hour", "hourofday") and all(map(str.isdecimal, texts)):
        texts = [f"{text[:3]}:00" for text in texts]
    starts = []
    for text in texts:
        if not (found := TIME_OF_DAY.search(text)):
            return None
        hour, minute, second, half = found.groups("")
        hours = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
        starts.append(hours * 3600 + int(minute) * 60 + int(second or 0))
    gaps = [(later - earlier) % 86_400 for earlier, later in pairwise(starts)]
    counts = Counter(min(gap, 86_400 - gap) for gap in gaps if gap)
    step = min(counts, default=0)
    regular = step and counts[step] == max(counts.values()) and not any(g % step for g in gaps)
    return step if regular and step % 300 == 0 and step <= 3600 and 86_400 % step == 0 else None
