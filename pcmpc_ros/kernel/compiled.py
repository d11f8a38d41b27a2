"""The C kernel, called through ctypes on a workspace that is allocated once."""

from __future__ import annotations

from typing import get_args

import numpy as np

from pcmpc_ros.kernel.base import OPERATIONS, Figures, Kernel
from pcmpc_ros.kernel.library import Library
from pcmpc_ros.problem import Problem


class CompiledKernel(Kernel):
    name = "c"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        library = Library(self.stage, "kernel.c")
        stride, vectors, series = library.numbers("layout", 3)
        self.memory_size = library.size
        self._adopt(
            Figures.from_buffer(library.memory),
            np.ndarray(sum(self._vector_sizes), float, library.memory, vectors),
            np.ndarray((sum(self._series_sizes), stride), float, library.memory, series),
        )
        for name, signature in OPERATIONS.items():
            numbers, result = get_args(signature)
            setattr(self, name, library.operation(name, result, bool(numbers)))
