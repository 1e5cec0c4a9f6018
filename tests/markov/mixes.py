"""Small model files that mix the policies at random."""

import math

from hypothesis import strategies as st

import lossnet as ln

MODERATE = st.sampled_from([0.3, 0.7, 1, 2.5])
EXTREME = st.sampled_from([1e-9, 1e-4, 1, 1e4, 1e9])


def waiting_model(stations, **classes):
    return ln.Model.from_dict({"when_full": "wait", "stations": stations, "classes": classes})


@st.composite
def _stations(draw, roomy):
    room = st.sampled_from([2, 3, 2.5] if roomy else [2, 1, 3, 2.5, 4, 0])
    node = {"cpu": draw(room), "ram": draw(room)} if draw(st.booleans()) else draw(room)
    count, placement = draw(st.integers(1, 2)), draw(st.sampled_from(["first", "best"]))
    return {
        "link": draw(room),
        "node": {"capacity": node, "count": count, "placement": placement},
        "disk": math.inf,
    }


@st.composite
def _amounts(draw, stations, amounts):
    node = stations["node"]["capacity"]
    names = draw(st.sampled_from([["link"], ["node"], ["node"], ["link", "node"]]))
    return {
        name: {kind: draw(amounts) for kind in node}
        if name == "node" and isinstance(node, dict)
        else draw(amounts)
        for name in names
    }


@st.composite
def _class(draw, stations, rates, fields):
    random = st.sampled_from([[1, 2], [0, 2]]).map(lambda x: {"values": x, "probs": [0.25, 0.75]})
    fixed = _amounts(stations, st.sampled_from([1, 2, 1.5]))
    needs = st.one_of(
        fixed,
        st.lists(fixed, min_size=2, max_size=2).map(lambda x: {"first_fit": x}),
        st.tuples(fixed, fixed).map(
            lambda x: {"mix": [{"prob": 0.4, "needs": x[0]}, {"prob": 0.6, "needs": x[1]}]}
        ),
        random.map(lambda law: {"link": law}),
    )
    given = {"rate": draw(rates), "service": draw(st.sampled_from([1, 0.5])), "needs": draw(needs)}
    chosen = draw(st.sets(st.sampled_from(fields), max_size=3))
    if "sources" in chosen:
        given["sources"] = draw(st.integers(1, 3))
    if "limit" in chosen:
        given["limit"] = draw(st.integers(1, 2))
    if "reserve" in chosen and "link" in str(given["needs"]):
        given["reserve"] = {"link": 1}
    if "retry" in chosen:
        given["retry"] = {"prob": draw(st.sampled_from([0.2, 0.5])), "delay": draw(MODERATE)}
    for key in chosen & {"rate", "service"}:
        factors = draw(st.sampled_from([[1, 2], [2, 1, 0.5], [1, 0 if key == "rate" else 3]]))
        given[key] = {"schedule": [given[key] * factor for factor in factors], "step": 1.5}
    return given


@st.composite
def mixes(draw, fields, rates=MODERATE, waits=False):
    """`fields` are those that a class may have; "rate" and "service" stand for schedules."""
    stations = draw(_stations(roomy=waits))
    classes = draw(st.lists(_class(stations, rates, fields), min_size=1, max_size=3))
    return {
        "when_full": "wait" if waits else "lose",
        "stations": stations,
        "classes": dict(zip("abc", classes, strict=False)),
    }
