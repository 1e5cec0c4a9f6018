"""`sensitivity`: how blocking moves with each class's load, or with more of each station."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np

from lossnet._analysis.growth import grown
from lossnet._analysis.search.demand import mean_load
from lossnet._analysis.search.target import read_metric
from lossnet._analysis.search.variable import Variable, by_label, chosen_variables
from lossnet._analysis.variations import solve_each, variation_options
from lossnet._compiler.compile import compile_model
from lossnet._compiler.features import covers
from lossnet._compiler.network import Stream
from lossnet._compiler.product_form import product_form
from lossnet._errors import LossnetError, ModelError, TooLargeError, at, placed, unknown, warn
from lossnet._methods.choice import Survey
from lossnet._methods.job import Options
from lossnet._methods.options import SolveOptions
from lossnet._methods.product_form.exact import solve_form
from lossnet._methods.refusals import in_seconds
from lossnet._model import numbers, paths
from lossnet._model.model import Model
from lossnet._results.answer import KINDS, Figures, Kind
from lossnet._results.solved import Solved
from lossnet._text.progress import progress
from lossnet_solvers import budgets
from lossnet_solvers.arrays import Floats, Tick, no_tick
from lossnet_solvers.product_form import exact
from lossnet_solvers.product_form.form import ProductForm, Solution
from lossnet_solvers.product_form.slopes import load_slopes
from lossnet_solvers.search.differences import difference

if TYPE_CHECKING:
    import pandas as pd

    from lossnet._methods.product_form.sampled_effects import SampledEffects

_VARY = ("load", "capacity")
_MOST_CELLS = 10**8
_STEPS = {"estimate": 0.2, "bracket": 0.02}
"""A difference's step, as a share of the change in load that moves blocking markedly."""
_EXACT_STEP = 1e-4
_MOST_CURVATURE = 1e-3
"""Above this, the step of an exact method is shortened, at most `_MOST_SHORTENINGS` times."""
_MOST_SHORTENINGS = 4

_Stencil = list[tuple[float, dict[str, Any]]]
"""Changes to the model, each with the weight of its answer in a finite difference."""

_Measure = Callable[[Solved], tuple[Floats, Floats]]
"""Gives the figures whose differences are wanted, and their half-widths."""


class Effects(NamedTuple):
    kind: Kind
    values: Floats
    margins: Floats
    """The half-widths of the values. Both are figure × column, or for one solve by figure."""
    warnings: Sequence[str] = ()


def sensitivity(
    model: Model,
    vary: str = "load",
    *,
    only: Iterable[str] | None = None,
    step: float | Mapping[str, Any] = 1,
    metric: str | None = None,
    method: str = "auto",
    **options: Unpack[SolveOptions],
) -> "pd.DataFrame":
    """How each class's blocking changes with each class's load, or with each capacity.

    Parameters
    ----------
    model
    vary
        `"load"` gives the derivative in each class's load. `"capacity"` gives the change that
        `step` more units of each resource make, or more machines for a station with a `count`.
    only
        The classes or resources to vary; by default all.
    step
        One amount of capacity, or one for each resource.
    metric
        As in `ln.size`.
    method, **options
        As in `ln.solve`.

    Returns
    -------
    DataFrame
        A row for each class, and a column for each thing varied. `attrs` has the `kind`; for an
        estimate or a bracket, each row's largest half-width as `margin`; and for capacities, the
        erlangs gained as `carried`.

    Examples
    --------
    >>> m = ln.example("edge-site")
    >>> round(float(ln.sensitivity(m).loc["video", "video"]), 6)
    0.023787
    >>> round(ln.sensitivity(m, vary="capacity", step=4).attrs["carried"]["host.cpu"], 4)
    0.2342
    """
    import pandas as pd

    metric = read_metric(model, metric)
    if not isinstance(vary, str) or vary not in _VARY:
        raise unknown("vary", vary, _VARY)
    if vary == "load" and step != 1:
        raise ModelError('step= is an amount of capacity, so it needs vary="capacity"')
    study, more = Perturbations(model, method, metric, options), {}
    names = study.network.class_names
    with progress("sensitivity") as study.tick:
        if vary == "load":
            with at("only"):
                chosen = names if only is None else numbers.one_or_more(only)
                owners = list(dict.fromkeys(map(study.network.find_class, chosen)))
            labels, found = [names[k] for k in owners], study.by_load(owners)
        else:
            variables = study.capacity_steps(only, step)
            labels, found = list(variables), study.by_capacity(list(variables.values()))
            more["step"] = {label: float(x.step) for label, x in variables.items()}
            more["carried"] = dict(zip(labels, found.values[-1].tolist(), strict=True))
    if found.kind in ("estimate", "bracket"):
        more["margin"] = dict(zip(names, found.margins.max(axis=1).tolist(), strict=False))
    columns = pd.Index(labels, name=vary if found.kind == "exact" else f"{vary} ({found.kind})")
    values = found.values[: len(names)] + 0.0  # Adding 0 turns -0.0 into 0.0.
    frame = pd.DataFrame(values, pd.Index(names, name="class"), columns)
    return study.described(frame, found, metric=metric, vary=vary, **more)


class Perturbations:
    """A model, and the one method by which it and its slightly changed copies are solved."""

    def __init__(self, model: Model, method: str, metric: str, options: Mapping[str, Any]) -> None:
        self._options, self.network = variation_options(method, options), compile_model(model)
        survey = Survey(self.network, self._options)
        job = survey.choose(method)
        if method == "auto":
            job = survey.choose("monte-carlo") if job.method == "bounds" else job
            method = job.method if job.kind == "estimate" else "exact"
        self._job, self._method, self._metric = job, method, metric
        self.tick: Tick = no_tick

    def described(self, frame: "pd.DataFrame", found: Effects, **attrs: Any) -> "pd.DataFrame":
        """The frame, with `attrs` that say how it was found. The first few warnings are raised."""
        frame.attrs.update(kind=found.kind, method=self._job.method, **attrs)
        if found.kind == "estimate":
            frame.attrs["seed"] = self._options.seed
        if first := list(dict.fromkeys([*self.network.warnings, *found.warnings]))[:5]:
            frame.attrs["warnings"] = first
            warn(first, depth=2)
        return frame

    def by_load(self, owners: list[int]) -> Effects:
        network, job = self.network, self._job
        # The samples' formula for a derivative holds under slices too.
        if self._can_share_samples(len(owners), also="slices"):
            from lossnet._methods.product_form.sampled_effects import in_load

            found = in_load(network, owners, self._portions(), self._options, self.tick)
            warnings = found.warnings + found.imprecise
            return Effects("estimate", found.values, found.margins, warnings)
        self._check_size(len(owners))
        by_engine = job.kind == "exact" and job.method in exact.ENGINES and not self._options.grid
        if by_engine and self._has_formulas():
            form = product_form(network).form
            # The formula takes a solve for each variant, and differences two for each class.
            solves = np.isin(form.owner, owners).sum()
            if solves <= max(budgets.AUTO_EXACT / job.seconds, 4 * len(owners)):
                slopes = load_slopes(form, self._portions(), owners, self._solve_form, self.tick)
                return Effects("exact", slopes, np.zeros_like(slopes))
        return self._central_differences([network.streams[k] for k in owners])

    def by_capacity(self, variables: list[Variable]) -> Effects:
        """A row for each class, and a last one for the erlangs that all of them carry."""
        if found := self.sampled_steps(variables, lambda form: form.load):
            values = np.vstack([found.values, found.gain])
            return Effects("estimate", values, found.margins, found.warnings + found.imprecise)
        return self.solved_steps(variables, partial(_metric_and_carried, self._metric))

    def capacity_steps(self, only: Iterable[str] | None, step: Any) -> dict[str, Variable]:
        with at("only"):
            variables = chosen_variables(self.network.model, only)
        steps = by_label(self.network.model, step, "step")
        return {label: item.with_step(steps.get(label, 1)) for label, item in variables.items()}

    def solved_steps(self, variables: list[Variable], measure: _Measure) -> Effects:
        """The effect of one more step of each variable, by a solve for each."""
        self._check_size(len(variables))
        return self._differences([[(1, x.one_step_up()), (-1, {})] for x in variables], measure)[0]

    def sampled_steps(
        self, variables: list[Variable], worth: Callable[[ProductForm], Floats]
    ) -> "SampledEffects | None":
        """The same from one Monte Carlo run, if it can give them.

        `worth` gives what each variant would bring if all of it were admitted.
        """
        if not self._can_share_samples(len(variables)):
            return None
        from lossnet._methods.product_form.sampled_effects import in_capacity

        network = self.network
        changes = {k: x for variable in variables for k, x in variable.one_step_up().items()}
        enlarged = compile_model(network.model.replace(changes))
        resources = [variable.resources(network)[0] for variable in variables]
        worths = worth(product_form(network).form)
        return in_capacity(network, enlarged, resources, worths, self._options, self.tick)

    def _has_formulas(self, also: str = "") -> bool:
        """Whether the product form gives the effects without finite differences."""
        features = {key: x for key, x in self.network.features.items() if key != also}
        return covers("product form", features) and self._metric in ("blocking", "attempt_blocking")

    def _can_share_samples(self, columns: int, also: str = "") -> bool:
        if self._method != "monte-carlo" or not self._has_formulas(also):
            return False
        from lossnet._methods.product_form.sampled_effects import can_sample  # Slow to import.

        return can_sample(self.network, columns, self._options)

    def _check_size(self, columns: int) -> None:
        if columns * len(self.network.streams) > _MOST_CELLS:
            raise TooLargeError(f"the table would pass {_MOST_CELLS:,} cells; choose with only=")
        if (seconds := columns * self._job.seconds) > budgets.LONGEST_SENSITIVITY and columns > 8:
            advice = "choose a few with only="
            if covers("product form", self.network.features) and self._method != "fixed-point":
                advice += ', or use method="fixed-point" for an approximation'
            raise TooLargeError(
                f"{columns:,} columns by {self._job.method} would take more than "
                f"{in_seconds(seconds)}; {advice}"
            )

    def _portions(self) -> Floats:
        """Each variant's load for one erlang of its class."""
        at_one = tuple(stream._replace(load=1.0) for stream in self.network.streams)
        return product_form(replace(self.network, streams=at_one)).form.load

    def _solve_form(self, form: ProductForm) -> Solution:
        names = [self._method] if self._method in exact.ENGINES else list(exact.ENGINES)
        return solve_form(self.network, names, self._options.memory, form)

    def _central_differences(self, streams: Sequence[Stream]) -> Effects:
        """Near a queue's limit a metric curves sharply. Exact solves then take a shorter step."""
        fraction, measure = np.ones(len(streams)), partial(_metric_by_class, self._metric)
        for attempts_left in range(0 if self._job.kind in _STEPS else _MOST_SHORTENINGS, -1, -1):
            stencils = list(map(self._load_stencil, streams, fraction))
            try:
                found, curvature = self._differences(stencils, measure)
            except ModelError:  # The step has made the queue unstable.
                if not attempts_left:
                    raise
                fraction /= 100
                continue
            if not (sharp := curvature > _MOST_CURVATURE).any():
                break
            fraction[sharp] *= _MOST_CURVATURE / 3 / curvature[sharp]
        if found.kind == "estimate":
            return found
        warnings = list(found.warnings)
        if curvature.max() > 0.1:
            warnings.append(
                f"{self._metric} bends too sharply in the load of class "
                f"{streams[int(curvature.argmax())].name!r} for its slope to be found within 1%"
            )
        return found._replace(kind="approximation", warnings=warnings)

    def _load_stencil(self, stream: Stream, fraction: float) -> _Stencil:
        """A central difference or, for a load too near zero, a forward one of the same order."""
        sources, customer = stream.sources or 1, self.network.model.classes[stream.name]
        now = mean_load(self.network, stream)
        offered = max(now * sources, 0.05)
        scale = min(offered / 2, math.sqrt(offered)) / sources
        step = float(fraction) * scale * _STEPS.get(self._job.kind, _EXACT_STEP)

        def more(steps: int) -> dict[str, Any]:
            load = now + steps * step
            if now:
                return grown(customer, load / now)
            return {f"classes.{paths.quote(stream.name)}.load": load}

        if now > step:
            return [(-0.5 / step, more(-1)), (0.0, {}), (0.5 / step, more(1))]
        return [(-1.5 / step, {}), (2 / step, more(1)), (-0.5 / step, more(2))]

    def _differences(self, stencils: list[_Stencil], measure: _Measure) -> tuple[Effects, Floats]:
        """A column for each stencil, and its curvature. The unchanged model is solved once."""
        changes = [{}, *(change for stencil in stencils for _, change in stencil if change)]
        task, points = partial(_measured, measure, self._method), []
        outcomes = solve_each(task, self.network.model, changes, self._options, self.tick)
        for change, outcome in zip(changes, outcomes, strict=True):
            if isinstance(outcome, LossnetError):
                raise placed(f"a step in {next(iter(change))}", outcome) if change else outcome
            points.append(outcome)
        kind = max({point.kind for point in points}, key=list(KINDS).index)
        changed, columns = iter(points[1:]), []
        for stencil in stencils:
            own = [next(changed) if change else points[0] for _, change in stencil]
            weights = np.array([weight for weight, _ in stencil], float)
            values, widths = np.array([x.values for x in own]), np.array([x.margins for x in own])
            columns.append(difference(weights, values, widths, kind == "estimate"))
        values, margins, curvature = map(np.transpose, zip(*columns, strict=True))
        warnings = [message for point in points for message in point.warnings]
        # A difference of bounds is no bound.
        kind = "approximation" if kind == "bound" else kind
        return Effects(kind, values, margins, warnings), curvature


def _measured(
    measure: _Measure, method: str, model: Model, options: Options, tick: Tick
) -> Effects:
    network = compile_model(model)
    solved = Solved(network, *Survey(network, options).answer(method, tick))
    return Effects(solved.answer.kind, *measure(solved), solved.warnings)


def _metric_by_class(metric: str, solved: Solved) -> tuple[Floats, Floats]:
    figures = solved.figures(metric)
    return figures.value, half_widths(figures)


def _metric_and_carried(metric: str, solved: Solved) -> tuple[Floats, Floats]:
    values, widths = _metric_by_class(metric, solved)
    return np.append(values, solved.answer.carried.sum()), np.append(widths, 0)


def half_widths(figures: Figures) -> Floats:
    """How far each value may be from the truth; 0 where there is no interval."""
    value, low, high = figures
    if low is None or high is None:
        return np.zeros_like(value)
    return np.maximum(high - value, value - low)
