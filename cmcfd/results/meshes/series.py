"""A PVD file: the list of meshes that ParaView plays as a time series."""

from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree


def write_series(path: str | Path, entries: Sequence[tuple[float, str]]) -> None:
    """List (time, file relative to ``path``) in order of time. Times should differ."""
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    for time, file in sorted(entries):
        timestep = repr(float(time))
        ElementTree.SubElement(collection, "DataSet", timestep=timestep, part="0", file=file)
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
