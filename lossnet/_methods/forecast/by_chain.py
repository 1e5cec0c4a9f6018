"""The law of the chain at each time, by uniformisation (Jensen, 1953)."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple, TypeVar

import numpy as np

from lossnet import _limits
from lossnet._compiler.features import covers
from lossnet._compiler.network import Network
from lossnet._errors import TooLargeError, UnsupportedError
from lossnet._methods.forecast.course import Course, Forecaster, Horizon, misfit_start, period_at
from lossnet._methods.job import Options
from lossnet._methods.markov.chain import QUEUE, Chain
from lossnet._methods.markov.counted import CountedChain, idle_by_state, misfit_by_state
from lossnet._methods.markov.encoding import Scope
from lossnet._methods.markov.job import independent_classes
from lossnet._methods.markov.ordered import OrderedChain
from lossnet._methods.refusals import in_bytes, in_seconds
from lossnet._results.answer import Figures
from lossnet_solvers import budgets
from lossnet_solvers.arrays import Floats, Ints, Tick, no_tick, tick_part
from lossnet_solvers.markov import transient
from lossnet_solvers.markov.explore import Space, sum_by
from lossnet_solvers.rules import ARRIVED, LOST, QUEUED

_State = TypeVar("_State")
_NEGLECT = 1e-13
"""The most customers that the cuts of a chain may be expected to turn away."""
_FIRST_DEPTH = 8
_LEAST_FIGURE = 1e-25
"""Anything smaller may be due to the trickle that stands in for absent arrivals."""


class _Listing(NamedTuple):
    space: Space
    start: dict[int, float]
    """The probability of each state that time 0 can have."""
    queued: Ints
    """By state."""
    flows: Callable[[Floats, int], Floats]
    """Given a law and its period: class × the rates of arrivals, of refusals and of waits."""


def prepare(network: Network, horizon: Horizon, options: Options) -> Forecaster:
    features, end = network.features, float(horizon.times[-1])
    ordered = network.waits or not covers("unordered", features)
    if "roster" in features and network.delays:
        cause = f"{features['roster']} has a `Schedule`, and customers wait"
    elif "retry" in features and ordered:
        cause = f"{features['retry']} has `retry`, and customers wait, evict or move"
    else:
        steps = end / math.fsum(network.periods or [math.inf]) * len(network.periods)
        _limits.within(steps, _limits.SCHEDULE_STEPS, "steps of the schedules in the forecast")
        kind: type[Chain] = OrderedChain if ordered else CountedChain
        scopes = (Scope(own, apart=True, probed=True) for own in independent_classes(network))
        chains = [_with_start(kind.unchecked(network, x, options.memory), horizon) for x in scopes]
        seconds = sum(_checked_seconds(chain, horizon) for chain in chains)
        return Forecaster(seconds, partial(_run, chains, horizon))
    raise UnsupportedError(f"{cause}, which markov cannot forecast together; use simulate")


def _with_start(chain: Chain, horizon: Horizon) -> Chain:
    """With room for those of the start, and for no longer a queue than can form in the time."""
    encoding, cuts = chain.encoding, chain.cuts.copy()
    for counter, item in encoding.members.items():
        cuts[counter] += horizon.start[encoding.owner[item.variant]]
    streams = encoding.network.streams
    come = horizon.times[-1] * sum(max(s.rates, default=s.rate) * (s.sources or 1) for s in streams)
    cuts[QUEUE] = min(chain.depth, come + 8 * math.sqrt(come) + _FIRST_DEPTH)
    return replace(chain, cuts=cuts)


def _checked_seconds(chain: Chain, horizon: Horizon) -> float:
    """Raises `TooLargeError`."""
    encoding, (states, transitions, *_) = chain.encoding, chain.extent
    streams = [encoding.network.streams[owner] for owner in encoding.scope.classes]
    (seconds, memory), size = chain.listing_cost, f"the chain has about {states:.2g} states"
    memory += 40 * transitions + 24 * states * len(streams)
    if memory > chain.memory or (isinstance(chain, OrderedChain) and states > chain.most):
        raise TooLargeError(f"{size} ({in_bytes(memory)}; {chain.allowed})")
    pace = float((encoding.leaving * chain.counters.highest()).max(initial=0))
    pace += sum(max(s.rates, default=s.rate) * (s.sources or s.peakedness) for s in streams)
    steps = len(horizon.stops(encoding.network))
    jumps = pace * float(horizon.times[-1])
    seconds += transient.advancing_seconds(states, transitions, jumps, steps)
    if seconds > budgets.LONGEST_EXACT:
        raise TooLargeError(f"{size}, which would take {in_seconds(seconds)} to follow")
    return seconds


def _run(chains: list[Chain], horizon: Horizon, tick: Tick) -> Course:
    shape = len(horizon.times), len(horizon.start)
    figures, ranges, states = np.zeros((*shape, 3)), np.zeros((*shape, 2), np.int64), 0
    for done, chain in enumerate(chains):
        own, share = list(chain.encoding.scope.classes), 1 / len(chains)
        figures[:, own], ranges[:, own], count = _solve(
            chain, horizon, tick_part(tick, done * share, share)
        )
        states += count
    blocking, waiting, carried = np.where(figures < _LEAST_FIGURE, 0, figures).transpose(2, 0, 1)
    refused, waited = (Figures.exactly(share.clip(max=1)) for share in (blocking, waiting))
    return Course(refused, waited, Figures.exactly(carried), ranges, {"states": states})


def _solve(chain: Chain, horizon: Horizon, tick: Tick) -> tuple[Floats, Ints, int]:
    """Time × class of blocking, waiting and carried; the same of ranges; and the number of states.

    The cuts move out until they turn nobody away.
    """
    encoding, limit = chain.encoding, chain.encoding.network.queue_limit
    periods = period_at(encoding.network, horizon.times)
    shape = len(periods), len(encoding.scope.classes)
    figures, ranges = np.zeros((*shape, 3)), np.zeros((*shape, 2), np.int64)
    while True:
        listing = _list_states(chain, horizon)
        numbers = encoding.by_class(listing.space.counts).T.copy()
        turned_away = np.zeros(len(chain.cuts))
        for time, law in enumerate(_laws(chain, listing, horizon, turned_away, tick)):
            flows = listing.flows(law, periods[time])
            figures[time, :, :2] = flows[:, 1:] / flows[:, :1].clip(1e-300)
            for row, number in enumerate(numbers):
                own = sum_by(number, law)
                figures[time, row, 2] = own @ np.arange(len(own))
                ranges[time, row] = horizon.range_of(own)
        if turned_away.max() <= _NEGLECT:
            return figures, ranges, len(listing.queued)
        cuts = np.where(turned_away > _NEGLECT, chain.cuts + chain.cuts // 2 + 4, chain.cuts)
        cuts[QUEUE] = min(int(cuts[QUEUE]), math.inf if limit is None else limit)
        chain = replace(chain, cuts=cuts)
        _checked_seconds(chain, horizon)


def _laws(
    chain: Chain, listing: _Listing, horizon: Horizon, turned_away: Floats, tick: Tick
) -> Iterator[Floats]:
    """The law at each time. `turned_away` gathers a bound on those whom each cut refuses."""
    network, space = chain.encoding.network, listing.space
    at_cut = (np.column_stack([space.counts, listing.queued]) >= chain.cuts) & chain.is_cut
    watched = np.flatnonzero(at_cut.any(axis=1))
    law = sum_by(np.array([*listing.start]), np.array([*listing.start.values()]), len(at_cut))
    inflow_of = lru_cache(3)(lambda period: space.inflow(chain.rates[period]))
    stops = horizon.stops(network)
    lengths, asked = np.diff(stops, prepend=0), np.isin(stops, horizon.times)
    for step, period in enumerate(period_at(network, stops - lengths / 2)):
        if lengths[step] > 0 and (inflow := inflow_of(period)).nnz:
            report = partial(tick, step / len(stops))
            law, visits = transient.advance(inflow, lengths[step], law, report)
            turned_away += visits[watched] @ at_cut[watched]
        if asked[step]:
            yield law


def _list_states(chain: Chain, horizon: Horizon) -> _Listing:
    if isinstance(chain, OrderedChain):
        return _list_ordered_states(chain, horizon)
    assert isinstance(chain, CountedChain)
    encoding, space = chain.encoding, chain.explore(no_tick)
    entering = space.successors()[:, len(chain.counters.cap) :]

    def seated(state: int, variant: int) -> list[tuple[int, float]]:
        return [(entering[state, variant], 1)] if space.placement[state, variant] >= 0 else []

    rates = np.zeros((len(encoding.scope.classes), 3, len(space.counts)))
    for own, owner in zip(rates, encoding.scope.classes, strict=True):
        own[0] = idle_by_state(encoding, space.counts, owner)
        own[1] = own[0] * misfit_by_state(encoding, space.placement, owner)
    start, queued = _start_law(chain, horizon, 0, seated), np.zeros(len(space.counts), np.int64)
    return _Listing(space, start, queued, lambda law, _: rates @ law)


def _list_ordered_states(chain: OrderedChain, horizon: Horizon) -> _Listing:
    start = _start_law(chain, horizon, chain.empty, chain.dynamics(0).seated)
    listed, classes = chain.explore(start, no_tick), len(chain.encoding.scope.classes)

    def flows(law: Floats, period: int) -> Floats:
        return listed.mean_flows(law, chain.kinds[1][period])[:classes, [ARRIVED, LOST, QUEUED]]

    return _Listing(listed.space, dict(enumerate(start.values())), listed.queue_lengths(), flows)


def _start_law(
    chain: Chain,
    horizon: Horizon,
    empty: _State,
    seated: Callable[[_State, int], Iterable[tuple[_State, float]]],
) -> dict[_State, float]:
    """Seat those of the start one by one, each on the condition that it fits.

    `seated` gives the states that one more of a variant can lead to, with their probabilities.
    """
    encoding, law = chain.encoding, {empty: 1.0}
    for owner in horizon.seating_order(encoding.network):
        own = encoding.variants_of(owner).tolist()
        odds = [(v, encoding.variants[v].prob * encoding.variants[v].service) for v in own]
        for fitted in range(horizon.start[owner] if own else 0):
            following: dict[_State, float] = defaultdict(float)
            for (variant, share), (state, prob) in itertools.product(odds, law.items()):
                for after, chance in seated(state, variant):
                    following[after] += prob * share * chance
            if not (total := sum(following.values())):
                raise misfit_start(encoding.network, horizon, owner, fitted)
            law = {state: prob / total for state, prob in following.items()}
    return law
