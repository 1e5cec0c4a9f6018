"""The keyword options of the public calls: their types, and whether a call can use them."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, TypedDict

from lossnet._compiler.features import covers
from lossnet._compiler.network import Network
from lossnet._errors import ModelError, unknown
from lossnet._methods.job import Options, read_options
from lossnet._methods.registry import METHOD_NAMES, METHODS


class RunOptions(TypedDict, total=False):
    """Those that `auto`, the searches and replay always take. `ln.solve` describes each."""

    seed: int | None
    rtol: float | None
    seconds: float | None
    workers: int | None


class SamplingOptions(RunOptions, total=False):
    """Those of a simulated forecast."""

    memory: float | None
    arrivals: float | None
    replications: int | None
    executor: Any


class SimulateOptions(SamplingOptions, total=False):
    warmup: float | None
    split: bool | None
    within: float | None
    admit: Callable[..., bool] | None
    choose: Callable[..., Any] | None
    on_event: Callable[..., None] | None


class SolveOptions(SimulateOptions, total=False):
    grid: Mapping[str, float | Mapping[str, float]] | None


ALWAYS_TAKEN = frozenset(RunOptions.__annotations__)


def options_for(
    method: str,
    given: Mapping[str, Any],
    also: Collection[str] = (),
    network: Network | None = None,
) -> Options:
    """Check the name of a method and the options given with it.

    An option that the method could not use is an error, unless the call itself uses it: those are
    named in `also`. With a `network`, `auto` stands only for the methods that serve it.
    """
    if not isinstance(method, str) or method not in METHOD_NAMES:
        raise unknown("method", method, METHOD_NAMES)
    if not given:
        return Options()
    options, call = read_options(given), f'method="{method}"'
    names = [name for name, item in METHODS.items() if method in ("auto", name, item.kind)]
    if network and method == "auto":
        names = [name for name in names if covers(name, network.features)] or names
        call = f"on this model, {call}"
    usable = {"memory", *also}.union(*(METHODS[name].options for name in names))
    # A function changes the model, so it is the table of features that refuses one.
    refuse_unused(given, {*usable, "admit", "choose", "on_event"}, call)
    return options


def refuse_unused(given: Mapping[str, Any], usable: Collection[str], call: str) -> None:
    """Raise if one of `solve`'s options is given, as other than None, and is not `usable`."""
    for key, value in given.items():
        if value is not None and key in SolveOptions.__annotations__ and key not in usable:
            users = [name for name, method in METHODS.items() if key in method.options]
            advice = f"; it is an option of {', '.join(users)}" if users else ""
            raise ModelError(f"{call} has no use for {key}={advice}")
