"""`markov` beside the simulator, on random mixes of all the policies."""

import numpy as np
import pytest
from hypothesis import assume, given, reject, settings
from hypothesis import strategies as st

import lossnet as ln
from tests.markov.mixes import mixes, waiting_model

ARRIVALS = 60_000


def both(data):
    model = ln.Model.from_dict(data)
    try:
        assume(ln.plan(model, "markov").seconds < 0.1)
    except ln.LossnetError:  # Too large, unstable, or with a customer who would wait for ever.
        reject()
    return ln.solve(model, "markov"), ln.simulate(model, arrivals=ARRIVALS, seed=1)


def check(exact, estimate, metrics):
    for metric in metrics:
        for name, (low, high) in estimate.interval_of(metric).items():
            # Hundreds of 95% intervals cannot all hold; at five standard errors they do.
            slack = 0.75 * (high - low) + 1e-12
            assert low - slack <= getattr(exact, metric)[name] <= high + slack
    assert estimate.carried == pytest.approx(exact.carried, rel=0.1, abs=0.01)
    assert np.allclose(estimate.blocked_by, exact.blocked_by, atol=0.04)


@settings(max_examples=20)
@given(mixes(["reserve", "limit", "sources", "retry", "rate", "service"]))
def test_loss(data):
    exact, estimate = both(data)
    check(exact, estimate, ["blocking", "attempt_blocking"])
    if "schedule" in str(data):
        assert np.allclose(estimate.by_period, exact.by_period, atol=0.08)


@settings(max_examples=10)
@given(mixes(["reserve", "limit", "sources"], st.sampled_from([0.1, 0.2]), waits=True))
def test_waiting(data):
    check(*both(data), ["waiting", "mean_wait"])


def test_a_shortage_counts_behind_a_queue_even_if_another_option_has_room():
    model = waiting_model(
        {"x": 1, "y": 9},
        a={"load": 0.5, "needs": ["x"]},
        b={"load": 0, "needs": ln.FirstFit([["x"], ["y"]])},
    )
    assert ln.solve(model).blocked_by.loc["b"].tolist() == pytest.approx([0.25, 0])
