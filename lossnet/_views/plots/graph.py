"""The model as a picture: what each class needs, and where it is tight."""

from collections import Counter
from itertools import pairwise
from typing import Any

import networkx as nx
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.ticker import FuncFormatter

from lossnet._model.model import Model
from lossnet._model.needs import possible_amounts
from lossnet._model.station import resource_labels
from lossnet._results.result import Result
from lossnet._views.bottlenecks import find_bottlenecks
from lossnet._views.plots import style
from lossnet._views.plots.resources import pressure
from lossnet._views.plots.style import COLOURS, GREY, INK
from lossnet._views.tables import headline

_COLUMN, _MAPPED, _LABELLED = 24, 400, 8
_HEAT = ListedColormap(colormaps["YlOrRd"](np.linspace(0.05, 0.95, 128)))
_Needs = dict[str, list[str]]


def graph(subject: Model | Result, *, ax: Axes | None = None) -> Axes:
    """Classes joined to the resources that they need. Given a result, bottlenecks are red.

    A large model shows its resources alone, joined where a class needs one after the other.

    >>> ax = ln.plot.graph(ln.solve(ln.example("edge-site")))
    >>> "host.cpu" in [text.get_text() for text in ax.texts]
    True
    """
    result = None if isinstance(subject, Model) else style.result_of(subject)
    model = subject if isinstance(subject, Model) else style.result_of(subject)._network.model
    labels = resource_labels(model.stations)
    needs = {
        name: list(
            dict.fromkeys(labels[key] for key, _ in possible_amounts(c.needs, model.stations))
        )
        for name, c in model.classes.items()
    }
    heat, meaning = dict.fromkeys(labels.values(), 0.0), ""
    if result is not None:
        found = find_bottlenecks(result)
        values, meaning = pressure(found)
        heat |= {item.label: value for item, value in zip(found, values, strict=True)}
    shades = ScalarMappable(Normalize(0, max(heat.values(), default=0) or 1), _HEAT)
    colours = {label: shades.to_rgba(v) if meaning else GREY for label, v in heat.items()}  # type: ignore[arg-type]
    ax = style.axes(ax, graph_height(model))
    if max(len(needs), len(heat)) <= _COLUMN:
        _columns(ax, needs, colours)
    else:
        _map(ax, needs, colours, sorted(heat, key=lambda label: -heat[label]), bool(meaning))
    if meaning:
        bar = ax.figure.colorbar(shades, ax=ax, shrink=0.8, format=FuncFormatter(style.percent))
        bar.set_label(meaning, fontsize=9)
        bar.ax.tick_params(labelsize=9)
    ax.set_axis_off()
    style.title(ax, model.name if result is None else headline(result))
    return ax


def graph_height(model: Model) -> float:
    rows = max(len(model.classes), sum(len(s.capacities) for s in model.stations.values()))
    return max(2.8, 1.2 + 0.3 * rows) if rows <= _COLUMN else 6


def _columns(ax: Axes, needs: _Needs, colours: dict[str, Any]) -> None:
    def spread(names: list[str]) -> dict[str, float]:
        return {name: (row + 0.5) / len(names) for row, name in enumerate(names)}

    right = spread(list(colours))
    # Each class sits level with what it needs, so that few lines cross.
    left = spread(sorted(needs, key=lambda name: float(np.mean([right[r] for r in needs[name]]))))
    lines = [[(0, left[name]), (1, right[label])] for name in needs for label in needs[name]]
    ax.add_collection(LineCollection(lines, colors=GREY, linewidths=1, zorder=1))
    ax.scatter([0] * len(left), list(left.values()), 70, COLOURS[0], zorder=2)
    look: dict[str, Any] = {"marker": "s", "edgecolors": INK, "linewidths": 0.6, "zorder": 2}
    ax.scatter([1] * len(right), list(right.values()), 170, list(colours.values()), **look)
    for x, side, rows in ((0, "right", left), (1, "left", right)):
        place: dict[str, Any] = {"xytext": (24 * x - 12, 0), "textcoords": "offset points"}
        for name, y in rows.items():
            ax.annotate(style.text(name, 26), (x, y), ha=side, va="center", fontsize=9, **place)
        ax.text(x, -0.04, ("classes", "resources")[x], ha="center", color="#616e7c", fontsize=9)
    ax.set(xlim=(-0.8, 1.8), ylim=(1, -0.1))


def _map(ax: Axes, needs: _Needs, colours: dict[str, Any], ranked: list[str], hot: bool) -> None:
    shown = set(ranked[:_MAPPED])
    routes = ([label for label in route if label in shown] for route in needs.values())
    joins = Counter((min(pair), max(pair)) for route in routes for pair in pairwise(route))
    links: nx.Graph[str] = nx.Graph()
    links.add_nodes_from(label for label in colours if label in shown)
    links.add_edges_from(joins)
    position = _layout(links)
    widths = [0.4 + 2.5 * count / max(joins.values()) for count in joins.values()]
    lines = [[position[one], position[other]] for one, other in joins]
    ax.add_collection(LineCollection(lines, colors=GREY, linewidths=widths, alpha=0.6, zorder=1))
    nodes = ranked[:_MAPPED][::-1]
    x, y = np.array([position[label] for label in nodes]).T
    look: dict[str, Any] = {"marker": "s", "edgecolors": INK, "linewidths": 0.4, "zorder": 2}
    ax.scatter(x, y, min(120, 7000 / len(nodes)), [colours[label] for label in nodes], **look)
    named = ranked[: _LABELLED if hot or len(ranked) > _COLUMN else _COLUMN]
    _label_at_side(ax, {label: position[label] for label in named})
    count = f"{len(nodes)} of {len(ranked):,}" if len(nodes) < len(ranked) else len(nodes)
    words = f"{count} resources, joined where {len(needs):,} classes need them together"
    ax.text(0, 0, words, transform=ax.transAxes, color="#616e7c", fontsize=9)
    ax.set(xlim=(-1.08, 2), ylim=(-1.2, 1.08))


def _layout(links: "nx.Graph[str]") -> dict[str, Any]:
    """Positions from -1 to 1, in which distances follow those of the graph."""
    hops = dict(nx.all_pairs_shortest_path_length(links))
    apart = max(max(row.values()) for row in hops.values()) + 1
    distances = {u: {v: float(hops[u].get(v, apart)) for v in links} for u in links}
    found = (
        nx.kamada_kawai_layout(links, dist=distances)
        if len(links) > 2
        else nx.circular_layout(links)
    )
    return dict(found)


def _label_at_side(ax: Axes, points: dict[str, Any]) -> None:
    """Names go in a column beside the map, where they cover nothing."""
    heights = np.linspace(0.9, -0.9, len(points)) if len(points) > 1 else [0]
    ordered = sorted(points, key=lambda name: -points[name][1])
    for name, height in zip(ordered, heights, strict=True):
        line = {"arrowstyle": "-", "color": INK, "linewidth": 0.5, "relpos": (0, 0.5)}
        ax.annotate(
            style.text(name, 26), points[name], (1.15, height), arrowprops=line, va="center", size=9
        )
