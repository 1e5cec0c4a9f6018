"""Ravaliminoarimalalason, Randiamamonjy and Randimbindrainibe's fuzzy customers."""

import numpy as np
from output import figure_folder, panels, save, show

import lossnet as ln
from lossnet_models.papers import fuzzy_customers as paper

TARGET = 0.01


def chance_of(amount, model=None, **options):
    return ln.fuzzy(model or paper.model(), lambda r: r.occupancy("resource")[amount], **options)


def membership(ax, alphas, lower, upper, **style):
    ax.plot([*lower, *upper[::-1]], [*alphas, *alphas[::-1]], **style)
    ax.set(ylabel="membership")


def cuts_of_six(ax):
    true = chance_of(6)
    lower, upper = np.transpose([paper.printed_cut(6, alpha) for alpha in true.alphas])
    table = true.to_frame().reset_index().assign(printed_lower=lower, printed_upper=upper)
    show("The α-cuts of P(R = 6)", table)
    membership(ax, true.alphas, true.lower, true.upper, label="true")
    membership(ax, true.alphas, lower, upper, label="printed", linestyle="--")
    ax.set(xlabel="P(R = 6)")


def other_amounts(ax):
    for amount in (2, 5, 12, 18):
        cuts = chance_of(amount, alphas=[0, 0.5, 1])
        membership(ax, cuts.alphas, cuts.lower, cuts.upper, label=f"r = {amount}")
    ax.set(xlabel="P(R = r)", xlim=(0, 0.1))


def supports(ax, model):
    amounts = range(1, 21)
    printed = np.transpose([paper.printed_cut(amount, 0) for amount in amounts])
    true = [chance_of(amount, model, alphas=[0]) for amount in amounts]
    ax.vlines(amounts, *printed, color="C1", linewidth=6, alpha=0.4, label="printed")
    ax.vlines(amounts, [f.lower[0] for f in true], [f.upper[0] for f in true], label="true")
    ax.axhline(TARGET, color="grey", linestyle=":")
    ax.set(xlabel="r", ylabel="support of P(R = r)")


def capacity(ax, loads):
    rows, sizes = [], range(10, 31)
    for load in loads:
        loss = {size: ln.solve(paper.model(load, 1, capacity=size)).overall for size in sizes}
        enough = min(size for size in sizes if loss[size] <= TARGET)
        printed = loss[paper.printed_capacity(TARGET)]
        rows.append({"load": load, "capacity": enough, "loss": loss[enough], "loss at 18": printed})
        ax.semilogy(sizes, list(loss.values()), ".-", label=f"load {load:.3g}")
    show(
        f"The capacity for a loss of 1% (the paper's rule gives {paper.printed_capacity()})",
        rows,
        4,
    )
    ax.axhline(TARGET, color="grey", linestyle=":")
    ax.set(xlabel="capacity", ylabel="loss")


def main(folder):
    figure, axes = panels(2, 2)
    carried = ln.fuzzy(paper.model(), lambda r: r.carried["customers"], alphas=[0, 1])
    loads = [carried.lower[0], carried.lower[1], carried.upper[0]]
    cuts_of_six(axes[0])
    other_amounts(axes[1])
    # Only the load matters, and one fuzzy number with its support is quicker to search than two.
    supports(axes[2], paper.model(ln.Triangular(*loads), 1))
    capacity(axes[3], loads)
    save(figure, folder, "fuzzy-customers")


if __name__ == "__main__":
    main(figure_folder(__doc__))
