"""The table of features: which method, engine or theorem holds for which kind of model.

A row is a feature that a model can have. A column is a method, an engine or a theorem, and `x`
marks the features for which it holds. The table is printed in three parts, and a part leaves out
the rows in which it has no `x`.

Each class field, `Route` argument, station argument and model setting that is in use is a feature
under its own name, unless it is in `COMPILED_AWAY`. So a new one is refused by every method, and
no theorem is claimed for it, until it is given a row.
"""

import math
from collections.abc import Iterator, Mapping, Sequence

from lossnet._compiler.network import Alternative, Path, Resource, Stream, Subset
from lossnet._model.laws import Law
from lossnet._model.model import Model
from lossnet._model.needs import parts_of
from lossnet._model.route import Route
from lossnet._model.schema import FIELDS, SETTINGS
from lossnet._model.size import Linear
from lossnet._model.station import Station
from lossnet._model.traffic import Schedule

_METHODS = """
                   recursion
                   | convolution
                   | | enumerate
                   | | | markov
                   | | | | bounds
                   | | | | | whitt
                   | | | | | | fixed-point
                   | | | | | | | monte-carlo
                   | | | | | | | | simulate
                   | | | | | | | | | replay
                   | | | | | | | | | | from_trace
                   | | | | | | | | | | | simulated forecast
                   | | | | | | | | | | | | brute_force
general service    x x x . x x x x x x x x x
size               x x x x x x x x x x x x x
random demand      x x x x x x x x x x x x x
continuous demand  . x . . . . . . x x x x .
limit              x x x x x x x x x x x x x
sources            x x x x x x x x x x x x x
peakedness         x x x x . . . x x x x x x
general arrivals   . . . . . . . . x x x . .
schedule           . . . x . . . . x x x x .
slices             x x x x x x . x x x . x x
reserve            . . . x . . x . x x x x x
first fit          . . . x . . x . x x x x x
trunk reservation  . . . x . . x . x x . x x
least loaded       . . . x . . . . x x . x .
sticky             . . . . . . . . x . . . .
machines           . . . x . . . . x x x x x
spectrum           . . . . . . . . x . . . .
retry              . . . x . . . . x x x x x
waiting            . . . x . . . . x x x x x
queue_limit        . . . x . . . . x x x x x
overtaking         . . . x . . . . x x x x x
patience           . . . x . . . . x x x x x
general patience   . . . . . . . . x x x x .
priority           . . . x . . . . x x x x x
preempts           . . . x . . . . x x . x x
then               . . . x . . . . x . . x x
roster             . . . x . . . . x . . x .
elastic            . . . x . . . . x x x . x
balanced sharing   x . . x . . . . x x x . x
batch              x . . x . . . . x x x . x
whole batch        . . . x . . . . x x . . x
gang               . . . x . . . . x x x x x
FirstFit.stretch   . . . x . . . . x x . . x
FirstFit.reserve   . . . x . . . . x x . x x
random placement   . . . x . . . . x . x x x
admit              . . . x . . . . x . . . .
choose             . . . . . . . . x . . . .
callback           . . . . . . . . x . . . .
"""

_ENGINES = """
                   admission chain: the numbers in service are a chain under `admit=`
                   | optimal admission: one number for each class is the state of a decision process
                   | | grid: convolution of continuous demands
                   | | | alternate routing: the fixed point with overflow and reserves
                   | | | | lean loop: the simulator for fixed needs
                   | | | | | jump chain: the simulator for exponential models
                   | | | | | | path loop: the simulator for alternatives and spectrum
                   | | | | | | | unordered: a chain need not know the order of customers
                   | | | | | | | | late draws: a chain may draw a demand when service starts
                   | | | | | | | | | saturation: a chain gives a queue's greatest throughput
                   | | | | | | | | | | screening: a quick replay that only counts losses
                   | | | | | | | | | | | fleet: the search for a mix of machines
                   | | | | | | | | | | | | slots: the simulator can follow spectrum
general service    . . x x x . x x . . x x x
size               x . x x x . x x x x x x x
random demand      x . x x x x x x x x x x x
continuous demand  . . x . . . . x . . x x x
limit              x x x x x x x x x x x . x
sources            x x x . . . . x . . x x x
peakedness         x . . . . . . x x . . . .
general arrivals   . . . . . . x x . . x x x
schedule           x . . . . . x x x . x x x
slices             x x . . . . . x x x . . .
reserve            x x . x x x x x x x x . x
first fit          x . . x . . x x x x . x x
trunk reservation  x . . x . . x x x . . . x
least loaded       x . . . . . x x x x . . x
sticky             . . . . . . x . . . . . x
machines           x . . . . . . x x x . x .
spectrum           . . . . . . x . . . . . x
retry              . . . . . . . x x . . . x
waiting            . . . . . . . x x x . . x
queue_limit        . . . . . . . . x . . . x
overtaking         . . . . . . . . . . . . x
patience           . . . . . . . . x . . . x
general patience   . . . . . . . . . . . . x
priority           . . . . . . . . x . . . x
roster             . . . . . . . . x . . . .
elastic            . . . . . x . x x x . . .
balanced sharing   . . . . . x . x x x . . .
batch              . . . . . . . . . . . . x
gang               . . . . . . . x x x . . .
FirstFit.stretch   x . . . . . . x x x . . x
FirstFit.reserve   x . . . . . . x x x . . x
"""

_THEOREMS = """
                   product form: the stationary law is a product of Poisson or binomial terms
                   | insensitive: blocking depends on service only by its mean
                   | | full service: whoever is not lost is served in full
                   | | | work conserving: nobody gives up, overtakes or moves on
                   | | | | all served: everyone who joins a queue starts in the end
                   | | | | | steady shares: classes arrive in the ratio of their rates
                   | | | | | | stability: the tests of a queue's stability apply
                   | | | | | | | spare room: a queue is stable if load is below capacity
                   | | | | | | | | bounded wait: nobody waits beyond its patience
                   | | | | | | | | | like servers: one more identical server is never worse
                   | | | | | | | | | | machines in order: nor is one more machine, under first fit
                   | | | | | | | | | | | sized engset: nor is one more server, for a single class
                   | | | | | | | | | | | | erlang: more load is never better, on identical servers
                   | | | | | | | | | | | | | engset: the same, for a single class
                   | | | | | | | | | | | | | | first come queue: the same, in a queue
                   | | | | | | | | | | | | | | | erlang a: both, for one class that abandons
                   | | | | | | | | | | | | | | | | log convex: log G is convex in log load
general service    x x x x x x x x x x x x x x x . x
size               x x x x x x x x x x x x . . . . x
random demand      x x x x x x x x x . x . . . . . x
continuous demand  . x x x x x x x x . x . . . . . .
limit              x x x x x x x x x . . . . . . . x
sources            x x x x x . x x x . . x . x . . .
peakedness         . . x . . . x x x . . x . x . . .
general arrivals   . . x x x x x x x x x . . . x . .
schedule           . . x x x . x x x x x . . . . . .
slices             . . x x x x x x x . . . . . . . .
reserve            . . x x x x x x x . . . . . . . .
first fit          . . x x x x x x x . . . . . . . .
trunk reservation  . . . . . . . . x . . . . . . . .
least loaded       . . x x x x x . x . . . . . . . .
sticky             . . x . . x x . . . . . . . . . .
machines           . . x x x x x x x x x x x x x x .
spectrum           . . . . . . . . x . . . . . . . .
retry              . . x x x x x x . . . . . . . . .
waiting            . . x x x x x x x x . . . . x x .
queue_limit        . . . . . . x x x . . . . . . . .
overtaking         . . . . x . x x x . . . . . . . .
patience           . . . . . . x x x . . . . . . x .
general patience   . . . . . . x x x . . . . . . x .
priority           . . . . x . x x x . . . . . . . .
preempts           . . . . x . x x . . . . . . . . .
then               . . . . x . x . . . . . . . . . .
roster             . . . . x . x . x . . . . . . . .
elastic            . . . . x x x x x . . . . . . . .
balanced sharing   . . . . x x x x x . . . . . . . .
batch              . . . . x x x x x . . . . . . . .
whole batch        . . . . x x x x x . . . . . . . .
gang               . . x x x x x x x . . . . . . . .
FirstFit.stretch   . . . . x x x x x . . . . . . . .
FirstFit.reserve   . . x x x x x x x . . . . . . . .
random placement   . . x x x x x x x x . . x . . . .
admit              . . . . . . . . x . . . . . . . .
choose             . . . . . . . . x . . . . . . . .
callback           . . . . . . . . x . . . . . . . .
"""

COMPILED_AWAY = {
    *("name", "time_unit", "notes", "when_full", "sharing"),
    *("count", "placement", "ends", "length", "directed"),
    *("load", "rate", "interarrival", "service", "needs", "revenue"),
    *("elastic", "batch", "machines"),
    *("Route.amount", "Route.paths", "Route.reserve", "Route.by", "Route.choose"),
    *("Route.reach", "Route.guard", "Route.assign", "Route.disjoint", "Route.protect"),
}
"""Settings, station arguments, class fields and `Route` arguments that need no row of their own.
The compiler turns each into plain loads and amounts, or into the features of the table."""

_DESCRIPTIONS = {
    "general service": "service that is not exponential, or depends on size",
    "general arrivals": "arrivals that are not Poisson",
    "random demand": "a random discrete demand",
    "continuous demand": "a continuous demand",
    "first fit": "`FirstFit` or a `Route` of several paths",
    "trunk reservation": "a `Route` with a `reserve`",
    "least loaded": '`choose="least-loaded"` or `"direct-first"`',
    "sticky": '`choose="sticky"`',
    "schedule": "a `Schedule`",
    "machines": "`count` above 1",
    "random placement": '`placement="random"`',
    "gang": "`machines`",
    "balanced sharing": '`elastic` under `sharing="balanced"`',
    "whole batch": "a `batch` with `whole=True`",
    "FirstFit.stretch": "a `FirstFit` with `stretch`",
    "FirstFit.reserve": "a `FirstFit` with `reserve`",
    "waiting": '`when_full="wait"`',
    "roster": "a `Schedule` for its capacity",
    "general patience": "patience that is not exponential",
    "slices": "a guarantee or a cap",
    "admit": "`admit=`",
    "choose": "`choose=`",
    "callback": "`on_event=`",
}


def _read_part(part: str) -> dict[str, dict[str, bool]]:
    """For each column of one part of the table, whether each row has an `x`."""
    lines = part.strip("\n").splitlines()
    names = [line.lstrip(" |").partition(":")[0] for line in lines if line.startswith(" ")]
    rows = [line.rsplit(maxsplit=len(names)) for line in lines[len(names) :]]
    return {name: {row[0]: row[k] == "x" for row in rows} for k, name in enumerate(names, 1)}


COLUMNS = {
    name: frozenset(feature for feature, holds in cells.items() if holds)
    for part in (_METHODS, _ENGINES, _THEOREMS)
    for name, cells in _read_part(part).items()
}
"""For each column, the features for which it holds."""


def describe(feature: str) -> str:
    """What a message calls a feature."""
    return _DESCRIPTIONS.get(feature, f"`{feature}`")


FEATURES = {feature: describe(feature) for feature in _read_part(_METHODS)["simulate"]}
"""Each row, with its description."""


def covers(column: str, features: Mapping[str, str]) -> bool:
    """Whether a method, engine or theorem holds for all of a network's features."""
    return features.keys() <= COLUMNS[column]


def obstacle(column: str, features: Mapping[str, str]) -> str | None:
    """The first feature for which a column does not hold, as "class 'a' has `retry`"."""
    for feature, owner in features.items():
        if feature not in COLUMNS[column]:
            return f"{owner} has {describe(feature)}"
    return None


def features_of(
    model: Model, resources: Sequence[Resource], streams: Sequence[Stream], balanced: bool
) -> dict[str, str]:
    """Each feature of a model, with the first class, slice or station that has it."""
    found = {"waiting": "the model"} if model.when_full == "wait" else {}
    for key, default in SETTINGS.items():
        if key not in COMPILED_AWAY and getattr(model, key) != default:
            found[key] = "the model"
    fields = [key for key in FIELDS if key not in COMPILED_AWAY]
    for stream in streams:
        own = _of_class(stream, fields)
        for feature in (*_of_sharing(stream, balanced), *own, *_of_demands(stream, resources)):
            found.setdefault(feature, f"class {stream.name!r}")
    for stream in streams:
        if stream.quota:
            found.setdefault("slices", f"slice {stream.quota.name!r}")
    for station in model.stations.values():
        for feature in _of_station(station):
            found.setdefault(feature, f"station {station.name!r}")
    return found


def _of_station(station: Station) -> Iterator[str]:
    if station.count > 1:
        yield "machines"
        if station.placement == "random":
            yield "random placement"
    if station.rosters:
        yield "roster"
    yield from (key for key in station.given() if key not in COMPILED_AWAY)


def _of_class(stream: Stream, fields: Sequence[str]) -> Iterator[str]:
    customer = stream.given
    # The compiler drops a patience or a priority that does nothing, and may add a limit.
    compiled = {
        "patience": stream.patience,
        "priority": stream.priority or None,
        "peakedness": None if customer.peakedness == 1 else customer.peakedness,
        "limit": stream.limit,
    }
    yield from [key for key in fields if compiled.get(key, getattr(customer, key)) is not None]
    for part in parts_of(customer.needs):
        if isinstance(part, Route):
            yield from sorted({f"Route.{key}" for key in part.given()} - COMPILED_AWAY)
    if stream.patience and not _is_exponential(stream.patience):
        yield "general patience"
    if stream.gaps is not None:
        yield "general arrivals"
    if not _is_exponential(stream.service):
        yield "general service"
    if Schedule in (type(customer.load), type(customer.rate), type(customer.service)):
        yield "schedule"


def _of_sharing(stream: Stream, balanced: bool) -> Iterator[str]:
    if stream.elastic:
        yield "balanced sharing" if balanced else "elastic"
    if stream.batch:
        yield "whole batch" if stream.batch.whole else "batch"
    for option in stream.options:
        if isinstance(option, Alternative):
            if option.machines > 1:
                yield "gang"
            if option.stretch != 1:
                yield "FirstFit.stretch"
            if option.kept:
                yield "FirstFit.reserve"
            if option.rivals > 1:
                yield "sticky" if option.sticky else "least loaded"


def _of_demands(stream: Stream, resources: Sequence[Resource]) -> Iterator[str]:
    if len(stream.branches) > 1:
        yield "random demand"
    for branch in stream.branches:
        if len(branch.options) > 1:
            yield "first fit"
        for option in branch.options:
            if isinstance(option, Subset):
                yield "random demand"
                continue
            if isinstance(option, Path) and option:
                if option.reserve:
                    yield "trunk reservation"
                if type(option[0][1]) is int:  # All links of a path take the same amount.
                    continue
            for resource, amount in option:
                if type(amount) is not int and isinstance(amount, Law | Linear):
                    law = amount if isinstance(amount, Law) else stream.size
                    assert law is not None
                    # On an unlimited resource, only the mean of an amount matters.
                    simple = law.discrete or math.isinf(resources[resource].capacity)
                    yield "random demand" if simple else "continuous demand"


def _is_exponential(time: object) -> bool:
    return isinstance(time, Law) and time.exponential
