"""Where a command's answer goes: the terminal, JSON, a file or a plot."""

import json
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import click

from lossnet._errors import LossnetWarning, ModelError
from lossnet._io.writing import replacing
from lossnet._text.layout import ROWS, TextTable, View, printable, screen_width, tables_of, to_text

_NO_GLYPH = "the plot's font lacks some letters; a .svg file uses the viewer's fonts"


@dataclass
class Output:
    """What the user asked to have done with the answer."""

    as_json: bool = False
    show_all: bool = False
    export: str | None = None
    plot: str | None = None
    _warnings: list[str] = field(default_factory=list)
    """Those that have been raised, and not yet shown."""

    @contextmanager
    def collecting_warnings(self) -> Iterator[None]:
        """Keep warnings for the JSON. Those that the command never prints go to standard error."""
        show_other = warnings.showwarning

        def keep(message: Warning | str, category: type[Warning], *place: Any) -> None:
            if issubclass(category, LossnetWarning):
                self._warnings.append(str(message))
            elif str(message).startswith("Glyph"):
                self._warnings.append(_NO_GLYPH)
            else:
                show_other(message, category, *place)

        with warnings.catch_warnings(action="always", category=LossnetWarning):
            warnings.showwarning = keep  # type: ignore[assignment]
            try:
                yield
            finally:
                for message in dict.fromkeys(self._warnings):
                    click.echo(printable(f"Warning: {message}."), err=True)

    def show(self, answer: Any, view: View = tables_of) -> None:
        """`answer` is a frame, or has `to_dict`. `view` makes its tables."""
        with ExitStack() as stack:  # Neither file is replaced unless both can be made.
            if self.plot:
                from lossnet._views.plots.choice import picture

                drawn = picture(answer, Path(self.plot).suffix.lower()[1:])
                stack.enter_context(replacing(self.plot)).write_bytes(drawn)
            if self.export and self.export.lower().endswith(".json"):
                text = self._json(_data(answer)) + "\n"
                stack.enter_context(replacing(self.export)).write_text(text, encoding="utf-8")
            elif self.export:
                from lossnet._views.export import export

                export(answer, self.export)
        if self.as_json:
            self.print_json(_data(answer))
        else:
            shown = view(answer, None if self.show_all else ROWS, "--all shows them all")
            self.print_tables([*trace_tables(answer), *shown])

    def print_json(self, data: dict[str, Any]) -> None:
        print_text(self._json(data))
        self._warnings.clear()

    def print_tables(self, tables: Sequence[TextTable]) -> None:
        width = screen_width()
        styled = width is not None and not os.environ.get("NO_COLOR")
        print_text(to_text(tables, width, styled))
        notes = " ".join(note for table in tables for note in table.notes).lower()
        self._warnings = [message for message in self._warnings if message.lower() not in notes]

    def _json(self, data: dict[str, Any]) -> str:
        every = list(dict.fromkeys([*data.get("warnings", ()), *self._warnings]))
        return json.dumps(data | {"warnings": every} if every else data, indent=2, allow_nan=False)


def _data(answer: Any) -> dict[str, Any]:
    from lossnet._views.export import to_data

    data: dict[str, Any] = to_data(answer)
    # A comparison's keys are its methods, so it gets this one only when there is a warning.
    return data if "best" in data else data | {"warnings": data.get("warnings", [])}


def trace_tables(answer: Any) -> list[TextTable]:
    """What was understood of the trace that an answer rests on, if it has one."""
    result = getattr(answer, "result", answer)
    details = answer.attrs if hasattr(answer, "iloc") else getattr(result, "details", {})
    if "trace" not in details:
        return []
    from lossnet._views.text.traces import summary_table

    return [summary_table(details)]


def print_text(text: str | bytes) -> None:
    """Bytes, which are a file's content, go out as they are."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    if isinstance(text, str) and "utf" not in encoding.lower():
        text = text.replace("─", "-").encode(encoding, "backslashreplace").decode(encoding)
    try:
        click.echo(text, nl=isinstance(text, str))
    except OSError as error:
        # Python flushes again on its way out, and would print the error a second time.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):  # As under `head`: the reader has all that it wants.
            raise click.exceptions.Exit(141) from None
        raise ModelError(f"standard output: cannot be written: {error.strerror}") from None
