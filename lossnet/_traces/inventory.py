"""A model from an inventory of machines, on which a trace's jobs are to run."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from lossnet import _limits
from lossnet._errors import ModelError, brief, warn
from lossnet._io.table import Table, read_table
from lossnet._io.table.names import header_unit
from lossnet._io.table.options import OPTIONS, TableOptions, read_with_needed
from lossnet._model import numbers
from lossnet._model.model import Model
from lossnet._model.needs import FirstFit
from lossnet._traces.amounts import measuring, same_resource
from lossnet._traces.columns import EXTRAS, ROLES, TraceTable, advice
from lossnet._traces.exports import export_of
from lossnet._traces.quantities import MixedUnits, holds_amounts, read_quantities
from lossnet._traces.resource_names import AMOUNT_KINDS, RESOURCES, synonyms_of, words_of
from lossnet._traces.time_columns import find_time_columns
from lossnet_solvers.arrays import Floats

_NAMES = {
    "count": "count|quantity|qty|(?:numberof|num)?(?:nodes|machines|servers|hosts)|instock|stock",
    "price": r"(?:unit|hourly|monthly|list)?(?:price|cost).*",
    "type": "(?:gpu|machine|node|instance|server)?(?:model|type)|flavou?r|sku|shape",
}
_HEADINGS = ["count", "price", "model", "type", *(word for same in RESOURCES for word in same)]
_CURRENCY = re.compile(r"[$€£¥₹]|\b(?:USD|EUR|GBP|CHF|JPY|CNY|INR)\b")


def from_inventory(
    inventory: Any,
    trace: Any,
    columns: Mapping[str, str] | None = None,
    **options: Unpack[TableOptions],
) -> tuple[Model, dict[str, float]]:
    """A model with a station for each type of machine in a table, and any prices that it lists.

    A job takes the first machine with room, the smallest types first.

    Parameters
    ----------
    inventory : path or DataFrame
        A row is one machine or, with a column `count`, that many. Its resources are the columns
        that the trace has too, under a similar name.
    trace : path or DataFrame
        The jobs, as for `ln.replay`.
    columns : dict, optional
        The trace's column for a column of the inventory, or for a time or `class`.
    **options
        How to read a table, as for `ln.replay`.

    Returns
    -------
    model : Model
        Its classes ask for nothing of their own, so each job takes what its row says.
    prices : dict
        The price of one machine, for each station that has one.

    >>> import pandas as pd
    >>> nodes = pd.DataFrame({"model": ["big", "small", "small"], "cpus": [64, 8, 8]})
    >>> jobs = pd.DataFrame({"start": [0, 1, 2], "end": [5, 5, 5], "num_cpu": [8, 60, 30]})
    >>> m, prices = ln.from_inventory(nodes, jobs)
    >>> {name: station.count for name, station in m.stations.items()}, ln.replay(m, jobs).overall
    ({'small': 2, 'big': 1}, 0.333...)
    """
    reading = {key: options.get(key) for key in OPTIONS}
    given = dict(columns or {})
    roles = {role: given.pop(role) for role in (*ROLES, *EXTRAS) if role in given}
    log = TraceTable(trace, roles, {}, reading)
    find_time_columns(log)
    model, prices = read_with_needed(  # The options are the trace's.
        lambda needed: _stations(read_table(inventory, _HEADINGS, **needed), log, given), reading
    )
    anywhere = [{name: dict.fromkeys(x.capacities, 0)} for name, x in model.stations.items()]
    for name in log.class_names() or ["jobs"]:
        model.add_class(name, needs=FirstFit(anywhere) if len(anywhere) > 1 else anywhere[0])
    return model, prices


def _stations(
    table: Table, log: TraceTable, given: Mapping[str, str]
) -> tuple[Model, dict[str, float]]:
    """A model with a station for each type, the smallest first; and their prices."""
    table = replace(table.without_totals(), name=table.name or "the inventory")
    if not len(table):
        raise ModelError(f"{table.name} has no rows")
    own = {role: table.find(re.compile(pattern)) for role, pattern in _NAMES.items()}
    given = {table.require(column): theirs for column, theirs in given.items()}
    rest = [column for column in table.columns if column not in own.values()]
    amounts = [column for column in rest if column in given or holds_amounts(table, column, 1000)]
    capacities = _shared_capacities(table, amounts, log, given)
    shapes = np.column_stack(list(capacities.values()))
    counts, prices = _amounts(table, own["count"], 1), _prices(table, own["price"])
    if (counts % 1).any():
        raise table.error((counts % 1 > 0).argmax(), own["count"], "must be a whole number")
    naming = own["type"]
    if not naming and len(np.unique(shapes, axis=0)) == len(shapes):  # Then any words will do.
        naming = next((column for column in rest if column not in amounts), None)
    labels = table.texts(naming) if naming else [""] * len(table)
    types: dict[tuple[str, tuple[float, ...]], list[int]] = {}
    for row, shape in enumerate(shapes.tolist()):
        types.setdefault((labels[row], tuple(shape)), []).append(row)
    _limits.within(len(types), _limits.MACHINE_TYPES, "types of machine")
    scale, variants = np.maximum(shapes.mean(axis=0), 1e-300), Counter(label for label, _ in types)
    model, mean_prices = Model(), {}
    for label, shape in sorted(types, key=lambda x: (np.count_nonzero(x[1]), (x[1] / scale).sum())):
        rows, sizes = types[label, shape], [numbers.plain(numbers.exact(x)) for x in shape]
        spelled = (f"{label}:" if label else "") + "/".join(map(str, sizes))
        name = label if label and variants[label] == 1 else spelled
        model.add_station(
            name, dict(zip(capacities, sizes, strict=True)), count=int(counts[rows].sum())
        )
        if not np.isnan(prices[rows]).all():
            mean_prices[name] = float(f"{np.nanmean(prices[rows]):.12g}")
    return model, mean_prices


def _shared_capacities(
    table: Table, amounts: list[str], log: TraceTable, given: Mapping[str, str]
) -> dict[str, Floats]:
    """By resource, the columns of `amounts` that the trace has too."""
    known, capacities = [column for column in amounts if synonyms_of(column)], {}
    for column in (column for column in amounts if given.get(column, column in known)):
        kind, values = _capacities(table, column)
        if column in given or same_resource(log, log.unused(), kind):
            capacities[kind] = values
        elif theirs := measuring(log, column):
            raise ModelError(
                f"{table.name}: the trace's {theirs!r} seems to measure {column!r}, perhaps in "
                f"another unit; use it with {advice(column, theirs)}, or no column with --column "
                f"{column}="
            )
        else:
            ignored = f"the trace has no column like {column!r}, so that capacity limits no job"
            warn([f"{ignored}; name one with {advice(column)}"], depth=3)
    if not capacities:
        raise ModelError(
            f"{table.name} has no column of capacities that the trace has too; of its "
            f"{brief(amounts)}, pair each with the trace's, as with "
            + advice(next(iter(known or amounts), "cpu"))
        )
    return capacities


def _prices(table: Table, column: str | None) -> Any:
    """NaN for an empty cell. They may carry a currency, if all have the same."""
    texts = table.texts(column) if column else []
    currencies = sorted({sign for text in texts for sign in _CURRENCY.findall(text)})
    if len(currencies) > 1:
        raise ModelError(f"{table.name}: has prices in {' and '.join(currencies)}")
    if currencies and column:
        bare = table.data.iloc[:, :0].assign(price=[_CURRENCY.sub("", text) for text in texts])
        table = replace(table, headers=[column], data=bare)
    return _amounts(table, column, np.nan)


def _capacities(table: Table, column: str) -> tuple[str, Any]:
    """A resource's name and amounts. A unit in the cells goes into the name, as `memory (GiB)`."""
    read = partial(read_quantities, table, column, column, export_of(table))
    try:
        values, unit, _ = read()
    except MixedUnits as error:
        values, unit, _ = read(error.units[0])
    # A machine without a GPU often has an empty cell; one without memory is a mistake.
    values = np.nan_to_num(values) if "gpu" in words_of(column) else values
    for wrong, cause in ((np.isnan(values), "is empty"), (values < 0, "must not be negative")):
        if wrong.any():
            raise table.error(wrong.argmax(), column, cause)
    in_cells = unit and not header_unit(column, *AMOUNT_KINDS)
    return f"{column} ({unit.name})" if unit and in_cells else column, values


def _amounts(table: Table, column: str | None, empty: float) -> Any:
    if column is None:
        return np.full(len(table), empty, float)
    values = table.numbers(column, empty=empty)
    if (values < 0).any():
        raise table.error((values < 0).argmax(), column, "must not be negative")
    return values
