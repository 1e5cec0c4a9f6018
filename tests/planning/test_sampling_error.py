"""The range of a search on a log, against what the traffic that wrote the log needs."""

import numpy as np
import pandas as pd
import pytest

import lossnet as ln
from lossnet._traces.reading import read_trace
from lossnet._traces.resampling import Resampler
from tests.reference import model_of
from tests.simulation.test_scaling import log, pool, served


def test_the_range_holds_the_need_that_the_rows_miss():
    need = ln.erlang_b_servers(24, 0.01)
    found = [ln.size(pool(1), "pool", trace=log(24, seed, rows=800)) for seed in range(5)]
    assert min(x.capacity for x in found) < need
    for answer in found:
        low, high = answer.capacity_range
        assert low <= min(need, answer.capacity) <= max(need, answer.capacity) <= high <= low + 10
    assert "busier one" not in str(answer)
    assert "Proven the least for these rows" in str(answer)
    assert f"pool needs {low} to {high} for" in str(answer)


def test_confidence_buys_more():
    trace = log(24, rows=800)
    own, sure = (ln.size(pool(1), "pool", trace=trace, confidence=x) for x in (None, "90%"))
    assert own.capacity < sure.capacity == sure.model.stations["pool"].capacity
    assert (sure.proven, sure.overall <= 0.01) == (False, True)
    assert "roven" not in str(sure)
    with pytest.raises(ln.ModelError, match=r"confidence.*no trace"):
        ln.size(ln.example("pool"), "pool", confidence=0.9)


def test_the_range_of_a_cost():
    model = model_of({"a": 1, "b": 1}, x={"needs": {"a": 1, "b": 2}})
    found = ln.dimension(model, 0.02, {"b": 3}, trace=log(10, rows=1000), confidence=0.9)
    low, high = found.cost_range
    assert low <= 7 * ln.erlang_b_servers(10, 0.02) <= high
    assert low < found.cost <= high
    assert found.guarantee == "feasible"


def test_a_long_log_has_a_narrow_range():
    low, high = ln.size(pool(1), "pool", trace=log(24, rows=100_000)).capacity_range
    assert 34 <= low <= 35 <= high <= 36


def test_dates_without_times_are_spread_over_their_days():
    trace = log(8, rows=3000)
    came, left = (pd.to_timedelta(x // 1, "D") for x in (trace["arrival"], trace.sum(axis=1)))
    dated = pd.Timestamp("2025-01-01") + pd.DataFrame({"Admitted": came, "Discharged": left})
    drawn = Resampler(read_trace(dated, pool(1))).whole(np.random.default_rng(1))
    assert len(np.unique(drawn.arrival)) == len(drawn)
    found = ln.size(pool(1), "pool", trace=dated)
    assert not found.proven
    assert found.capacity_range[0] <= ln.erlang_b_servers(8, 0.01) <= found.capacity_range[1]


def test_blocks_outlast_the_memory_of_the_arrivals():
    seasons = log(20, shape=lambda times: 0.6 + 0.4 * np.sign(np.sin(times / 37)))
    steady, varying = (Resampler(read_trace(x, pool(1))).blocks for x in (log(20), seasons))
    assert varying <= steady / 8


def test_a_range_says_when_busy_spells_are_irregular():
    levels = np.random.default_rng(1).uniform(0.2, 1, 99)
    days = log(20, shape=lambda times: levels[(times // 24).astype(int)], rows=6000)
    assert "busier one could need more" in str(ln.size(pool(1), "pool", trace=days))


def test_a_search_adds_those_who_were_turned_away():
    trace = served(log(12, rows=10_000), 10)
    with pytest.warns(ln.LossnetWarning, match=r"about [\d,]+ more .* they were added"):
        assert ln.size(pool(1), "pool", trace=trace, seed=1).capacity in (20, 21)
    literal = ln.size(pool(1), "pool", trace=trace, turned_away=False)
    assert (literal.capacity, literal.proven, "roven" in str(literal)) == (10, False, False)
    assert ln.replay(pool(10), trace).overall == 0
