"""Reads a .urdf or .xacro file as XML, within limits."""

from __future__ import annotations

from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from pcmpc_ros.errors import PcmpcError, brief

MAX_BYTES = 10_000_000


def read_xml(path: Path) -> Element:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise PcmpcError(f"cannot read it: {getattr(error, 'strerror', error)}") from None
    root = _parsed(data)
    if path.suffix.lower() == ".xacro":
        return _parsed(_expanded(path))
    for element in root.iter():
        if element.tag.startswith("xacro:"):
            raise PcmpcError(f"it has <{element.tag}>, so end its name with .xacro")
    return root


def _parsed(data: bytes) -> Element:
    if len(data) > MAX_BYTES:
        raise PcmpcError(f"it is larger than the limit of {MAX_BYTES} bytes")

    def refuse(name: str, *_: Any) -> None:
        raise PcmpcError(f"it declares the XML entity {name!r}. Write the value out, or use xacro")

    builder, parser = TreeBuilder(), expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
    parser.EntityDeclHandler = refuse
    try:
        parser.Parse(data.lstrip(), True)
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise PcmpcError(f"it is not valid XML: {error}") from None
    return builder.close()


def _expanded(path: Path) -> bytes:
    try:
        import xacro
    except ImportError:
        raise PcmpcError("install the xacro package, or give the expanded .urdf") from None
    try:
        return xacro.process_file(str(path)).toxml().encode()
    except Exception as error:  # it runs the file's own Python expressions
        raise PcmpcError(f"xacro cannot expand it: {brief(error)}") from None
