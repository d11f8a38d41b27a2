"""Streams the messages of one sqlite3 or MCAP file, as far as the file goes.

The rosbags library refuses a file with no index or a cut-off end, which is just what a crash
leaves. So these two read front to back, and never write.
"""

from __future__ import annotations

import io
import shutil
import sqlite3
import struct
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import BinaryIO

from pcmpc_ros.bags.cdr import typestore

MCAP_MAGIC, SQLITE_MAGIC = b"\x89MCAP0\r\n", b"SQLite format 3\0"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = 2, 3, 4, 5, 6
_RECORD_HEAD, _MESSAGE_HEAD = struct.Struct("<BQ"), struct.Struct("<HIQQ")

Message = tuple[str, int, bytes]  # topic, nanoseconds, CDR
Wanted = Callable[[str, str], bool]  # asked for each topic, with its type
Progress = Callable[[float], None]  # the share of the file that has been read
_CHUNK_HEAD = struct.Struct("<QQQI")  # its first and last times, its unpacked size, its checksum
_ROWS_A_REPORT = 1024  # of progress


class CutOffError(Exception):
    """The rest of the file is missing or damaged."""


def read_sqlite(path: Path, wanted: Wanted, progress: Progress) -> Iterator[Message]:
    with ExitStack() as stack:
        journals = [j for end in ("-wal", "-journal") if (j := Path(f"{path}{end}")).exists()]
        address = f"{path.absolute().as_uri()}?immutable=1"
        if journals:  # SQLite applies these by writing, so it gets a copy
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            for file in (path, *journals):
                shutil.copyfile(file, scratch / file.name)
            address = (scratch / path.name).as_uri()
        try:
            database = stack.enter_context(closing(sqlite3.connect(address, uri=True)))
            database.execute("PRAGMA writable_schema = ON")  # opens a file shorter than it claims
            yield from _sqlite_messages(database, wanted, progress)
            (pages,), (size,) = (
                database.execute(f"PRAGMA {name}").fetchone()
                for name in ("page_count", "page_size")
            )
        except sqlite3.Error as error:
            raise CutOffError(str(error)) from None
        if not journals and path.stat().st_size < pages * size:
            raise CutOffError("it is shorter than its header says")


def _sqlite_messages(
    database: sqlite3.Connection, wanted: Wanted, progress: Progress
) -> Iterator[Message]:
    listed = database.execute("SELECT id, name, type FROM topics").fetchall()
    topics = {int(key): str(name) for key, name, kind in listed if wanted(str(name), str(kind))}
    try:
        last = database.execute("SELECT max(id) FROM messages").fetchone()[0] or 1
    except sqlite3.DatabaseError:
        last = 1 << 62
    # Python fetches one row ahead. With a WHERE, damage far on would lose the row in hand.
    marks = ", ".join("?" * len(topics))
    data_if_wanted = f"CASE WHEN topic_id IN ({marks}) THEN data END"
    query = f"SELECT id, topic_id, timestamp, {data_if_wanted} FROM messages ORDER BY id"
    for count, (row, topic, time, data) in enumerate(database.execute(query, list(topics))):
        if count % _ROWS_A_REPORT == 0:
            progress(row / last)
        if topic in topics:
            if not isinstance(data, bytes) or not isinstance(time, int):
                raise CutOffError("a message is damaged")
            yield topics[topic], time, data


def read_mcap(path: Path, wanted: Wanted, progress: Progress) -> Iterator[Message]:
    size, schemas, topics = path.stat().st_size, dict[int, str](), dict[int, str]()

    def records(stream: BinaryIO, end: int) -> Iterator[Message]:
        position = stream.tell()
        while position < end:
            kind, length = _RECORD_HEAD.unpack(stream.read(_RECORD_HEAD.size))
            position += _RECORD_HEAD.size + length
            body = stream.read(min(length, end))
            if kind == _CHUNK and stream is file:
                progress(min(position / size, 1.0))
                inner = _chunk_content(body, is_whole=position <= end)
                yield from records(io.BytesIO(inner), len(inner))
            if position > end or kind == 0:
                raise CutOffError("it ends in the middle of a record")
            if kind == _MESSAGE:
                channel, _, time, _ = _MESSAGE_HEAD.unpack_from(body)
                if channel in topics:
                    yield topics[channel], time, body[_MESSAGE_HEAD.size :]
            elif kind == _SCHEMA:
                schemas[struct.unpack_from("<H", body)[0]] = _text(body, 2)
            elif kind == _CHANNEL:
                channel, schema = struct.unpack_from("<HH", body)
                if wanted(_text(body, 4), schemas.get(schema, "")):
                    topics[channel] = _text(body, 4)
            elif kind == _FOOTER:
                return
        if stream is file:
            raise CutOffError("it was not closed")

    with path.open("rb") as file:
        file.seek(len(MCAP_MAGIC))
        try:
            yield from records(file, size)
        except struct.error:
            raise CutOffError("it ends in the middle of a record") from None


def _text(body: bytes, offset: int) -> str:
    (length,) = struct.unpack_from("<I", body, offset)
    return body[offset + 4 : offset + 4 + length].decode(errors="replace")


def _chunk_content(body: bytes, is_whole: bool) -> bytes:
    _, _, size, checksum = _CHUNK_HEAD.unpack_from(body)
    compression = _text(body, _CHUNK_HEAD.size)
    content = body[_CHUNK_HEAD.size + 4 + len(compression) + 8 :]  # each after its length
    if not is_whole:
        return b"" if compression else content
    if not compression:  # as `ros2 bag record` writes it, so this must need nothing from pip
        if len(content) != size or checksum not in (0, zlib.crc32(content)):
            raise CutOffError("a chunk is damaged: its size or its checksum is wrong")
        return content
    typestore()  # rosbags brings the codecs, and this says so if it is missing
    from rosbags.rosbag2.storage_mcap import decompress

    try:
        return decompress(content, compression, size, checksum)
    except Exception as error:  # each codec has errors of its own
        raise CutOffError(f"a chunk is damaged: {error}") from None
