import itertools
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lossnet as ln
from lossnet_models.networks import line
from tests.planning.support import meets, mixed_models, pool, queue, scan, targets
from tests.reference import model_of


def cheaper(model, cost, prices):
    """Every model with capacities that cost less."""
    for sizes in itertools.product(*(range(math.ceil(cost / x)) for x in prices.values())):
        if sum(map(math.prod, zip(sizes, prices.values(), strict=True))) < cost:
            yield model.replace({f"stations.{k}": x for k, x in zip(prices, sizes, strict=True)})


@settings(max_examples=15)
@given(st.data())
def test_nothing_cheaper_meets_the_target(data):
    model = data.draw(mixed_models())
    target, prices = data.draw(targets(model)), {"a": data.draw(st.sampled_from([2, 5])), "b": 3}
    try:
        found = ln.dimension(model, target, prices)
    except ln.ModelError:
        assert not meets(model.replace({"stations.a": 24, "stations.b": 24}), target)
        return
    assert meets(found.model, target)
    assert found.cost == sum(found.model.stations[k].capacity * x for k, x in prices.items())
    assert found.guarantee == "cheapest"
    assert not any(meets(other, target) for other in cheaper(model, found.cost, prices))


def test_one_station_is_sized_as_by_size():
    found = ln.dimension(pool(math.inf, (1, 1), (2, 5)), {"c0": 0.001, "c1": 0.05})
    assert (found.capacities, found.cost, found.cost_floor) == ({"pool": 29}, 29, 29)
    assert (
        ln.dimension(queue(1, load=8), 0.2).cost == ln.size(queue(1, load=8), "pool", 0.2).capacity
    )


def test_separate_stations_need_no_search_and_an_unused_one_gets_nothing():
    loads = {f"s{k}": 10.0 * k + 1 for k in range(40)}
    classes = {name: {"load": load, "needs": [name]} for name, load in loads.items()}
    found = ln.dimension(model_of(dict.fromkeys([*loads, "spare"], 5), **classes), 0.01)
    expected = {name: ln.erlang_b_servers(load, 0.01) for name, load in loads.items()}
    assert (found.capacities, found.proven) == (expected | {"spare": 0}, True)


def test_a_dear_station_gets_less():
    model = ln.example("edge-site")
    even, dear = ln.dimension(model), ln.dimension(model, cost={"uplink": 3})
    assert even.capacities == {"uplink": 70, "host.cpu": 80, "host.ram": 160}
    assert dear.capacities == {"uplink": 64, "host.cpu": 84, "host.ram": 168}
    assert dear.to_frame()["cost"].sum() == dear.cost == 444
    assert dear.to_dict()["capacities"] == dear.capacities


@pytest.mark.parametrize(
    "cost", [{"host.cpu": 0.5, "host": 2}, {"host": {"cpu": 0.5, "ram": 2}, "uplink": 1}]
)
def test_costs_are_by_station_or_by_resource(cost):
    found = ln.dimension(ln.example("edge-site"), cost=cost, step={"uplink": 25})
    assert found.to_frame()["price"].tolist() == [1, 0.5, 2]
    assert found.capacities["uplink"] == 75


def test_a_free_station_is_no_larger_than_it_need_be():
    found = ln.dimension(ln.example("edge-site"), cost={"uplink": 0})
    assert found.cost == 240
    assert found.capacities["uplink"] == scan(found.model, "stations.uplink", 0.01, range(99))


def test_a_station_with_a_count_grows_by_machines():
    model = model_of(
        {"node": {"capacity": 3, "count": 2}, "disk": 1},
        jobs={"load": 1.5, "needs": {"node": 2, "disk": 1}},
    )
    found = ln.dimension(model, 0.05, {"node": 10})
    assert (found.capacities, found.cost, found.proven) == ({"node": 4, "disk": 4}, 44, True)
    assert found.model.stations["node"].capacity == 3


def test_where_there_is_too_much_to_try_no_station_can_shrink(monkeypatch):
    monkeypatch.setattr("lossnet_solvers.budgets.DIMENSION_TRADE", 0.2)
    found = ln.dimension(line(links=14, local=5, through=3), 0.01)
    assert (found.guarantee, found.proven) == ("minimal", False)
    assert found.cost_floor < found.cost
    assert meets(found.model, 0.01)
    for name, capacity in found.capacities.items():
        assert scan(found.model, f"stations.{name}", 0.01, range(capacity - 2, capacity)) is None


@pytest.mark.parametrize(
    ("method", "guarantee"),
    [("whitt", "feasible"), ("monte-carlo", "feasible"), ("fixed-point", "none")],
)
def test_other_kinds_of_answer_claim_less(method, guarantee):
    model = line(links=2, local=2, through=2)
    found, best = ln.dimension(model, 0.05, method=method, seed=1), ln.dimension(model, 0.05)
    assert (found.guarantee, found.proven) == (guarantee, False)
    assert best.cost <= found.cost <= best.cost + 2
    assert guarantee == "none" or meets(found.model, 0.05)


def test_many_stations_by_sampling_truly_meet_the_target(monkeypatch):
    monkeypatch.setattr("lossnet._analysis.search.stages._SAMPLING", ((0.02, 0.02), (0.003, 0.2)))
    model = line(links=14, local=5, through=3)
    one, two = (ln.dimension(model, method="monte-carlo", seed=3, workers=n) for n in (1, 2))
    assert one.to_dict() == two.to_dict()
    assert meets(one.model, 0.01)
    assert one.cost < 1.1 * one.cost_floor


def test_a_fuzzy_model_is_dimensioned_for_its_cut():
    found = ln.dimension(pool(1, (ln.Triangular(5, 6, 8), 1)), alpha=0)
    assert (found.cost, found.proven) == (15, True)


def test_a_station_that_is_left_out_can_be_the_bottleneck():
    model = ln.example("edge-site")
    assert ln.dimension(model, only=["host"]).model.stations["uplink"].capacity == 100
    with pytest.raises(ln.ModelError, match=r"bottleneck is 'host\.cpu'"):
        ln.dimension(model, only=["uplink", "host.ram"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cost": {"uplnk": 1}}, "cost: unknown station 'uplnk'; did you mean"),
        ({"cost": {"host": {"gpu": 1}}}, "unknown resource type 'gpu'"),
        ({"cost": {"uplink": -1}}, "station 'uplink': cost: must not be negative"),
        ({"cost": math.inf}, "cost"),
        ({"cost": [1, 2]}, "cost"),
        ({"step": {"host": 0}}, "step: must be above zero"),
        ({"only": []}, "only: must not be empty"),
    ],
)
def test_a_wrong_argument_is_named(arguments, message):
    with pytest.raises(ln.ModelError, match=message):
        ln.dimension(ln.example("edge-site"), **arguments)


def test_rare_limits_on_many_routed_classes_are_only_approximated():
    with pytest.warns(ln.LossnetWarning, match="so the fixed point was used"):
        found = ln.dimension(ln.example("germany50", paths=3), 1e-4)
    assert (found.guarantee, found.kind) == ("none", "approximation")
    assert max(found.result.blocking.values()) < 1e-4 / 3
    assert 10_000 < found.cost < 10_500


def test_an_overall_target_costs_no_more_than_marginal_allocation():
    # The traffic that the links would lose if each stood alone is a bound on the network's loss.
    model, limit = ln.example("germany50"), 1e-4
    graph, loads = model.graph(), {name: float(x.load) for name, x in model.classes.items()}
    links = [node for node in graph if node[0] == "resource"]
    offered = [
        sum(x for name, x in loads.items() if link in graph["class", name]) for link in links
    ]
    units = [int(load) for load in offered]

    def lost(link, more=0):
        return offered[link] * ln.erlang_b(units[link] + more, offered[link])

    while sum(map(lost, range(len(links)))) > limit * sum(loads.values()):
        units[max(range(len(links)), key=lambda k: lost(k) - lost(k, 1))] += 1
    found = ln.dimension(model, overall=limit, seed=1)
    assert found.result.overall_interval[1] <= limit
    assert found.cost <= sum(units)
