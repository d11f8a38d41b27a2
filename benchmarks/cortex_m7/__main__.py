"""Swings the exported cart-pole up on an emulated Cortex-M7, and reports its flash, RAM and work.

It needs Debian's gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm.
"""

from __future__ import annotations

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from pcmpc_ros import Controller, simulate
from pcmpc_ros.export.library import Example, Library
from pcmpc_ros.reports.wording import aligned
from pcmpc_ros.scenario.scenario import Scenario

_HERE = Path(__file__).parent
_COMPILER = (
    "arm-none-eabi-gcc -mcpu=cortex-m7 -mfpu=fpv5-d16 -mfloat-abi=hard -O2 -Wall -Wextra -Werror"
)
_LINKING = "-nostartfiles -ffunction-sections -fdata-sections -Wl,--gc-sections"
_EMULATOR = (
    "qemu-system-arm -M mps2-an500 -nographic -semihosting -nic none -icount shift=0 -kernel"
)
_INSTRUCTIONS_A_TICK = 40  # QEMU counts one a nanosecond, and the timer runs at 25 MHz


def _run(*command: object) -> str:
    done = subprocess.run(
        list(map(str, command)),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=300,
    )
    if done.returncode:
        sys.exit(f"{command[0]} failed: {done.stderr[-2000:]}")
    return done.stdout + done.stderr


def main() -> None:
    if not all(shutil.which(each.split()[0]) for each in (_COMPILER, _EMULATOR)):
        sys.exit(__doc__)
    scenario = Scenario("cartpole", {"method": "pc"})
    problem, start = scenario.problem, scenario.simulator.initial_state
    run = simulate(Controller(problem), start, scenario.simulator.steps)
    library = Library("cartpole", problem, scenario.controller, Example(scenario.name, start, 1))
    with tempfile.TemporaryDirectory() as scratch:
        folder, image = Path(scratch), Path(scratch, "image.elf")
        library.write(folder)
        rows = ", ".join(f"{{{', '.join(map(repr, state))}}}" for state in run.states.tolist())
        (folder / "run.h").write_text(f"static const double STATES[][4] = {{{rows}}};\n")
        files = _HERE / "main.c", folder / "cartpole.c", "-T", _HERE / "board.ld", "-I", folder
        _run(*_COMPILER.split(), *_LINKING.split(), *files, "-lm", "-o", image)
        code, data, zeroed = map(int, _run("arm-none-eabi-size", image).split()[6:9])
        said = [
            line for line in _run(*_EMULATOR.split(), image).splitlines() if "warning" not in line
        ]
    *steps, (stack,) = ([int(word, 16) for word in line.split()] for line in said)
    statuses, ticks, bits = np.array(steps, np.uint64).T.copy()
    work = _INSTRUCTIONS_A_TICK * ticks
    difference = np.abs(bits.view(float) - run.inputs[:, 0]).max()
    print(
        aligned([
            ("Steps", f"{len(steps)}, of which {np.sum(statuses == 0)} converged"),
            ("Inputs", f"within {difference:.1e} N of Controller's on this machine"),
            ("Flash", f"{code + data - run.states.nbytes:,} bytes, libm included"),
            ("RAM", f"{data + zeroed:,} bytes"),
            ("Stack", f"{stack:,} bytes, of a stated {library.words['STACK_1']:,}"),
            ("Cold start", f"{work[0]:,} instructions"),
            ("Other steps", f"{np.median(work[1:]):,.0f} (median), {work[1:].max():,} at most"),
        ])
    )  # fmt: skip


if __name__ == "__main__":
    main()
