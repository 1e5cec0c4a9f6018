"""Connected components: members are joined wherever they share a hub, such as a resource."""

from collections.abc import Hashable, Iterable

import numpy as np

from lossnet_solvers.arrays import Ints


def components(count: int, links: Iterable[tuple[int, Hashable]]) -> list[tuple[int, ...]]:
    """The members 0 to `count` − 1 in groups, in order, from pairs of a member and a hub."""
    hubs: dict[Hashable, int] = {}
    pairs = {(member, hubs.setdefault(hub, len(hubs))) for member, hub in links}
    members, linked = np.array([*pairs], np.int64).reshape(-1, 2).T
    groups: dict[int, list[int]] = {}
    for member, label in enumerate(label_components(count, members, linked).tolist()):
        groups.setdefault(label, []).append(member)
    return [tuple(group) for group in groups.values()]


def label_components(count: int, members: Ints, hubs: Ints) -> Ints:
    """The number of each member's component, from distinct pairs of a member and a hub."""
    sizes = np.bincount(hubs)
    if count in sizes:  # As in a single pool, whose whole solution takes less than scipy's import.
        return np.zeros(count, np.int64)
    from scipy.sparse import csgraph, csr_array

    # Members and then hubs are the nodes, and each hub's row lists its members.
    starts = np.concatenate([np.zeros(count + 1, np.int64), sizes.cumsum()])
    rows = np.ones(len(members)), members[hubs.argsort()], starts
    graph = csr_array(rows, (count + len(sizes),) * 2)
    return np.asarray(csgraph.connected_components(graph, directed=False)[1][:count], np.int64)
