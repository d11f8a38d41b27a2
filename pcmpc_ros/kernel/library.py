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
_C_TYPES = {float: ctypes.c_double, int: ctypes.c_int}


class Library:
    def __init__(self, stage: Transcription, source: str) -> None:
        try:
            # PyDLL keeps the interpreter's lock: releasing it costs more than a small solve.
            self._loaded = ctypes.PyDLL(str(compiled_library(stage, source)))
        except OSError as error:
            raise PcmpcError(f"cannot load the compiled kernel: {error}") from None
        tables = [table.packed.ctypes.data for table in tables_of(stage).values()]
        (ctypes.c_void_p * len(tables)).in_dll(self._loaded, "pcmpc_tables")[:] = tables
        (self.size,) = self.numbers("size", 1)
        memory = np.zeros(self.size + _ALIGNMENT, dtype=np.uint8)
        self.memory = memory[-memory.ctypes.data % _ALIGNMENT :].data
        # A ready-made reference and no argtypes make the cheapest call that ctypes has.
        self._workspace = ctypes.byref(ctypes.c_char.from_buffer(self.memory))

    def numbers(self, name: str, count: int) -> list[int]:
        return list((ctypes.c_long * count).in_dll(self._loaded, f"pcmpc_{name}"))

    def operation(self, name: str, result: Any = None, takes_number: bool = False) -> Any:
        function = getattr(self._loaded, f"pcmpc_{name}")
        function.restype = _C_TYPES.get(result)
        if takes_number:
            function.argtypes = [ctypes.c_void_p, ctypes.c_double]
        return partial(function, self._workspace)
