"""A column of amounts in one unit, from cells such as 16Gi, 500m, 1K, 7.4 kW or cpu=8,mem=32G."""

import math
import re
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from lossnet._errors import ModelError, brief
from lossnet._io.table import Table
from lossnet._io.table.cells import Cell, plain, to_text
from lossnet._io.table.numbers import is_number
from lossnet._io.units import Unit, find_unit
from lossnet._traces.exports import Export
from lossnet._traces.resource_names import AMOUNT_KINDS, meaning_of, synonyms_of, words_of
from lossnet_solvers.arrays import Bools, Floats, Ints

ONE = Unit("", "number", Fraction(1))
_QUANTITY = re.compile(r"([\d.,]{1,30}(?:[eE][+-]?\d{1,3})?) ?([^\W\d][\w/]{0,15})?\??")
_FOR_EACH = re.compile(r"([KMGTP]?)([nc])")
"""Slurm's 5150Mn is for each node, and 4000Mc for each processor."""
_ENTRY = re.compile(r"(?:^|,) ?(?:[\w.]+/)?([^\W\d][\w-]*)(:[^=,]+)?[=:](\d[^,(]*)")
"""A resource, any model of it, and its amount: `gres/gpu:a100=2`, or the older `gpu:a100:2`."""
_KINDS = {"memory": "bytes", "disk": "bytes", "bandwidth": "bit rate", "power": "power"}


class Quantities(NamedTuple):
    values: Floats
    """NaN for an empty cell."""
    unit: Unit | None
    for_each: dict[str, Bools]
    """By their last letter, the rows whose amount is for each node or processor."""


class MixedUnits(ModelError):
    """A column has several units, and nothing says which is wanted."""

    def __init__(self, units: Sequence[Unit]) -> None:
        super().__init__(f"has amounts in {' and '.join(unit.name for unit in units)}")
        self.units = units


def holds_amounts(table: Table, column: str, rows: int = 20) -> bool:
    """Whether most of its first cells are numbers, with or without a unit."""
    cells = table.head(column)[:rows]
    return 2 * sum(is_number(cell) or _has_unit(cell) for cell in cells) > len(cells)


def states_unit(table: Table, column: str) -> bool:
    return bool(table.unit_of(column, *AMOUNT_KINDS)) or any(map(_has_unit, table.head(column)))


def listed_amount(text: str, resource: str) -> str | None:
    """A resource's amount in a list such as `cpu=8,gres/gpu=2,mem=32G`."""
    wanted = meaning_of(resource)
    own = [entry for entry in _ENTRY.findall(text) if set() < meaning_of(entry[0]) <= wanted]
    if totals := [amount for _, model, amount in own if not model]:
        return str(totals[0])
    return str(sum(int(amount) for *_, amount in own if amount.isdecimal())) if own else None


def read_quantities(
    table: Table, column: str, resource: str, export: Export, wanted: Unit | None = None
) -> Quantities:
    """In the `wanted` unit, if the column states any. Otherwise in its own."""
    stated = table.unit_of(column, *AMOUNT_KINDS) or find_unit(export.units.get(column, ""))
    try:
        values, codes = table.numbers(column, empty=np.nan), np.zeros(1, int)
        suffixes = [""]
    except ModelError:
        codes, numbers, suffixes = _parsed(table, column, resource)
        values = numbers[codes]
    if export.missing is not None:
        values = np.where(values == export.missing, np.nan, values)
    for_each: dict[str, Bools] = {}
    for code, suffix in enumerate(suffixes):
        if (found := _FOR_EACH.fullmatch(suffix)) and (found[1] or not export.decimal):
            for_each[found[2]] = for_each.get(found[2], False) | (codes == code)
            suffixes[code] = found[1]
    if not any(suffixes) and not (wanted and (stated or export.decimal)):
        return Quantities(values, stated, for_each)

    codes = np.broadcast_to(codes, len(values))
    used = np.unique(codes[values > 0]).tolist()
    reader = _UnitReader(f"{resource} {column}", export, stated, wanted, suffixes, used)
    units = {}
    for code in used:
        try:
            units[code] = reader.unit(suffixes[code])
        except ModelError as error:
            raise table.error(np.argmax(codes == code), column, error) from None
    distinct = sorted({unit.size: unit for unit in units.values()}.values(), key=lambda x: x.size)
    if not (goal := reader.goal) and len(distinct) > 1:
        raise MixedUnits(distinct)
    goal = goal or next(iter(distinct), ONE)
    ratios = np.ones((len(suffixes), 2))
    for code, unit in units.items():
        ratios[code] = (unit.size / goal.size).as_integer_ratio()
    values = values * ratios[codes, 0] / ratios[codes, 1]
    return Quantities(values, goal if goal.name else None, for_each)


def _has_unit(cell: Cell) -> bool:
    found = _QUANTITY.fullmatch(plain(to_text(cell)))
    if not (found and found[2]):
        return False
    each = _FOR_EACH.fullmatch(found[2])
    return bool(find_unit(each[1] if each else found[2], *AMOUNT_KINDS))


def _parsed(table: Table, column: str, resource: str) -> tuple[Ints, Floats, list[str]]:
    """A code for each row; and for each code, its number and what follows that."""
    codes, texts = table.categories(column)
    if any(map(_ENTRY.match, texts)):
        listed = [listed_amount(text, resource) for text in texts]
        if not any(listed):
            raise table.error(0, column, f"lists no {resource!r}, and nor does any other row")
        texts = [amount or "0" for amount in listed]
    numbers, suffixes = np.full(len(texts), np.nan), [""] * len(texts)
    for code, text in enumerate(texts):
        try:
            if found := _QUANTITY.fullmatch(plain(text)):
                numbers[code], suffixes[code] = table.number(found[1]), found[2] or ""
            elif text:
                numbers[code] = table.number(text)
        except ModelError as error:
            raise table.error(np.argmax(codes == code), column, error) from None
    return codes, numbers, suffixes


class _UnitReader:
    """What the suffixes in one column mean. A lone letter depends on resource and source."""

    def __init__(
        self,
        name: str,
        export: Export,
        stated: Unit | None,
        wanted: Unit | None,
        suffixes: Sequence[str],
        used: Sequence[int],
    ) -> None:
        self._words, self._stated, self._export = words_of(name), stated, export
        own = {suffixes[code] for code in used}
        units = list(filter(None, [stated, wanted, *(find_unit(x, *AMOUNT_KINDS) for x in own)]))
        kinds = [unit.kind for unit in units if unit.kind != "prefix"]
        kinds += [kind for word, kind in _KINDS.items() if word in synonyms_of(name)]
        counts = synonyms_of(name) or "node" in self._words or "" in own or own <= set("Kkm")
        self._kind = next(iter(kinds), "number" if counts else "bytes")
        # Beside Gi, a G is a power of 1000. Programs that never write Gi mean a power of 1024.
        is_decimal = export.decimal or any(suffix.endswith("i") for suffix in own)
        asks_i = any(unit and unit.name.endswith("iB") for unit in (stated, wanted))
        self._binary = not is_decimal and (export.binary or (self._kind == "bytes" and not asks_i))
        goal = wanted or stated or (ONE if self._kind == "number" else None)
        self.goal = goal and self._resolved(goal)

    def unit(self, suffix: str) -> Unit:
        unit = find_unit(suffix, *AMOUNT_KINDS)
        if suffix in ("m", "u", "n") and (self._kind == "number" or self._export.decimal):
            unit = Unit(suffix, self._kind, Fraction(1, 1000 ** ("mun".index(suffix) + 1)))
        elif not suffix or (not unit and words_of(suffix) <= self._words):  # As in "4 GPUs".
            unit = self._stated
            if not unit and (self._kind == "number" or self._export.decimal):
                unit = ONE._replace(name="B" if self._kind == "bytes" else "", kind=self._kind)
            if not unit:
                raise ModelError("has no unit, such as M or G, unlike other amounts in this column")
        if not unit:
            raise ModelError(f"{brief(suffix)} is not a known unit, such as Gi, kW or Mbps")
        if (unit := self._resolved(unit)).kind != (self.goal.kind if self.goal else self._kind):
            raise ModelError(
                f"is in {unit.name}, which does not convert to the unit that is wanted"
            )
        return unit

    def _resolved(self, unit: Unit) -> Unit:
        if self._binary and unit.kind in ("prefix", "bytes") and not unit.name.endswith("iB"):
            unit = unit._replace(size=Fraction(1024) ** round(math.log(unit.size, 1000)))
        return unit._replace(kind=self._kind) if unit.kind == "prefix" else unit
