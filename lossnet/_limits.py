"""How large an input may be. Each limit is far above real use, and docs/limits.md states it."""

from lossnet._errors import TooLargeError

MODEL_FILE_BYTES = 64 * 2**20
NESTING = 16
STATIONS = 100_000
CLASSES = 1_000_000
MACHINES = 100_000
VARIANTS = 1_000_000
SCHEDULE_STEPS = 100_000
ARRIVALS = 10**13
DEFAULT_MEMORY = 2 * 2**30


def within(count: float, limit: float, what: str) -> None:
    """Refuse a count that passes its limit."""
    if count > limit:
        shown = f"{count:,.0f}" if count < 1e15 else "more than 1e15"
        raise TooLargeError(f"{shown} {what} pass the limit of {limit:,.0f}")
