"""A bag in any ordinary form, read as one stream of messages."""

from __future__ import annotations

import importlib
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import yaml
from tqdm import tqdm

from pcmpc_ros.bags import storage
from pcmpc_ros.bags.cdr import typestore
from pcmpc_ros.bags.storage import CutOffError, Message, Progress, Wanted
from pcmpc_ros.errors import PcmpcError

_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_STORAGE_NAME = re.compile(r".*\.(db3|mcap)(\.zstd)?")


def _zstd() -> Any:
    typestore()  # rosbags brings the codec, and this says so if it is missing
    return importlib.import_module(
        "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
    )


def _first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(len(storage.SQLITE_MAGIC))


def _natural_order(path: Path) -> list[Any]:
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", path.name)]


class Bag:
    """A folder or a bare file. The files say what they hold, so metadata.yaml is not needed."""

    def __init__(self, path: Path) -> None:
        self.path = path.parent if path.name == "metadata.yaml" else path
        self.topics: dict[str, str] = {}  # name: type, complete once the bag has been read
        self.warnings: list[str] = []
        try:
            self._files = self._find_files()
        except OSError as error:
            raise PcmpcError(f"cannot read the bag {path}: {error.strerror}") from None

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def holds(self, path: Path) -> bool:
        own = [*self._files, self.path / "metadata.yaml"]
        return path.resolve() in [file.resolve() for file in own]

    def _find_files(self) -> list[Path]:
        if not self.path.is_dir():
            magics = (storage.MCAP_MAGIC, storage.SQLITE_MAGIC, _ZSTD_MAGIC)
            if not _first_bytes(self.path).startswith(magics):
                raise PcmpcError(f"{self.path} is not a bag: it is neither MCAP nor sqlite3")
            return [self.path]
        found = {file for file in self.path.iterdir() if _STORAGE_NAME.fullmatch(file.name)}
        # A recorder that died while compressing leaves both forms of a file.
        files = [file for file in found if file.with_suffix("") not in found and file.is_file()]
        if not files:
            raise PcmpcError(f"{self.path} is not a bag: it holds no .mcap or .db3 file")
        try:
            metadata = yaml.load((self.path / "metadata.yaml").read_bytes(), yaml.BaseLoader)
            for name in metadata["rosbag2_bagfile_information"]["relative_file_paths"]:
                if self.path / Path(name).name not in found:
                    self.warn(f"{name} is missing from the bag")
        except (OSError, yaml.YAMLError, KeyError, TypeError):
            self.warn("no readable metadata.yaml: the recorder may have been killed")
        return sorted(files, key=_natural_order)

    def messages(self, wanted: Wanted) -> Iterator[Message]:
        """The messages of the wanted topics, in the order in which they were written."""

        def noting(topic: str, kind: str) -> bool:
            self.topics[topic] = kind
            return wanted(topic, kind)

        sizes = [file.stat().st_size for file in self._files]
        options = {"unit": "B", "unit_scale": True, "delay": 1.0, "leave": False}
        with tqdm(total=sum(sizes), desc="reading", disable=None, **options) as bar:
            for index, file in enumerate(self._files):

                def progress(share: float, index: int = index) -> None:
                    bar.update(int(sum(sizes[:index]) + share * sizes[index]) - bar.n)

                try:
                    yield from self._read_file(file, noting, progress)
                except CutOffError as error:
                    self.warn(
                        f"{file.name} is cut off or damaged ({error}); read as far as it goes"
                    )
                except OSError as error:
                    raise PcmpcError(f"cannot read {file}: {error.strerror}") from None

    def _read_file(self, file: Path, wanted: Wanted, progress: Progress) -> Iterator[Message]:
        with ExitStack() as stack:
            if _first_bytes(file).startswith(_ZSTD_MAGIC):
                file = self._unpack(file, Path(stack.enter_context(tempfile.TemporaryDirectory())))
            is_mcap = _first_bytes(file).startswith(storage.MCAP_MAGIC)
            read = storage.read_mcap if is_mcap else storage.read_sqlite
            for message in read(file, wanted, progress):
                # CDR starts with a zero byte, so a compressed message cannot be mistaken.
                if message[2].startswith(_ZSTD_MAGIC):
                    with suppress(_zstd().ZstdError):  # it is then reported as damaged
                        message = (*message[:2], _zstd().decompress(message[2]))
                yield message

    def _unpack(self, file: Path, scratch: Path) -> Path:
        with _zstd().open(file) as source, (scratch / file.stem).open("wb") as copy:
            try:
                while block := source.read1(1 << 16):
                    copy.write(block)
            except (EOFError, _zstd().ZstdError):
                self.warn(f"{file.name} is cut off or damaged; read as far as it goes")
        return scratch / file.stem

    def missing(self, what: str, advice: str = "") -> PcmpcError:
        """The error for a topic that the bag, now read, turned out to lack."""
        if not self.topics:
            return PcmpcError(f"the bag {self.path} is empty")
        present = ", ".join(sorted(self.topics))
        return PcmpcError(f"the bag {self.path} has no {what}. {advice}Its topics: {present}")
