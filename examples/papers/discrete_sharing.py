"""Ravaliminoarimalalason and Randimbindrainibe's discrete sharing: the six occupancy charts."""

from output import figure_folder, panels, save, show
from scipy import stats

import lossnet as ln
from lossnet_models.papers import discrete_sharing as paper

SERVICE = 0.8


def infinite(load=2 / 3, mean=5):
    model = paper.infinite(load / SERVICE, SERVICE, stats.poisson(mean))
    return ln.solve(model).occupancy("resource").loc[:30]


def finite(load=2 / 3, capacity=10):
    return ln.solve(paper.finite(load / SERVICE, SERVICE, capacity=capacity))


def tables():
    law = infinite()
    rows = [
        {"r": r, "true": law[r], "printed (7)": paper.printed_infinite_occupancy(r, 2 / 3)}
        for r in (0, 6)
    ]
    show("P(R = r) at infinite capacity", rows)
    light, heavy = finite(), finite(1.9)
    columns = {
        "r": range(11),
        "load 2/3": light.occupancy("resource"),
        "printed (15)": paper.printed_occupancy(2 / 3),
        "load 1.9": heavy.occupancy("resource"),
    }
    show("P(R = r) at a capacity of 10", columns)
    rows = [
        {"load": load, "P(wait)": r.waiting["customers"], "mean wait": r.mean_wait["customers"]}
        for load, r in [("2/3", light), ("1.9", heavy)]
    ]
    show(f"Waiting (the printed B at load 2/3 is {paper.printed_blocking(2 / 3):.9f})", rows)


def main(folder):
    tables()
    figure, axes = panels(3, 2)
    printed = [paper.printed_infinite_occupancy(r, 2 / 3) for r in range(31)]
    for ax, law, formula in [
        (axes[0], infinite(), printed),
        (axes[1], finite().occupancy("resource"), paper.printed_occupancy(2 / 3)),
    ]:
        ax.bar(law.index, law, label="true", color="lightsteelblue")
        ax.plot(formula, "C3.", label="printed")
    for mean in (2, 5, 10):
        axes[2].plot(infinite(mean=mean).loc[1:], ".-", label=f"mean demand {mean}")
    for capacity in (6, 8, 12):
        law = finite(capacity=capacity).occupancy("resource")
        axes[3].plot(law.loc[1:], ".-", label=f"capacity {capacity}")
    for load in (0.3, 1, 2):
        axes[4].plot(infinite(load).loc[1:], ".-", label=f"load {load}")
        axes[5].plot(finite(load).occupancy("resource").loc[1:], ".-", label=f"load {load}")
    for ax in axes:
        ax.set(xlabel="units in use, r", ylabel="P(R = r)", ylim=0)
    axes[0].set_title("Infinite capacity, Poisson demand")
    axes[1].set_title("Finite capacity, binomial demand")
    save(figure, folder, "discrete-sharing")


if __name__ == "__main__":
    main(figure_folder(__doc__))
