"""Testing capacities with nothing out, and with any links cut."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from lossnet import _limits
from lossnet._analysis.search.demand import peak_load, requests_of
from lossnet._analysis.search.domain import Domain, domain_of
from lossnet._analysis.search.evaluation import Evaluation, Evaluator
from lossnet._analysis.search.guess import Scenario
from lossnet._analysis.search.problem import Problem
from lossnet._analysis.search.stages import SHORTEST_RUN, Sampling
from lossnet._analysis.search.variable import Variable
from lossnet._compiler.features import covers
from lossnet._compiler.network import Network, Stream, Subset
from lossnet._errors import ModelError, UnsupportedError
from lossnet._model import paths
from lossnet._model.needs import Amounts
from lossnet._text.figures import first_few
from lossnet_solvers.arrays import Tick

_AMPLE = 0.2
"""An outage at less than this share of the target, by a rough solve, first gets a short run."""


def cut(stations: Sequence[str]) -> dict[str, Any]:
    """The changes that take stations out, whatever resources they have."""
    return {f"stations.{paths.quote(name)}.count": 0 for name in stations}


class _Outage(NamedTuple):
    links: tuple[str, ...]
    network: Network
    evaluate: Evaluator
    """Its target leaves out the classes that are `disconnected`."""
    disconnected: list[str]


class Survival(Evaluator):
    """Tests changes under each outage, and reports the outage that fares worst."""

    def __init__(self, problem: Problem, network: Network, survive: int, tick: Tick) -> None:
        """`network` is the outline with nothing out."""
        super().__init__(problem, tick)
        if problem.offered or problem.alpha_cut:
            raise UnsupportedError("takes neither a trace nor a fuzzy model")
        links = [name for name, x in network.model.stations.items() if x.ends and not x.is_cut]
        if not links or all(isinstance(x.needs, Amounts) for x in network.model.classes.values()):
            raise ModelError(
                "needs links, which are stations with `ends`, and classes with a Route that can go "
                "round a cut; for a network, give paths=1"
            )
        sizes = range(min(survive, len(links)) + 1)
        needs = sum(map(len, requests_of(network))) * sum(math.comb(len(links), n) for n in sizes)
        _limits.within(needs, _limits.OUTAGE_NEEDS, "needs of all classes under all cuts")
        large = problem.prefers_proof and covers("product form", network.features)
        if large and problem.method == "auto":
            problem = replace(problem, method="bounds")  # Sampling each cut would take an hour.
        problem = replace(problem, model=network.model, prefers_proof=True)
        outages = [self._outage(problem, out) for n in sizes for out in combinations(links, n)]
        if pathless := outages[0].disconnected:
            raise ModelError(f"class {pathless[0]!r} has no path even with nothing out")
        self._outages, self._order = outages, list(range(len(outages)))
        self.passed: set[int] | None = None
        """If it is a set, it gathers the outages whose estimates pass, to be left out from then."""
        self._ample: dict[int, bool] = {}
        self.scenarios = [Scenario(x.network, x.evaluate.problem.target) for x in outages]
        self.disconnected = {" + ".join(x.links): x.disconnected for x in outages if x.disconnected}
        if cuts := [
            f"{links!r} cuts off {first_few([*map(repr, classes)])}"
            for links, classes in self.disconnected.items()
        ]:
            more = f"; and so do {len(cuts) - 3:,} more cuts" if len(cuts) > 3 else ""
            self.warnings.append(f"no capacities survive every cut: {'; '.join(cuts[:3])}{more}")

    def _outage(self, problem: Problem, out: tuple[str, ...]) -> _Outage:
        problem = replace(problem, model=problem.model.replace(cut(out)))
        network, target = problem.outline({}), problem.target
        lost = [k for k, stream in enumerate(network.streams) if _is_disconnected(network, stream)]
        lost = [k for k in lost if out or target.class_limits[k] < 1]
        evaluate = Evaluator(replace(problem, target=target.excusing(lost)), self.report_progress)
        return _Outage(out, network, evaluate, [network.streams[k].name for k in lost])

    def _evaluate(self, changes: Mapping[str, Any], sampling: Sampling, every: bool) -> Evaluation:
        found: dict[int, Evaluation] = {}
        worst = 0
        for k in [k for k in self._order if k not in (self.passed or ())]:
            last = self._under(k, changes, sampling)
            if not found or last.excess > found[worst].excess:
                worst, reported = k, last
            found[k] = last.verdict()._replace(figures=last.figures)
            if not (last.meets or every):
                break
        figures = {k: x.figures[0] for k, x in found.items()}
        if self.passed is not None:
            sampled = not reported.is_approximate
            self.passed |= {k for k, x in found.items() if x.meets and not x.proven and sampled}
            figures |= dict.fromkeys(self.passed, (np.zeros(len(self.problem.target.limits)),) * 3)
        self._order.sort(key=lambda k: k != worst)  # It is the likeliest to fail the next time.
        out = " and ".join(map(repr, self._outages[worst].links)) or "nothing"
        all_proven = not self.passed and all(x.proven for x in found.values())
        return reported._replace(
            proven=all_proven if reported.meets else reported.proven,
            seconds=sum(x.seconds for x in found.values()),
            why_missed=lambda: f"and {out} out, {reported.why_missed()}",
            figures=tuple(figures[k] for k in sorted(figures)),
        )

    def _under(self, k: int, changes: Mapping[str, Any], sampling: Sampling) -> Evaluation:
        links, _, evaluate, _ = self._outages[k]
        changes = {**changes, **cut(links)}
        if sampling == "rough":
            found = evaluate(changes, sampling)
            self._ample[k] = found.likely_excess < _AMPLE
            return found
        if self.passed is None:
            return evaluate(changes, sampling)
        if not (self._ample.get(k) and (found := evaluate(changes, SHORTEST_RUN)).meets):
            found = evaluate(changes, sampling)
        if found.result and (found.result.method, evaluate.problem.method) == ("simulate", "auto"):
            for outage in self._outages:  # It is slow to rule out a chain again for each.
                outage.evaluate.problem = replace(outage.evaluate.problem, method="simulate")
        return found

    def domain(self, variable: Variable, step: object) -> Domain:
        """That of the outage which loads it most. A link that any route uses stays in service."""

        def usage(outage: _Outage) -> tuple[float, int]:
            if variable.station.name in outage.links:
                return 0, 0
            network = outage.network
            requests = [x for r in variable.resources(network) for x in requests_of(network)[r]]
            return sum(peak_load(x.stream) * x.prob for x in requests if not x.rank), len(requests)

        busiest = max(self._outages, key=usage)
        found = domain_of(busiest.evaluate.problem, busiest.network, variable, step, self.tick)
        in_service = variable.station.ends and usage(busiest)[1]
        return found._replace(ceiling=2 * found.ceiling, monotone=False).above(bool(in_service))


def _is_disconnected(network: Network, stream: Stream) -> bool:
    if stream.limit == 0:  # The compiler gives this limit to a route that has no path.
        return network.model.classes[stream.name].limit != 0
    return all(
        not isinstance(option, Subset)
        and any(amount and not network.resources[r].capacity for r, amount in option)
        for branch in stream.branches
        for option in branch.options
    )
