"""`lossnet report`."""

from functools import partial
from typing import Any

from lossnet._cli import flags
from lossnet._cli.calling import Buying, call
from lossnet._cli.command import command
from lossnet._cli.flags import Flag, take
from lossnet._cli.loading import identify_model
from lossnet._cli.output import Output, trace_tables
from lossnet._cli.planning import DECIDING, PURCHASE, TARGET
from lossnet._errors import ModelError, unknown
from lossnet._text.layout import TextTable

_SUFFIXES = (".html", ".htm")
_SHRINKAGE = Flag("--shrinkage SHARE", "For a table of intervals: paid time away from calls.")


@command(
    *TARGET,
    _SHRINKAGE,
    *flags.OPTIONAL_MODEL,
    *PURCHASE,
    *DECIDING,
    Flag("-o --output FILE", "Default: report.html.", "path", _SUFFIXES, default="report.html"),
    flags.JSON,
)
def report(out: Output, path: str, **typed: Any) -> None:
    """Write one self-contained HTML page to send on.

    With --target or --overall, it first says what to add, and where. Then come the answer, the
    bottlenecks, plots, the model, and the method and seed. In place of a MODEL, it takes a log or
    a table of intervals, and says how many servers or agents that needs.

    \b
      lossnet report site.toml --target 1%
      lossnet report --trace sessions.csv -o plugs.html
      lossnet report calls.xlsx --target 80/20 --patience 3min
    """
    from lossnet._views.report import write_report
    from lossnet._views.text.results import headline

    if identify_model(typed) == "intervals":
        _report_intervals(out, path, typed)
        return
    if "shrinkage" in typed:
        raise ModelError("--shrinkage is for a table of intervals")
    if not typed.keys() & {"model", "target", "overall"}:
        typed["target"] = ("1%",)
    buys: Buying = "more" if typed.keys() & {"target", "overall"} else None
    comparison, decision = call(partial(write_report, path=path), typed, buys)
    if out.as_json:
        decided = {"decision": decision.to_dict()} if decision else {}
        out.print_json(comparison.to_dict() | decided)
        return
    notes = [f"Wrote {path} ({headline(decision.described if decision else comparison['best'])})"]
    if decision:
        notes += filter(None, [f"{decision.headline}.", decision.range_words])
    out.print_tables([*trace_tables(comparison["best"]), TextTable(notes=notes)])


def _report_intervals(out: Output, path: str, typed: dict[str, Any]) -> None:
    """The flags that `lossnet erlang` has too go to the calculator."""
    from lossnet._io.intervals import read_flags
    from lossnet._io.intervals.columns import TARGETS
    from lossnet._views.report.intervals import write_interval_report
    from lossnet._views.text.erlang import headline, target_notes

    table, columns, reading = typed.pop("model"), typed.pop("columns", {}), take(flags.TABLE, typed)
    texts = take([*flags.INTERVALS, flags.WITHIN, _SHRINKAGE], typed)
    metric = typed.pop("metric", "service_level" if "within" in texts else "blocking")
    if metric not in TARGETS:
        raise unknown("metric", metric, TARGETS)
    for target in typed.pop("target", ()):
        if texts.setdefault(metric, target) != target:
            raise ModelError("--target: a table of intervals takes only one")
    for key in sorted(typed.keys() - {"seed"}):
        raise ModelError(
            f"{table}: the report on a table of intervals has no use for `{key}`; "
            "`lossnet convert` makes a model of it"
        )
    answer = write_interval_report(table, path, read_flags(texts, reading), columns, reading)
    if out.as_json:
        out.print_json(answer.to_dict())
    else:
        notes = [f"Wrote {path}", f"{headline(answer)}.", *target_notes(answer)]
        out.print_tables([TextTable(notes=notes)])
