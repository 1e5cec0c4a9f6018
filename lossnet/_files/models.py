"""Model files: choosing the format, and reading and writing TOML and JSON."""

import json
import tomllib
from os import PathLike
from pathlib import Path
from typing import Any

from lossnet import _limits
from lossnet._errors import ModelError, TooLargeError, at
from lossnet._files.text import decode, read_bytes, replacing
from lossnet._model.model import Model


def load(path: str | PathLike[str]) -> Model:
    """Read a model from a TOML or JSON file.

    >>> ln.example("edge-site").save(folder / "site.toml")
    >>> ln.load(folder / "site.toml").name
    'edge site'
    """
    with at(str(path)):
        text = decode(read_bytes(Path(path), _limits.MODEL_FILE_BYTES))
        return Model.from_dict(_parse(text, Path(path).suffix.lower()))


def save_model(model: Model, path: str | PathLike[str]) -> None:
    suffix = Path(path).suffix.lower()
    with at(str(path)):
        if suffix not in (".toml", ".json"):
            raise ModelError("a model file's name must end in .toml or .json")
        text = to_toml(model) if suffix == ".toml" else to_json(model)
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def to_toml(model: Model) -> str:
    import tomli_w

    return tomli_w.dumps(model.to_dict())


def to_json(model: Model) -> str:
    return json.dumps(model.to_dict(), indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def _parse(text: str, suffix: str) -> Any:
    is_json = suffix == ".json" or (suffix != ".toml" and text.lstrip().startswith("{"))
    try:
        return json.loads(text, object_pairs_hook=_no_repeats) if is_json else tomllib.loads(text)
    except RecursionError:
        raise TooLargeError("is nested too deeply to be a model") from None
    except ValueError as error:
        raise ModelError(f"is not valid {'JSON' if is_json else 'TOML'}: {error}") from None


def _no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ModelError(f"the key {key!r} is repeated")
        table[key] = value
    return table
