"""What to add, and where, for a model to meet its target."""

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple
from warnings import catch_warnings

import numpy as np
import pandas as pd

from lossnet._analysis.dimension import Dimensioning, dimension
from lossnet._analysis.max_load import max_load
from lossnet._analysis.search.cheapest import UnreachableError
from lossnet._analysis.search.evaluation import Evaluator
from lossnet._analysis.search.problem import read_problem
from lossnet._analysis.search.target import Target
from lossnet._analysis.search.variable import Variable, chosen_variables
from lossnet._errors import LossnetError, LossnetWarning
from lossnet._io.units import SECONDS
from lossnet._model.model import Model
from lossnet._results.result import Result, unwrap
from lossnet._text.figures import amount, counted, money
from lossnet._views.text.frames import limits_of
from lossnet._views.text.searches import range_note
from lossnet_solvers.arrays import no_tick

_MOST_NAMED = 3
_POINTS = 9
"""Of the curve, below the setting that is recommended."""
_FEW_CLASSES = 50
"""With more classes, an estimate is too slow to draw a curve or to find the room for growth."""


class Addition(NamedTuple):
    label: str
    variable: Variable
    before: float
    setting: float
    price: float
    unit: str | None
    """That of the trace's column, if it states one. A roster's figures are sums over its steps."""
    modules: Mapping[float, int] | None

    @property
    def more(self) -> float:
        return self.setting - self.before

    @property
    def cost(self) -> float:
        return self.more * self.price

    def words(self, value: float) -> str:
        """An amount of it, rounded up as a person would say it."""
        if self.variable.counts:
            return counted(int(value), "machine")
        return amount(round(value, 9), self.unit, 3)


class Decision:
    """Whether a model meets its target today and, if not, the cheapest additions that do.

    `aim` has the arguments that state the target, `choices` the other arguments of `dimension`,
    and `options` those of `solve`.
    """

    def __init__(
        self,
        model: Model,
        today: Result,
        target: Target,
        aim: Mapping[str, Any],
        choices: Mapping[str, Any],
        options: Mapping[str, Any],
    ) -> None:
        self.target, self.today, self._options = target, today, options
        _, low, high = target.figures(today)
        self.row_names = target.row_names(unwrap(today).network)
        self.curve_rows = np.flatnonzero((target.limits < math.inf) & ~target.of_speed).tolist()
        """The rows of the target that limit its metric."""
        self.verdicts = np.select(
            [high <= target.limits, low > target.limits], ["met", "missed"], "unsure"
        ).tolist()
        """For each row of the target."""
        self.is_met = set(self.verdicts) == {"met"}
        self.missing = np.flatnonzero(target.by_class(target.ratios(high)) > 1).tolist()
        """The classes that miss a target or may miss it, alone or as part of a group."""
        self.by_worst_step = unwrap(today).answer.by_period is not None and target.over == "worst"
        self.found: Dimensioning | None = None
        self.obstacle = ""
        self.headroom: float | None = None
        self.priced = "cost" in choices or any(x.modules for x in model.stations.values())
        self._is_quick = today.kind != "estimate" or len(model.classes) <= _FEW_CLASSES
        chosen = chosen_variables(model, choices.get("only"), choices.get("vary") == "count")
        self._variables = {k: x for k, x in chosen.items() if x.before < math.inf}
        traced = "trace" in options
        self._from_nothing = traced and not self._variables
        """A trace with no model has endless servers, and what it needs is found from none."""
        if self._from_nothing:
            self._variables = chosen
        with catch_warnings(action="ignore", category=LossnetWarning):
            # Though a trace's rows meet the target, the traffic behind them may need more.
            if traced or not self.is_met:
                self._search(model, {**aim, **choices, **options, "only": list(self._variables)})
            if self.is_met and not self.additions and self._is_quick:
                with suppress(LossnetError):
                    self.headroom = max_load(model, **aim, **options).factor

    @cached_property
    def additions(self) -> list[Addition]:
        """Each variable that grows; the greatest cost first."""
        if self.found is None:
            return []
        rows, added = self.found.to_frame().groupby("resource"), []
        # For a roster, the sums over its steps.
        totals, prices = rows[["before", "capacity", "cost"]].sum(), rows["price"].first()
        units = self.today.details.get("trace", {}).get("amount_units", {})
        for label, variable in self._variables.items():
            before, setting, cost = (float(totals[x][label]) for x in totals)
            before, price = 0 if self._from_nothing else before, float(prices[label])
            if label in self.found.modules:
                price = cost / (setting - before or 1)
            unit = None if variable.counts else units.get(label)
            if variable.roster:
                seconds = SECONDS.get((self.found.model.time_unit or "").lower())
                each = variable.roster.step * seconds / 3600 if seconds else 1
                unit = "hours" if seconds else "steps"
                before, setting, price = before * each, setting * each, price / each
            modules = self.found.modules.get(label)
            added.append(Addition(label, variable, before, setting, price, unit, modules))
        return sorted((item for item in added if item.more > 0), key=lambda item: -item.cost)

    @property
    def planned(self) -> Result | None:
        """The result with the additions made, if there are any."""
        return self.found.result if self.found and self.additions else None

    @property
    def starts_empty(self) -> bool:
        """Whether there is nothing today that is worth describing."""
        resources = unwrap(self.today).network.resources
        return self._from_nothing or not any(x.capacity and x.machines for x in resources)

    @property
    def described(self) -> Result:
        """What the report's later sections are about."""
        return self.found.result if self.found and self.starts_empty else self.today

    @property
    def common_target(self) -> float | None:
        """The target, if all classes have the same."""
        return None if isinstance(self.target.given, dict) else self.target.given

    @property
    def range_words(self) -> str:
        """What the traffic behind a trace may need, of which the trace is one sample."""
        if not (self.found and self.found.cost_range):
            return ""
        today = self.found.cost - sum(item.cost for item in self.additions)
        low, high = (max(round(cost - today, 9), 0) for cost in self.found.cost_range)
        unit = self.additions[0].unit if self.additions else None
        # Amounts of several resources can be added up only as a cost.
        as_cost = self.priced or len(self._variables) > 1
        ends = [money(x) if as_cost else amount(x, unit) for x in (low, high)]
        needed = f"{ends[0]} or more" if math.isinf(high) else " to ".join(dict.fromkeys(ends))
        if as_cost:
            what = "The added cost" if self.priced else "At 1 for each unit, the added cost"
        else:
            what = "The need" if self._from_nothing else "The amount to add"
        said = (
            f"{what} may be {needed}." if high else "Nothing more is needed, over the whole range."
        )
        return f"{said} {range_note(self.found)}"

    @property
    def warnings(self) -> tuple[str, ...]:
        return (self.found.result if self.found else self.today).warnings

    @property
    def headline(self) -> str:
        if self.obstacle:
            return "No added capacity was found to meet the target"
        if not (additions := self.additions):
            return "Add nothing: the target is met"
        if self._from_nothing and additions[0].label == "servers":
            return f"Plan for {counted(int(additions[0].setting), 'server')}"
        if len(additions) <= _MOST_NAMED:
            *others, last = (f"{item.words(item.more)} to {item.label}" for item in additions)
            return f"Add {', '.join(others)} and {last}" if others else f"Add {last}"
        if len({(item.unit, item.variable.counts) for item in additions}) > 1:
            return f"Add capacity at {len(additions):,} places"
        total = additions[0].words(sum(item.more for item in additions))
        return f"Add {total} in all, at {len(additions):,} places"

    def curve(self) -> pd.DataFrame | None:
        """A sweep of the target's figures over the costliest addition, with the others made."""
        if not (self.found and self.additions and self._is_quick):
            return None
        _, variable, before, setting, *_ = self.additions[0]
        if variable.roster or variable.label in self.found.modules:
            return None
        step = float(self.found.to_frame()["step"].loc[variable.label])
        more = setting - before
        stride = step * math.ceil(1.5 * more / step / _POINTS)
        values = {before, *(setting + stride * k for k in range(-_POINTS, 4))}
        least = max(before - max(more / 4, stride), stride / 2)
        shown = [int(x) if x % 1 == 0 else x for x in sorted(values) if x >= least]
        options, target = dict(self._options), self.target
        method, trace = options.pop("method", "auto"), options.pop("trace", None)
        problem = read_problem(self.found.model, target, method, options, trace)
        evaluate = Evaluator(problem, no_tick)
        rows = []
        for value in shown:
            with catch_warnings(action="ignore", category=LossnetWarning):
                result = evaluate(variable.change(value)).result
            if result is not None:
                figures = np.transpose(target.as_given(*target.figures(result)))
                for k in self.curve_rows:
                    rows.append((value, self.row_names[k], *figures[k], result.kind))
        columns = [variable.path, "class", target.metric, *limits_of(target.metric), "kind"]
        frame = pd.DataFrame(rows, columns=columns).replace(math.inf, math.nan)
        frame.attrs["today"] = {variable.path: variable.before}
        frame.attrs["time_unit"] = unwrap(self.today).time_unit
        return frame

    def _search(self, model: Model, arguments: Mapping[str, Any]) -> None:
        if not self._variables:
            self.obstacle = "no station has a capacity that could grow"
            return
        try:
            self.found = dimension(model, keep=not self._from_nothing, **arguments)
        except UnreachableError as error:
            self.obstacle = str(error)

    def to_dict(self) -> dict[str, Any]:
        added = {item.label: item.more for item in self.additions}
        about = {"headline": self.headline, "met": self.is_met, "add": added}
        then = self.found and self.found.to_dict()
        return about | {"obstacle": self.obstacle or None, "then": then}
