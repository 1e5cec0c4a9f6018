import pytest

import lossnet as ln


def site():
    model = ln.example("edge-site")
    model.add_class("cap", load=2, peakedness=2.5, needs=["uplink"])
    model.add_slice("gold", ["video"], guarantee={"uplink": 20.5, "host": {"cpu": 8}})
    model.add_slice("=rest, 2", ["voice", "cap"], cap={"uplink": 60})
    return model


@pytest.mark.parametrize("suffix", ["toml", "json", "csv", "xlsx"])
def test_slices_are_saved(tmp_path, suffix):
    site().save(tmp_path / f"site.{suffix}")
    assert ln.load(tmp_path / f"site.{suffix}") == site()
    assert site() != site().replace({"slices.gold": None})


def test_a_spreadsheet_may_name_each_class_s_slice(tmp_path):
    text = (
        "station,capacity\ncell,30\n\nClass,Load,cell,Slice\nvoice,4,1,gold\nvideo,2,3,gold\n"
        "web,5,1,\n\nSlices\nSlice,Guarantee,Cap\ngold,10,cell: 20\n"
    )
    (path := tmp_path / "cell.csv").write_text(text)
    terms = {"classes": ["voice", "video"], "guarantee": {"cell": 10}, "cap": {"cell": 20}}
    assert ln.load(path).to_dict()["slices"] == {"gold": terms}
    path.write_text(text.replace("3,gold", "3,glod"))
    with pytest.raises(ln.ModelError, match=r"row 6, column 'Slice'.*'glod'"):
        ln.load(path)


def test_paths_reach_into_slices():
    changes = {"slices.gold.guarantee.uplink": None, "slices.gold.cap.host.ram": 100}
    assert site().replace(changes).to_dict()["slices"]["gold"] == {
        "classes": ["video"],
        "guarantee": {"host": {"cpu": 8}},
        "cap": {"host": {"ram": 100}},
    }
    changed = site().replace({"slices.*.cap.uplink": 50}).to_dict()["slices"]
    assert [terms["cap"] for terms in changed.values()] == [{"uplink": 50}] * 2
    assert "uplink 20.5" in str(site())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"stations.uplink": 20},
            "guarantees at 'uplink' add up to 20.5, above its capacity of 20",
        ),
        ({"slices.gold.cap.uplink": 20}, "slice 'gold': the guarantee of 20.5 .* above the cap"),
        ({"slices.gold.classes": ["video", "voice"]}, "'voice' is in the slices 'gold' and"),
        ({"slices.gold.classes": ["vidoe"]}, "classes: .*'vidoe'.*'video'"),
        ({"slices.gold.classes": "video"}, r"write \['video'\]"),
        ({"slices.gold.classes": []}, "must not be empty"),
        ({"slices.gold.cap": 20}, "cap: must name its station"),
        ({"slices.gold.cap": {"uplnk": 20}}, "'uplnk'"),
        ({"slices.gold.cap.uplink": -1}, "must not be negative"),
        ({"stations.host.count": 2}, "'host' has separate machines"),
        ({"classes.cap.peakedness": 0.5}, "peakedness: .*give `sources`"),
        ({"classes.cap.sources": 9}, "both sources and peakedness"),
    ],
)
def test_a_fault_is_named(changes, message):
    with pytest.raises(ln.ModelError, match=message):
        site().replace(changes)


def test_a_slice_that_is_refused_is_not_added():
    model = site()
    model.add_class("late", load=1, needs=["uplink"])
    with pytest.raises(ln.ModelError, match=r"slice 'new': the guarantees .* add up to 100\.5"):
        model.add_slice("new", ["late"], guarantee={"uplink": 80})
    assert "new" not in model.slices
