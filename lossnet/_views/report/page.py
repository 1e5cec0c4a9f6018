"""The report's HTML. Every function here takes plain text, and escapes it."""

import base64
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from importlib.resources import files
from os import PathLike
from typing import Any

from lossnet._io.writing import replacing
from lossnet._text.layout import TextTable, escape, to_html
from lossnet._views.plots.choice import render
from lossnet._views.text.common import warning_notes

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MOST_ROWS = 5_000
_MOST_WARNINGS = 20


def write(path: str | PathLike[str], title: str, sections: Mapping[str, Sequence[str]]) -> None:
    ids = {heading: heading.lower().replace(" ", "-") for heading in sections}
    links = "".join(f'<a href="#{ids[heading]}">{heading}</a>' for heading in sections)
    body = "\n".join(
        f'<section id="{ids[heading]}"><h2>{heading}</h2>\n' + "\n".join(parts) + "</section>"
        for heading, parts in sections.items()
    )
    text = f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{escape(title)}</title>
<style>{files(__package__).joinpath("style.css").read_text(encoding="utf-8")}</style>
</head><body><header><h1>{escape(title)}</h1><nav>{links}</nav></header>
<main>{body}</main></body></html>
"""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace")


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def warnings(messages: Sequence[str]) -> Iterator[str]:
    for note in warning_notes(dict.fromkeys(messages[:_MOST_WARNINGS])):
        yield f'<p class="warning">{escape(note)}</p>'


def verdict(text: str, met: bool) -> str:
    return f'<p class="{"verdict met" if met else "verdict"}">{escape(text)}</p>'


def cards(items: Iterable[tuple[str, str, str]]) -> str:
    """Each is a label, a figure and a remark."""
    parts = (
        f'<div class="card"><small>{escape(label)}</small><b>{escape(figure)}</b>'
        f"<small>{escape(remark)}</small></div>"
        for label, figure, remark in items
    )
    return f'<div class="cards">{"".join(parts)}</div>'


def table(shown: TextTable) -> str:
    return f'<div class="table">{to_html([shown])}</div>'


def long_table(shown: TextTable, what: str, first: int = 10) -> Iterator[str]:
    """A long table's first rows, and then the rest behind a click."""
    rows, bare = shown.rows, replace(shown, title="", notes=())
    if len(rows) <= 1.5 * first:
        first = len(rows)
    yield table(replace(bare, rows=rows[:first]))
    if rest := rows[first:_MOST_ROWS]:
        whole = len(rows) <= _MOST_ROWS
        count = f"other {len(rest):,}" if whole else f"next {len(rest):,} of {len(rows):,}"
        yield folded(f"The {count} {what}", table(replace(bare, rows=rest)))


def folded(summary: str, html: str) -> str:
    return f"<details><summary>{escape(summary)}</summary>{html}</details>"


def listing(text: str) -> str:
    return "<pre>" + "\n".join(map(escape, text.split("\n"))) + "</pre>"


def figure(draw: Callable[..., Any], title: str, caption: str = "") -> str:
    """`draw` takes `ax=`. The title is drawn in the picture, and is its alternative text."""
    source = "data:image/svg+xml;base64," + base64.b64encode(render(draw, "svg", title)).decode()
    below = f"<figcaption>{escape(caption)}</figcaption>" if caption else ""
    return f'<figure><img alt="{escape(title)}" src="{source}">{below}</figure>'
