"""A model from a graph of links and a table of demands between its nodes."""

from collections.abc import Hashable, Mapping
from numbers import Integral
from typing import Any, Unpack

import networkx as nx

from lossnet._errors import ModelError, at, brief, unknown
from lossnet._model import numbers
from lossnet._model.link_sizing import sized, with_headroom
from lossnet._model.links import Links
from lossnet._model.model import Model
from lossnet._model.route import ROUTE_ARGUMENTS, Route, RouteArguments
from lossnet._model.values import read_amount

_Pair = tuple[Hashable, Hashable]


def from_networkx(
    graph: "nx.Graph[Any]",
    demands: Mapping[Any, float],
    capacity: str | float = "capacity",
    weight: str | None = None,
    headroom: float | None = None,
    calls: Mapping[str, Mapping[str, float]] | None = None,
    *,
    size_for: float | str | None = None,
    spectrum: bool = False,
    **route: Unpack[RouteArguments],
) -> Model:
    """A station `"u-v"` for each edge, and a class `"source-target"` on each shortest path.

    Parameters
    ----------
    graph
        Both directions of an edge share its station, unless the graph is directed.
    demands
        The erlangs offered to each (source, target).
    capacity
        The edge attribute that holds it, or one number for every edge.
    weight
        The edge attribute that holds its length. By default each edge has length 1.
    headroom
        Set each capacity to this multiple of the volume offered to it, rounded up.
    calls
        As `{"voice": {"amount": 0.064, "share": 0.3}, ...}`. Demands are then volumes in units of
        capacity, and are split into a class `"source-target:voice"` for each kind of call.
    size_for
        Set each capacity to the least at which that link, alone, would lose this share of calls.
    spectrum
        Each capacity is a row of slots.
    **route
        The arguments of `Route`, such as `paths=3`. With `amount=`, demands stay erlangs.

    Returns
    -------
    Model
        Its stations are links, with `ends`. With `spectrum` or an argument of `Route`, its classes
        have routes, which go round a link that is cut later. Otherwise each class lists the
        stations of the path that `Route` tries first. Links are sized for the first paths.

    Examples
    --------
    >>> import networkx as nx
    >>> m = ln.from_networkx(nx.path_graph("abc"), {("a", "c"): 10}, headroom=1.1)
    >>> m.stations["a-b"].capacity, list(m.classes)
    (11, ['a-c'])
    """
    if not isinstance(graph, nx.Graph):
        raise ModelError(f"graph: must be a networkx graph, got {brief(graph)}")
    if size_for is not None and headroom is not None:
        raise ModelError("headroom and size_for each set the capacities; give only one")
    if graph.is_multigraph():
        graph = _without_keys(graph)
    volumes, kinds = _read_demands(graph, demands), _read_calls(calls)
    arguments = _read_route_arguments(route, weight, bool(kinds))
    if headroom is not None or size_for is not None:
        capacity = 1  # Until the links are sized.
    model = _with_links(graph, capacity, weight, spectrum)
    links, routed = Links(model.stations), spectrum or bool(arguments)
    for (source, target), volume in volumes.items():
        name, ends = f"{source}-{target}", (_node(source), _node(target))
        path = [] if routed else links.first_path(*map(str, ends))
        if not (routed or path):
            raise ModelError(f"demand {(source, target)!r}: no path joins these nodes")
        for suffix, (amount, share) in (kinds or {"": (1, 1)}).items():
            if routed:
                given: dict[str, Any] = {"amount": amount, **arguments}
                needs: Any = Route(*ends, **given)
            else:
                needs = dict.fromkeys(path, amount) if kinds else path
            load = volume * share / amount if kinds else volume
            model.add_class(name + suffix, load=load, needs=needs)
    return sized(model, size_for) if headroom is None else with_headroom(model, headroom)


def _read_route_arguments(
    given: Mapping[str, Any], weight: str | None, has_calls: bool
) -> dict[str, Any]:
    numbers.table(given, [], ROUTE_ARGUMENTS)
    arguments = {key: value for key, value in given.items() if value is not None}
    if "reach" in arguments and weight is None:
        raise ModelError("reach needs the links' lengths; name their attribute with weight=")
    if "amount" in arguments:
        if has_calls:
            raise ModelError("amount and calls each say what a call holds; give only one")
        with at("amount"):  # A distribution is slow to read, so read it once for all classes.
            arguments["amount"] = read_amount(arguments["amount"])
    return arguments


def _with_links(
    graph: "nx.Graph[Any]", capacity: str | float, weight: str | None, spectrum: bool
) -> Model:
    if len({str(_node(node)) for node in graph}) < len(graph):
        raise ModelError("graph: two nodes have the same name when written as text")
    model = Model(str(graph.name or ""))
    for u, v, attributes in graph.edges(data=True):
        if u == v:  # No path uses a loop.
            continue
        if isinstance(capacity, str) and capacity not in attributes:
            raise ModelError(
                f"edge '{u}-{v}' has no attribute {capacity!r}; give it, or size_for= or headroom="
            )
        with at(f"edge '{u}-{v}': {weight}"):
            length = 1 if weight is None else numbers.non_negative(attributes.get(weight))
        model.add_station(
            f"{u}-{v}",
            attributes[capacity] if isinstance(capacity, str) else capacity,
            ends=(_node(u), _node(v)),
            length=length,
            directed=graph.is_directed(),
            spectrum=spectrum,
        )
    return model


def _node(node: Any) -> str | int:
    return int(node) if isinstance(node, Integral) else str(node)


def _without_keys(graph: "nx.Graph[Any]") -> "nx.Graph[Any]":
    for u, v in graph.edges():
        if graph.number_of_edges(u, v) > 1:
            raise ModelError(f"there are parallel edges between {u!r} and {v!r}; merge them")
    return nx.DiGraph(graph) if graph.is_directed() else nx.Graph(graph)


def flat_demands(demands: Mapping[Any, Any]) -> dict[Any, Any]:
    """By (source, target), where they are given by source and then by target."""
    flat: dict[Any, Any] = {}
    for key, value in demands.items():
        nested = isinstance(value, Mapping)
        flat |= {(key, target): x for target, x in value.items()} if nested else {key: value}
    return flat


def _read_demands(graph: "nx.Graph[Any]", demands: Mapping[Any, float]) -> dict[_Pair, float]:
    if not isinstance(demands, Mapping) or not demands:
        raise ModelError("demands: must map at least one (source, target) to its traffic")
    volumes = {}
    for pair, volume in flat_demands(demands).items():
        with at(f"demand {brief(pair)}"):
            if not isinstance(pair, tuple) or len(pair) != 2:
                raise ModelError("the key must be a (source, target) pair")
            for node in pair:
                if node not in graph:
                    raise unknown("node", node, map(str, graph))
            checked = numbers.non_negative(volume)
            if pair[0] != pair[1]:
                volumes[pair[0], pair[1]] = checked
            elif checked:  # A matrix's empty diagonal is no demand.
                raise ModelError("joins a node to itself, so it needs nothing")
    return volumes


def _read_calls(calls: Mapping[str, Mapping[str, float]] | None) -> dict[str, tuple[float, float]]:
    """The amount and share of each kind of call, by the ending that it gives a class's name."""
    if calls is None:
        return {}
    kinds = {}
    with at("calls"):
        if not isinstance(calls, Mapping):
            raise ModelError("must map each kind of call to its amount and share")
        for kind, call in calls.items():
            with at(repr(numbers.name_of(kind))):
                numbers.table(call, ["amount", "share"])
                with at("amount"):
                    kinds[f":{kind}"] = (numbers.positive(call["amount"]), call["share"])
        with at("shares"):
            numbers.shares(share for _, share in kinds.values())
    return kinds
