"""`lossnet solve`, `compare` and `plan`."""

from typing import Any

import click

import lossnet as ln
from lossnet._cli import shared
from lossnet._cli.output import Output, output_options, print_json, print_tables


@click.command()
@shared.model_argument
@shared.solver_options
@output_options
def solve(model: str, settings: tuple[str, ...], out: Output, **given: Any) -> None:
    """Find each class's blocking."""
    from lossnet._views.tables import result_tables

    with shared.opened(model, settings) as opened, shared.solver_arguments(given) as options:
        result = ln.solve(opened, **options)
    out.show(result, result_tables)


@click.command()
@shared.model_argument
@shared.solver_options
@output_options
def compare(model: str, settings: tuple[str, ...], out: Output, **given: Any) -> None:
    """Set the best answer beside Whitt's bound and the fixed point."""
    from lossnet._views.tables import comparison_tables

    with shared.opened(model, settings) as opened, shared.solver_arguments(given) as options:
        comparison = ln.compare(opened, **options)
    out.show(comparison, comparison_tables)


@click.command()
@shared.model_argument
@shared.solver_options
@click.option("--json", "as_json", is_flag=True, help="Print strict JSON alone.")
def plan(model: str, settings: tuple[str, ...], as_json: bool, **given: Any) -> None:
    """Show which method would run, its cost, and why not the others."""
    from lossnet._views.tables import ROWS

    with shared.opened(model, settings) as opened, shared.solver_arguments(given) as options:
        planned = ln.plan(opened, **options)
    if as_json:
        print_json(planned.to_dict())
    else:
        print_tables(planned._tables(ROWS, ""))


COMMANDS = [solve, compare, plan]
