"""A tournament tree over a station's machines, which places a customer without trying them all.

Node k has the least of nodes 2k and 2k + 1 in each column, and the leaves are the machines. The
columns are the use of each resource, then `rank_of`, and then one for each kind of fixed claim:
its score, which is infinite where it does not fit. A kind is placed by walking down its column.
For drawn amounts the first columns bound the score, and the search is by branch and bound. Under
best fit that bound is weak, since nearly every node has a full machine below it. So the search
stops at blocks of machines, and scores a whole block with vector instructions.

Under random placement, a kind's column counts the machines with room instead.
"""

import math
from typing import Any

import numpy as np

from lossnet_solvers.arrays import Floats, Ints
from lossnet_solvers.jit import inlined, on_stack, subroutine
from lossnet_solvers.records import NONE
from lossnet_solvers.rules import (
    BEST,
    FEWEST,
    RANDOM,
    SPREAD,
    Claim,
    Need,
    Rules,
    SharingRules,
    TreeRule,
    amount_of,
    fits,
)

TIE = 1e-13
"""Scores that differ by less than this share are equal, but for rounding."""
RANDOM_BITS = 62
_BLOCK = 256


@inlined
def next_bits(bits: int) -> int:
    """A step of Knuth's linear congruential generator, whose high bits are the random ones."""
    return (bits * 6364136223846793005 + 1442695040888963407) & ((1 << RANDOM_BITS) - 1)


@inlined
def rank_of(
    sharing: SharingRules | None, rules: Rules, used: Ints, claim: Claim, machine: int
) -> float:
    """The part of a machine's score that does not depend on the customer. The lowest wins."""
    rank = 0.0
    if sharing is not None and claim.placement == FEWEST:
        return float(used[claim.count_cell + machine])
    for position in range(claim.first_resource, claim.end_resource):
        resource = rules.resources[position]
        share = used[resource.cell + machine] * resource.weight
        if claim.placement == BEST:
            rank -= share
        elif sharing is not None and claim.placement == SPREAD:
            rank = max(rank, share)
    return rank


def empty_trees(rules: Rules) -> Floats:
    """Node × column, for empty machines. `rules` has lists for tables."""
    sharing: Any = rules.sharing
    nodes = sum(2 * tree.leaves for tree in sharing.trees)
    columns = max((tree.rank + 1 + tree.end - tree.first for tree in sharing.trees), default=0)
    trees = np.zeros((nodes, columns))
    for tree in sharing.trees:
        own, claim = trees[tree.start : tree.start + 2 * tree.leaves], rules.claims[tree.claim]
        for leaf, is_open in ((tree.leaves, True), (0, False)):  # Node 0 is not in the tree.
            _set_leaf(rules, tree, own[leaf], np.zeros(rules.cells, np.int64), 0, is_open)
        own[tree.leaves :] = own[tree.leaves]
        own[tree.leaves + claim.machines :] = own[0]
        level = tree.leaves
        while level := level // 2:
            pairs = own[2 * level : 4 * level].reshape(level, 2, columns)
            own[level : 2 * level] = pairs.min(axis=1)
            if claim.placement == RANDOM:
                own[level : 2 * level, tree.rank + 1 :] = pairs[..., tree.rank + 1 :].sum(axis=1)
    return trees


@inlined
def refresh(
    rules: Any, trees: Floats, used: Ints, claim: Claim, machine: int, is_open: bool
) -> None:
    """Bring the tree up to date with one machine. One that is not open has room for nobody."""
    tree = rules.sharing.trees[claim.tree]
    start, leaf = np.uint64(tree.start), np.uint64(tree.leaves + machine)
    _set_leaf(rules, tree, trees[start + leaf], used, machine, is_open)
    one = np.uint64(1)
    for column in range(np.uint64(tree.rank + 1 + tree.end - tree.first)):
        counts = claim.placement == RANDOM and column > np.uint64(tree.rank)
        node, value = leaf, trees[start + leaf, column]
        while node > one:
            other, node = trees[start + (node ^ one), column], node >> one
            value = value + other if counts else (other if other < value else value)
            if trees[start + node, column] == value:
                break
            trees[start + node, column] = value


@inlined
def place(
    rules: Any, trees: Floats, used: Ints, claim: Claim, drawn: Any, machines: Any, index: int
) -> int:
    """The machine for a claim, or NONE. A gang's machines stay closed until it is decided."""
    tree = rules.sharing.trees[claim.tree]
    machine = _find(rules, tree, trees[tree.start :], used, claim, drawn)
    if claim.gang > 1:
        machines[index] = machine
        decided = machine == NONE or claim.member + 1 == claim.gang
        for member in range(index - claim.member if decided else index, index + 1 - decided):
            refresh(rules, trees, used, claim, np.int64(machines[member]), decided)  # type: ignore[arg-type]
    return machine


@inlined
def is_short(rules: Any, trees: Floats, claim: Claim, need: Need, drawn: Any) -> bool:
    least = trees[rules.sharing.trees[claim.tree].start + 1, need.resource - claim.first_resource]
    amount = amount_of(rules, need, drawn)
    return bool(amount and least + amount > need.ceiling)


@inlined
def _set_leaf(
    rules: Any, tree: TreeRule, leaf: Floats, used: Ints, machine: int, is_open: bool
) -> None:
    station = rules.claims[tree.claim]
    for column in range(tree.rank):
        cell = rules.resources[station.first_resource + column].cell + machine
        leaf[column] = used[cell] if is_open else math.inf
    leaf[tree.rank] = rank_of(rules.sharing, rules, used, station, machine) if is_open else math.inf
    for kind in range(tree.first, tree.end):
        claim = rules.claims[rules.sharing.kinds[kind]]
        score = _least_score(rules, leaf, claim, used)  # A fixed claim reads nothing drawn.
        leaf[claim.kind] = 1.0 * (score < math.inf) if station.placement == RANDOM else score


@inlined
def _least_score(rules: Rules, node: Floats, claim: Claim, drawn: Any) -> float:
    """A lower bound on the scores of the machines under a node. For a leaf it is exact."""
    score = node[claim.end_resource - claim.first_resource]
    for position in range(claim.first, claim.end):
        need = rules.needs[position]
        amount = amount_of(rules, need, drawn)
        after = node[need.resource - claim.first_resource] + amount
        if amount and after > need.ceiling:
            return math.inf
        if claim.placement == SPREAD:
            score = max(score, after * rules.resources[need.resource].weight)
    return float(score)


@inlined
def _find(rules: Rules, tree: TreeRule, nodes: Floats, used: Ints, claim: Claim, drawn: Any) -> int:
    if claim.kind == NONE:
        machine = _search(rules, tree, nodes, used, claim, drawn)
        if machine == NONE or claim.placement != RANDOM:
            return machine
        bits = drawn[claim.column]
        while True:  # Some machine has room, so try them at random until one does.
            bits = next_bits(bits)
            machine = int((bits >> RANDOM_BITS - 31) * np.int64(claim.machines) >> 31)
            has_room = _fits_on(rules, used, claim, drawn, machine)
            if has_room and nodes[tree.leaves + machine, tree.rank] < math.inf:
                return machine
    node, kind, root = np.uint64(1), np.uint64(claim.kind), nodes[1, claim.kind]
    leaves = np.uint64(tree.leaves)
    if root == (0 if claim.placement == RANDOM else math.inf):
        return NONE
    if claim.placement == RANDOM:
        rank = float(drawn[claim.column] % int(root))
        while node < leaves:
            left = nodes[node + node, kind]
            node, rank = node + node + np.uint64(rank >= left), rank - left * (rank >= left)
    else:
        limit = root + TIE * abs(root)
        while node < leaves:
            node += node + np.uint64(nodes[node + node, kind] > limit)
    return int(np.int64(node) - tree.leaves)


@inlined
def _search(
    rules: Rules, tree: TreeRule, nodes: Floats, used: Ints, claim: Claim, drawn: Any
) -> int:
    """The first machine with the lowest score, depth first and from the left."""
    chosen, root = NONE, _least_score(rules, nodes[1], claim, drawn)
    blocks = max(tree.leaves // _BLOCK, 1) if claim.placement == BEST else tree.leaves
    # The bound at the root is often met, and then nothing else need be visited.
    for attempt in range(2 if root < math.inf else 0):
        node, limit = 1, math.inf if attempt else root + TIE * abs(root) + 1e-300
        while node:
            score = _least_score(rules, nodes[node], claim, drawn)
            if score < limit and node < blocks:
                node *= 2
                continue
            if score < limit and claim.placement == BEST:
                leaves, first = nodes[tree.leaves :], (node - blocks) * _BLOCK
                chosen, limit = _best_of_block(
                    rules, leaves, used, claim, drawn, first, chosen, limit
                )
            elif score < limit:
                chosen, limit = node - tree.leaves, score - TIE * abs(score)
            while node & 1:
                node >>= 1
            node += node > 0
        if chosen != NONE:
            break
    return chosen


@subroutine
def _best_of_block(
    rules: Rules,
    leaves: Floats,
    used: Ints,
    claim: Claim,
    drawn: Any,
    first: int,
    chosen: int,
    limit: float,
) -> tuple[int, float]:
    """The chosen machine and the score to beat, after trying the block that begins at `first`."""
    scores = on_stack(_BLOCK, np.float64)
    count = min(_BLOCK, int(np.int64(claim.machines)) - first)
    for machine in range(_BLOCK):
        scores[machine] = 0
    for position in range(claim.first_resource, claim.end_resource):
        resource = rules.resources[position]
        own, weight = used[resource.cell + first :], resource.weight
        for machine in range(count):
            scores[machine] -= own[machine] * weight
    better = 1  # How many machines may beat the limit. Most blocks have none.
    for position in range(claim.first, claim.end):
        need = rules.needs[position]
        amount = amount_of(rules, need, drawn)
        if amount:
            own, most, better = used[need.cell + first :], need.ceiling - amount, 0
            for machine in range(count):
                score = scores[machine] if own[machine] <= most else math.inf
                scores[machine], better = score, better + (score < limit)
    for machine in range(count if better else 0):
        if scores[machine] < limit and leaves[first + machine, 0] < math.inf:
            chosen, limit = first + machine, scores[machine] - TIE * abs(scores[machine])
    return chosen, limit


@inlined
def _fits_on(rules: Rules, used: Ints, claim: Claim, drawn: Any, machine: int) -> bool:
    fitting = True
    for position in range(claim.first, claim.end):
        fitting &= fits(rules, used, rules.needs[position], drawn, machine)
    return fitting
