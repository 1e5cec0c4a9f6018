"""Property tests for code that builds on lossnet: random small models, and their true blocking.

>>> ln.testing.brute_force(ln.example("pool", capacity=1, classes=[(3, 1)]))
{'c0': 0.75}
"""

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any

from lossnet._analysis.brute_force import brute_force
from lossnet._errors import at, unknown
from lossnet._extras import require
from lossnet._model import numbers
from lossnet._model.model import Model
from lossnet._model.schema import FIELDS
from lossnet._model.station import PLACEMENTS

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy

__all__ = ["FEATURES", "brute_force", "models"]

_PRODUCT_FORM = ("service", "size", "sources", "peakedness", "limit", "revenue", "slices", "mix")
_QUEUE = ("when_full", "queue_limit", "overtaking", "patience", "priority")
_FIELDS = tuple(key for key in FIELDS if key not in ("load", "rate", "needs"))
_OTHERS = ("first_fit", "stretch", "count", "placement", "sharing", "whole")
FEATURES = tuple(dict.fromkeys((*_PRODUCT_FORM, *_QUEUE, *_FIELDS, *_OTHERS)))
"""What `models` can draw. Each is the key under which a model file has it."""


def models(
    features: Collection[str] = (),
    max_stations: int = 3,
    *,
    loads: Sequence[float] = (1, 0.3, 2.5, 6),
    amounts: Sequence[float] = (1, 2, 1.5),
) -> "SearchStrategy[Model]":
    """A hypothesis strategy of small valid models. It needs the extra [testing].

    Parameters
    ----------
    features
        Those of `FEATURES` that a model may have. With none, arrivals are Poisson and demands are
        fixed, so the model has product form.
    max_stations
        The most stations in a model. It has up to three classes.
    loads, amounts
        The values to draw a class's load from, and what it needs of a resource.

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        Its models have the stations `s0`, `s1`, ... and the classes `c0`, `c1`, ...

    Examples
    --------
    >>> from hypothesis import find
    >>> from lossnet.testing import models
    >>> find(models(["limit"]), lambda m: m.classes["c0"].limit == 2).to_dict()["classes"]
    {'c0': {'load': 1, 'service': 1, 'needs': ['s0'], 'limit': 2}}
    """
    named = {features} if isinstance(features, str) else set(features)
    for feature in named.difference(FEATURES):
        raise unknown("feature", feature, FEATURES)
    with at("max_stations"):
        most = numbers.counting(max_stations)
    with at("loads"):
        loads = [numbers.non_negative(load) for load in numbers.listed(loads)]
    with at("amounts"):
        amounts = [numbers.non_negative(amount) for amount in numbers.listed(amounts)]
    strategies = require("hypothesis.strategies", "testing")

    def model(draw: Any) -> Model:
        def pick(*values: Any) -> Any:
            return draw(strategies.sampled_from(values))

        return _RandomModel(pick, named, loads, amounts).model(most)

    strategy: SearchStrategy[Model] = strategies.composite(model)()
    return strategy


class _RandomModel:
    """`pick` draws one of its arguments. Hypothesis shrinks toward the first."""

    def __init__(
        self, pick: Any, features: set[str], loads: Sequence[float], amounts: Sequence[float]
    ) -> None:
        self.pick, self.features, self.loads, self.amounts = pick, features, loads, amounts
        self.waits = not features.isdisjoint(_QUEUE)
        self.stations: dict[str, Any] = {}
        self.classes: dict[str, Any] = {}

    def has(self, feature: str) -> bool:
        return feature in self.features and bool(self.pick(False, True, True))

    def model(self, max_stations: int) -> Model:
        for k in range(self.pick(*range(1, max_stations + 1))):
            self.stations[f"s{k}"] = self._station()
        # Each policy multiplies the states, so with several there are fewer classes.
        sizes = (1, 2, 2) if len(self.features.difference(_PRODUCT_FORM)) > 1 else (1, 2, 3, 3)
        for k in range(self.pick(*sizes)):
            self.classes[f"c{k}"] = self._class(first=k == 0)
        data: dict[str, Any] = {"stations": self.stations, "classes": self.classes}
        self._tie_classes()
        if self.has("sharing") and self._share_one_resource():
            data["sharing"] = "balanced"
        if self.has("slices"):
            data["slices"] = self._slices()
        if self.waits:  # The limit keeps every queue stable, and its chain finite.
            queue = {"queue_limit": self.pick(1, 2), "overtaking": self.has("overtaking")}
            return Model.from_dict(data | queue | {"when_full": "wait"})
        return Model.from_dict(data)

    def _station(self) -> dict[str, Any]:
        capacities: Sequence[float] = (2, 1, 3, 2.5, 0)
        if self.waits:  # Everyone must fit, or would wait for ever.
            least = max(self.amounts) + len(self.features & {"reserve", "slices"})
            capacities = (least, least + 1)
        elif self.features <= set(_PRODUCT_FORM):
            capacities = (*capacities, 4, 4.5, 6)
        capacity = self.pick(*capacities)
        if self.pick(False, False, True):
            capacity = {"cpu": capacity, "ram": self.pick(*capacities)}
        if not self.stations and any(map(self.has, ("count", "machines", "placement"))):
            placements = PLACEMENTS if "placement" in self.features else PLACEMENTS[:2]
            count = self.pick(2, 3) if self.features == {"machines"} else 2
            return {"capacity": capacity, "count": count, "placement": self.pick(*placements)}
        return {"capacity": capacity}

    def _amounts(self, amount: Any = None) -> dict[str, Any]:
        """At one or two stations. Without `amount`, one is drawn for each resource."""
        found: dict[str, Any] = {}
        for name in (self.pick(*self.stations) for _ in range(self.pick(1, 2))):
            found[name] = amount or self.pick(*self.amounts)
            if isinstance(self.stations[name]["capacity"], dict):
                kinds = self.pick(["cpu"], ["ram"], ["cpu", "ram"])
                found[name] = {kind: amount or self.pick(*self.amounts) for kind in kinds}
        return found

    def _class(self, first: bool) -> dict[str, Any]:
        pick, load, mean = self.pick, self.pick(*self.loads), self.pick(1, 0.5, 3)
        fields: dict[str, Any] = {"load": load, "service": mean}
        retries = first and self.has("retry")  # One kind of retrying customer keeps chains small.
        if not retries and self.has("size"):
            sizes = [pick(*self.amounts), pick(*self.amounts)]
            fields["size"] = {"values": sizes, "probs": [0.25, 0.75]}
        fields["needs"] = amounts = self._amounts("size" if "size" in fields else None)
        if self.has("first_fit"):
            fields["needs"] = {"first_fit": [amounts, self._amounts()]}
        elif self.has("stretch"):
            name, amount = next(iter(amounts.items()))
            kept = {name: dict.fromkeys(amount, 1) if isinstance(amount, dict) else 1}
            terms = {"stretch": [pick(1, 0.5), pick(3, 1.5)], "reserve": [pick({}, kept), {}]}
            fields["needs"] = {"first_fit": [amounts, self._amounts()], **terms}
        elif not retries and self.has("mix"):
            parts = [{"prob": 0.6, "needs": amounts}, {"prob": 0.4, "needs": self._amounts()}]
            fields["needs"] = {"mix": parts}
        if self.has("reserve"):
            name, amount = next(iter(amounts.items()))
            fields["reserve"] = {name: dict.fromkeys(amount, 1) if isinstance(amount, dict) else 1}
        if retries:
            fields["retry"] = {"prob": pick(0.25, 0.5), "delay": 0.05 * mean}
        choices = {
            "service": ({"fixed": mean}, {"values": [mean / 2, mean * 1.5], "probs": [0.5, 0.5]}),
            "limit": (1, 2, 3) if self.waits else (1, 2, 3, 0),
            **{key: field.examples for key, field in FIELDS.items() if field.examples},
        }
        fields |= {key: pick(*values) for key, values in choices.items() if self.has(key)}
        if not retries and self.has("peakedness") and pick(True, False):
            fields |= {"peakedness": pick(2, 1.25, 5), "patience": 0 if self.waits else None}
        elif self.has("sources"):
            fields["sources"] = pick(1, 2, 5)
        elif load and self.has("interarrival"):
            fields |= {"load": None, "interarrival": {"fixed": mean / load}}
        return fields | self._sharing(fields, amounts)

    def _sharing(self, fields: dict[str, Any], amounts: dict[str, Any]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        if self.has("elastic"):
            least, of = self.pick(0.75, 0.5), self.pick(None, [next(iter(amounts))])
            found["elastic"] = {"least": least, "of": of, "stretch": self.pick(True, True, False)}
        one_or_two = {"values": [1, 2], "probs": [0.5, 0.5]}
        # Where customers wait, each part of a mix would have to be on the machines.
        on_machines = "s0" in amounts and not (self.waits and "mix" in fields["needs"])
        if on_machines and "count" in self.stations["s0"] and self.has("machines"):
            found["machines"] = self.pick(2, one_or_two)
        if not fields.keys() & {"sources", "peakedness"}:
            if "retry" not in fields and self.has("whole"):
                found["batch"] = {"size": self.pick(2, one_or_two), "whole": True}
                found["patience"] = 0 if self.waits else None
            elif self.has("batch"):
                found["batch"] = self.pick(2, {"values": [1, 3], "probs": [0.75, 0.25]})
        return found

    def _share_one_resource(self) -> bool:
        """Make all who need the last station give up one resource of it, if it is a plain one."""
        name, station = list(self.stations.items())[-1]
        users = [x for x in self.classes.values() if f"'{name}'" in str(x["needs"])]
        if not users or "count" in station or isinstance(station["capacity"], dict):
            return False
        least = self.pick(0.75, 0.5)
        for fields in self.classes.values():
            fields.pop("elastic", None)
        for fields in users:
            fields["elastic"] = {"least": least, "of": [name]}
        return True

    def _tie_classes(self) -> None:
        first, *others = self.classes
        victims = [name for name in others if "peakedness" not in self.classes[name]]
        whole = "whole" in str(self.classes[first].get("batch"))
        if victims and not whole and self.has("preempts"):
            self.classes[first]["preempts"] = self.pick(victims, victims[::-1], victims[:1])
        poisson = [k for k, x in self.classes.items() if not x.keys() & {"sources", "peakedness"}]
        for fields in self.classes.values():
            if poisson and self.has("then"):
                fields["then"] = {self.pick(*poisson): self.pick(0.5, 0.25)}

    def _slices(self) -> dict[str, Any]:
        """Up to two, of which only the first has a guarantee where customers wait."""
        names, slices = list(self.classes), {}
        cut = self.pick(*range(1, len(names) + 1))
        for name, members in (("p", names[:cut]), ("q", names[cut:])):
            station = self.pick(*self.stations)
            capacity = self.stations[station]["capacity"]
            if not members or "count" in self.stations[station]:
                continue
            room = capacity["cpu"] if isinstance(capacity, dict) else capacity
            guarantee = self.pick(0, 0.5, 0.25) * (2 if self.waits else room)
            if self.waits and name == "q":
                guarantee = 0
            cap = max(guarantee, *self.amounts) if self.waits else guarantee + self.pick(1, 0)
            terms = {"guarantee": guarantee, "cap": self.pick(None, cap, cap + 1)}
            slices[name] = {"classes": members} | {
                key: {station: {"cpu": x} if isinstance(capacity, dict) else x}
                for key, x in terms.items()
            }
        return slices
