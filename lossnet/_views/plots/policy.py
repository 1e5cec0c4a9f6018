"""An admission policy, as a map of the states in which it refuses customers who would fit."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch

from lossnet._analysis.admission import OptimalAdmission
from lossnet._errors import ModelError, at, unknown
from lossnet._model import numbers
from lossnet._text.figures import first_few
from lossnet._views.plots import style
from lossnet_solvers.arrays import Bools

_ADMITS = "#dfe5ea"


def policy(
    best: OptimalAdmission,
    classes: Sequence[str] | None = None,
    *,
    others: Mapping[str, int] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Who is refused although there is room, by the numbers in service of two classes.

    Parameters
    ----------
    best
        What `ln.optimal_admission` returns.
    classes
        The two along the axes; by default those with the most customers in service.
    others
        How many of each other class are in service; by default, as in the likeliest state that
        refuses anybody.
    ax
        As in `ln.plot.blocking`.

    Returns
    -------
    Axes

    Examples
    --------
    >>> m = ln.Model()
    >>> m.add_station("link", 10)
    >>> m.add_class("gold", load=5, needs=["link"], revenue=5)
    >>> m.add_class("bronze", load=5, needs=["link"])
    >>> ln.plot.policy(ln.optimal_admission(m)).get_xlabel()
    'gold in service'
    """
    table = style.expect(best, OptimalAdmission, "ln.optimal_admission")._table
    with at("classes"):
        shown = _shown_classes(best, classes)
    with at("others"):
        rows, words = _slice(best, shown, others or {})
    places = np.zeros((rows.sum(), 2), int)
    places[:, : len(shown)] = table.counts[rows][:, shown]
    kinds, kind = np.unique(table.refuses[rows], axis=0, return_inverse=True)
    refused = [[x for x, own in zip(table.classes, row, strict=True) if own] for row in kinds]
    palette = iter(style.COLOURS)
    colours = [next(palette, style.GREY) if names else _ADMITS for names in refused]
    image = np.zeros((*places.max(axis=0)[::-1] + 1, 4))
    image[places[:, 1], places[:, 0]] = np.array([*map(to_rgba, colours)])[kind.ravel()]
    ax = style.axes(ax, 4.8)
    ax.imshow(image, origin="lower", aspect="auto", interpolation="nearest")
    ax.set_yticks([])
    for axis, position in zip((ax.xaxis, ax.yaxis), shown, strict=False):
        axis.set_label_text(f"{style.text(table.classes[position])} in service")
        style.whole_ticks(axis)
    labels = [f"refuses {first_few(names)}" if names else "admits all who fit" for names in refused]
    keys = (Patch(color=c, label=style.label(x)) for c, x in zip(colours, labels, strict=True))
    style.legend(ax, *keys)
    style.result_heading(ax, f"The best policy{words}", best.result)
    return ax


def _shown_classes(best: OptimalAdmission, given: Sequence[str] | None) -> list[int]:
    names = best._table.classes
    if given is None:
        return sorted(style.worst_first([best.result.carried[name] for name in names])[:2])
    for name in (listed := numbers.listed(given)):
        if name not in names:
            raise unknown("class", name, names)
    shown = [names.index(name) for name in listed]
    if len(shown) != 2 or shown[0] == shown[1]:
        raise ModelError("must name two different classes")
    return shown


def _slice(best: OptimalAdmission, shown: list[int], given: Mapping[str, int]) -> tuple[Bools, str]:
    """The states in which the other classes have their numbers, and the words for those."""
    table = best._table
    hidden = [k for k in range(len(table.classes)) if k not in shown]
    possible = np.ones(len(table.counts), bool)
    for name, count in numbers.table(given, [], [table.classes[k] for k in hidden]).items():
        possible &= table.counts[:, table.classes.index(name)] == numbers.whole(count)
    if not possible.any():
        raise ModelError("so many customers do not fit")
    typical = table.counts[np.lexsort([best._law, table.refuses.any(axis=1), possible])[-1]]
    words = ", ".join(f"{typical[k]} {table.classes[k]}" for k in hidden)
    return (table.counts[:, hidden] == typical[hidden]).all(axis=1), words and f", with {words}"
