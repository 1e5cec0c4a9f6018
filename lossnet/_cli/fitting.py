"""`lossnet fit`."""

from typing import Any

from click import Argument

from lossnet._cli import flags
from lossnet._cli.calling import read_trace
from lossnet._cli.command import command
from lossnet._cli.flags import Flag
from lossnet._cli.loading import take_model
from lossnet._cli.output import Output
from lossnet._cli.values import time_flag
from lossnet._io.writing import replacing
from lossnet._text.layout import printable

_LEGEND = "rate: arrivals in one such unit. service: how long each stays. needs: what it holds."
_NAMED_CYCLES = {None: None, "day": "day", "week": "week", "none": False, "false": False}


@command(
    Argument(["model"], metavar="[MODEL]"),
    Argument(["trace"], required=False, metavar="TRACE"),
    *flags.MODEL_FLAGS,
    Flag("--groups N", "The most groups of similar demands in a class. Default: 12.", default=12),
    Flag("--cycle day|week|TIME|none", "After which rates repeat. Default: as the trace shows."),
    Flag("--step TIME", "As in 30min. For a day or a week, the default is 1h."),
    Flag("--simple", "Write a short model: named distributions and round numbers."),
    Flag("-o --output FILE", "Save as .toml, .json, .xlsx or .csv.", writes=flags.MODEL_SUFFIXES),
    *flags.TRACE_READING,
    flags.SEED,
    flags.JSON,
)
def fit(
    out: Output,
    groups: int,
    cycle: str | None = None,
    step: str | None = None,
    simple: bool = False,
    output: str | None = None,
    **typed: Any,
) -> None:
    """Fit a model to a TRACE, and show its answer beside the replay's.

    MODEL gives the stations. Without it, each row takes one server, and there are as many
    servers as the trace ever used.
    """
    from lossnet._model.saving.compact import to_compact_toml
    from lossnet._traces.ceiling import most_in_use
    from lossnet._traces.fit_check import check_fit
    from lossnet._traces.fitting import fit as fit_model

    if "trace" not in typed:
        typed["trace"] = typed.pop("model")
    sized = "model" in typed or any(x.startswith("stations") for x in typed.get("settings", ()))
    model, trace = take_model(typed), typed["trace"]
    as_logged, unit = read_trace(model, typed)
    offered = as_logged.for_decisions()
    if not sized:
        model = model.replace({"stations.servers": most_in_use(offered.trace, "servers")})
    length: Any = _NAMED_CYCLES.get(cycle)
    if cycle and cycle not in _NAMED_CYCLES:
        length = time_flag("--cycle", cycle, unit)
    stride = step and time_flag("--step", step, "h" if cycle in (None, "day", "week") else unit)
    fitted, warnings = fit_model(model, offered, groups, length, stride, simple)
    check = check_fit(model, offered, fitted, warnings, output)
    if output is not None and output.lower().endswith(".toml"):
        unit = check.fitted.time_unit or "the trace's own unit"
        remark = f"Fitted to {len(offered.trace):,} rows of {trace}. Times are in {unit}."
        text = f"# {printable(remark)}\n# {_LEGEND}\n{to_compact_toml(check.fitted.to_dict())}"
        with replacing(output) as scratch:
            scratch.write_text(text, encoding="utf-8")
    elif output is not None:
        check.fitted.save(output)
    out.show(check)
