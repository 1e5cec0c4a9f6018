"""What passes between `solve` and a method: the user's options in, a costed job out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from lossnet import _limits
from lossnet._errors import ModelError, at, brief, unknown
from lossnet._model import numbers
from lossnet._model.arguments import argument, arguments_of
from lossnet._results.answer import Answer, Kind
from lossnet_solvers.arrays import Tick

DEFAULT_RTOL = 0.02
RARE_SHARE = 3e-4
"""Splitting is slower than a plain run for any larger share."""
MOST_SPLIT_CLASSES = 16
"""With more classes, splitting aims at their overall blocking."""


@dataclass(frozen=True)
class Job:
    """A method that has accepted a network and costed it, but has not run."""

    method: str
    kind: Kind
    work: float
    """A count of arithmetic steps, states or arrivals; `unit` says which."""
    unit: str
    seconds: float
    memory: float
    run: Callable[[Tick], Answer]
    loose: bool = False
    """A bracket that is expected to be too wide to use, so that `auto` prefers an estimate."""


def _function(value: Any) -> Any:
    if not callable(value):
        raise ModelError(f"must be a function, got {brief(value)}")
    return value


def _executor(value: Any) -> Any:
    if not hasattr(value, "submit"):
        raise ModelError(
            f"must be a concurrent.futures executor or a Dask client, got {brief(value)}"
        )
    return value


def _grid(value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise ModelError(f"must map stations to steps, got {brief(value)}")
    return {
        name: _grid(step) if isinstance(step, Mapping) else numbers.positive(step)
        for name, step in value.items()
    }


def _arrivals(value: Any) -> int:
    _limits.within(count := numbers.counting(value), _limits.ARRIVALS, "arrivals")
    return count


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `solve`, once checked. `options.SolveOptions` has their types."""

    memory: float = argument(numbers.positive, default=_limits.DEFAULT_MEMORY)
    grid: Mapping[str, Any] | None = argument(_grid, default=None)
    seed: int | None = argument(numbers.whole, default=None)
    rtol: float | None = argument(numbers.positive, default=None)
    seconds: float | None = argument(numbers.positive, default=None)
    arrivals: int | None = argument(_arrivals, default=None)
    replications: int | None = argument(numbers.counting, default=None)
    warmup: float | None = argument(numbers.non_negative, default=None)
    split: bool | None = argument(numbers.flag, default=None)
    within: float | None = argument(numbers.non_negative, default=None)
    """The time of the `service_level` that the answer is to have among its metrics."""
    workers: int | None = argument(numbers.counting, default=None)
    executor: Any = argument(_executor, default=None)
    admit: Callable[..., bool] | None = argument(_function, default=None)
    choose: Callable[..., Any] | None = argument(_function, default=None)
    on_event: Callable[..., None] | None = argument(_function, default=None)

    @property
    def deciders(self) -> list[str]:
        """The names of the functions that are given, and decide what becomes of a customer."""
        return [name for name in ("admit", "choose") if getattr(self, name) is not None]


class CandidateOptions(Options):
    """Marks a run for a search. Its result is compared with a target and not with another run, so
    the simulator may give up common random numbers for speed."""


def read_options(given: Mapping[str, Any]) -> Options:
    checked, known = {}, arguments_of(Options)
    for key, value in given.items():
        if key not in known:
            raise unknown("option", key, known)
        if value is not None:
            with at(key):
                checked[key] = known[key].metadata["read"](value)
    return Options(**checked)
