"""When a model is compiled anew, and what is said when it cannot be."""

import subprocess
import sys

import pytest
from helpers import mass

from pcmpc_ros import Controller, PcmpcError
from pcmpc_ros.codegen import compiler

STEP = """from pcmpc_ros import *
print(Controller(models.friction(), backend="{}").step([.1, .1]).input[0])"""


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("PCMPC_CACHE_DIR", str(tmp_path / "a cache"))
    return tmp_path / "a cache"


def first_inputs(backend, processes):
    command = [sys.executable, "-c", STEP.format(backend)]
    running = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(processes)]
    return [float(process.communicate(timeout=120)[0]) for process in running]


def test_two_processes_build_at_once_and_a_damaged_entry_is_rebuilt(cache, backend):
    assert first_inputs(backend, 2) == pytest.approx([-0.357546] * 2, abs=1e-5)
    (entry,) = cache.iterdir()
    whole = entry.read_bytes()
    entry.write_bytes(whole[: len(whole) // 2])
    assert first_inputs(backend, 1) == pytest.approx([-0.357546], abs=1e-5)
    assert len(entry.read_bytes()) == len(whole)


def test_only_a_change_of_the_equations_or_the_flags_builds_again(cache, monkeypatch):
    Controller(mass(bounds={"u": (-1, 1)}))
    with monkeypatch.context() as patch:
        patch.setattr(compiler, "_compile", lambda *_: pytest.fail("it compiled again"))
        Controller(mass(bounds={"u": (-2, 3)}))
    Controller(mass(bounds={"u": (-2, 3)}, sample_time=0.1 + 1e-16))
    monkeypatch.setenv("PCMPC_CFLAGS", "-O0")
    Controller(mass(bounds={"u": (-2, 3)}))
    assert len(list(cache.iterdir())) == 3


def test_a_compiler_error_names_its_cause(monkeypatch):
    monkeypatch.setenv("PCMPC_CFLAGS", "-fno-such-flag")
    with pytest.raises(PcmpcError, match=r"compiler .* failed.*-fno-such-flag"):
        Controller(mass())


def test_without_a_compiler_auto_warns_and_c_refuses(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.warns(UserWarning, match="no C compiler.*NumPy"):
        assert Controller(mass()).backend == "numpy"
    with pytest.raises(PcmpcError, match="CC=no-such-compiler"):
        Controller(mass(), backend="c")


def test_a_cache_that_cannot_be_written_says_what_to_set(cache):
    cache.write_text("a file")
    with pytest.raises(PcmpcError, match="PCMPC_CACHE_DIR"):
        Controller(mass())
