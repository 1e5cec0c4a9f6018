"""Our shortcuts through numba's compiler give what Python gives, in the cases that could differ."""

import itertools
import math
import sys

import numba
import numpy as np
import pytest
from numba.core.runtime import nrt

from lossnet_solvers.jit import allocating_subroutine, kernel, subroutine


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


def loops(start, stop, step):
    digest, last = 0, -99
    for i in range(stop):
        digest += i + 1
    for last in range(start, stop):
        for j in range(last, stop):
            digest = 3 * digest % 1009 + j
    for i in range(start, stop, step):
        digest = 5 * digest % 1009 + i
    for n, i in enumerate(range(start, stop)):
        digest += n * i
    return digest, last, len(range(start, stop)), len([i for i in range(start, stop)])  # noqa: C416


def test_ranges_that_are_empty_negative_or_stepped():
    compiled = kernel(loops)
    for bounds in itertools.product([-3, 0, 2], [-4, 0, 2, 7], [-2, -1, 1, 3]):
        assert compiled(*bounds) == loops(*bounds)
    with pytest.raises(ValueError, match="must not be zero"):
        compiled(0, 1, 0)


def turns(start, stop):
    count = 0
    for _ in range(start, stop):
        count += 1
    return count


@pytest.mark.parametrize(("kind", "top"), [(np.uint64, 2**64 - 1), (np.int32, 2**31 - 1)])
def test_ranges_of_other_integers(kind, top):
    compiled = kernel(turns)
    for start, stop in [(0, 0), (2, 5), (5, 2), (top - 3, top), (top, top - 3)]:
        assert compiled(kind(start), kind(stop)) == turns(start, stop)


def extremes(x, y, n):
    mixed = min(x, n), max(n, x), min(n, y, x), max(x, 0, y)
    return min(x, y), max(x, y), mixed, min(n, 1), max(np.uint8(200), n), max(x > y, n > 0)


def test_min_and_max_with_nan_and_mixed_types():
    compiled = kernel(extremes)
    numbers = [math.nan, -math.inf, -0.0, 0.0, 2.5]
    for given in itertools.product(numbers, numbers, [-1, 2**40]):
        got, expected = compiled(*given), extremes(*given)
        np.testing.assert_equal(got[:2], expected[:2])  # This also tells -0.0 from 0.0.
        np.testing.assert_array_equal(got[2], expected[2])
        assert got[3:] == expected[3:]


def indexing(cube, flags, i, j):
    row = cube[i, j]
    cube[j, i, np.uint8(3)] = 7.9
    flags[i] = cube[-1, j, i] > 20
    row[j] += flags[j]
    return cube[i, j, -2], row[::2][i], cube.T[i, j, 1], cube[:, 1][j, i], len(cube), len(row)


def test_negative_unsigned_and_strided_indices():
    compiled = kernel(indexing)
    for i, j in itertools.product([-2, -1, 0, 1], repeat=2):
        ours, plain = (
            (np.arange(24, dtype=np.int32).reshape(2, 3, 4), np.array([True, False, True]))
            for _ in range(2)
        )
        assert compiled(*ours, i, j) == indexing(*plain, i, j)
        np.testing.assert_equal(ours, plain)


def new_arrays(n):
    return np.zeros(n), np.zeros((2, n), np.int32), np.zeros(n, np.bool_), np.empty((n, 3)).shape


def test_new_arrays():
    compiled = kernel(new_arrays)
    for n in (0, 1, 1000):
        for got, expected in zip(compiled(n), new_arrays(n), strict=True):
            np.testing.assert_array_equal(got, expected, strict=True)
    with pytest.raises(ValueError, match="negative"):
        compiled(-1)


@subroutine
def first(pair):
    return pair[0][0]


@allocating_subroutine
def kept_or_new(values, keep):
    return values if keep else np.zeros(len(values))


def passing_arrays(given, other, rounds):
    alias, total = given, 0.0
    for n in range(rounds):
        before = alias
        alias = kept_or_new(alias, n % 2 == 0)
        other, alias = alias, other
        total += first((before, given)) + first((other, alias))
    return given, alias, other[:1], total


def test_arrays_are_neither_leaked_nor_freed_early():
    compiled = kernel(passing_arrays)
    given, other = np.ones(3), np.full(3, 2.0)
    compiled(given, other, 0)

    def held():
        counts = nrt.rtsys.get_allocation_stats()
        return counts.mi_alloc - counts.mi_free, sys.getrefcount(given), sys.getrefcount(other)

    nrt._nrt.memsys_enable_stats()
    before = held()
    for rounds in range(5):
        expected = passing_arrays(given.copy(), other.copy(), rounds)
        np.testing.assert_equal(compiled(given, other, rounds), expected)
    after = held()
    nrt._nrt.memsys_disable_stats()
    assert after == before


NEVER = False


@subroutine
def doubled(x):
    return 2 * x


@subroutine
def quadrupled(x):
    return doubled(doubled(x))


def after_a_dead_call(x):
    return (doubled(x) if NEVER else 0) + quadrupled(x)


def test_what_a_callee_calls_is_linked_for_any_caller():
    assert kernel(after_a_dead_call)(3) == 12
    assert numba.njit(lambda x: quadrupled(x))(3) == 12
