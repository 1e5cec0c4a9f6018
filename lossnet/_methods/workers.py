"""Running independent tasks on this machine's cores, or on the user's executor."""

import re
import secrets
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pickle import PicklingError
from typing import Any

from lossnet._errors import LossnetError, UnsupportedError
from lossnet._methods.job import Options
from lossnet_solvers.arrays import Mapper
from lossnet_solvers.effort import usable_cores


def seed_of(options: Options) -> int:
    """The user's seed, or a fresh one that JSON and spreadsheets hold exactly."""
    return secrets.randbits(48) if options.seed is None else options.seed


def worker_count(options: Options) -> int:
    return min(options.workers or usable_cores(), 256)


@contextmanager
def mapper(options: Options) -> Iterator[Mapper]:
    """A `map` over the workers, which gives results in order.

    Kernels release the interpreter lock, so local workers are threads. A task should take a
    fraction of a second, since Ctrl-C waits for those that have started. For a user's executor,
    the function and its items must be picklable.
    """
    if options.executor is None and worker_count(options) == 1:
        yield map
        return
    pending: deque[Future[Any]] = deque()

    def spread(function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        with _explained():
            pending.extend(executor.submit(function, item) for item in items)
            while pending:
                yield pending[0].result()
                pending.popleft()

    with ExitStack() as stack:
        executor = options.executor
        if executor is None:
            executor = stack.enter_context(ThreadPoolExecutor(worker_count(options)))
        elif hasattr(executor, "get_executor"):  # A Dask client.
            executor = executor.get_executor(pure=False)
        try:
            yield spread
        finally:
            for future in pending:
                future.cancel()


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except LossnetError:
        raise
    except Exception as error:
        # Dask's errors go by name, since it may not be installed.
        lost = type(error).__name__ in ("KilledWorker", "CommClosedError", "ClosedClientError")
        if lost or isinstance(error, BrokenExecutor | CancelledError):
            raise LossnetError(f"executor: the work was lost: {error!r}") from error
        if isinstance(error, PicklingError) or re.search("pickle|local object", str(error)):
            raise UnsupportedError(
                f"executor: the model cannot be sent to another process ({error}); define its "
                "functions at the top of a module, or use workers="
            ) from error
        raise


def with_common_seed(options: Options) -> Options:
    """Common random numbers: with one seed for many models, their differences are not noise."""
    return replace(options, seed=seed_of(options))
