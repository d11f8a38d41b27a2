"""Compiles the C sources with a generated model into a cached shared library."""

from __future__ import annotations

import os
import platform
import shlex
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

from pcmpc_ros.codegen.c_source import model_source
from pcmpc_ros.codegen.cache import cached_file
from pcmpc_ros.codegen.progress import Progress
from pcmpc_ros.codegen.transcription import Transcription
from pcmpc_ros.errors import PcmpcError

SOURCES = Path(__file__).parent.parent / "backends" / "c" / "csrc"
_COMPANIONS = {"binding.c": ["factorize.c"]}
# No -ffast-math: the solver relies on seeing NaN.
FLAGS = ("-std=gnu11", "-O2", "-fno-math-errno", "-ffp-contract=fast", "-fPIC")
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


def _compiler() -> list[str]:
    if (compiler := find_compiler()) is None:
        raise PcmpcError(missing_compiler())
    return compiler


def compiled_library(stage: Transcription, source: str) -> Path:
    """`source` is a file in csrc/."""
    compiler, extra = _compiler(), _words("PCMPC_CFLAGS")
    targeted = any(flag.startswith(("-march", "-mcpu")) for flag in extra)
    native = [] if targeted else _NATIVE.get(platform.machine(), [])
    command, installed = [*compiler, *FLAGS, *native, *extra], os.stat(compiler[0])
    version = f"{installed.st_size} {installed.st_mtime_ns}"
    inputs = [stage.fingerprint, source, *command, version, *_cpu()]
    return cached_file(inputs, ".so", lambda scratch: _compile(stage, source, command, scratch))


def assembly_of(file: Path) -> str:
    """For this machine. It is written beside the file."""
    return _run([*_compiler(), "-O1", "-w", "-S", str(file)], file.with_suffix(".s")).read_text()


def _cpu() -> list[str]:
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        lines = []
    return [platform.machine(), *sorted({line for line in lines if line.startswith(_CPU_FIELDS)})]


def _compile(stage: Transcription, source: str, command: list[str], scratch: Path) -> bytes:
    with Progress("differentiating") as progress:
        header, pieces = model_source(stage)
        (scratch / "model.h").write_text(header)
        files = [SOURCES / name for name in (source, *_COMPANIONS.get(source, ()))]
        for index, piece in enumerate(pieces):
            files.append(scratch / f"piece_{index}.c")
            files[-1].write_text(piece)
        command = [*command, "-I", str(scratch), "-I", str(SOURCES)]
        progress.activity = f"compiled 0 of {len(files)} parts"
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            jobs = [
                pool.submit(_run, [*command, "-c", str(file)], scratch / f"{file.stem}.o")
                for file in files
            ]
            try:
                for count, job in enumerate(as_completed(jobs), 1):
                    job.result()
                    progress.activity = f"compiled {count} of {len(files)} parts"
            finally:
                pool.shutdown(cancel_futures=True)
        objects = [str(job.result()) for job in jobs]
        return _run([*command, "-shared", *objects, "-lm"], scratch / "model.so").read_bytes()


def _run(command: list[str], output: Path) -> Path:
    full = [*command, "-o", str(output)]
    try:
        result = subprocess.run(full, capture_output=True, text=True, errors="replace")
    except OSError as error:
        raise PcmpcError(f"cannot run the C compiler {command[0]}: {error.strerror}") from None
    if result.returncode or not output.exists():
        lines = (result.stderr + result.stdout).splitlines()
        cause = next((line for line in lines if "error" in line), lines[0] if lines else "")
        raise PcmpcError(
            f"the C compiler {command[0]} failed with exit code {result.returncode}: "
            f"{cause.strip() or 'it printed nothing'}. "
            "Check CC and PCMPC_CFLAGS, or choose the numpy back end"
        )
    return output
