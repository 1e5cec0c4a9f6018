"""One self-contained page about a model, for a planner to send on."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from lossnet._analysis.search.problem import SearchOptions, read_problem
from lossnet._errors import ModelError, at, warn
from lossnet._io.writing import check_suffix
from lossnet._methods.solve import compare
from lossnet._model import numbers
from lossnet._model.model import Model
from lossnet._results.comparison import Comparison
from lossnet._results.result import timed

if TYPE_CHECKING:
    from lossnet._views.report.decision import Decision


def report(
    model: Model,
    path: str | PathLike[str],
    *,
    target: float | str | Mapping[str, float | str] | None = None,
    overall: float | str | None = None,
    metric: str | None = None,
    over: str | None = None,
    cost: float | Mapping[str, Any] | None = None,
    step: float | Mapping[str, Any] | None = None,
    only: Iterable[str] | None = None,
    vary: str | None = None,
    method: str = "auto",
    trace: Any = None,
    columns: Mapping[str, str] | None = None,
    **options: Unpack[SearchOptions],
) -> Comparison:
    """Solve a model, and write an HTML page about it that needs no other file and runs no script.

    The page has the answer, the bottlenecks, plots, the model, and the method and seed.

    Parameters
    ----------
    model
    path
        An `.html` file.
    target, overall, metric, over, cost, step, only, vary
        As in `ln.dimension` with `keep=True`. With a `target` or `overall`, the page begins with
        what to add, and where.
    trace, columns
        A trace to replay, as in `ln.replay`.
    method, **options
        As in `ln.solve`.

    Returns
    -------
    Comparison
        What `ln.compare` gives or, for a trace, its replay alone.

    Examples
    --------
    >>> c = ln.report(ln.example("edge-site"), folder / "report.html", target=0.01)
    >>> "Add 16 to host.cpu" in (folder / "report.html").read_text(encoding="utf-8")
    True
    """
    aim = {"target": target, "overall": overall, "metric": metric, "over": over}
    choices = {"cost": cost, "step": step, "only": only, "vary": vary}
    traced = {"trace": trace, "columns": columns}
    return write_report(model, path, method=method, **traced, **aim, **choices, **options)[0]


def write_report(
    model: Model, path: str | PathLike[str], **options: Any
) -> "tuple[Comparison, Decision | None]":
    from lossnet._analysis.search.target import read_target
    from lossnet._views.report import page
    from lossnet._views.report.decision import Decision
    from lossnet._views.report.sections import Sections

    def taken(*keys: str) -> dict[str, Any]:
        return {key: value for key in keys if (value := options.pop(key, None)) is not None}

    check_suffix(path, (".html", ".htm"))
    aim = taken("target", "overall", "metric", "over")
    choices = taken("cost", "step", "only", "vary")
    if (aim or choices) and not aim.keys() & {"target", "overall"}:
        raise ModelError(f"{next(iter(aim | choices))}: needs a target")
    given: Any = aim.get("target")
    target = read_target(
        model, given, aim.get("metric"), aim.get("over", "worst"), aim.get("overall")
    )
    traced = taken("trace", "columns")
    with at("target"):
        is_share = target.is_share and numbers.is_number(given)
        serves_all_rows = traced and given == (1 if target.is_floor else 0)
        if is_share and not (0 < given < 1 or serves_all_rows):
            raise ModelError(f"must be above 0 and below 1, such as 0.01 for 1%, got {given:g}")
    if traced:
        from lossnet._compiler.compile import compile_model
        from lossnet._traces.replay import replay_offered

        offered = read_problem(
            model, target, options.pop("method", "auto"), options, **traced
        ).offered
        assert offered is not None
        today = replay_offered(
            compile_model(model, traffic=False), offered, log=True, deciding=True
        )
        within = taken("within")
        today = timed(today, within.get("within"))
        comparison = Comparison({"best": today}, {})
        options = {"trace": offered} | within | taken("confidence")
        warn(today.warnings, depth=2)
    else:
        comparison = compare(model, **options)
        if "seed" in comparison["best"].details:
            options["seed"] = comparison["best"].details["seed"]
    decision = Decision(model, comparison["best"], target, aim, choices, options) if aim else None
    drawn = next(options["trace"].draws()) if traced else None
    file = Path(comparison["best"].details.get("trace", {}).get("file") or "Capacity report").name
    page.write(path, model.name or file, Sections(comparison, decision, drawn).all())
    return comparison, decision
