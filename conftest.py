"""Settings for every test, the docstrings' examples included."""

import gc
import sys

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

import lossnet

matplotlib.use("Agg")
gc.set_threshold(50_000)  # Each full collection walks all of numba, scipy and pandas.

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def unrendered(monkeypatch):
    """For tests of a report's words. Its plots are made, but not rendered, which is slow."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)


@pytest.fixture(autouse=True)
def _docstring_names(request, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem):
        doctest_namespace.update(ln=lossnet, folder=request.getfixturevalue("tmp_path"))


@pytest.fixture(autouse=True)
def _close_figures():
    """pyplot warns once 20 are open, which would fail whichever test came next."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
