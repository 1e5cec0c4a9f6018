"""Importing what only an optional extra installs."""

from importlib import import_module
from typing import Any

from lossnet._errors import UnsupportedError


def require(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise UnsupportedError(
            f"this needs the package {module}, from the extra [{extra}]: "
            f'run `pip install ".[{extra}]"` in a clone of lossnet'
        ) from None
