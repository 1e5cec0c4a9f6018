"""Networks from SNDlib, GraphML and GML files."""

from lossnet._files.topologies.network import load_network

__all__ = ["load_network"]
