"""Tests of whether a run was too short for the model's slowest time scale.

They look only at the counts, and at how the numbers in service and waiting moved, so they apply
to any model.
"""

import itertools
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from lossnet._compiler.customers import queue_members
from lossnet._compiler.network import Network
from lossnet._compiler.scales import largest_of
from lossnet._methods.simulate import tails
from lossnet._methods.simulate.design import WARMUP, Design
from lossnet._methods.simulate.measures import TimeAverages
from lossnet._methods.simulate.rounds import History, arrivals_in
from lossnet._methods.simulate.shares import PlainShares
from lossnet._methods.simulate.traffic import Traffic
from lossnet._results.answer import NotGiven
from lossnet_solvers.arrays import Bools, Floats
from lossnet_solvers.rules import ADMITTED, ARRIVED, LOST, QUEUED, RETRYING
from lossnet_solvers.simulation import intervals
from lossnet_solvers.simulation.totals import WAIT

_FALSE_ALARM = 1e-4
_WIDE_GAP_FALSE_ALARM = 5e-3
_LIKELY = 1.75
"""Standard errors between two starts, beyond which an interval spans both without a warning."""
_SPELLS, _FAR_MORE = 2, 10
_FEW_CLASSES, _EXAMINED = 16, 20
_MOST_SPREAD = 0.35
"""Mean waits that vary more than this between batches have not outlasted the queue's memory."""


class UnseenStay(NamedTuple):
    """The blocking that a seldom seen class could cause the others during a long stay."""

    stream: int
    shares: Floats
    """By class: how much more of it may find no room."""
    halts: bool
    """Its customers can leave too little for the others."""


class Doubts:
    """`counts` are by batch and class. Those from splitting have no `starts` to compare."""

    def __init__(self, design: Design, history: History, counts: Floats, starts: bool) -> None:
        self._design, self._history, self._counts = design, history, counts
        self.bias = max(map(self._initial_bias, design.traffic))
        """The share of the counts that may still reflect how the run started."""
        self.backlog_is_slow = self._backlog_is_slow()
        self.queue_is_slow = design.network.delays and any(
            map(self._queue_is_slow, queue_members(design.network))
        )
        trending = np.flatnonzero(_trending(history.levels[..., :-1])).tolist()
        is_warm = history.warmup >= WARMUP / 2 * design.relaxation
        self.drifting: int | None = trending[0] if trending and is_warm else None
        """A class whose number in service had a trend after a warm-up that should end any."""
        self.regimes: list[tuple[float, str]] = []
        """The overall share lost from each start, and its name, if the starts clearly differ."""
        self._starts: list[Bools] = []
        self._spanned = np.zeros(len(design.traffic), bool)
        if starts and len(design.starts) > 1:
            self._compare_starts()

    @property
    def is_steady(self) -> bool:
        """Whether the run seems to have reached the steady state."""
        return not (self.backlog_is_slow or self.regimes or self.bias) and self.drifting is None

    @property
    def needs_longer(self) -> bool:
        """Whether a queue or an orbit needs a longer run, and one could help."""
        slow = self.backlog_is_slow or (self._design.network.waits and self.queue_is_slow)
        return slow and self.wait_tail[0] > 2

    @property
    def piles_up(self) -> bool:
        """Whether the backlog grew faster than chance makes it."""
        growth = self._history.levels[-1, :, -1] - self._history.levels[0, :, -1]
        chance = math.sqrt(arrivals_in(self._counts) / len(growth))
        spread = growth.std(ddof=1) if len(growth) > 4 else 3 * chance
        return bool(growth.min() > chance and growth.mean() > 3 * spread)

    @cached_property
    def wait_tail(self) -> tuple[float, str]:
        return tails.wait_tail(self._design)

    @cached_property
    def early_losses(self) -> Floats:
        """By class: the most losses that a sticky class can owe to its random first detour.

        It leaves a detour only by losing a call there. Finding the best of m detours costs each
        replication m − 1 calls on average, which the steady state does not lose.
        """
        design, lost = self._design, self._counts[..., LOST].sum(axis=0)
        return np.asarray(np.minimum((design.detours - 1) * design.replications, lost))

    @cached_property
    def unseen_stays(self) -> list[UnseenStay]:
        """The seldom seen classes whose long stays could move an interval by much."""
        counts, came = self._counts, self._counts[..., ARRIVED]
        if not (found := _unseen_stays(self._design, self._history, counts[..., ADMITTED])):
            return []
        short = np.minimum(counts[..., LOST] + counts[..., QUEUED], came)
        value, _, high = intervals.share(short, came, self._design.fates.cluster, np.ones(1))
        return [item for item in found if (item.shares > (high - value) / 2).any()]

    def shares(self) -> PlainShares:
        """How a plain run's intervals allow for all these doubts."""
        fates, came = self._design.fates, self._counts[..., ARRIVED].sum(axis=0)
        missed = np.max([0 * came, *(item.shares for item in self.unseen_stays)], axis=0)
        bias = self.bias + (self.drifting is not None and not self.regimes)
        down, up = bias + self.early_losses / came.clip(1), bias + missed + self.backlog_is_slow
        return PlainShares(fates, down, up, self._starts, self._spanned, bool(self.regimes))

    def _initial_bias(self, item: Traffic) -> float:
        planned, reached, length = self._design.warmup, self._history.warmup, self._history.length
        warmup, memory = reached if reached < planned / 2 else planned, item.relaxation
        if warmup >= WARMUP / 2 * memory or length >= 2 * WARMUP * memory:
            return 0.0
        return min(item.load, 1) * memory / max(length, memory) * math.exp(-warmup / memory)

    def _backlog_is_slow(self) -> bool:
        """Whether the number who wait has not forgotten its start.

        A level's variance over the rate of its rises is a lower bound on the relaxation time (Levin
        and Peres, Markov Chains and Mixing Times, 2017, chapter 13).
        """
        history, rises = self._history, self._counts[..., [QUEUED, RETRYING]].sum()
        if "retry" in self._design.network.features:  # A retry that fails is no rise.
            rises = min(rises, arrivals_in(self._counts))
        backlog = history.levels[..., -1]
        replications = backlog.shape[1]
        if backlog.max() < WARMUP or not (rises and history.length):
            return False
        relaxation = backlog.var() * replications * history.length / rises
        if history.warmup + history.length < 2 * WARMUP * relaxation:
            return True
        # The start's weight in the mean, over that mean's standard error.
        drift = (backlog[-1] - backlog[0]).mean() / (backlog[-1].std() + 1)
        matters = drift * math.sqrt(2 * replications * relaxation / history.length) > 0.5
        return bool(matters and _trending(backlog[..., None]).any())

    def _queue_is_slow(self, members: tuple[int, ...]) -> bool:
        network, totals = self._design.network, self._counts[:, list(members)].sum(axis=1)
        waits = totals[:, WAIT] / np.maximum(totals[:, ADMITTED], 1)
        delayed = totals[:, QUEUED].sum() / max(totals[:, ARRIVED].sum(), 1)
        never_empty = delayed > 0.999 and not tails.is_bounded(network, members)
        return bool(never_empty or (delayed > 0.2 and waits.std() > _MOST_SPREAD * waits.mean()))

    def _compare_starts(self) -> None:
        """Overall, and for each of a few classes: those that fill a start, or else all."""
        starts, fates, counts = self._design.starts, self._design.fates, self._counts
        kinds = np.arange(len(counts)) // self._history.parts % len(starts)
        batches, real = [kinds == k for k in range(len(starts))], ~fates.probes | fates.probes.all()
        classes = [start.fillers[0] for start in starts if start.fillers]
        if classes and len(real) <= _FEW_CLASSES:
            classes = list(range(len(real)))
        lost, came, spells = (
            np.concatenate([x[..., classes], x[..., real].sum(axis=-1, keepdims=True)], axis=-1)
            for x in (fates.troubled(counts), counts[..., ARRIVED], fates.cluster)
        )
        doubtful, apart = _disagreement(lost, came, batches, spells, lingers=not classes)
        self._spanned[classes] = doubtful[:-1]
        self._spanned |= doubtful[-1] or apart
        self._starts = batches if self._spanned.any() else []
        if apart:
            shares = [float(lost[own, -1].sum() / max(came[own, -1].sum(), 1)) for own in batches]
            self.regimes = sorted(zip(shares, (start.name for start in starts), strict=True))


def _disagreement(
    lost: Floats, came: Floats, starts: list[Bools], spells: Floats, lingers: bool
) -> tuple[Bools, bool]:
    """The columns in which the starts may lose different shares, and whether they clearly do.

    `lost` and `came` are batch × column, and `starts` has the batches of each start. Two starts
    are apart if a t-test on ranks says so, which asks for less proof of a wide gap; or if one lost
    far more, and in some batch more than a spell of congestion can explain. `spells` are the
    losses of one such spell. `lingers` says that a small gap is to be expected.
    """
    shares, pairs = lost / np.maximum(came, 1), list(itertools.permutations(starts, 2))
    doubtful, apart = np.zeros(lost.shape[1], bool), False
    for column, (one, other) in itertools.product(range(lost.shape[1]), pairs):
        high, low = shares[one, column], shares[other, column]
        if high.mean() <= low.mean():
            continue
        wide = high.mean() > 2 * low.mean()
        alarm = max(_WIDE_GAP_FALSE_ALARM / len(pairs) / lost.shape[1], _FALSE_ALARM)
        clear = _ranks_differ(high, low, alarm if wide else _FALSE_ALARM)
        long = lost[one, column].max() > _SPELLS * spells[column]
        clear = clear or bool(long and high.mean() > _FAR_MORE * low.mean())
        scatter = math.sqrt(high.var() / len(high) + low.var() / len(low))
        likely = lingers and high.mean() - low.mean() > _LIKELY * scatter
        doubtful[column] |= wide or likely or clear
        apart = apart or clear
    return doubtful, apart


def _ranks_differ(high: Floats, low: Floats, false_alarm: float) -> bool:
    both = np.append(high, low)
    order, freedom = np.sort(both), len(both) - 2
    ranks = (order.searchsorted(both) + order.searchsorted(both, "right")) / 2
    above, below = ranks[: len(high)], ranks[len(high) :]
    spread = (len(above) * above.var() + len(below) * below.var()) / freedom
    error = math.sqrt(spread * (1 / len(above) + 1 / len(below)))
    return bool(above.mean() - below.mean() > -special.stdtrit(freedom, false_alarm) * error)


def _trending(levels: Floats) -> Floats:
    """By level: a paired t-test of its first value against its last, with Bonferroni's bound."""
    change = levels[-1] - levels[0]
    replications, tests = change.shape
    if replications < 4:
        return np.zeros(tests)
    error = np.sqrt((change.var(axis=0, ddof=1) + 1) / replications)
    limit = -special.stdtrit(replications - 1, _FALSE_ALARM / 2 / tests)
    return np.asarray(abs(change.mean(axis=0)) > limit * error)


def _unseen_stays(design: Design, history: History, admitted: Floats) -> list[UnseenStay]:
    """`admitted` is by batch and class. Unseen stays are bounded by the rule of three."""
    network, traffic = design.network, design.traffic
    met = (admitted > 0).sum(axis=0) + (history.levels[0, :, :-1] > 0).sum(axis=0)
    loads, stays = np.array([(item.load, item.relaxation) for item in traffic]).T
    spell = np.minimum(stays / (history.length or 1e-200), 1) / history.levels.shape[1]
    missed = np.minimum(loads, 3 * spell) * intervals.EVIDENCE ** -met.astype(float) * (met < 5)
    chosen = [k for k in np.argsort(-missed)[:_EXAMINED].tolist() if missed[k]]
    largest = _largest_amounts(network) if chosen else []
    found = []
    for k in chosen:
        effects = {r: _effect(network, history.averages, largest, k, r) for r in largest[k]}
        worst = max(effects.values(), default=0)
        felt = [max((effects.get(r, 0) for r in own), default=0) for own in largest]
        shares = missed[k] * (np.full(len(felt), worst) if network.waits else np.array(felt))
        shares[k] = 0
        found.append(UnseenStay(k, shares, worst > 0.5))
    return found


def _largest_amounts(network: Network) -> list[dict[int, float]]:
    """By class and finite resource, with any reserve."""
    found: list[dict[int, float]] = [{} for _ in network.streams]
    for own, stream in zip(found, network.streams, strict=True):
        for r, amount in stream.distinct_amounts():
            if network.resources[r].capacity != math.inf:
                most = largest_of(amount, stream.size) + float(stream.reserve.get(r, 0))
                own[r] = max(own.get(r, 0), most)
    return found


def _effect(
    network: Network, averages: TimeAverages, largest: list[dict[int, float]], k: int, r: int
) -> float:
    """The share of time in which one more of class `k` would leave another short of `r`."""
    item = network.resources[r]
    other = max((own.get(r, 0) for j, own in enumerate(largest) if j != k), default=0)
    try:
        amounts, probs = averages.occupancy(r)
    except NotGiven:
        return 1.0
    room = (float(item.capacity) - other) * item.machines - largest[k][r]
    return float(probs[amounts > room].sum())
