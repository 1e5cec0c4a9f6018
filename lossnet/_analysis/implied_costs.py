"""`implied_costs`: what one more unit of each resource would earn.

For the idea, see F. P. Kelly, "Routing in circuit-switched networks: optimization, shadow prices
and decentralization", Advances in Applied Probability 20, 1988. Kelly computes them from the
fixed point. Here they are differences of the revenue itself.
"""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from lossnet._analysis.sensitivity import Effects, Perturbations, half_widths
from lossnet._methods.options import SolveOptions
from lossnet._model.model import Model
from lossnet._results.solved import Solved
from lossnet._results.totals import arrival_rates, prices, revenue
from lossnet._text.progress import progress
from lossnet_solvers.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd

_MOST_MARGIN = 0.2
"""The largest gain gets a warning if its half-width is above this share of it."""


def implied_costs(
    model: Model,
    *,
    only: Iterable[str] | None = None,
    step: float | Mapping[str, Any] = 1,
    method: str = "auto",
    **options: Unpack[SolveOptions],
) -> "pd.DataFrame":
    """The revenue that one more unit of each resource would earn in a time unit.

    Parameters
    ----------
    model
    only, step
        As in `ln.sensitivity`. A station with a `count` gets more machines.
    method, **options
        As in `ln.solve`.

    Returns
    -------
    DataFrame
        A row for each resource, with the `gain` and its interval, `low` to `high`. `attrs["kind"]`
        says what the numbers are. An approximation has no interval.

    Examples
    --------
    >>> m = ln.Model()
    >>> m.add_station("trunks", 12)
    >>> m.add_class("calls", load=10, needs=["trunks"], revenue=5)
    >>> round(float(ln.implied_costs(m).loc["trunks", "gain"]), 4)
    1.77
    """
    import pandas as pd

    study = Perturbations(model, method, "blocking", options)
    labelled = study.capacity_steps(only, step)
    variables = list(labelled.values())
    income = prices(study.network) * [stream.rate for stream in study.network.streams]
    with progress("implied costs") as study.tick:
        if sampled := study.sampled_steps(variables, lambda form: income[form.owner] * form.share):
            found = Effects("estimate", sampled.gain, sampled.gain_margins, sampled.warnings)
        else:
            kind, (offered, lost), (_, margins), warnings = study.solved_steps(variables, _accounts)
            found = Effects(kind, offered - lost, margins, warnings)
    gains, margins = found.values, np.where(found.kind == "approximation", np.nan, found.margins)
    if found.kind == "estimate" and margins[gains.argmax()] > _MOST_MARGIN * gains.max() > 0:
        doubt = (
            f"the largest gain is known only to ±{margins[gains.argmax()] / gains.max():.0%}, so "
            "it may be the largest by chance; seconds= allows a longer run"
        )
        found = found._replace(warnings=[*found.warnings, doubt])
    columns = {"gain": gains + 0.0, "low": gains - margins, "high": gains + margins}
    frame = pd.DataFrame(columns, pd.Index(list(labelled), name="resource"))
    steps = {label: variable.value(1) for label, variable in labelled.items()}
    return study.described(frame, found, step=steps, time_unit=model.time_unit)


def _accounts(solved: Solved) -> tuple[Floats, Floats]:
    """The revenue that is offered and that which is lost, with their half-widths.

    They are kept apart, so that a gain far below the revenue keeps its digits.
    """
    network, _, answer = solved
    offered = prices(network) * arrival_rates(network, answer)
    width = half_widths(revenue(network, answer))[0]
    return np.array([offered.sum(), offered @ answer.blocking.value]), np.array([0, width])
