"""A line on a terminal that explains why a first run is slow."""

import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from lossnet_solvers.compilation import one_off


class _Notice(logging.Handler):
    said = False

    def emit(self, record: logging.LogRecord) -> None:
        if not self.said and sys.stderr and sys.stderr.isatty():
            self.said = True
            print("Compiling, which can take a minute. Later runs reuse it.", file=sys.stderr)


@contextmanager
def notice_of_compiling() -> Iterator[None]:
    """Compile only the kernels that are worth it, and say so once, since no bar moves meanwhile."""
    logger, notice = logging.getLogger("lossnet_solvers.jit"), _Notice()
    with ExitStack() as stack:
        stack.callback(logger.setLevel, logger.level)
        stack.callback(logger.removeHandler, notice)
        stack.callback(one_off.clear)
        one_off.set()
        logger.setLevel(logging.INFO)
        logger.addHandler(notice)
        yield
