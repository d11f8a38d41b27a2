"""The C kernel, called through ctypes on a workspace that is allocated once."""

from __future__ import annotations

import ctypes
from functools import partial
from typing import get_args

import numpy as np

from pcmpc_ros.codegen.compiler import compiled_kernel
from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.kernel.base import OPERATIONS, Figures, Kernel
from pcmpc_ros.problem import Problem

_ALIGNMENT = 64
_C_TYPES = {float: ctypes.c_double, int: ctypes.c_int}


class CompiledKernel(Kernel):
    name = "c"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        path = compiled_kernel(self.stage, problem.definition.fingerprint)
        try:
            # PyDLL keeps the interpreter's lock: releasing it costs more than a small solve.
            library = ctypes.PyDLL(str(path))
        except OSError as error:
            raise PcmpcError(f"cannot load the compiled kernel: {error}") from None
        size, stride, vectors, series = (ctypes.c_long * 4).in_dll(library, "pcmpc_layout")
        self.memory_size = size
        memory = np.zeros(size + _ALIGNMENT, dtype=np.uint8)
        memory = memory[-memory.ctypes.data % _ALIGNMENT :]
        self._adopt(
            Figures.from_buffer(memory.data),
            np.ndarray(sum(self._vector_sizes), float, memory.data, vectors),
            np.ndarray((sum(self._series_sizes), stride), float, memory.data, series),
        )
        # A ready-made reference and no argtypes make the cheapest call that ctypes has.
        workspace = ctypes.byref(ctypes.c_char.from_buffer(memory.data))
        for name, signature in OPERATIONS.items():
            numbers, result = get_args(signature)
            function = getattr(library, f"pcmpc_{name}")
            function.restype = _C_TYPES.get(result)
            if numbers:
                function.argtypes = [ctypes.c_void_p, ctypes.c_double]
            setattr(self, name, partial(function, workspace))
