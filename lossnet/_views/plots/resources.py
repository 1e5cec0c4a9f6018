"""Plots by resource: how much of one is in use, and which are short."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from lossnet._errors import UnsupportedError
from lossnet._results.result import Result, unwrap
from lossnet._text.figures import number
from lossnet._views.bottlenecks import ShortResource, find_bottlenecks, mean_capacity
from lossnet._views.plots import style
from lossnet._views.plots.style import COLOURS, INK

_MOST_BARS = 150


def occupancy(
    result: Result,
    station: str | None = None,
    resource: str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """The distribution of the amount in use at a resource.

    Parameters
    ----------
    result, ax
        As in `ln.plot.blocking`.
    station, resource
        By default, the tightest resource.

    Returns
    -------
    Axes

    Examples
    --------
    >>> ln.plot.occupancy(ln.solve(ln.example("edge-site")), "host", "cpu").get_xlabel()
    'host.cpu in use'
    """
    result = style.result_of(result)
    network = unwrap(result).network
    position = (
        find_bottlenecks(result)[0].position
        if station is None
        else network.find_resource(station, resource)
    )
    chosen = network.resources[position]
    series = result.occupancy(chosen.station, chosen.kind)
    amounts, probs = series.index.to_numpy(float), series.to_numpy()
    visible = probs > 1e-4 * probs.max()
    ax = style.axes(ax, 3.4)
    ax.set(xlabel=f"{style.text(chosen.label)} in use", ylabel="share of time")
    _distribution(ax, amounts[visible], probs[visible])
    mean = float(amounts @ probs)
    ax.axvline(mean, color=INK, linestyle=":", label=f"mean {number(mean, 4)}")
    capacities = {"capacity": float(chosen.capacity * chosen.machines)}
    if chosen.roster:
        on_duty = mean_capacity(network, chosen)
        capacities = {"most on duty": capacities["capacity"], "mean on duty": on_duty}
    for (name, capacity), colour in zip(capacities.items(), COLOURS[1:], strict=False):
        if math.isfinite(capacity):
            ax.axvline(capacity, color=colour, linestyle="--", label=f"{name} {number(capacity)}")
    style.legend(ax)
    ax.yaxis.set_major_formatter(FuncFormatter(style.percent))
    if series.index.dtype.kind == "i":
        style.whole_ticks(ax.xaxis)
    style.grid(ax, "y")
    style.result_heading(ax, f"How much of {chosen.label} is in use", result)
    return ax


def _distribution(ax: Axes, amounts: np.ndarray, probs: np.ndarray) -> None:
    gap, span = np.diff(amounts).min() if len(amounts) > 1 else 1, np.ptp(amounts)
    if span <= _MOST_BARS * gap:
        ax.bar(amounts, probs, 0.8 * gap, color=COLOURS[0])
        return
    # Each bin spans the same number of possible amounts, or the histogram would look jagged.
    width = gap * math.ceil(span / gap / 100)
    edges = amounts[-1] + gap / 2 - width * np.arange(int(span / width) + 3)[::-1]
    ax.stairs(np.histogram(amounts, edges, weights=probs)[0], edges, fill=True, color=COLOURS[0])
    ax.set_ylabel(f"share of time, in bins of {number(width, 3)}")


def bottlenecks(result: Result, *, top: int = 15, ax: Axes | None = None) -> Axes:
    """The tightest resources, by the share of all arrivals that find them short.

    Where the method does not give that, or customers wait, by how much of each is in use.

    Parameters
    ----------
    result, ax
        As in `ln.plot.blocking`.
    top
        How many to show.

    Returns
    -------
    Axes

    Examples
    --------
    >>> ln.plot.bottlenecks(ln.solve(ln.example("edge-site"))).get_yticklabels()[0].get_text()
    'host.cpu'
    """
    result = style.result_of(result)
    found = find_bottlenecks(result)
    values, meaning = tightness(found)
    if not meaning:
        raise UnsupportedError(f"{result.method} does not tell which resources are short")
    shown = found[: max(1, top)]
    ax = style.row_axes(ax, [item.label for item in shown])
    style.bars(ax, values[: len(shown)], None, style.rounded_percent, COLOURS[1])
    if len(shown) < len(found):
        meaning += f" ({len(shown)} of {len(found):,})"
    style.scale(ax, "x", meaning, False)
    style.result_heading(ax, "The tightest resources", result)
    return ax


def tightness(found: list[ShortResource]) -> tuple[list[float], str]:
    """How tight each resource is, and by what measure; "" if there is none."""
    if found[0].for_chosen is not None:
        what = "capacity in use" if found[0].short is None else "found short"
        return [item.for_chosen or 0 for item in found], what
    if found[0].short is not None:
        return [item.short or 0 for item in found], "arrivals that find it short"
    known = any(item.used is not None for item in found)
    return [item.utilisation or 0 for item in found], "capacity in use" if known else ""
