"""`Model.replace`: a model's entries as a tree that dotted paths can reach into."""

from collections import UserDict
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

from lossnet._errors import ModelError, at, brief
from lossnet._model import numbers, paths
from lossnet._model.needs import Amounts, FirstFit, possible_amounts, read_needs
from lossnet._model.route import ROUTE_ARGUMENTS, Route
from lossnet._model.schema import ARRIVAL_FIELDS, FIELDS, SETTINGS, CustomerClass, Declared
from lossnet._model.slices import Slice
from lossnet._model.station import LINK_DEFAULTS, Station, station_arguments

_MAIN_ARGUMENTS = {"placement": "capacity", "least": "least", "whole": "size"}
"""By a key that marks a station, an `Elastic` or a `Batch`: the number that stands for it."""
_LONG_FIELDS = ("elastic", "batch")
"""A path can enter each argument of these fields, though a file may give only the first."""


class _Section(UserDict[str, Any]):
    """Stations, classes or slices, each turned into a tree only when a path enters it."""

    def __init__(self, entries: Any, as_tree: Callable[[Any], Any]) -> None:
        self.data, self._as_tree = entries, as_tree

    def __getitem__(self, name: str) -> Any:
        return self._as_tree(self.data[name])


def changed_entries(model: Declared, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The settings of the changed model, and the arguments of the entries that changed."""
    if not isinstance(changes, Mapping):
        raise ModelError(f"changes must map dotted paths to values, got {brief(changes)}")
    tree = _tree(model)
    changed: dict[str, Any] = tree | {"stations": {}, "classes": {}, "slices": {}}
    for path, value in changes.items():
        with at(f"path {brief(path)}"):
            if not isinstance(path, str):
                raise ModelError("must be text")
            for section, *steps in paths.resolve(path, tree):
                if section in SETTINGS:
                    changed[section] = value
                    continue
                if not steps:
                    raise ModelError(f"must go on to name one of the {section}")
                (name, *keys), entries = steps, changed[section]
                if section == "stations":
                    before = entries.get(name) or model.stations[name].long_form()
                    entries[name] = _change_station(before, keys, value)
                elif section == "classes":
                    before = entries.get(name) or model.classes[name].given()
                    entries[name] = _change_class(model, model.classes[name], before, keys, value)
                else:
                    before = entries.get(name) or tree["slices"][name]
                    entries[name] = paths.assign(before, keys, value)
    return changed


def current_value(model: Declared, path: str) -> float | None:
    """The number at a path; None unless every place that the path matches has the same one."""

    def leaves(node: Any) -> list[Any]:
        if not isinstance(node, Mapping):
            return [node]
        main = [node[key] for mark, key in _MAIN_ARGUMENTS.items() if mark in node]
        return [leaf for item in main or node.values() for leaf in leaves(item)]

    tree, found = _tree(model), []
    for keys in paths.resolve(path, tree):
        is_reserve = keys[0] == "classes" and keys[2:] == ("reserve",)
        if is_reserve and isinstance(needs := model.classes[keys[1]].needs, Route):
            found.append(numbers.plain(needs.reserve))
        else:
            found += leaves(reduce(lambda node, key: paths.children(node)[key], keys, tree))
    same = found and numbers.is_number(found[0]) and all(x == found[0] for x in found)
    return found[0] if same else None


def _tree(model: Declared) -> dict[str, Any]:
    return {key: getattr(model, key) for key in SETTINGS} | {
        "stations": _Section(model.stations, _station_tree),
        "classes": _Section(model.classes, lambda customer: _class_tree(customer, model)),
        "slices": _Section(model.slices, lambda item: _slice_tree(item, model)),
    }


def _station_tree(station: Station) -> dict[str, Any]:
    """A path may leave out `capacity` before a resource type."""
    arguments = station.long_form()
    return {**paths.children(arguments["capacity"]), **arguments}


def _class_tree(customer: CustomerClass, model: Declared) -> dict[str, Any]:
    tree: dict[str, Any] = dict.fromkeys(FIELDS) | customer.to_data()
    tree |= {key: getattr(customer, key).long_form() for key in _LONG_FIELDS if tree[key]}
    needs = customer.needs
    tree["needs"] = needs.long_form() if isinstance(needs, FirstFit) else needs.to_data()
    if isinstance(needs, Route):
        tree["needs"] = dict.fromkeys(ROUTE_ARGUMENTS) | tree["needs"]
    # A path may set a reserve that the class does not have yet, wherever it could have one.
    reserve = dict.fromkeys(dict(possible_amounts(needs, model.stations)), 0)
    held = customer.reserve.by_resource if customer.reserve else {}
    return tree | {"reserve": Amounts({**reserve, **held}).to_data()}


def _slice_tree(item: Slice, model: Declared) -> dict[str, Any]:
    """With None wherever the slice could have an amount, and has none yet."""
    members = (model.classes[name].needs for name in item.classes)
    needed: Any = {key: None for x in members for key, _ in possible_amounts(x, model.stations)}
    amounts = {key: Amounts(needed | item.amounts(key)).to_data() for key in ("guarantee", "cap")}
    return item.to_data() | amounts


def _change_station(arguments: dict[str, Any], keys: list[str], value: Any) -> Any:
    if not keys:
        return {**arguments, **station_arguments(value)}
    types = paths.children(arguments["capacity"])
    if keys[0] not in arguments or (keys[0] in (*LINK_DEFAULTS, "modules") and keys[0] in types):
        keys = ["capacity", *keys]  # The path names a resource type.
    return paths.assign(arguments, keys, value)


def _change_class(
    model: Declared, customer: CustomerClass, fields: dict[str, Any], keys: list[str], value: Any
) -> dict[str, Any]:
    """The fields of a class, after one more change."""
    if not keys:
        if not isinstance(value, Mapping):
            raise ModelError(f"a class must be a table of fields, got {brief(value)}")
        return dict(value)
    if keys == ["reserve"] and numbers.is_number(value):
        needs = read_needs(fields.get("needs"), model.stations)
        if isinstance(needs, Route):
            keys = ["needs", "reserve"]
        else:  # The same at each resource that it needs.
            needed = dict(possible_amounts(needs, model.stations))
            reserve = Amounts(dict.fromkeys(needed, numbers.amount(value)))
            value = reserve.to_data() if value else None
    field, *inner = keys
    if inner:  # Reach inside the field's file form.
        current = fields.get(field)
        if current is getattr(customer, field):
            current = _class_tree(customer, model)[field]
        elif current is not None and (
            field in _LONG_FIELDS or not isinstance(current, dict | list)
        ):
            checked = FIELDS[field].checked(current, model.stations)  # An earlier change gave it.
            current = _class_tree(replace(customer, **{field: checked}), model)[field]
        value = paths.assign(current, inner, value)
    if field in ARRIVAL_FIELDS and value is not None:
        fields = {key: item for key, item in fields.items() if key not in ARRIVAL_FIELDS}
    return {**fields, field: value}
