"""Find where a condition changes: gallop in growing strides to bracket the change, then bisect.

If the condition changes more than once, these find one of the changes. No value is tried twice.
"""

import math
from collections.abc import Callable, Sequence


def least_whole(
    enough: Callable[[int], bool], least: int, most: int, start: int | None = None, stride: int = 1
) -> int | None:
    """The least whole number from `least` to `most` that is enough, or None if `most` is not.

    With a guess `start`, the search gallops from there, first by `stride`. Otherwise it bisects.

    >>> least_whole(lambda n: n * n >= 200, 0, 10**15, start=10)
    15
    """
    low, high, probe = least - 1, most + 1, start
    while high - low > 1:
        if probe is None or not low < min(probe, most) < high:
            probe, stride = (low + high) // 2, high - low  # So long a stride ends the galloping.
        probe = min(probe, most)
        if enough(probe):
            high, probe = probe, probe - stride
        else:
            low, probe = probe, probe + stride
        stride *= 2
    return high if high <= most else None


def boundary(
    holds: Callable[[float], bool],
    start: float,
    least: float,
    most: float,
    rtol: float = 0.0,
    ratio: float = 2.0,
    growth: float = 2.0,
) -> tuple[float, float]:
    """Where a condition that holds for small positive numbers stops holding.

    Returns `(low, high)`: it holds at `low` and fails at `high`, and the two are within `rtol` or
    are neighbouring floats. If it fails even at `least`, that is `(0, least)`; if it holds even at
    `most`, `(most, inf)`. The first step from `start` multiplies or divides by `ratio`, which is
    raised to the power `growth` at each further step.

    >>> boundary(lambda x: x * x <= 2, 1.0, 1e-9, 1e9)
    (1.414213562373095, 1.4142135623730951)
    """
    low, high, probe = 0.0, math.inf, min(max(start, least), most)
    while low < probe < high:
        low, high = (probe, high) if holds(probe) else (low, probe)
        if low > 0 and high < math.inf:
            return bisect(holds, low, high, rtol)
        probe = min(low * ratio, most) if low else max(high / ratio, least)
        ratio = min(ratio**growth, 1e100)
    return low, high


def bisect(
    holds: Callable[[float], bool], low: float, high: float, rtol: float
) -> tuple[float, float]:
    """Narrow a bracket of positive numbers, where the condition holds at `low` and not `high`."""
    while high > low * (1 + rtol):
        # The geometric mean is too coarsely rounded to separate the last few floats.
        middle = math.sqrt(low) * math.sqrt(high) if high > low * 1.001 else (low + high) / 2
        if not low < middle < high:
            break
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low, high


def shrink(
    settings: tuple[int, ...], order: Sequence[int], lowest: Callable[[tuple[int, ...], int], int]
) -> tuple[int, ...]:
    """Lower the settings one at a time, in `order`, again and again until none moves.

    `lowest(settings, k)` says how low setting k can go while the others stay as they are.
    """
    before = None
    while settings != before:
        before = settings
        for k in order:
            settings = moved(settings, k, lowest(settings, k))
    return settings


def step_down(
    settings: tuple[int, ...],
    floors: Sequence[int],
    order: Sequence[int],
    enough: Callable[[tuple[int, ...]], bool],
) -> tuple[int, ...]:
    """As `shrink`, but with few tests, as if more were never worse. The settings take turns."""
    strides = dict.fromkeys(order, 1)
    while strides:
        k = next(iter(strides))
        stride = min(strides.pop(k), settings[k] - floors[k])
        if stride > 0 and enough(lower := moved(settings, k, settings[k] - stride)):
            settings, strides[k] = lower, stride + 1
        elif stride > 1:
            strides[k] = 1
    return settings


def moved(settings: tuple[int, ...], k: int, value: int) -> tuple[int, ...]:
    """The settings, with `value` in place k."""
    return (*settings[:k], value, *settings[k + 1 :])
