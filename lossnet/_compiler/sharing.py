"""Elastic customers and gangs, as the amounts and the terms of their options."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from lossnet import _limits
from lossnet._compiler.branches import check_combinations, map_options, without_subsets
from lossnet._compiler.network import Branch, Resource, Stream, with_amounts
from lossnet._errors import ModelError
from lossnet._model.laws import Law, Scaled
from lossnet._model.numbers import Exact
from lossnet._model.size import Linear
from lossnet._model.values import Amount


def with_sharing(stream: Stream, resources: Sequence[Resource]) -> Stream:
    """The class with a branch for each size of gang, and with its least amounts."""

    def at_least(option: Any) -> Any:
        pairs = ((r, _scaled(amount, stream.least_of(resources[r]))) for r, amount in option)
        return with_amounts(option, pairs)

    if (machines := stream.given.machines) not in (None, 1):
        sizes, probs = machines.atoms() if isinstance(machines, Law) else ([machines], [1.0])
        stream = as_gangs(stream, sizes, probs, resources)
    if stream.elastic:
        stream = stream._replace(branches=map_options(at_least, stream.branches))
    return stream


def as_gangs(stream: Stream, sizes: Any, probs: Any, resources: Sequence[Resource]) -> Stream:
    """The class with its branches repeated for each number of machines."""
    branches = list(without_subsets(stream.branches))
    check_combinations(len(sizes) * len(branches))
    _limits.within(max(sizes), _limits.MACHINES, "machines")

    def gang(option: Any, size: int) -> Any:
        own = frozenset(r for r, _ in option if resources[r].machines > 1)
        divided = sorted({resources[r].station for r in own})
        if len(divided) > 1 and size > 1:
            raise ModelError(
                f"machines: both {divided[0]!r} and {divided[1]!r} have a `count`, and a gang's "
                "machines belong to one station"
            )
        return with_amounts(option, option, machines=size, gang=own or frozenset(dict(option)))

    ganged = (
        Branch(b.prob * float(prob), tuple(gang(option, int(size)) for option in b.options))
        for size, prob in zip(sizes, probs, strict=True)
        for b in branches
    )
    return stream._replace(branches=tuple(ganged))


def balanced_resource(streams: Sequence[Stream], resources: Sequence[Resource]) -> int | None:
    """The resource that balanced fairness divides; None if nobody can be slowed."""
    if not any(stream.given.elastic for stream in streams):
        raise ModelError("needs a class with `elastic`")
    given_up = dict.fromkeys(
        r
        for stream in streams
        for r, _ in stream.distinct_amounts()
        if stream.least_of(resources[r]) < 1 and resources[r].capacity < math.inf
    )
    if not given_up:
        return None
    position, *others = given_up
    item = resources[position]
    if others:
        raise ModelError(
            f"divides one resource, but both {item.label!r} and {resources[others[0]].label!r} "
            "are elastic; name one with Elastic(of=)"
        )
    if item.machines > 1 or item.roster:
        has = "a `Schedule`" if item.roster else "a `count`"
        raise ModelError(f"divides one fixed capacity, but {item.label!r} has {has}")
    users = [s for s in streams if any(r == position for r, _ in s.distinct_amounts())]
    first = next(stream for stream in users if stream.least_of(item) < 1)
    for stream in users:
        if stream.least_of(item) != first.least_of(item):
            raise ModelError(
                f"all who need {item.label!r} must have the same `elastic`, but class "
                f"{stream.name!r} differs from class {first.name!r}"
            )
        if stream.elastic and not stream.elastic.stretch:
            raise ModelError(f"class {stream.name!r}: elastic: must have stretch=True")
    return position


def full_amount(amount: Amount, stream: Stream, resource: Resource) -> Amount:
    """What a class asks for at full speed, given its least amount."""
    if (least := stream.least_of(resource)) == 1:
        return amount
    return amount.law if isinstance(amount, Scaled) else _scaled(amount, 1 / Fraction(least))


def _scaled(amount: Amount, factor: Exact) -> Amount:
    if factor == 1:
        return amount
    if isinstance(amount, Law):
        return Scaled(amount, factor)
    if isinstance(amount, Linear):
        return Linear(amount.base * factor, amount.per_size * factor)
    product = amount * factor
    return int(product) if product.denominator == 1 else product
