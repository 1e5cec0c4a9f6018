"""`lossnet.testing`: brute force against known values, and the solvers against brute force."""

import itertools
from fractions import Fraction

import pytest
from hypothesis import Phase, find, given, settings
from hypothesis import strategies as st

import lossnet as ln
from lossnet._analysis.brute_force import PlainChain
from lossnet._compiler.compile import compile_model
from lossnet._model.schema import FIELDS
from lossnet.testing import FEATURES, brute_force, models
from tests.reference import close, model_of
from tests.support.cases import CASES, erlang_b

NO_CHAIN = ("service", "interarrival")
POLICIES = [feature for feature in FEATURES if feature not in (*NO_CHAIN, "revenue", "when_full")]
NOT_FOLLOWED = {
    *("continuous demand", "general arrivals", "schedule", "spectrum", "general patience"),
    *("least loaded", "sticky"),
    *("roster", "size"),  # The case for size has a service that depends on it.
}


@pytest.mark.parametrize("name", [k for k, x in CASES.items() if x.metric == "blocking"])
def test_brute_force_gives_each_features_known_value_or_refuses(name):
    model = CASES[name].model(5, 3)
    if name in NOT_FOLLOWED:
        with pytest.raises(ln.UnsupportedError, match="brute_force cannot follow"):
            brute_force(model)
    elif name not in ("admit", "choose"):
        assert brute_force(model)["x"] == close(CASES[name].truth(5, 3))


@pytest.mark.parametrize(("servers", "load"), [(60, 0.01), (150, 10**6)])
@pytest.mark.parametrize("needs", [["s"], ln.FirstFit([["s"], ["closed"]])])
def test_brute_force_keeps_its_digits_at_extreme_loads(servers, load, needs):
    model = model_of({"s": servers, "closed": 0}, c={"load": load, "needs": needs})
    assert brute_force(model)["c"] == close(float(erlang_b(servers, Fraction(load))), 1e-12)


def test_brute_force_refuses_a_large_model():
    with pytest.raises(ln.TooLargeError, match="states for brute force"):
        brute_force(ln.example("mesh", nodes=3))


def test_every_class_field_can_be_drawn():
    assert FIELDS.keys() - set(FEATURES) == {"load", "rate", "needs"}
    with pytest.raises(ln.ModelError, match="unknown feature 'limits'; did you mean 'limit'"):
        models(["limits"])


@pytest.mark.parametrize("feature", FEATURES)
def test_a_feature_is_drawn_when_it_is_named(feature):
    plenty = settings(max_examples=200, phases=[Phase.generate])
    find(models([feature]), lambda model: f"'{feature}'" in str(model.to_dict()), settings=plenty)


@given(models(max_stations=2))
def test_the_default_is_a_plain_product_form(model):
    assert len(model.stations) <= 2
    assert not compile_model(model).features


@settings(max_examples=300)
@given(models(FEATURES))
def test_every_model_is_valid(model):
    compile_model(model)


def has_chain(pair):
    queue = {"queue_limit", "overtaking", "patience", "priority"}
    if set(pair) == {"preempts", "placement"}:  # The chain cannot evict and place at random.
        return False
    return not (queue & set(pair) and {"retry", "preempts"} & set(pair))


@pytest.mark.parametrize("pair", [*filter(has_chain, itertools.combinations(POLICIES, 2))], ids=str)
@settings(max_examples=6)
@given(data=st.data())
def test_the_exact_methods_agree_with_brute_force_on_each_pair_of_features(pair, data):
    model = data.draw(models(pair, max_stations=2, loads=(1, 2.5, 0.01)))
    result = ln.solve(model, "exact")
    assert result.blocking == close(brute_force(model))
    if any(customer.elastic for customer in model.classes.values()):
        chain = PlainChain(model)
        assert result.speed == close({name: chain.speed(name) for name in model.classes})


def test_a_continuous_amount_is_refused_even_where_it_blocks_nobody():
    needs = {"endless": {"dist": "uniform", "scale": 2}, "pool": 1}
    model = model_of({"pool": 2, "endless": "inf"}, a={"load": 1, "needs": needs})
    with pytest.raises(ln.UnsupportedError, match="cannot list the values"):
        brute_force(model)
