"""`Route`: a need for a path between two nodes, which is found on the model's links."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import KW_ONLY
from typing import Any, TypedDict

from lossnet import _limits
from lossnet._errors import ModelError, at, brief, unknown
from lossnet._model import numbers, values
from lossnet._model.arguments import Checked, argument, arguments_of, frozen, write
from lossnet._model.numbers import Exact
from lossnet._model.station import Node, Station, read_ends

ASSIGNMENTS = ("first", "random", "most-used", "last", "best")
read_choice = numbers.one_of("first", "least-loaded", "direct-first", "sticky")


def _read_paths(value: object) -> int:
    _limits.within(count := numbers.counting(value), _limits.PATHS, "paths")
    return count


def _read_reach(value: object) -> dict[float, float]:
    if not isinstance(value, Mapping) or not value:
        raise ModelError(f"must map each length to what a slot carries, got {brief(value)}")
    reach: dict[float, float] = {}
    for key, rate in value.items():
        with at(brief(key)):
            if isinstance(key, str):  # A file's keys are text.
                with suppress(ValueError):
                    key = int(key) if key.isdecimal() else float(key)
            if (length := key if key == math.inf else numbers.non_negative(key)) in reach:
                raise ModelError("this length is given twice")
            reach[length] = numbers.positive(rate)
    return dict(sorted(reach.items()))


@frozen
class Route(Checked):
    """A need for a path between two nodes: one with room, of the `paths` shortest.

    Paths run over the stations that have `ends` and a capacity above 0.

    Parameters
    ----------
    source, target
        The two nodes.
    amount
        What is held on each link: a number, `SIZE`, or a distribution that is drawn once.
    paths
        How many paths are tried.
    reserve
        What must stay free on each link of any path but the first: trunk reservation.
    reach
        The bit rate that a slot carries, up to each length. `amount` is then a bit rate.
    guard
        Slots that are added to each customer's.
    by
        `"length"` orders paths by length, then hops, then nodes. `"hops"` swaps the first two.
    choose
        Which of the paths with room it takes: the `"first"`, or the `"least-loaded"`, which has
        the most free on its tightest link. `"direct-first"` tries the first path before the least
        loaded of the others, and `"sticky"` before one detour, which is drawn again when it fails.
    disjoint
        The paths share no link. They are as many as exist, up to `paths`, and of least total
        length.
    protect
        1+1 protection: it holds both of two such paths. While a link of one is out, it needs only
        the other.
    assign
        Which adjacent slots it takes on `spectrum` links: the `"first"`, `"last"`, `"random"` or
        `"most-used"`, or the `"best"`, which are the shortest free run that is enough.

    Examples
    --------
    >>> ln.Route("a", "c", paths=3, reserve=2)
    Route('a', 'c', paths=3, reserve=2)
    """

    source: Node
    target: Node
    _: KW_ONLY
    amount: Any = argument(values.read_amount, default=1)
    paths: int = argument(_read_paths, default=1)
    reserve: Any = argument(numbers.amount, default=0)
    reach: Mapping[float, float] | None = argument(_read_reach, default=None)
    guard: int = argument(numbers.whole, default=0)
    by: str = argument(numbers.one_of("length", "hops"), default="length")
    assign: str = argument(numbers.one_of(*ASSIGNMENTS), default="first")
    choose: str = argument(read_choice, default="first")
    disjoint: bool = argument(numbers.flag, default=False)
    protect: bool = argument(numbers.flag, default=False)

    def __post_init__(self) -> None:
        with at("route"):
            vars(self)["source"], vars(self)["target"] = read_ends((self.source, self.target))
            super().__post_init__()
            if self.protect and (self.paths > 2 or self.reserve or self.choose != "first"):
                raise ModelError(
                    "protect holds two paths at once and has no detour, so it takes no more "
                    "`paths`, no `reserve` and no `choose`"
                )

    def to_data(self) -> Any:
        return {"route": [self.source, self.target], **write(self.given())}

    def __repr__(self) -> str:
        rest = "".join(f", {key}={numbers.plain(x)!r}" for key, x in self.given().items())
        return f"Route({self.source!r}, {self.target!r}{rest})"


ROUTE_ARGUMENTS = arguments_of(Route)


class RouteArguments(TypedDict, total=False):
    """The same, as the keywords of a call that builds a network."""

    amount: Any
    paths: int | None
    reserve: float | None
    reach: Mapping[float, float] | None
    guard: int | None
    by: str | None
    assign: str | None
    choose: str | None
    disjoint: bool | None
    protect: bool | None


def read_route(data: Mapping[str, Any]) -> Route:
    arguments = dict(numbers.table(data, ["route"], ROUTE_ARGUMENTS))
    with at("route"):
        ends = read_ends(arguments.pop("route"))
    return Route(*ends, **arguments)


def slot_rate_of(route: Route, length: float) -> Exact:
    """What a slot carries over a path of this length; 0 without `reach`."""
    reach = (route.reach or {}).items()
    return next((numbers.exact(rate) for most, rate in reach if length <= most), 0)


def amount_taken(amount: Any, slot_rate: Exact, guard: int) -> Any:
    """What a customer who asks for an amount takes of each link."""
    return (-(-amount // slot_rate) if slot_rate else amount) + guard


def check_nodes(route: Route, stations: Mapping[str, Station]) -> None:
    for node in (route.source, route.target):
        if not any(str(node) in item.nodes for item in stations.values()):
            nodes = dict.fromkeys(end for item in stations.values() for end in item.nodes)
            message = f"route: {unknown('node', node, nodes)}"
            if bare := next((name for name, item in stations.items() if not item.ends), None):
                message += f" (station {bare!r} has no `ends`, so it is not a link)"
            raise ModelError(message)
