"""The design of a run: its engine, replications and warm-up, and what they will cost.

Nothing here depends on the machine or the workers, so that a seed always gives the same numbers.
"""

import math
from dataclasses import dataclass
from typing import Literal

from lossnet import _limits
from lossnet._compiler.features import PRODUCT_FORM
from lossnet._compiler.network import Network, Stream
from lossnet._errors import ModelError, TooLargeError, UnsupportedError
from lossnet._methods.job import Options
from lossnet._methods.simulate.traffic import Traffic, has_fixed_needs, survey
from lossnet._methods.workers import worker_count
from lossnet._model.laws import Law
from lossnet._model.size import Linear
from lossnet_solvers.simulation.routes import stride_of

EngineName = Literal["jumps", "lean", "general", "interpreted"]

DEFAULT_RTOL = 0.02
MOST_REPLICATIONS = 10_000
LEAST_BATCHES = 16
WARMUP = 8
"""In units of the longest mean service."""
_DEFAULT_SECONDS = 4
_RTOL_SECONDS = 120
"""Work, in seconds of one core, after which a precision is given up."""
_WARMUP_SECONDS = 10
_FIRST_ROUND = 200_000
_LONG = 10**6
_OWN_STREAMS = 16
_NANOSECONDS = {
    "jumps": (14, 7),
    "lean": (35, 12),
    "general": (130, 35),
    "interpreted": (25e3, 8e3),
}
"""For an arrival, and for each resource that it looks at."""
_LEAN_FEATURES = PRODUCT_FORM - {"sources"} | {"reserve"}


@dataclass(frozen=True)
class Design:
    traffic: list[Traffic]
    engine: EngineName
    pooled: bool
    """Whether classes that are alike share their random streams."""
    cost: float
    """Seconds of one core for each arrival."""
    rate: float
    relaxation: float
    """The longest time that a class takes to forget its state."""
    replications: int
    warmup: float
    rtol: float | None
    first_arrivals: int
    most_arrivals: int
    most_held: int
    """The customers that one replication may hold."""
    stable: bool
    """Whether it is proven that those who wait do not pile up."""
    expected_arrivals: float
    seconds: float
    memory: float


def design_run(network: Network, options: Options) -> Design:
    stable = _check_stable(network, options)
    traffic = survey(network)
    rate, relaxation = math.fsum(t.rate for t in traffic), max(t.memory for t in traffic)
    engine = _engine(network, options, traffic, rate)
    cost = _cost(network, traffic, engine) / rate
    rtol, most = _goal(options, cost)
    first = most if rtol is None and options.seconds is None else min(_FIRST_ROUND, most)
    if options.seconds is not None:
        first = min(first, max(1000, int(options.seconds / cost / 10)))
    cycle = rate * math.fsum(network.periods)
    replications = _replications(network, options, max(WARMUP * relaxation * rate, cycle), first)
    _check_cycle(cycle * max(replications, LEAST_BATCHES), cost, most)
    warmup = options.warmup
    if warmup is None:
        affordable = max(first * cost, min(_WARMUP_SECONDS, (options.seconds or math.inf) / 2))
        least = WARMUP * min(sum(t.present for t in traffic), 1e5) * (engine != "interpreted")
        warmup = min(WARMUP * relaxation, max(affordable / cost / replications, least) / rate)
        warmup += first / replications / rate / 4 * network.waits
    _limits.within(warmup * rate * replications, _limits.ARRIVALS, "arrivals of warm-up")
    memory, most_held = _memory(network, options, traffic, engine, replications)
    expected = most if rtol is None else min(most, max(first, 400 / rtol**2))
    expected = max(expected, cycle * replications)
    cores = 1 if engine == "interpreted" else min(worker_count(options), replications)
    seconds = (expected + warmup * rate * replications) * cost / cores
    seconds = min(seconds, options.seconds or math.inf) + 1e-3 * replications
    hurried = engine == "lean" and _is_long(options) and "reserve" not in network.features
    pooled = hurried or len(traffic) > _OWN_STREAMS
    return Design(
        *(traffic, engine, pooled, cost, rate, relaxation, replications, warmup, rtol),
        *(max(first, replications), most, most_held, stable, expected, seconds, memory),
    )


def _check_stable(network: Network, options: Options) -> bool:
    if not network.waits:
        return not any(s.retry and s.retry.prob == 1 and not s.sources for s in network.streams)
    refuse_retry_in_queue(network)
    from lossnet._methods.markov.stability import check_stable

    return bool(check_stable(network)) and options.admit is None


def refuse_retry_in_queue(network: Network) -> None:
    if network.waits and "retry" in network.features:
        raise ModelError(
            f'{network.features["retry"]} has `retry`, but with when_full="wait" nobody is refused'
        )


def _is_long(options: Options) -> bool:
    """Shortcuts that keep less of common random numbers serve only where their speed is felt."""
    return (options.arrivals or _LONG * bool(options.seconds or options.rtol)) >= _LONG


def _engine(network: Network, options: Options, traffic: list[Traffic], rate: float) -> EngineName:
    if options.admit is not None or options.on_event is not None:
        if options.executor is not None:
            raise UnsupportedError("admit= and on_event= run in this process; leave out executor=")
        return "interpreted"
    if not network.features.keys() <= _LEAN_FEATURES:
        return "general"
    # The lean engine looks at the levels once in so many arrivals, and would miss brief visits.
    stride = stride_of(len(network.resources) + len(network.streams))
    pairs = zip(network.streams, traffic, strict=True)
    briefest = min((stream.mean_service for stream, t in pairs if not t.probe), default=math.inf)
    if 20 * briefest * rate < stride or not all(map(has_fixed_needs, network.streams)):
        return "general"
    rarest = min(s.rate * branch.prob for s in network.streams for branch in s.branches)
    alike = sum(s.load for s in network.streams) <= 4 * briefest * rate and rarest > 1e-6 * rate
    plain = network.features.keys() <= {"limit", "random demand"}
    return (
        "jumps"
        if _is_long(options) and alike and plain and not any(t.probe for t in traffic)
        else "lean"
    )


def _cost(network: Network, traffic: list[Traffic], engine: EngineName) -> float:
    """Seconds of one core for each simulated time unit."""
    fixed, each = _NANOSECONDS[engine]
    total = 0.0
    for stream, item in zip(network.streams, traffic, strict=True):
        machines = [network.resources[r].machines for r, _ in stream.amounts()]
        looks = (len(machines) + (sum(machines) - len(machines)) / 25) / len(stream.branches)
        total += item.rate * (item.attempts * (fixed + each * looks) + _drawing_cost(stream))
    return total * 1e-9 * (1 + math.log2(1 + sum(t.present for t in traffic) / 1e4) / 2)


def _drawing_cost(stream: Stream) -> float:
    """Nanoseconds for each customer."""
    amounts = [amount for _, amount in stream.amounts() if isinstance(amount, Law)]
    laws = [stream.gaps, stream.size, stream.service]
    cost = 10 * sum(isinstance(law, Law) and not law.exponential for law in laws)
    cost += 30 * len(amounts) // len(stream.branches)
    if isinstance(stream.service, Law | Linear) or stream.size is None:
        return cost
    if stream.size.discrete:
        return cost + 100
    example = stream.service_given(float(stream.size.ppf(0.5)))
    return cost + (1e6 if hasattr(example, "source") else 3e3 if example.exponential else 6e4)


def _goal(options: Options, cost: float) -> tuple[float | None, int]:
    """The precision to aim at, and the most arrivals to spend on it."""
    if options.arrivals is not None:
        return options.rtol, options.arrivals
    if options.seconds is not None:
        most = options.seconds / cost if options.rtol is None else _limits.ARRIVALS
        return options.rtol, int(min(max(1e4 * most, 1e6), _limits.ARRIVALS))
    seconds = _DEFAULT_SECONDS if options.rtol is None else _RTOL_SECONDS
    return options.rtol or DEFAULT_RTOL, max(int(seconds / cost), 1000)


def _replications(network: Network, options: Options, overhead: float, arrivals: int) -> int:
    if options.replications is not None:
        _limits.within(options.replications, MOST_REPLICATIONS, "replications")
        if options.arrivals is not None and options.arrivals < options.replications:
            raise ModelError("arrivals is the total, so it must be at least `replications`")
        return options.replications
    cheap = 32 * overhead <= max(arrivals, 1e6) and not network.waits
    return min(32 if cheap else LEAST_BATCHES, arrivals)


def _check_cycle(least: float, cost: float, asked: int) -> None:
    if least > asked and least * cost > 10 * _RTOL_SECONDS:
        raise TooLargeError(
            f"whole cycles of the schedule take at least {least:.3g} arrivals; "
            "ask for that many with arrivals=, or shorten the cycle"
        )


def _memory(
    network: Network,
    options: Options,
    traffic: list[Traffic],
    engine: EngineName,
    replications: int,
) -> tuple[float, int]:
    """The bytes that the run should take, and how many customers a replication may hold."""
    widest = max(sum(1 for _ in s.amounts()) // len(s.branches) for s in network.streams)
    each = {
        "jumps": 12,
        "lean": 40,
        "general": 2 * (80 + 16 * min(widest, 50)),
        "interpreted": 600,
    }[engine]
    held = sum(t.present for t in traffic)
    for stream, item in zip(network.streams, traffic, strict=True):
        held += item.rate * (item.attempts - 1) * stream.retry.delay if stream.retry else 0
    counts = 48 * len(network.streams) * max(len(network.periods), 1)
    cells = 8 * sum(item.machines + 3 for item in network.resources)
    needed = replications * (each * held + cells) + 3 * max(replications, LEAST_BATCHES) * counts
    allowed = max(options.memory, _limits.DEFAULT_MEMORY)
    if needed > allowed:
        raise TooLargeError(
            f"{replications} replications with about {held:.3g} customers present in each take "
            f"{needed / 2**30:.3g} GiB; raise memory=, or lower replications="
        )
    return needed + replications * 5e5, int(2 * allowed / replications / each)
