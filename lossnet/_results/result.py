"""`Result`: the one type that every method returns."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from lossnet._compiler.network import Network, alternatives_of
from lossnet._errors import UnsupportedError, warn
from lossnet._model.model import Model
from lossnet._results.answer import Answer, Figures, Kind, NotGiven
from lossnet._results.metrics import ClassMetrics
from lossnet._results.solved import Solved
from lossnet._results.totals import by_class, families, is_priced, revenue
from lossnet._text.figures import Interval
from lossnet._text.layout import Tabular

if TYPE_CHECKING:
    import pandas as pd


class Result(ClassMetrics, Tabular):
    """Who is blocked, and what kind of answer each number is.

    `kind` is `"exact"`, `"bracket"` (the interval is proven to hold the truth), `"bound"` (a
    proven upper bound on blocking), `"estimate"` (a 95% interval) or `"approximation"` (no
    guarantee, and no interval).

    >>> r = ln.solve(ln.example("edge-site"))
    >>> r.kind, round(r.blocking["video"], 4), round(r.mean_used("host", "cpu"), 2)
    ('exact', 0.0604, 45.1)
    """

    _view = "results:result_tables"

    def __init__(self, network: Network, method: str, answer: Answer) -> None:
        self._solved = Solved(network, method, answer)
        self._network, self._answer = network, answer

    @property
    def model(self) -> Model:
        """A copy of the model that was solved."""
        return self._network.model.replace({})

    @property
    def method(self) -> str:
        """The method that gave the answer."""
        return self._solved.method

    @property
    def kind(self) -> Kind:
        """`"exact"`, `"bracket"`, `"bound"`, `"estimate"` or `"approximation"`."""
        return self._answer.kind

    @cached_property
    def details(self) -> dict[str, Any]:
        """What the method did: its work, residual, formula or seed."""
        return dict(self._answer.details)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Doubts about this answer, which were also raised as `LossnetWarning`."""
        return self._solved.warnings

    @cached_property
    def interval(self) -> dict[str, Interval | None]:
        """By class: (low, high) for its blocking, or None for an approximation."""
        return self.interval_of("blocking")

    @property
    def overall(self) -> float:
        """The share of all offered traffic that is lost."""
        return float(self._answer.overall.value[0])

    @property
    def overall_interval(self) -> Interval | None:
        """(low, high) for `overall`, or None for an approximation."""
        return self._answer.overall.intervals()[0]

    def overall_of(self, metric: str) -> float:
        """Any metric, for all classes together.

        Parameters
        ----------
        metric
            The name of any metric, such as `"blocking"` or `"bandwidth_blocking"`.

        Returns
        -------
        float
            The mean over all arrivals; for `bandwidth_blocking`, over all that they ask for.
        """
        return float(self._solved.overall(metric).value[0])

    def overall_interval_of(self, metric: str) -> Interval | None:
        """The interval of `overall_of`.

        Parameters
        ----------
        metric
            As for `overall_of`.

        Returns
        -------
        tuple or None
            (low, high), or None for an approximation.
        """
        return self._solved.overall(metric).intervals()[0]

    @cached_property
    def carried(self) -> dict[str, float]:
        """By class: the mean number in service. Beside a bound on blocking, a lower bound."""
        carried, names = self._answer.carried, self._network.class_names
        groups = families(names)
        sums = [float(carried[members].sum()) for members in groups.values()]
        return by_class(names, carried.tolist(), groups, sums)

    @property
    def revenue(self) -> float:
        """What is earned in a time unit: each class's `revenue`, for each customer admitted."""
        return float(revenue(self._network, self._answer).value[0])

    @property
    def revenue_interval(self) -> Interval | None:
        """(low, high) for `revenue`, or None for an approximation."""
        return revenue(self._network, self._answer).intervals()[0]

    def service_level(self, within: float | None = None) -> dict[str, float]:
        """By class: the share of all its arrivals that start within this time.

        Parameters
        ----------
        within
            The time. It can be left out where the call that solved was given `within=`.

        Returns
        -------
        dict
        """
        return self._values("service_level", within)

    def interval_of(self, metric: str, within: float | None = None) -> dict[str, Interval | None]:
        """By class: the interval of any metric.

        Parameters
        ----------
        metric, within
            The metric's name and, for `service_level`, its time.

        Returns
        -------
        dict
            (low, high) by class, or None for an approximation.
        """
        return self._with_families(metric, Figures.intervals, within)

    @cached_property
    def by_period(self) -> "pd.DataFrame":
        """Blocking under a schedule: a row for each step and a column for each class."""
        return self.by_period_of("blocking")

    def by_period_of(self, metric: str, within: float | None = None) -> "pd.DataFrame":
        """`by_period` for another metric. A customer counts in the step of its arrival.

        Parameters
        ----------
        metric, within
            The metric's name and, for `service_level`, its time.

        Returns
        -------
        DataFrame
            A row for each step of the schedule, and a column for each class.
        """
        import pandas as pd

        if (figures := self._solved.within(within).period_figures(metric)) is None:
            raise UnsupportedError("by_period needs a model with a Schedule")
        frame = pd.DataFrame(figures.value, columns=self._network.class_names)
        return frame.rename_axis(index="period")

    @property
    def log(self) -> "pd.DataFrame":
        """A replayed trace, with a boolean column `admitted`."""
        if self._answer.log is None:
            raise UnsupportedError("only ln.replay gives a log")
        return self._answer.log  # type: ignore[no-any-return]

    def mean_used(self, station: str, resource: str | None = None) -> float:
        """The mean amount in use, in the model's own units.

        Parameters
        ----------
        station, resource
            The station and, if it has several, the resource type.

        Returns
        -------
        float
        """
        position = self._network.find_resource(station, resource)
        with self._measuring("mean_used"):
            return self._answer.measures.mean_used(position)

    def occupancy(self, station: str, resource: str | None = None) -> "pd.Series[float]":
        """The probability of each amount in use.

        Parameters
        ----------
        station, resource
            The station and, if it has several, the resource type.

        Returns
        -------
        Series
            Indexed by the amount.
        """
        import pandas as pd

        position = self._network.find_resource(station, resource)
        with self._measuring("occupancy"):
            amounts, probs = self._answer.measures.occupancy(position)
        whole = np.all((amounts == np.round(amounts)) & (amounts < 2**62))
        label = self._network.resources[position].label
        index = pd.Index(amounts.astype(np.int64) if whole else amounts, name=label)
        return pd.Series(probs, index, name="probability", copy=True)

    def population(self, name: str | None = None) -> "pd.Series[float]":
        """The probability of each number in service, of one class or of all together.

        Parameters
        ----------
        name
            The class; by default, all.

        Returns
        -------
        Series
            Indexed by the number.
        """
        import pandas as pd

        position = None if name is None else self._network.find_class(name)
        with self._measuring("population"):
            probs = self._answer.measures.population(position)
        index = pd.RangeIndex(len(probs), name="in service")
        return pd.Series(probs, index, name="probability", copy=True)

    @cached_property
    def blocked_by(self) -> "pd.DataFrame":
        """Class × resource: the probability that an arrival finds too little of it free."""
        import pandas as pd

        with self._measuring("blocked_by"):
            short = self._answer.measures.blocked_by()
        labels = [resource.label for resource in self._network.resources]
        frame = pd.DataFrame(short, self._network.class_names, labels)
        return frame.rename_axis(index="class", columns="resource")

    @cached_property
    def by_alternative(self) -> "pd.DataFrame":
        """Class × path, or `FirstFit` choice, from 0: the share of its arrivals that each carries.

        `attrs["stations"]` has, by class, the stations of each alternative.
        """
        import pandas as pd

        network, taken = self._network, np.ones((len(self._network.streams), 1))
        if "first fit" in network.features:
            with self._measuring("by_alternative"):
                taken = self._answer.measures.alternatives()
        totals = taken.sum(axis=1, keepdims=True)
        shares = taken / np.where(totals, totals, 1) * (1 - self._answer.blocking.value[:, None])
        frame = pd.DataFrame(shares, network.class_names)
        frame.attrs["stations"] = {s.name: alternatives_of(network, s) for s in network.streams}
        return frame.rename_axis(index="class", columns="alternative")

    def to_dict(self) -> dict[str, Any]:
        """The answer in plain values that strict JSON can hold."""
        columns: dict[str, Any] = {
            "blocking": self.blocking,
            "interval": self.interval,
            "carried": self.carried,
        }
        for metric in self._answer.metrics:
            columns[metric] = self._values(metric)
            columns[f"{metric}_interval"] = self.interval_of(metric)
        joint = {name: _row(columns, name) for name in families(self.blocking)}
        if self._answer.by_period is not None:
            columns["by_period"] = self._by_class(self._answer.by_period.value.T)
        for metric, figures in self._answer.waits_by_period.items():
            columns[f"{metric}_by_period"] = self._by_class(figures.value.T)
        data: dict[str, Any] = {"method": self.method, "kind": self.kind}
        data |= {"overall": self.overall, "overall_interval": self.overall_interval}
        for metric in self._answer.overall_metrics:
            data[f"overall_{metric}"] = self.overall_of(metric)
            data[f"overall_{metric}_interval"] = self.overall_interval_of(metric)
        data["classes"] = {name: _row(columns, name) for name in self.blocking}
        if joint:
            data["together"] = joint
        if is_priced(self._network):
            data |= {"revenue": self.revenue, "revenue_interval": self.revenue_interval}
        data |= {"details": self.details, "warnings": self.warnings}
        return strict_json(data)  # type: ignore[no-any-return]

    def to_frame(self) -> "pd.DataFrame":
        """A row for each class: blocking, its interval, and the mean number in service."""
        import pandas as pd

        value, low, high = self._answer.blocking
        columns = {
            "blocking": value,
            "low": np.nan if low is None else low,
            "high": np.nan if high is None else high,
            "carried": self._answer.carried,
        } | {metric: figures.value for metric, figures in self._answer.metrics.items()}
        return pd.DataFrame(columns, pd.Index(self._network.class_names, name="class"))

    def _values(self, metric: str, within: float | None = None) -> dict[str, float]:
        return self._with_families(metric, lambda figures: figures.value.tolist(), within)

    def _with_families(
        self, metric: str, read: Callable[[Figures], list[Any]], within: float | None
    ) -> dict[str, Any]:
        solved, names = self._solved.within(within), self._network.class_names
        groups = families(names)
        joint = solved.together(metric, list(groups.values())) if groups else []
        return by_class(names, read(solved.figures(metric)), groups, [read(x)[0] for x in joint])

    def _by_class(self, values: np.ndarray[Any, Any]) -> dict[str, Any]:
        return dict(zip(self._network.class_names, values.tolist(), strict=True))

    @contextmanager
    def _measuring(self, measure: str) -> Iterator[None]:
        try:
            yield
        except NotGiven as refusal:
            reason = str(refusal) or 'use method="exact" or method="simulate"'
            raise UnsupportedError(f"{self.method} does not give {measure}; {reason}") from None


def _row(columns: dict[str, Any], name: str) -> dict[str, Any]:
    return {key: column[name] for key, column in columns.items()}


def unwrap(result: Result) -> Solved:
    """The arrays behind a result, which are no part of the public interface."""
    return result._solved


def timed(result: Result, within: object) -> Result:
    """The result with its service level at a time, if one is given, among its metrics."""
    return result if within is None else Result(*result._solved.within(within))


def announce(result: Result) -> Result:
    """Raise a result's warnings, at the line that called the public function."""
    warn(result.warnings, depth=2)
    return result


def strict_json(value: Any) -> Any:
    """Lists, dicts and plain numbers, with None for a number that is not finite."""
    if isinstance(value, dict):
        return {key: strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(item) for item in value]
    if isinstance(value, np.generic | np.ndarray):
        return strict_json(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value
