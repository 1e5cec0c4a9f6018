"""The five papers, each a special case of the general model.

A function whose name starts with `printed_` is a paper's own formula, kept as it was printed.
`lossnet.solve` gives each model's true answer, which is not always the same.
"""

from collections.abc import Callable

import lossnet as ln
from lossnet_models.papers import (
    bounded_memory,
    discrete_sharing,
    fuzzy_customers,
    multi_resource,
    whitt_bandwidth,
)

EXAMPLES: dict[str, Callable[[], ln.Model]] = {
    "whitt-bandwidth": whitt_bandwidth.pooled,
    "whitt-subclasses": whitt_bandwidth.subclasses,
    "discrete-sharing": discrete_sharing.finite,
    "discrete-sharing-infinite": discrete_sharing.infinite,
    "fuzzy-customers": fuzzy_customers.model,
    "multi-resource": multi_resource.experiment,
    "bounded-memory": bounded_memory.model,
}
