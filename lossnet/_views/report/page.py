"""The report's HTML. Every function here takes plain text, and escapes it."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from html import escape as _escape
from importlib.resources import files

from lossnet._views.tables import Table, printable, to_html

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def escape(text: str) -> str:
    return _escape(printable(text))


def page(title: str, sections: Mapping[str, Sequence[str]]) -> str:
    ids = {heading: heading.lower().replace(" ", "-") for heading in sections}
    links = "".join(f'<a href="#{ids[heading]}">{heading}</a>' for heading in sections)
    body = "\n".join(
        f'<section id="{ids[heading]}"><h2>{heading}</h2>\n' + "\n".join(parts) + "</section>"
        for heading, parts in sections.items()
    )
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{escape(title)}</title>
<style>{files(__package__).joinpath("style.css").read_text(encoding="utf-8")}</style>
</head><body><header><h1>{escape(title)}</h1><nav>{links}</nav></header>
<main>{body}</main></body></html>
"""


def paragraph(text: str, warning: bool = False) -> str:
    return ('<p class="warning">' if warning else "<p>") + escape(text) + "</p>"


def cards(items: Iterable[tuple[str, str, str]]) -> str:
    """Each is a label, a figure and a remark."""
    parts = (
        f'<div class="card"><small>{escape(label)}</small><b>{escape(figure)}</b>'
        f"<small>{escape(remark)}</small></div>"
        for label, figure, remark in items
    )
    return f'<div class="cards">{"".join(parts)}</div>'


def table(shown: Table) -> str:
    rows = [[printable(cell) for cell in row] for row in shown.rows]
    notes = [printable(note) for note in shown.notes]
    untitled = Table("", shown.header, rows, notes, shown.text_columns)
    return f'<div class="table">{to_html([untitled])}</div>'


def folded(summary: str, html: str) -> str:
    return f"<details><summary>{escape(summary)}</summary>{html}</details>"


def listing(text: str) -> str:
    return "<pre>" + "\n".join(map(escape, text.split("\n"))) + "</pre>"


def figure(svg: bytes, caption: str) -> str:
    source = "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
    words = escape(caption)
    return f'<figure><img alt="{words}" src="{source}"><figcaption>{words}</figcaption></figure>'
