"""Two whole solvers behind one interface: in C to run, and in NumPy to read."""

from __future__ import annotations

import warnings

from pcmpc_ros.backends.base import Backend, Options
from pcmpc_ros.backends.c.backend import CBackend
from pcmpc_ros.backends.numpy.backend import NumpyBackend
from pcmpc_ros.codegen.compiler import find_compiler, missing_compiler
from pcmpc_ros.errors import unknown
from pcmpc_ros.problem import Problem

BACKENDS = ("auto", "c", "numpy")


def chosen_backend(backend: str) -> str:
    if backend not in BACKENDS:
        raise unknown("backend", backend, BACKENDS)
    if backend == "auto" and find_compiler() is None:
        warnings.warn(f"{missing_compiler()}. Using the much slower NumPy back end", stacklevel=1)
        return "numpy"
    return "c" if backend == "auto" else backend


def make_backend(problem: Problem, backend: str, options: Options) -> Backend:
    kind = NumpyBackend if chosen_backend(backend) == "numpy" else CBackend
    return kind(problem, options)
