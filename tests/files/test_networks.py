import json
import re

import pandas as pd
import pytest
from click.testing import CliRunner

import lossnet as ln
from lossnet._cli import main
from lossnet._loading.topologies.topology import Topology
from tests.files.samples import DEMANDS, GML, GRAPHML, LONG, MODEL_CSV, NATIVE, SQUARE, XML

RING = {
    "format_version": 1,
    "name": "ring",
    "stations": {
        "Aachen-Köln": {"capacity": 12, "ends": ["Aachen", "Köln"]},
        "Aachen-Trier": {"capacity": 10, "ends": ["Aachen", "Trier"]},
        "Köln-Mainz": {"capacity": 8, "ends": ["Köln", "Mainz"]},
        "Mainz-Trier": {"capacity": 6, "ends": ["Mainz", "Trier"]},
    },
    "classes": {
        "Aachen-Köln": {"load": 7.5, "needs": ["Aachen-Köln"]},
        "Köln-Mainz": {"load": 4, "needs": ["Köln-Mainz"]},
        "Trier-Aachen": {"load": 3, "needs": ["Aachen-Trier"]},
    },
}


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1", "utf-16"])
@pytest.mark.parametrize(
    "text", [NATIVE, XML, GML, GRAPHML], ids=["native", "xml", "gml", "graphml"]
)
def test_each_format_gives_the_same_model(write, text, encoding):
    path = write(text.replace("\n", "\r\n"), "ring.txt", encoding)
    traffic = {"traffic": DEMANDS} if text in (GML, GRAPHML) else {}
    assert ln.load(path, **traffic).replace({"stations.*.modules": None}).to_dict() == RING


@pytest.mark.parametrize(
    "matrix",
    [
        SQUARE,
        LONG,
        "Busy hour\n\n" + SQUARE.replace(",", ";").replace(".", ",").upper(),
        SQUARE.replace(",Aachen", "from/to,Aachen").replace("Trier\n", "Trier,Total\n")
        + "Total,3\n",
        "Mbps,To,From\n7.5,1,0\n4,2,1\n3,0,3\n",
        NATIVE,
    ],
)
def test_each_form_of_traffic(write, matrix):
    assert ln.load_network(write(GML, "ring.gml"), write(matrix)).to_dict() == RING


def test_traffic_from_frames(write):
    for frame in pd.read_csv(write(SQUARE), index_col=0), pd.read_csv(write(LONG)):
        assert ln.load_network(write(GML, "ring.gml"), frame).to_dict() == RING


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (LONG.replace("Mainz", "Mains"), "row 4, column 'target': unknown node 'Mains'; did you"),
        (LONG + "Trier,Aachen,1\n", "row 5.*repeats the pair"),
        (SQUARE.replace(",Mainz,T", ",Mains,T"), "header: unknown node 'Mains'"),
        (SQUARE.replace("7.5", "n/a"), "row 2, column 'Köln': 'n/a' is not a number"),
        (SQUARE.replace("-", "2"), "row 2, column 'Aachen'.*to itself"),
        (SQUARE.replace("7.5", "-7.5"), "row 2.*negative"),
        ("a,b\n1.5,2.5\n", "source, target and erlangs"),
    ],
)
def test_a_fault_in_the_traffic(write, matrix, message):
    with pytest.raises(ln.ModelError, match=message):
        ln.load_network(write(GML, "ring.gml"), write(matrix))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NATIVE.replace("( Köln Mainz ) 8", "( Köln Mains ) 8"), "line 19: unknown node 'Mains'"),
        (NATIVE.replace("7.50", "7,50"), "line 24: demand value: '7,50' is not a number"),
        (NATIVE.replace("1 4.00", "4.00"), "line 25: a line of DEMANDS has the form"),
        (NATIVE[: NATIVE.index("  D3")], "cut short"),
        (NATIVE.replace("type: network", "type: solution"), "solution file"),
        (NATIVE.replace("Köln Mainz ) 1 4.00 UNLIMITED", "Köln Trier ) 1 4 1"), "allows 1 links"),
        (XML[:-20], "not valid XML"),
        (GML, "has no traffic.*--traffic"),
    ],
    ids=range(8),
)
def test_a_fault_in_the_network(write, text, message):
    with pytest.raises(ln.ModelError, match=message):
        ln.load(write(text, "ring.txt"))


def test_a_routing_unit_is_the_size_of_a_call(write):
    m = ln.load_network(write(NATIVE.replace("1 4.00", "3 4.00"), "ring.txt"), headroom=1)
    assert m.to_dict()["classes"]["Köln-Mainz"] == {"load": 4, "needs": {"Köln-Mainz": 3}}
    assert m.stations["Köln-Mainz"].capacity == 12


def test_weights_capacities_and_directions(write):
    path = write(NATIVE, "ring.txt")
    detour = ln.load_network(path, weight="routing cost").to_dict()["classes"]["Köln-Mainz"]
    assert detour["needs"] == ["Aachen-Köln", "Aachen-Trier", "Mainz-Trier"]
    short = ln.load_network(path, {("Köln", "Trier"): 1}, weight="distance", capacity=5).to_dict()
    assert short["classes"]["Köln-Trier"]["needs"] == ["Aachen-Köln", "Aachen-Trier"]
    assert {x.capacity for x in ln.Model.from_dict(short).stations.values()} == {5}
    duplex = ln.load_network(path, duplex=True).to_dict()
    assert duplex["classes"]["Trier-Aachen"]["needs"] == ["Trier-Aachen"]
    parallel = write(GML.replace("edge", "edge [ source 1 target 0 capacity 3 ] edge", 1), "p.gml")
    assert ln.load_network(parallel, DEMANDS).stations["Aachen-Köln"].capacity == 15


def test_links_that_all_have_a_reverse_are_directed(write):
    text = "NODES (\nA\nB\n)\nLINKS (\nx ( A B ) 1 0 0 0 ( )\ny ( B A ) 2 0 0 0 ( )\n)\n"
    model = ln.load_network(write(text, "two.txt"), {("B", "A"): 1})
    assert {name: link.capacity for name, link in model.stations.items()} == {"A-B": 1, "B-A": 2}


def test_distance_is_along_a_great_circle():
    quarter = Topology(nodes={"pole": (0, 90), "equator": (50, 0)}).distance("pole", "equator")
    assert quarter == pytest.approx(10_007.5, abs=0.1)


def test_networks_on_the_command_line(run, write):
    empty = NATIVE
    for capacity in ("12", "10", "8", "6"):
        empty = empty.replace(f") {capacity}.00", ") 0.00")
    assert "--headroom" in run("solve", write(empty, "ring.txt"), code=2)
    answer = json.loads(run("solve", write(empty, "ring.txt"), "--headroom", 1.5, "--json"))
    assert answer["classes"]["Köln-Mainz"]["blocking"] == pytest.approx(ln.erlang_b(6, 4))
    flags = "--traffic", write(LONG), "--call", "voice=0.5:0.25", "--call", "video=2:0.75"
    assert '"Köln-Mainz:video"]\nload = 1.5' in run("convert", write(GML, "ring.gml"), *flags)
    assert "is a model already" in run("solve", "example:pool", "--headroom", 1.1, code=2)


def test_no_command_has_a_flag_twice():
    for command in main.commands.values():
        flags = [flag for option in command.params for flag in option.opts]
        assert len(flags) == len(set(flags)), command.name


def test_a_design_problem_of_sndlib_has_only_modules_and_paths(write):
    """Nothing is installed yet, and each demand lists the paths that it may take."""
    paths = '<admissiblePaths><admissiblePath id="P_0"><linkId>L</linkId></admissiblePath>'
    xml = re.sub("<preInstalledModule>.*?</preInstalledModule>", "<setupCost>5</setupCost>", XML)
    xml = xml.replace("</demand>", f"{paths}</admissiblePaths></demand>")
    native = re.sub(r"\) \d+\.00 0\.00", ") 0.00 0.00", NATIVE)
    model = ln.load(write(native, "ring.txt"), headroom=2)
    other, offer = ln.load(write(xml, "ring.xml", "latin-1"), headroom=2), "stations.*.modules"
    assert model.replace({offer: None}) == other.replace({offer: None})
    assert [station.capacity for station in model.stations.values()] == [15, 6, 8, 1]


def test_a_comment_starts_anywhere_in_an_sndlib_line(write):
    commented = NATIVE.replace("UNLIMITED", "UNLIMITED#checked")
    assert ln.load(write(commented, "a.txt")) == ln.load(write(NATIVE, "b.txt"))


def test_capacities_are_set_in_one_way_only(write):
    with pytest.raises(ln.ModelError, match="give only one"):
        ln.load(write(NATIVE, "a.txt"), headroom=1.1, capacity=30)


def gml(labels, *edges):
    nodes = (f'node [ id {i} label "{label}" ]' for i, label in enumerate(labels))
    links = (f"edge [ source {u} target {v} {rest} ]" for u, v, rest in edges)
    return "\n".join(["graph [", *nodes, *links, "]"])


def capacities(path, traffic=None, **options):
    model = ln.load(path, traffic=traffic or {("A", "B"): 1}, **options)
    return {name: link.capacity for name, link in model.stations.items()}


def test_a_gml_exponent_needs_no_point(write):
    edges = (0, 1, "capacity 1e+05"), (1, 2, "capacity 25E-1"), (0, 2, "capacity 1.5e2")
    path = write(gml(["A", "B", "1e5"], *edges), "n.gml")
    assert capacities(path) == {"A-B": 100_000, "B-1e5": 2.5, "A-1e5": 150}


@pytest.mark.parametrize("form", ['speed "{}" speedUnits "{}"', 'speed "{} {}bit/s"'])
def test_speeds_in_several_units_meet_in_the_smallest(write, form):
    def speeds(*units):
        edges = (0, 1, form.format(2.5, units[0])), (1, 2, form.format(155, units[1]))
        return list(capacities(write(gml("ABC", *edges), "n.gml"), capacity="speed").values())

    with pytest.warns(ln.LossnetWarning, match="all are now in 'M"):
        assert speeds("G", "M") == [2500, 155]
    assert speeds("G", "G") == [2.5, 155]
    with pytest.raises(ln.ModelError, match="speed"):
        speeds("G", "OC")


def test_numbers_are_all_labels_or_all_ids(write):
    path = write(gml("123", (0, 1, "capacity 5"), (1, 2, "capacity 9")), "n.gml")
    with pytest.warns(ln.LossnetWarning, match="taken as the label"):
        assert list(ln.load(path, traffic={(1, 2): 4}).classes) == ["1-2"]
    for by_id in {(0, 1): 4, (1, 2): 4}, write("from,to,load\n0,1,4\n1,2,4\n"):
        assert list(ln.load(path, traffic=by_id).classes) == ["1-2", "2-3"]
    with pytest.raises(ln.ModelError, match="only labels, or only ids"):
        ln.load(path, traffic={(0, 1): 4, (2, 3): 4})


def test_one_capacity_is_not_multiplied_by_parallel_links(write):
    path = write(gml("AB", (0, 1, ""), (1, 0, "")), "n.gml")
    with pytest.warns(ln.LossnetWarning, match="parallel"):
        assert capacities(path, capacity=10) == {"A-B": 10}
    flags = "--traffic", write("from,to,load\nA,B,1\n"), "--capacity", 10
    assert "parallel" in CliRunner().invoke(main, list(map(str, ["convert", path, *flags]))).stderr


def test_a_repeated_label_costs_no_other_node_its_name(write):
    edges = [(u, u + 1, "capacity 1") for u in range(4)]
    path = write(gml(["A", "None", "None", "", "B"], *edges), "n.gml")
    assert list(capacities(path)) == ["A-None#1", "None#1-None#2", "None#2-3", "3-B"]
    assert list(ln.load(path, traffic={(0, 2): 1}).classes) == ["A-None#2"]


@pytest.mark.parametrize(
    "text",
    [
        "source,target,capacity\nA,B,11\nB,C,2.5\n",
        "Links\n\nID;Node A;Node Z;Capacity (Mbps)\n1;A;B;11\n2;B;C;2,5\n",
        "# Our links, 3 nodes, in km\nu,v,km,capacity\nA,B,3,11\nB,C,4,2.5\n",
        "A,B,11\nB,C,2.5\n",
        "% a comment\nA B  11\nB C 2.5\n",
        "A B {'capacity': 11}\nB C {'capacity': 2.5, 'km': 3}\n",
        '[{"from": "A", "to": "B", "capacity": 11}, {"from": "B", "to": "C", "capacity": 2.5}]',
    ],
)
def test_a_list_of_links(write, text):
    assert capacities(write(text, "links.txt")) == {"A-B": 11, "B-C": 2.5}


def test_lists_of_bare_links(write):
    assert capacities(write("A B\nB C\n"), capacity=3) == {"A-B": 3, "B-C": 3}
    assert capacities(write("from,to,capacity\nA,B,3\nB,A,4\n")) == {"A-B": 3, "B-A": 4}
    with pytest.raises(ln.ModelError, match="needs --traffic"):
        ln.load(write("from,to,capacity\nA,B,3\n"))
    with pytest.raises(ln.ModelError, match="is a model already"):
        capacities(write(MODEL_CSV))
