"""Erlang's loss formula for any real number of servers, in nearly constant time, and its inverses.

Everything rests on 1 / B(s, a) = ∫ exp(−t) (1 + t/a)^s dt over t ≥ 0.

D. L. Jagerman, "Some properties of the Erlang loss function", Bell System Technical Journal 53(3),
1974.
"""

import math

import numpy as np

from lossnet_solvers.arrays import Floats
from lossnet_solvers.jit import compiled, subroutine
from lossnet_solvers.search.monotone import boundary, least_whole

_RECURSION_SERVERS = 300  # Above this, quadrature is quicker than Erlang's recursion.
_DEPTH = 52.0  # Quadrature stops where the integrand is about exp(-_DEPTH) of its peak.
_ROOTS, _FACTORS = np.polynomial.legendre.leggauss(40)
_NODES, _WEIGHTS = (_ROOTS + 1) / 2, _FACTORS / 2


@compiled(small={})
def blocking(servers: float, load: float) -> float:
    if servers == 0:
        return 1.0
    if load == 0 or servers == math.inf:
        return 0.0
    if servers > _RECURSION_SERVERS:
        return min(_by_quadrature(servers, load), 1.0)
    fraction = servers % 1
    inverse = _fractional_inverse(fraction, load) if fraction else 1.0
    for step in range(1, int(servers) + 1):
        inverse = 1 + inverse * ((fraction + step) / load)
    return min(1 / inverse, 1.0)


@compiled(small={})
def outcomes(servers: float, load: float) -> tuple[float, float]:
    """B and 1 - B for a whole number of servers, each with full relative precision."""
    if servers == 0:
        return 1.0, 0.0
    overflow = load * blocking(servers - 1, load)
    return overflow / (servers + overflow), servers / (servers + overflow)


def least_servers(load: float, target: float) -> float:
    if load == 0 or target >= 1:
        return 0.0
    # A few roundings must not turn a target that is met exactly into one that is missed.
    limit, ample = target * (1 + 1e-14), math.ceil(load + 40 * math.sqrt(load) + 400)
    spare = math.sqrt(load * max(-math.log(target**2 * load + 1e-300), 0.1))
    load, guess = float(load), math.ceil(load * (1 - target) + spare)  # It only saves time.
    found = least_whole(lambda n: blocking(float(n), load) <= limit, 1, ample, guess, stride=4)
    return float(found or ample)


def most_load(servers: float, target: float) -> float:
    if target >= 1 or servers == math.inf:
        return math.inf
    servers = float(servers)
    most = max(servers / (1 - target), 1e-300)
    return boundary(lambda load: blocking(servers, load) <= target, most, 1e-300, most)[0]


@compiled(small={"loads": 1000})
def each_blocking(servers: Floats, loads: Floats) -> Floats:
    values = np.empty(len(loads))
    for i in range(len(loads)):
        values[i] = blocking(servers[i], loads[i])
    return values


@subroutine
def _fractional_inverse(servers: float, load: float) -> float:
    """1 / B below one server, as exp(a) a^(−s) Γ(s + 1, a)."""
    shape = servers + 1
    if load < 2:
        term = total = load / shape
        for k in range(1, 40):
            term *= load / (shape + k)
            total += term
        return math.exp(load - servers * math.log(load) + math.lgamma(shape)) - total
    tail = 0.0
    for k in range(120, 0, -1):  # Legendre's continued fraction, from its far end.
        tail = k * (shape - k) / (load + 2 * k + 1 - shape + tail)
    return load / (load + 1 - shape + tail)


@subroutine
def _log1p_less_x(x: float) -> float:
    """log(1 + x) − x, without its cancellation near zero."""
    if abs(x) > 0.1:
        return math.log1p(x) - x if x > -1 else -math.inf
    ratio = x / (2 + x)
    series = 0.0
    for odd in range(15, 1, -2):
        series = (series + 1 / odd) * ratio * ratio
    return ratio * (2 * series - x)


@subroutine
def _by_quadrature(servers: float, load: float) -> float:
    """Gauss-Legendre on each side of the integrand's peak."""
    scale = max(servers, load)
    slope = (scale - servers) / scale
    right = 2 * _DEPTH / (slope + math.sqrt(slope * slope + 2 * _DEPTH * servers / scale / scale))
    left = min(scale - load, right)
    total = 0.0
    for i in range(len(_NODES)):
        for width in (right, -left):
            t = width * _NODES[i]
            height = math.exp(servers * _log1p_less_x(t / scale) - slope * t)
            total += abs(width) * _WEIGHTS[i] * height
    return math.exp(servers * _log1p_less_x((load - scale) / scale)) / total
