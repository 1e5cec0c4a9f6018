"""Continuous demands against closed forms in high precision."""

import math

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import lossnet as ln
from tests.grid.truth import EXPON, build, fits, gamma_blocking, holds, weight

INF = math.inf


def exponential_model(load, rooms, most=INF, sources=None, sized=False):
    stations = {f"r{i}": room for i, room in enumerate(rooms)}
    needs = dict.fromkeys(stations, ln.SIZE if sized else EXPON)
    sizing = {"size": EXPON, "service": ln.SIZE} if sized else {}
    return build(
        {**stations, "servers": most},
        a={"load": load, "sources": sources, "needs": {**needs, "servers": 1}, **sizing},
    )


def solved(model, cells):
    """On a grid that is coarse enough to be quick."""
    rooms = {name: s.capacity for name, s in model.stations.items() if name.startswith("r")}
    return ln.solve(model, grid={name: room / cells for name, room in rooms.items()})


def test_the_default_grid_gives_six_decimals_at_100_servers():
    result, truth = ln.solve(exponential_model(90, [100], 100)), gamma_blocking(90, [100], 100)
    assert (result.method, result.kind) == ("convolution", "bracket")
    assert holds(result, "a", truth)
    assert result.blocking["a"] == pytest.approx(truth, abs=1e-8)
    assert result.details["width"] < 2e-3


@pytest.mark.parametrize(
    ("load", "room", "most", "sources", "sized", "width"),
    [
        (3, 5, INF, None, False, 2e-3),
        (5, 100, INF, None, False, 0.2),  # 4e-28
        (1, 200, INF, None, False, 0.2),  # 7e-77
        (1e-9, 40, 10, None, False, 1e-6),
        (1e9, 5, 10, None, False, 1e-8),
        (1e4, 5, INF, None, False, 0.3),
        (0, 3, 5, None, False, 1e-6),
        (1, 1e-3, 12, None, False, 1e-8),
        (10, 1000, 12, None, False, 1e-6),
        (0.5, 10, INF, 20, False, 0.01),
        (0.1, 10, 8, 300, False, 0.01),
        (0.1, 40, INF, 300, False, 0.2),
        (1e-12, 4, INF, 10**12, False, 0.01),
        (4, 10, 6, None, True, 0.01),
        (2, 100, 60, None, True, 0.2),  # 4e-24
    ],
)
def test_one_resource(load, room, most, sources, sized, width):
    result = solved(exponential_model(load, [room], most, sources, sized), 20_000)
    truth = gamma_blocking(load, [room], most, sources, held_shape=1 + sized)
    assert holds(result, "a", truth)
    assert result.blocking["a"] == pytest.approx(truth, rel=5e-4, abs=0)
    assert result.details["width"] < width * truth


@pytest.mark.parametrize(
    ("load", "rooms", "most", "cells", "error"),
    [
        (3, [5, 7], INF, 200, 1e-3),
        (300, [4, 5], 8, 200, 1e-3),
        (0.5, [25, 30], 20, 300, 0.02),  # 4e-9
        (1, [4, 45], 30, 200, 1e-3),
        (1, [2, 3, 4], 3, 30, 0.01),
    ],
)
def test_several_resources(load, rooms, most, cells, error):
    result = solved(exponential_model(load, rooms, most), cells)
    truth = gamma_blocking(load, rooms, most)
    assert holds(result, "a", truth)
    assert result.blocking["a"] == pytest.approx(truth, rel=error, abs=0)


@pytest.mark.parametrize("step", [0.1, 0.07])
def test_the_value_is_of_second_order_and_the_bracket_of_first(step):
    model, truth = exponential_model(3, [5]), gamma_blocking(3, [5])
    coarse, fine = (ln.solve(model, grid={"r0": h}) for h in (step, step / 10))
    assert holds(coarse, "a", truth)
    assert holds(fine, "a", truth)
    assert abs(fine.overall - truth) < abs(coarse.overall - truth) / 70
    assert 7 < coarse.details["width"] / fine.details["width"] < 14


def test_acceptance_keeps_its_digits_in_overload():
    result = solved(exponential_model(1e9, [10], 10), 20_000)
    weights = [weight(n, 1e9) * fits(n, 10) for n in range(11)]
    mean = mp.fdot(weights, range(11)) / mp.fsum(weights)
    assert result.carried["a"] == pytest.approx(float(mean), rel=1e-7)


def test_atoms_that_fill_the_capacity_exactly_still_fit():
    # Three thirds fit, though 1/3 is no multiple of a round step; the probe sees them.
    model = build(
        {"r": 1},
        thirds={"load": 2, "needs": {"r": 1 / 3}},
        probe={"load": 0, "needs": {"r": ln.Tabulated([0, 0.5, 1, 1], [0, 0.5, 0.5, 1])}},
    )
    result, law = ln.solve(model, memory=2e6), np.array([1, 2, 2, 4 / 3]) / (19 / 3)
    assert result.interval["thirds"] == pytest.approx((law[3], law[3]), abs=1e-8)
    assert result.blocking["probe"] == pytest.approx(law @ [0, 1 / 2, 2 / 3, 1], abs=1e-7)


def test_a_fixed_and_a_continuous_class_with_every_measure():
    model = build(
        {"r": 6, "servers": 5},
        fixed={"load": 1.5, "needs": {"r": 2, "servers": 1}},
        smooth={"load": 2, "needs": {"r": EXPON, "servers": 1}},
    )
    result = ln.solve(model, grid={"r": 1e-3})
    states = {(i, j): weight(i, 1.5) * weight(j, 2) for i in range(4) for j in range(6 - i)}
    total = mp.fsum(w * fits(j, 6 - 2 * i) for (i, j), w in states.items())

    def mean(term):
        return float(mp.fsum(w * term(i, j, 6 - 2 * i) for (i, j), w in states.items()) / total)

    def close(value):
        return pytest.approx(value, abs=1e-6)

    assert holds(result, "fixed", 1 - mean(lambda i, j, room: (i + j < 5) * fits(j, room - 2)))
    assert holds(result, "smooth", 1 - mean(lambda i, j, room: (i + j < 5) * fits(j + 1, room)))
    assert result.carried["smooth"] == close(mean(lambda i, j, room: j * fits(j, room)))
    used = mean(lambda i, j, room: 2 * i * fits(j, room) + j * fits(j + 1, room))
    assert result.mean_used("r") == close(used)
    assert result.mean_used("servers") == close(sum(result.carried.values()))
    assert result.population("smooth")[2] == close(
        mean(lambda i, j, room: (j == 2) * fits(j, room))
    )
    full = mean(lambda i, j, room: (i + j == 5) * fits(j, room))
    assert result.population()[5] == close(full)
    assert result.occupancy("servers")[5] == close(full)
    short = 1 - mean(lambda i, j, room: fits(j + 1, room))
    assert result.blocked_by.loc["smooth"].tolist() == close([short, full])
    below = result.occupancy("r").loc[:3].sum()
    assert below == pytest.approx(mean(lambda i, j, room: fits(j, room - 3)), abs=2e-4)


def test_one_size_on_two_resources_is_bound_by_the_tighter():
    needs = {"r0": 1 + 2 * ln.SIZE, "r1": ln.SIZE / 2}
    model = build({"r0": 9, "r1": 1.5}, a={"load": 2, "size": EXPON, "needs": needs})
    found, admitted = (
        mp.fsum(weight(n, 2) * fits(n + k, min(3, (9 - n - k) / 2)) for n in range(10))
        for k in (0, 1)
    )
    result = solved(model, 180)
    assert holds(result, "a", float(1 - admitted / found))
    assert result.overall == pytest.approx(float(1 - admitted / found), abs=3e-3)


@pytest.mark.parametrize(
    "service",
    [
        lambda x: 1 if x < 0.7 else 5,
        lambda x: math.sqrt(x),
        lambda x: ln.Discrete([0.5, 1 + x * x], [0.5, 0.5]),
    ],
)
def test_service_as_a_function_of_size(service):
    def mean_time(x):
        return getattr(time := service(float(x)), "mean", time)

    fields = {"rate": 2, "size": stats.uniform(0, 2), "service": service, "limit": 1}
    result = solved(build({"r": 1.5}, a={**fields, "needs": {"r": ln.SIZE}}), 1000)
    load = mp.quad(mean_time, [0, 0.7, 1.5])
    assert holds(result, "a", float(1 - 0.75 / (1 + load)))
    held = mp.quad(lambda x: x * mean_time(x), [0, 0.7, 1.5])
    assert result.mean_used("r") == pytest.approx(float(held / (1 + load)), rel=1e-8)


@pytest.mark.parametrize("capacity", [INF, 1e6])
def test_occupancy_where_the_capacity_is_out_of_reach(capacity):
    result = ln.solve(build({"r": capacity}, a={"load": 3, "needs": {"r": EXPON}}))
    law = result.occupancy("r")
    below = mp.fsum(weight(n, 3) * fits(n, 4) for n in range(60)) * mp.exp(-3)
    assert law.loc[:4].sum() == pytest.approx(float(below), abs=1e-4)
    assert law @ law.index == pytest.approx(3, rel=1e-6)
    assert result.mean_used("r") == pytest.approx(3, rel=1e-6)
    assert result.overall < 1e-100
