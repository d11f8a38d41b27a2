"""Compiles the C kernel with a generated model into a cached shared library."""

from __future__ import annotations

import os
import platform
import shlex
import shutil
import subprocess
from pathlib import Path

from pcmpc_ros.codegen.c_source import model_header
from pcmpc_ros.codegen.cache import cached_file
from pcmpc_ros.codegen.transcription import Transcription
from pcmpc_ros.errors import PcmpcError

KERNEL_SOURCE = Path(__file__).parent.parent / "kernel" / "csrc" / "kernel.c"
# No -ffast-math: the solver relies on seeing NaN.
FLAGS = ("-std=gnu11", "-O2", "-fno-math-errno", "-ffp-contract=fast", "-fPIC", "-shared")
_NATIVE = {"x86_64": ["-march=native"], "aarch64": ["-mcpu=native"]}
_CPU_FIELDS = ("model name", "flags", "Features", "CPU part")


def _words(variable: str) -> list[str]:
    try:
        return shlex.split(os.environ.get(variable, ""))
    except ValueError as error:
        raise PcmpcError(f"cannot read the environment variable {variable}: {error}") from None


def find_compiler() -> list[str] | None:
    """The command that CC names, or else the first usual compiler on the PATH."""
    for name, *arguments in [_words("CC")] if _words("CC") else [["cc"], ["gcc"], ["clang"]]:
        if path := shutil.which(name):
            return [os.path.abspath(path), *arguments]
    return None


def missing_compiler() -> str:
    tried = f"CC={os.environ['CC']}" if _words("CC") else "cc, gcc and clang"
    return f"no C compiler found (tried {tried}). Install gcc or set CC"


def compiled_kernel(stage: Transcription, fingerprint: str) -> Path:
    compiler = find_compiler()
    if compiler is None:
        raise PcmpcError(missing_compiler())
    extra = _words("PCMPC_CFLAGS")
    targeted = any(flag.startswith(("-march", "-mcpu")) for flag in extra)
    command = [
        *compiler,
        *FLAGS,
        *([] if targeted else _NATIVE.get(platform.machine(), [])),
        *extra,
    ]
    installed = os.stat(compiler[0])
    inputs = [fingerprint, *command, f"{installed.st_size} {installed.st_mtime_ns}", *_cpu()]
    return cached_file(inputs, ".so", lambda scratch: _compile(stage, command, scratch))


def _cpu() -> list[str]:
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        lines = []
    return [platform.machine(), *sorted({line for line in lines if line.startswith(_CPU_FIELDS)})]


def _compile(stage: Transcription, command: list[str], scratch: Path) -> bytes:
    (scratch / "model.h").write_text(model_header(stage))
    library = scratch / "kernel.so"
    full = [*command, "-I", str(scratch), str(KERNEL_SOURCE), "-o", str(library), "-lm"]
    try:
        result = subprocess.run(full, capture_output=True, text=True, errors="replace")
    except OSError as error:
        raise PcmpcError(f"cannot run the C compiler {command[0]}: {error.strerror}") from None
    if result.returncode or not library.exists():
        lines = (result.stderr + result.stdout).splitlines()
        cause = next((line for line in lines if "error" in line), lines[0] if lines else "")
        raise PcmpcError(
            f"the C compiler {command[0]} failed with exit code {result.returncode}: "
            f"{cause.strip() or 'it printed nothing'}. "
            "Check CC and PCMPC_CFLAGS, or choose the numpy back end"
        )
    return library.read_bytes()
