"""The errors and the warning that users can catch, and the wording that they share."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class LossnetError(Exception):
    """The base of every error that lossnet raises on purpose.

    >>> issubclass(ln.ModelError, ln.LossnetError)
    True
    """


class ModelError(LossnetError, ValueError):
    """A model, a file or an argument is wrong. The message names the place and the cause.

    >>> ln.Model().add_station("link", -1)
    Traceback (most recent call last):
    lossnet._errors.ModelError: station 'link': capacity: must not be negative, got -1
    """


class NotAModelError(ModelError):
    """A file is no model, though it may be a table of another kind."""


class UnclearFileError(ModelError):
    """A file cannot be read until `option` says how."""

    option: str


class UnclearDecimalError(UnclearFileError):
    option = "decimal"


class UnclearEncodingError(UnclearFileError):
    option = "encoding"


class UnclearSheetError(UnclearFileError):
    option = "sheet"


class UnsupportedError(LossnetError):
    """A method cannot honour a feature of the model, or cannot give a measure.

    >>> ln.solve(ln.example("edge-site"), method="whitt").occupancy("uplink")
    Traceback (most recent call last):
    lossnet._errors.UnsupportedError: whitt does not give occupancy; ...
    """


class TooLargeError(LossnetError):
    """The work would pass a limit on memory, time or size. Nothing was allocated.

    >>> ln.solve(ln.example("edge-site"), method="exact", memory=100)
    Traceback (most recent call last):
    lossnet._errors.TooLargeError: ...
    """


class ConvergenceError(LossnetError):
    """An iteration ended before it reached its tolerance, so it gives no number.

    >>> issubclass(ln.ConvergenceError, ln.LossnetError)
    True
    """


class LossnetWarning(UserWarning):
    """An answer holds, but with a caveat. `Result.warnings` keeps the same text.

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ln.LossnetWarning)
    ...     result = ln.solve(ln.example("edge-site"))
    """


def placed(place: str, error: LossnetError) -> LossnetError:
    """The same error, with the place where it arose put in front."""
    return type(error)(f"{place}: {error}")


class at:
    """A context that puts `place` in front of any lossnet error raised inside it."""

    # A class, since a generator would be too slow to enter for each of a million classes.
    def __init__(self, place: str) -> None:
        self._place = place

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, LossnetError):
            raise placed(self._place, error) from None


@contextmanager
def interruptible() -> Iterator[None]:
    """Raise Ctrl-C as `KeyboardInterrupt`, even where numba has wrapped it in a `SystemError`."""
    try:
        yield
    except SystemError as error:
        cause = error.__cause__
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if isinstance(cause, KeyboardInterrupt):
            raise cause from None
        raise


def brief(value: object) -> str:
    """A value as an error message quotes it."""
    try:
        text = repr(value)
    except (ValueError, RecursionError):  # Python refuses to print enormous integers.
        return f"an enormous {type(value).__name__}"
    return text if len(text) <= 80 else text[:77] + "..."


def unknown(what: str, name: object, known: Iterable[str]) -> ModelError:
    """The error for a name that does not exist, with the nearest one that does."""
    names = list(known)
    folded = {option.casefold(): option for option in names}
    wanted = name[:200].casefold() if isinstance(name, str) else brief(name)
    if nearest := difflib.get_close_matches(wanted, folded, n=1):
        hint = f"did you mean {folded[nearest[0]]!r}?"
    elif names:
        hint = "choose from " + ", ".join(map(repr, names[:16]))
        if len(names) > 16:
            hint += ", ..."
    else:
        hint = "there are none"
    return ModelError(f"unknown {what} {brief(name)}; {hint}")


def warn(messages: Iterable[str], depth: int = 1) -> None:
    """Raise warnings at the line that called the public function, `depth` calls above this."""
    for message in messages:
        warnings.warn(message, LossnetWarning, stacklevel=depth + 2)
