"""What each failure costs: on the network's map, or as bars."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from lossnet._errors import ModelError
from lossnet._results.answer import KINDS
from lossnet._views.plots import style
from lossnet._views.plots.graph import HEAT, LABELLED, MAP_HEIGHT, can_map, draw_links

if TYPE_CHECKING:
    import pandas as pd


def failures(frame: "pd.DataFrame", *, ax: Axes | None = None) -> Axes:
    """The frame of `ln.failures` as a map, with each link coloured by what its cut loses.

    Stations that are not links, and groups, are drawn as bars.

    Parameters
    ----------
    frame
        What `ln.failures` returns.
    ax
        As in `ln.plot.blocking`.

    Returns
    -------
    Axes

    Examples
    --------
    >>> ax = ln.plot.failures(ln.failures(ln.example("edge-site")))
    >>> ax.get_xlabel()
    'share of all arrivals lost'
    """
    if "intact" not in getattr(frame, "attrs", {}) or not len(frame):
        raise ModelError(f"this plot takes what ln.failures returns, got {type(frame).__name__}")
    frame = frame.sort_values("overall", ascending=False)
    if _is_mapped(frame):
        _map(ax := style.axes(ax, MAP_HEIGHT), frame)
    else:
        shown = frame.iloc[: style.NAMED]
        ax = style.row_axes(ax, list(shown.index))
        lost, *spans = shown[["overall", "low", "high"]].to_numpy(float).T
        is_exact = set(shown["kind"]) == {"exact"}
        style.bars(ax, lost, None if is_exact else np.array(spans), style.rounded_percent)
        ax.axvline(frame.attrs["intact"]["overall"], c=style.INK, ls=":", label="nothing out")
        style.scale(ax, "x", "share of all arrivals lost", log=False)
        style.legend(ax)
    kind = max(frame["kind"], key=list(KINDS).index)
    style.heading(ax, "What each failure loses", frame.attrs["name"], kind)
    return ax


def _is_mapped(frame: "pd.DataFrame") -> bool:
    """Whether each failure cuts the links between one pair of nodes, on a map that can be drawn."""
    ends, groups = frame.attrs["ends"], (frame.attrs["out"][name] for name in frame.index)
    places = [{frozenset(ends.get(link, ())) for link in group} for group in groups]
    single = all(len(place) == 1 and all(place) for place in places)
    return single and can_map(ends.values())


def _map(ax: Axes, frame: "pd.DataFrame") -> None:
    ends, lost = frame.attrs["ends"], frame["overall"].to_dict()
    shades = ScalarMappable(Normalize(0, max(lost.values()) or 1), HEAT)
    cut = {name: tuple(ends[frame.attrs["out"][name][0]]) for name in lost}
    covered = set(map(frozenset, cut.values()))
    links: list[Any] = [(cut[name], shades.to_rgba(x)) for name, x in lost.items()]
    links += [(tuple(pair), style.GREY) for pair in ends.values() if frozenset(pair) not in covered]
    worst = {f"{style.rounded_percent(lost[x], 2)}  {x}": cut[x] for x in list(lost)[:LABELLED]}
    draw_links(ax, links, worst)
    style.colour_bar(ax, shades, "share of all arrivals lost while the link is cut")
    ax.set_axis_off()
