"""The traffic that a trace stands for: its own rows, or random traces with more or fewer.

More traffic is made of copies of rows. Each copy arrives at a random time within its row's burst,
or its block of steady rate. So a burst grows as a burst, while a Poisson stream stays one.
"""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from lossnet import _limits
from lossnet._errors import ModelError, at, brief
from lossnet._methods.job import Options, read_options
from lossnet._methods.workers import seed_of
from lossnet._model import numbers
from lossnet._model.model import Model
from lossnet._traces.ceiling import ceiling_data, ceiling_words, find_ceiling
from lossnet._traces.reading import Trace, read_trace
from lossnet_solvers.arrays import Floats

if TYPE_CHECKING:
    from lossnet._traces.intensity import Intensity

_DRAWS = (6, 20)
_DRAWN_ROWS = 1_500_000
"""Between those numbers of draws, as many as have this many rows in all."""
_KEPT_ROWS = 10_000_000
"""Draws are cached if they have no more rows than this in all."""


def read_offered(
    source: Any, model: Model, columns: Mapping[str, str] | None, options: Mapping[str, Any]
) -> "Offered":
    """`options` are those of `ln.replay`. A source that is already read is returned as it is."""
    if isinstance(source, Offered):
        return source
    reading = dict(options)
    scale, turned_away = reading.pop("scale", None), reading.pop("turned_away", None)
    drawing = read_options({key: reading.pop(key, None) for key in ("seed", "replications")})
    return Offered(read_trace(source, model, columns, **reading), scale, turned_away, drawing)


class Offered:
    """`options` give the seed and the number of draws."""

    def __init__(self, trace: Trace, scale: object, turned_away: object, options: Options) -> None:
        with at("scale"):
            self.scale = 1.0 if scale is None else float(numbers.positive(scale))
        if not isinstance(turned_away, bool | None):
            raise ModelError(f"turned_away: must be True or False, got {brief(turned_away)}")
        self.trace, self.ceiling = trace, find_ceiling(trace)
        if turned_away and not self.ceiling:
            raise ModelError(
                f"turned_away: {trace.table.name or 'the trace'} shows no ceiling, so nothing "
                "tells who was turned away"
            )
        self.restores, self.seed = bool(turned_away), seed_of(options)
        self.count = options.replications or int(np.clip(_DRAWN_ROWS // len(trace), *_DRAWS))
        if self.count < 2 and not self.is_exact():
            raise ModelError("replications: a range needs at least 2")
        self._kept: dict[float, list[Trace]] = {}
        self._options, self._is_default = options, turned_away is None

    def for_decisions(self) -> "Offered":
        """Searches and fits add those whom a ceiling turned away, unless they are told not to."""
        if not (self.hides_demand and self._is_default):
            return self
        # Nobody asked for anything random, so the answer is the same each time.
        seed = 0 if self._options.seed is None and self.is_exact() else self.seed
        options = dataclasses.replace(self._options, seed=seed)
        restored = Offered(self.trace, self.scale, True, options)
        restored._is_default = True
        return restored

    @property
    def hides_demand(self) -> bool:
        """Whether some were turned away who are not among the rows."""
        return bool(self.ceiling) and not self.restores

    @property
    def doubt(self) -> str:
        """Why the rows may not show what happened; empty if nothing suggests it."""
        if self.hides_demand:
            return "the log seems to lack those who were turned away"
        if self.trace.warnings:
            return "the warnings put some of them in doubt"
        return "the log has dates but no times of day" if self.trace.whole_days else ""

    def is_exact(self, factor: float = 1) -> bool:
        return self.scale * factor == 1 and not self.restores

    def rows(self, factor: float = 1) -> float:
        """How many are expected in one draw."""
        return float(self.scale * factor * (len(self.trace) + self.missed.sum()))

    def draws(self, factor: float = 1, batch: int = 0) -> Iterator[Trace]:
        """Random traces with `factor` times the traffic. Each `batch` gives new ones.

        A draw holds all the rows of the same draw at a smaller factor, so a search over the factor
        sees little noise.
        """
        if self.is_exact(factor):
            return iter([self.trace])
        with at("scale"):
            _limits.within(self.rows(factor), _limits.SCALED_ROWS, "rows")
        first = batch * self.count
        drawn = (self._draw(self.scale * factor, first + index) for index in range(self.count))
        if batch or self.rows(factor) * self.count > _KEPT_ROWS:
            return drawn
        if factor not in self._kept:
            self._kept = {factor: list(drawn)}
        return iter(self._kept[factor])

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The trace's summary, with any ceiling."""
        if not self.ceiling:
            return {**self.trace.summary, "ceiling": None}
        found = ceiling_data(self.trace, self.ceiling, self._intensity.missed())
        return {**self.trace.summary, "ceiling": found | {"added": self.restores}}

    @property
    def warnings(self) -> list[str]:
        """Of a ceiling, unless the user asked for those whom it turned away."""
        asked = self.restores and not self._is_default
        return [ceiling_words(self.summary["ceiling"])] if self.ceiling and not asked else []

    @cached_property
    def _intensity(self) -> "Intensity":
        from lossnet._traces.intensity import Intensity  # Compiles a kernel.

        if self.trace.arrival[0] == self.trace.arrival[-1]:
            raise ModelError("scale: a rate needs arrivals at two different times at least")
        return Intensity(self.trace, self.ceiling.full if self.ceiling else None)

    @cached_property
    def missed(self) -> Floats:
        """For each row, how many like it are added for those who were turned away."""
        return self._intensity.missed() if self.restores else np.zeros(len(self.trace))

    def _draw(self, scale: float, index: int) -> Trace:
        trace, every = self.trace, np.arange(len(self.trace))
        kept = min(scale, 1)
        lottery = np.random.default_rng([self.seed, index]).random(len(trace))
        rows = [every[(lottery < kept) | (lottery == lottery.min())]]
        times = [trace.arrival[rows[0]]]
        for layer in range(math.ceil(self.missed.max() * kept)):  # Those who found it full.
            rng = np.random.default_rng([self.seed, index, 2, layer])
            rows.append(every[layer + rng.random(len(trace)) < self.missed * kept])
            times.append(self._intensity.draw(rng, every, while_closed=True)[rows[-1]])
        more = (1 + self.missed.mean()) * (scale - kept)
        for layer in range(math.ceil(more)):
            rng = np.random.default_rng([self.seed, index, 1, layer])
            chosen = layer + rng.random(len(trace)) < more
            copied, when = self._intensity.copies(rng, 1 + self.missed)
            rows.append(copied[chosen])
            times.append(when[chosen])
        arrival = np.concatenate(times)
        order = np.argsort(arrival, kind="stable")
        source, arrival = np.concatenate(rows)[order], arrival[order]
        # A late copy of a long stay would add idle time to the averages.
        duration = np.minimum(trace.duration[source], np.maximum(trace.end - arrival, 0))
        drawn = trace.redrawn(source, arrival, duration)
        return dataclasses.replace(drawn, added=order >= len(rows[0]))
