"""The importance function for splitting: how near a state is to a rare loss.

A bottleneck is a weighted sum of occupancies that must be high for some class to be lost. Its
score is that sum, with the customers who wait. A state's importance is the highest, over the
bottlenecks, of −log P(score or more), which pilot runs learn.

Where service times are not memoryless, the present occupancy says little: what counts is how many
will still be there. The score is then the highest, over the times τ ahead, of

    the amount that will still be held at τ + Σ load · G_e(τ) · (exp(θ amount) − 1) / θ,

G_e being the equilibrium law of service. Times θ, that is the log-likelihood ratio of traffic that
is exponentially tilted to fill the bottleneck at τ, but for a constant.
"""

import math
from typing import NamedTuple

import numpy as np

from lossnet_solvers.arrays import Floats, Ints
from lossnet_solvers.jit import inlined, subroutine
from lossnet_solvers.records import Index, Records, Rows
from lossnet_solvers.rules import ADMITTED, RESUMED
from lossnet_solvers.simulation.pacing import service_left
from lossnet_solvers.simulation.state import LoopState
from lossnet_solvers.simulation.totals import log_bin

SPLITS = 4
"""The copies that a path becomes at each level. So a level is 4 times as rare as the last."""
_WEIGHTS = float(SPLITS) ** -np.arange(128)
HORIZON_BITS = 5
_EVIDENCE = 3
"""A score's probability is taken as known once this many runs, and a quarter of all, reach it."""


class Term(NamedTuple):
    place: Index
    weight: float


class Bottleneck(NamedTuple):
    first: Index
    end: Index
    """Its terms."""
    waiting: float
    """The weight of each customer who waits."""
    lowest: float
    scale: float
    """A score falls in the bin (score − lowest) × scale."""


class LookAhead(NamedTuple):
    """All arrays are empty if the present occupancy is enough."""

    expected: Floats
    """Bottleneck × horizon: the sum over classes in the formula above."""
    horizon_of: Rows
    """By the `log_bin` of a remaining service time × `scale`: the last horizon that it reaches."""
    scale: float
    first: Ints
    terms: Records[Term]
    """With `first`, by option: what its customers add to each bottleneck."""


class Importance(NamedTuple):
    bottlenecks: Records[Bottleneck]
    terms: Records[Term]
    """The places are cells."""
    look_ahead: LookAhead
    heights: Floats
    """Bottleneck × bin: the importance, in levels."""


class Scores(NamedTuple):
    """What a run has seen of each bottleneck."""

    histogram: Floats
    """Bottleneck × bin, weighted."""
    highest: Ints
    """The highest bin that was reached in a path that was split for this bottleneck, or not at all.

    Copies made for another bottleneck reach high bins too, but with misleadingly small weights.
    """


@inlined
def height_of(
    importance: Importance,
    state: LoopState,
    held: Floats,
    records: int,
    level: int,
    seen: Scores,
) -> float:
    """The importance of a state that a path has at a level. From time 0, it notes the scores.

    `held` is scratch space like `look_ahead.expected`. Only the first `records` are in use.
    """
    weight = _WEIGHTS[level] if state.cursor[0].now >= 0 else 0.0
    if held.size:
        _sum_by_horizon(importance.look_ahead, state, held, records)
    height = 0.0
    for number in range(len(importance.bottlenecks)):
        bottleneck, score = importance.bottlenecks[number], 0.0
        position = np.uint64(bottleneck.first)
        while position < bottleneck.end:
            term = importance.terms[position]
            score += term.weight * state.used[term.place]
            position += np.uint64(1)
        staying = 0.0
        for horizon in range(held.shape[1] - 1, -1, -1):
            staying += held[number, horizon]
            score = max(score, staying + importance.look_ahead.expected[number, horizon])
        score += bottleneck.waiting * state.cursor[0].backlog
        spot = max((score - bottleneck.lowest) * bottleneck.scale, 0.0)
        place = np.int64(min(spot, importance.heights.shape[1] - 1.0))
        own = importance.heights[number, np.uint64(place)]
        seen.histogram[number, np.uint64(place)] += weight
        if place > seen.highest[number] and weight and own >= level - 1:
            seen.highest[number] = place
        height = max(height, own)
    return height


@subroutine
def _sum_by_horizon(look_ahead: LookAhead, state: LoopState, held: Floats, records: int) -> None:
    """The amounts in service, by the last horizon at which each is still held."""
    for number in range(held.shape[0]):
        for horizon in range(held.shape[1]):
            held[number, horizon] = 0
    last = len(look_ahead.horizon_of) - 1
    for who in range(np.uint64(1), np.uint64(records)):
        customer = state.customers[who]
        if customer.stage == ADMITTED or customer.stage == RESUMED:
            remaining = service_left(state.pacing, state, who) * look_ahead.scale
            horizon = look_ahead.horizon_of[np.uint64(min(log_bin(remaining, HORIZON_BITS), last))]
            option = np.uint64(customer.option)
            position = look_ahead.first[option]
            while position < look_ahead.first[option + np.uint64(1)]:
                term = look_ahead.terms[np.uint64(position)]
                held[term.place, horizon] += term.weight
                position += 1


class Rarity:
    """For each bottleneck and bin, −log of the probability of that score or more, in levels."""

    def __init__(self, guess: Floats, handicaps: Floats) -> None:
        """Both are in natural logarithms. A handicap lowers a bottleneck that loses less."""
        self._levels, self._handicaps = guess / math.log(SPLITS), handicaps / math.log(SPLITS)
        self._kept_histogram, self._kept_highest = np.zeros_like(guess), list[Ints]()
        self.reached = np.zeros(len(guess))
        """By bottleneck: the rarest score that the last runs measured."""

    @property
    def known(self) -> float:
        """The highest importance that they measured."""
        return float((self.reached - self._handicaps).max())

    def heights(self, depth: int) -> Floats:
        """The importance, which is at most `depth`."""
        return np.clip(self._levels - self._handicaps[:, None], 0, depth)

    def learn(self, runs: list[Scores], kinds: int, keep: bool) -> None:
        """Take the probabilities from independent runs. Beyond what they reach, keep the shape.

        Of the `kinds` of run, only one may be able to fill a bottleneck. With `keep`, these runs
        also count in later calls.
        """
        histogram = self._kept_histogram + np.sum([run.histogram for run in runs], axis=0)
        highest = self._kept_highest + [run.highest for run in runs]
        if keep:
            self._kept_histogram, self._kept_highest = histogram, highest
        tails = histogram[:, ::-1].cumsum(axis=1)[:, ::-1]
        reached = np.sort(highest, axis=0)[-max(_EVIDENCE, len(highest) // kinds // 4)]
        for number, last in enumerate(reached.tolist()):
            levels, tail = self._levels[number], tails[number, : last + 1]
            if tail[-1] > 0:
                measured = np.log(tail[0] / tail) / math.log(SPLITS)
                levels[last + 1 :] += measured[-1] - levels[last]
                levels[: last + 1] = measured
                self.reached[number] = measured[-1]
