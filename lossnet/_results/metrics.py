"""The measures that every class has a figure and an interval for, declared once.

`Result`'s attributes, its tables, files and plots, the report and the searches' `metric=` all
follow from this declaration. A method gives a metric under its name in `Answer.metrics`.
"""

from collections.abc import Callable, Container
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from lossnet._errors import UnsupportedError, unknown
from lossnet._model.model import Model


class Requirement(NamedTuple):
    words: str
    met_by: Callable[[Model], bool]


@dataclass(eq=False)
class Metric(cached_property[dict[str, float]]):
    """An attribute of `Result` that holds a number for each class."""

    meaning: str
    heading: str
    """The heading of its column in the report."""
    axis: str | None = None
    """Its label on a plot, where its name will not do."""
    share: bool = True
    """It is a probability, and not a time."""
    of_losses: bool = False
    """It is zero where nobody can be refused."""
    floor: bool = False
    """More is better, so a target is the least that it may be."""
    by_period: bool = True
    """It is counted for each step of a schedule."""
    needs: Requirement | None = None
    otherwise: str | None = None
    """The metric that it equals wherever a method does not give it apart."""
    absent: float | None = None
    """What a result gives, in place of an error, in a model that lacks what it needs."""

    def __post_init__(self) -> None:
        super().__init__(lambda result: result._values(self.attrname))
        self.__doc__ = f"By class: {self.meaning}."

    def applies_to(self, model: Model) -> bool:
        return self.needs is None or self.needs.met_by(model)


_QUEUE = Requirement(
    'a model with when_full="wait"',
    lambda model: (
        model.when_full == "wait" or any(x.then and x.then.stays for x in model.classes.values())
    ),
)
_PATIENCE = Requirement(
    "a class with `patience`", lambda model: any(x.patience for x in model.classes.values())
)
_PREEMPTION = Requirement(
    "a class with `preempts`", lambda model: any(x.preempts for x in model.classes.values())
)
_ELASTIC = Requirement(
    "a class with `elastic`", lambda model: any(x.elastic for x in model.classes.values())
)


class ClassMetrics:
    blocking = Metric("the share of its offered traffic that is lost", "lost", of_losses=True)
    attempt_blocking = Metric(
        "the share of attempts that is refused; it differs with `retry` or `peakedness`",
        "attempts refused",
        of_losses=True,
        by_period=False,
        otherwise="blocking",
    )
    bandwidth_blocking = Metric(
        "the share of the bandwidth that it asks for that is lost",
        "bandwidth lost",
        of_losses=True,
        by_period=False,
    )
    abandoned = Metric(
        "the share of its arrivals that leaves the queue unserved",
        "abandoned",
        needs=_PATIENCE,
        absent=0,
    )
    dropped = Metric(
        "the share of those admitted that is evicted for good",
        "dropped",
        by_period=False,
        needs=_PREEMPTION,
        absent=0,
    )
    waiting = Metric(
        "the probability of having to wait",
        "has to wait",
        axis="probability of waiting",
        needs=_QUEUE,
    )
    mean_wait = Metric(
        "the mean wait over all of its arrivals", "mean wait", share=False, needs=_QUEUE
    )
    speed = Metric(
        "the mean share of full speed, over its customers in service and over time",
        "speed",
        axis="share of full speed",
        floor=True,
        needs=_ELASTIC,
        absent=1,
    )


METRICS = {name: item for name, item in vars(ClassMetrics).items() if isinstance(item, Metric)}
METRICS["service_level"] = Metric(
    "the share of all its arrivals that start within a time", "in time", floor=True, needs=_QUEUE
)


def find_metric(name: object, model: Model) -> Metric:
    if not isinstance(name, str) or name not in METRICS:
        raise unknown("metric", name, METRICS)
    metric = METRICS[name]
    if metric.needs and not metric.applies_to(model):
        raise UnsupportedError(f"the metric {name} needs {metric.needs.words}")
    return metric


def main_metric(given: Container[str], loses: bool) -> str:
    """What a customer without room suffers: a loss if anyone can be lost, and else a wait."""
    return "waiting" if "waiting" in given and not loses else "blocking"


def loses_some(model: Model) -> bool:
    """Whether a customer without room can be lost."""
    impatient = any(x.patience is not None for x in model.classes.values())
    return model.when_full != "wait" or impatient or model.queue_limit is not None
