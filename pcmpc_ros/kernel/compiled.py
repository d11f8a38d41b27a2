"""The C kernel, called through ctypes on a workspace that is allocated once."""

from __future__ import annotations

import ctypes
from functools import partial
from typing import Any

import numpy as np

from pcmpc_ros.codegen.compiler import compiled_kernel
from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.kernel.base import Figures, Kernel
from pcmpc_ros.problem import Problem

_ALIGNMENT = 64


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
        size, stride, figures, vectors, parameters, point, kept = (ctypes.c_long * 7).in_dll(
            library, "pcmpc_layout"
        )
        self.memory_size = size
        memory = np.zeros(size + _ALIGNMENT, dtype=np.uint8)
        memory = memory[-memory.ctypes.data % _ALIGNMENT :]

        def series(offset: int, rows: int) -> np.ndarray:
            return np.ndarray((rows, stride), float, memory.data, offset)

        self._adopt(
            Figures.from_buffer(memory.data, figures),
            np.ndarray(self.vector_size, float, memory.data, vectors),
            series(parameters, len(self.stage.parameters)),
            series(point, self.point_rows),
            series(kept, self.point_rows),
        )
        # A ready-made reference and no argtypes make the cheapest call that ctypes has.
        workspace = ctypes.byref(ctypes.c_char.from_buffer(memory.data))

        def bind(name: str, result: Any, numbers: int = 0) -> Any:
            function = getattr(library, f"pcmpc_{name}")
            function.restype = result
            if numbers:
                function.argtypes = [ctypes.c_void_p] + [ctypes.c_double] * numbers
            return partial(function, workspace)

        self.evaluate = bind("evaluate", ctypes.c_double)
        self.prepare = bind("prepare", ctypes.c_int)
        self.shift = bind("shift", None)
        self.predict = bind("predict", ctypes.c_double)
        self.predict_with_parameters = bind("predict_with_parameters", ctypes.c_double)
        self.correct = bind("correct", ctypes.c_double)
        self.linearize = bind("linearize", None, 1)
        self.factorize = bind("factorize", ctypes.c_int, 1)
        self.find_direction = bind("find_direction", None)
        self.try_step = bind("try_step", ctypes.c_double, 1)
