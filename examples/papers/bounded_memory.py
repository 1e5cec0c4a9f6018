"""Tikhonenko and Klimovich's bounded memory: the number present, and loss against memory."""

import math

from output import figure_folder, panels, save, show

import lossnet as ln
from lossnet_models.papers import bounded_memory as paper

MEMORIES = (0.5, 1.5, 3, 5, 8, 11, 15)
QUICK = {"grid": {"memory": 0.01}}


def main(folder):
    result = ln.solve(paper.model())
    show("The number present, (17, 18)", result.population().reset_index())
    show("Loss", [{"true": result.overall, "printed (19)": paper.printed_loss()}])

    figure, axes = panels(1, 2)
    for ax, servers in zip(axes, (4, math.inf), strict=True):
        cases = [{"servers": servers, "memory": memory} for memory in MEMORIES]
        true = [ln.solve(paper.model(**case), **QUICK).overall for case in cases]
        printed = [paper.printed_loss(**case, **QUICK) for case in cases]
        apart = [ln.solve(paper.model(**case, service=1), **QUICK).overall for case in cases]
        ax.semilogy(MEMORIES, true, ".-", label="service = length")
        ax.semilogy(MEMORIES, printed, ".--", label="the same, by the printed (19)")
        ax.semilogy(MEMORIES, apart, ".-", label="independent service")
        ax.set(title=f"n = {servers}".replace("inf", "∞"), xlabel="memory, V", ylabel="loss")
    save(figure, folder, "bounded-memory")


if __name__ == "__main__":
    main(figure_folder(__doc__))
