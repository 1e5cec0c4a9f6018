"""A model from a network file and its traffic."""

import os
import re
from collections.abc import Mapping
from math import inf
from os import PathLike
from pathlib import Path
from typing import Any

import networkx as nx

from lossnet import _limits
from lossnet._errors import ModelError, at, brief, unknown, warn
from lossnet._io.table.names import fold, matches
from lossnet._io.table.options import read_options
from lossnet._io.text import check_path, read_file, sentence
from lossnet._io.units import find_unit
from lossnet._loading.formats import NETWORK_SUFFIXES, network_format
from lossnet._loading.topologies.edges import read_edges
from lossnet._loading.topologies.matrix import read_matrix
from lossnet._loading.topologies.parsing import read_topology
from lossnet._loading.topologies.topology import Demand, Link, Pair, Topology, number
from lossnet._model.link_sizing import sized
from lossnet._model.links import Links
from lossnet._model.model import Model
from lossnet._model.needs import possible_amounts
from lossnet._model.paths import quote
from lossnet._model.route import ROUTE_ARGUMENTS, Route
from lossnet._model.routing import flat_demands, from_networkx

_QUANTITY = re.compile(r"(.*\d) ?([a-zA-Z/]+)")
_SPEEDS = ("bit rate", "bytes", "prefix")
_SET_CAPACITIES = (
    "set them from the traffic with --size-for 1e-6 or --headroom 1.1, or give --capacity a number "
    "or an attribute's name (in Python, size_for=, headroom= or capacity=)"
)


def load_network(
    path: str | PathLike[str],
    traffic: Any = None,
    *,
    headroom: float | None = None,
    size_for: float | str | None = None,
    weight: str | None = None,
    capacity: str | float = "capacity",
    calls: Mapping[str, Mapping[str, float]] | None = None,
    duplex: bool = False,
    spectrum: bool = False,
    **options: Any,
) -> Model:
    """Read a network from SNDlib, GraphML, GML, node-link JSON or a list of links; route traffic.

    Parameters
    ----------
    path : str or path
        The network.
    traffic : path, DataFrame or dict, optional
        Replaces the file's own demands: a square or long table, an SNDlib file, or
        `{(source, target): erlangs}`, or `{source: {target: erlangs}}`.
    headroom, size_for, calls, spectrum
        As for `ln.from_networkx`.
    weight : str, optional
        The link attribute to route by, or `"distance"` for the nodes' coordinates.
    capacity : str or float
        The link attribute that holds capacities, or one number for every link.
    duplex : bool
        Give each direction of a link its own station.
    **options
        The arguments of `Route`; and `decimal=`, `sheet=` and `encoding=`, as for `ln.load`.

    Returns
    -------
    Model
        A station for each link, and a class for each demand.

    >>> _ = (folder / "net.gml").write_text('''graph [ node [ id 0 label "A" ]
    ...     node [ id 1 label "B" ] edge [ source 0 target 1 capacity 12 ] ]''')
    >>> m = ln.load_network(folder / "net.gml", traffic={("A", "B"): 10})
    >>> round(ln.solve(m).blocking["A-B"], 6)
    0.119739
    """
    route = {key: options.pop(key) for key in ROUTE_ARGUMENTS if key in options}
    file, encoding = check_path(path), read_options(options).encoding
    with at(str(path)):
        setters: dict[str, Any] = {"headroom": headroom, "size_for": size_for}
        setters["capacity"] = None if capacity == "capacity" else capacity
        if len(given := [key for key, value in setters.items() if value is not None]) > 1:
            raise ModelError(f"{' and '.join(given)} each set the capacities; give only one")
        headroom = headroom if size_for is None else 1
        content = read_file(file, _limits.NETWORK_FILE_BYTES, encoding)
        text = content if isinstance(content, str) else ""
        is_list = not network_format(text) and file.suffix.lower() not in NETWORK_SUFFIXES
        topology = None if is_list else read_topology(text)
    topology = topology or read_edges(path, text, options)
    if not topology.links:
        raise ModelError(f"{path}: has no links")
    demands = topology.demands if traffic is None else _read_traffic(traffic, topology, options)
    with at(str(path)):
        if not demands:
            advice = "give a matrix with --traffic (in Python, traffic=)"
            cause = advice if traffic is None else "its matrix is empty"
            raise ModelError(f"has no traffic; {cause}")
        kinds = list(calls) if isinstance(calls, Mapping) else []
        _limits.within(len(demands) * max(len(kinds), 1), _limits.CLASSES, "classes")
        if topology.has_unnamed_column and not given:
            warn([f"the third column of {path} was taken for the capacity; add a header"])
        graph = _graph(topology, capacity if headroom is None else None, weight)
        graph.name = topology.name or file.stem.encode(errors="replace").decode()
        model = from_networkx(
            graph.to_directed() if duplex else graph,
            {pair: demand.value * demand.unit for pair, demand in demands.items()},
            weight=None if weight is None else "weight",
            headroom=headroom,
            calls=calls,
            spectrum=spectrum,
            **route,
        )
        model = _with_modules(model, topology)
        return sized(_with_sndlib_terms(model, demands, kinds), size_for)


def _read_traffic(traffic: Any, topology: Topology, options: dict[str, Any]) -> dict[Pair, Demand]:
    if isinstance(traffic, Mapping):
        demands = {pair: Demand(value) for pair, value in flat_demands(traffic).items()}
        return _by_node_names(demands, topology)
    # A pipe can be read only once, so it is taken for a table.
    if isinstance(traffic, str | PathLike) and os.path.isfile(traffic):  # noqa: PTH113
        with at(str(traffic)):
            text = read_file(Path(traffic), _limits.NETWORK_FILE_BYTES, options.get("encoding"))
            if isinstance(text, str) and network_format(text):
                return _by_node_names(read_topology(text).demands, topology)
    return read_matrix(traffic, topology, options)


def _by_node_names(demands: dict[Any, Demand], topology: Topology) -> dict[Pair, Demand]:
    """Demands under the names of their nodes, which are found as those of a table are."""
    ends = dict.fromkeys(end for pair in demands if isinstance(pair, tuple) for end in pair)
    find = topology.finder(map(str, ends))
    names = {end: find(str(end)) or end for end in ends}
    for end, name in names.items():
        if not isinstance(end, str) and topology.aliases.get(str(end), name) != name:
            message = (
                f"the traffic's {end} is one node's label and another's id, and was taken as the "
                f"label; write labels as text, such as {name!r}"
            )
            warn([message])
            break
    named: dict[Any, Demand] = {}
    for pair, demand in demands.items():
        key = tuple(names[end] for end in pair) if isinstance(pair, tuple) else pair
        if named.setdefault(key, demand) is not demand:
            raise ModelError(f"traffic: {brief(pair)} repeats the pair {brief(key)}")
    return named


def _graph(topology: Topology, capacity: str | float | None, weight: str | None) -> "nx.Graph[str]":
    """Parallel links become one, with their own capacities added up and their least weight."""
    graph: nx.Graph[str] = nx.DiGraph() if topology.directed else nx.Graph()
    graph.add_nodes_from(topology.nodes)
    links, own = topology.links, isinstance(capacity, str)
    capacities = [0.0] * len(links) if capacity is None else _capacities(links, capacity)
    weights = [1.0] * len(links) if weight is None else _weights(topology, weight)
    for (source, target, _), amount, length in zip(links, capacities, weights, strict=True):
        known = graph.get_edge_data(source, target, {"capacity": 0, "weight": length})
        total, least = known["capacity"] + amount, min(known["weight"], length)
        graph.add_edge(source, target, capacity=total if own else amount, weight=least)
    if capacity is not None and not own and (extra := len(links) - graph.number_of_edges()):
        message = (
            f"the file's {len(links):,} links include {extra:,} parallel to another; each pair of "
            f"neighbours has the capacity {capacities[0]:g} once. To add parallel links up, give "
            "each an attribute, and --capacity its name"
        )
        warn([message])
    return graph


def _capacities(links: list[Link], capacity: str | float) -> list[float]:
    if not isinstance(capacity, str):
        return [number(capacity, "capacity")] * len(links)
    try:
        values = _attribute(links, capacity)
    except ModelError as error:
        raise ModelError(f"{sentence(error)} For capacities, {_SET_CAPACITIES}") from None
    if not any(values):
        raise ModelError(f"every link's capacity is 0; {_SET_CAPACITIES}")
    return values


def _weights(topology: Topology, weight: str) -> list[float]:
    if not isinstance(weight, str):
        raise ModelError(f"weight: must be the name of a link attribute, got {brief(weight)}")
    links = topology.links
    if not any(matches("distance", list(link.attributes)) for link in links):
        links = [Link(u, v, {"distance": topology.distance(u, v)} | own) for u, v, own in links]
    with at("weight"):
        values = _attribute(links, weight)
        if not any(values):
            raise ModelError(f"{weight!r} is 0 on every link, so it cannot choose a path")
    return values


def _attribute(links: list[Link], name: str) -> list[float]:
    keys = list(dict.fromkeys(key for link in links for key in link.attributes))
    if not (found := matches(name, keys)):
        raise unknown("link attribute", name, keys)
    key, values, units = keys[found[0]], [], []
    # Topology Zoo gives each LinkSpeed its own LinkSpeedUnits.
    beside = next((k for k in keys if fold(k).removesuffix("s") == fold(key) + "unit"), "")
    for source, target, attributes in links:
        if attributes.get(key) is None:
            raise ModelError(f"link '{source}-{target}' has no {key!r}")
        value, unit = attributes[key], str(attributes.get(beside, "")).strip()
        speed = _QUANTITY.fullmatch(value.strip()) if isinstance(value, str) else None
        if speed and find_unit(speed[2], *_SPEEDS):
            value, unit = speed.groups()
        values.append(number(value, f"link '{source}-{target}': {key}"))
        units.append(unit)
    return _in_one_unit(values, units, key) if len(set(units)) > 1 else values


def _in_one_unit(values: list[float], units: list[str], key: str) -> list[float]:
    """Speeds in the smallest of their units."""
    speeds = {unit: find_unit(unit, *_SPEEDS) for unit in sorted(set(units))}
    sizes = {unit: speed.size for unit, speed in speeds.items() if speed}
    shown = " and ".join(repr(unit) if unit else "none" for unit in speeds)
    if len(sizes) < len(speeds):
        raise ModelError(f"the links' {key!r} has the units {shown}; give all links the same")
    least = min(sizes, key=sizes.__getitem__)
    if len(set(sizes.values())) > 1:
        message = (
            f"the links' {key!r} has the units {shown}, so all are now in {least!r}; a call "
            "holds one of that, unless --call gives its size (in Python, calls=)"
        )
        warn([message])
    return [
        number(float(f"{value * float(sizes[unit] / sizes[least]):.15g}"), key)
        for value, unit in zip(values, units, strict=True)
    ]


def _with_modules(model: Model, topology: Topology) -> Model:
    """Of one size on parallel links, the cheapest counts."""
    offers: dict[str, dict[float, float]] = {}
    for (one, other), size, price in topology.modules:
        names = [f"{one}-{other}"] if topology.directed else [f"{one}-{other}", f"{other}-{one}"]
        for name in filter(model.stations.__contains__, names):
            prices = offers.setdefault(f"stations.{quote(name)}.modules", {})
            prices[size] = min(price, prices.get(size, inf))
    return model.replace(offers) if offers else model


def _with_sndlib_terms(model: Model, demands: dict[Pair, Demand], kinds: list[str]) -> Model:
    """Honour SNDlib's terms: a call holds the routing unit, on a path that is short enough."""
    data, links = None, Links(model.stations)
    for (source, target), demand in demands.items():
        name = f"{source}-{target}" + (f":{kinds[0]}" if kinds else "")
        if name not in model.classes:
            continue
        needs = model.classes[name].needs
        if not isinstance(needs, Route):
            paths = [tuple(key[0] for key, _ in possible_amounts(needs, model.stations))]
        else:
            find = links.pair if needs.protect else links.paths
            paths = [x.stations for x in find(needs)] if demand.max_links < inf else []
        if (longest := max(map(len, paths), default=0)) > demand.max_links:
            which = "its shortest path" if len(paths) == 1 else f"one of its {len(paths)} paths"
            raise ModelError(
                f"demand {name!r} allows {demand.max_links:g} links, but {which} has {longest}"
            )
        if demand.unit != 1 and not kinds:
            data = data or model.to_dict()
            fields = data["classes"][name]
            fields["load"] = demand.value
            if not isinstance(needs, Route):
                fields["needs"] = dict.fromkeys(paths[0], demand.unit)
            elif fields["needs"].setdefault("amount", demand.unit) != demand.unit:
                raise ModelError(f"demand {name!r} has its own routing unit; leave out amount=")
    return model if data is None else Model.from_dict(data)
