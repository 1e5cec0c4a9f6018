"""What the papers' scripts share: the folder for their figures, and the look of their tables."""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure


def figure_folder(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", nargs="?", default="figures", type=Path, help="for the figure")
    return parser.parse_args().folder


def panels(rows, columns):
    figure = Figure(figsize=(4.3 * columns, 3.2 * rows), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def save(figure, folder, name):
    for ax in figure.axes:
        ax.legend(frameon=False, fontsize="small")
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / f"{name}.png", dpi=90)
    print(f"Wrote {folder / name}.png")


def show(title, rows, digits=9):
    table = pd.DataFrame(rows).to_string(index=False, float_format=f"{{:.{digits}g}}".format)
    print(f"{title}\n{table}\n")
