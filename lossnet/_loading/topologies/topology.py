"""What every network format is read into."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from lossnet import _limits
from lossnet._errors import ModelError, at, brief, unknown
from lossnet._io.table.names import fold
from lossnet._model import numbers

Pair = tuple[str, str]
Finder = Callable[[str], str | None]
_EARTH_RADIUS_KM = 6371.0088


class Link(NamedTuple):
    source: str
    target: str
    attributes: dict[str, Any]


class Demand(NamedTuple):
    value: float
    unit: float = 1
    """SNDlib's routing unit: the volume is `value` times this."""
    max_links: float = math.inf


@dataclass
class Topology:
    name: str = ""
    directed: bool = False
    nodes: dict[str, tuple[float, float] | None] = field(default_factory=dict)
    """Each with its x and y, if the file has them."""
    geographic: bool = True
    aliases: dict[str, str] = field(default_factory=dict)
    """The ids by which a traffic table may call nodes that are named by their labels."""
    has_unnamed_column: bool = False
    """The links come from a list with no header, which does not say what its numbers are."""
    links: list[Link] = field(default_factory=list)
    demands: dict[Pair, Demand] = field(default_factory=dict)
    modules: list[tuple[Pair, float, float]] = field(default_factory=list)
    """What can be bought for a link: its ends, a size and the price."""

    def add_node(self, name: str, position: tuple[float, float] | None) -> None:
        if numbers.name_of(name) in self.nodes:
            raise ModelError(f"node {brief(name)} is listed twice")
        self.nodes[name] = position
        _limits.within(len(self.nodes), _limits.NETWORK_NODES, "nodes")
        self.geographic &= position is None or (abs(position[0]) <= 360 and abs(position[1]) <= 90)

    def add_link(self, source: str, target: str, attributes: dict[str, Any]) -> None:
        self._check_ends(source, target)
        if source != target:  # No shortest path uses a loop.
            self.links.append(Link(source, target, attributes))
        _limits.within(len(self.links), _limits.STATIONS, "links")

    def add_demand(self, source: str, target: str, demand: Demand) -> None:
        """Several demands between two nodes add up."""
        self._check_ends(source, target)
        if earlier := self.demands.get((source, target)):
            if earlier[1:] != demand[1:]:
                raise ModelError("repeats a pair of nodes with another routing unit or path length")
            demand = demand._replace(value=earlier.value + demand.value)
        self.demands[source, target] = demand

    def orient(self) -> None:
        """Where a file does not say, links are directed if each has its reverse."""
        pairs = {(link.source, link.target) for link in self.links}
        self.directed = bool(pairs) and all((target, source) in pairs for source, target in pairs)

    def finder(self, texts: Iterable[str] = ()) -> Finder:
        """Finds a node by its name, by that name in another case, or by its id.

        One node's name can be another's id. All of a table's `texts` are then read the same way.
        """
        folded: dict[str, str | None] = {}
        for node in self.nodes:
            folded[fold(node)] = None if fold(node) in folded else node

        def by_name(text: str) -> str | None:
            return text if text in self.nodes else folded.get(fold(text))

        names = {text: by_name(text) for text in texts}
        ambiguous = [t for t, name in names.items() if name and self.aliases.get(t, name) != name]
        only_ids = [text for text, name in names.items() if not name and text in self.aliases]
        if not (ambiguous and only_ids):
            return lambda text: by_name(text) or self.aliases.get(text)
        for text in (text for text, name in names.items() if name and text not in self.aliases):
            raise ModelError(
                f"the traffic has the label {text!r} and the id {only_ids[0]!r}, so "
                f"{ambiguous[0]!r} may be either of two nodes; use only labels, or only ids"
            )
        return self.aliases.get

    def distance(self, source: str, target: str) -> float | None:
        """Kilometres along a great circle; in the plane if the coordinates are not degrees."""
        one, other = self.nodes[source], self.nodes[target]
        if one is None or other is None:
            return None
        if not self.geographic:
            return math.dist(one, other)
        x1, y1, x2, y2 = map(math.radians, (*one, *other))
        across = math.cos(y1) * math.cos(y2) * math.sin((x2 - x1) / 2) ** 2
        haversine = math.sin((y2 - y1) / 2) ** 2 + across
        return 2 * _EARTH_RADIUS_KM * math.asin(min(1, haversine) ** 0.5)

    def _check_ends(self, *ends: str) -> None:
        for end in ends:
            if end not in self.nodes:
                raise unknown("node", end, self.nodes)


def number(value: Any, what: str, signed: bool = False) -> float:
    """A number from a file whose format fixes the decimal point."""
    with at(what):
        if isinstance(value, str):
            try:
                value = float(value)
            except ValueError:
                raise ModelError(f"{brief(value)} is not a number") from None
        checked = numbers.signed(value) if signed else numbers.non_negative(value)
    return int(checked) if abs(checked) < 2**53 and checked == int(checked) else checked
