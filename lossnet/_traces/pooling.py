"""The replays of several random traces, as one estimate."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from lossnet._results.answer import Answer, Figures, Measures
from lossnet._results.metrics import METRICS
from lossnet_solvers.arrays import Floats


def predicted(values: Floats, most: float = 1) -> tuple[Floats, Floats, Floats]:
    """From draw × class: the mean, and a range that holds every draw and 95% of further ones."""
    count, mean, roots = len(values), values.mean(axis=0), np.sqrt(values)
    reach = special.stdtrit(count - 1, 0.975) * (1 + 1 / count) ** 0.5
    high = np.maximum(mean + reach * values.std(axis=0, ddof=1), values.max(axis=0))
    # Losses are skewed upwards, so as far below the mean would be below nearly every draw.
    low = (roots.mean(axis=0) - reach * roots.std(axis=0, ddof=1)).clip(0) ** 2
    low = np.minimum(low, values.min(axis=0))
    return mean, low.clip(0, most), high.clip(0, most)


class Replays(NamedTuple):
    drawn: Sequence[Answer]
    """Of random traces that are made from the log's rows."""
    resampled: Sequence[Answer] = ()
    """Of other logs that the same traffic could have written."""
    weight: float = 1
    """The log's sampling error, as a multiple of the spread among those."""

    def figures(self, read: Callable[[Answer], Figures], most: float = 1) -> Figures:
        """The random traces share the log's rows, so their spread lacks its sampling error."""
        value, low, high = predicted(np.array([read(x).value for x in self.drawn]), most)
        if self.resampled:
            mean, *ends = predicted(np.array([read(x).value for x in self.resampled]), most)
            low = np.minimum(low, value + self.weight * (ends[0] - mean)).clip(0, most)
            high = np.maximum(high, value + self.weight * (ends[1] - mean)).clip(0, most)
        return Figures(value, low, high)


def pooled(replays: Replays) -> Answer:
    """The log and the warnings are those of the first."""
    answers, first = replays.drawn, replays.drawn[0]

    def metric(name: str) -> Figures:
        return replays.figures(lambda x: x.metrics[name], 1 if METRICS[name].share else np.inf)

    counts = {key: np.mean([a.details[key] for a in answers]) for key in ("arrivals", "lost")}
    return dataclasses.replace(
        first,
        kind="estimate",
        blocking=replays.figures(lambda answer: answer.blocking),
        overall=replays.figures(lambda answer: answer.overall),
        carried=np.mean([answer.carried for answer in answers], axis=0),
        arrivals=np.mean([np.asarray(answer.arrivals) for answer in answers], axis=0),
        measures=_Means(replays),
        metrics={name: metric(name) for name in first.metrics},
        details={**first.details, **{key: round(x) for key, x in counts.items()}},
    )


class _Means(Measures):
    def __init__(self, replays: Replays) -> None:
        self._replays, self._parts = replays, [answer.measures for answer in replays.drawn]

    def mean_used(self, resource: int) -> float:
        return float(np.mean([part.mean_used(resource) for part in self._parts]))

    def occupancy(self, resource: int) -> tuple[Floats, Floats]:
        amounts, probs = np.hstack([part.occupancy(resource) for part in self._parts])
        distinct, places = np.unique(amounts, return_inverse=True)
        return distinct, np.bincount(places, probs) / len(self._parts)

    def population(self, stream: int | None) -> Floats:
        laws = [part.population(stream) for part in self._parts]
        counts = np.concatenate([np.arange(len(law)) for law in laws])
        return np.bincount(counts, np.concatenate(laws)) / len(laws)

    def service_level(self, within: float, by_period: bool) -> Figures:
        return self._replays.figures(lambda answer: answer.measures.service_level(within, False))

    def blocked_by(self) -> Floats:
        return np.asarray(np.mean([part.blocked_by() for part in self._parts], axis=0))
