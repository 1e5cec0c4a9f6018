"""Capacities that survive any one cut."""

import itertools

import networkx as nx
import pytest

import lossnet as ln
from tests.routes.networks import linked, triangle


def survives(model, target, excused=()):
    cuts = [{}, *({f"stations.{name}": 0} for name in model.stations)]
    results = (ln.solve(model.replace(changes), "exact") for changes in cuts)
    return all(
        x <= target for r in results for name, x in r.blocking.items() if name not in excused
    )


def test_the_cheapest_that_survives_is_that_of_a_full_list():
    model = triangle(loads=(1.5, 1, 0.5))
    found = ln.dimension(model, 0.05, cost={"a-b": 2}, survive=1)

    def having(rooms):
        return model.replace(
            {f"stations.{k}": x for k, x in zip(model.stations, rooms, strict=True)}
        )

    by_cost = sorted(itertools.product(range(4, 9), repeat=3), key=lambda x: x[0] + sum(x))
    cheapest = next(rooms for rooms in by_cost if survives(having(rooms), 0.05))
    assert (found.cost, found.guarantee) == (cheapest[0] + sum(cheapest), "cheapest")
    assert survives(found.model, 0.05)
    assert found.result.blocking == ln.solve(found.model).blocking
    assert not survives(ln.dimension(model, 0.05).model, 0.05)


def test_the_demands_that_a_cut_must_disconnect_are_named():
    classes = {name: (1, ln.Route(*name)) for name in ("ab", "ad")}
    model = linked(dict.fromkeys(["ab", "bc", "ac", "cd"], 0), classes)
    with pytest.warns(ln.LossnetWarning, match="'c-d' cuts off 'ad'"):
        found = ln.dimension(model, 0.02, survive=1)
    assert found.disconnected == found.to_dict()["disconnected"] == {"c-d": ["ad"]}
    assert survives(found.model, 0.02, excused=["ad"])
    assert ln.failures(found.model, ["a-c"])["worst"].max() <= 0.02


def test_many_links_are_proven_by_the_bracket():
    demands = dict.fromkeys(itertools.combinations(range(0, 14, 4), 2), 2)
    model = ln.from_networkx(nx.cycle_graph(14), demands, 1, paths=1)
    found = ln.dimension(model, 1e-3, survive=1, seed=1)
    assert "Proven to meet the target" in repr(found)
    assert found.cost <= 1.15 * found.cost_floor
    assert 1e-4 < ln.failures(found.model, method="exact")["worst"].max() <= 1e-3


def test_alternate_routes_survive_too():
    found = ln.dimension(triangle(loads=(1, 1, 0.5), paths=2, reserve=1), 0.05, survive=1)
    assert found.cost < 20
    assert survives(found.model, 0.05)


@pytest.mark.filterwarnings("ignore::lossnet.LossnetWarning")
def test_many_links_with_several_paths_are_simulated_for_long_enough(monkeypatch):
    """In so short a budget, the small class could not be shown to meet its target."""
    for budget in ("ALL_OUTAGES", "ROUGH_TRIM", "DIMENSION_SHRINK_BY_ESTIMATES"):
        monkeypatch.setattr(f"lossnet_solvers.budgets.{budget}", 0.001)
    demands = {(1, 3): 5, (2, 5): 5, (4, 7): 5, (0, 6): 0.03}
    model = ln.from_networkx(nx.wheel_graph(8), demands, 1, paths=2)
    found = ln.dimension(model, 0.1, method="simulate", survive=1, seed=1, split=False)
    assert found.guarantee == "feasible"
    assert found.model.stations["0-6"].capacity <= 2
    cuts = ln.failures(found.model, method="simulate", seed=2, arrivals=200_000)
    assert cuts["worst"].max() < 0.1


def test_no_link_of_a_simulated_design_has_a_unit_to_spare():
    model = triangle(loads=(4, 3, 2), paths=2)
    found = ln.dimension(model, 0.1, method="simulate", survive=1, seed=1)
    assert survives(found.model, 0.1)
    for name, link in found.model.stations.items():
        less = found.model.replace({f"stations.{name}.capacity": link.capacity - 1})
        assert not survives(less, 0.095)


def test_survive_needs_links_and_routes():
    with pytest.raises(ln.ModelError, match="give paths=1"):
        ln.dimension(ln.from_networkx(nx.cycle_graph(3), {(0, 1): 1}, 5), 0.01, survive=1)
    with pytest.raises(ln.ModelError, match="survive: needs links"):
        ln.dimension(ln.example("edge-site"), survive=1)
