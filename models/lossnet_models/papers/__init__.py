"""The five papers, each a special case of the general model."""

from collections.abc import Callable

import lossnet as ln

EXAMPLES: dict[str, Callable[[], ln.Model]] = {}
