"""Drawing the customers of one resource given its occupancy, as if it were the only constraint.

They are put in **groups** with independent counts: all the Poisson variants of one amount, or one
variant with finite sources, peakedness or a limit, or a slice. The counts are drawn backwards
through the convolution of their laws, and each is then split among its variants. This is the
inverse convolution of P. E. Lassila and J. T. Virtamo, "Nearly optimal importance sampling for
Monte Carlo simulation of loss systems", ACM TOMACS 10(4), 2000.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lossnet_solvers.arrays import Bools, Floats, Ints
from lossnet_solvers.jit import compiled, inlined, subroutine
from lossnet_solvers.product_form.form import ProductForm
from lossnet_solvers.product_form.monte_carlo.gibbs import Random, next_uniform
from lossnet_solvers.product_form.unconstrained import TINY, UNCAPPED, Window, count_law, with_count

ONE_BY_ONE = 40
"""With more customers than this for each variant, a count is split by binomial draws."""
COUNT, LEVEL = 0, 1
_NOBODY = Window(0, np.ones(1))


class Groups(NamedTuple):
    start: Ints
    """By resource, where its groups begin. After the resources come the laws of `ordinary`."""
    ordinary: Ints
    """By resource: itself, or another law for its draws that need not be short."""
    amount: Ints
    """By group, as are the next four."""
    previous: Ints
    """The group that it is convolved with, or −1."""
    nested: Bools
    """Whether it is a part of the next group that is not nested, which is a slice."""
    windows: Ints
    """Where to find two laws in `probs`, each as (offset, first value, length): that of the group's
    COUNT, and that of the LEVEL, the occupancy by this group and the previous ones."""
    first_member: Ints
    member: Ints
    """The variants. The next three are by member too."""
    alias: Ints
    kept: Floats
    """Walker's alias table: the chance that a member is not replaced by its alias."""
    part: Floats
    """Its load, over that of itself and the later members."""
    probs: Floats
    below: Floats
    """The running sum of each law."""


class SliceUse(NamedTuple):
    """A slice's entries at a resource, and the range of their use in any short state that fits."""

    entries: Ints
    least: int
    most: int


class _Group(NamedTuple):
    amount: int
    members: Ints
    counts: Window
    level: Window
    back: int = 1
    """How many places earlier the previous group is, or 0 for none."""
    nested: bool = False


def groups_of(
    form: ProductForm, chosen: Sequence[Ints], slices: Sequence[list[SliceUse]], own_group: Bools
) -> Groups:
    """`chosen` has each resource's entries, by rising amount. `own_group` is by variant."""
    laws: list[list[_Group]] = [[] for _ in chosen]
    ordinary = np.arange(len(chosen))
    for i in [i for i, entries in enumerate(chosen) if len(entries)]:
        top, rest = int(form.capacity[i]), chosen[i]
        for use in slices[i]:
            rest = rest[~np.isin(rest, use.entries)]
        plain = _convolved(form, rest, own_group, top)
        parts = [(use, _convolved(form, use.entries, own_group, top)) for use in slices[i]]
        laws[i] = _with_slices(plain, parts, top, short=True)
        if any(use.least > 0 for use in slices[i]):
            ordinary[i] = len(laws)
            laws.append(_with_slices(plain, parts, top, short=False))
    groups = [group for law in laws for group in law]
    tables = [table for group in groups for table in (group.counts, group.level)]
    lengths = np.array([len(table.probs) for table in tables], np.int64)
    firsts = np.array([table.first for table in tables], np.int64)
    members = [np.zeros(0, np.int64), *(group.members for group in groups)]
    first_member, member = np.cumsum([len(some) for some in members]), np.concatenate(members)
    return Groups(
        np.cumsum([0, *map(len, laws)]),
        ordinary,
        np.array([group.amount for group in groups], np.int64),
        np.array([n - g.back if g.back else -1 for n, g in enumerate(groups)], np.int64),
        np.array([group.nested for group in groups], bool),
        np.stack([np.cumsum(lengths) - lengths, firsts, lengths], axis=1).reshape(-1, 2, 3),
        first_member,
        member,
        *_splits(first_member, member, form.load[member]),
        np.concatenate([np.zeros(0), *(table.probs for table in tables)]),
        np.concatenate([np.zeros(0), *(np.cumsum(table.probs) for table in tables)]),
    )


def _convolved(form: ProductForm, entries: Ints, own_group: Bools, top: int) -> list[_Group]:
    alone, rows = own_group[form.variant[entries]], form.rows
    merged, groups, level = entries[~alone], list[_Group](), _NOBODY
    by_amount = np.split(merged, np.flatnonzero(np.diff(form.amount[merged])) + 1)
    for group in [*by_amount[: len(merged)], *entries[alone, None]]:
        variants, amount = form.variant[group], int(form.amount[group[0]])
        v, load = variants[0], float(form.load[variants].sum())
        most = min(int(form.most[v]) if own_group[v] else UNCAPPED, top // amount)
        count = count_law(load, rows.base[v], rows.slope[v], most, TINY)
        level = with_count(level, count, amount, top, TINY)
        groups.append(_Group(amount, variants, count, level, back=min(len(groups), 1)))
    return groups


def _with_slices(
    plain: list[_Group], parts: list[tuple[SliceUse, list[_Group]]], top: int, short: bool
) -> list[_Group]:
    """Each slice's own groups, and then the slice as one group whose count is its use."""
    groups = plain.copy()
    for use, own in parts:
        first, probs = own[-1].level
        begin = max(use.least - first, 0) if short else 0
        count = Window(first + begin, probs[begin : max(use.most + 1 - first, 0)])
        level = with_count(groups[-1].level if groups else _NOBODY, count, 1, top, TINY)
        whole = _Group(1, use.entries[:0], count, level, back=len(own) + 1 if groups else 0)
        groups += [*(group._replace(nested=True) for group in own), whole]
    return groups


@compiled(small={"member": 10_000})
def _splits(first_member: Ints, member: Ints, loads: Floats) -> tuple[Ints, Floats, Floats]:
    alias, kept, part = member.copy(), np.empty(len(loads)), np.empty(len(loads))
    stack = np.empty(len(loads), np.int64)
    for group in range(len(first_member) - 1):
        begin, end, total = first_member[group], first_member[group + 1], 0.0
        for m in range(end - 1, begin - 1, -1):
            total += loads[m]
            part[m] = loads[m] / total
        light, heavy = begin, end  # Two stacks, which grow towards each other.
        for m in range(begin, end):
            kept[m] = loads[m] / total * (end - begin)
            if kept[m] < 1:
                stack[light], light = m, light + 1
            else:
                stack[heavy - 1], heavy = m, heavy - 1
        while light > begin and heavy < end:
            small, large = stack[light - 1], stack[heavy]
            alias[small] = member[large]
            kept[large] -= 1 - kept[small]
            if kept[large] < 1:
                stack[light - 1], heavy = large, heavy + 1
            else:
                light -= 1
    return alias, kept, part


@subroutine
def level_probability(groups: Groups, resource: int, above: int, up_to: int) -> float:
    """The probability that the groups of a resource use more than `above` and at most `up_to`."""
    last = groups.start[resource + 1] - 1
    if last < groups.start[resource]:
        return 1.0 * (above < 0 <= up_to)
    offset, first, length = _window(groups, last, LEVEL)
    begin, end, total = max(above + 1 - first, 0), min(up_to + 1 - first, length), 0.0
    if begin == 0 and end > 0:
        return float(groups.below[offset + end - 1])
    for n in range(begin, end):
        total += groups.probs[offset + n]
    return total


@subroutine
def level_at(groups: Groups, resource: int, above: int, up_to: int, left: float) -> int:
    """Inverts `level_probability`: the level in that range with a probability of `left` below."""
    last = groups.start[resource + 1] - 1
    if last < groups.start[resource]:
        return 0
    offset, first, length = _window(groups, last, LEVEL)
    begin, end = max(above + 1 - first, 0), min(up_to + 1 - first, length)
    found = begin
    if begin == 0:
        while found < end - 1:
            middle = (found + end - 1) // 2
            if groups.below[offset + middle] <= left:
                found = middle + 1
            else:
                end = middle + 1
    else:
        for n in range(begin, end):
            if groups.probs[offset + n] > 0 and left >= 0:
                found, left = n, left - groups.probs[offset + n]
    return first + found


@subroutine
def fill(groups: Groups, resource: int, level: int, drawn: Ints, random: Random, lane: int) -> None:
    """Draw customers that use exactly `level` of the resource, and add them to `drawn`."""
    of_slice = 0
    for group in range(groups.start[resource + 1] - 1, groups.start[resource] - 1, -1):
        amount, previous = groups.amount[group], groups.previous[group]
        used = of_slice if groups.nested[group] else level
        count = used // amount
        if previous >= 0:
            offset, first, _ = _window(groups, group, LEVEL)
            left = next_uniform(random, lane) * groups.probs[offset + used - first]
            offset, first, length = _window(groups, group, COUNT)
            before, lowest, levels = _window(groups, previous, LEVEL)
            least = max((used - lowest - levels) // amount + 1, first)
            for n in range(least, min((used - lowest) // amount + 1, first + length)):
                rest = groups.probs[before + used - n * amount - lowest]
                weight = groups.probs[offset + n - first] * rest
                if weight > 0:
                    count, left = n, left - weight
                    if left < 0:
                        break
        if groups.nested[group]:
            of_slice -= count * amount
        else:
            level, of_slice = level - count * amount, count
        if groups.first_member[group] < groups.first_member[group + 1]:
            split(groups, group, count, drawn, random, lane)


@inlined
def split(groups: Groups, group: int, count: int, drawn: Ints, random: Random, lane: int) -> None:
    """Share customers among a group's variants by their loads. `drawn` is variant × chain."""
    index = np.uint64  # Unsigned indices spare a check for negative ones.
    begin, end = groups.first_member[group], groups.first_member[group + 1]
    if end == begin + 1 or count > ONE_BY_ONE * (end - begin):
        for m in range(begin, end - 1):
            taken = _binomial(count, groups.part[m], next_uniform(random, lane))
            drawn[groups.member[m], lane] += taken
            count -= taken
        drawn[groups.member[end - 1], lane] += count
    else:
        for _ in range(count):
            spot = next_uniform(random, lane) * (end - begin)
            slot = index(begin + int(spot))
            own, other = groups.member[slot], groups.alias[slot]
            drawn[index(own if spot - int(spot) < groups.kept[slot] else other), index(lane)] += 1


@inlined
def _window(groups: Groups, group: int, which: int) -> tuple[int, int, int]:
    windows = groups.windows
    return windows[group, which, 0], windows[group, which, 1], windows[group, which, 2]


@subroutine
def _binomial(trials: int, prob: float, left: float) -> int:
    """By inversion, outwards from the mode."""
    if prob >= 1 or trials == 0:
        return trials
    low = high = min(int((trials + 1) * prob), trials)
    ways = math.lgamma(trials + 1.0) - math.lgamma(low + 1.0) - math.lgamma(trials - low + 1.0)
    down = up = math.exp(ways + low * math.log(prob) + (trials - low) * math.log1p(-prob))
    odds, left = prob / (1 - prob), left - up
    while left > 0 and up + down > 1e-17:
        up *= odds * (trials - high) / (high + 1)
        high, left = min(high + 1, trials), left - up
        if left > 0:
            down *= low / (odds * (trials - low + 1))
            low, left = max(low - 1, 0), left - down
            if left <= 0:
                return low
    return high
