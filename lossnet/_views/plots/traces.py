"""A trace over time: what its rows asked for, and where the losses fell."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num

from lossnet._analysis.search.traced import row_amounts
from lossnet._results.result import Result, unwrap
from lossnet._text.figures import amount
from lossnet._traces.reading import Trace
from lossnet._traces.times import A_MONDAY
from lossnet._views.plots import style
from lossnet._views.plots.style import COLOURS
from lossnet_solvers.arrays import Floats

_BINS = 160


def over_time(
    trace: Trace, replays: Mapping[str, Result], resource: int, unit: str | None, *, ax: Axes
) -> Axes:
    """The most that was asked of a resource in each stretch of time, above those who were lost.

    `replays` has the trace's results by name: today's, the plan's, or both.
    """
    (upper, lower), last = style.two_panels(ax, 4.8), list(replays.values())[-1]
    end = max(trace.arrival[-1], trace.arrival[0] + trace.duration[0])
    edges = np.linspace(trace.arrival[0], end if end > trace.arrival[0] else end + 1, _BINS + 1)
    times = _time_axis(lower, trace, edges, unwrap(last).time_unit)
    network = unwrap(last).network
    peaks = _peaks(trace, row_amounts(network, trace, resource), edges)
    upper.stairs(peaks, times, fill=True, color=COLOURS[0], alpha=0.45, label="the most asked for")
    waits = unwrap(last).main_metric == "waiting"
    for name, result in reversed([*replays.items()]):
        colour = COLOURS[1] if name == "today" else COLOURS[2]
        # A capacity far above the demand would flatten it.
        if (capacity := _capacity(result, trace, resource)) <= 3 * peaks.max():
            label = style.label(f"{name}: {amount(capacity, unit, 4)}")
            upper.axhline(capacity, color=colour, linestyle="--", linewidth=1.2, label=label)
        missed = (result.log["wait"] > 0 if waits else ~result.log["admitted"]).to_numpy()
        arrivals = trace.arrival[missed if trace.added is not None else missed[trace.order]]
        bars = lower.stairs(np.histogram(arrivals, edges)[0], times, fill=True, color=colour)
        # The plan's are fewer, and go in front.
        bars.set(zorder=1 if name == "today" else 2, label=f"{name}: {len(arrivals):,}")
    style.amount_ticks(upper.yaxis, unit)
    item = network.resources[resource]
    upper.set(ylabel=style.text(item.kind or item.label, 24), ylim=(0, None))
    lower.set(ylabel="had to wait" if waits else "lost", xlim=(times[0], times[-1]))
    lower.set_ylim(0, max(1, lower.get_ylim()[1]))
    for panel in (upper, lower):
        style.whole_ticks(panel.yaxis)
        style.grid(panel, "y")
        style.legend(panel)
    return upper


def _peaks(trace: Trace, amounts: Floats, edges: Floats) -> Floats:
    """The most that the rows would hold at once between each two edges, if none were refused."""
    ends = trace.arrival + trace.duration
    order = np.argsort(ends)
    gone, came = (np.append(0, np.cumsum(x)) for x in (amounts[order], amounts))

    def held(times: Floats) -> Any:
        left = gone[ends[order].searchsorted(times, "right")]
        return came[trace.arrival.searchsorted(times, "right")] - left

    peaks: Floats = held(edges[:-1])
    np.maximum.at(peaks, edges[1:-1].searchsorted(trace.arrival, "right"), held(trace.arrival))
    return peaks


def _capacity(result: Result, trace: Trace, resource: int) -> float:
    """Of all the machines that take their amounts from the same column as this resource."""
    resources = unwrap(result).network.resources
    columns = [trace.amounts.get((item.station, item.kind)) for item in resources]
    alike = [
        x
        for k, x in enumerate(resources)
        if k == resource or columns[k] is columns[resource] is not None
    ]
    return sum(float(item.capacity) * item.machines for item in alike)


def _time_axis(ax: Axes, trace: Trace, ticks: Floats, unit: str | None) -> Any:
    """Label an axis, and give the places on it of some of a trace's times."""
    times = trace.local_arrivals()[0] + (ticks - trace.arrival[0]) * trace.tick
    if not (trace.dated and trace.unit):
        ax.set_xlabel(style.with_unit("time", unit))
        style.amount_ticks(ax.xaxis, None)
        ax.locator_params("x", nbins=5)
        return times
    ax.xaxis.set_major_locator(locator := AutoDateLocator())  # type: ignore[no-untyped-call]
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    return date2num(A_MONDAY + np.rint(times * trace.unit * 1e6).astype("m8[us]"))  # type: ignore[no-untyped-call]
