"""The answers of `size`, `dimension` and `max_load`, in words and tables."""

import math
from collections.abc import Iterable, Mapping

from lossnet._analysis.dimension import Dimensioning
from lossnet._analysis.max_load import LoadLimit
from lossnet._analysis.search.answers import Caveats, Finding
from lossnet._analysis.search.target import Target
from lossnet._analysis.search.variable import Chosen, Modular, RosterStep, Variable
from lossnet._analysis.size import Sizing
from lossnet._results.result import unwrap
from lossnet._text.figures import counted, figure, first_few, number
from lossnet._text.layout import TextTable
from lossnet._views.text.common import period_names, worst
from lossnet._views.text.results import result_tables

_WHY_UNPROVEN = {
    "estimate": "estimates were used, and one meets a target only with its upper 95% limit",
    "bound": "an upper bound was used, so the true blocking may allow more",
    "approximation": "an approximation was used, so the target may in truth be missed",
}
_WHY_UNSCANNED = {
    "undecided": "a smaller one was too close to the target to tell",
    "cut short": "not every smaller one was tried; exhaustive=True tries them all",
    "sampled": "simulations ruled out the far smaller ones; exhaustive=True solves them too",
}
_FEW_ROWS = 100
_GUARANTEES = {
    "cheapest": "Proven the cheapest",
    "minimal": "No one station can shrink, but other capacities may cost less",
    "feasible": "Only shown to meet the target",
    "none": "Not shown to meet the target",
}


def sizing_tables(found: Sizing, rows: int | None, see_all: str) -> list[TextTable]:
    variable = found._variable
    answer = found.capacity if found.reserve is None else found.reserve
    needed = _span(found._range or (answer, answer))
    if variable.counts:
        needed += " machine" if needed == "1" else " machines"
    elif found.reserve is not None:
        needed = f"a reserve of {needed}"
    title = f"{variable.label} needs {needed} for {target_words(found._target)}"
    if math.isfinite(variable.before):
        title += f"; it has {number(variable.before, 15)}"
    claim = _sizing_claim(found)
    if found._caveats.reroutes:
        claim += " That is with the link open: closed, its routes would go another way."
    notes = [range_note(found)] if found._sampling else []
    notes += [claim, *_fuzzy_notes(found._caveats)]
    if found.reserve is None:
        notes += _roster_notes([variable])
    else:
        notes.append("Each class that the target does not name must leave that much free.")
    return [TextTable(title, notes=notes), *_result_tables(found, rows, see_all)]


def _sizing_claim(found: Sizing) -> str:
    steps = "" if found.step == 1 else f" in steps of {number(found.step, 15)}"
    if found._sampling:
        answer = number(found.capacity if found.reserve is None else found.reserve, 15)
        claim = _log_claim(found, answer, "least" if found._scan == "proven" else "")
        return f"{claim} It was sought{steps}." if steps else claim
    if found._scan == "proven" and found._caveats.may_miss_worst:
        return f"No smaller one{steps} meets the target."
    if found._scan == "proven":
        return f"Proven the least{steps}."
    reason = _WHY_UNSCANNED[found._scan]
    return f"Not proven the least: {_WHY_UNPROVEN.get(found.kind, reason)}."


def dimensioning_tables(found: Dimensioning, rows: int | None, see_all: str) -> list[TextTable]:
    columns, notes = _capacity_columns(found, rows, see_all)
    if found.cost_range:
        notes.append(range_note(found))
    notes.append(dimensioning_claim(found))
    if 0 < found.cost_floor < found.cost:
        notes.append(f"None can cost less than {number(found.cost_floor)}.")
    notes += _fuzzy_notes(found._caveats)
    if found._survive:
        out = "one link" if found._survive == 1 else f"{found._survive} links"
        notes.append(f"The target also holds with any {out} cut. The figures below have none cut.")
    cost = _span(found.cost_range, 6) if found.cost_range else number(found.cost)
    title = f"A cost of {cost} gives {target_words(found._target)}"
    table = TextTable(title, list(columns), list(zip(*columns.values(), strict=True)), notes)
    return [table, *_roster_tables(found), *_result_tables(found, rows, see_all)]


def _capacity_columns(
    found: Dimensioning, rows: int | None, see_all: str
) -> tuple[dict[str, list[str]], list[str]]:
    """A row for each resource, in which a roster has the sums over its steps; and notes."""
    choices: dict[str, list[Chosen]] = {}
    for choice in found._choices:
        choices.setdefault(choice.label, []).append(choice)
    costs = {label: math.fsum(x.cost for x in own) for label, own in choices.items()}
    variables = {label: own[0].variable for label, own in choices.items()}
    unused = {x.label for x in found._choices if x.variable.counts and not x.setting}
    hidden = unused if rows is not None and 3 < len(unused) < len(costs) else set()
    bought = {label: cost for label, cost in costs.items() if label not in hidden}
    shown, notes = worst(bought, rows, see_all, "resources", "dearest")
    if hidden:
        notes.insert(0, f"It needs none of the other {len(hidden):,} types of machine.")
    columns = {
        "resource": [_resource_name(x, variables[x]) for x in shown],
        "has": [number(sum(one.variable.before for one in choices[x]), 12) for x in shown],
        "needs": [number(sum(one.setting for one in choices[x]), 12) for x in shown],
    }
    if modules := found.modules:
        columns["modules"] = [module_words(modules[x]) if x in modules else "" for x in shown]
    steps = {label: float(x.step) for label, x in variables.items() if not isinstance(x, Modular)}
    if set(steps.values()) - {1}:
        columns["in steps of"] = [number(steps[x], 12) if x in steps else "" for x in shown]
    return columns | {"cost": [number(costs[x]) for x in shown]}, notes


def _resource_name(label: str, variable: Variable) -> str:
    if isinstance(variable, RosterStep):
        return f"{label} (sum of steps)"
    return f"{label} (machines)" if variable.counts else label


def module_words(counts: Mapping[float, int]) -> str:
    """Such as "2 × 622 + 1 × 155"."""
    bought = [f"{n:,} × {number(size, 12)}" for size, n in sorted(counts.items())[::-1] if n]
    return " + ".join(bought) or "none"


def _roster_tables(found: Dimensioning) -> list[TextTable]:
    """The rosters that were found, without the steps in which all are closed."""
    network = unwrap(found.result).network
    rosters = {
        label: network.resources[x.resources(network)[0]].roster
        for label, x, _ in found._choices
        if isinstance(x, RosterStep)
    }
    if not rosters:
        return []
    steps = zip(period_names(network), *rosters.values(), strict=True)
    body = [[name, *(number(float(x), 12) for x in own)] for name, *own in steps if any(own)]
    return [TextTable("", ["period", *rosters], body)]


def dimensioning_claim(found: Dimensioning, name: str = "") -> str:
    """How much is known of the answer, and what the search took as given."""
    claim, caveats = _GUARANTEES[found.guarantee], found._caveats
    if found._sampling:
        best = "cheapest" if found.guarantee == "cheapest" else ""
        sentences = [_log_claim(found, name or f"A cost of {number(found.cost)}", best)]
    elif found.guarantee == "feasible" and found._by_bracket:
        sentences = ["Proven to meet the target, by the bracket; other capacities may cost less."]
    elif found.guarantee in ("feasible", "none") and found.kind in _WHY_UNPROVEN:
        sentences = [f"{claim}: {_WHY_UNPROVEN[found.kind]}."]
    else:
        sentences = [f"{claim}."]
    if caveats.reroutes:
        sentences.append("That is with every link open: closing one reroutes, and may cost less.")
    sentences += _roster_notes(x for _, x, _ in found._choices if not isinstance(x, RosterStep))
    if found._unchanged:
        sentences.append(f"No change to {first_few(found._unchanged)} was tried.")
    return " ".join(sentences)


def load_limit_tables(found: LoadLimit, rows: int | None, see_all: str) -> list[TextTable]:
    target, tables = target_words(found._target), _result_tables(found, rows, see_all)
    if math.isinf(found.factor):
        return [TextTable(f"No load that was tried misses the target: {target}"), *tables]
    digits = 3 if found.kind == "estimate" or found.factor_range else 6
    change = "may grow" if found.factor >= 1 else "must fall"
    title = (
        f"All traffic {change} by {number(100 * abs(found.factor - 1), min(digits, 4))}% "
        f"(a factor of {number(found.factor, digits)}) for {target}"
    )
    if found.factor_range:
        title = f"All traffic may be multiplied by {_span(found.factor_range, 3)} for {target}"
        chance = found._sampling and found._sampling.confidence
        sure = "in over 95% of the random traces drawn from these rows"
        if chance:
            sure = f"with a chance of at least {number(100 * chance)}%"
        notes = [
            range_note(found),
            f"A factor of {number(found.factor, 3)} meets the target {sure}.",
        ]
    elif not found.proven:
        reason = _WHY_UNPROVEN.get(found.kind, "only some of the smaller factors were tried")
        notes = [f"Not proven: {reason}."]
    else:
        notes = ["Proven: no smaller factor misses it."]
    if found.proven and found.kind == "bracket":
        notes.append("The bracket's upper end was used, so a slightly larger one may meet it.")
    loads = found._loads if rows is None or len(found._loads) <= rows else {}
    body = [[name, number(x), number(x * found.factor, digits)] for name, x in loads.items()]
    return [TextTable(title, ["class", "load now", "at the limit"], body, notes), *tables]


def _span(ends: tuple[float, float], digits: int = 15) -> str:
    low, high = (number(end, digits) for end in ends)
    return f"{low} or more" if math.isinf(ends[1]) else " to ".join(dict.fromkeys([low, high]))


def range_note(found: Finding) -> str:
    note = "The log is a sample, and this is a 95% range for the traffic behind it."
    if (rows := found.result.details["trace"]["used"]) < _FEW_ROWS:
        note += f" From {counted(rows, 'row')}, it is rough."
    if found._sampling and found._sampling.is_uneven:
        note += " The log's busy spells are irregular, and a busier one could need more still."
    return note


def _log_claim(found: Sizing | Dimensioning, answer: str, best: str) -> str:
    """What is known of the answer for a log. `best` is the word for it, if the search showed it."""
    if found._sampling and (chance := found._sampling.confidence):
        return f"{answer} meets the target with a chance of at least {number(100 * chance)}%."
    if found.kind == "estimate":
        return f"{answer} meets the target in over 95% of the random traces drawn from these rows."
    if doubt := found._caveats.doubt:
        return f"{answer} is enough for the rows as they were read, but {doubt}."
    proof = f" Proven the {best} for these rows." if best else " It may not be the least."
    return f"{answer} is enough for the log itself.{proof}"


def target_words(target: Target) -> str:
    """Such as "blocking of at most 1%"."""
    bound, aims = "of at least" if target.is_floor else "of at most", []
    if not isinstance(target.given, dict):
        scope = "" if target.overall is None else " for each class"
        aims.append(f"{bound} {limit_words(target, target.given)}{scope}")
    elif target.given:
        aims.append("within each class's target")
    if target.overall is not None:
        aims.append(f"{bound} {limit_words(target, target.overall)} overall")
    if isinstance(target.speed, dict):
        aims.append("each class's least speed")
    elif target.speed is not None:
        aims.append(f"speed of at least {number(100 * target.speed)}%")
    return f"{target.metric.replace('_', ' ')} {' and '.join(aims)}"


def limit_words(target: Target, limit: float) -> str:
    as_percent = target.is_share and not 0 < limit < 1e-5
    return f"{number(100 * limit)}%" if as_percent else number(limit)


def _fuzzy_notes(caveats: Caveats) -> list[str]:
    if caveats.alpha is None:
        return []
    return [f"Below is the worst case that a search of the cut at α = {caveats.alpha:g} found."]


def _roster_notes(variables: Iterable[Variable]) -> list[str]:
    if not (rostered := [one for each in variables for one in each.members if one.roster]):
        return []
    names = first_few([one.label for one in rostered])
    return [f"One number takes the place of the roster of {names}, given by its peak."]


def _result_tables(found: Finding, rows: int | None, see_all: str) -> list[TextTable]:
    """The result's tables, after each class beside its target if they would not show that."""
    hint, solved, target = see_all.replace("to_", "result.to_"), unwrap(found.result), found._target
    tables = result_tables(found.result, rows, hint)
    by_period = solved.answer.by_period is not None and target.over == "worst"
    if not (by_period or target.speed_rows or (isinstance(target.given, dict) and target.given)):
        return tables
    figures, names = target.figures(found.result), target.row_names(solved.network)
    value, low, high = target.as_given(*figures)
    ratios = {k: x for k, x in enumerate(target.ratios(figures[2])) if target.limits[k] < math.inf}
    shown, notes = worst(ratios, rows, hint)
    body = [
        [names[k], figure(value[k], (low[k], high[k])), number(target.given_limit(k))]
        for k in shown
    ]
    heading = target.metric.replace("_", " ") + (" or speed" if target.speed_rows else "")
    heading = "worst period" if by_period else heading
    return [TextTable("", ["class", heading, "target"], body, notes), *tables]
