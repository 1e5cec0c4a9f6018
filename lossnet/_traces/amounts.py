"""How much of each resource the rows of a trace ask for."""

from collections import Counter
from collections.abc import Collection
from difflib import SequenceMatcher
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from lossnet._errors import ModelError
from lossnet._io.table.cells import to_text
from lossnet._io.table.names import header_unit, stem
from lossnet._io.units import Unit, find_unit
from lossnet._traces.columns import TraceTable, advice, which
from lossnet._traces.exports import PLACES
from lossnet._traces.quantities import (
    ONE,
    MixedUnits,
    holds_amounts,
    listed_amount,
    read_quantities,
    states_unit,
)
from lossnet._traces.resource_names import AMOUNT_KINDS, CPUS, meaning_of, synonyms_of, words_of
from lossnet_solvers.arrays import Floats, Ints

_NOT_AMOUNTS = {"time", "id", "type", "model", "freq", "hour", "second", "raw", "util", "usage"}
_EACH = {"n": "node", "c": "processor"}
_SAME_SPELLING = 0.85


class AmountColumn(NamedTuple):
    """One column of amounts, as read for the resources of one type."""

    name: str
    labels: list[str]
    values: Floats
    unit: Unit | None


def find_amount_columns(log: TraceTable, from_rows: Collection[str]) -> None:
    """Give each resource that has no column the one that is named as its type.

    A resource in `from_rows`, of which every class asks 0, also takes a similar name.
    """
    spare, kinds = log.unused(), Counter(station for station, _ in log.resources.values())
    similar = cache(partial(same_resource, log, spare))
    unsettled = {x: key for x, key in log.resources.items() if x not in log.amounts | log.given}
    for label, (station, kind) in unsettled.items():
        if kind is None:
            continue
        column = log.table.find(*([kind, station] if kinds[station] == 1 else [kind]))
        if column not in spare or (column != kind and not holds_amounts(log.table, column)):
            column = similar(kind) if label in from_rows else None
        if column:
            log.amounts[label] = column
    for label, (station, kind) in unsettled.items():
        if label not in log.amounts:
            _check_unused(log, label, kind or station)


def same_resource(log: TraceTable, columns: list[str], name: str) -> str | None:
    """The one column that names the same resource. Both must state a unit, or neither."""
    if name in columns:
        return name
    alike = [column for column in columns if meaning_of(column) == meaning_of(name) != set()]
    if header_unit(name, *AMOUNT_KINDS):
        alike = [column for column in alike if states_unit(log.table, column)]
    else:
        alike = [column for column in alike if not header_unit(column, *AMOUNT_KINDS)]
    return alike[0] if len(alike) == 1 else None


def measuring(log: TraceTable, resource: str) -> str | None:
    """The unused column that most plainly holds amounts of a resource."""
    synonyms, own, spare = synonyms_of(resource), meaning_of(resource), _spare_amounts(log)

    def fits(column: str) -> bool:
        names = stem(column), stem(resource)
        if names[0] + "s" == names[1] and not synonyms:  # `licence` may say which of the licences.
            return False
        same = meaning_of(column) == own != set()
        respelled = SequenceMatcher(None, *names).ratio() >= _SAME_SPELLING
        numbered = any(letter.isdigit() for letter in "".join(names))
        return bool(spare[column] & synonyms) or same or (respelled and not numbered)

    for column in sorted(filter(fits, spare), key=lambda x: (meaning_of(x) != own, len(spare[x]))):
        if holds_amounts(log.table, column):
            return column
    for column in log.table.find_all(*log.export.lists):
        if any(listed_amount(to_text(cell), resource) for cell in set(log.table.head(column))):
            return column
    return None


def _check_unused(log: TraceTable, label: str, resource: str) -> None:
    """Refuse a column that plainly measures a resource which has none. Warn of one that may."""

    def choice(column: str) -> str:
        return f"use it with {advice(label, column)}, or no column with --column {label}="

    if column := measuring(log, resource):
        raise ModelError(
            f"{log.name}: column {column!r} seems to measure {label}; {choice(column)}"
        )
    may_be_cpus = len(log.resources) == 1 and not synonyms_of(resource)
    for column, words in _spare_amounts(log).items():
        is_alike = set() < words <= words_of(resource) or (may_be_cpus and words & CPUS)
        if is_alike and holds_amounts(log.table, column):
            log.warnings.append(
                f"{column!r} may be amounts of {label}, but each row takes its class's own; "
                + choice(column)
            )
            return


def _spare_amounts(log: TraceTable) -> dict[str, set[str]]:
    """The words of each unused column whose header could be that of an amount."""
    spare = {x: words_of(x) for x in log.unused() if not PLACES.fullmatch(stem(x))}
    return {column: words for column, words in spare.items() if not words & _NOT_AMOUNTS}


def read_machines(log: TraceTable, has_counts: bool) -> Ints | None:
    """`has_counts` says that a station has a `count`, so that a job of Slurm may span several."""
    column = log.roles.get("machines")
    has_nodes = any("node" in words_of(kind or "") for _, kind in log.resources.values())
    is_settled = column or has_nodes or "machines" in {*log.resources, *log.extras}
    if has_counts and log.export.lists and not is_settled:
        column = measuring(log, "nodes")
    if not column:
        return None
    counts = np.nan_to_num(read_quantities(log.table, column, "nodes", log.export).values, nan=1)
    if (wrong := (counts % 1 > 0) | (counts < 0) | (counts > 1e9)).any():
        raise log.table.error(wrong.argmax(), column, "must be a whole number of machines")
    if counts.max() <= 1:
        return None
    log.roles["machines"] = column
    return np.maximum(counts, 1).astype(np.int64)


def read_demands(log: TraceTable, machines: Ints | None) -> list[AmountColumn]:
    """The amounts on each of a row's `machines`."""
    sharing: dict[object, list[str]] = {}
    for label, (_, kind) in log.resources.items():
        if label in log.amounts:
            reading = log.amounts[label], log.capacity_units.get(label), kind or label
            sharing.setdefault(reading, []).append(label)
    demands, of_slurm = [], (*log.export.lists, *log.export.per.get("n", ()))
    for labels in sharing.values():
        station, kind = log.resources[labels[0]]
        values, unit = _read_amounts(log, labels[0], kind or station)
        if machines is not None and log.roles["machines"] in of_slurm:  # It gives a job's totals.
            values = values / machines
        demands.append(
            AmountColumn(kind if kind and labels[1:] else labels[0], labels, values, unit)
        )
    return demands


def _read_amounts(log: TraceTable, label: str, resource: str) -> tuple[Floats, Unit | None]:
    """A resource's column, in the unit of its capacity: as given, or as the resource's name has."""
    column, table, export = log.amounts[label], log.table, log.export
    wanted = header_unit(resource, *AMOUNT_KINDS)
    if given := log.capacity_units.get(label):
        wanted = ONE if given in ("1", "cores") else find_unit(given, *AMOUNT_KINDS)
        if not wanted:
            raise ModelError(f"columns: {given!r} is not a known unit, such as Gi, G, kW or Mbps")
    try:
        values, unit, for_each = read_quantities(table, column, resource, export, wanted)
    except MixedUnits as error:
        raise ModelError(
            f"{log.name}: column {column!r} {error}; say which unit the capacity is in with "
            + advice(label, f"{column}:{error.units[-1].name}")
        ) from None
    if given and wanted != ONE and not unit and (values > 0).any():
        raise table.error(0, column, f"has no unit, so it cannot be put in {given}")
    if column in export.per:
        counter = table.require(export.per[column][0])
        values = values * read_quantities(table, counter, counter, export).values
    for letter, rows in for_each.items():
        lack = f"is for each {_EACH[letter]}, and no column counts them"
        if found := table.find(*export.per.get(letter, ())):
            values = values * np.where(rows, read_quantities(table, found, found, export).values, 1)
        elif letter == "n":
            log.warnings.append(f"{column!r} {lack}, so each job was taken to have one")
        else:
            raise table.error(rows.argmax(), column, lack)
    if export.missing is not None and (gaps := np.isnan(values)).any():
        log.warnings.append(
            f"{column!r} is unknown in {which(table, gaps)}, so the class's own amount was used"
        )
    for wrong, cause in ((values < 0, "not be negative"), (values > 1e100, "be at most 1e100")):
        if wrong.any():
            raise table.error(wrong.argmax(), column, f"an amount must {cause}")
    return values, unit
