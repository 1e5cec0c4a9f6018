"""Traces with more traffic than their rows: `scale=` and `turned_away=`."""

import numpy as np
import pandas as pd
import pytest

import lossnet as ln
from lossnet_solvers.changepoints import steady_blocks
from tests.reference import close, model_of

ROWS = 30_000


def pool(servers, *names):
    return model_of({"pool": servers}, **{name: {"needs": ["pool"]} for name in names or "x"})


def log(rate, seed=1, shape=np.ones_like, rows=ROWS):
    """Poisson arrivals at `rate` times a `shape` of at most 1, who stay for 1 on average."""
    rng = np.random.default_rng(seed)
    times = rng.exponential(1 / rate, rows).cumsum()
    times = times[rng.random(rows) < shape(times)]
    return pd.DataFrame({"arrival": times, "duration": rng.exponential(1, len(times))})


def served(trace, servers):
    return ln.replay(pool(servers), trace).log.query("admitted").drop(columns="admitted")


@pytest.mark.parametrize("scale", [0.8, 1.3, 2.5])
def test_a_scaled_poisson_log_is_poisson(scale):
    servers = round(10 * scale) + 1
    result = ln.replay(pool(servers), log(10), scale=scale, seed=1, replications=6)
    low, high = result.overall_interval
    assert result.kind == "estimate"
    assert low < ln.erlang_b(servers, 10 * scale) < high < 1.4 * low
    assert result.overall == close(ln.erlang_b(servers, 10 * scale), 0.05)
    assert result.mean_used("pool") == close(10 * scale * (1 - result.overall), 0.02)
    assert result.occupancy("pool").sum() == close(1)


def test_a_scale_of_one_is_exact_and_a_seed_repeats():
    trace = log(10, rows=2000)
    assert ln.replay(pool(10), trace, scale=1).to_dict() == ln.replay(pool(10), trace).to_dict()
    first, again, other = (ln.replay(pool(10), trace, scale=1.5, seed=s).overall for s in (1, 1, 2))
    assert first == again != other


def daily(times):
    return 0.55 + 0.45 * np.sin(2 * np.pi * times / 24)


def bursts(times):
    on = np.random.default_rng(5).random(10_000) < 0.1
    return np.where(on[(times // 3.7).astype(int)], 1, 0.05)


@pytest.mark.parametrize(
    ("shape", "rate", "servers", "most"), [(daily, 3, 6, 1.05), (bursts, 30, 40, 1.15)]
)
def test_a_scaled_log_loses_what_a_busier_one_does(shape, rate, servers, most):
    busier = ln.replay(pool(servers), log(1.5 * rate, 2, shape, 300_000)).overall
    trace = log(rate, 1, shape, 200_000)
    scaled = ln.replay(pool(servers), trace, scale=1.5, seed=1, replications=2).overall
    assert 0.95 * busier < scaled < most * busier
    assert ln.erlang_b(servers, 1.5 * len(trace) / trace["arrival"].max()) < 0.6 * scaled


def test_a_batch_grows_as_a_batch():
    trace = log(0.01, rows=200).loc[np.repeat(range(200), 20)].assign(duration=0.01)
    assert ln.replay(pool(20), trace, scale=1.5, seed=1).overall == close(1 / 3, 0.02)


def small_bursts(seed, count, mean):
    """5 apart on average, each of a Poisson number of rows within 0.3."""
    rng = np.random.default_rng(seed)
    times = np.repeat(rng.exponential(5, count).cumsum(), rng.poisson(mean, count))
    times += 0.3 * rng.random(len(times))
    return pd.DataFrame({"arrival": times, "duration": rng.exponential(1, len(times))})


def test_a_small_burst_grows_from_its_rate_and_not_its_count():
    busier = ln.replay(pool(12), small_bursts(2, 50_000, 4.5)).overall
    grown = ln.replay(pool(12), small_bursts(1, 20_000, 3), scale=1.5, seed=1, replications=4)
    assert grown.overall == close(busier, 0.25)


def test_each_class_keeps_its_time_of_day():
    trace = log(5, rows=6000)
    trace["class"] = np.where(trace["arrival"] % 24 < 12, "am", "pm")
    trace["arrival"] = pd.Timestamp("2025-03-03") + pd.to_timedelta(trace["arrival"], "h")
    drawn = ln.replay(pool(9, "am", "pm"), trace, scale=2, seed=1, time_unit="h").log
    added = drawn.query("added")
    assert len(added) == len(trace)
    assert ((added["arrival"].dt.hour < 12) == (added["class"] == "am")).mean() > 0.97


def test_blocks_are_found_where_the_rate_changes():
    gaps = np.random.default_rng(1).exponential(np.repeat([1, 0.1, 1, 2], [5000, 70, 3000, 900]))
    assert steady_blocks(gaps)[0] == pytest.approx([0, 5000, 5070, 8070], abs=40)
    assert steady_blocks(gaps[:5000])[0].tolist() == [0]


@pytest.mark.parametrize(("servers", "load"), [(1, 0.5), (2, 0.4), (10, 12)])
def test_a_ceiling_gives_away_the_offered_load(servers, load):
    trace = served(log(load), servers)
    with pytest.warns(ln.LossnetWarning, match="only those who were served"):
        found = ln.replay(pool(servers), trace).details["trace"]["ceiling"]
    assert found["level"] == servers
    assert [found["offered_load"], found["steady_load"]] == close([load, load], 0.03)
    for more in (0, 1):
        restored = ln.replay(pool(servers + more), trace, turned_away=True, seed=1, replications=4)
        assert restored.overall == close(ln.erlang_b(servers + more, load), 0.15)
    fitted = ln.from_trace(pool(servers), trace, scale=2)
    assert fitted.classes["x"].rate == close(2 * load, 0.03)


def test_an_interval_allows_for_the_log_being_a_sample():
    """Those who are added are all lost again, so the random traces agree on the speed."""
    car = {
        "load": 1,
        "needs": {"plugs": 1, "power": 2},
        "elastic": ln.Elastic(0.25, ["power"], False),
    }
    site = model_of({"plugs": 2, "power": 3}, x=car)
    speed = (1 + 2 * 0.5 * 0.75) / (1 + 2 * 0.5)  # One car is present twice as long as two are.
    for seed in range(3):
        trace = served(log(1, seed, rows=2000), 2)
        low, high = ln.replay(site, trace, turned_away=True, seed=1).interval_of("speed")["x"]
        assert low < speed < high < low + 0.04


def test_a_ceiling_on_an_amount():
    trace = log(6).assign(pool=np.random.default_rng(2).choice([1, 2, 4], ROWS))
    found = ln.replay(pool(16), served(trace, 16)).details["trace"]["ceiling"]
    assert (found["level"], found["column"]) in [(16, "pool")]


def test_free_traffic_and_timetables_have_no_ceiling():
    traces = [log(load, seed, daily, 2000) for load in (0.2, 1, 20) for seed in range(15)]
    traces.append(pd.DataFrame({"arrival": np.arange(500), "duration": 2.5}))
    gaps = 0.25 + np.random.default_rng(1).exponential(0.25, 5000)
    traces.append(pd.DataFrame({"arrival": gaps.cumsum(), "duration": 1}))
    assert not any(ln.replay(pool(2), trace).details["trace"]["ceiling"] for trace in traces)
    with pytest.raises(ln.ModelError, match="shows no ceiling"):
        ln.replay(pool(2), traces[0], turned_away=True)


def test_rows_that_exceed_a_machine_are_named():
    trace = pd.DataFrame({"arrival": [0, 1, 2], "duration": 1, "pool": [2, 9, 5]})
    with pytest.warns(ln.LossnetWarning, match=r"2 rows \(the first is row 1\) ask for more than"):
        ln.replay(pool(4).replace({"stations.pool.count": 3}), trace)


def test_amounts_in_another_unit_than_the_capacity_get_a_warning():
    trace = pd.DataFrame({"arrival": [0, 1, 2], "duration": 1, "Pmax (W)": [9000, 7000, 0]})
    with pytest.warns(ln.LossnetWarning, match="the whole capacity; is the capacity in W too"):
        ln.replay(pool(150), trace, {"pool": "Pmax (W)"})


def test_a_replay_earns_by_its_own_arrivals():
    trace = pd.DataFrame({"arrival": [0, 1, 2, 10], "duration": 5, "class": list("abab")})
    model = pool(2, "a", "b").replace({"classes.a.revenue": 7})
    assert ln.replay(model, trace).revenue == close((7 + 1 + 1) / 10)
