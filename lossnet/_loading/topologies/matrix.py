"""Traffic between a network's nodes, from a square or a long table."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from lossnet._errors import ModelError, unknown
from lossnet._io.table import Table, read_table
from lossnet._io.table.names import is_total
from lossnet._io.table.numbers import is_number
from lossnet._loading.topologies.topology import Demand, Finder, Pair, Topology

SOURCE = ("source", "from", "origin", "src")
TARGET = ("target", "to", "destination", "dest", "dst")
_VALUE = ("erlangs", "load", "traffic", "demand", "volume", "value")
_DASHES = ("-", "–", "—", "x", "X")
_Entry = tuple[int, str, Pair, float]
"""A row, a column, the pair of nodes and its traffic."""


def read_matrix(source: Any, topology: Topology, options: Mapping[str, Any]) -> dict[Pair, Demand]:
    find = topology.finder()
    if hasattr(source, "reset_index") and all(find(str(label)) for label in source.columns):
        source = source.reset_index()
    wanted = [*SOURCE, *TARGET, *_VALUE, *list(topology.nodes)[:200]]
    table = read_table(source, wanted, **options)
    table = replace(table, name=table.name or "traffic")
    if not any(map(is_total, topology.nodes)):
        table = table.without_totals()
    ends = list(filter(None, [table.find(*SOURCE), table.find(*TARGET)]))
    entries = (
        _long_entries(table, ends, topology) if len(ends) == 2 else _square_entries(table, topology)
    )
    volumes: dict[Pair, float] = {}
    for index, column, pair, value in entries:
        if value < 0:
            raise table.error(index, column, f"traffic must not be negative, got {value:g}")
        if pair in volumes:
            raise table.error(index, column, f"repeats the pair {pair[0]!r} to {pair[1]!r}")
        if value and pair[0] == pair[1]:
            raise table.error(index, column, "traffic from a node to itself uses no link; clear it")
        volumes[pair] = value
    order = {node: position for position, node in enumerate(topology.nodes)}
    pairs = sorted(volumes, key=lambda pair: (order[pair[0]], order[pair[1]]))
    return {pair: Demand(volumes[pair]) for pair in pairs if volumes[pair]}


def _nodes(table: Table, column: str, topology: Topology, find: Finder) -> list[str]:
    nodes = []
    for index, label in enumerate(table.texts(column)):
        if (node := find(label)) is None:
            cause = str(unknown("node", label, topology.nodes)) if label else "is empty"
            raise table.error(index, column, cause)
        nodes.append(node)
    return nodes


def _long_entries(table: Table, ends: list[str], topology: Topology) -> Iterator[_Entry]:
    find = topology.finder([*table.texts(ends[0]), *table.texts(ends[1])])
    others = [column for column in table.columns if column not in ends]
    named = table.find_all(*_VALUE) or others
    if len(named) != 1:
        raise table.file_error(
            f"exactly one column must be named as the traffic: {', '.join(_VALUE)}"
        )
    pairs = zip(*(_nodes(table, column, topology, find) for column in ends), strict=True)
    values = table.numbers(named[0]).tolist()
    for index, (pair, value) in enumerate(zip(pairs, values, strict=True)):
        yield index, named[0], pair, value


def _square_entries(table: Table, topology: Topology) -> Iterator[_Entry]:
    find = topology.finder([*table.texts(table.columns[0]), *table.columns[1:]])
    figures = all(is_number(header) or header in _DASHES for header in table.columns)
    if figures and len(table.columns) == len(topology.nodes):
        raise table.file_error(
            "the matrix has no labels, so nothing says which row is which node; put the nodes' "
            "names along the top and down the side"
        )
    others = [column for column in table.columns if not find(column) and not is_total(column)]
    if not others or len(others) == len(table.columns):
        raise table.file_error(
            "traffic needs the columns source, target and erlangs; or the network's nodes, such as "
            f"{next(iter(topology.nodes))!r}, along the top and down the side"
        )
    labels = max(others, key=lambda column: sum(bool(find(t)) for t in table.texts(column)))
    for column in others:
        if column != labels and any(text[:1].isdigit() for text in table.texts(column)):
            raise table.file_error(f"header: {unknown('node', column, topology.nodes)}")
    sources = _nodes(table, labels, topology, find)
    for column, target in ((column, find(column)) for column in table.columns):
        for index, cell in enumerate(table.cells(column) if target else ()):
            try:
                value = 0 if cell == "" or cell in _DASHES else table.number(cell)
            except ModelError as error:
                raise table.error(index, column, error) from None
            yield index, column, (sources[index], str(target)), value
