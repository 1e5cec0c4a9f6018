"""Traces that are small enough to follow by hand."""

import pandas as pd
import pytest

import lossnet as ln
from tests.reference import model_of


def trace(*rows, extra=()):
    return pd.DataFrame(rows, columns=["arrival", "duration", *extra])


def site(plugs=2, least=0.25, **more):
    car = {"needs": {"plugs": 1, "power": 100}, "elastic": ln.Elastic(least, ["power"], **more)}
    return model_of({"plugs": plugs, "power": 150}, cars=car)


def test_cars_slow_down_and_stay_longer():
    # From 10 both run at 3/4. The first ends at 10 + 30 / 0.75 = 50, and the second at 60.
    rows = trace((0, 40, 100), (10, 40, 100), (49, 1, 10), (50, 1, 10), extra=["power"])
    result = ln.replay(site(), rows)
    assert result.log["admitted"].tolist() == [True, True, False, True]
    assert result.speed["cars"] == pytest.approx(81 / 101)
    assert result.mean_used("power") == pytest.approx(8010 / 60)


def test_stretching_stays_that_were_observed_gets_a_warning():
    rows = pd.DataFrame({"arrival": [0, 10], "departure": [40, 50]})
    with pytest.warns(ln.LossnetWarning, match="taken as times at full speed"):
        ln.replay(site(), rows)
    assert not ln.replay(site(stretch=False), rows).warnings
    assert not ln.replay(site(), rows.assign(power=75)).warnings


def test_adaptive_customers_leave_on_time():
    result = ln.replay(site(stretch=False), trace((0, 40), (10, 40), (40, 10)))
    assert (result.overall, result.speed["cars"]) == (0, pytest.approx(70 / 90))


def test_the_least_amounts_decide_admission():
    rows = trace((0, 9, 400), (1, 9, 201), (2, 9, 200), extra=["power"])
    assert ln.replay(site(3), rows).log["admitted"].tolist() == [True, False, True]


def test_a_departure_after_a_slow_spell_still_goes_before_its_tie():
    rows = [(0, 1e6, 50), (1, 7, 170), *((time, 3, 100) for time in range(100, 400, 3))]
    assert ln.replay(site(), trace(*rows, extra=["power"])).overall == 0


def test_a_fallback_takes_longer():
    model = model_of({"s": 3}, x={"needs": ln.FirstFit([{"s": 2}, {"s": 1}], stretch=[1, 3])})
    rows = trace((0, 10), (1, 2), (6, 1), (7, 1))
    assert ln.replay(model, rows).log["admitted"].tolist() == [True, True, False, True]


def test_one_who_is_evicted_resumes_its_work_at_the_pace_of_its_new_alternative():
    slow = {"needs": ln.FirstFit([["a"], ["b"]], stretch=[2, 4])}
    model = model_of({"a": 1, "b": 1}, x=slow, y={"needs": ["a"], "preempts": ["x"]})
    rows = trace((0, 5, "x"), (4, 1, "y"), extra=["class"])
    # It has done 2 of its 5 by the time 4, and then takes 12 for the rest.
    assert ln.replay(model.replace({"when_full": "wait"}), rows).mean_used("b") == 12 / 16


@pytest.mark.parametrize(("whole", "admitted"), [(False, [1, 1, 1, 0, 0]), (True, [1, 0, 0, 0, 1])])
def test_rows_at_one_time_are_a_batch(whole, admitted):
    model = model_of({"s": 3}, x={"needs": ["s"], "batch": ln.Batch(2, whole)})
    rows = trace((0, 9), (1, 9), (1, 9), (1, 9), (2, 9))
    assert ln.replay(model, rows).log["admitted"].tolist() == admitted


def nodes(count, placement="first", **fields):
    station = {"capacity": {"cpu": 8}, "count": count, "placement": placement}
    return model_of({"node": station}, jobs={"needs": {"node": {"cpu": 4}}, **fields})


GANGS = trace((0, 9, 8, 2), (1, 9, 4, 2), (2, 9, 4, 1), (9, 9, 4, 3), extra=["cpu", "machines"])


def test_a_column_gives_each_gang():
    assert ln.replay(nodes(3), GANGS).log["admitted"].tolist() == [True, False, True, True]
    assert ln.size(nodes(1), "node", 0, vary="count", trace=GANGS).capacity == 4
    assert ln.replay(nodes(3, machines=3), trace((0, 9), (1, 9), (2, 9))).details["lost"] == 1


def test_what_is_random_is_refused():
    with pytest.raises(ln.UnsupportedError, match="station 'node' has `placement=\"random\"`"):
        ln.replay(nodes(3, "random"), GANGS)
    varying = nodes(3, machines=ln.Discrete([1, 2], [0.5, 0.5]))
    with pytest.raises(ln.UnsupportedError, match="class 'jobs' has a random number of `machines`"):
        ln.replay(varying, trace((0, 1)))
    assert ln.replay(varying, GANGS).details["lost"] == 1


def test_jobs_of_several_nodes_in_a_slurm_log(tmp_path):
    (path := tmp_path / "jobs.txt").write_text(
        "JobID|Start|End|NNodes|AllocCPUS|State\n"
        "1|2025-01-06T08:00:00|2025-01-06T10:00:00|2|16|COMPLETED\n"
        "2|2025-01-06T09:00:00|2025-01-06T11:00:00|2|8|COMPLETED\n"
        "3|2025-01-06T09:30:00|2025-01-06T11:00:00|1|8|COMPLETED\n"
    )
    result = ln.replay(nodes(3), path, {"node.cpu": "AllocCPUS"})
    assert result.log["admitted"].tolist() == [True, False, True]
