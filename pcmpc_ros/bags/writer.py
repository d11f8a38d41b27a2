"""Writes a rosbag2 folder, so that a killed recorder leaves a readable file."""

from __future__ import annotations

import importlib.util
import os
from pathlib import Path
from typing import Any

from pcmpc_ros.bags.cdr import typestore
from pcmpc_ros.bags.sqlite_writer import SqliteWriter
from pcmpc_ros.errors import PcmpcError

RECORDER_DEPTH = 4000  # messages by which a recorder may fall behind


def require_new_folder(path: Path) -> None:
    if os.path.lexists(path):
        raise PcmpcError(
            f"{path} exists already, and a bag is never overwritten. Choose a new name"
        )
    parent = next(folder for folder in path.absolute().parents if folder.exists())
    if not (parent.is_dir() and os.access(parent, os.W_OK)):
        raise PcmpcError(f"cannot create the bag {path}: {parent} is not a writable folder")


def open_bag(path: Path) -> McapWriter | SqliteWriter:
    """Once it is open, a failure to write raises OSError."""
    require_new_folder(path)
    try:
        return McapWriter(path) if importlib.util.find_spec("rosbags") else SqliteWriter(path)
    except OSError as error:
        raise PcmpcError(f"cannot create the bag {path}: {error}") from None


class McapWriter:
    def __init__(self, path: Path) -> None:
        self._types = typestore()
        from rosbags.rosbag2 import StoragePlugin, Writer, WriterError

        self.path, self._connections = path, dict[str, Any]()
        try:
            self._writer: Any = Writer(path, version=9, storage_plugin=StoragePlugin.MCAP)
            self._writer.open()
        except WriterError as error:
            raise OSError(error) from None

    def add_topic(self, topic: str, kind: str, latched: bool = False) -> None:
        from rosbags import interfaces as qos

        if kind not in self._types.types:
            raise PcmpcError(f"{kind} is not a standard message")
        never = qos.QosTime(0, 0)
        durability = qos.QosDurability.TRANSIENT_LOCAL if latched else qos.QosDurability.VOLATILE
        offer = qos.Qos(
            qos.QosHistory.KEEP_LAST, 10, qos.QosReliability.RELIABLE, durability,
            never, never, qos.QosLiveliness.AUTOMATIC, never, False,
        )  # fmt: skip
        self._connections[topic] = self._writer.add_connection(
            topic, kind, typestore=self._types, offered_qos_profiles=[offer]
        )

    def write(self, topic: str, time: int, data: bytes) -> None:
        self._writer.write(self._connections[topic], time, data)

    def flush(self) -> None:
        # The library has no public flush: it ends a chunk only when that is full.
        storage = self._writer.storage
        if storage.chunk.msgs:
            storage.close_chunk()
        storage.bio.flush()

    def close(self) -> None:
        self._writer.close()
