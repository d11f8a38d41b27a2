"""Words a summary for people, and keeps names from a bag or a model as plain text."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

_BIASES_IN_FULL = 3


def printable(text: str) -> str:
    """Shows control characters, which would steer a terminal or break an SVG, as escapes."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def duration(seconds: float) -> str:
    if seconds < 1e-3:
        return f"{seconds * 1e6:.3g} µs"
    return (
        f"{seconds * 1e3:.3g} ms"
        if seconds < 1
        else f"{seconds:.2f}".rstrip("0").rstrip(".") + " s"
    )


def counts(counted: Mapping[str, int]) -> str:
    return ", ".join(f"{count} {name}" for name, count in counted.items()) or "none"


def aligned(rows: Sequence[Sequence[str]]) -> str:
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(cell.ljust(w) for cell, w in zip(row, widths, strict=True)) for row in rows)
    return "\n".join(line.rstrip() for line in lines)


def with_unit(name: str, units: Mapping[str, str]) -> str:
    return f"{name} ({units[name]})" if units.get(name) else name


def bias_lines(errors: Mapping[str, Any] | None, description: Mapping[str, Any]) -> list[str]:
    """The largest few in full."""
    biases = {
        n: each["bias"] for n, each in (errors or {}).get("states", {}).items() if each["bias"]
    }
    names, units = sorted(biases, key=lambda name: -abs(biases[name])), description["units"]
    lines = []
    for name in names[:_BIASES_IN_FULL]:
        size = f"{abs(biases[name]):.2g} {units.get(name, '')}".rstrip()
        side = "higher" if biases[name] > 0 else "lower"
        lines.append(f"{name} is biased: it ends each step {size} {side} than the model predicts")
    if rest := names[_BIASES_IN_FULL:]:
        lines.append(f"Also biased: {', '.join(rest)}")
    if lines and errors and errors["source"] == "model" and description.get("learned"):
        lines.append("That is the model as stated, without what was learned in the run")
    return lines


def summary_rows(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    span = f"over {duration(summary['duration'])}"
    rows = [("Bag", summary["bag"]), ("Model", summary["model"])]
    if "state_messages" in summary:
        messages = f"{summary['state_messages']} states and {summary['command_messages']} commands"
        rows.append(("Messages", f"{messages} {span}"))
        if not summary["reference_messages"]:
            rows.append(("Reference", "none in the bag, so the scenario's own is shown"))
        span = "sampled from them"
    rows.append(
        ("Ticks", f"{summary['steps']} {span}, at a period of {duration(summary['period'])}")
    )
    if times := summary["solve_time"]:
        overruns, late = summary["overruns"], summary["late_ticks"]
        behind = f"not always. Solves longer than the period: {overruns}. Late ticks: {late}"
        statuses = dict(summary["statuses"])
        if unsolved := summary["steps"] - sum(statuses.values()):
            statuses["with no solve, as in a pause or a stop"] = unsolved
        rows += [
            ("Method", f"{summary['method']}, on the {summary['backend']} back end"),
            ("Status", counts(statuses)),
            (
                "Corrections",
                f"{summary['corrections']}; largest residual {summary['max_residual']:.3g}",
            ),
            ("Solve time", ", ".join(f"{name} {duration(time)}" for name, time in times.items())),
            ("Kept up", behind if overruns or late else "yes"),
        ]
    events = "; ".join(f"{kind}: {count}" for kind, count in summary["event_counts"].items())
    return [*rows, ("Events", events or "none")]


def state_rows(ends: Mapping[str, Any], units: Mapping[str, str]) -> list[list[str]]:
    """A head, and a row for each state. `ends` are states by their titles, or None if unknown."""
    names = next(filter(None, ends.values()), ())
    rows = (
        [with_unit(name, units), *(f"{round(end[name], 6) + 0.0:.5g}" for end in ends.values())]
        for name in names
    )
    return [["State", *ends], *rows] if names else []


def first_and_last(summary: Mapping[str, Any], units: Mapping[str, str]) -> list[list[str]]:
    return state_rows({"First": summary["first_state"], "Last": summary["last_state"]}, units)


def tables(*blocks: Sequence[Sequence[str]]) -> str:
    return "\n\n".join(aligned(rows) for rows in blocks if rows)
