"""Expected times on one core, fitted to the benchmark "rare".

A run is steered by these and not by the clock, so that a seed always gives the same answer.
"""

import numpy as np

from lossnet_solvers.product_form.form import ProductForm
from lossnet_solvers.product_form.monte_carlo.counts import GUIDES, table_rows


def sweep_seconds(form: ProductForm) -> float:
    """A sweep of one chain."""
    offered = form.per_resource(form.amount * form.peak_load[form.variant])
    overloaded = offered > form.capacity + 4 * np.sqrt(offered)
    untabled = form.coupled | (form.per_variant(overloaded[form.resource]) > 0)
    walks = np.sqrt(np.minimum(form.peak_load, form.most))[untabled] * 30 + 10
    walks += 2 * np.minimum(form.most, form.likely_most / 12)[untabled] * form.peaked[untabled]
    uncached = max(table_bytes(form) - 5e5, 0)  # Each draw from such tables waits for memory.
    draw = 5 + 110 * uncached / (uncached + 1e7)
    return 1e-9 * (draw * len(form.load) + len(form.amount) + 2 * float(walks.sum()))


def table_bytes(form: ProductForm) -> float:
    least, largest = table_rows(form)
    _, distinct = np.unique(form.load, return_index=True)
    rows = float((largest - least + 1.0)[distinct] @ ~form.coupled[distinct])
    return rows * (16 + 4 * GUIDES)
