"""The part of model.h that only a whole step needs."""

from __future__ import annotations

from pcmpc_ros.codegen.around import nudge_pattern
from pcmpc_ros.codegen.c_printer import Printer, table
from pcmpc_ros.codegen.transcription import Transcription
from pcmpc_ros.graph.calculus import forward, unit_seeds
from pcmpc_ros.graph.node import ZERO

_SIGNS = (None, "positive", "nonnegative", "negative", "nonpositive")  # as feed.h numbers them


def around_source(stage: Transcription, printer: Printer) -> list[str]:
    if not (around := stage.around):
        return []
    inputs = stage.variables[stage.state_count :]
    tangents = forward(around.input_rows, unit_seeds(inputs))
    slopes = {
        row * len(inputs) + j: tangent[j]
        for row, tangent in enumerate(tangents)
        for j in sorted(tangent)
    }
    pattern = nudge_pattern(len(stage.variables), stage.horizon).tolist()
    sizes = {
        "SAMPLE_TIME": float(around.sample_time),
        "NSTATED": len(around.signs),
        "NANGLES": len(around.angles),
        "NMARGINS": len(around.margins),
        "NINPUT_ROWS": len(around.input_rows),
        "INPUT_JACOBIAN_SIZE": len(slopes),
        "NUDGE_SIZE": len(pattern),
    }
    bounds = dict(zip(("lower", "upper", "rate"), around.bounds, strict=True))
    rows = {"value": around.input_rows, "jacobian": list(slopes.values())}
    return [
        "",
        *(f"#define {name} {size!r}" for name, size in sizes.items()),
        table("int", "ANGLES", around.angles),
        table("double", "STATED_SIZE", around.stated_sizes),
        table("double", "NUDGE_PATTERN", pattern),
        table("int", "INPUT_ROW_AT", slopes),
        table("char", "SIGN", map(_SIGNS.index, around.signs)),
        table("char", "MARGIN_SIGN", (_SIGNS.index(sign) for _, sign in around.margins)),
        table("char", "IS_IN_LIMITS", map(int, around.is_in_limits)),
        *(
            table("char", f"HAS_{name.upper()}", (int(each is not None) for each in group))
            for name, group in bounds.items()
        ),
        printer.function(
            "model_bounds",
            ["p"],
            {name: [ZERO if e is None else e for e in group] for name, group in bounds.items()},
        ),
        printer.function("model_margins", ["p"], {"margin": [each for each, _ in around.margins]}),
        printer.function("model_nominal", ["w", "p"], {"nominal": around.nominal}),
        printer.function("model_input_rows", ["w", "p"], rows),
    ]
