"""`lossnet report`, `template` and `convert`."""

import os
from typing import Any

import click

import lossnet as ln
from lossnet._cli import shared
from lossnet._cli.output import check_output, print_note
from lossnet._errors import ModelError, at


@click.command()
@shared.model_argument
@shared.solver_options
@click.option("--target", metavar="SHARE", help="Say which classes lose more, as in --target 1%.")
@click.option("-o", "--output", default="report.html", metavar="FILE", help="Default: report.html.")
def report(
    model: str, settings: tuple[str, ...], target: str | None, output: str, **given: Any
) -> None:
    """Write one self-contained page: the answer, the bottlenecks, plots and the model."""
    from lossnet._files.table.numbers import read_number
    from lossnet._views.report import SUFFIXES

    check_output(output, SUFFIXES)
    with at("--target"):
        share = None if target is None else read_number(target, None, ".", percent=True)
    with shared.opened(model, settings) as opened, shared.solver_arguments(given) as options:
        ln.report(opened, output, target=share, **options)
    print_note(f"Wrote {output}")


@click.command()
@click.argument("file", default="model.xlsx")
@click.option("--force", is_flag=True, help="Replace the file if it exists.")
def template(file: str, force: bool) -> None:
    """Write a spreadsheet (.xlsx or .csv) to fill in with a model. Default: model.xlsx."""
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
    """Save any MODEL as a .toml, .json, .xlsx or .csv FILE, or print it as TOML."""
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


COMMANDS = [report, template, convert]
