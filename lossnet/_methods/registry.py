"""Every method, with the options that it reads. Its features are in `_compiler/features.py`."""

from dataclasses import dataclass, replace
from importlib import import_module

from lossnet._compiler.features import covers, obstacle
from lossnet._compiler.network import Network
from lossnet._errors import UnsupportedError
from lossnet._methods.job import Job, Options
from lossnet._results.answer import Kind
from lossnet._results.peaked import with_traffic_congestion

_SAMPLING = ("seed", "rtol", "seconds", "workers", "executor")
_RUN = ("arrivals", "replications", "warmup", "split", "within", "admit", "choose", "on_event")


@dataclass(frozen=True)
class Method:
    name: str
    """Also its column in the table of features."""
    kind: Kind
    prepare_with: str
    """`module:function` under `lossnet._methods`, imported on first use. It returns a `Job`."""
    summary: str
    options: tuple[str, ...] = ()
    """Those that it reads besides `memory`, which all do."""

    def prepare(self, network: Network, options: Options) -> Job:
        """Cost the work, or raise `UnsupportedError` or `TooLargeError` with the reason."""
        self.check_features(network, options)
        module, function = self.prepare_with.split(":")
        job: Job = getattr(import_module(f"lossnet._methods.{module}"), function)(network, options)
        return replace(job, run=lambda tick: with_traffic_congestion(network, job.run(tick)))

    def check_features(self, network: Network, options: Options) -> None:
        features = features_in_play(network, options)
        if cause := obstacle(self.name, features):
            able = [name for name in METHODS if covers(name, features)]
            advice = f"; use {' or '.join(able)}" if able else ""
            raise UnsupportedError(f"{cause}, which {self.name} cannot honour{advice}")


def features_in_play(network: Network, options: Options) -> dict[str, str]:
    """The model's features, and those that the call adds by giving functions."""
    given = options.deciders if options.on_event is None else [*options.deciders, "callback"]
    return {**network.features, **dict.fromkeys(given, "the call")}


# `auto` tries the estimates in this order.
METHODS = {
    method.name: method
    for method in (
        Method(
            "recursion",
            "exact",
            "product_form.exact:recursion",
            "Kaufman-Roberts and Ross, over one or a few resources",
        ),
        Method(
            "convolution",
            "exact",
            "product_form.convolution:prepare",
            "Eliminates stations one by one; continuous demands get a proven bracket",
            ("grid",),
        ),
        Method("enumerate", "exact", "product_form.exact:enumeration", "Lists the feasible states"),
        Method(
            "markov",
            "exact",
            "markov:prepare",
            "A sparse Markov chain, for exponential models without product form",
            ("within", "workers", "admit"),
        ),
        Method(
            "bounds",
            "bracket",
            "product_form.bounds:prepare",
            "Proven lower and upper bounds, which tighten as blocking gets rarer",
            ("seed",),
        ),
        Method("whitt", "bound", "product_form.whitt:prepare", "A proven upper bound"),
        Method(
            "fixed-point",
            "approximation",
            "reduced_load:prepare",
            "The reduced-load approximation, each station solved as a multi-rate pool",
        ),
        Method(
            "monte-carlo",
            "estimate",
            "product_form.monte_carlo:prepare",
            "Samples the product form",
            _SAMPLING,
        ),
        Method("simulate", "estimate", "simulate:prepare", "The event simulator", _SAMPLING + _RUN),
    )
}
METHOD_NAMES = ("auto", "exact", *METHODS)
SHARED_PRODUCT_FORM = Method(
    "recursion",  # It takes all that the other two engines do.
    "exact",
    "product_form.exact:prepare",
    "The quickest product-form engine for each independent component",
)
