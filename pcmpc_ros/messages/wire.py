"""The two commonest messages as bytes. To build rclpy's objects takes longer than a small solve."""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence
from functools import cache
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from pcmpc_ros.messages.adapters import NANOSECONDS, JointStateAdapter, Readings, joint_fields

_LITTLE_ENDIAN = b"\x00\x01"
_PLAIN_ARRAY = _LITTLE_ENDIAN + bytes(10)  # then a layout with no dimensions
_ARRAY_START = 20
_MOST_LAYOUTS = 16  # that are remembered, so that a driver whose names change fills no memory
_DOUBLE = np.dtype("<f8")


@cache
def _array_head(size: int) -> bytes:
    return _PLAIN_ARRAY + struct.pack("<I4x", size)


def array_bytes(values: np.ndarray) -> bytes:
    """A Float64MultiArray that is not empty."""
    return _array_head(len(values)) + values.astype(_DOUBLE, copy=False).tobytes()


def array_in(data: bytes) -> np.ndarray | None:
    """A Float64MultiArray's data. None unless it has the usual form."""
    if data.startswith(_PLAIN_ARRAY) and len(data) >= _ARRAY_START:
        (size,) = struct.unpack_from("<I", data, len(_PLAIN_ARRAY))
        if _ARRAY_START + 8 * size <= len(data):
            return np.frombuffer(data, _DOUBLE, size, _ARRAY_START)
    return None


class _Layout(NamedTuple):
    unpack: Callable[[bytes], tuple]
    structure_of: Callable[[tuple], tuple]  # all but the stamp and the values
    structure: tuple
    places: list[tuple[int, int]]  # in the vector, and in what is unpacked
    frame: str


class JointStateReader:
    """A driver's messages differ only in their numbers, so it finds where those are once."""

    def __init__(self, fields: Sequence[str]) -> None:
        self._pairs = joint_fields(fields, JointStateAdapter.KINDS)
        self._layouts: dict[int, _Layout] = {}

    def __call__(self, data: bytes) -> Readings | None:
        """None for a message that is unusual, or has none of the fields."""
        layout = self._layouts.get(len(data))
        if not layout or layout.structure_of(parts := layout.unpack(data)) != layout.structure:
            try:
                layout = self._learn(data)
            except (struct.error, UnicodeDecodeError):
                layout = None
            if not layout:
                return None
            parts = layout.unpack(data)
        values = {index: parts[place] for index, place in layout.places}
        return values, parts[1] * NANOSECONDS + parts[2], layout.frame

    def _learn(self, data: bytes) -> _Layout | None:
        if not data.startswith(_LITTLE_ENDIAN):
            return None
        cursor = _Cursor(data)
        frame, names = cursor.text(), [cursor.text() for _ in range(cursor.count())]
        found = {}
        for kind in JointStateAdapter.KINDS:
            places = cursor.numbers()
            if len(places) == len(names):
                found.update({(name, kind): at for name, at in zip(names, places, strict=True)})
        wanted = [(index, found[pair]) for index, pair in enumerate(self._pairs) if pair in found]
        if not wanted:
            return None
        unpack, structure_of = struct.Struct(cursor.format).unpack_from, itemgetter(*cursor.fixed)
        if len(self._layouts) >= _MOST_LAYOUTS:
            self._layouts.clear()
        layout = _Layout(unpack, structure_of, structure_of(unpack(data)), wanted, frame)
        self._layouts[len(data)] = layout
        return layout


class _Cursor:
    """Walks through CDR from after a header's stamp, and writes a format that unpacks it all."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at, self._items = data, 12, 3
        self.format, self.fixed = "<2s2xiI", [0]

    def count(self) -> int:
        return int(self._fixed("I", alignment=4))

    def text(self) -> str:
        return str(self._fixed(f"{self.count()}s", alignment=1)[:-1].decode())

    def numbers(self) -> range:
        if count := self.count():
            self._take(f"{count}d", alignment=8)
        self._items += count
        return range(self._items - count, self._items)

    def _fixed(self, code: str, alignment: int) -> Any:
        self.fixed.append(self._items)
        self._items += 1
        return self._take(code, alignment)[0]

    def _take(self, code: str, alignment: int) -> tuple:
        code = f"{(4 - self._at) % alignment}x{code}"  # alignment counts from the fourth byte
        values = struct.unpack_from(f"<{code}", self._data, self._at)
        self.format, self._at = self.format + code, self._at + struct.calcsize(f"<{code}")
        return values


def quick_reader(kind: str, fields: Sequence[str]) -> Callable[[bytes], Readings | None] | None:
    def read_array(data: bytes) -> Readings | None:
        values = array_in(data)
        if values is None or len(values) != len(fields):
            return None
        return dict(enumerate(values.tolist())), 0, ""

    if kind == "joint_state":
        return JointStateReader(fields)
    return read_array if kind == "array" else None
