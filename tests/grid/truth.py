"""Models, and closed forms for exponential demands, whose sums are gamma distributed."""

import math

import mpmath as mp

import lossnet as ln

EXPON = {"dist": "expon"}


def build(stations, **classes):
    return ln.Model.from_dict({"stations": stations, "classes": classes})


def fits(shape, room):
    """P(a sum of `shape` unit exponentials is at most `room`)."""
    if room < 0 or not shape:
        return mp.mpf(room >= 0)
    return mp.gammainc(shape, 0, room, regularized=True)


def weight(count, load, sources=None):
    ways = mp.binomial(sources, count) if sources is not None else 1 / mp.factorial(count)
    return mp.mpf(load) ** count * ways


def gamma_blocking(load, rooms, most=math.inf, sources=None, held_shape=1):
    """One class that takes a unit exponential of each of `rooms`, independently.

    With service equal to the demand, those in service hold gamma amounts of `held_shape` 2.
    """
    seen = None if sources is None else sources - 1
    top = int(min(most, 200 + 2 * math.sqrt(load * min(rooms)) + min(rooms)))
    with mp.workdps(150):
        weights = [weight(n, load, seen) for n in range(top + 1)]
        found, admitted = (
            mp.fsum(
                weights[n] * mp.fprod(fits(n * held_shape + extra, room) for room in rooms)
                for n in range(top + (not extra))
            )
            for extra in (0, 1)
        )
        return float(1 - admitted / found)


def holds(result, name, truth):
    low, high = result.interval[name]
    return 0 <= low <= truth <= high <= 1 and low <= result.blocking[name] <= high
