"""A fit's result, for people and for a parameter file."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from pcmpc_ros.fitting.flow import DELAY
from pcmpc_ros.reports.wording import aligned, duration, with_unit
from pcmpc_ros.scenario.parameter_file import CONTROLLER, as_yaml_key

FILE_HEAD = "# Written by pcmpc fit, which may overwrite it."


def parameter_block(values: Mapping[str, float]) -> str:
    def line(name: str) -> str:
        value = round(values[name], 7) if name == DELAY else values[name]  # or 1e-15 compensates
        number = re.sub(r"^(-?\d+)e", r"\1.0e", repr(float(f"{value:.7g}")))
        return f"{as_yaml_key(name)}: {number}"

    lines = [f"/**/{CONTROLLER}:", "  ros__parameters:"]
    lines += [f"    {line(DELAY)}"] if DELAY in values else []
    if own := [f"      {line(name)}" for name in values if name != DELAY]:
        lines += ["    parameters:", *own]
    return "\n".join(lines)


def fit_text(data: Mapping[str, Any], known: Mapping[str, float], units: Mapping[str, str]) -> str:
    values = [("Parameter", "Before", "Fitted", "Standard error")]
    for name, each in data["parameters"].items():
        found = ("unknown", "")
        if name in known:
            found = f"{each['value']:.6g}", f"{each['standard_error']:.2g}"
        values.append((with_unit(name, units), f"{each['before']:.6g}", *found))
    errors = [("Prediction error", "Before", "After")]
    errors += [
        (with_unit(name, units), f"{each['before']:.3g}", f"{each['after']:.3g}")
        for name, each in data["prediction_error"].items()
    ]
    method = (
        f"These are root mean squares over stretches of {duration(data['validation_seconds'])}, "
        "each held out of the fit that predicts it."
    )
    if data["disturbed_stretches"]:
        method += f"\nNot counted: {data['disturbed_stretches']} that both models miss by far."
    used = f"{data['samples']} samples, in {data['stretches']} stretches"
    facts = [("Used", f"{used} of up to {duration(data['stretch_seconds'])}")]
    if data["wild_readings"] or data["stretches_left_out"]:
        wild = f"{data['wild_readings']} wild readings"
        lost = f"{data['stretches_left_out']} stretches that the model could not follow"
        facts.append(("Left out", f"{wild}, {lost}" if data["stretches_left_out"] else wild))
    facts += [(name.title(), data[name]) for name in ("plot", "output") if data[name]]
    parts = [aligned(values), f"{aligned(errors)}\n{method}", aligned(facts)]
    if known:
        parts.append(parameter_block(known))
    return "\n\n".join(parts)
