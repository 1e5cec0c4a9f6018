"""A queue whose steps are so long that each is nearly Erlang's C system."""

import pytest

import lossnet as ln
from tests.support.cases import erlang_c


@pytest.fixture
def centre():
    model = ln.Model(when_full="wait")
    model.add_station("agents", 5)
    model.add_class("calls", load=ln.Schedule([2, 3], step=1000), needs=["agents"])
    return model


def test_waits_are_given_for_each_period(centre):
    result = ln.simulate(centre, arrivals=2_000_000, seed=1)
    waiting = [erlang_c(5, 2), erlang_c(5, 3)]
    waits = [waiting[0] / 3, waiting[1] / 2]
    assert result.by_period_of("waiting")["calls"].tolist() == pytest.approx(waiting, rel=0.04)
    assert result.to_dict()["classes"]["calls"]["mean_wait_by_period"] == pytest.approx(waits, 0.06)
    assert result.by_period["calls"].tolist() == [0, 0]
    assert "Waiting over the schedule" in str(result)


def test_growth_is_limited_by_the_worst_period(centre):
    limit = ln.max_load(centre, erlang_c(5, 3.3), arrivals=400_000, seed=1)
    assert limit.factor == pytest.approx(1.1, rel=0.03)
