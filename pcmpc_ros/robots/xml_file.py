"""Reads a .urdf or .xacro file as XML, within limits."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.robots.expansion import expanded

MAX_BYTES = 10_000_000
_SHAPES = {
    "robot": ("link", "joint", "ros2_control"),
    "link": ("inertial",),
    "inertial": ("origin", "mass", "inertia"),
    "joint": (
        "origin", "parent", "child", "axis", "limit", "dynamics", "mimic", "command_interface",
    ),
    "ros2_control": ("joint",),
}  # fmt: skip


def read_xml(path: Path, arguments: Mapping[str, str]) -> Element:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise PcmpcError(f"cannot read it: {getattr(error, 'strerror', error)}") from None
    root = parsed(data)
    if path.suffix.lower() == ".xacro":
        return parsed(expanded(path, arguments))
    for element in root.iter():
        if element.tag.startswith("xacro:"):
            raise PcmpcError(f"it has <{element.tag}>, so end its name with .xacro")
    if arguments:
        raise PcmpcError("it is no .xacro file, so it takes no xacro arguments")
    return root


def essence_of(element: Element) -> Element:
    """Only what shapes the model: no meshes, and none of a driver's addresses."""
    kept = Element(element.tag, {k: v for k, v in element.attrib.items() if ":" not in k})
    kept.extend(essence_of(each) for each in element if each.tag in _SHAPES.get(element.tag, ()))
    return kept


def parsed(data: bytes) -> Element:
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
