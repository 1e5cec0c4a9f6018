"""Nested `needs`, flattened into one random choice among ordered lists of options."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from lossnet import _limits
from lossnet._compiler.network import Branch, Subset, amounts_of, terms_of, with_amounts
from lossnet._compiler.routes import Router
from lossnet._errors import ModelError
from lossnet._model.needs import Amounts, FirstFit, Mix, Needs
from lossnet._model.numbers import Exact
from lossnet._model.route import Route


def branches_of(needs: Needs, router: Router) -> tuple[Branch, ...]:
    index = router.index
    if isinstance(needs, Amounts):
        bundle = tuple([(index[key], amount) for key, amount in needs.by_resource.items()])
        return (Branch(1.0, (bundle,)),)
    if isinstance(needs, Route):
        return _with_rivals(router.branches(needs), needs.choose)
    if isinstance(needs, FirstFit):
        return _with_rivals(_first_fit(needs, router), needs.choose)
    if isinstance(needs, Mix):
        total = math.fsum(prob for prob, _ in needs.parts)
        branches = tuple(
            Branch(prob / total * branch.prob, branch.options)
            for prob, part in needs.parts
            if prob > 0
            for branch in branches_of(part, router)
        )
        check_combinations(len(branches))
        return branches
    members = tuple(router.resource_of[name] for name in needs.stations)
    if needs.count == len(members):
        return (Branch(1.0, (tuple((member, 1) for member in members),)),)
    return (Branch(1.0, (Subset(needs.count, members),)),)


def _first_fit(needs: FirstFit, router: Router) -> tuple[Branch, ...]:
    parts = []
    for part, stretch, kept in zip(needs.alternatives, needs.stretch, needs.reserve, strict=True):
        amounts = {router.index[key]: x for key, x in kept.by_resource.items() if x} if kept else {}
        parts.append(_with_terms(branches_of(part, router), stretch, amounts))
    check_combinations(math.prod(map(len, parts)))
    _check_nesting(parts, needs.choose)
    return tuple(
        Branch(math.prod(b.prob for b in chosen), tuple(x for b in chosen for x in b.options))
        for chosen in itertools.product(*parts)
    )


def _with_terms(
    branches: tuple[Branch, ...], stretch: float, kept: dict[int, Exact]
) -> tuple[Branch, ...]:
    """One alternative of a `FirstFit`, with its factor on service and its reserves."""

    def changed(option: Any) -> Any:
        inner = terms_of(option)
        reserves = {**inner.kept, **{r: max(x, inner.kept.get(r, 0)) for r, x in kept.items()}}
        return with_amounts(option, option, stretch=stretch * inner.stretch, kept=reserves)

    return branches if stretch == 1 and not kept else map_options(changed, branches)


def _with_rivals(branches: tuple[Branch, ...], rule: str) -> tuple[Branch, ...]:
    """Mark the options that compete under a rule of `choose`: all, or all but the first."""
    if rule == "first":
        return branches
    direct, sticky, marked = int(rule != "least-loaded"), rule == "sticky", []
    for branch in without_subsets(branches):
        options: list[Any] = list(branch.options)
        if len(options) > direct + 1:
            options[direct:] = (
                with_amounts(option, option, rivals=len(options) - rank, sticky=sticky)
                for rank, option in enumerate(options[direct:], direct)
            )
        marked.append(Branch(branch.prob, tuple(options)))
    return tuple(marked)


def _check_nesting(parts: Sequence[Sequence[Branch]], rule: str) -> None:
    """Refuse the alternatives of a `FirstFit` whose own rules cannot hold within its rule."""
    for number, branches in enumerate(parts, 1):
        terms = [terms_of(option) for branch in branches for option in branch.options]
        if rule != "first" and any(option.rivals > 1 for option in terms):
            raise ModelError(
                f"choose: {rule!r} ranks all paths of all alternatives, so alternative {number} "
                "cannot have a `choose` of its own"
            )
        if number < len(parts) and any(option.sticky for option in terms):
            raise ModelError(
                "choose: 'sticky' loses a call whose detour is full, so no alternative can follow"
            )


def map_options(change: Callable[[Any], Any], branches: Iterable[Branch]) -> tuple[Branch, ...]:
    """The branches with each bundle changed. Random subsets are listed as bundles first."""
    return tuple(Branch(p, tuple(map(change, options))) for p, options in without_subsets(branches))


def without_subsets(branches: Iterable[Branch]) -> Iterator[Branch]:
    """The same branches, with one for each choice that a random subset can make."""
    count = 0
    for prob, options in branches:
        ways = count_subsets(options)
        check_combinations(count := count + ways, _limits.CLASS_VARIANTS)
        choices: Any = (
            itertools.combinations(amounts_of(x), x.count) if isinstance(x, Subset) else [x]
            for x in options
        )
        yield from (Branch(prob / ways, chosen) for chosen in itertools.product(*choices))


def count_subsets(options: Iterable[object]) -> int:
    """In how many ways the random subsets among these options can fall."""
    subsets = (option for option in options if isinstance(option, Subset))
    return math.prod(math.comb(len(subset.resources), subset.count) for subset in subsets)


def check_combinations(count: int, limit: float = _limits.VARIANTS) -> None:
    _limits.within(count, limit, "combinations of needs")
