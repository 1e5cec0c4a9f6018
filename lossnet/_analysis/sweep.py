"""`sweep`: a model solved at every combination of some values."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from lossnet import _limits
from lossnet._analysis.search.problem import TracedOptions, take_trace
from lossnet._analysis.variations import solve_each, variation_options
from lossnet._compiler.compile import compile_model
from lossnet._errors import LossnetError, ModelError, TooLargeError, at, brief, warn
from lossnet._methods.choice import Survey
from lossnet._methods.job import Options
from lossnet._model.changes import changed_entries, current_value
from lossnet._model.model import Model, check_model
from lossnet._results.result import unwrap
from lossnet._results.solved import Solved
from lossnet._results.totals import revenue
from lossnet._text.progress import progress
from lossnet_solvers.arrays import Tick

if TYPE_CHECKING:
    import pandas as pd

    from lossnet._traces.offered import Offered

_FIGURES = ("blocking", "low", "high", "carried", "overall")
_WORDS = ("kind", "method", "warnings", "error")


def sweep(
    model: Model,
    values: Mapping[str, Iterable[Any]],
    method: str = "auto",
    *,
    trace: Any = None,
    columns: Mapping[str, str] | None = None,
    **options: Unpack[TracedOptions],
) -> "pd.DataFrame":
    """Solve a model at every combination of the values that each dotted path may take.

    Parameters
    ----------
    model
    values
        For each dotted path, as in `Model.replace`, the values to try.
    method, **options
        As in `ln.solve`. All estimates share one seed, kept in `attrs["seed"]`. `workers` or
        `executor` runs points side by side.
    trace, columns
        A trace to replay at each point, as in `ln.replay`.

    Returns
    -------
    DataFrame
        A row for each point and class. A point that fails has the reason under `error`.

    Examples
    --------
    >>> frame = ln.sweep(ln.example("edge-site"), {"stations.host.cpu": [64, 80]})
    >>> frame.query("`class` == 'video'")[["stations.host.cpu", "blocking", "kind"]]
       stations.host.cpu  blocking   kind
    1                 64  0.060413  exact
    3                 80  0.009796  exact
    """
    check_model(model)
    axes, given = _axes(model, values), dict(options)
    offered = take_trace(model, trace, columns, method, given)
    checked = variation_options(method, given)
    if offered:  # Its random traces are drawn once, for all points.
        checked = replace(checked, workers=1, executor=None)
    points = [dict(zip(axes, point, strict=True)) for point in itertools.product(*axes.values())]
    with progress("sweep") as tick:
        outcomes = list(solve_each(partial(_point, method, offered), model, points, checked, tick))
    frame = _frame(axes, list(model.classes), outcomes)
    priced = any(customer.revenue is not None for customer in model.classes.values())
    frame.attrs = {
        "swept": list(axes),
        "today": {path: current_value(model, path) for path in axes},
        "time_unit": model.time_unit,
        "priced": priced or any(path.endswith(".revenue") for path in axes),
    }
    if (frame["kind"] == "estimate").any():
        frame.attrs["seed"] = (offered or checked).seed
    if offered:
        frame.attrs["trace"] = offered.summary
    warn(sweep_warnings(frame))
    return frame


def sweep_warnings(frame: "pd.DataFrame") -> list[str]:
    """How many points of a sweep failed or had warnings, and the first reason."""
    points, found = frame[frame["class"] == frame["class"].iloc[0]], []
    for column, what in (("error", "failed"), ("warnings", "had warnings")):
        if len(texts := points[column].dropna()):
            found.append(
                f"{len(texts):,} of {len(points):,} points {what}, as the column {column!r} "
                f"says; the first: {texts.iloc[0]}"
            )
    return found


def _axes(model: Model, values: object) -> dict[str, list[Any]]:
    if not isinstance(values, Mapping) or not values:
        raise ModelError(f"a sweep takes dotted paths with a list for each, got {brief(values)}")
    axes, most = {}, _limits.SWEEP_POINTS
    for path, given in values.items():
        changed_entries(model, {path: {}})  # A wrong path would fail at every point.
        with at(f"path {path!r}"):
            scalar = getattr(given, "ndim", 1) == 0 or isinstance(given, str | bytes | Mapping)
            if scalar or not isinstance(given, Iterable):
                raise ModelError(f"must have a list of values, got {brief(given)}")
            axes[path] = list(itertools.islice(given, most + 1))
            if not axes[path]:
                raise ModelError("has no values")
        if (count := math.prod(map(len, axes.values()))) > most:
            raise TooLargeError(f"the sweep passes the limit of {most:,} points")
    _limits.within(count * len(model.classes), _limits.SWEEP_ROWS, "rows of a sweep")
    return axes


def _point(
    method: str, offered: "Offered | None", model: Model, options: Options, tick: Tick
) -> dict[str, Any]:
    """The columns of one point. Each is one value, or one for each class."""
    network = compile_model(model, traffic=offered is None)
    if offered is None:
        solved = Solved(network, *Survey(network, options).answer(method, tick))
    else:
        from lossnet._traces.replay import replay_offered  # Slow to import.

        solved = unwrap(replay_offered(network, offered, deciding=True))
        solved = solved.within(options.within if network.waits else None)
    answer = solved.answer
    figures = (*answer.blocking, answer.carried, answer.overall.value)
    columns: dict[str, Any] = dict(zip(_FIGURES, figures, strict=True))
    for metric, triple in {**answer.metrics, "revenue": revenue(network, answer)}.items():
        columns |= zip((metric, f"{metric}_low", f"{metric}_high"), triple, strict=True)
    warnings = "; ".join(solved.warnings) or None
    return columns | {"kind": answer.kind, "method": solved.method, "warnings": warnings}


def _frame(
    axes: Mapping[str, list[Any]], names: list[str], outcomes: Sequence[Any]
) -> "pd.DataFrame":
    import pandas as pd

    shape = len(outcomes), len(names)
    blank = partial(np.full, shape, np.nan)
    figures = defaultdict(blank, {key: blank() for key in _FIGURES})
    words = {key: np.full(shape, None) for key in _WORDS}
    for point, outcome in enumerate(outcomes):
        columns = {"error": str(outcome)} if isinstance(outcome, LossnetError) else outcome
        for key, column in columns.items():
            (words if key in words else figures)[key][point] = column
    sides = {**axes, "class": names}
    places = np.indices([len(side) for side in sides.values()]).reshape(len(sides), -1)
    settings = {
        key: pd.Series(side, dtype=object).infer_objects().to_numpy()[place]
        for (key, side), place in zip(sides.items(), places, strict=True)
    }
    return pd.DataFrame(settings | {key: x.ravel() for key, x in {**figures, **words}.items()})
