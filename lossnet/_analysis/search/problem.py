"""What a search was asked: a model, a target, and how candidates are to be solved."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from lossnet._analysis.search.alpha_cut import AlphaCut, read_alpha_cut
from lossnet._analysis.search.target import Target
from lossnet._compiler.compile import compile_model
from lossnet._compiler.network import Network
from lossnet._errors import ModelError, UnsupportedError, at
from lossnet._methods.job import Options
from lossnet._methods.options import ALWAYS_TAKEN, SolveOptions, options_for, refuse_unused
from lossnet._methods.workers import with_common_seed
from lossnet._model import numbers
from lossnet._model.model import Model
from lossnet._traces.options import TraceOptions

if TYPE_CHECKING:
    from lossnet._traces.offered import Offered


class TracedOptions(SolveOptions, TraceOptions, total=False):
    """Those of `ln.solve`, and those of `ln.replay` for a `trace`."""


class SearchOptions(TracedOptions, total=False):
    confidence: float | str | None


@dataclass(frozen=True, eq=False)
class Problem:
    model: Model
    target: Target
    method: str
    options: Options
    offered: "Offered | None"
    """The trace that replaces the model's own traffic."""
    alpha_cut: AlphaCut | None
    confidence: float | None = None
    """The chance with which the traffic behind the trace must meet the target."""
    prefers_proof: bool = False
    """A narrow bracket that contains the target counts as a miss, and no estimate is made."""

    @property
    def crisp_model(self) -> Model:
        return self.alpha_cut.busiest if self.alpha_cut else self.model

    def outline(self, changes: Mapping[str, Any]) -> Network:
        """The changed model, compiled only to read its demands and features. Nobody need fit."""
        traced = self.offered is not None
        network = compile_model(self.crisp_model.replace(changes), not traced, must_fit=False)
        # `on_event=` only watches, so it spoils no proof.
        if given := dict.fromkeys(self.options.deciders, "the call"):
            network = replace(network, features={**network.features, **given})
        if self.offered is not None:
            from lossnet._traces.demands import with_gangs_of  # Slow to import.

            network = with_gangs_of(network, self.offered.trace)
        self.target.check(network, traced)
        return network


def read_problem(
    model: Model,
    target: Target,
    method: str,
    options: Mapping[str, Any],
    trace: Any = None,
    columns: Mapping[str, str] | None = None,
    alpha: float | None = None,
) -> Problem:
    given = dict(options)
    if target.metric == "service_level" and given.get("within") is None:
        raise ModelError("service_level needs its time: give within=")
    confidence = given.pop("confidence", None)
    offered = take_trace(model, trace, columns, method, given)
    if confidence is not None:
        with at("confidence"):
            if not 0 < (confidence := float(numbers.share(confidence))) < 1:
                raise ModelError("must be between 0 and 1, as in 0.9 or 90%")
            if not offered:
                raise ModelError("is for the sampling error of a log, but there is no trace=")
    if offered:
        offered = offered.for_decisions()
    checked = with_common_seed(options_for(method, given, ALWAYS_TAKEN))
    return Problem(
        model, target, method, checked, offered, read_alpha_cut(model, alpha), confidence
    )


def take_trace(
    model: Model, source: Any, columns: Any, method: str, options: dict[str, Any]
) -> "Offered | None":
    """Read a trace, if there is one, and remove the options for reading it from `options`."""
    if source is None:
        if columns is not None:
            raise ModelError("columns= names the columns of a trace, but there is no trace=")
        for key in options.keys() & {"scale", "turned_away", "where", "since", "until"}:
            raise ModelError(
                f"{key}= changes a trace, but there is no trace=; for a model's own traffic, "
                "set its loads or use max_load"
            )
        return None
    if method != "auto":
        raise ModelError("a trace is replayed, so it takes no method")
    for key in ("admit", "choose", "on_event"):
        if options.get(key) is not None:
            raise UnsupportedError(f"the replay of a trace cannot honour {key}=")
    refuse_unused(options, {*ALWAYS_TAKEN, "replications", "within"}, "the replay of a trace")
    from lossnet._traces.offered import read_offered

    reading = {key: options.pop(key) for key in options.keys() - SolveOptions.__annotations__}
    drawing = {key: options.get(key) for key in ("seed", "replications")}
    return read_offered(source, model, columns, reading | drawing)
