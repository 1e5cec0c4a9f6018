"""The option `grid`, components, costs and refusals."""

import math
import pickle
import tracemalloc

import pytest
from scipy import stats

import lossnet as ln
from tests.grid.truth import EXPON, build, gamma_blocking, holds


def host():
    return build(
        {"host": {"cpu": 4, "ram": 6}},
        a={"load": 2, "needs": {"host": {"cpu": EXPON, "ram": EXPON}}},
    )


@pytest.mark.parametrize(
    "grid",
    [{"host": 0.1}, {"host.cpu": 0.1, "host.ram": 0.1}, {"host": {"cpu": 0.1, "ram": 0.1}}],
)
def test_ways_to_name_a_step(grid):
    assert ln.solve(host(), grid=grid).details["grid"] == {"host.cpu": 0.1, "host.ram": 0.1}


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"hots": 1}, "grid: unknown station 'hots'; did you mean 'host'"),
        ({"host": {"gpu": 1}}, "unknown resource type 'gpu'"),
        ({"host": {"cpu": {"x": 1}}}, "must be a number"),
        ({"host": 0}, "must be above zero"),
    ],
)
def test_a_wrong_grid_is_named(grid, message):
    with pytest.raises(ln.ModelError, match=message):
        ln.solve(host(), grid=grid)


@pytest.mark.parametrize("step", [1e-6, 1e-90])
def test_a_grid_beyond_the_memory_is_refused(step):
    with pytest.raises(ln.TooLargeError, match=r"'host.cpu', 'host.ram'.*memory= allows"):
        ln.solve(host(), "exact", grid={"host": step})


@pytest.mark.parametrize("rooms", [[4], [4, 6]])
def test_the_default_grid_keeps_within_the_memory(rooms):
    stations = {f"r{i}": room for i, room in enumerate(rooms)}
    model = build(stations, a={"load": 2, "needs": dict.fromkeys(stations, EXPON)})
    ln.solve(model, "exact", grid=dict.fromkeys(stations, 1))
    tracemalloc.start()
    result = ln.solve(model, "exact", memory=2e7)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 2e7 / 6 < peak < 2e7
    assert holds(result, "a", gamma_blocking(2, rooms))


def test_auto_prefers_the_simulator_to_a_useless_bracket():
    stations = {"x": 300, "y": 300}
    model = build(stations, a={"load": 300, "needs": dict.fromkeys(stations, EXPON)})
    assert ln.solve(model, seed=1, arrivals=20_000).method == "simulate"
    with pytest.warns(ln.LossnetWarning, match="the bracket is wide"):
        assert ln.solve(model, "exact", memory=1e7).kind == "bracket"


def test_many_linked_stations_are_left_to_the_simulator():
    stations = {f"s{i}": 5 for i in range(12)}
    model = build(stations, a={"load": 3, "needs": dict.fromkeys(stations, EXPON)})
    with pytest.raises(ln.TooLargeError, match="a grid cannot span 's0'"):
        ln.solve(model, "exact")


def test_independent_components_are_solved_apart():
    model = build(
        {"trunks": 12, "x": 5, "y": 3, "disk": math.inf},
        calls={"load": 10, "needs": {"trunks": 1, "disk": 2}},
        left={"load": 3, "needs": {"x": EXPON, "disk": stats.uniform(0, 2)}},
        right={"load": 1, "needs": {"y": EXPON}},
    )
    result = pickle.loads(pickle.dumps(ln.solve(model, grid={"x": 1e-3, "y": 1e-3})))
    erlang, carried = float(ln.erlang_b(12, 10)), result.carried
    assert result.interval["calls"] == pytest.approx((erlang, erlang), rel=1e-12)
    left, right = gamma_blocking(3, [5]), gamma_blocking(1, [3])
    assert holds(result, "left", left)
    assert holds(result, "right", right)
    assert result.overall == pytest.approx((10 * erlang + 3 * left + right) / 14, abs=1e-7)
    assert result.mean_used("disk") == pytest.approx(2 * carried["calls"] + carried["left"])
    assert result.occupancy("trunks")[12] == pytest.approx(erlang)
    assert result.blocked_by.loc["calls", "trunks"] == pytest.approx(erlang)
    everyone = result.population()
    assert everyone @ everyone.index == pytest.approx(sum(carried.values()))


def test_a_continuous_resource_that_is_never_short_needs_no_grid():
    needs = {"servers": 1, "r": stats.uniform(0, 2)}
    result = ln.solve(build({"servers": 3, "r": 8}, a={"load": 2, "needs": needs}))
    assert result.kind == "exact"
    assert result.overall == pytest.approx(4 / 19)
    law = result.occupancy("r")
    assert law @ law.index == pytest.approx(result.mean_used("r"), rel=1e-7)


def test_only_an_atom_at_zero_fits_in_no_capacity():
    law = ln.Tabulated([0, 1], [0.25, 1])
    result = ln.solve(build({"r": 0}, a={"load": 2, "needs": {"r": law}}))
    assert holds(result, "a", 0.75)
    assert result.carried["a"] == pytest.approx(0.5)


def test_a_demand_without_a_mean():
    result = ln.solve(
        build({"r": 1.9}, a={"load": 2, "needs": {"r": stats.pareto(0.5)}}), grid={"r": 0.01}
    )
    fitting = 1 - 1.9**-0.5
    assert holds(result, "a", 1 - fitting / (1 + 2 * fitting))
    assert result.details["width"] < 1e-7
