"""`optimal_admission`: whom to admit in each state, to earn the most."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from lossnet._compiler.compile import compile_model
from lossnet._compiler.features import obstacle
from lossnet._compiler.network import Network
from lossnet._errors import ConvergenceError, TooLargeError, UnsupportedError, unknown
from lossnet._methods.job import read_options
from lossnet._methods.solve import solve_network
from lossnet._model.model import Model
from lossnet._results.result import Result, announce, unwrap
from lossnet._results.totals import prices
from lossnet._text.layout import Tabular
from lossnet._text.progress import progress
from lossnet_solvers.arrays import Bools, Floats, Ints, tick_part

if TYPE_CHECKING:
    import pandas as pd

    from lossnet._methods.state import State

_INSTEAD = 'ln.size with vary="reserve" finds a reservation, which usually earns nearly as much'


@dataclass(frozen=True, eq=False)
class PolicyTable:
    """Who fits and who is admitted, as state × class. It is a function for `admit=`."""

    classes: list[str]
    counts: Ints
    fits: Bools
    admits: Bools

    def __call__(self, name: str, demand: object, state: "State") -> bool:
        if name not in self._refusals:
            raise unknown("class", name, self.classes)
        refused = self._refusals[name]
        return not refused or tuple(map(state.in_service, self.classes)) not in refused

    @cached_property
    def refuses(self) -> Bools:
        return self.fits & ~self.admits

    @cached_property
    def _refusals(self) -> dict[str, set[tuple[int, ...]]]:
        columns = zip(self.classes, self.refuses.T, strict=True)
        return {name: set(map(tuple, self.counts[own].tolist())) for name, own in columns}


@dataclass(frozen=True, eq=False, repr=False)
class OptimalAdmission(Tabular):
    """The admission policy that earns most. It can be passed as `admit=`.

    >>> m = ln.Model()
    >>> m.add_station("link", 2)
    >>> m.add_class("gold", load=1, needs=["link"], revenue=10)
    >>> m.add_class("bronze", load=1, needs=["link"])
    >>> best = ln.optimal_admission(m)
    >>> round(ln.solve(m, admit=best).revenue, 6), best.result.blocking["bronze"]
    (8.0, 1.0)
    """

    result: Result
    """The exact solution of the model under this policy."""
    baseline: Result
    """That of the model as it is, which admits everyone who fits."""
    _table: PolicyTable = field(kw_only=True)

    _view = "summaries:admission_tables"
    _reads_only_counts = True

    @property
    def revenue(self) -> float:
        """What the policy earns in a time unit."""
        return self.result.revenue

    @property
    def policy(self) -> "pd.DataFrame":
        """Whether each class is admitted, indexed by the numbers in service."""
        import pandas as pd

        table = self._table
        index = pd.MultiIndex.from_arrays(list(table.counts.T), names=table.classes)
        return pd.DataFrame(table.admits, index, table.classes).sort_index()

    def __call__(self, name: str, demand: object, state: "State") -> bool:
        return self._table(name, demand, state)

    def to_frame(self) -> "pd.DataFrame":
        """`policy`, with columns named `admits NAME`, which a file can tell from the index."""
        return self.policy.add_prefix("admits ")

    def to_dict(self) -> dict[str, Any]:
        """All that `Result.to_dict` has, and for each class the states in which it is refused."""
        table = self._table
        refused = [table.counts[own].tolist() for own in table.refuses.T]
        return self.result.to_dict() | {
            "revenue": self.revenue,
            "baseline_revenue": self.baseline.revenue,
            "refused": dict(zip(table.classes, refused, strict=True)),
        }

    @cached_property
    def _law(self) -> Floats:
        """Under the policy, the probability of each of the table's states."""
        measures: Any = unwrap(self.result).answer.measures
        (steady,), table = measures.parts, self._table
        counts = steady.encoding.by_class(steady.counts)
        known = dict(zip(map(tuple, counts.tolist()), steady.law.tolist(), strict=True))
        return np.array([known.get(tuple(row), 0.0) for row in table.counts.tolist()])


def optimal_admission(model: Model, memory: float | None = None) -> OptimalAdmission:
    """Find whom to admit in each state for the most `revenue`, as a Markov decision process.

    Parameters
    ----------
    model
        Each class has fixed needs and exponential service. Its reserves and limits still hold.
    memory
        The most bytes to use, 2 GiB by default. A larger model raises `TooLargeError` at once.

    Returns
    -------
    OptimalAdmission
        With the `revenue`, the exact `result` and the `policy`. `ln.plot.policy` draws it.

    Examples
    --------
    >>> m = ln.Model()
    >>> m.add_station("link", 10)
    >>> m.add_class("gold", load=5, needs=["link"], revenue=5)
    >>> m.add_class("bronze", load=5, needs=["link"], revenue=1)
    >>> best = ln.optimal_admission(m)
    >>> round(best.baseline.revenue, 3), round(best.revenue, 3)
    (23.563, 25.803)
    >>> best.policy.loc[(4, 3)].to_dict()
    {'gold': True, 'bronze': False}
    """
    network, options = compile_model(model), read_options({"memory": memory})
    if cause := obstacle("optimal admission", network.features):
        raise UnsupportedError(f"{cause}, which optimal_admission cannot honour; {_INSTEAD}")
    try:
        table = _best_table(network, options.memory)
        result = solve_network(network, "markov", replace(options, admit=table))
    except TooLargeError as refusal:
        raise TooLargeError(f"too large for optimal_admission: {refusal}. {_INSTEAD}") from None
    baseline = solve_network(network, "exact", options)
    return OptimalAdmission(announce(result), baseline, _table=table)


def _best_table(network: Network, memory: float) -> PolicyTable:
    from lossnet._methods.markov.counted import CountedChain  # These import numba, which is slow.
    from lossnet._methods.markov.encoding import Scope
    from lossnet_solvers.markov.acceleration import Unsettled
    from lossnet_solvers.markov.decisions import best_policy

    everyone = Scope(tuple(range(len(network.streams))), apart=True)
    chain = CountedChain.of(network, everyone, memory)
    with progress("optimal admission") as tick:
        space = chain.explore(tick_part(tick, 0, 0.1))
        fits = space.placement >= 0
        admits = fits.copy()
        # A class that never comes or never fits has no counter, and no effect on the others.
        if counted := [x.variant for x in chain.encoding.placements if x.counter >= 0]:
            solving = tick_part(tick, 0.1, 0.9)
            try:
                admits[:, counted] &= best_policy(
                    space, chain.rates[0], counted, prices(network)[counted], solving
                )
            except Unsettled as failure:
                raise ConvergenceError(f"optimal_admission: {failure}; {_INSTEAD}") from None
    return PolicyTable(network.class_names, chain.encoding.by_class(space.counts), fits, admits)
