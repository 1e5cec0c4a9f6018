"""The typed signatures agree with the declarations, and nothing given is silently ignored."""

import dataclasses
import inspect

import pandas as pd
import pytest

import lossnet as ln
from lossnet._compiler import features
from lossnet._compiler.compile import compile_model
from lossnet._methods.job import Options
from lossnet._methods.options import SimulateOptions, SolveOptions
from lossnet._methods.registry import METHOD_NAMES, METHODS
from lossnet._model import route, schema
from lossnet._model.arguments import argument, arguments_of
from lossnet._model.station import Station


def keywords(function):
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}


def link(needs=("a-b",), **fields):
    model = ln.Model()
    model.add_station("a-b", 10, ends=("a", "b"))
    model.add_class("c", load=8, needs=needs, **fields)
    return model


def test_add_class_names_and_describes_every_field():
    assert list(keywords(ln.Model.add_class).items()) == [(key, None) for key in schema.FIELDS]
    described = {
        x for line in inspect.getdoc(ln.Model.add_class).split("\n") for x in line.split(", ")
    }
    assert described >= schema.FIELDS.keys()
    with pytest.raises(
        ln.ModelError, match="class 'c': unknown field 'limt'; did you mean 'limit'"
    ):
        link(limt=3)


def test_the_other_signatures_follow_their_declarations():
    assert keywords(ln.Model) == schema.SETTINGS
    assert route.RouteArguments.__annotations__.keys() == route.ROUTE_ARGUMENTS.keys()
    assert SolveOptions.__annotations__.keys() == {x.name for x in dataclasses.fields(Options)}
    assert SimulateOptions.__annotations__.keys() == {"memory", *METHODS["simulate"].options}


def test_everything_that_a_user_can_write_is_in_the_table():
    written = {
        *schema.FIELDS,
        *schema.SETTINGS,
        *arguments_of(Station),
        *(f"Route.{key}" for key in route.ROUTE_ARGUMENTS),
    }
    assert written - features.FEATURES.keys() <= features.COMPILED_AWAY <= written
    assert set().union(*features.COLUMNS.values()) == features.FEATURES.keys()


@pytest.fixture(params=["setting", "route argument", "station argument", "field"])
def novelty(request, monkeypatch):
    """A model that uses something declared without a row, and the words that refuse it."""
    if request.param == "setting":
        monkeypatch.setitem(schema.SETTINGS, "ageing", "none")
        monkeypatch.setattr(ln.Model, "ageing", "linear", raising=False)
        monkeypatch.setattr(ln.Model, "__copy__", lambda model: model)
        return link(), "the model has `ageing`"
    if request.param == "route argument":
        monkeypatch.setitem(route.ROUTE_ARGUMENTS, "restore", argument(bool, default=False))
        monkeypatch.setattr(ln.Route, "restore", True, raising=False)
        return link(ln.Route("a", "b")), "class 'c' has `Route.restore`"
    key, owner = ("revenue", "class 'c'") if request.param == "field" else ("ends", "station 'a-b'")
    monkeypatch.setattr(features, "COMPILED_AWAY", features.COMPILED_AWAY - {key})
    return link(revenue=2), f"{owner} has `{key}`"


def test_whatever_has_no_row_is_refused_by_all(novelty):
    model, words = novelty
    for method in METHOD_NAMES:
        with pytest.raises(ln.UnsupportedError, match=words):
            ln.solve(model, method)
    with pytest.raises(ln.UnsupportedError, match=words):
        ln.replay(model, pd.DataFrame({"arrival": [0], "duration": [1]}))
    found = compile_model(model).features
    assert not any(features.covers(column, found) for column in features.COLUMNS)


@pytest.mark.parametrize(
    ("method", "option"),
    [
        ("exact", {"seed": 1}),
        ("recursion", {"workers": 1}),
        ("recursion", {"grid": {"a-b": 1}}),
        ("whitt", {"rtol": 0.1}),
        ("fixed-point", {"within": 1}),
        ("monte-carlo", {"arrivals": 1000}),
        ("simulate", {"grid": {"a-b": 1}}),
    ],
)
def test_an_option_that_the_method_cannot_use_is_an_error(method, option):
    with pytest.raises(ln.ModelError, match=f'"{method}" has no use for {next(iter(option))}='):
        ln.solve(link(), method, **option)


def test_auto_takes_what_any_method_for_the_model_could_use():
    usual = {"seed": 1, "rtol": 0.1, "seconds": 1, "workers": 1, "arrivals": 1000}
    assert ln.solve(link(), **usual).kind == ln.compare(link(), **usual)["best"].kind == "exact"
    assert ln.solve(link(), "whitt", seed=None).kind == "bound"
    with pytest.raises(ln.ModelError, match="no use for grid=; it is an option of convolution"):
        ln.solve(link(reserve={"a-b": 1}), grid={"a-b": 1})
