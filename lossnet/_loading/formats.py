"""Telling from a file's text what it holds."""

import re

NETWORK_SUFFIXES = (".gml", ".graphml", ".xml")
GML_START = re.compile(r"^[ \t]*graph\s*\[", re.MULTILINE)
_SNDLIB = re.compile(r"^[ \t]*(?:\?SNDlib|NODES[ \t]*\([ \t]*$)", re.MULTILINE)
_TNTP = re.compile(r"^\s?<(?:NUMBER OF [A-Z]+|END OF METADATA)>", re.MULTILINE)
_NODE_LINK = re.compile(r'"nodes"\s*:\s*\[\s*\{|"multigraph"\s*:')


def network_format(text: str) -> str | None:
    """One of xml (SNDlib or GraphML), native (SNDlib), gml, json (node-link) and tntp."""
    start = text[: 2**16]
    if _TNTP.search(start):
        return "tntp"
    if start.lstrip().startswith("{") and _NODE_LINK.search(start) and '"classes"' not in start:
        return "json"
    if start.lstrip().startswith("<"):
        return "xml"
    if _SNDLIB.search(start):
        return "native"
    return "gml" if GML_START.search(start) else None
