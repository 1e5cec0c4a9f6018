"""Fuzzy loads by the extension principle: the range of a measure over each α-cut.

L. A. Zadeh, "The concept of a linguistic variable and its application to approximate reasoning",
Information Sciences 8, 1975.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias, Unpack

import numpy as np
from numpy.typing import ArrayLike

from lossnet._compiler.compile import compile_model
from lossnet._errors import ModelError, at, brief, warn
from lossnet._methods.job import Options
from lossnet._methods.options import SolveOptions, options_for
from lossnet._methods.solve import solve_network
from lossnet._methods.workers import with_common_seed
from lossnet._model import numbers, paths
from lossnet._model.model import Model, check_model
from lossnet._model.traffic import FuzzyNumber
from lossnet._results.answer import KINDS, Kind
from lossnet._results.result import Result
from lossnet._text.layout import Tabular
from lossnet._text.progress import progress
from lossnet_solvers.arrays import Floats
from lossnet_solvers.search.extremes import BoxSearch

if TYPE_CHECKING:
    import pandas as pd

Measure: TypeAlias = Callable[[Result], float]

_ALPHAS = tuple(step / 10 for step in range(11))


@dataclass(frozen=True, eq=False, repr=False)
class FuzzyResult(Tabular):
    """A fuzzy measure: at `alphas[i]` it ranges from `lower[i]` to `upper[i]`.

    `kind` is the weakest kind among the answers that were used, and `seed` the one that all
    estimates shared.

    >>> m = ln.example("pool").replace({"classes.c0.load": ln.Triangular(20, 30, 35)})
    >>> f = ln.fuzzy(m, lambda r: r.overall)
    >>> f.kind, f.membership(f.lower[-1]), f.membership(0.5)
    ('exact', 1.0, 0.0)
    """

    alphas: Floats
    lower: Floats
    upper: Floats
    kind: Kind
    seed: int | None

    _view = "summaries:fuzzy_tables"

    def membership(self, x: ArrayLike) -> Any:
        """The highest α whose cut holds `x`, interpolated between the computed cuts."""
        order, values = np.argsort(self.alphas), np.asarray(x, dtype=float)
        rising = _level(values, self.lower[order], self.alphas[order])
        falling = _level(-values, -self.upper[order], self.alphas[order])
        degree = np.minimum(rising, falling)
        return degree if degree.ndim else float(degree)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each α, with `lower` and `upper`."""
        import pandas as pd

        index = pd.Index(self.alphas, name="alpha")
        return pd.DataFrame({"lower": self.lower, "upper": self.upper}, index)


def fuzzy(
    model: Model,
    measure: Measure,
    alphas: Iterable[float] = _ALPHAS,
    method: str = "auto",
    **options: Unpack[SolveOptions],
) -> FuzzyResult:
    """The range of `measure(result)` as the model's fuzzy numbers range over each α-cut.

    Extremes are sought inside a cut as well as at its corners, by a scan and then local searches.

    Parameters
    ----------
    model
    measure
        Turns a `Result` into one number.
    alphas
        The levels of membership, from 0 (all that is possible) to 1 (the most plausible).
    method, **options
        As in `ln.solve`.

    Returns
    -------
    FuzzyResult

    Examples
    --------
    >>> m = ln.Model()
    >>> m.add_station("trunks", 12)
    >>> m.add_class("calls", load=ln.Triangular(8, 10, 11), needs=["trunks"])
    >>> f = ln.fuzzy(m, lambda r: r.blocking["calls"], alphas=[0, 1])
    >>> f.lower.round(4), f.upper.round(4)
    (array([0.0514, 0.1197]), array([0.1589, 0.1197]))
    """
    with at("alphas"):
        levels = [numbers.probability(alpha) for alpha in numbers.listed(alphas)]
    crisp = _CrispMeasure(model, measure, method, options_for(method, options))
    search = BoxSearch(crisp.at, crisp.is_estimated)
    with progress("fuzzy") as tick:
        search.scan(*crisp.cut(min(levels)))
        for done, alpha in enumerate(sorted(set(levels)), 1):
            search.minimise(*crisp.cut(alpha), sign=1)
            search.minimise(*crisp.cut(alpha), sign=-1)
            tick(done / len(levels))
    # Every point counts for every cut that holds it, so the cuts nest.
    values = [search.within(*crisp.cut(alpha))[1] for alpha in levels]
    warn(list(crisp.warnings)[:5])
    return FuzzyResult(
        alphas=np.array(levels, dtype=float),
        lower=np.array([found.min() for found in values]),
        upper=np.array([found.max() for found in values]),
        kind=max(crisp.kinds, key=list(KINDS).index),
        seed=crisp.options.seed if crisp.is_estimated() else None,
    )


def worst_case(
    model: Model, measure: Measure, alpha: float, method: str, options: Options
) -> Model:
    """The crisp model at which the measure is largest over a cut. Raises no result's warnings."""
    crisp = _CrispMeasure(model, measure, method, options)
    search, box = BoxSearch(crisp.at, crisp.is_estimated), crisp.cut(alpha)
    search.scan(*box)
    search.minimise(*box, sign=-1)
    points, values = search.within(*box)
    return model.replace(crisp.changes(points[values.argmax()]))


def fuzzy_fields(model: Model) -> dict[str, FuzzyNumber]:
    """The model's fuzzy numbers, by dotted path."""
    return {
        f"classes.{paths.quote(name)}.{key}": value
        for name, customer in model.classes.items()
        for key, value in customer.given().items()
        if isinstance(value, FuzzyNumber)
    }


class _CrispMeasure:
    """The measure at a point, which has one crisp value for each fuzzy number."""

    def __init__(self, model: Model, measure: Measure, method: str, options: Options) -> None:
        check_model(model)
        if not callable(measure):
            raise ModelError(f"measure: must be a function of a result, got {brief(measure)}")
        self._model, self._measure, self._method = model, measure, method
        self._fields = fuzzy_fields(model)
        self.options = with_common_seed(options)
        self.kinds: set[Kind] = set()
        self.warnings: dict[str, None] = {}

    def is_estimated(self) -> bool:
        return "estimate" in self.kinds

    def cut(self, alpha: float) -> tuple[Floats, Floats]:
        """The lowest and the highest point of an α-cut."""
        ends = np.array([sorted(item.cut(alpha)) for item in self._fields.values()], dtype=float)
        return ends.reshape(-1, 2)[:, 0], ends.reshape(-1, 2)[:, 1]

    def changes(self, point: Floats) -> dict[str, float]:
        return dict(zip(self._fields, point.tolist(), strict=True))

    def at(self, point: Floats) -> float:
        changes = self.changes(point)
        place = ", ".join(f"{path} = {value:g}" for path, value in list(changes.items())[:4])
        with at(f"at {place}" if place else "the model"):
            network = compile_model(self._model.replace(changes))
            result = solve_network(network, self._method, self.options)
            value = self._measure(result)
            if not numbers.is_number(value) or math.isnan(value):
                raise ModelError(f"the measure must give one number, got {brief(value)}")
        self.kinds.add(result.kind)
        self.warnings |= dict.fromkeys(result.warnings)
        return float(value)


def _level(x: Floats, ends: Floats, alphas: Floats) -> Floats:
    """The highest α at which rising `ends` are at most x; 0 below them all."""
    return np.asarray(np.interp(x, ends, alphas, left=0))
