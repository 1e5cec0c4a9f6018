"""`lossnet example`, `template`, `convert` and `report`."""

import os
from typing import Any

import click

import lossnet as ln
from lossnet._cli import shared
from lossnet._cli.output import check_output, print_json, print_note, print_tables
from lossnet._errors import ModelError, at
from lossnet._views.layout import Table


@click.command()
@shared.model_argument
@shared.solver_options
@click.option("--target", metavar="SHARE", help="Say which classes lose more, as in --target 1%.")
@click.option("-o", "--output", default="report.html", metavar="FILE", help="Default: report.html.")
def report(
    model: str, settings: tuple[str, ...], target: str | None, output: str, **given: Any
) -> None:
    """Write one self-contained HTML page to send on.

    It has the answer, the bottlenecks, the comparison, plots, the model, and the method and seed.
    """
    from lossnet._files.table.numbers import read_number
    from lossnet._views.report import SUFFIXES
    from lossnet._views.tables import headline

    check_output(output, SUFFIXES)
    with at("--target"):
        share = None if target is None else read_number(target, None, ".", percent=True)
    with shared.opened(model, settings) as opened, shared.solver_arguments(given) as options:
        best = ln.report(opened, output, target=share, **options)["best"]
    print_note(f"Wrote {output} ({headline(best)})")
    for warning in best.warnings:
        print_note(f"Warning: {warning}.")


@click.command()
@click.argument("file", default="model.xlsx")
@click.option("--force", is_flag=True, help="Replace the file if it exists.")
def template(file: str, force: bool) -> None:
    """Write a spreadsheet to fill in with a model.

    FILE ends in .xlsx or .csv. Default: model.xlsx.
    """
    from lossnet._files.spreadsheet.writing import write_template

    if os.path.lexists(file) and not force:
        raise ModelError(f"{file}: exists already; choose another name, or give --force")
    write_template(file)
    print_note(f"Wrote {file}. Edit it, then run: lossnet solve {file}")


@click.command()
@shared.model_argument
@click.argument("file", required=False)
@click.option("-o", "--output", metavar="FILE", help="The same as the argument FILE.")
def convert(model: str, settings: tuple[str, ...], file: str | None, output: str | None) -> None:
    """Save a model in another format.

    FILE ends in .toml, .json, .xlsx or .csv. Without it, the model is printed as TOML.
    """
    from lossnet._files.models import to_toml

    if file and output:
        raise click.UsageError("name the file once")
    with shared.opened(model, settings) as opened:
        pass
    if path := file or output:
        opened.save(path)
        print_note(
            f"Wrote {path}: {len(opened.stations):,} stations, {len(opened.classes):,} classes"
        )
    else:
        click.echo(to_toml(opened).encode(), nl=False)


@click.command()
@click.argument("name", required=False)
@click.option("-o", "--output", metavar="FILE", help="Save the model as .toml, .json or .xlsx.")
@click.option("--json", "as_json", is_flag=True, help="Print strict JSON alone.")
def example(name: str | None, output: str | None, as_json: bool) -> None:
    """List the ready-made models, or print one as a file to start from."""
    from lossnet._files.examples import examples
    from lossnet._files.models import to_toml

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
        print_note(f"Wrote {output}")
    elif as_json:
        print_json(model.to_dict())
    else:
        click.echo(to_toml(model).encode(), nl=False)


COMMANDS = [example, template, convert, report]
