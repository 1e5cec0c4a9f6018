"""Choosing a method: `exact` takes the cheapest exact one, `auto` falls back on an estimate."""

from dataclasses import dataclass, field

from lossnet._compiler.features import PRODUCT_FORM
from lossnet._compiler.network import Network
from lossnet._errors import LossnetError, TooLargeError, UnsupportedError, unknown
from lossnet._methods.job import Job, Options
from lossnet._methods.registry import METHODS, features_in_play

METHOD_NAMES = ("auto", "exact", *METHODS)
AUTO_SECONDS = 30
"""The longest that `auto` expects to wait for an exact answer."""
INSTANT = 2e-3
"""Below this many seconds, looking for a faster method would cost more than it could save."""


@dataclass
class Survey:
    """The methods that have been asked about a network, with their jobs or their refusals."""

    network: Network
    options: Options
    outcomes: dict[str, Job | LossnetError] = field(default_factory=dict)

    def ask(self, name: str) -> Job | None:
        if name not in self.outcomes:
            try:
                self.outcomes[name] = METHODS[name].prepare(self.network, self.options)
            except (UnsupportedError, TooLargeError) as refusal:
                self.outcomes[name] = refusal
        outcome = self.outcomes[name]
        return outcome if isinstance(outcome, Job) else None

    def choose(self, method: str) -> Job:
        if method == "auto":
            return self._auto()
        if method == "exact":
            return self._cheapest_exact() or self._refuse_exact()
        if not isinstance(method, str) or method not in METHODS:
            raise unknown("method", method, METHOD_NAMES)
        if job := self.ask(method):
            return job
        refusal = self.outcomes[method]
        if isinstance(refusal, TooLargeError) and METHODS[method].kind == "exact":
            raise TooLargeError(
                f'{method}: {refusal}. Use method="auto", which chooses one that fits'
            )
        assert isinstance(refusal, LossnetError)
        raise refusal

    def _cheapest_exact(self) -> Job | None:
        best = None
        for name, method in METHODS.items():
            # A chain has the product form's states and more work for each, so it never wins there.
            outdone = name == "markov" and self._features() <= PRODUCT_FORM
            if method.kind == "exact" and not outdone and (job := self.ask(name)):
                best = job if best is None or job.seconds < best.seconds else best
                if best.seconds < INSTANT:
                    break
        return best

    def _auto(self) -> Job:
        exact = self._cheapest_exact()
        if exact and exact.seconds <= AUTO_SECONDS:
            return exact
        estimators = [name for name, method in METHODS.items() if method.kind == "estimate"]
        for name in estimators:
            if job := self.ask(name):
                return job
        return exact or self.choose(estimators[-1])

    def _refuse_exact(self) -> Job:
        able = [name for name, method in METHODS.items() if method.supports >= self._features()]
        advice = [
            f'"{name}" ({METHODS[name].kind})' for name in able if METHODS[name].kind != "exact"
        ]
        reasons: dict[str, list[str]] = {}
        for name, refusal in self.outcomes.items():
            if name in able:
                reasons.setdefault(str(refusal), []).append(name)
        if not reasons:
            found = {
                str(self.outcomes[name]).split(", which")[0] for name in ("convolution", "markov")
            }
            reasons = {" and ".join(sorted(found)): []}
        lines = "".join(
            f"\n  {', '.join(names)}{': ' * bool(names)}{reason}"
            for reason, names in reasons.items()
        )
        large = any(isinstance(refusal, TooLargeError) for refusal in self.outcomes.values())
        lines += f"\nUse the method {' or '.join(advice)}."
        if large:
            raise TooLargeError(f"the model is too large for an exact answer:{lines}")
        raise UnsupportedError(f"no exact method serves the model:{lines}")

    def _features(self) -> set[str]:
        return set(features_in_play(self.network, self.options))
