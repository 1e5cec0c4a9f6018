import copy

import networkx as nx
import pytest

import lossnet as ln
from tests.reference import model_of


def test_replace_leaves_the_original_alone():
    site = ln.example("edge-site")
    changed = site.replace(
        {
            "name": "larger",
            "stations.uplink": 120,
            "stations.host.cpu": 96,
            "stations.host.count": 2,
            "classes.voice.needs.uplink": 2,
            "classes.voice.reserve.uplink": 4,
            "classes.video.load": 9,
            "classes.video.service": None,
            "classes.video.needs.host.ram": 16,
            "classes.video.needs.host.cpu": 2,
        }
    )
    assert site == ln.example("edge-site")
    assert changed.to_dict() == {
        "format_version": 1,
        "name": "larger",
        "stations": {"uplink": 120, "host": {"capacity": {"cpu": 96, "ram": 256}, "count": 2}},
        "classes": {
            "voice": {"load": 20, "needs": {"uplink": 2}, "reserve": {"uplink": 4}},
            "video": {"load": 9, "needs": {"uplink": 2, "host": {"cpu": 2, "ram": 16}}},
        },
    }


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("stations.uplnk", 1, "did you mean 'uplink'"),
        ("classes.voice.lod", 1, "did you mean 'load'"),
        ("class.voice.load", 1, "did you mean 'classes'"),
        ("classes.voice.load", -1, "class 'voice': load"),
        ("stations.host", 5, "class 'video'"),
        ("stations", 5, "name one"),
    ],
)
def test_replace_checks_paths_and_values(path, value, message):
    with pytest.raises(ln.ModelError, match=message):
        ln.example("edge-site").replace({path: value})


def test_names_with_dots_are_matched_or_quoted():
    model = model_of({"a": {"b": 1}, "a.b": 2, "v1.2": 3}, c={"load": 1, "needs": ["a", "a.b"]})
    assert model.replace({"stations.v1.2": 7}).stations["v1.2"].capacity == 7
    with pytest.raises(ln.ModelError, match=r'ambiguous.*stations\."a\.b"'):
        model.replace({"stations.a.b": 7})
    assert model.replace({'stations."a.b"': 7}).stations["a.b"].capacity == 7
    assert model.replace({"stations.'a'.b": 7}).stations["a"].capacity == {"b": 7}
    assert ln.solve(model).blocked_by.columns.is_unique


def test_a_result_keeps_the_model_as_it_was_solved():
    site = ln.example("edge-site")
    result = ln.solve(site)
    site.add_class("late", load=50, needs=["uplink"])
    assert list(result.model.classes) == list(result.blocked_by.index) == ["voice", "video"]


def test_graph_joins_classes_and_stations_through_resources():
    graph = ln.example("edge-site").graph()
    assert graph.nodes["resource", "host.ram"]["capacity"] == 256
    assert set(graph.predecessors(("resource", "uplink"))) == {
        ("station", "uplink"),
        ("class", "voice"),
        ("class", "video"),
    }


@pytest.fixture
def triangle():
    graph = nx.Graph()
    graph.add_edges_from([("a", "b"), ("b", "c")], capacity=5, km=1)
    graph.add_edge("a", "c", capacity=7, km=9)
    return graph


def test_routes_are_shortest_paths_and_directions_share_a_link(triangle):
    demands = {("a", "c"): 2, ("c", "a"): 8, ("b", "b"): 0}
    assert ln.from_networkx(triangle, demands).to_dict()["classes"]["c-a"]["needs"] == ["a-c"]
    data = ln.from_networkx(triangle, demands, weight="km", headroom=1.1).to_dict()
    assert data["classes"]["c-a"] == {"load": 8, "needs": ["b-c", "a-b"]}
    assert data["stations"] == {
        "a-b": {"capacity": 11, "ends": ["a", "b"]},
        "a-c": {"capacity": 1, "ends": ["a", "c"], "length": 9},
        "b-c": {"capacity": 11, "ends": ["b", "c"]},
    }
    directed = ln.from_networkx(triangle.to_directed(), demands, headroom=1)
    assert (directed.stations["a-c"].capacity, directed.stations["c-a"].capacity) == (2, 8)


def test_volumes_split_into_kinds_of_call(triangle):
    calls = {"voice": {"amount": 0.064, "share": 0.25}, "video": {"amount": 2, "share": 0.75}}
    classes = ln.from_networkx(triangle, {("a", "b"): 8}, calls=calls).to_dict()["classes"]
    assert classes["a-b:voice"] == {"load": 31.25, "needs": {"a-b": 0.064}}
    assert classes["a-b:video"]["load"] == 3


@pytest.mark.parametrize(
    ("demands", "options", "message"),
    [
        ({("a", "island"): 1}, {}, "'a', 'island'.*no path"),
        ({("a", "z"): 1}, {}, "unknown node 'z'"),
        ({("a", "a"): 1}, {}, "needs nothing"),
        ({("a", "b"): -1}, {}, "'a', 'b'.*negative"),
        ({("a", "b"): 1}, {"weight": "miles"}, "edge 'a-b': miles"),
        ({("a", "b"): 1}, {"capacity": "rate"}, "edge 'a-b' has no attribute 'rate'"),
    ],
)
def test_bad_networks_are_named(triangle, demands, options, message):
    triangle.add_node("island")
    with pytest.raises(ln.ModelError, match=message):
        ln.from_networkx(triangle, demands, **options)


def test_a_star_stands_for_every_name_from_which_the_path_leads_on():
    site = ln.example("edge-site")
    changed = site.replace({"classes.*.load": 3, "stations.*.cpu": 9, "classes.*.needs.uplink": 5})
    assert [c.load for c in changed.classes.values()] == [3, 3]
    assert [s.capacity for s in changed.stations.values()] == [100, {"cpu": 9, "ram": 256}]
    assert [c.needs.by_resource["uplink", None] for c in changed.classes.values()] == [5, 5]
    with pytest.raises(ln.ModelError, match="unknown name 'laod'; did you mean 'load'"):
        site.replace({"classes.*.laod": 3})


def test_a_star_that_is_a_name_stands_for_itself():
    model = model_of({"*": 1, "b": 2}, x={"load": 1, "needs": ["b"]})
    assert [s.capacity for s in model.replace({"stations.*": 7}).stations.values()] == [7, 2]


def test_a_bare_reserve_holds_wherever_the_class_needs_something():
    site = ln.example("edge-site")
    kept = site.replace({"classes.*.reserve": 2})
    assert kept.to_dict()["classes"]["video"]["reserve"] == {
        "uplink": 2,
        "host": {"cpu": 2, "ram": 2},
    }
    assert kept.replace({"classes.*.reserve": 0}) == site


@pytest.mark.parametrize("suffix", ["toml", "json", "csv", "xlsx"])
def test_a_time_unit_is_kept(tmp_path, suffix):
    timed = ln.example("edge-site").replace({"time_unit": "min"})
    timed.save(tmp_path / f"m.{suffix}")
    assert ln.load(tmp_path / f"m.{suffix}").replace({}).time_unit == "min"
    assert timed.replace({"time_unit": None}) == ln.example("edge-site")


def test_a_shallow_copy_shares_nothing_that_can_change():
    model = ln.example("edge-site")
    twin = copy.copy(model)
    twin.add_station("more", 1)
    twin.add_class("more", load=1, needs=["more"])
    assert model == ln.example("edge-site") != twin


def test_a_later_change_sees_an_earlier_one():
    model = model_of({"a": 5, "b": 5}, x={"load": 1, "needs": ["a"], "retry": ln.Retry(0.5, 1)})
    changed = model.replace({"classes.x.needs": ["a", "b"], "classes.x.reserve": 2})
    assert changed.to_dict()["classes"]["x"]["reserve"] == {"a": 2, "b": 2}
    changed = model.replace({"classes.x.retry": ln.Retry(0.1, 7), "classes.x.retry.prob": 0.2})
    assert changed.classes["x"].retry == ln.Retry(0.2, 7)
    with pytest.raises(ln.ModelError, match="class 'x': needs: unknown key 'a'"):
        model.replace({"classes.x.needs": ln.FirstFit([["a"], ["b"]]), "classes.x.needs.a": 2})
