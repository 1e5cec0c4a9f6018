"""Random small networks, as the data of a model file."""

from hypothesis import strategies as st

MODERATE_LOADS = st.sampled_from([0, 0.3, 1, 2.5, 6])
EXTREME_LOADS = st.one_of(MODERATE_LOADS, st.integers(-9, 9).map(lambda power: 10.0**power))


@st.composite
def networks(draw, loads=MODERATE_LOADS, amounts=(1, 1, 1, 2, 3, 0.5, 1.5), sources=True):
    capacities = st.sampled_from([0, 1, 2, 3, 3, 4, 4.5, 5, 6])
    typed = st.fixed_dictionaries({"cpu": capacities, "ram": capacities})
    stations = {
        f"s{index}": draw(st.one_of(capacities, capacities, typed))
        for index in range(draw(st.integers(1, 4)))
    }
    amount, classes = st.sampled_from(amounts), {}
    for index in range(draw(st.integers(1, 4))):
        chosen = draw(
            st.lists(st.sampled_from(list(stations)), min_size=1, max_size=3, unique=True)
        )
        by_type = st.dictionaries(st.sampled_from(["cpu", "ram"]), amount, min_size=1)
        needs = {
            name: draw(by_type if isinstance(stations[name], dict) else amount) for name in chosen
        }
        extras = {"limit": st.integers(0, 4), "service": st.sampled_from([0.5, 3])}
        extras |= {"sources": st.integers(1, 6)} if sources else {}
        fields = draw(st.one_of(st.just({}), st.fixed_dictionaries({}, optional=extras)))
        classes[f"c{index}"] = {"load": draw(loads), "needs": needs, **fields}
    return {"stations": stations, "classes": classes}
