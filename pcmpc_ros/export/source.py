"""The solver and a model as one text of C, and the memory and stack that it needs."""

from __future__ import annotations

import re
import tempfile
from pathlib import Path

from pcmpc_ros.codegen.c_source import model_source
from pcmpc_ros.codegen.compiler import SOURCES, assembly_of
from pcmpc_ros.codegen.transcription import Transcription

LANES = (1, 2, 4, 8)
_PROBE = """
static double clock_seconds(void) { return 0; }
%s
void probe(void) { __asm__ volatile(".equ size, %%c0" : : "i"(sizeof(Solver) + sizeof(Outcome))); }
"""
_FRAMES = 3072  # bytes for the calls themselves, their scalars and alignment, and libm


class Source:
    def __init__(self, stage: Transcription) -> None:
        self._stage, self._included = stage, set[str]()
        self._model, pieces = model_source(stage)
        self._solver = self._included_text("solver.h")
        rest = [self._included_text("factorize.c"), *map(self._resolved, pieces)]
        self.text = "\n".join([self._solver, *rest])
        self._sizes = {lanes: self._size_with(lanes) for lanes in LANES}

    def memory(self, lanes: int) -> int:
        """In bytes, with room to align it, for vectors of up to this many lanes."""
        return max(self._sizes[each] for each in LANES if each <= lanes) + 2 * 8 * lanes

    def stack(self, lanes: int) -> int:
        """In bytes: each array on the deepest path, and the longest function's values spilled.

        The factors count those arrays, generously. A test holds the result against a real run.
        """
        stage, functions = self._stage, self.text.split("\n}")
        variables, rows = len(stage.variables), len(stage.rows)
        longest = max(function.count("const vec v") for function in functions)
        slopes = int(re.findall(r"#define CONSTRAINT_JACOBIAN_SIZE (\d+)", self._model)[0])
        vectors = 32 * variables + 3 * len(stage.parameters) + 12 * rows + 2 * slopes + longest
        numbers = 2 * variables * (variables + 16) + 2 * (stage.horizon + 9)
        return -(-(8 * (lanes * vectors + numbers) + _FRAMES) // 1024) * 1024

    def _size_with(self, lanes: int) -> int:
        with tempfile.TemporaryDirectory() as scratch:
            file = Path(scratch, "probe.c")
            file.write_text(f"#define LANES {lanes}\n{_PROBE % self._solver}")
            return int(re.findall(r"size(?:,| =) (\d+)", assembly_of(file))[0])

    def _included_text(self, name: str) -> str:
        if name in self._included:
            return ""
        self._included.add(name)
        text = self._model if name == "model.h" else (SOURCES / name).read_text()
        return f"\n/* ---- {name} ---- */\n\n{self._resolved(text)}"

    def _resolved(self, text: str) -> str:
        return re.sub(r'(?m)^#include "(.*)"\n', lambda found: self._included_text(found[1]), text)
