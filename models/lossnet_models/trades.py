"""A model to start from for the trade of each guide. The figures are made up."""

import lossnet as ln

_MORNING = (40, 75, 150, 260, 330, 350, 330, 300, 260, 230)
_AFTERNOON = (240, 270, 300, 310, 290, 250, 200, 150, 110, 80)
"""The calls in each half hour, from 08:00 to 13:00 and from then to 18:00."""


def call_centre() -> ln.Model:
    """A help desk's day, with two shifts of agents and callers who hang up."""
    model = ln.Model("call centre", when_full="wait", time_unit="min")
    agents = [*[0] * 16, *[35] * 3, *[65] * 14, *[35] * 4, *[0] * 11]
    rates = [*[0] * 16, *(calls / 30 for calls in _MORNING + _AFTERNOON), *[0] * 12]
    model.add_station("agents", ln.Schedule(agents, step=30))
    model.add_class(
        "calls", rate=ln.Schedule(rates, step=30), service=6, patience=4, needs=["agents"]
    )
    return model


def ward() -> ln.Model:
    """An intensive care unit, whose patients keep their beds until the ward has room."""
    model = ln.Model("intensive care and its ward", time_unit="days")
    model.add_station("icu", 10)
    model.add_station("ward", 12)
    onward = ln.Move({"recovering": 0.9}, when_full="stay")
    model.add_class("critical", rate=1.5, service=4, needs=["icu"], then=onward)
    model.add_class("recovering", service=8, needs=["ward"])
    model.add_class("direct", rate=0.5, service=8, needs=["ward"])
    return model


def charging_site() -> ln.Model:
    """Cars and trucks that share six plugs and 900 kW, in the busy hour."""
    model = ln.Model("charging site", time_unit="h")
    model.add_station("plugs", 6)
    model.add_station("power", 900)
    model.add_class("cars", rate=3, service=0.6, needs={"plugs": 1, "power": 50})
    model.add_class("fast cars", rate=2, service=0.4, needs={"plugs": 1, "power": 150})
    model.add_class("trucks", rate=0.3, service=0.75, needs={"plugs": 1, "power": 350})
    return model


def cluster() -> ln.Model:
    """Jobs of one to eight GPUs, each of which must fit within one machine."""
    model = ln.Model("GPU cluster", time_unit="h")
    model.add_station("nodes", {"gpu": 8, "cpu": 96}, count=8)
    model.add_class("notebooks", rate=8, service=2, needs={"nodes": {"gpu": 1, "cpu": 8}})
    model.add_class("tuning", rate=1.5, service=3, needs={"nodes": {"gpu": 2, "cpu": 32}})
    model.add_class("training", rate=0.2, service=8, needs={"nodes": {"gpu": 8, "cpu": 96}})
    return model


def cell() -> ln.Model:
    """A 5G cell that guarantees a factory some of its blocks, beside voice and video."""
    model = ln.Model("cell", time_unit="min")
    model.add_station("blocks", 273)
    model.add_class("control", load=6, needs={"blocks": 4})
    model.add_class("voice", load=40, service=2, needs={"blocks": 2})
    model.add_class("video", load=13, service=5, needs={"blocks": 10})
    model.add_slice("factory", ["control"], guarantee={"blocks": 52})
    return model
