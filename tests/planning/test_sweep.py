import itertools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest

import lossnet as ln
from tests.planning.support import erlang_c, pool, pool_blocking, queue
from tests.reference import close


def test_every_pair_has_a_row_for_each_class():
    values = {"classes.c0.load": np.array([1.5, 4]), "stations.pool": range(6, 9)}
    frame = ln.sweep(pool(1, (1, 1), (2, 3)), values)
    expected = [
        (load, capacity, f"c{k}", close(float(lost)))
        for load, capacity in itertools.product(*values.values())
        for k, lost in enumerate(pool_blocking(capacity, (load, 1), (2, 3)))
    ]
    assert list(frame.iloc[:, :4].itertuples(index=False)) == expected
    assert list(frame.columns[:4]) == [*values, "class", "blocking"]
    assert frame["stations.pool"].dtype.kind == "i"
    assert set(frame["kind"]) == {"exact"}
    assert frame["error"].isna().all()


def test_a_point_that_fails_keeps_its_row_with_the_reason():
    with pytest.warns(ln.LossnetWarning, match="2 of 4 points failed"):
        frame = ln.sweep(queue(10, load=1), {"classes.c0.load": [8, 12, -1, 5]})
    assert frame["waiting"].dropna().tolist() == close([erlang_c(10, 8), erlang_c(10, 5)])
    assert frame["blocking"].isna().tolist() == [False, True, True, False]
    assert "stable only below a load of 10" in frame["error"][1]
    assert "must not be negative" in frame["error"][2]


def test_values_can_be_laws_tables_or_nothing():
    needs = [{"pool": 2}, ["pool"], {"pool": ln.Discrete([1, 9], [0.5, 0.5])}]
    frame = ln.sweep(pool(4, (2, 1)), {"classes.c0.needs": needs, "classes.c0.limit": [None, 1]})
    assert frame["classes.c0.needs"].tolist()[::2] == needs
    expected = [ln.erlang_b(2, 2), ln.erlang_b(4, 2), 0.5 + ln.erlang_b(4, 1) / 2]
    assert frame["blocking"].tolist()[::2] == close(expected)


def test_the_numbers_do_not_depend_on_where_they_are_worked_out():
    def swept(**where):
        values = {"stations.pool": [-1, 4, 6]}
        return ln.sweep(pool(1, (3, 1)), values, "simulate", arrivals=20_000, **where)

    first = swept()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        for where in ({"workers": 1}, {"workers": 3}, {"executor": executor}):
            pd.testing.assert_frame_equal(swept(seed=first.attrs["seed"], **where), first)
    alone = ln.simulate(pool(6, (3, 1)), arrivals=20_000, seed=first.attrs["seed"])
    assert tuple(first.loc[2, ["low", "high"]]) == alone.interval["c0"]


def test_a_trace_gives_a_service_level_and_refuses_options_that_it_cannot_use():
    call = queue(1), {"stations.pool": [1, 2]}
    trace = pd.DataFrame({"arrival": [0, 0, 0, 0], "duration": 10})
    assert ln.sweep(*call, trace=trace, within=15)["service_level"].tolist() == [0.5, 1]
    for unused in ("arrivals", "confidence"):
        with pytest.raises(ln.ModelError, match=unused):
            ln.sweep(*call, trace=trace, **{unused: 1})


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"stations.pol": [1]}, "did you mean 'pool'"),
        ({"stations.pool": 5}, "must have a list"),
        ({"stations.pool": "56"}, "must have a list"),
        ({"stations.pool": []}, "has no values"),
        ({}, "dotted paths"),
        ({"stations.pool": itertools.count()}, "passes the limit"),
        ({"stations.pool": range(2000), "classes.c0.load": range(2000)}, "passes the limit"),
    ],
)
def test_a_wrong_call_is_refused_before_any_work(values, message):
    with pytest.raises(ln.LossnetError, match=message):
        ln.sweep(pool(1, (3, 1)), values)
