"""Model files: choosing the format, and reading and writing TOML and JSON."""

import json
import os
import re
import tomllib
from os import PathLike
from pathlib import Path
from typing import Any

from lossnet import _limits
from lossnet._errors import ModelError, NotAModelError, TooLargeError, at, brief
from lossnet._io.table.options import Reading, read_options
from lossnet._io.text import check_path, read_file
from lossnet._loading.formats import NETWORK_SUFFIXES, network_format
from lossnet._model.model import Model
from lossnet._model.route import ROUTE_ARGUMENTS

_TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".xlsx", ".xlsm", ".xls", ".ods")
_NETWORK_OPTIONS = (
    *("traffic", "headroom", "size_for", "weight", "capacity", "calls", "duplex", "spectrum"),
    *ROUTE_ARGUMENTS,
)
_INTERVAL_OPTIONS = ("columns", "handle_time", "patience", "period", "when_full")
_LONG_KEY = re.compile(
    r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.){0,99}+"|'[^'\n]{0,99}+')[ \t]*+){100}"""
)
_CLASS_HEADER = re.compile(r'\n\[classes\.(?:[\w-]+|"[^"\n]*")\]')
_TABLE_START = re.compile(r"^[^=#\n]*\bstation\b[^=\n]*\bcapacity\b", re.I | re.M)


def load(path: str | PathLike[str], **options: Any) -> Model:
    """Read a model: TOML, JSON, tables of stations and classes, or a table of intervals.

    Parameters
    ----------
    path : str or path
        A file, or a folder that holds stations.csv and classes.csv.
    **options
        `decimal=` ("." or ","), `sheet=` and `encoding=` settle what a file leaves open. A network
        file goes to `load_network`, with any of its arguments. A table of intervals takes
        `columns=`, `when_full=`, and a `handle_time=`, `patience=` or `period=` for every row, such
        as `"4min"`.

    Returns
    -------
    Model

    >>> ln.example("edge-site").save(folder / "site.xlsx")
    >>> ln.load(folder / "site.xlsx") == ln.example("edge-site")
    True
    """
    stated = {key: options.pop(key) for key in _INTERVAL_OPTIONS if key in options}
    try:
        model = load_model(path, options)
    except NotAModelError:
        from lossnet._loading.intervals import holds_intervals, load_intervals

        if stated or holds_intervals(str(path), options):
            return load_intervals(str(path), **stated, **options)
        raise
    for key in stated:
        raise ModelError(f"{path}: is a model already; `{key}` is for a table of intervals")
    return model


def load_model(path: str | PathLike[str], options: dict[str, Any]) -> Model:
    """A file of a model or a network. Any other table raises `NotAModelError`."""
    file = check_path(path)
    for_network = sorted(options.keys() & _NETWORK_OPTIONS)
    with at(str(path)):
        reading = read_options({key: x for key, x in options.items() if key not in for_network})
        is_folder = os.path.isdir(file)  # noqa: PTH112
        content = None if is_folder else read_file(file, _limits.MODEL_FILE_BYTES, reading.encoding)
        form = _format(content, file.suffix.lower())
        if form != "network" and not for_network:
            return _read(file, content, form, reading)
        if form != "network" and not _may_list_links(file, content, form, reading):
            raise ModelError(f"is a model already; `{for_network[0]}` is for a network's file")
    from lossnet._loading.topologies import load_network

    return load_network(path, **options)


def _format(content: str | bytes | None, suffix: str) -> str:
    if not isinstance(content, str):
        return "tables"
    if suffix == ".toml":
        return "toml"
    if suffix in NETWORK_SUFFIXES or network_format(content):
        return "network"
    if suffix == ".json" or re.match(r"\s*\{", content):
        return "json"
    return "tables" if suffix in _TABLE_SUFFIXES or _TABLE_START.search(content[:4096]) else "toml"


def _may_list_links(file: Path, content: str | bytes | None, form: str, reading: Reading) -> bool:
    if content is None or file.suffix.lower() == ".toml":
        return False
    try:
        _read(file, content, form, reading)
    except ModelError:
        return True
    return False


def _read(file: Path, content: str | bytes | None, form: str, reading: Reading) -> Model:
    if isinstance(content, str):
        if not content.strip():
            raise ModelError("is empty")
        _limits.within(sum(map(content.count, ",;[{\n")), _limits.MODEL_FILE_VALUES, "values")
        if form != "tables":
            return Model.from_dict(_parse(content, form))
    from lossnet._loading.spreadsheet.reading import ModelReader
    from lossnet._loading.spreadsheet.sections import read_sections

    return ModelReader(read_sections(file, content, reading)).model


def _parse(text: str, form: str) -> Any:
    # tomllib takes time and memory that grow with the square of a dotted key's length.
    if form == "toml" and _LONG_KEY.search(text):
        raise TooLargeError("has a key that is nested too deeply to be a model's")
    if form == "toml":  # It is slow to parse, so its classes are counted first.
        _limits.within(len(_CLASS_HEADER.findall(text)), _limits.CLASSES, "classes")
    try:
        data = (
            tomllib.loads(text)
            if form == "toml"
            else json.loads(text, object_pairs_hook=_no_repeats)
        )
    except RecursionError:
        raise TooLargeError("is nested too deeply to be a model") from None
    except ValueError as error:
        raise ModelError(f"is not valid {form.upper()}: {error}{_quoted(text, error)}") from None
    for key, limit in (("stations", _limits.STATIONS), ("classes", _limits.CLASSES)):
        if isinstance(data, dict) and isinstance(data.get(key), dict):
            _limits.within(len(data[key]), limit, key)
    return data


def _quoted(text: str, error: ValueError) -> str:
    """The line that a parser's error points at, where a curled quote or an odd space shows."""
    found = re.search(r"line (\d+),? column", str(error))
    line = "".join(text.split("\n", int(found[1]))[int(found[1]) - 1 :][:1]) if found else ""
    return f", in {brief(line.strip(' '))}" if line.strip() else ""


def _no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ModelError(f"the key {key!r} is repeated")
        table[key] = value
    return table
