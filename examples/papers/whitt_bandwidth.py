"""Rogozin's bandwidth sharing: pooled blocking against that of the subclass model."""

import numpy as np
from output import figure_folder, panels, save, show

import lossnet as ln
from lossnet_models.papers import whitt_bandwidth as paper


def blocking(loads):
    """For each of the three ways to count, the blocking of the two classes."""
    return {
        "pooled": list(ln.solve(paper.pooled(loads)).blocking.values()),
        "subclasses": list(ln.solve(paper.subclasses(loads)).blocking.values()),
        "printed b": paper.printed_subclass_blocking(*loads),
    }


def main(folder):
    rows = [
        {"loads": loads, "class": k + 1} | {way: pair[k] for way, pair in blocking(loads).items()}
        for loads in [(1, 1), (1, 2), (0.1, 10)]
        for k in range(2)
    ]
    show("Blocking on 3 units, with demands of 2 and 1", rows)

    figure, axes = panels(1, 2)
    loads = np.geomspace(0.1, 30, 30)
    found = [blocking((1, load)) for load in loads]
    for k, ax in enumerate(axes):
        for way, style in zip(found[0], ["-", "-", "--"], strict=True):
            ax.semilogx(loads, [point[way][k] for point in found], style, label=way)
        title = f"Class {k + 1} needs {['2 units', '1 unit'][k]}"
        ax.set(
            title=title, xlabel="load of class 2 (class 1 has 1)", ylabel="blocking", ylim=(0, 1)
        )
    save(figure, folder, "whitt-bandwidth")


if __name__ == "__main__":
    main(figure_folder(__doc__))
