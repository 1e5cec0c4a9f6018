"""From figures by variant to an answer by class, for every product-form method."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lossnet._compiler.network import Network
from lossnet._compiler.product_form import product_form, user_amounts
from lossnet._model.numbers import Exact
from lossnet._results.answer import Answer, Figures, Kind, Measures
from lossnet._results.bandwidth import mean_bandwidths, variant_bandwidths
from lossnet_solvers.arrays import Floats


class VariantMeasures(Measures):
    """The measures that follow from each variant's probability of being accepted."""

    def __init__(self, network: Network, accepted: Floats, linear: bool = True) -> None:
        self.network, self.expansion = network, product_form(network)
        self.form = form = self.expansion.form if linear else self.expansion.compact
        idle = form.idle_sources(accepted)
        self.carried = form.load * idle[form.owner] * accepted
        self.rates = np.array([stream.base_rate for stream in network.streams]) * idle

    def mean_used(self, resource: int) -> float:
        return self.expansion.mean_used(resource, self.carried)

    def lost_bandwidth(self, blocked: Floats) -> Floats:
        """`bandwidth_blocking`, from each variant's probability of being blocked."""
        network, form = self.network, self.form
        asked = variant_bandwidths(network)
        means, listed = mean_bandwidths(network), np.isfinite(asked)
        asked = form.share * np.where(listed, asked, 0)
        # The amounts that can never fit are lumped into one variant, and have the rest of the mean.
        too_large = np.where(form.per_class(~listed) > 0, means - form.per_class(asked), 0)
        lost = form.per_class(asked * blocked) + too_large
        return np.divide(lost, means, form.class_mean(blocked), where=means > 0).clip(0, 1)

    def by_class_and_resource(self, short: Floats) -> Floats:
        """`blocked_by`, from the probability that each entry of the form is short."""
        form, count = self.form, len(self.network.resources)
        resource = form.whole_resource[form.resource]
        table, shown = np.zeros((len(form.sources), count)), resource < count
        cells = (form.owner[form.variant[shown]], resource[shown])
        np.add.at(table, cells, (short * form.share[form.variant])[shown])
        return np.minimum(table, 1)

    def answer(
        self,
        kind: Kind,
        blocking: Figures,
        details: Mapping[str, Any],
        overall: Figures | None = None,
        warnings: tuple[str, ...] = (),
    ) -> Answer:
        overall = overall or blocking.averaged(self.rates)
        carried = self.form.per_class(self.carried)
        return Answer(kind, blocking, overall, carried, self, details=details, warnings=warnings)


def in_users_units(law: Floats, unit: Exact, capacity: int = 0) -> tuple[Floats, Floats]:
    """The amounts and probabilities of a law by units, up to the capacity if that is in reach."""
    law = np.trim_zeros(law, "b")
    if len(law) <= capacity < 10**7:
        law = np.append(law, np.zeros(capacity + 1 - len(law)))
    return user_amounts(np.arange(len(law)), unit), law
