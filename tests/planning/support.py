"""Plain searches and a plain recursion to hold the planning calls against, and random models."""

import itertools
import math

import mpmath
from hypothesis import strategies as st

import lossnet as ln
from tests.reference import model_of


def pool(capacity, *classes):
    """Each class is a load and an amount."""
    fields = {f"c{k}": {"load": x, "needs": {"pool": a}} for k, (x, a) in enumerate(classes)}
    return model_of({"pool": capacity}, **fields)


def queue(capacity, **fields):
    data = {"stations": {"pool": capacity}, "classes": {"c0": {"needs": ["pool"], **fields}}}
    return ln.Model.from_dict({"when_full": "wait", **data})


def pool_blockings(*classes):
    """Each class's blocking at the capacities 0, 1, 2, ..., by Kaufman and Roberts in mpmath."""
    weights, total = [mpmath.mpf(1)], 1
    for level in itertools.count(1):
        yield [sum(weights[-a:]) / total for _, a in classes]
        weights.append(mpmath.fsum(x * a * weights[-a] for x, a in classes if a <= level) / level)
        total += weights[-1]


def pool_blocking(capacity, *classes):
    return next(itertools.islice(pool_blockings(*classes), capacity, None))


def erlang_c(servers, load):
    (lost,) = pool_blocking(servers, (load, 1))
    return float(servers * lost / (servers - load * (1 - lost)))


def worst(model, over="worst"):
    """By class, what a target applies to. An unstable model misses every target."""
    try:
        result = ln.solve(model, "exact")
    except ln.ModelError:
        return dict.fromkeys(model.classes, math.inf)
    if model.when_full == "wait":
        return result.waiting
    if over == "worst" and "by_period" in result.to_dict()["classes"][next(iter(model.classes))]:
        return result.by_period.max().to_dict()
    return result.blocking


def meets(model, target):
    values = worst(model)
    limits = target if isinstance(target, dict) else dict.fromkeys(values, target)
    return all(values[name] <= limit for name, limit in limits.items())


def scan(model, path, target, values):
    """The first of the values that meets the target, or None."""
    return next((x for x in values if meets(model.replace({path: x}), target)), None)


def targets(model):
    limits = st.sampled_from([0.013, 0.057, 0.21, 0.47])
    by_class = st.dictionaries(st.sampled_from(list(model.classes)), limits, min_size=1)
    return st.one_of(limits, by_class)


@st.composite
def mixed_models(draw, policies=True):
    """Small models on the stations a and b, with any features that an exact method takes."""
    amount = st.sampled_from([1, 1, 2, 3])
    law = st.just({"values": [1, 3], "probs": [0.8, 0.2]})
    needs = [
        st.fixed_dictionaries({"a": amount}),
        st.fixed_dictionaries({"a": amount, "b": amount}),
        st.fixed_dictionaries({"b": amount}),
        st.fixed_dictionaries({"a": law}),
        st.just({"mix": [{"prob": 0.7, "needs": {"a": 1}}, {"prob": 0.3, "needs": {"b": 2}}]}),
        st.just({"random_subset": 1, "of": ["a", "b"]}),
    ]
    extras = [{}, {}, {}, {"service": 3}, {"sources": 3}, {"limit": 2}]
    if policies:
        needs.append(st.sampled_from([{"first_fit": [[x], [y]]} for x, y in ("ab", "ba")]))
        extras += [{"reserve": {"a": 1}}, {"load": {"schedule": [0.2, 1], "step": 2}}]
    classes = {}
    for position in range(draw(st.integers(1, 2 if policies else 3))):
        fields = {"load": draw(st.sampled_from([0.1, 0.5, 1.2])), "needs": draw(st.one_of(needs))}
        fields |= draw(st.sampled_from(extras))
        if fields["needs"].keys() == {"b"}:
            fields.pop("reserve", None)
        classes[f"c{position}"] = fields
    sizes = st.sampled_from([3, 4, 6])
    return model_of({"a": draw(sizes), "b": draw(sizes)}, **classes)
