"""`size`: the least capacity of one station that meets a target."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

from lossnet._compiler.network import Network
from lossnet._errors import ModelError, at, unknown
from lossnet._methods.job import Options
from lossnet._model import numbers, paths
from lossnet._model.model import Model
from lossnet._model.needs import find_station
from lossnet._planning import bounds
from lossnet._planning.answers import UNPROVEN, Finding, warn
from lossnet._planning.demand import shared_unit
from lossnet._planning.judge import Judge, Verdict, search_options
from lossnet._planning.knob import Knob
from lossnet._planning.line import Line
from lossnet._planning.target import read_target
from lossnet._views.progress import progress
from lossnet._views.tables import Table, number

if TYPE_CHECKING:
    from lossnet._files.traces import Trace

_VARY = ("capacity", "count")
_PROOF_SECONDS, _HOPELESS_SECONDS = 90, 15
"""How long a scan may be expected to take, below an answer and where none has been found."""


@dataclass(frozen=True, eq=False, repr=False)
class Sizing(Finding):
    """The least `capacity` found, the `model` that has it, and that model's `result`.

    With `vary="count"`, `capacity` is a number of machines. `proven` says that it meets the
    target and that no smaller multiple of `step` does. For a fuzzy model, `result` is that of the
    worst case in the cut.

    >>> s = ln.size(ln.example("pool"), "pool", target=0.01)
    >>> s.capacity, s.proven, s.kind, s.model.stations["pool"].capacity
    (130, True, 'exact', 130)
    """

    capacity: float
    _knob: Knob = field(kw_only=True)
    _notes: tuple[str, ...] = field(kw_only=True)

    @property
    def step(self) -> float:
        return self._knob.value(1)

    def _fields(self) -> dict[str, Any]:
        knob = self._knob
        place = {"station": knob.station.name, "resource": knob.kind, "vary": _VARY[knob.counts]}
        return place | {"capacity": self.capacity, "step": self.step}

    def _summary(self, rows: int | None, see_all: str) -> Table:
        knob = self._knob
        unit = f" machine{'s' * (self.capacity != 1)}" if knob.counts else ""
        title = f"{knob.label} needs {number(self.capacity, 15)}{unit} for {self._target}"
        return Table(f"{title}; it has {number(knob.before, 15)}", [], [], self._notes)


def size(
    model: Model,
    station: str,
    target: float | str | Mapping[str, float | str] = 0.01,
    *,
    resource: str | None = None,
    step: float | None = None,
    vary: str = "capacity",
    metric: str | None = None,
    over: str = "worst",
    trace: Any = None,
    columns: Mapping[str, str] | None = None,
    alpha: float | None = None,
    exhaustive: bool = False,
    method: str = "auto",
    **options: Any,
) -> Sizing:
    """The least capacity of a station, among all multiples of `step`, that meets a target.

    `target` is a limit for every class, or for each class that it names, on the `metric`:
    blocking, or with a queue `"waiting"` or `"mean_wait"`. `vary="count"` finds a number of
    machines. A schedule must meet it in its worst period, or `over="average"`; a fuzzy model all
    over its cut at `alpha`; a `trace` as it is replayed, read as by `ln.replay`. A scan that
    would take minutes is cut short, with a warning, unless `exhaustive`. `method` and the other
    options are those of `ln.solve`.

    >>> m = ln.example("edge-site")
    >>> ln.size(m, "host", target="1%", resource="cpu").capacity
    80
    """
    aim = read_target(model, target, metric, over)
    knob = _knob(model, station, resource, vary)
    rows = _trace(model, trace, columns, method, options)
    judge = Judge(model, aim, method, search_options(method, options), rows, alpha)
    network = judge.outline(knob.placeholder)
    with progress("size") as judge.tick:
        knob, floor, ceiling, skip = _range(judge, network, knob, step)
        monotone = bounds.is_monotone(judge, network, knob)
        line = Line(lambda steps: judge.check(knob.at(steps)), floor, monotone)
        line.climb(ceiling)
        ample, judge.keeps_log = line.last, skip is not None
        budget = _PROOF_SECONDS if line.best else _HOPELESS_SECONDS
        line.scan(float("inf") if exhaustive else budget, skip)
        if line.best is None:
            assert ample is not None
            raise _unreachable(judge, knob, ample, line.complete)
        steps, verdict = line.best
        if rows is not None:
            judge.keeps_log = True
            verdict = judge.check(knob.at(steps))
    result = verdict.result
    assert result is not None
    cut_short = "not every smaller one was tried, and one of them may meet the target too; "
    cut_short += "exhaustive=True tries them all, and a larger step= leaves fewer"
    doubt = UNPROVEN.get(result.kind) or (
        "a smaller one was too close to the target to tell" if line.complete else cut_short
    )
    if doubt == cut_short:
        warn([f"{knob.label!r} meets the target at {number(knob.value(steps), 15)}, but {doubt}"])
    warn(result.warnings)
    stride = f" in steps of {number(knob.value(1), 15)}" * (knob.step != 1)
    notes = [f"Proven the least{stride}." if line.proven else f"Not proven the least: {doubt}."]
    if judge.crisp is not model:
        notes.append(f"Below is the worst case that a search of the cut at α = {alpha:g} found.")
    sized, capacity = model.replace(knob.at(steps)), knob.value(steps)
    return Sizing(sized, result, line.proven, capacity, _target=aim, _knob=knob, _notes=(*notes,))


def _knob(model: Model, station: str, resource: str | None, vary: str) -> Knob:
    if not isinstance(vary, str) or vary not in _VARY:
        raise unknown("vary", vary, _VARY)
    if resource is None and isinstance(station, str) and station not in model.stations:
        station, resource = next(paths.heads(station, model.stations), (station, None))
        resource = resource or None
    found = find_station(station, model.stations)
    if vary == "count":
        if resource is not None:
            raise ModelError('vary="count" adds whole machines, so it takes no resource')
        return Knob(found, None, True)
    if resource is None and len(found.capacities) > 1:
        raise ModelError(
            f"station {found.name!r} has several resource types; name one of "
            f'{list(found.capacities)} with resource=, or add whole machines with vary="count"'
        )
    return Knob(found, found.key(resource)[1], False)


def _trace(
    model: Model, source: Any, columns: Any, method: str, options: dict[str, Any]
) -> "Trace | None":
    """Takes the options that say how to read a trace out of `options`."""
    if source is None:
        if columns is not None:
            raise ModelError("columns= names those of a trace, but there is no trace=")
        return None
    if method != "auto":
        raise ModelError("a trace is replayed, so it takes no method")
    from lossnet._files.traces import read_trace

    reading = options.keys() - {item.name for item in fields(Options)}
    return read_trace(source, model, columns, **{key: options.pop(key) for key in reading})


def _range(
    judge: Judge, network: Network, knob: Knob, step: float | None
) -> tuple[Knob, int, int, Callable[[int, Verdict], float] | None]:
    """The knob with its step, its least and greatest settings, and a way to skip some."""
    resource = knob.resources(network)[0]
    with at("step"):
        if step is not None:
            checked = numbers.whole(step, least=1) if knob.counts else numbers.positive(step)
            knob = replace(knob, step=numbers.exact(checked))
    by_amounts = step is None and not knob.counts
    if judge.trace is None:
        knob = replace(knob, step=shared_unit(network, resource)) if by_amounts else knob
        floor, ceiling = (
            bounds.floor_of(judge, network, knob),
            bounds.ceiling_of(judge, network, knob),
        )
        return knob, floor, ceiling, None
    from lossnet._planning.traced import TracedDemand

    demand = TracedDemand(network, judge.trace, resource, judge.waits)
    knob = replace(knob, step=demand.unit()) if by_amounts else knob

    def skip(steps: int, verdict: Verdict) -> float:
        return demand.next_change(knob, steps, verdict.result) if verdict.result else steps + 1

    skips = demand.can_skip and not knob.counts
    return knob, demand.floor(knob, judge.target), demand.ceiling(knob), skip if skips else None


def _unreachable(judge: Judge, knob: Knob, ample: Verdict, complete: bool) -> ModelError:
    what = f"{'number of machines' if knob.counts else 'capacity'} of {knob.label!r}"
    return ModelError(
        f"no {what}{'' if complete else ' that was tried'} meets the target: "
        f"even with plenty, {judge.shortfall(ample)}"
    )
