"""A network from a plain list of links."""

import ast
from collections.abc import Mapping, Sequence
from contextlib import suppress
from os import PathLike
from typing import Any

from lossnet._errors import ModelError, at
from lossnet._io.table import Table, read_table
from lossnet._io.table.cells import Cell, to_text
from lossnet._io.table.header import count_names
from lossnet._io.table.names import stem
from lossnet._io.table.numbers import is_number
from lossnet._loading.topologies.matrix import SOURCE, TARGET
from lossnet._loading.topologies.topology import Link, Topology

_ENDS = [
    *((source, target) for source in SOURCE for target in TARGET),
    *(
        (form.format(one), form.format(other))
        for form in ("node {}", "site {}", "end {}", "{} end", "{} node")
        for one, other in ("12", "ab", "az", "uv", ("from", "to"), ("source", "target"))
    ),
    ("tail", "head"),
]
_LETTERS = (("a", "b"), ("a", "z"), ("u", "v"), ("i", "j"))
"""Such a first row is a header too, unless its letters are the names of nodes."""
_WANTED = [*dict.fromkeys(name for pair in _ENDS for name in pair), "capacity"]
_THIRD = "(column 3)"


def read_edges(path: str | PathLike[str], text: str, options: Mapping[str, Any]) -> Topology:
    """A row has two nodes and any attributes. A lone unnamed one serves as capacity and weight."""
    topology = Topology()
    if any(line.rstrip().endswith("}") and " {" in line for line in text.split("\n", 9)[:9]):
        with at(str(path)):
            links = _from_networkx_lines(text)
    else:
        links = _from_table(path, options)
        for *_, attributes in links:
            if _THIRD in attributes and len(attributes) == 1:
                attributes |= dict.fromkeys(("capacity", "weight"), attributes.pop(_THIRD))
                topology.has_unnamed_column = True
    with at(str(path)):
        for node in dict.fromkeys(node for link in links for node in link[:2]):
            topology.add_node(node, None)
        for link in links:
            topology.add_link(*link)
    topology.orient()
    return topology


def _from_table(path: str | PathLike[str], options: Mapping[str, Any]) -> list[Link]:
    options = {**options, "sheet": None}  # That option is the traffic's.
    table = read_table(path, _WANTED, _naming, **options)
    ends = next((pair for pair in (*_ENDS, *_LETTERS) if all(map(table.find, pair))), None)
    if ends is None:
        raise ModelError(
            f"{path}: is not a network in SNDlib's formats, GraphML or GML, nor a list of links "
            "with the columns source and target"
        )
    if ends in _LETTERS and len(table.columns) == 2 and _names_a_node(table, ends):
        table = read_table(path, (), lambda _: ends, **options)
    table = table.without_totals()
    columns = [table.require(name) for name in ends]
    others = {c: _values(table, c) for c in table.columns if c not in columns}
    links = []
    for row, (source, target) in enumerate(zip(*map(table.texts, columns), strict=True)):
        if not (source and target):
            raise table.error(row, columns[1 if source else 0], "is empty")
        attributes = {name: cells[row] for name, cells in others.items() if cells[row] != ""}
        links.append(Link(source, target, attributes))
    return links


def _naming(cells: Sequence[Cell]) -> list[str] | None:
    """Names for the ends, if a first row is a link and no header."""
    if len(cells) > 2:
        is_link = any(is_number(cell) or to_text(cell)[:1].isdigit() for cell in cells)
    else:
        words = tuple(stem(to_text(cell)) for cell in cells)
        is_link = len(cells) == 2 and not count_names(cells, _WANTED) and words not in _LETTERS
    return ["source", "target"] if is_link else None


def _names_a_node(table: Table, ends: tuple[str, str]) -> bool:
    return any(table.require(end) in table.texts(side) for end in ends for side in ends)


def _values(table: Table, column: str) -> list[Cell]:
    """Numbers are read by the table's decimal mark. Other cells stay text, such as 10 Gbps."""
    cells = table.cells(column)
    if not all(cell == "" or is_number(cell) for cell in cells):
        return cells
    values = table.numbers(column, empty=0).tolist()
    return [cell if cell == "" else value for cell, value in zip(cells, values, strict=True)]


def _from_networkx_lines(text: str) -> list[Link]:
    """As networkx writes them: `A B {'capacity': 10}`."""
    links = []
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip() or line.startswith("#"):
            continue
        start, brace, rest = line.partition("{")
        attributes = None
        with suppress(ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
            attributes = ast.literal_eval(brace + rest.strip() or "{}")
        if len(ends := start.split()) != 2 or not isinstance(attributes, dict):
            raise ModelError(f"line {number}: must have the form A B {{'capacity': 10}}")
        links.append(Link(ends[0], ends[1], {str(key): v for key, v in attributes.items()}))
    return links
