"""Writes a rosbag2 folder with the standard library alone, as apt has no rosbags."""

from __future__ import annotations

import errno
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import yaml

# The oldest layout, which every release of rosbag2 reads.
_METADATA_VERSION = 5
_TABLES = """
PRAGMA journal_mode = WAL;
PRAGMA synchronous = OFF;
CREATE TABLE topics(id INTEGER PRIMARY KEY, name TEXT NOT NULL, type TEXT NOT NULL,
    serialization_format TEXT NOT NULL, offered_qos_profiles TEXT NOT NULL);
CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id INTEGER NOT NULL,
    timestamp INTEGER NOT NULL, data BLOB NOT NULL);
CREATE INDEX timestamp_idx ON messages (timestamp ASC);
"""
_TOPIC_COLUMNS = ("name", "type", "serialization_format", "offered_qos_profiles")


@contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        raise OSError(errno.EIO, str(error)) from None


def _offer(latched: bool) -> str:
    """A reliable publisher's QoS, by rmw's codes."""
    never = {"sec": 0, "nsec": 0}
    codes = {"history": 1, "depth": 10, "reliability": 1, "durability": 1 if latched else 2}
    times = {name: dict(never) for name in ("deadline", "lifespan", "liveliness_lease_duration")}
    return yaml.safe_dump(
        [{**codes, **times, "liveliness": 1, "avoid_ros_namespace_conventions": False}]
    )


class SqliteWriter:
    def __init__(self, path: Path) -> None:
        self.path, self._file, self._ids = path, f"{path.name}_0.db3", dict[str, int]()
        path.mkdir(parents=True)
        with _as_os_error():
            self._database = sqlite3.connect(path / self._file)
            self._database.executescript(_TABLES)

    def add_topic(self, topic: str, kind: str, latched: bool = False) -> None:
        self._ids[topic] = len(self._ids) + 1
        row = self._ids[topic], topic, kind, "cdr", _offer(latched)
        with _as_os_error():
            self._database.execute("INSERT INTO topics VALUES (?, ?, ?, ?, ?)", row)

    def write(self, topic: str, time: int, data: bytes) -> None:
        with _as_os_error():
            row = self._ids[topic], time, data
            self._database.execute("INSERT INTO messages VALUES (NULL, ?, ?, ?)", row)

    def flush(self) -> None:
        with _as_os_error():
            self._database.commit()

    def close(self) -> None:
        self.flush()
        with _as_os_error():
            query = self._database.execute
            first, last = query("SELECT MIN(timestamp), MAX(timestamp) FROM messages").fetchone()
            counts = dict(query("SELECT topic_id, COUNT(*) FROM messages GROUP BY topic_id"))
            topics = query("SELECT * FROM topics").fetchall()
            query("PRAGMA journal_mode = DELETE")  # so that a reader needs no write access
            self._database.close()

        def extent() -> dict:
            return {
                "starting_time": {"nanoseconds_since_epoch": first or 0},
                "duration": {"nanoseconds": (last or 0) - (first or 0)},
                "message_count": sum(counts.values()),
            }

        described = {
            "version": _METADATA_VERSION,
            "storage_identifier": "sqlite3",
            **extent(),
            "topics_with_message_count": [
                {
                    "topic_metadata": dict(zip(_TOPIC_COLUMNS, columns, strict=True)),
                    "message_count": counts.get(key, 0),
                }
                for key, *columns in topics
            ],
            "compression_format": "",
            "compression_mode": "",
            "relative_file_paths": [self._file],
            "files": [{"path": self._file, **extent()}],
        }
        text = yaml.safe_dump({"rosbag2_bagfile_information": described}, sort_keys=False)
        (self.path / "metadata.yaml").write_text(text)
