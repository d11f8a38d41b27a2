"""A compiled library, loaded with its model's tables, and the memory that it works on."""

from __future__ import annotations

import ctypes
from functools import partial
from typing import Any

import numpy as np

from pcmpc_ros.codegen.c_source import tables_of
from pcmpc_ros.codegen.compiler import compiled_library
from pcmpc_ros.codegen.transcription import Transcription
from pcmpc_ros.errors import PcmpcError

_ALIGNMENT = 64
_TABLES: dict[str, np.ndarray] = {}


class Library:
    def __init__(self, stage: Transcription, source: str) -> None:
        path = compiled_library(stage, source)
        try:
            # PyDLL keeps the interpreter's lock: releasing it costs more than a small solve.
            self._loaded = ctypes.PyDLL(str(path))
        except OSError as error:
            raise PcmpcError(f"cannot load the compiled model: {error}") from None
        # A library stays loaded for good, and all its users share it, so its tables must stay too.
        tables = _TABLES.setdefault(str(path), tables_of(stage)[0])
        ctypes.c_void_p.in_dll(self._loaded, "pcmpc_tables").value = tables.ctypes.data
        self.size = self.number("size")
        memory = np.zeros(self.size + _ALIGNMENT, dtype=np.uint8)
        self.memory = memory[-memory.ctypes.data % _ALIGNMENT :].data
        # A ready-made reference and no argtypes make the cheapest call that ctypes has.
        self._workspace = ctypes.byref(ctypes.c_char.from_buffer(self.memory))

    def number(self, name: str) -> int:
        return ctypes.c_long.in_dll(self._loaded, f"pcmpc_{name}").value

    def array(self, name: str, *shape: int) -> np.ndarray:
        """One that the C shares under this name."""
        return np.ndarray(shape, float, self.memory, self.number(f"{name}_at"))

    def operation(self, name: str, result: type[int] | None = None) -> Any:
        function = getattr(self._loaded, f"pcmpc_{name}")
        function.restype = result and ctypes.c_int
        return partial(function, self._workspace)
