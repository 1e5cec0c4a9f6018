"""From the batches' counts to estimates and their intervals."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from lossnet._methods.simulate import tails
from lossnet._methods.simulate.design import Design
from lossnet._methods.simulate.fates import lost_of
from lossnet._methods.simulate.rounds import History
from lossnet._methods.simulate.settling import Doubts
from lossnet._methods.simulate.shares import Limits, PlainShares, ServiceLevels, SplitShares
from lossnet._model.laws import Law
from lossnet._results.answer import Answer, Figures
from lossnet_solvers.arrays import Bools, Floats
from lossnet_solvers.rules import ABANDONED, ADMITTED, ARRIVED, DEPARTED, DROPPED, QUEUED, RETRYING
from lossnet_solvers.simulation.totals import ASKED, PRESENT, SLOWED, UNMET, WAIT

_LEAST_ARRIVALS = 2000
"""With fewer, a class that was not lost need not be one that is rarely lost."""


class Estimates:
    """`split` is given where the batches come from splitting."""

    def __init__(self, design: Design, history: History, split: SplitShares | None = None) -> None:
        self.design, self.history, self.split = design, history, split
        self._network, self._fates = design.network, design.fates
        self.counts = history.batches.sum(axis=1)
        """Batch × class × column."""
        self.doubts = Doubts(design, history, self.counts, starts=not split)
        self._shares = split or self.doubts.shares()

    @cached_property
    def blocking(self) -> Limits:
        value, low, high = self._lost(self.counts)
        if self.split:
            came = self.counts[..., ARRIVED].sum(axis=0)
            # No class loses more customers than all do together.
            most = self._overall()[2] * came.sum() / came.clip(1e-300)
            high = np.where(value > 0, high, np.minimum(high, most))
            # Where a class was never seen lost, a rough value says more than 0.
            value = np.where(value > 0, value, np.minimum(self.split.guesses, high / 2))
        elif self.doubts.bias:
            low = np.clip(self._least_lost(), low, value)
        return value, low, high

    def rare_widths(self, least: float = _LEAST_ARRIVALS) -> dict[int, tuple[float, float]]:
        """The share that is lost, or else waits, and its relative half-width, infinite if unseen.

        It is given for each class with `least` arrivals; or for all together, under the key −1.
        """
        chosen, together = self._fates.lacks_room, self.design.rare_overall
        if not chosen.any():
            return {}
        events, came = self._fates.troubled(self.counts), self.counts[..., ARRIVED]
        found = self._shares.share(events, came, chosen if together else None)
        shares, widths = found[0], _relative_widths(found)
        if together:
            return {-1: (shares[0], widths[0])}
        classes = np.flatnonzero(chosen & (came.sum(axis=0) >= least)).tolist()
        return {k: (shares[k], widths[k]) for k in classes}

    def precision(self) -> float:
        """The relative half-width to which `rtol` applies.

        It is the median over the classes that can lack room: of blocking or, for a class that is
        never lost, of the mean wait.
        """
        if self.design.overall:
            (overall,), (low,), (high,) = self._overall()
            return float((high - low) / 2 / max(overall, 1e-300))
        found = self.blocking
        if self._network.delays:
            found = _where(self._fates.losable, found, self._mean_wait(self.counts))
        widths = _relative_widths(found)[self._fates.lacks_room & np.isfinite(found[0])]
        return float(np.median(widths)) if len(widths) else 0.0

    def answer(self, warnings: Iterable[str]) -> Answer:
        network, fates, averages = self._network, self._fates, self.history.averages
        batches, regimes = self.history.batches, self.doubts.regimes
        if network.delays:
            bins, sure = self.design.wait_bins, ~(fates.losable | fates.delayable)
            averages.service_levels = ServiceLevels(batches, bins, self._shares, sure).at
        metrics, overall_metrics = self._by_arrival(self.counts), {}
        if "spectrum" in network.features:
            real = ~fates.probes | fates.probes.all()
            metrics["bandwidth_blocking"] = self._bandwidth()
            overall_metrics["bandwidth_blocking"] = Figures(*self._bandwidth(real))
        if "retry" in network.features:
            metrics["attempt_blocking"] = self._lost(self.counts, self.counts[..., RETRYING])
        figures = {name: Figures(*found) for name, found in metrics.items()}
        by_period = self._by_period() if network.periods else {}
        if network.slows:
            figures["speed"] = self._speed(self.counts)
        loads = np.array([s.load * (s.sources or 1) for s in network.streams])
        return Answer(
            "estimate",
            Figures(*self.blocking),
            Figures(*self._overall()),
            np.where(fates.probes, loads * (1 - self.blocking[0]), averages.carried()),
            averages,
            figures,
            by_period.pop("blocking", None),
            by_period,
            details={"regimes": [regimes[0][0], regimes[-1][0]]} if regimes else {},
            overall_metrics=overall_metrics,
            arrivals=self._arrivals(),
            warnings=tuple(warnings),
        )

    def _lost(self, counts: Floats, retries: Floats | int = 0) -> Limits:
        lost = lost_of(counts) + retries
        return self._share(lost, lost + counts[..., ADMITTED], self._fates.losable)

    def _share(self, events: Floats, trials: Floats, possible: Bools) -> Limits:
        value, low, high = self._shares.share(events, trials)
        return value, low, high * possible

    def _overall(self) -> Limits:
        fates, lost = self._fates, lost_of(self.counts)
        if not fates.losable.any():
            return np.zeros(1), np.zeros(1), np.zeros(1)
        if fates.probes.all():
            rates = np.array([stream.rate for stream in self._network.streams])
            return Figures(*self._lost(self.counts)).averaged(rates)  # type: ignore[return-value]
        return self._shares.share(lost, lost + self.counts[..., ADMITTED], ~fates.probes)

    def _least_lost(self) -> Floats:
        """A lower limit on blocking: no class can carry more load than it has room for."""
        network, least = self._network, np.zeros(len(self._fates.rates))
        if not network.features.keys() & {"preempts", "then"}:
            for k in np.flatnonzero(self._fates.losable):
                stream = network.streams[k]
                plain = isinstance(stream.service, Law) and not (stream.coupled or stream.rates)
                if plain and stream.load:
                    least[k] = 1 - self.design.traffic[k].room / stream.load
        return least

    def _by_arrival(self, counts: Floats) -> dict[str, Limits]:
        """The metrics that can be counted by period too: a customer's is that of its arrival."""
        streams, fates, found = self._network.streams, self._fates, {}
        if any(impatient := [bool(stream.patience) for stream in streams]):
            decided, can = lost_of(counts) + counts[..., ADMITTED], fates.delayable & impatient
            found["abandoned"] = self._share(counts[..., ABANDONED], decided, can)
        if any(stream.preempts for stream in streams):
            ended = counts[..., DROPPED] + counts[..., DEPARTED]
            found["dropped"] = self._share(counts[..., DROPPED], ended, fates.droppable)
        if self._network.delays:
            waited, came = counts[..., QUEUED], counts[..., ARRIVED]
            found["waiting"] = self._share(waited, came, fates.delayable)
            found["mean_wait"] = self._mean_wait(counts)
        return found

    def _by_period(self) -> dict[str, Figures]:
        """In a period in which a class never comes, none of it is lost and none waits."""
        streams, batches = self._network.streams, self.history.batches
        comes = (np.array([stream.rates for stream in streams]).T > 0) | self._fates.probes
        comes |= [stream.inflow > 0 for stream in streams]
        metrics = {"blocking": self._lost(batches), **self._by_arrival(batches)}
        found = {name: Figures(*np.where(comes, limits, 0.0)) for name, limits in metrics.items()}
        if self._network.slows:
            found["speed"] = self._speed(batches)
        return found

    def _mean_wait(self, counts: Floats) -> Limits:
        design, fates, doubts, totals = self.design, self._fates, self.doubts, self.counts.sum(0)
        lump = fates.cluster * design.relaxation * (self.split.limits if self.split else 1)
        halted = any(item.halts for item in doubts.unseen_stays)
        is_open = doubts.backlog_is_slow or doubts.queue_is_slow or halted
        served = totals[:, ADMITTED]
        most: Floats | float = tails.effective_waits(design, served)
        if not is_open:
            waits = totals[:, WAIT] / served.clip(1)
            most = np.minimum(most, tails.independent_waits(design, served, waits))
        decided = lost_of(counts) + counts[..., ADMITTED]
        wait, low, high = self._shares.mean(counts[..., WAIT], decided, lump, most)
        if doubts.bias > 0.1 or doubts.drifting is not None:
            low, high = low * 0, high + np.inf
        elif self._network.waits and not self.split:
            # A long queue's error grows as the square of its mean, so a low run looks too sure.
            margin = np.where(np.isfinite(high), high - wait, 0)
            growth = (1 + np.minimum(margin / wait.clip(1e-300), 0.25)) ** 2
            high = high + np.where(fates.losable, 0, margin * (growth - 1))
        if is_open or doubts.wait_tail[0] <= 2:
            high = high + np.inf
        high = np.where(fates.delayable, high, 0)
        for figures in (wait, low, high):
            figures[..., tails.infinite_waits(design)] = np.inf
        return wait, low, high

    def _speed(self, counts: Floats) -> Figures:
        """From the speed that is lacking, whose interval leans upwards if slow spells are few."""
        lacking, present, shares = counts[..., SLOWED], counts[..., PRESENT], self._shares
        # One unseen spell can slow all who are present for a relaxation time.
        spell = (1 + np.array([x.present for x in self.design.traffic])) * self.design.relaxation
        value, low, high = shares.mean(lacking, present, spell, math.inf)
        if isinstance(shares, PlainShares):
            low, high = low - shares.down, high + shares.up
        elastic = [stream.elastic is not None for stream in self._network.streams]
        value = np.where(present.any(axis=0), value, self.blocking[0] == 1)
        lacks = value, np.clip(low, 0, value), np.clip(high, value, 1)
        return Figures(*(x * elastic for x in lacks)).complement()

    def _bandwidth(self, of: Bools | None = None) -> Limits:
        """Counted in customers of the mean size, so that its interval is that of a share."""
        asked, unmet, came = (self.counts[..., column] for column in (ASKED, UNMET, ARRIVED))
        volume, customers = (x.sum(axis=0) if of is None else x[:, of].sum() for x in (asked, came))
        scale = customers / np.where(volume, volume, 1)
        found = self._shares.share(unmet * scale, asked * scale, of)
        # A class that asks for no bandwidth has only its requests to lose.
        return _where(volume > 0, found, self.blocking if of is None else self._overall())

    def _arrivals(self) -> Floats | None:
        """Arrival rates by class, if the model does not tell them all."""
        streams = self._network.streams
        if not self._network.features.keys() & {"then", "preempts", "patience"}:
            return None
        seen = self.counts[..., ARRIVED].sum(axis=0) / (self.history.averages.duration or math.inf)
        depends_on_state = [bool(stream.coupled or stream.inflow) for stream in streams]
        return np.where(depends_on_state, seen, [stream.rate for stream in streams])


def _where(chosen: Bools, one: Limits, other: Limits) -> Limits:
    value, low, high = np.where(chosen, one, other)
    return value, low, high


def _relative_widths(found: Limits) -> Floats:
    value, low, high = found
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(value > 0, (high - low) / (2 * value), np.inf)
