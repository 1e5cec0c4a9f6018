"""`failures`: what is lost while each link, or each group of stations, is out."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np

from lossnet._analysis.search.stages import SAMPLED
from lossnet._analysis.search.survival import cut
from lossnet._analysis.variations import solve_each, variation_options
from lossnet._compiler.compile import compile_model
from lossnet._compiler.features import covers
from lossnet._errors import LossnetError, ModelError, UnsupportedError, at, placed, warn
from lossnet._methods.choice import Survey
from lossnet._methods.job import Options
from lossnet._methods.options import SolveOptions
from lossnet._model import numbers
from lossnet._model.model import Model, check_model
from lossnet._model.needs import find_station
from lossnet._results.peaked import with_traffic_congestion
from lossnet._text.figures import counted
from lossnet._text.progress import progress
from lossnet_solvers.arrays import Tick

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ["overall", "low", "high", "worst", "worst_class", "kind"]
_TIE = 1e-9
"""Shares that differ by less than this, relatively, are taken as equal."""


class _Failure(NamedTuple):
    row: list[Any]
    always_lost: int
    """The number of such classes."""
    model_warnings: tuple[str, ...]
    method_warnings: tuple[str, ...]


def failures(
    model: Model,
    stations: Iterable[str | Iterable[str]] | Mapping[str, Iterable[str]] | None = None,
    method: str = "auto",
    **options: Unpack[SolveOptions],
) -> "pd.DataFrame":
    """Solve the model with each station out in turn, so that routes go round it. Worst first.

    Parameters
    ----------
    model
    stations
        Those that fail; by default each link or, without links, each station. A list among them
        fails together, and a mapping gives such groups names.
    method, **options
        As in `ln.solve`, but `rtol` is for `overall`.

    Returns
    -------
    DataFrame
        A row for each failure. `overall` is the share of all arrivals that is lost, from `low` to
        `high`, and `worst` the blocking of `worst_class`. `attrs["intact"]` has the same figures
        with nothing out.

    Examples
    --------
    >>> import networkx as nx
    >>> demands = {("a", "b"): 5, ("b", "c"): 2, ("a", "c"): 1}
    >>> m = ln.from_networkx(nx.cycle_graph("abc"), demands, 10, paths=1)
    >>> ln.failures(m)[["overall", "worst_class"]].round(4)
             overall worst_class
    station
    a-b       0.0766         a-b
    b-c       0.0690         b-c
    a-c       0.0326         a-c
    """
    import pandas as pd

    check_model(model)
    with at("stations"):
        groups = _groups(model, stations)
    checked, network = variation_options(method, options), compile_model(model)
    if network.waits and covers("work conserving", network.features):
        raise UnsupportedError('with when_full="wait" nobody is lost, whatever is out')
    # Costing the exact methods again for each failure would take as long as a short sample.
    sampled = method == "auto" and Survey(network, checked).choose(method).method in SAMPLED
    changes, solved = [{}, *map(cut, groups.values())], {}
    with progress("failures") as tick:
        outcomes = solve_each(partial(_solve, method, sampled), model, changes, checked, tick)
        for name, outcome in zip(["", *groups], outcomes, strict=True):
            if isinstance(outcome, LossnetError):
                raise placed(f"with {name!r} out", outcome) if name else outcome
            solved[name] = outcome
    order = sorted(groups, key=lambda name: -float(f"{solved[name].row[0]:.9g}"))
    frame = pd.DataFrame([solved[x].row for x in order], pd.Index(order, name="station"), _COLUMNS)
    frame.attrs = {
        "intact": dict(zip(_COLUMNS, solved[""].row, strict=True)),
        "out": groups,
        "ends": {name: list(item.nodes) for name, item in model.stations.items() if item.ends},
        "name": model.name,
        "warnings": _warnings(solved[""], {name: solved[name] for name in order}),
    }
    if any(x.row[-1] == "estimate" for x in solved.values()):
        frame.attrs["seed"] = checked.seed
    warn(frame.attrs["warnings"])
    return frame


def _groups(model: Model, given: Any) -> dict[str, list[str]]:
    if given is None:
        given = [name for name, item in model.stations.items() if item.ends] or [*model.stations]
    named = isinstance(given, Mapping)
    groups = {}
    for entry in numbers.one_or_more(given.items() if named else given):
        label, item = entry if named else (None, entry)
        names = sorted(item, key=str) if isinstance(item, set | frozenset) else item
        names = [find_station(name, model.stations).name for name in numbers.one_or_more(names)]
        if (label := numbers.name_of(label) if named else " + ".join(names)) in groups:
            raise ModelError(f"{label!r} is listed twice")
        groups[label] = names
    return groups


def _solve(method: str, sampled: bool, model: Model, options: Options, tick: Tick) -> _Failure:
    """An estimate stops once `overall` is precise. The median class would take far longer."""
    network = compile_model(model)
    survey, sampled = Survey(network, options), sampled and covers("monte-carlo", network.features)
    chosen = "monte-carlo" if sampled else survey.choose(method).method
    if chosen == "monte-carlo":
        from lossnet._methods.product_form.monte_carlo import prepare  # Both are slow to import.
    elif chosen == "simulate":
        from lossnet._methods.simulate import prepare
    if chosen in ("monte-carlo", "simulate"):
        answer = with_traffic_congestion(network, prepare(network, options, overall=True).run(tick))
    else:
        _, answer = survey.answer(method, tick)
    blocking = answer.blocking.value
    worst = int(np.argmax(blocking >= blocking.max() * (1 - _TIE)))
    row = [*answer.overall.at(0), float(blocking[worst]), network.streams[worst].name, answer.kind]
    return _Failure(row, int(np.sum(blocking >= 1 - _TIE)), network.warnings, answer.warnings)


def _warnings(intact: _Failure, failed: Mapping[str, _Failure]) -> list[str]:
    """The intact model's, then one on what failures do to the model and one on their answers."""
    known = intact.model_warnings + intact.method_warnings
    of_model, of_method = {}, {}
    for name, (_, lost, model_warnings, method_warnings) in failed.items():
        if new := [text for text in model_warnings if text not in known]:
            total = f"; in all, {lost:,} classes are always lost" if lost > 1 else ""
            of_model[name] = new[0] + total
        if new := [text for text in method_warnings if text not in known]:
            of_method[name] = new[0]
    warnings = list(known)
    for texts in filter(None, (of_model, of_method)):
        (name, text), *others = texts.items()
        likewise = f" (and likewise with {counted(len(others), 'more failure')})" if others else ""
        warnings.append(f"with {name!r} out, {text}{likewise}")
    return warnings
