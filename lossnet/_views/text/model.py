"""A model as tables of text."""

from lossnet._model.model import Model
from lossnet._model.schema import FIELDS
from lossnet._model.slices import SLICE_FIELDS
from lossnet._text.figures import number
from lossnet._text.layout import TextTable

WHEN_FULL = {"lose": "is refused", "wait": "waits in a queue"}
"""What becomes of a customer who does not fit."""
_CELL_WIDTH = 48
_LISTED_ITEMS = 12


def model_tables(model: Model, rows: int | None, see_all: str = "") -> list[TextTable]:
    """The stations, the classes, and the slices if there are any."""

    def table(title: str, header: list[str], body: list[list[str]]) -> TextTable:
        shown = body[:rows]
        notes = [f"The first {len(shown)} of {len(body):,}."] if len(shown) < len(body) else []
        return TextTable(title, header, shown, notes, range(len(header)))

    stations = [[name, _spelled(item.to_data())] for name, item in model.stations.items()]
    given = {name: customer.to_data() for name, customer in model.classes.items()}
    fields = [key for key in FIELDS if any(key in data for data in given.values())]
    classes = [
        [name, *(_cut(_spelled(data.get(key, ""))) for key in fields)]
        for name, data in given.items()
    ]
    slices = [
        [name, *(_spelled(item.to_data().get(key, "")) for key in SLICE_FIELDS)]
        for name, item in model.slices.items()
    ]
    tables = [
        table(_title(model), ["station", "capacity"], stations),
        table("", ["class", *fields], classes),
    ]
    if slices:
        tables.append(table("", ["slice", *SLICE_FIELDS], slices))
    return tables


def _title(model: Model) -> str:
    title = model.name or "Model"
    if model.when_full == "wait":
        limit = "" if model.queue_limit is None else f", at most {model.queue_limit}"
        overtaking = ", with overtaking" if model.overtaking else ""
        title += f" (refused customers wait{limit}{overtaking})"
    return f"{title}, with times in {model.time_unit}" if model.time_unit else title


def _cut(text: str) -> str:
    return text if len(text) <= _CELL_WIDTH else text[: _CELL_WIDTH - 4].rpartition(" ")[0] + " ..."


def _spelled(value: object) -> str:
    """A field's file form, short enough for a cell."""
    if isinstance(value, dict):
        return ", ".join(f"{key} {_nested(item)}" for key, item in value.items())
    if isinstance(value, list):
        if len(value) > _LISTED_ITEMS and all(isinstance(item, int | float) for item in value):
            return f"{len(value):,} values from {_spelled(min(value))} to {_spelled(max(value))}"
        listed = ", ".join(map(_nested, value[:_LISTED_ITEMS]))
        return f"{listed}, ... ({len(value):,} in all)" if len(value) > _LISTED_ITEMS else listed
    if isinstance(value, bool):
        return str(value).lower()
    if callable(value):
        return "a function of size"
    return number(value) if isinstance(value, float) else str(value)


def _nested(value: object) -> str:
    return f"({_spelled(value)})" if isinstance(value, dict | list) else _spelled(value)
