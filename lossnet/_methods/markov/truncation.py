"""Where to cut off the queue, and the counters that are unbounded or never near their bound."""

import math
from collections.abc import Iterator

import numpy as np

from lossnet._methods.markov.encoding import Encoding
from lossnet_solvers.arrays import Floats, Ints
from lossnet_solvers.erlang.loss import each_blocking
from lossnet_solvers.markov.explore import Indices, sum_by
from lossnet_solvers.rules import ENDLESS, ClassRule

NEGLECT = 1e-13
"""Of the time in which a counter is not zero, the most that may lie beyond its cap."""
_AIM = math.log(1e16)
_UNDERFLOW = math.log(1e300)
_BURST = 10_000
_HIGHEST = 2**31 - 2
_SIZES = np.unique(np.geomspace(1, _HIGHEST, 600).round())
"""The sizes of a queue or an orbit at which its law is sketched."""
_WHOLE_QUEUE = 2000
"""A `queue_limit` up to this is not cut short, if all who wait are alike."""


def first_cuts(encoding: Encoding) -> Ints:
    """The cap of each counter, and then of the queue: a guess, which the solution must confirm."""
    orbit, waits = encoding.counters.orbit, encoding.network.waits
    cuts = np.append(_service_caps(encoding), 0)
    if waits or (orbit >= 0).any():
        pools, rates = _as_pools(encoding), _peak_rates(encoding)
        for variant in np.flatnonzero(orbit >= 0).tolist():
            cap = _orbit_cap(encoding.rules[variant], rates[variant], *pools[variant])
            cuts[orbit[variant]] = cap if encoding.tracked[variant] else 1
        if waits:
            cuts[-1] = (_ordered_depth if encoding.ordered else _depth)(encoding, *pools.T)
    return np.asarray(np.minimum(cuts, _HIGHEST), np.int64)


def marginal(values: Ints | Indices, law: Floats, cap: int) -> Floats:
    """The law of a counter, up to its cap or to one past its highest value."""
    return sum_by(values.clip(max=cap), law, min(cap, int(values.max()) + 1) + 1)


def neglected(law: Floats) -> float:
    """About the share of a counter's busy time that lies beyond the end of its law."""
    return float(law[-1] * max(len(law) / 10, 1) / (law[1:].sum() or 1))


def raised_cap(law: Floats) -> int:
    """Where the tail should become negligible, if it goes on falling as it does."""
    cap = len(law) - 1
    further = 2.0 * cap
    if cap > 3 and 0 < law[-2] < law[-3]:
        steps = math.log(NEGLECT / 100 / neglected(law)) / math.log(law[-2] / law[-3])
        further = min(1.1 * steps, further)
    return min(cap + int(further) + 4, _HIGHEST)


def _peak_rates(encoding: Encoding) -> Floats:
    """By variant, with all sources idle and nobody lost before moving."""
    sources = np.array([stream.sources or 1 for stream in encoding.streams], float)
    inflows = np.array([stream.peak_inflow for stream in encoding.streams])
    return np.asarray(sources * encoding.arriving.max(axis=0) + inflows * encoding.probs)


def _counter_loads(encoding: Encoding) -> Iterator[tuple[int, Ints, float]]:
    """For each variant: its number, the counter of each of its placements, and its highest load."""
    owned: list[list[int]] = [[] for _ in encoding.streams]
    for item in encoding.placements:
        if item.counter >= 0:
            owned[item.variant].append(item.counter)
    for variant, rate in enumerate(_peak_rates(encoding)):
        stream = encoding.streams[variant]
        stay = max(stream.mean_services, default=stream.mean_service) * stream.slowest
        yield variant, np.array(owned[variant], np.int64), rate * stay


def _service_caps(encoding: Encoding) -> Floats:
    """From the tail of each counter's law, were nobody refused."""
    held, width = encoding.counters.holdings, len(encoding.counters.cap)
    loads, spreads = np.zeros(width), np.ones(width)
    for variant, own, load in _counter_loads(encoding):
        stream = encoding.streams[variant]
        loads[own] += load
        # Peaks and batches make the number in service vary more than under Poisson arrivals.
        spreads[own] = spreads[own].clip(max(stream.peakedness, 2 * stream.mean_batch - 1))
    finite = np.isin(np.arange(width), held["counter"][held["room"] < ENDLESS])
    # A counter that holds capacity needs its far tail, which decides very rare blocking.
    depth = np.where(finite, _UNDERFLOW, _AIM)
    bursty = loads + np.sqrt(2 * depth * loads * spreads) + depth * spreads
    caps = np.where(spreads > 1, bursty, _poisson_tail(loads, depth))
    return np.where(finite & encoding.network.waits, caps.clip(_BURST), caps)


def _poisson_tail(mean: Floats, depth: Floats) -> Floats:
    """A count whose Poisson tail is below exp(−depth) of that at 1, by Chernoff's bound."""
    mean = mean.clip(1e-290, 10.0 * _HIGHEST)
    depth = depth - np.log(np.minimum(mean, 1))
    count = mean + np.sqrt(2 * mean * depth) + depth
    for _ in range(6):
        count = (count - mean + depth) / np.log1p((count - mean) / mean)
    return np.asarray(np.ceil(count) + 1)


def _as_pools(encoding: Encoding) -> Floats:
    """Each variant as if on one pool: its servers, and the load on each."""
    held, most = encoding.counters.holdings, encoding.counters.reach()
    variants, (loads, worst) = list(_counter_loads(encoding)), np.zeros((2, len(most)))
    servers = [min(most[own].sum(dtype=float), 1e9) for _, own, _ in variants]
    for variant, own, load in variants:
        np.add.at(loads, own, load * np.minimum(most[own] / (servers[variant] or 1), 1))
    offered = sum_by(held["cell"], loads[held["counter"]] * held["amount"])
    np.maximum.at(worst, held["counter"], offered[held["cell"]] / held["room"])
    return np.column_stack([servers, [worst[own].max(initial=0) for _, own, _ in variants]])


def _depth(encoding: Encoding, servers: Floats, utilisation: Floats) -> float:
    """The longest queue that matters, as if its lengths fell geometrically."""
    # Large demands leave room idle, and customers of unequal sizes leave the queue in bursts.
    ratio = float((utilisation * (1 + 0.2 / servers.clip(1))).max()) ** 0.8
    depth = 4 + _AIM / -math.log(max(ratio, 1e-300)) if ratio < 1 else _HIGHEST
    return min(depth, encoding.streams[0].sources or _HIGHEST)


def _ordered_depth(encoding: Encoding, servers: Floats, utilisation: Floats) -> float:
    """The same where some give up: the depth of those who do not, and that of those who do."""
    rates, patience = _peak_rates(encoding), np.array([rule.patience for rule in encoding.rules])
    busiest = (utilisation * (1 + 0.02 * (len(rates) > 1) / servers.clip(1))).max(initial=1e-300)
    served, depth = rates.sum() / busiest, 4.0
    for own in (patience == math.inf, (patience > 0) & (patience < math.inf)):
        if own.any():
            depth += _mode_and_end(rates[own].sum() / (served + _SIZES / patience[own].max()))[1]
    network = encoding.network
    callers = sum(network.streams[k].sources or math.inf for k in encoding.scope.classes)
    depth, limit = min(depth, callers + 1), network.queue_limit
    whole = _WHOLE_QUEUE if np.count_nonzero(patience) == 1 else 0
    return limit if limit is not None and limit <= max(depth, whole) else depth


def _orbit_cap(rule: ClassRule, rate: float, servers: float, utilisation: float) -> float:
    """Where the orbit's law would become negligible, were it a birth-death process."""
    prob, retries = rule.retry, _SIZES / rule.delay
    if prob == 1:
        # A peak, or classes that give way, can overload a pool that is stable all the same.
        utilisation = min(utilisation, 1 - 1e-6) if utilisation < 1 else 0.9
    served = rate / max(utilisation, 1e-300) if servers else 0
    loads = servers * utilisation * (1 + retries / rate)
    refused = each_blocking(np.full(len(_SIZES), servers), loads)
    steady = rate * prob * refused / (retries * (1 - prob * refused) + 1e-300)
    in_bursts = rate * prob / (retries * (1 - prob) + served + 1e-300)
    mode, end = _mode_and_end(np.maximum(steady, in_bursts))
    # A large pool stays full for a while, so its orbit swings further than this process does.
    return end + 2 + max(end - mode, 0) * math.sqrt(min(servers, 2000)) / 40


def _mode_and_end(ratios: Floats) -> tuple[float, float]:
    """Of a birth-death process with these ratios of births to deaths at the `_SIZES`."""
    height = np.cumsum(np.log(ratios + 1e-300) * np.diff(_SIZES, prepend=0))
    negligible = np.maximum.accumulate(height) - height > _AIM
    return _SIZES[height.argmax()], _SIZES[negligible].min(initial=_HIGHEST)
