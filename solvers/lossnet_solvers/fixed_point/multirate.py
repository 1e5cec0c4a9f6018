"""The reduced-load approximation: each resource is a multi-rate pool, offered what the others pass.

Resources are updated in turn, since updating all at once can cycle. The unknowns are the
logarithms of the probability of acceptance of each *request*: a distinct amount at a resource.

For unit demands it is the Erlang fixed point of F. P. Kelly, "Blocking probabilities in large
circuit-switched networks", Advances in Applied Probability, 1986.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lossnet_solvers.anderson import Anderson
from lossnet_solvers.arrays import Floats, Ints, Tick
from lossnet_solvers.erlang import loss as erlang
from lossnet_solvers.jit import compiled
from lossnet_solvers.product_form import pool
from lossnet_solvers.product_form.form import Cost, ProductForm, sums_by
from lossnet_solvers.product_form.tables import CHUNK
from lossnet_solvers.search.monotone import boundary

TOLERANCE = 1e-13
MOST_SWEEPS = 20_000
_LEAST_LOG = -700.0
_LONGEST_STEP = 0.2  # Where convergence is slow, an unlimited extrapolation overshoots.
_MEMORY = 12  # Past sweeps that Anderson's method combines.


class FixedPoint(NamedTuple):
    logs: Floats
    """For each entry, the logarithm of the probability that its resource has room."""
    sweeps: int
    residual: float
    converged: bool


class _Pools(NamedTuple):
    capacity: Ints
    levels: Ints
    """The highest occupancy of each resource that has any weight."""
    first_request: Ints
    amounts: Ints
    """By request."""
    first_user: Ints
    users: Ints
    """The variants of request s are those from first_user[s] up to first_user[s + 1]."""


class ReducedLoad:
    def __init__(self, form: ProductForm) -> None:
        self._form, self._loads, self._sweeps = form, form.load * form.fits, 0
        start, order, users, amounts, _, _ = form.columns
        self._request = np.empty(len(order), np.int64)
        self._request[order] = np.cumsum(form.new_amount) - 1
        first_user = np.append(np.flatnonzero(form.new_amount), len(order))
        first_request, amounts = np.searchsorted(first_user, start), amounts[form.new_amount]
        peak = sums_by(self._request, (form.peak_load * form.fits)[form.variant], len(amounts))
        reach = pool.reaches(first_request, amounts, peak, form.capacity)
        levels = np.minimum(np.minimum(reach, 2.0**62).astype(np.int64), form.capacity)
        self._pools = _Pools(form.capacity, levels, first_request, amounts, first_user, users)
        requests = np.diff(first_request)
        tabled = levels * (requests > 1)
        work = float(tabled.astype(float) @ requests) + 3 * len(order) + 100 * len(form.capacity)
        self._sweep_seconds = 2e-9 * work + 6e-5
        batches = np.cumsum(tabled.astype(float) * requests) // CHUNK
        self._batches = [0, *(np.flatnonzero(np.diff(batches)) + 1).tolist(), len(requests)]
        largest = float(tabled.max(initial=0))
        memory = 8 * (largest + 6 * len(order) + 4 * _MEMORY * len(amounts))
        self.cost = Cost(
            30 * work, 30 * self._sweep_seconds, memory, f"a pool of {largest:.3g} units"
        )

    def solve(self, tick: Tick) -> FixedPoint:
        most = min(MOST_SWEEPS, max(300, int(60 / self._sweep_seconds)))
        point, residual = np.zeros(len(self._pools.amounts)), math.inf
        anderson = Anderson(len(point), _MEMORY)
        best, stalled = math.inf, 0
        while self._sweeps < most:
            image = self._sweep(point)
            change = image - point
            residual = float(np.max(np.abs(change) / np.maximum(1, -image), initial=0))
            # Rounding can keep a large pool's residual just above the tolerance.
            if residual <= TOLERANCE or (residual <= 100 * TOLERANCE and stalled > 5):
                return FixedPoint(self._sweep(image)[self._request], self._sweeps, residual, True)
            tick(max(0, math.log(residual) / math.log(TOLERANCE)))
            best, stalled = (residual, 0) if residual < 0.7 * best else (best, stalled + 1)
            if stalled > _MEMORY:
                point, best, stalled = self._follow_drift(image), math.inf, 0
                anderson.restart()
            else:
                step = anderson.correction(image, change)
                step /= max(1, np.abs(step).max() / _LONGEST_STEP)
                point = np.clip(image - step, _LEAST_LOG, 0)
        return FixedPoint(point[self._request], self._sweeps, residual, False)

    def occupancy(self, resource: int, logs: Floats) -> Floats:
        """The law of a resource's units in use, as a pool under its reduced load."""
        form = self._form
        passing = form.per_variant(logs)
        offered = self._loads * form.idle_sources(np.exp(passing))[form.owner]
        thinned = offered[form.variant] * np.exp(passing[form.variant] - logs)
        requests = slice(*self._pools.first_request[resource : resource + 2])
        loads = sums_by(self._request, thinned, len(self._pools.amounts))[requests]
        weights, total = pool.occupancy(self.levels(resource), self._pools.amounts[requests], loads)
        return weights / total

    def levels(self, resource: int) -> int:
        return int(self._pools.levels[resource])

    def _sweep(self, logs: Floats) -> Floats:
        form, updated = self._form, logs.copy()
        self._sweeps += 1
        passing = form.per_variant(logs[self._request])
        offered = self._loads * form.idle_sources(np.exp(passing))[form.owner]
        for first, last in pairwise(self._batches):
            _update_in_turn(first, last, updated, passing, offered, self._pools)
        return updated

    def _follow_drift(self, point: Floats) -> Floats:
        """Where convergence is very slow, as under overload, jump ahead along its path."""
        for _ in range(8):
            point = (point + self._sweep(point)) / 2
        direction = self._sweep(point) - point

        def still_ahead(length: float) -> bool:
            trial = self._sweep(np.clip(point + length * direction, _LEAST_LOG, 0))
            return float((self._sweep(trial) - trial - 0.01 * direction) @ direction) > 0

        near = boundary(still_ahead, 1, 1, 1e13, rtol=1e-3, ratio=4)[0]
        return np.clip(point + near * direction, _LEAST_LOG, 0)


@compiled(small={"logs": 200, "offered": 1000})
def _update_in_turn(
    first: int, last: int, logs: Floats, passing: Floats, offered: Floats, pools: _Pools
) -> None:
    capacity, levels, first_request, amounts, first_user, users = pools
    loads, short, room = np.empty(len(logs)), np.empty(len(logs)), np.empty(len(logs))
    for r in range(first, last):
        begin, end = first_request[r], first_request[r + 1]
        for s in range(begin, end):
            loads[s] = 0
            for v in users[first_user[s] : first_user[s + 1]]:
                loads[s] += offered[v] * math.exp(min(passing[v] - logs[s], 0.0))
        if end == begin + 1:
            servers = float(capacity[r] // amounts[begin])
            short[begin], room[begin] = erlang.outcomes(servers, loads[begin])
        elif end > begin:
            weights, total = pool.occupancy(levels[r], amounts[begin:end], loads[begin:end])
            here = slice(begin, end)
            pool.split(weights, total, capacity[r], amounts[here], short[here], room[here])
        for s in range(begin, end):
            log = math.log1p(-short[s]) if short[s] < 0.5 else math.log(max(room[s], 1e-307))
            log = max(log, _LEAST_LOG)
            for v in users[first_user[s] : first_user[s + 1]]:
                passing[v] += log - logs[s]
            logs[s] = log
