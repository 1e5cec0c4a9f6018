"""`lossnet example`, `template` and `convert`."""

import json
import os
from typing import Any

from click import Argument, UsageError

import lossnet as ln
from lossnet._cli.command import command
from lossnet._cli.flags import JSON, MODEL, Flag
from lossnet._cli.loading import take_model
from lossnet._cli.output import Output, print_text
from lossnet._errors import ModelError
from lossnet._text.layout import TextTable, printable

_SAVE = Flag("-o --output FILE", "Save it as .toml, .json, .xlsx or .csv.")


@command(Argument(["name"], required=False), _SAVE, JSON)
def example(out: Output, name: str | None = None, output: str | None = None) -> None:
    """List the ready-made models, or print one as a file to start from."""
    from lossnet._loading.examples import examples

    if name is not None:
        _save_or_print(out, ln.example(name.removeprefix("example:")), output)
        return
    if output:
        raise UsageError("name the example to save")
    about = {key: (f.__doc__ or "").strip().split("\n")[0] for key, f in examples().items()}
    if out.as_json:
        out.print_json(about)
    else:
        note = "Use one as example:NAME, or print it with `lossnet example NAME`."
        out.print_tables([TextTable("", ["name", "model"], list(about.items()), [note], (0, 1))])


@command(Argument(["file"], default="model.xlsx"), Flag("--force", "Replace it if it exists."))
def template(_out: Output, file: str, force: bool = False) -> None:
    """Write a spreadsheet to fill in with a model.

    FILE ends in .xlsx or .csv. Default: model.xlsx.
    """
    from lossnet._model.saving.spreadsheet import write_template

    if os.path.lexists(file) and not force:
        raise ModelError(f"{file}: exists already; choose another name, or give --force")
    write_template(file)
    print_text(printable(f"Wrote {file}. Edit it, then run: lossnet solve {file}"))


@command(*MODEL, Argument(["file"], required=False), _SAVE, JSON)
def convert(out: Output, file: str | None = None, output: str | None = None, **typed: Any) -> None:
    """Save a model in another format.

    FILE, or -o FILE, ends in .toml, .json, .xlsx or .csv. Without it, the model is printed as TOML.
    """
    if file is not None and output is not None:
        raise UsageError("name the file once")
    _save_or_print(out, take_model(typed), output if file is None else file)


def _save_or_print(out: Output, model: "ln.Model", path: str | None) -> None:
    from lossnet._model.saving import to_toml

    if path is None:  # A model file has no place for warnings.
        as_file = json.dumps(model.to_dict(), indent=2) if out.as_json else to_toml(model).encode()
        print_text(as_file)
        return
    model.save(path)
    if out.as_json:
        out.print_json(model.to_dict())
    else:
        counts = f"{len(model.stations):,} stations, {len(model.classes):,} classes"
        print_text(printable(f"Wrote {path}: {counts}"))


COMMANDS = [example, template, convert]
