import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lossnet as ln
from tests.reference import close

magnitudes = st.floats(-3, 4).map(lambda power: 10**power)


@pytest.mark.parametrize(
    ("servers", "load", "expected"),
    [
        (10**5, 10**5, 0.0025188934235469062),
        (10**6, 10**6, 0.000797460306855561),
        (10**9, 10**9, 2.5230900812056385e-05),
        (10.5, 8, 0.10010609310604324),
        (0, 3, 1),
        (3, 0, 0),
        (np.inf, 3, 0),
    ],
)
def test_known_values(servers, load, expected):
    assert ln.erlang_b(servers, load) == close(expected, 1e-13)


@pytest.mark.parametrize("servers", [0.01, 0.5, 1, 7.25, 300, 300.5, 301, 5000, 123456.7])
@pytest.mark.parametrize("ratio", [1e-6, 0.2, 0.9, 0.99, 1, 1.01, 1.3, 4, 1e6])
def test_against_the_defining_integral(servers, ratio):
    with mpmath.workdps(25):
        s, a = mpmath.mpf(servers), mpmath.mpf(servers * ratio)
        peak, width = max(s - a, 0), mpmath.sqrt(s + 1)
        cuts = sorted({0, *(max(peak + k * width, 0) for k in (-20, -5, -1, 0, 1, 5, 20)), 1, 10})
        integral = mpmath.quad(
            lambda t: mpmath.exp(s * mpmath.log1p(t / a) - t), [*cuts, mpmath.inf]
        )
        expected = float(1 / integral)
    assert ln.erlang_b(servers, servers * ratio) == close(expected, 1e-12)


@given(magnitudes, st.sampled_from([1e-30, 1e-6, 0.01, 0.5, 0.999]))
def test_inverses(load, target):
    servers = ln.erlang_b_servers(load, target)
    assert ln.erlang_b(servers, load) <= target * (1 + 1e-14) < ln.erlang_b(servers - 1, load)
    assert ln.erlang_b(servers, ln.erlang_b_load(servers, target)) == close(target, 1e-11)


def test_the_erlang_com_manuals_example():
    assert ln.erlang_b_load(15, 0.01) == pytest.approx(8.108, abs=5e-4)


def test_arrays_broadcast():
    assert ln.erlang_b([[1], [2]], np.array([1, 2])).tolist() == [
        close([1 / 2, 2 / 3]),
        close([0.2, 0.4]),
    ]
    assert ln.erlang_b_servers([0, 1, 10], 0.01).tolist() == [0, 5, 18]


@pytest.mark.parametrize("bad", [-1, np.nan, "3", True, None, [1, "x"], [1, True], [[1], [1, 2]]])
def test_bad_numbers_are_named(bad):
    with pytest.raises(ln.ModelError, match="servers"):
        ln.erlang_b(bad, 1)
    with pytest.raises(ln.ModelError, match="target"):
        ln.erlang_b_servers(1, bad)
