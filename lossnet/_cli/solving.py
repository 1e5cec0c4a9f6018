"""`lossnet solve`, `compare`, `plan` and `example`."""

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


@click.command()
@click.argument("name", required=False)
@click.option("-o", "--output", metavar="FILE", help="Save the model as .toml, .json or .xlsx.")
@click.option("--json", "as_json", is_flag=True, help="Print strict JSON alone.")
def example(name: str | None, output: str | None, as_json: bool) -> None:
    """List the ready-made models, or print one as a file to start from."""
    from lossnet._files.examples import examples
    from lossnet._files.models import to_toml
    from lossnet._views.tables import Table

    if name is None:
        if output:
            raise click.UsageError("name the example to save")
        about = {key: (f.__doc__ or "").strip().split("\n")[0] for key, f in examples().items()}
        if as_json:
            print_json(about)
        else:
            note = "Use one as example:NAME, or print it with `lossnet example NAME`."
            print_tables([Table("", ["name", "model"], list(about.items()), [note], (0, 1))])
        return
    model = ln.example(name.removeprefix("example:"))
    if output:
        model.save(output)
    elif as_json:
        print_json(model.to_dict())
    else:
        click.echo(to_toml(model), nl=False)


COMMANDS = [solve, compare, plan, example]
