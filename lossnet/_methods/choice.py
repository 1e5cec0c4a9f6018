"""Choosing a method: `exact` takes the cheapest exact one, and `auto` falls back on others."""

from dataclasses import dataclass, field
from typing import NoReturn

from lossnet._compiler.features import covers, obstacle
from lossnet._compiler.network import Network
from lossnet._errors import ConvergenceError, LossnetError, TooLargeError, UnsupportedError
from lossnet._methods.job import DEFAULT_RTOL, Job, Options
from lossnet._methods.registry import METHODS, SHARED_PRODUCT_FORM, features_in_play
from lossnet._results.answer import Answer, Kind
from lossnet_solvers import budgets
from lossnet_solvers.arrays import Tick, no_tick

_ASKED = METHODS | {"exact": SHARED_PRODUCT_FORM}


@dataclass
class Survey:
    """The methods that have been asked about a network, with their jobs or their refusals."""

    network: Network
    options: Options
    outcomes: dict[str, Job | LossnetError] = field(default_factory=dict)

    def ask(self, name: str) -> Job | None:
        if name not in self.outcomes:
            try:
                self.outcomes[name] = _ASKED[name].prepare(self.network, self.options)
            except (UnsupportedError, TooLargeError) as refusal:
                self.outcomes[name] = refusal
        outcome = self.outcomes[name]
        return outcome if isinstance(outcome, Job) else None

    def choose(self, method: str) -> Job:
        if method == "auto":
            return self._auto()
        if method == "exact":
            return self._cheapest_exact() or self._refuse_exact()
        if job := self.ask(method):
            return job
        refusal = self.outcomes[method]
        if isinstance(refusal, TooLargeError) and METHODS[method].kind == "exact":
            raise TooLargeError(f'too large for {method}: {refusal}. Use method="auto"')
        assert isinstance(refusal, LossnetError)
        raise refusal

    def answer(self, method: str, tick: Tick) -> tuple[str, Answer]:
        """The method that answered, and its answer."""
        job = self.choose(method)
        try:
            return job.method, job.run(tick)
        except (ConvergenceError, TooLargeError):
            # An exact method may learn only on its way that it cannot finish.
            if method != "auto" or job.kind == "estimate" or not (estimate := self._estimate()):
                raise
        return estimate.method, estimate.run(tick)

    def _estimate(self) -> Job | None:
        """The job of the first estimating method that accepts the network."""
        return next(filter(None, map(self.ask, _named("estimate"))), None)

    def _cheapest_exact(self) -> Job | None:
        names, features = _named("exact"), features_in_play(self.network, self.options)
        if self.options.grid:
            names = ["convolution"]
        elif covers(SHARED_PRODUCT_FORM.name, features):
            # A chain would have the same states and more work for each, so it is not asked. But
            # the recursions for batches and balanced sharing take only lone pools.
            served = covers("enumerate", features) or self.ask("exact")
            names = ["exact" if served else "markov"]
        jobs = [job for name in names if (job := self.ask(name))]
        return min(jobs, key=lambda job: job.seconds, default=None)

    def _auto(self) -> Job:
        # A user's function may have a memory, which the chain would not follow.
        admit = self.options.admit
        known = admit is None or getattr(admit, "_reads_only_counts", False)
        exact = self._cheapest_exact() if known else None
        if exact and exact.seconds <= budgets.AUTO_EXACT and not exact.loose:
            return exact
        if job := self._close_bracket() or self._estimate() or exact:
            return job
        if self.ask("bounds"):
            raise TooLargeError(
                f"too large to solve or to sample: {self.outcomes['monte-carlo']}"
                + '. Use method="bounds" for a proven bracket'
            )
        return self.choose(_named("estimate")[-1])

    def _close_bracket(self) -> Job | None:
        """`bounds`, if it has every class within `rtol`. Only running it can tell.

        It is quick, and its result is cached for the answer or for Monte Carlo to use.
        """
        rtol = self.options.rtol or (0 if self.options.seconds else DEFAULT_RTOL)
        if not (rtol and (job := self.ask("bounds"))):
            return None
        return job if job.run(no_tick).details["widest"] <= rtol else None

    def _refuse_exact(self) -> NoReturn:
        features = features_in_play(self.network, self.options)
        obstacles = {name: obstacle(_ASKED[name].name, features) for name in self.outcomes}
        # The reasons of methods that take the model's features say more than those of the rest.
        refusals = [error for name, error in self.outcomes.items() if not obstacles[name]]
        reasons = map(str, refusals or obstacles.values())
        *others, last = _named("estimate")
        estimator = next((name for name in others if self.ask(name)), last)
        message = f'{"; ".join(dict.fromkeys(reasons))}. For an estimate, use method="{estimator}"'
        if estimator == "monte-carlo":
            message += '; for a bound, "whitt" or "bounds"'
        if any(isinstance(error, TooLargeError) for error in refusals):
            raise TooLargeError(f"too large for an exact answer: {message}")
        raise UnsupportedError(f"no exact method serves this model: {message}")


def _named(kind: Kind) -> list[str]:
    return [name for name, method in METHODS.items() if method.kind == kind]
