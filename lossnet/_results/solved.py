"""`Solved`: an answer beside its network. It is what the package reads, and `Result` wraps."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lossnet._compiler.network import Network
from lossnet._errors import ModelError, UnsupportedError, at
from lossnet._model import numbers
from lossnet._results.answer import Answer, Figures, NotGiven
from lossnet._results.bandwidth import check_one_amount, has_random_amount, mean_bandwidths
from lossnet._results.metrics import METRICS, find_metric, loses_some, main_metric
from lossnet._results.peaked import share_of_load, with_service_level
from lossnet._results.totals import arrival_rates, together


class Solved(NamedTuple):
    network: Network
    method: str
    answer: Answer

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.network.warnings + self.answer.warnings

    @property
    def time_unit(self) -> str | None:
        """That of a replayed trace, if it has one, or else the model's."""
        return self.answer.details.get("time_unit") or self.network.model.time_unit

    @property
    def main_metric(self) -> str:
        return main_metric(self.answer.metrics, loses_some(self.network.model))

    @property
    def period_metric(self) -> str:
        """What is shown for each step of a schedule."""
        return "service_level" if "service_level" in self.answer.metrics else self.main_metric

    def within(self, time: object) -> "Solved":
        """A copy whose metrics include the `service_level` at this time, if one is given."""
        if time is None:
            return self
        with at("within"):
            checked = float(numbers.non_negative(time))
        answer = self.answer
        if answer.details.get("within") == checked:
            return self
        find_metric("service_level", self.network.model)

        def with_level(
            others: Mapping[str, Figures], blocking: Figures, by_period: bool
        ) -> Mapping[str, Figures]:
            level = answer.measures.service_level(checked, by_period)
            return with_service_level(self.network, {**others, "service_level": level}, blocking)

        try:
            metrics = with_level(answer.metrics, answer.blocking, False)
            by_period = answer.waits_by_period
            if answer.by_period is not None:
                by_period = with_level(by_period, answer.by_period, True)
        except NotGiven:
            raise UnsupportedError(f"{self.method} does not give service_level") from None
        details = {**answer.details, "within": checked}
        timed = replace(answer, metrics=metrics, waits_by_period=by_period, details=details)
        return self._replace(answer=timed)

    def figures(self, metric: str) -> Figures:
        if (constant := self._constant(metric)) is not None:
            return Figures.exactly(np.full(len(self.network.streams), constant))
        declared = find_metric(metric, self.network.model)
        if metric == "blocking":
            return self.answer.blocking
        if metric in self.answer.metrics:
            return self.answer.metrics[metric]
        if metric == "service_level":
            raise ModelError("service_level needs its time: give within=")
        if metric == "bandwidth_blocking":
            return self._bandwidth_blocking()
        if declared.otherwise is None:
            raise UnsupportedError(f"{self.method} does not give {metric}")
        return self.figures(declared.otherwise)

    def together(self, metric: str, groups: Sequence[Sequence[int]]) -> list[Figures]:
        """For each group of classes, the figures of all its arrivals."""
        own, answer = self.figures(metric), self.answer
        weights = arrival_rates(self.network, answer)
        whole = answer.overall_metrics.get(metric)
        admitted = 1 - answer.blocking.value
        if metric == "bandwidth_blocking":
            if metric not in answer.metrics:
                check_one_amount(self.network)
            weights = weights * mean_bandwidths(self.network)
        elif own is answer.blocking:
            whole = answer.overall
        elif metric == "speed":
            weights = answer.carried
        elif metric == "dropped":
            weights = weights * admitted
        elif metric == "attempt_blocking":  # Each admission takes 1 / (1 − refused) attempts.
            accepted = 1 - own.value
            weights = np.divide(weights * admitted, accepted, weights.copy(), where=accepted > 0)
        return [
            whole if whole and len(members) == len(weights) else together(own, weights, members)
            for members in groups
        ]

    def overall(self, metric: str) -> Figures:
        """For all classes together."""
        return self.together(metric, [list(range(len(self.network.streams)))])[0]

    def period_figures(self, metric: str) -> Figures | None:
        """Period × class, or None without a schedule."""
        answer = self.answer
        if self.figures(metric) is answer.blocking or answer.by_period is None:
            return answer.by_period
        if (constant := self._constant(metric)) is not None:
            return Figures.exactly(np.full_like(answer.by_period.value, constant))
        if metric not in answer.waits_by_period:
            raise UnsupportedError(f"{metric} is not counted by period")
        return answer.waits_by_period[metric]

    def _bandwidth_blocking(self) -> Figures:
        """Where the method has not counted it. With fixed amounts, it is the blocking."""
        network, answer = self.network, self.answer
        if self.method == "replay":
            raise UnsupportedError("replay does not give bandwidth_blocking; sum the rows of `log`")
        if (random := next(filter(has_random_amount, network.streams), None)) is None:
            return answer.blocking
        check_one_amount(network)
        try:
            unmet = answer.measures.bandwidth_blocking()
        except NotGiven:
            raise UnsupportedError(
                f"class {random.name!r} has a random demand, for which {self.method} does not give "
                "bandwidth_blocking; give each amount a class of its own"
            ) from None
        refused = self.figures("attempt_blocking")
        return share_of_load(network, unmet, refused, answer.metrics.get("dropped"))

    def _constant(self, metric: str) -> float | None:
        """The value of a metric that the model has no cause to change."""
        declared = METRICS.get(metric) if isinstance(metric, str) else None
        slowed = metric == "speed" and self.network.slows
        return None if not declared or slowed or metric in self.answer.metrics else declared.absent
