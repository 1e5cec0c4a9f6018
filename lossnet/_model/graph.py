"""A model as a networkx graph."""

from typing import Any

import networkx as nx

from lossnet._model import numbers
from lossnet._model.arguments import write
from lossnet._model.links import Links
from lossnet._model.needs import possible_amounts
from lossnet._model.schema import Declared
from lossnet._model.station import link_data, resource_labels


def model_graph(model: Declared) -> "nx.DiGraph[tuple[str, ...]]":
    graph: nx.DiGraph[tuple[str, ...]] = nx.DiGraph(name=model.name)
    labels, links = resource_labels(model.stations), Links(model.stations)
    for name, station in model.stations.items():
        graph.add_node(("station", name), kind="station", label=name, count=station.count)
        graph.nodes["station", name].update(link_data(station))
        for kind, capacity in station.capacities.items():
            label = labels[name, kind]
            node = ("resource", label)
            graph.add_node(node, kind="resource", label=label, capacity=numbers.plain(capacity))
            graph.add_edge(("station", name), node)
    for name, customer in model.classes.items():
        graph.add_node(("class", name), kind="class", label=name, **customer.to_data())
        amounts: dict[str, list[Any]] = {}
        for key, amount in possible_amounts(customer.needs, model.stations, links.used_by):
            amounts.setdefault(labels[key], []).append(write(amount))
        for label, options in amounts.items():
            shown = options[0] if len(options) == 1 else options
            graph.add_edge(("class", name), ("resource", label), amount=shown)
    for name, item in model.slices.items():
        for member in item.classes:
            graph.nodes["class", member]["slice"] = name
    return graph
