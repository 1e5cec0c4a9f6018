"""Customers who can be slowed down, and customers who arrive together."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from lossnet._errors import ModelError, unknown
from lossnet._model import numbers, values
from lossnet._model.arguments import Checked, argument, frozen, write
from lossnet._model.laws import Fixed, Law
from lossnet._model.station import ResourceKey


def _read_least(value: object) -> float:
    share = numbers.share(value) if isinstance(value, str) else numbers.signed(value)
    if not 0 < share <= 1:
        raise ModelError(f"must be above 0 and at most 1, got {share:g}")
    return numbers.positive(share)


@frozen
class Elastic(Checked):
    """A customer who slows down when capacity is short. It is admitted if its least amounts fit.

    Parameters
    ----------
    least
        The share of its `needs` to which it may be slowed: above 0, and at most 1.
    of
        The resources that it gives up, as stations, resource types or `"host.cpu"`; by default
        all. It keeps the others whole.
    stretch
        Whether it stays longer for being slowed, as a download does. Adaptive video does not.

    Examples
    --------
    >>> ln.Elastic(0.25, of=["power"])
    Elastic(least=0.25, of=('power',), stretch=True)
    """

    least: float = argument(_read_least)
    of: Sequence[str] | None = argument(numbers.names, default=None)
    stretch: bool = argument(numbers.flag, default=True)

    def gives_up(self, key: ResourceKey) -> bool:
        return self.of is None or any(name in self.of for name in _names_of(key))

    def check_needed(self, needed: Collection[ResourceKey]) -> None:
        known = dict.fromkeys(name for key in needed for name in _names_of(key))
        for name in self.of or ():
            if name not in known:
                raise ModelError(f"among its needs, {unknown('resource', name, known)}")

    def to_data(self) -> Any:
        return write(self.given()) if self.of or not self.stretch else self.least


def read_count(value: Any) -> int | Law:
    """A whole number from 1, or a distribution of such numbers."""
    if not (values.is_law(value) or isinstance(value, Mapping)):
        return numbers.counting(value)
    law = values.read_law(value)
    # A scipy family steps by 1 from its least value.
    listed = law.atoms(law.support[0] + 1 if hasattr(law, "source") else math.inf)[0]
    if not law.discrete or law.support[0] < 1 or (listed % 1).any():
        raise ModelError(f"must take only whole numbers from 1, which {law} does not")
    if not math.isfinite(law.mean):
        raise ModelError(f"{law} has no finite mean")
    return law


@frozen
class Batch(Checked):
    """Customers who arrive together. `rate` and `load` still count customers.

    Parameters
    ----------
    size
        How many: a whole number, or a distribution of whole numbers from 1.
    whole
        Whether all are admitted or none. Otherwise as many are admitted as fit.

    Examples
    --------
    >>> ln.Batch(4, whole=True)
    Batch(size=4, whole=True)
    """

    size: Any = argument(read_count)
    whole: bool = argument(numbers.flag, default=False)

    @property
    def law(self) -> Law:
        """The distribution of `size`."""
        return self.size if isinstance(self.size, Law) else Fixed(self.size)

    def to_data(self) -> Any:
        return self.long_form() if self.whole else write(self.size)


def read_elastic(value: Any) -> Elastic:
    return Elastic.from_data(value) if isinstance(value, Mapping | Elastic) else Elastic(value)


def read_batch(value: Any) -> Batch:
    if isinstance(value, Mapping) and value.keys() & {"size", "whole"}:
        return Batch.from_data(value)
    return value if isinstance(value, Batch) else Batch(value)


def _names_of(key: ResourceKey) -> tuple[str, ...]:
    station, kind = key
    return (station,) if kind is None else (station, kind, f"{station}.{kind}")
