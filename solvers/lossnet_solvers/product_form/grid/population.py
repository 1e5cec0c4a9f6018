"""The distribution of the number in service, from its generating function at roots of unity."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from lossnet_solvers.arrays import Floats
from lossnet_solvers.product_form.grid.counts import Complexes
from lossnet_solvers.product_form.grid.lattice import Lattice, along
from lossnet_solvers.product_form.grid.transform import Transform


def most_present(lattice: Lattice) -> int:
    """A number in service that is passed with negligible probability."""
    return sum(law.largest for law in Transform(lattice).laws(lattice.counts))


def population(lattice: Lattice, counted: Sequence[Floats], most: int) -> Floats:
    """P(0), ..., P(most) customers of the `counted` part of each group's load."""
    transform = Transform(lattice)
    laws, factors = transform.laws(lattice.counts), _summing_factors(transform)
    parts = []
    for (log_load, spectrum), load in zip(transform.loads, counted, strict=True):
        log_part, part = transform.spectrum(load)
        part *= math.exp(log_part - log_load) if log_part > -math.inf else 0
        parts.append((spectrum - part, part))
    size = np.abs(factors)
    for law, (rest, part) in zip(laws, parts, strict=True):
        size *= np.abs(law.generating(np.abs(rest) + np.abs(part) + 0j))
    kept = size > 1e-18 * size.max()
    factors, parts = factors[kept], [(rest[kept], part[kept]) for rest, part in parts]
    values = []
    for root in np.exp(-2j * np.pi * np.arange(most + 1) / (most + 1)):
        terms = factors
        for law, (rest, part) in zip(laws, parts, strict=True):
            terms = terms * law.generating(rest + root * part)
        values.append(terms.sum())
    weights = fft.ifft(values).real
    return np.asarray(weights / weights.sum())


def as_probabilities(probs: Floats) -> Floats:
    """Without round-off below zero. Clipping each one instead would add up to a bias."""
    below = np.maximum.accumulate((np.cumsum(probs) / probs.sum()).clip(0, 1))
    return np.asarray(np.diff(below / below[-1], prepend=0))


def _summing_factors(transform: Transform) -> Complexes:
    """What to multiply a half spectrum by, so that its sum's real part is the weight that fits."""
    axes = len(transform.shape)
    factors = np.ones([1] * axes, complex)
    for axis, window in enumerate(transform.windows()):
        size, steps = transform.shape[axis], np.arange(window.size)
        turns = steps * transform.lattice.cells[axis] % size / size
        mirrored = (axis == axes - 1) & (steps > 0) & (2 * steps != size)
        factors = factors * window * along(np.exp(2j * np.pi * turns) * (1 + mirrored), axis, axes)
    return factors
