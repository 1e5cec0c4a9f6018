"""Splitting under sticky routing, where a class keeps its detour until it loses a call there.

If losses are rare, a run ends on the detour on which it began. So the runs begin on each detour
in turn, and are weighted as the steady state weighs the detours. A lost call draws the next detour
uniformly, so in the steady state every detour loses equally many calls. That fixes the weights.
Where detours fail independently, each one's weight is inversely proportional to its loss rate.

With many classes or detours, those rates cannot all be measured. Each run then draws the first
detours from guessed weights w. A loss on one of m detours counts m × w, which is right if the
guesses are, and otherwise too high, by the inequality of Cauchy and Schwarz.
"""

import numpy as np

from lossnet._methods.simulate.design import Design
from lossnet._methods.simulate.sampling import Generators
from lossnet_solvers.arrays import Floats, Ints
from lossnet_solvers.rules import LOST, RETRYING
from lossnet_solvers.simulation.splitting import SplitRun
from lossnet_solvers.simulation.totals import UNMET, Totals

_REFUSED = [LOST, RETRYING, UNMET]


def first_detours(design: Design, held: list[Floats], seed: int, number: int) -> Ints:
    """By class, for a run. Those that are not sticky take turns with the first that is."""
    turns, sticky = design.turns, np.flatnonzero(design.detours > 1)
    group, turn = divmod(number, turns)
    first, rng = np.zeros(len(held), np.int64), Generators(seed, group).generator("detours")
    if turns == 1:
        first[sticky] = [held[k].cumsum()[:-1].searchsorted(rng.random()) for k in sticky]
        return first
    first[sticky[1:]] = rng.integers(turns, size=len(sticky[1:]))
    return (turn + first) % turns


class Tally:
    """The sums of runs, by batch and by each class's first detour. `owners` are of `short`."""

    def __init__(
        self, design: Design, held: list[Floats], empty: Totals, owners: Ints, batches: int
    ) -> None:
        self._design, self._held, self._owners = design, held, owners
        self._turns = design.turns
        self.runs = 0
        self._counts = np.zeros((batches, self._turns, *empty.counts.shape))
        self._taken = np.zeros((self._turns, *empty.taken.shape))
        self._short = np.zeros((self._turns, *empty.short.shape))
        self._tried = np.zeros((batches, self._turns, len(empty.taken), self._turns, 2))

    @property
    def counts(self) -> Floats:
        """Batch × first detour × period × class × column."""
        return self._counts[: self.runs // self._turns]

    def add(self, first: Ints, run: SplitRun) -> None:
        batch, classes = self.runs // self._turns % len(self._counts), np.arange(len(first))
        counts, short = run.totals.counts, run.totals.short
        if self._turns == 1:
            factors = np.array([len(w) * w[d] for w, d in zip(self._held, first, strict=True)])
            counts[..., _REFUSED] *= factors[:, None]
            short, first = short * factors[self._owners], 0 * first
        self._counts[batch, first, :, classes] += counts.swapaxes(0, 1)
        self._taken[first, classes] += run.totals.taken
        self._short[first[self._owners], np.arange(len(short))] += short
        self._tried[batch, first, classes] += run.detours
        self.runs += 1

    def steady(self) -> tuple[Floats, Floats, Floats]:
        """The batches' counts, and all of `taken` and `short`, in the steady state."""
        if self._turns == 1:
            return self.counts[:, 0], self._taken[0], self._short[0]
        tried, sticky = self._tried[: len(self.counts)], np.flatnonzero(self._design.detours > 1)
        weights = np.empty((self._turns, len(self._design.detours)))
        weights[:] = _weights(tried[:, :, sticky[0]].sum(axis=0))[:, None]
        for k in sticky[1:]:
            weights[:, k] = _weights(tried[:, :, k].sum(axis=0))
        counts = np.einsum("dk,bdpkc->bpkc", weights, self.counts)
        short = (weights[:, self._owners] * self._short).sum(axis=0)
        for k in sticky:
            # Runs seldom show the losses on a detour that is soon left. All detours lose equally
            # many, so count those on the detours that are kept, times the number of detours.
            failures = weights[:, k] @ tried[:, :, k, :, 1]
            missed = self._turns * failures @ weights[:, k] - failures.sum(axis=1)
            refused = counts[:, :, k, [LOST, RETRYING]].sum(axis=(1, 2))
            factors = np.maximum(1 + missed / refused.clip(1e-300), 0)
            counts[:, :, k, _REFUSED] *= factors[:, None, None]
            short[self._owners == k] *= factors @ refused / (refused.sum() or 1)
        return counts, np.einsum("dk,dka->ka", weights, self._taken), short


def _weights(tried: Floats) -> Floats:
    """By first detour. `tried` is first detour × current detour × (attempts, failures)."""
    from scipy.optimize import nnls

    attempts, failures = tried[..., 0], tried[..., 1]
    # Runs that left their first detour in the warm-up only repeat the others.
    held = attempts.diagonal() / attempts.sum(axis=1).clip(1e-300)
    kept = held >= min(0.5 / len(held), held.max())
    failures = failures[kept][:, kept] + 1e-100 * np.eye(kept.sum())
    rates = failures.sum(axis=1)
    weights = np.zeros(len(held))
    weights[kept] = nnls(failures.T / rates, np.ones(len(rates)))[0] / rates
    return weights / float(weights.sum())
