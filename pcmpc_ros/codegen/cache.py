"""The build cache: one checksummed file an entry, replaced atomically."""

from __future__ import annotations

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path

import sympy as sp

from pcmpc_ros.errors import PcmpcError

_PACKAGE = Path(__file__).parent.parent


def cache_folder() -> Path:
    if chosen := os.environ.get("PCMPC_CACHE_DIR"):
        return Path(chosen).absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pcmpc_ros"


@cache
def _generator_hash() -> str:
    digest = hashlib.sha256(sp.__version__.encode())
    for pattern in ("graph/*.py", "problem/*.py", "codegen/*.py", "backends/c/csrc/*"):
        for path in sorted(_PACKAGE.glob(pattern)):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def _seal(content: bytes) -> bytes:
    # Both the loader of shared libraries and Python ignore this trailer.
    return b"\n# " + hashlib.sha256(content).hexdigest().encode() + b"\n"


def _is_whole(path: Path) -> bool:
    try:
        data = path.read_bytes()
    except OSError:
        return False
    size = len(_seal(b""))
    return data[-size:] == _seal(data[:-size])


def cached_file(inputs: Iterable[str], suffix: str, build: Callable[[Path], bytes]) -> Path:
    """The entry for these inputs. If it is missing or damaged, build(scratch folder) makes it."""
    key = hashlib.sha256(repr([_generator_hash(), *inputs]).encode()).hexdigest()[:32]
    path = cache_folder() / f"{key}{suffix}"
    if _is_whole(path):
        return path
    try:
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        with tempfile.TemporaryDirectory(dir=path.parent, prefix="building-") as scratch:
            content = build(Path(scratch))
            sealed = Path(scratch) / "sealed"
            sealed.write_bytes(content + _seal(content))
            sealed.replace(path)
    except OSError as error:
        raise PcmpcError(
            f"cannot write to the build cache {path.parent}: {error.strerror}. "
            "Set PCMPC_CACHE_DIR to a folder that you can write to"
        ) from None
    return path
