"""Running independent tasks on this machine's cores, or on the user's executor."""

import os
import secrets
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from lossnet._methods.job import Options
from lossnet_solvers.arrays import Mapper


def seed_of(options: Options) -> int:
    """The user's seed, or a fresh one that JSON and spreadsheets hold exactly."""
    return secrets.randbits(48) if options.seed is None else options.seed


def worker_count(options: Options) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(options.workers or cores or 1, 256)


@contextmanager
def mapper(options: Options) -> Iterator[Mapper]:
    """A `map` over the workers, which gives results in order.

    Kernels release the interpreter lock, so local workers are threads. A task should take a
    fraction of a second, since Ctrl-C waits for those that have started. For a user's executor,
    the function and its items must be picklable.
    """
    if options.executor is not None:
        executor = options.executor
        if hasattr(executor, "get_executor"):  # A Dask client.
            executor = executor.get_executor(pure=False)
        yield lambda function, items: _submit_all(executor, function, items)
    elif worker_count(options) == 1:
        yield map
    else:
        with ThreadPoolExecutor(worker_count(options)) as pool:
            yield lambda function, items: _submit_all(pool, function, items)


def _submit_all(
    executor: Any, function: Callable[[Any], Any], items: Sequence[Any]
) -> Iterator[Any]:
    futures = [executor.submit(function, item) for item in items]
    try:
        for future in futures:
            yield future.result()
    finally:
        for future in futures:
            future.cancel()
