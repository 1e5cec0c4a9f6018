"""A command runs small calls as plain Python, which must give the bits of the compiled kernels."""

import itertools
import math
import sys

import pytest
from hypothesis import given

import lossnet as ln
from lossnet.testing import models
from lossnet_models.networks import pool
from lossnet_solvers.erlang import loss as erlang
from tests.product_form.test_properties import EXTREME
from tests.product_form.test_rare import RARE
from tests.reference import close

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


class AsPython:
    """Runs as Python when Python calls it, and can still be compiled into another kernel."""

    def __init__(self, kernel):
        self._numba_type_, self._kernel = kernel._numba_type_, kernel

    def __call__(self, *arguments):
        return self._kernel._as_python(*arguments)


def assert_same_as_python(model, method, **options):
    def solved():
        return ln.solve(ln.Model.from_dict(model.to_dict()), method, **options).to_dict()

    compiled = solved()
    with pytest.MonkeyPatch.context() as patch:
        for module in [x for name, x in sys.modules.items() if name.startswith("lossnet_solvers")]:
            for name, kernel in vars(module).items():
                if getattr(kernel, "_small", None) is not None:
                    patch.setattr(module, name, AsPython(kernel))
        assert solved() == compiled


@given(models(["limit", "sources", "mix"], loads=EXTREME))
def test_small_models(model):
    for method in ("recursion", "fixed-point"):
        assert_same_as_python(model, method)


@pytest.mark.parametrize("method", ["recursion", "fixed-point"])
@pytest.mark.parametrize("classes", [[(3, 1), (1, 500)], [(1e-20, 1)], [(1e15, 1), (1e-9, 7)]])
def test_a_pool_that_is_always_short_or_never(classes, method):
    assert_same_as_python(pool(400, classes), method)


def test_the_tables_of_a_sampler():
    assert_same_as_python(RARE["several rates"], "monte-carlo", seed=1, rtol=0.1, workers=1)


def test_erlangs_formula():
    servers = [0.0, 1e-9, 0.5, 1.0, 7.25, 300.0, 300.5, 1e4, 1e15, math.inf]
    loads = [0.0, 1e-300, 1e-20, 0.1, 1.9, 2.0, 290.0, 1e4, 1e15, 1e300]
    for size, load in itertools.product(servers, loads):
        rounding = 1e-14 if 0 < size % 1 < 1 and load < 2 else 0  # Python has an lgamma of its own.
        assert erlang.blocking._as_python(size, load) == close(
            erlang.blocking(size, load), rounding
        )
