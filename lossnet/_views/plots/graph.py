"""The model as a picture: what each class needs, and where it is tight."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import networkx as nx
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.patheffects import withStroke

from lossnet._model.links import Links
from lossnet._model.model import Model
from lossnet._model.needs import possible_amounts
from lossnet._model.station import resource_labels
from lossnet._results.result import Result, unwrap
from lossnet._views.bottlenecks import find_bottlenecks
from lossnet._views.plots import style
from lossnet._views.plots.resources import tightness
from lossnet._views.plots.style import COLOURS, DIM, GREY, INK

MAP_HEIGHT = 5.6
LABELLED = 8
"""So many of the tightest resources are named on a map."""
_MOST_NODES = 400
_MOST_IN_COLUMN = 24
_MOST_NAMED_NODES = 20
HEAT = ListedColormap(colormaps["YlOrRd"](np.linspace(0.12, 0.95, 128)))
_Needs = dict[str, list[str]]
_Ends = dict[str, tuple[str, ...]]


def graph(subject: Model | Result, *, ax: Axes | None = None) -> Axes:
    """Classes joined to the resources that they need. Given a result, bottlenecks are red.

    A network in which every station has `ends` is drawn as its map. Any other large model shows
    its resources alone, joined where a class needs one after the other.

    Parameters
    ----------
    subject
        A model, or its result.
    ax
        As in `ln.plot.blocking`.

    Returns
    -------
    Axes

    Examples
    --------
    >>> ax = ln.plot.graph(ln.solve(ln.example("edge-site")))
    >>> "host.cpu" in [text.get_text() for text in ax.texts]
    True
    """
    return graph_among(subject, None, ax)


def graph_among(subject: Model | Result, among: Sequence[int] | None, ax: Axes | None) -> Axes:
    """With `among`, only what holds those classes back is coloured."""
    result = None if isinstance(subject, Model) else style.result_of(subject)
    model: Any = subject if result is None else unwrap(result).network.model
    heat, meaning = dict.fromkeys(resource_labels(model.stations).values(), 0.0), ""
    if result is not None:
        found = find_bottlenecks(result, among)
        values, meaning = tightness(found)
        heat |= {item.label: value for item, value in zip(found, values, strict=True)}
    most = max(heat.values(), default=0)
    shades = ScalarMappable(Normalize(0, most or 1), HEAT)
    if among is not None and not most:
        meaning = ""
    colours = {
        label: HEAT(v / (most or 1)) if meaning and (among is None or v > most / 100) else GREY
        for label, v in heat.items()
    }
    ranked = sorted(heat, key=lambda label: -heat[label])
    hot = [label for label in ranked[:LABELLED] if heat[label] > most / 10]
    if ends := link_ends(model):
        ax = style.axes(ax, MAP_HEIGHT)
        draw_links(ax, [(ends[x], colours[x]) for x in ranked], {x: ends[x] for x in hot})
    elif (rows := max(len(model.classes), len(heat))) <= _MOST_IN_COLUMN:
        _two_columns(ax := style.axes(ax, max(2.8, 1.2 + rows / 4)), _needs(model), colours)
    else:
        ax, needs = style.axes(ax, MAP_HEIGHT), _needs(model)
        _resource_graph(ax, needs, {label: colours[label] for label in ranked[:_MOST_NODES]}, hot)
        count = f"{_MOST_NODES} of {len(heat):,}" if len(heat) > _MOST_NODES else len(heat)
        _caption(ax, f"{count} resources, joined where {len(needs):,} classes need them together")
    if meaning:
        style.colour_bar(ax, shades, meaning)
    ax.set_axis_off()
    if result is None:
        style.title(ax, model.name)
    else:
        style.result_heading(ax, "Where capacity is tight", result)
    return ax


def _needs(model: Model) -> _Needs:
    labels = resource_labels(model.stations)
    used = Links(model.stations).used_by
    amounts = {k: possible_amounts(c.needs, model.stations, used) for k, c in model.classes.items()}
    return {name: list(dict.fromkeys(labels[key] for key, _ in amounts[name])) for name in amounts}


def link_ends(model: Model) -> _Ends:
    """Each link's two nodes, if all stations are links and the map is small enough to draw."""
    labels = resource_labels(model.stations)
    ends = {label: model.stations[name].nodes for (name, _), label in labels.items()}
    return ends if all(ends.values()) and can_map(ends.values()) else {}


def can_map(links: Iterable[Sequence[str]]) -> bool:
    return 2 < len({node for pair in links for node in pair}) <= _MOST_NODES


def draw_links(ax: Axes, links: Sequence[tuple[Any, Any]], named: _Ends) -> None:
    """Each link is its two ends and its colour. The first is drawn on top."""
    pairs, colours = zip(*reversed(links), strict=True)
    position = _layout(nx.Graph(sorted(pairs)))
    lines = [[position[end] for end in pair] for pair in pairs]
    width = 4.5 if len(links) <= 30 else 3 if len(links) <= 150 else 1.5
    ax.add_collection(LineCollection(lines, colors=colours, linewidths=width))
    x, y = np.array(list(position.values())).T
    ax.scatter(x, y, 3 * width**2, "white", edgecolors=INK, linewidths=0.8, zorder=3)
    _caption(ax, f"{len(position)} nodes and {len(links):,} links; not to scale")
    ax.set(xlim=(-1.08, 1.08), ylim=(-1.2, 1.1))
    if len(position) <= _MOST_NAMED_NODES:
        halo = [withStroke(linewidth=3, foreground="white")]
        for node, point in position.items():
            words = ax.annotate(style.text(node, 20), point, (0, 7), textcoords="offset points")
            words.set(ha="center", size=9, path_effects=halo)
        ax.set(xlim=(-1.2, 1.2), ylim=(-1.2, 1.2))
    elif named:
        _label_at_side(ax, {k: (position[u] + position[v]) / 2 for k, (u, v) in named.items()})


def _two_columns(ax: Axes, needs: _Needs, colours: dict[str, Any]) -> None:
    def spread(names: list[str]) -> dict[str, float]:
        return {name: (row + 0.5) / len(names) for row, name in enumerate(names)}

    right = spread(list(colours))
    # Each class sits level with what it needs, so that few lines cross.
    left = spread(
        sorted(needs, key=lambda name: float(np.mean([right[r] for r in needs[name]] or [1])))
    )
    lines = [[(0, left[name]), (1, right[label])] for name in needs for label in needs[name]]
    ax.add_collection(LineCollection(lines, colors=GREY, linewidths=1, zorder=1))
    ax.scatter([0] * len(left), list(left.values()), 70, COLOURS[0], zorder=2)
    look: dict[str, Any] = {"marker": "s", "edgecolors": INK, "linewidths": 0.6, "zorder": 2}
    ax.scatter([1] * len(right), list(right.values()), 150, list(colours.values()), **look)
    for x, side, rows in ((0, "right", left), (1, "left", right)):
        place: dict[str, Any] = {"xytext": (24 * x - 12, 0), "textcoords": "offset points"}
        for name, y in rows.items():
            ax.annotate(style.text(name, 26), (x, y), ha=side, va="center", fontsize=9, **place)
        ax.text(x, -0.02, ("classes", "resources")[x], ha="center", color=DIM, fontsize=9)
    ax.set(xlim=(-0.8, 1.8), ylim=(1, -0.1))


def _resource_graph(ax: Axes, needs: _Needs, colours: dict[str, Any], hot: list[str]) -> None:
    """`colours` has the tightest resource first. It is drawn last, on top."""
    routes = ([label for label in route if label in colours] for route in needs.values())
    joins = Counter((min(pair), max(pair)) for route in routes for pair in pairwise(route))
    joined: nx.Graph[str] = nx.Graph()
    joined.add_nodes_from(sorted(colours))
    joined.add_edges_from(joins)
    position, most = _layout(joined), max(4, *joins.values(), 0)
    widths = [0.4 + 2.5 * count / most for count in joins.values()]
    lines = [[position[one], position[other]] for one, other in joins]
    ax.add_collection(LineCollection(lines, colors=GREY, linewidths=widths, alpha=0.6, zorder=1))
    labels = list(colours)[::-1]
    x, y = np.array([position[label] for label in labels]).T
    look: dict[str, Any] = {"marker": "s", "edgecolors": INK, "linewidths": 0.4, "zorder": 2}
    ax.scatter(x, y, min(120, 3000 / len(labels)), [colours[label] for label in labels], **look)
    ax.set(xlim=(-1.08, 1.08), ylim=(-1.2, 1.1))
    if named := labels if len(labels) <= 2 * LABELLED else hot:
        _label_at_side(ax, {label: position[label] for label in named})


def _layout(joined: "nx.Graph[str]") -> dict[str, Any]:
    """Positions from -1 to 1, in which distances follow those of the graph."""
    if len(joined) <= 2:
        return dict(nx.circular_layout(joined))
    distances = nx.floyd_warshall_numpy(joined)
    distances[np.isinf(distances)] = distances[np.isfinite(distances)].max() + 1
    # Start from classical multidimensional scaling, or the layout may end in a tangle.
    centred = np.eye(len(joined)) - 1 / len(joined)
    sizes, axes = np.linalg.eigh(-centred @ distances**2 @ centred / 2)
    start = axes[:, -2:] * np.sqrt(np.abs(sizes[-2:]))
    start += np.random.default_rng(0).normal(0, 0.05, start.shape)
    table = {
        u: dict(zip(joined, row, strict=True)) for u, row in zip(joined, distances, strict=True)
    }
    found = nx.kamada_kawai_layout(joined, table, dict(zip(joined, start, strict=True)))
    # An eigenvector's sign is arbitrary, so the first node is mirrored into the top left.
    mirror = np.copysign(1, found[min(joined)]) * (-1, 1)
    return {node: point * mirror for node, point in found.items()}


def _label_at_side(ax: Axes, points: dict[str, Any]) -> None:
    """Names go in a column beside the map, where they cover nothing."""
    ordered = sorted(points, key=lambda name: points[name][1])
    gap, floor = 0.12, -1.0
    for row, name in enumerate(ordered):
        height = min(max(points[name][1], floor), 1 - gap * (len(ordered) - 1 - row))
        floor = height + gap
        line = {"arrowstyle": "-", "color": DIM, "linewidth": 0.5, "relpos": (0, 0.5)}
        words = style.text(name, 26)
        ax.annotate(words, points[name], (1.15, height), arrowprops=line, va="center", size=9)
    ax.set_xlim(-1.08, 2)


def _caption(ax: Axes, words: str) -> None:
    ax.text(0, 0, words, transform=ax.transAxes, color=DIM, fontsize=9)
