"""What a class asks for, where the rows of a trace give some of its amounts."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

from lossnet._compiler.network import Branch, Network, Stream, Subset, with_amounts
from lossnet._compiler.scales import is_fixed
from lossnet._errors import UnsupportedError
from lossnet._io.units import SECONDS
from lossnet._model.numbers import Exact
from lossnet._traces.reading import Trace
from lossnet._traces.times import UNIT_NAMES
from lossnet_solvers.arrays import Floats


class FromRow(NamedTuple):
    """An amount that each row gives, and what an empty cell stands for, if anything."""

    default: Exact | None


def amounts_by_resource(network: Network, trace: Trace) -> dict[int, Floats]:
    return {network.index[key]: values for key, values in trace.amounts.items()}


def with_gangs_of(network: Network, trace: Trace) -> Network:
    """The network with the feature `gang`, if the trace has rows of several machines."""
    if trace.machines is None:
        return network
    return replace(network, features={"gang": "the trace", **network.features})


def check_time_unit(network: Network, stream: Stream, trace: Trace) -> None:
    """A class's patience and delay before a retry are in the model's unit, and so must rows be."""
    own, unit = network.model.time_unit, UNIT_NAMES.get(trace.unit or 0)
    if (
        (stream.patience or stream.retry)
        and own
        and unit
        and SECONDS.get(own.lower()) != trace.unit
    ):
        raise UnsupportedError(
            f"the `{'patience' if stream.patience else 'retry'}` of class {stream.name!r} is in "
            f"{own}, but the trace is in {unit}; give both one time_unit"
        )


def traced(network: Network, stream: Stream, given: Collection[int]) -> Stream:
    """The class with its amounts of the `given` resources taken from rows, and no randomness."""
    if stream.retry and stream.retry.prob:
        raise UnsupportedError(
            f"class {stream.name!r} has `retry`, which is random; remove it, or use ln.simulate"
        )
    outcomes = {_options(network, stream, branch, given) for branch in stream.branches}
    if len(outcomes) > 1:
        outcomes = {_without_defaults(options) for options in outcomes}
    options = outcomes.pop()
    amounts = [amount for option in options for _, amount in option]
    if outcomes or not all(is_fixed(amount) or type(amount) is FromRow for amount in amounts):
        raise _random_demand(stream)
    branches = (Branch(1.0, options),)
    # The rows are the customers, so only a batch that must stay whole still has a meaning.
    batch = stream.batch if stream.batch and stream.batch.whole else None
    return stream._replace(
        branches=branches, batch=batch, sources=None, peakedness=1, rates=(), mean_services=()
    )


def _options(network: Network, stream: Stream, branch: Branch, given: Collection[int]) -> Any:
    """A column holds in the options that use its station, or in all if none does."""
    options: list[dict[int, Any]] = []
    for option in branch.options:
        if isinstance(option, Subset):
            if not all(resource in given for resource in option.resources):
                raise _random_demand(stream)
            option = tuple((resource, 0) for resource in option.resources)
        options.append(dict(option))
    stations = [{network.resources[r].station for r in option} for option in options]
    for resource in given:
        station = network.resources[resource].station
        using = [option for option, used in zip(options, stations, strict=True) if station in used]
        kind = network.resources[resource].kind
        # A column that is named as a type is for the stations at which the class takes that type.
        elsewhere = kind and any(network.resources[r].kind == kind for x in options for r in x)
        for amounts in using or ([] if elsewhere else options):
            own = amounts.get(resource, 0)
            amounts[resource] = FromRow(own if is_fixed(own) else None)
    # The rows' gangs are formed later.
    return tuple(
        with_amounts(option, sorted(amounts.items()), machines=1, gang=frozenset())
        for option, amounts in zip(branch.options, options, strict=True)
    )


def _without_defaults(options: Any) -> Any:
    return tuple(
        with_amounts(option, ((r, FromRow(None) if type(x) is FromRow else x) for r, x in option))
        for option in options
    )


def _random_demand(stream: Stream) -> UnsupportedError:
    return UnsupportedError(
        f"class {stream.name!r} has a random demand, so its replay would not be exact; give the "
        "trace a column for each such amount, or use ln.simulate"
    )
