"""Solving many changed copies of one model, in turn or side by side."""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias, TypeVar

from lossnet._errors import LossnetError
from lossnet._methods.job import Options
from lossnet._methods.options import options_for
from lossnet._methods.workers import mapper, with_common_seed
from lossnet._model.model import Model
from lossnet_solvers.arrays import Tick, no_tick, tick_part

_MOST_SUBMITTED = 1024
Summary = TypeVar("Summary")
Task: TypeAlias = Callable[[Model, Options, Tick], Summary]
"""Solves one copy, and returns only what is wanted: an answer is too large to keep or send."""


def variation_options(method: str, given: Mapping[str, Any]) -> Options:
    """One seed serves all copies, and with any method they may run side by side."""
    return with_common_seed(options_for(method, given, also=("workers", "executor")))


def solve_each(
    task: Task[Summary],
    model: Model,
    changes: Sequence[Mapping[str, Any]],
    options: Options,
    tick: Tick,
) -> Iterator[Summary | LossnetError]:
    """The outcome of each change, in order.

    Copies run side by side only on request, since each may take all of `memory`.
    """
    if options.executor is None and (options.workers or 1) == 1:
        for done, change in enumerate(changes):
            part = tick_part(tick, done / len(changes), 1 / len(changes))
            part(0)
            yield _solve(task, model, options, part, change)
        return
    stopped = threading.Event()
    check = partial(_end_if_set, stopped) if options.executor is None else no_tick
    solve = partial(_solve, task, model, replace(options, workers=1, executor=None), check)
    with mapper(options) as spread:
        try:
            for first in range(0, len(changes), _MOST_SUBMITTED):
                batch = changes[first : first + _MOST_SUBMITTED]
                for done, outcome in enumerate(spread(solve, batch), first + 1):
                    tick(done / len(changes))
                    yield outcome
        finally:
            stopped.set()


def _solve(
    task: Task[Summary], model: Model, options: Options, tick: Tick, change: Mapping[str, Any]
) -> Summary | LossnetError:
    try:
        return task(model.replace(change), options, tick)
    except LossnetError as error:
        return error.with_traceback(None)


def _end_if_set(stopped: threading.Event, _: float) -> None:
    """Ctrl-C reaches the main thread alone, so the others end when they next report progress."""
    if stopped.is_set():
        raise CancelledError
