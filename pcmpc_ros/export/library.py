"""Writes a controller as a C library: a header, a source file, an example and a CMakeLists.txt."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pcmpc_ros.backends.base import MOST_CORRECTIONS, REUSES, cold_corrections_for
from pcmpc_ros.backends.numpy.active_set import MOST_RECURSIONS
from pcmpc_ros.codegen.c_printer import table
from pcmpc_ros.codegen.c_source import tables_of
from pcmpc_ros.codegen.transcription import transcribe
from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.export.folder import is_generated, write_files
from pcmpc_ros.export.source import Source
from pcmpc_ros.export.text import escaped, filled, readable, template
from pcmpc_ros.problem import Problem
from pcmpc_ros.settings.controller import ControllerSettings

# The libraries and headers that this would hide, and the targets that CMake keeps for itself.
_TAKEN = {"m", "c", "math", "string", "stdio", "stdint", "stddef", "stdlib", "time", "features"}
_TAKEN |= {"all", "clean", "help", "install"}


@dataclass(frozen=True)
class Example:
    title: str
    start: Sequence[float]
    steps: int


class Library:
    """`words` fill the templates."""

    def __init__(
        self, name: str, problem: Problem, settings: ControllerSettings, example: Example
    ) -> None:
        if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII):
            raise PcmpcError(f"the name {name!r} must be a letter, then letters, digits or _")
        if name in _TAKEN:
            raise PcmpcError(
                f"the name {name!r} is taken in C or CMake. Choose another with --name"
            )
        self._name, self._problem, self._settings = name, problem, settings
        self._table = problem.definition.table.changed(settings.parameters)
        self._stage = transcribe(problem)
        source = Source(self._stage)
        self.words: dict[str, object] = {
            "name": name,
            "NAME": name.upper(),
            "SCENARIO": readable(example.title),
            "START": ", ".join(map(repr, map(float, example.start))),
            "STEPS": example.steps,
            "SOLVER": source.text,
            **{f"MEMORY_{lanes}": source.memory(lanes) for lanes in (1, 2, 8)},
            **{f"STACK_{lanes}": source.stack(lanes) for lanes in (1, 2, 8)},
            **self._descriptions(),
            **self._values(),
        }

    def write(self, folder: Path) -> list[Path]:
        """Other libraries may share the folder."""
        name = self._name
        names = sorted({name, *(path.stem for path in folder.glob("*.h") if is_generated(path))})
        for other in set(names) - {name}:
            if (
                other.upper() == name.upper()
                or f"{other}_example" == name
                or f"{name}_example" == other
            ):
                raise PcmpcError(
                    f"the name {name!r} would clash with {other!r}, which is in {folder}"
                )
        words = {**self.words, "PROJECT": "_".join(names), "LIBRARIES": " ".join(names)}
        files = {
            **self.sources(),
            f"example/{name}_example.c": filled(template("example.c"), words),
            "CMakeLists.txt": filled(template("CMakeLists.txt"), words),
        }
        return write_files(folder, files)

    def sources(self) -> dict[str, str]:
        header = filled(template("NAME.h"), self.words)
        return {f"{self._name}.h": header, f"{self._name}.c": self._source_file()}

    def _source_file(self) -> str:
        """A name of the solver's that is also the header's, such as `solver_init`, yields."""
        header = re.sub(r"(?s)/\*.*?\*/", "", filled(template("NAME.h"), self.words))
        names = "|".join(set(re.findall(rf"(?i)\b{self._name}_\w+", header)))
        public = re.compile(rf"\b({names})\b")
        words = {key: public.sub(r"\1_", str(value)) for key, value in self.words.items()}
        return filled(
            public.sub(r"\1_", template("NAME.c")), {**words, "NAMES": self.words["NAMES"]}
        )

    def _descriptions(self) -> dict[str, object]:
        problem, settings, values = self._problem, self._settings, self._table.as_dict()
        shown = {n: repr(v) if isinstance(v, float) else "a preview" for n, v in values.items()}
        chosen = ("method", "scaling", "tolerance")
        return {
            "SETTINGS": ", ".join(f"{name} {getattr(settings, name)}" for name in chosen),
            "STATES": self._listed(problem.state_names, {}),
            "INPUTS": self._listed(problem.input_names, {}),
            "PARAMETERS": self._listed(values, shown),
            "STATE_COUNT": len(problem.states),
            "INPUT_COUNT": len(problem.inputs),
            "PARAMETER_COUNT": len(values),
            "HORIZON": problem.horizon,
            "SAMPLE_TIME": repr(float(problem.sample_time)),
            "MOST_RECURSIONS": f"up to {MOST_RECURSIONS} recursions"
            if self._stage.rows
            else "one recursion",
        }

    def _listed(self, names: Iterable[str], values: Mapping[str, str]) -> str:
        units, lines = self._problem.definition.units, []
        for index, name in enumerate(names):
            value = f" = {values[name]}" if name in values else ""
            unit = f" [{readable(units[name])}]" if units.get(name) else ""
            lines.append(f" *   {index:3}  {readable(name)}{value}{unit}")
        return "\n".join(lines) or " *   none"

    def _values(self) -> dict[str, object]:
        settings, values = self._settings, self._table.values
        names = [*self._table.rows, ""]
        longest = max(len(name.encode(errors="surrogateescape")) for name in names)
        quoted = ", ".join(f'"{escaped(name)}"' for name in names)
        varies = (values != values[:, :1]).any(axis=1)
        begins = np.where(varies, (np.cumsum(varies) - 1) * values.shape[1], -1)
        safe = list(settings.safe_input or ())
        corrections = min(settings.max_corrections, MOST_CORRECTIONS)
        return {
            "METHOD": settings.method.upper(),
            "TOLERANCE": repr(settings.tolerance),
            "IS_SCALED": int(settings.scaling == "auto"),
            "REUSES": REUSES,
            "CORRECTIONS": corrections,
            "COLD_CORRECTIONS": cold_corrections_for(corrections),
            "NAMES": f"static const char NAMES[][{longest + 1}] = {{{quoted}}};",
            "FIRST_VALUES": table("double", "FIRST_VALUES", values[:, 0].tolist()),
            "PREVIEW_AT": table("int", "PREVIEW_AT", begins.tolist()),
            "PREVIEWS": table("double", "PREVIEWS", values[varies].ravel().tolist()),
            "TABLE_DATA": table("double", "TABLE_DATA", tables_of(self._stage)[0].tolist()),
            "SAFE_INPUT": table("double", "SAFE_INPUT", safe or [0.0] * len(self._problem.inputs)),
            "HAS_SAFE_INPUT": int(bool(settings.safe_input)),
            "AFTER_A_BAD_STATE": safe or "the model's nominal input at the last state",
        }
