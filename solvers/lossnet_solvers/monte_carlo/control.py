"""Running the chains until their intervals are narrow enough."""

import math
import time
from typing import NamedTuple

import numpy as np

from lossnet_solvers import whitt
from lossnet_solvers.arrays import Bools, Floats, Ints, Mapper, Tick
from lossnet_solvers.form import Cost, ProductForm
from lossnet_solvers.monte_carlo import gibbs
from lossnet_solvers.monte_carlo.counts import GUIDES, count_tables, table_rows
from lossnet_solvers.monte_carlo.intervals import CHAINS, Estimate, estimate
from lossnet_solvers.structure import components_by_resource
from lossnet_solvers.tilt import tilt

_PILOT = 48
_ROUND_SECONDS = 0.5
_PATIENCE = 2**14  # Sweeps to wait for chains that disagree, once the intervals are narrow.


class Goal(NamedTuple):
    rtol: float
    """The relative half-width to reach for the median class; 0 to run until the time is up."""
    effort: float
    """The most work, in expected seconds of one core. Unlike the clock's, it repeats exactly."""
    seconds: float


def sweep_seconds(form: ProductForm) -> float:
    """The expected time of one sweep of all chains, on one core."""
    untabled = (form.population >= 0) | (form.per_variant(_overloaded(form)[form.resource]) > 0)
    walks = np.sqrt(np.minimum(form.peak_load, form.most))[untabled] * 30 + 10
    uncached = max(_table_bytes(form) - 5e5, 0)  # Each draw from such tables waits for memory.
    draw = 5 + 110 * uncached / (uncached + 1e7)
    return CHAINS * 1e-9 * (draw * len(form.load) + len(form.amount) + 2 * float(walks.sum()))


def cost(form: ProductForm, rtol: float) -> Cost:
    """A first guess, for a median blocking of a few percent."""
    tables, sweeps = _table_bytes(form), max(3 * _PILOT, 2.0 / rtol**2)
    memory = tables + 8 * CHAINS * (16 * len(form.load) + 5 * len(form.amount))
    seconds = 0.01 + 3e-10 * tables + sweeps * sweep_seconds(form)
    return Cost(sweeps * CHAINS, seconds, memory, f"{len(form.load):,} variants")


def _table_bytes(form: ProductForm) -> float:
    least, largest = table_rows(form)
    _, distinct = np.unique(form.load, return_index=True)
    rows = float((largest - least + 1.0)[distinct] @ (form.population < 0)[distinct])
    return rows * (16 + 4 * GUIDES)


def _overloaded(form: ProductForm) -> Bools:
    offered = form.per_resource(form.amount * form.peak_load[form.variant])
    return np.asarray(offered > form.capacity + 4 * np.sqrt(offered))


class Sampler:
    def __init__(self, form: ProductForm, rates: Floats, seed: int, memory: float) -> None:
        self._form, self._rates = form, rates
        self._tables = count_tables(form)
        self._bound = whitt.bound(form, memory)
        self._labels = components_by_resource(form)[0]
        self._sweep_seconds = sweep_seconds(form)
        likely = np.zeros(len(form.load))
        likely[form.fits] = tilt(form.select(np.flatnonzero(form.fits))[0])[1]
        likely *= (form.idle_sources(likely / np.maximum(form.load, 1e-300)))[form.owner]
        seeds = np.random.SeedSequence(seed).spawn(CHAINS // gibbs.LANES)
        self._bundles = [gibbs.start(form, likely, child) for child in seeds]
        self.sweeps = 0
        """Of each chain, those discarded included."""

    def run(self, goal: Goal, mapper: Mapper, tick: Tick) -> tuple[Estimate, float]:
        """The estimate, and the relative half-width of its median class."""
        began, planned = time.monotonic(), 3 * _PILOT
        most = max(goal.effort / self._sweep_seconds, planned)

        def stretch(length: int) -> tuple[gibbs.Tally, int]:
            total: gibbs.Tally | None = None
            done = 0
            while done < length and not (done and time.monotonic() - began > goal.seconds):
                round_seconds = min(_ROUND_SECONDS, goal.seconds / 10)
                sweeps = min(length - done, max(1, int(round_seconds / self._sweep_seconds)))
                tally = self._advance(sweeps, mapper)
                total, done = total.plus(tally) if total else tally, done + sweeps
                elapsed = (time.monotonic() - began) / goal.seconds
                tick(max(self.sweeps / max(planned, expected), elapsed))
            assert total is not None
            return total, done

        expected = most
        stretch(_PILOT)
        (early, early_length), (late, late_length) = stretch(_PILOT), stretch(_PILOT)
        while True:
            halves, lengths = (early, late), (early_length, late_length)
            found = estimate(self._form, self._rates, self._bound, self._labels, halves, lengths)
            elapsed, kept = time.monotonic() - began, sum(lengths)
            allowed = min(most - self.sweeps, self.sweeps * (goal.seconds / elapsed - 1))
            width, reach = _median_width(found, above=0), max(kept + allowed, kept)
            if kept * width**2 > reach * goal.rtol**2:
                # Blocking too rare to meet in the whole run is not worth waiting for.
                width = _median_width(found, above=100 / (CHAINS * reach))
            wanted = kept * 1.08 * (width / goal.rtol) ** 2 if goal.rtol else math.inf
            if found.unmixed.any() and kept < _PATIENCE:
                wanted = max(wanted, 4 * kept)
            elif found.stuck.any() and kept < _PATIENCE // 16:
                wanted = max(min(wanted, 8 * kept), 4 * kept)
            elif width <= goal.rtol or (found.stuck.any() and kept >= _PATIENCE):
                break
            if allowed < kept / 5:
                break
            expected = self.sweeps + min(wanted, allowed)
            if min(wanted, allowed) > 3 * kept:  # Begin again, with all so far as the warm-up.
                half = int(min(wanted, allowed, 50 * kept) / 2)
                planned = self.sweeps + 2 * half
                (early, early_length), (late, late_length) = stretch(half), stretch(half)
            else:
                more = math.ceil(min(max(wanted - kept, kept / 5), allowed))
                planned = self.sweeps + more
                early, early_length = early.plus(late), kept
                late, late_length = stretch(more)
        return found, _median_width(found, above=0)

    def states(self, cells: float, seconds: float) -> Ints:
        """Further states of the chains, as variant × sample. The chains stay where they are."""
        count = min(cells / (CHAINS * len(self._form.load)), seconds / self._sweep_seconds, 2000)
        gap = max(1, min(int(seconds / self._sweep_seconds / max(count, 1)), self.sweeps // 500))
        states = []
        for chains in self._bundles:
            for _ in range(max(2, int(count))):
                chains, _ = gibbs.advance(gibbs.Task(self._form, self._tables, chains, gap))
                states.append(chains.counts)
        return np.concatenate(states, axis=1)

    def _advance(self, sweeps: int, mapper: Mapper) -> gibbs.Tally:
        tasks = [gibbs.Task(self._form, self._tables, chains, sweeps) for chains in self._bundles]
        moved = list(mapper(gibbs.advance, tasks))
        self._bundles = [chains for chains, _ in moved]
        self.sweeps += sweeps
        parts = zip(*(tally for _, tally in moved), strict=True)
        return gibbs.Tally(*(np.concatenate(part, axis=1) for part in parts))


def _median_width(found: Estimate, above: float) -> float:
    value, low, high = found.value[:-1], found.low[:-1], found.high[:-1]
    uncertain = high > above
    widths = (high - low)[uncertain] / 2 / np.maximum(value[uncertain], 1e-100)
    return float(np.median(widths.clip(max=1e6))) if uncertain.any() else 0.0
