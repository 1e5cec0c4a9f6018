"""Compiled kernels on disk. A file that cannot be read or written only costs a compilation."""

import hashlib
import inspect
import logging
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys
from numba.core.sigutils import normalize_signature

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (lossnet_solvers\S*) import (\([^)]*|.*)", re.MULTILINE)


@cache
def revision(module: str) -> str:
    """A digest of a module's source, and of all that it imports from this package."""
    sources: dict[str, str] = {}
    pending = [module]
    while pending:
        name = pending.pop()
        path = _ROOT.joinpath(*name.split("."))
        path = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
        if name not in sources and path.is_file():
            sources[name] = path.read_text(encoding="utf-8")
            for parent, names in _IMPORT.findall(sources[name]):
                pending += [parent, *(f"{parent}.{word}" for word in re.findall(r"\w+", names))]
    return hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()[:8]


class _BuildFiles(IndexDataCacheFile):  # type: ignore[misc]
    """One file for each build of a kernel, named after its key, and holding that key.

    numba numbers its files in an index. Two processes that compile at once, or a full disk, can
    leave the index pointing at another build, which then runs on arguments of the wrong types.
    """

    def save(self, key: Any, data: Any) -> None:
        self._save_data(self.name(key), (self._version, key, data))

    def load(self, key: Any) -> Any:
        version, saved_key, data = self._load_data(self.name(key))
        return data if (version, saved_key) == (self._version, key) else None

    def name(self, key: Any) -> str:
        digest = hashlib.sha256(f"{self._version} {key}".encode()).hexdigest()[:16]
        return f"{Path(self._index_name).stem}.{digest}.nbc"


class KernelCache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._source = hashlib.sha256(Path(inspect.getfile(function)).read_bytes()).hexdigest()
        self._cache_file = _BuildFiles(self._cache_path, self._impl.filename_base, self._source)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return super()._index_key(sig, codegen), self._source

    def has(self, sig: Any, target_context: Any) -> bool:
        key = self._index_key(sig, target_context.codegen())
        return Path(self._cache_path, self._cache_file.name(key)).exists()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)  # numba's own loading also imports all of its compiler.
        with suppress(Exception):  # Unpickling a damaged file can raise anything.
            found = self._load_overload(sig, target_context)
            if found is not None and found.signature.args == normalize_signature(sig)[0]:
                return found
        logging.getLogger("lossnet_solvers.jit").info("Compiling a kernel")
        target_context.refresh()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)
