"""Which resource a column's header names, as `num_gpu` and `GPUs` name the same one."""

import re

from lossnet._io.table.names import header_unit, split_suffix, split_unit

CPUS = {"cpu", "vcpu", "core", "processor", "proc"}
RESOURCES = (
    CPUS,
    {"memory", "mem", "ram"},
    {"gpu"},
    {"power", "pmax"},
    {"bandwidth", "bitrate"},
    {"disk", "storage"},
)
"""Synonyms for each resource, without a final s."""
AMOUNT_KINDS = ("bytes", "bit rate", "power", "energy", "number", "prefix")
_WORD = re.compile(r"[A-Z]{2,}s?(?![a-z])|[A-Z]?[a-z]+")
_QUALIFIER = re.compile(r"^(?:n|num|req|alloc)(?=cpu|gpu|core|mem|proc|node)")
_FILLERS = {"n", "num", "number", "of", "count", "total", "req", "request", "requested", "alloc"}
_MEASURED = {"power": "power", "bit rate": "bandwidth"}


def words_of(name: str) -> set[str]:
    """In lower case and singular: `AllocCPUS` gives alloc and cpu, and `kW` gives power."""
    words = _WORD.findall(split_suffix(split_unit(name)[0].strip(), *AMOUNT_KINDS)[0])
    if (unit := header_unit(name, *AMOUNT_KINDS)) and unit.kind in _MEASURED:
        words.append(_MEASURED[unit.kind])
    return {_QUALIFIER.sub("", word.lower()).removesuffix("s") for word in words} - {""}


def synonyms_of(name: str) -> set[str]:
    """Every word for the well-known resources that a name has."""
    words = words_of(name)
    return set[str]().union(*(group for group in RESOURCES if group & words))


def meaning_of(name: str) -> set[str]:
    """Its words, with one spelling for each well-known resource."""
    words = words_of(name) - _FILLERS
    own = {next((min(same) for same in RESOURCES if word in same), word) for word in words}
    return own | set(re.findall(r"\d+", name))
