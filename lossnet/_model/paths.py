"""Dotted paths such as `classes.voice.load`, matched against the names that exist."""

import re
import tomllib
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from lossnet._errors import ModelError, unknown

_QUOTED = re.compile(r"""("(?:[^"\\]|\\.)*"|'[^']*')(?:\.|$)""")


def quote(name: str) -> str:
    """A name as a path spells it without ambiguity."""
    if re.fullmatch(r"[\w-]+", name):
        return name
    return '"' + re.sub(r'["\\\x00-\x1f\x7f]', lambda m: f"\\u{ord(m[0]):04x}", name) + '"'


def heads(path: str, names: Collection[str]) -> Iterator[tuple[str, str]]:
    """Each of `names` that the path can start with, and the rest of the path."""
    name, rest = first_step(path)
    if _QUOTED.match(path) and name in names:
        yield name, rest
        return
    for end in [*(dot.start() for dot in re.finditer(r"\.", path)), len(path)]:
        if path[:end] in names:
            yield path[:end], path[end + 1 :]


def first_step(path: str) -> tuple[str, str]:
    """The path's first name, read as TOML would, and the rest."""
    if quoted := _QUOTED.match(path):
        try:
            return tomllib.loads(f"name = {quoted[1]}")["name"], path[quoted.end() :]
        except tomllib.TOMLDecodeError:
            raise ModelError(f"cannot read the quoted name {quoted[1]}") from None
    name, _, rest = path.partition(".")
    return name, rest


def resolve(path: str, tree: Any) -> list[tuple[str, ...]]:
    """The keys that lead along `path` through nested mappings and lists.

    A `*` stands for every name from which the rest of the path leads on, unless it is a name.
    """
    found = list(_matches(path, tree, False))
    if len(found) > 1:
        spellings = " or ".join(".".join(map(quote, keys)) for keys in found)
        raise ModelError(f"is ambiguous; quote the name, as in {spellings}")
    if found := found or list(_matches(path, tree, True)):
        return found
    # Follow the path as far as it goes, to name the step that fails.
    while steps := _steps(path, children(tree), True):
        tree, path = children(tree)[steps[-1][0]], steps[-1][1]
    raise unknown("name", first_step(path)[0], children(tree))


def assign(tree: Any, keys: Sequence[str], value: Any) -> Any:
    """A copy of the tree with `value` at `keys`."""
    if not keys:
        return value
    below = dict(children(tree))
    below[keys[0]] = assign(below.get(keys[0]), keys[1:], value)
    return list(below.values()) if isinstance(tree, list) else below


def children(tree: Any) -> Mapping[str, Any]:
    if isinstance(tree, list):
        return {str(index): item for index, item in enumerate(tree)}
    return tree if isinstance(tree, Mapping) else {}


def _steps(path: str, names: Collection[str], wild: bool) -> list[tuple[str, str]]:
    first, _, rest = path.partition(".")
    if wild and first == "*" and first not in names:
        return [(name, rest) for name in names]
    return list(heads(path, names))


def _matches(path: str, tree: Any, wild: bool) -> Iterator[tuple[str, ...]]:
    below = children(tree)
    for name, rest in _steps(path, below, wild):
        for keys in _matches(rest, below[name], wild) if rest else [()]:
            yield (name, *keys)
