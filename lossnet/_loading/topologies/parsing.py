"""Telling the network formats apart, and reading GraphML, GML and JSON through networkx."""

import json
import re
import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

import networkx as nx
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from lossnet import _limits
from lossnet._errors import LossnetError, ModelError, TooLargeError
from lossnet._io.table.cells import tidy
from lossnet._loading.formats import GML_START, network_format
from lossnet._loading.topologies import sndlib
from lossnet._loading.topologies.topology import Demand, Topology, number
from lossnet._model.routing import flat_demands

_DECLARATION = re.compile(r"\A\s*<\?xml\s[^>]*\?>")
_BARE_EXPONENT = re.compile(r'"[^"]*"|#.*|(?<![\w.])(\d+)(?=[eE][+-]?\d)')
_COORDINATES = (("longitude", "latitude"), ("lon", "lat"))


def read_topology(text: str) -> Topology:
    if not text.strip():
        raise ModelError("is empty")
    form = network_format(text)
    if form == "native":
        return sndlib.read_native(text)
    if form == "tntp":
        raise ModelError(
            "is a TNTP file, of road traffic, which is not read; save its links as a table with "
            "the columns source, target and capacity, and its trips with source, target and erlangs"
        )
    if form == "json":
        return _through_networkx("node-link JSON", lambda: _node_link_graph(text))
    # The parsers below would take minutes to reach these limits themselves.
    for word, limit in (("node", _limits.NETWORK_NODES), ("edge", _limits.STATIONS)):
        _limits.within(len(re.findall(rf"<{word}\s|{word}\s*\[", text)), limit, f"{word}s")
    if form == "gml":
        # Real files repeat edges without declaring a multigraph.
        lines = GML_START.sub(lambda start: start[0] + " multigraph 1 ", text, count=1)
        # networkx would read 1e+05 as 1, followed by a key `e` with the value 5.
        lines = _BARE_EXPONENT.sub(lambda found: f"{found[1]}.0" if found[1] else found[0], lines)
        return _through_networkx("GML", lambda: nx.parse_gml(lines, label="id"))
    if form != "xml":
        raise ModelError("is not a network in SNDlib's native or XML format, GraphML or GML")
    text = _DECLARATION.sub("", text)
    root = _parse_xml(text)
    tag = root.tag.rpartition("}")[2]
    if tag == "graphml":
        return _through_networkx("GraphML", lambda: nx.parse_graphml(text, force_multigraph=True))
    if tag != "network":
        raise ModelError(f"is XML with the root <{tag[:80]}>, not an SNDlib <network> or <graphml>")
    return sndlib.read_xml(root)


def _node_link_graph(text: str) -> Any:
    data = json.loads(text)
    links = data["links"] if "links" in data else data["edges"]
    # networkx changed the default key from links to edges, so it is given both.
    return nx.node_link_graph(data | {"links": links, "edges": links, "multigraph": True})


class _BoundedTree(TreeBuilder):
    depth = elements = 0

    def start(self, tag: Any, attrs: Any, /) -> Element:
        self.depth, self.elements = self.depth + 1, self.elements + 1
        _limits.within(self.depth, _limits.XML_NESTING, "levels of nesting")
        _limits.within(self.elements, _limits.XML_ELEMENTS, "XML elements")
        return super().start(tag, attrs)

    def end(self, tag: Any, /) -> Element:
        self.depth -= 1
        return super().end(tag)


def _parse_xml(text: str) -> Element:
    parser = DefusedXMLParser(target=_BoundedTree())
    try:
        parser.feed(text)
        root: Element = parser.close()
    except DefusedXmlException:
        raise ModelError("declares XML entities, which are not allowed") from None
    except (ParseError, UnicodeError) as error:
        raise ModelError(f"is not valid XML: {error}") from None
    return root


def _through_networkx(form: str, parse: Callable[[], Any]) -> Topology:
    try:
        with warnings.catch_warnings(action="ignore"):
            graph = parse()
    except RecursionError:
        raise TooLargeError("is nested too deeply to be a network") from None
    except Exception as error:  # networkx lets through whatever a damaged file makes it raise.
        raise ModelError(f"is not valid {form}: {str(error)[:200]}") from None
    title = graph.graph.get("name") or graph.graph.get("label")
    topology = Topology(title if isinstance(title, str) else "", graph.is_directed())
    names = _node_names(graph)
    topology.aliases = {str(node): name for node, name in names.items()}
    for node, attributes in graph.nodes(data=True):
        topology.add_node(names[node], _position(attributes))
    defaults = graph.graph.get("edge_default") if form == "GraphML" else None
    for source, target, attributes in graph.edges(data=True):
        given = (defaults if isinstance(defaults, dict) else {}) | attributes
        topology.add_link(names[source], names[target], {str(k): v for k, v in given.items()})
    demands = graph.graph.get("demands")  # As topohub keeps them, by the ids of the nodes.
    for pair, value in flat_demands(demands).items() if isinstance(demands, dict) else ():
        if not isinstance(pair, tuple):
            raise ModelError("demands: must be by source, and then by target")
        source, target = (topology.aliases.get(str(end), str(end)) for end in pair)
        topology.add_demand(source, target, Demand(number(value, "demand")))
    return topology


def _node_names(graph: Any) -> dict[Any, str]:
    """Labels. One that is repeated gets the node's id added, and a node without one is its id."""
    ids = {node: tidy(str(node)) for node in graph}
    choices = [
        {node: tidy(str(label)) for node, label in graph.nodes(data=key, default="")}
        for key in ("label", "name")
    ]
    labels = max(choices, key=lambda labels: len(set(labels.values()) - {""}))
    counts = Counter(label or ids[node] for node, label in labels.items())
    if 1 not in (counts[label] for label in labels.values()):
        return ids
    names = {node: label or ids[node] for node, label in labels.items()}
    return {node: f"{x}#{ids[node]}" if counts[x] > 1 else x for node, x in names.items()}


def _position(attributes: Mapping[str, Any]) -> tuple[float, float] | None:
    folded = {str(key).lower(): value for key, value in attributes.items()}
    for x, y in _COORDINATES:
        with suppress(LossnetError, KeyError):
            return number(folded[x], x, True), number(folded[y], y, True)
    return None
