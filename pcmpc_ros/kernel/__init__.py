"""The numeric operations, in NumPy and in C behind one interface."""

from __future__ import annotations

import warnings

from pcmpc_ros.codegen.compiler import find_compiler, missing_compiler
from pcmpc_ros.errors import unknown
from pcmpc_ros.kernel.base import Kernel
from pcmpc_ros.kernel.compiled import CompiledKernel
from pcmpc_ros.kernel.lambdified import NumpyKernel
from pcmpc_ros.problem import Problem

BACKENDS = ("auto", "c", "numpy")


def chosen_backend(backend: str) -> str:
    if backend not in BACKENDS:
        raise unknown("backend", backend, BACKENDS)
    if backend == "auto" and find_compiler() is None:
        warnings.warn(f"{missing_compiler()}. Using the much slower NumPy back end", stacklevel=1)
        return "numpy"
    return "c" if backend == "auto" else backend


def make_kernel(problem: Problem, backend: str) -> Kernel:
    return NumpyKernel(problem) if chosen_backend(backend) == "numpy" else CompiledKernel(problem)
