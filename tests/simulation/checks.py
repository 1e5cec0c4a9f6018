"""What the simulator's tests share."""

import lossnet as ln


def link(capacity, when_full="lose", **fields):
    """One station, `link`, and one class, `x`, which needs a unit of it unless told otherwise."""
    model = ln.Model(when_full=when_full)
    model.add_station("link", capacity)
    model.add_class("x", **{"needs": ["link"]} | fields)
    return model


def lognormal(cv, mean=1):
    return {"dist": "lognorm", "mean": mean, "cv": cv}


def assert_near(result, truth, metric="blocking", tight=0.15):
    """Within twice each interval, about four standard errors, and that interval is narrow."""
    for name, value in truth.items():
        low, high = result.interval_of(metric)[name]
        margin = (high - low) / 2
        assert low - margin <= value <= high + margin, (name, value, low, high)
        assert not tight or margin <= tight * value, (name, value, low, high)
