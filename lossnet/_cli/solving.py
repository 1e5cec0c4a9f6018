"""The commands that find who is blocked."""

from dataclasses import replace
from functools import partial
from typing import Any

from click import Argument

import lossnet as ln
from lossnet._cli import flags
from lossnet._cli.calling import call, read_trace
from lossnet._cli.command import command
from lossnet._cli.flags import MODEL, OUTPUT, SAMPLING, SOLVER, Flag
from lossnet._cli.loading import take_model
from lossnet._cli.output import Output
from lossnet._cli.values import in_unit, listed_values, time_flag
from lossnet._errors import at
from lossnet._text.layout import TextTable, tables_of


@command(*MODEL, *SOLVER, *OUTPUT)
def solve(out: Output, **typed: Any) -> None:
    """Find each class's blocking."""
    out.show(call(ln.solve, typed))


@command(*MODEL, *SOLVER, *OUTPUT)
def compare(out: Output, **typed: Any) -> None:
    """Set the best answer beside proven bounds and the fixed point."""
    out.show(call(ln.compare, typed))


@command(*MODEL, *SOLVER, flags.JSON)
def plan(out: Output, **typed: Any) -> None:
    """Show which method would run, its cost, and why not the others."""
    out.show(call(ln.plan, typed))


@command(
    *MODEL,
    Flag("--replications N", "How many independent runs share the arrivals.", type=int),
    Flag("--warmup TIME", "How long each runs before it counts."),
    *SAMPLING,
    *OUTPUT,
)
def simulate(out: Output, **typed: Any) -> None:
    """Estimate each class's blocking by simulation, with 95% intervals."""
    out.show(call(ln.simulate, typed))


@command(
    *MODEL,
    Argument(["trace"]),
    Flag("--log FILE", "Save the trace with a column `admitted`.", writes=flags.ANSWER_SUFFIXES),
    *flags.TRACE_READING,
    flags.SEED,
    flags.WITHIN,
    *OUTPUT,
)
def replay(out: Output, log: str | None = None, within: str | None = None, **typed: Any) -> None:
    """Offer the customers of a TRACE (a table or a log) to a model, and count who is lost."""
    from lossnet._compiler.compile import compile_model
    from lossnet._results.result import timed
    from lossnet._traces.replay import replay_offered

    source, model = typed["model"], take_model(typed)
    with at(source):
        network = compile_model(model, traffic=False)
    offered, unit = read_trace(model, typed)
    time = within and time_flag("--within", within, unit)
    result = timed(replay_offered(network, offered, log=log is not None), time)
    if log is not None:
        ln.export(result.log, log)
    out.show(result, _replay_tables)


def _replay_tables(result: "ln.Result", rows: int | None, see_all: str) -> list[TextTable]:
    first, *others = tables_of(result, rows, see_all)
    count = f"{result.details['lost']:,} of {result.details['arrivals']:,} were lost"
    count += "." if result.kind == "exact" else ", on average."
    return [replace(first, notes=[count, *first.notes]), *others]


@command(
    *MODEL,
    Flag("--times VALUES", "As in 1,2,10 or 0:24h:30min.", required=True),
    Flag("--start CLASS=N", "How many are in service at time 0. Default: nobody.", multiple=True),
    Flag("--band SHARE", "The chance that the range holds. Default: 90%."),
    Flag("--replications N", "How many runs a simulation makes.", type=int),
    Flag("--method NAME", "auto (the default), markov or simulate."),
    *SAMPLING,
    flags.MEMORY,
    *OUTPUT,
)
def forecast(out: Output, times: str, **typed: Any) -> None:
    """Forecast occupancy and blocking, from how many are in service now."""
    from lossnet._views.text.frames import forecast_tables

    def at_times(model: "ln.Model", **options: Any) -> Any:
        with at("--times"):
            asked = listed_values(times, partial(in_unit, unit=model.time_unit))
        return ln.forecast(model, asked, **options)

    out.show(call(at_times, typed), forecast_tables)


@command(*MODEL, Argument(["stations"], nargs=-1), *SOLVER, *OUTPUT)
def failures(out: Output, stations: tuple[str, ...] = (), **typed: Any) -> None:
    """Show what is lost while each link is out, worst first.

    STATIONS names those that fail; a+b fail together. --plot draws the map. Give a network file
    --paths, so that its traffic goes round a cut. --rtol is for the share of all arrivals.
    """
    from lossnet._views.text.frames import failure_tables

    def of_stations(model: "ln.Model", **options: Any) -> Any:
        groups = [[x] if x in model.stations else [*map(str.strip, x.split("+"))] for x in stations]
        return ln.failures(model, groups or None, **options)

    out.show(call(of_stations, typed), failure_tables)


@command(*MODEL, flags.MEMORY, *OUTPUT)
def optimal_admission(out: Output, **typed: Any) -> None:
    """Find whom to admit in each state, for the most revenue.

    -o writes the policy, with a row for each state, and --plot draws it.
    """
    out.show(call(ln.optimal_admission, typed))


COMMANDS = [solve, compare, plan, simulate, replay, forecast, failures, optimal_admission]
