"""E. S. Sopin, K. E. Samouylov and S. Ya. Shorgin, "On the Simulations of the Limited Resources
Queueing Systems", 2018.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

import lossnet as ln

_MEAN_GAP = 10


def model(
    servers: float, resources: Mapping[str, float], classes: Mapping[str, Mapping[str, Any]]
) -> ln.Model:
    """Customers take one of the `servers`, and a random amount of each of the `resources`.

    Each class has the fields of `add_class`, with `demand` in place of `needs`: amounts by
    resource, or for a joint law a list of pairs of a probability and such amounts.

    >>> m = model(2, {"band": 3}, {"calls": {"load": 1, "demand": {"band": 2}}})
    >>> round(ln.solve(m).overall, 9)
    0.5
    """
    built = ln.Model("multi-resource")
    built.add_station("servers", servers)
    for resource, capacity in resources.items():
        built.add_station(resource, capacity)
    for name, given in classes.items():
        fields = dict(given)
        demand = fields.pop("demand", {})
        needs = (
            {"servers": 1, **demand}
            if isinstance(demand, Mapping)
            else ln.Mix([(prob, {"servers": 1, **amounts}) for prob, amounts in demand])
        )
        built.add_class(name, needs=needs, **fields)
    return built


def experiment(
    load: float = 60, shape: float = 1, d: float = 0.001, servers: int = 100, capacity: float = 1
) -> ln.Model:
    """Sopin, Samouylov and Shorgin's radio cell: a continuous demand, and 100 servers.

    Gaps are gamma with this `shape` (1 is Poisson) and a mean of 10. The paper prints `d=0.01`;
    0.001 is the value that fits the axes of its figures.

    >>> round(ln.solve(experiment(load=20)).overall, 3)
    0.04
    """
    devices = {
        "interarrival": {"dist": "gamma", "a": shape, "scale": _MEAN_GAP / shape},
        "service": load * _MEAN_GAP,
        "demand": {"resource": printed_demand(d)},
    }
    return model(servers, {"resource": capacity}, {"devices": devices})


def printed_demand(
    d: float = 0.01, c: float = 0.144, e: float = -0.4, phi: float = 0.1318
) -> ln.Tabulated:
    """The paper's (3): F(x) = c (exp(d / x) − 1)ᵉ up to `phi`, capped at 1, in 1,000 pieces.

    What is left at `phi` is an atom.

    >>> printed_demand().atoms()[1].round(3)
    array([0.602])
    """
    if not (min(d, c, phi) > 0 > e):
        raise ln.ModelError("d, c and phi must be above zero, and e below zero")
    end = min(phi, d / math.log1p(c ** (-1 / e)))
    points = np.geomspace(min(-e * d / 20, end / 2), end, 1000)
    levels = np.minimum(c * np.exp(e * d / points) * (-np.expm1(-d / points)) ** e, 1)
    return ln.Tabulated([0, *points, end], [0, *levels, 1])
