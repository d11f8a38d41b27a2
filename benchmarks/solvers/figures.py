"""Turns the runs into figures, ratios, tables and a plot."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pcmpc_ros.reports.figures import COLOURS, render

FIRST_STEPS = 20  # of a loop, whose mean time is also given alone
# The share by which a sound variant's cost may differ from IPOPT's. Where IPOPT does not run, it
# may differ by ten times that from the cost of the variant that fails least.
COST_TOLERANCE = 0.005
CONTENDS_WITHIN = 2  # times its family's best time in the first round
OURS = ("exported C", "pc", "shift", "lookahead")
PEERS = ("acados SQP", "sqpmethod", "fatrop", "IPOPT", "Crocoddyl")
_SPREAD = ("mean", "median", "p99", "max")
Results = dict[str, dict[str, dict[str, Any]]]  # loop, solver, figure


def summarize(runs: list[dict[str, Any]]) -> dict[str, Any]:
    """Times in µs. A step's time is its median over the rounds, which all repeat the same steps."""
    if any(
        len(run["rows"]) != len(runs[0]["rows"]) or not np.isfinite(run["cost"]) for run in runs
    ):
        return {"failures": np.inf, "cost": np.inf}
    feedback, whole, iterations, converged = np.median([run["rows"] for run in runs], axis=0).T

    def spread(times: np.ndarray) -> dict[str, float]:
        median, p99, most = 1e6 * np.percentile(times, [50, 99, 100])
        first = 1e6 * times[:FIRST_STEPS].mean()
        return {
            "mean": 1e6 * times.mean(),
            "median": median,
            "p99": p99,
            "max": most,
            "first": first,
        }

    return {
        "feedback": spread(feedback),
        "whole": spread(whole),
        "iterations": iterations.mean(),
        "failures": int((converged < 1).sum()),
        "cost": runs[0]["cost"],
    }


def best_variants(solvers: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """Each family's fastest variant, of those that reach IPOPT's cost with the fewest failures."""

    def rank(item: tuple[str, dict[str, Any]]) -> tuple:
        name, found = item
        return (
            not found["sound"],
            found["failures"],
            found["feedback" if "RTI" in name else "whole"]["mean"],
        )

    usable = {name: found for name, found in solvers.items() if "whole" in found}
    # One that fails may be cheap because it breaks the constraints.
    surest = min(usable.values(), key=lambda found: (found["failures"], found["cost"]))
    least = solvers.get("IPOPT", surest)["cost"]
    for found in usable.values():
        found["sound"] = abs(found["cost"] / least - 1) <= COST_TOLERANCE * (
            1 if "IPOPT" in solvers else 10
        )
    best = {name.partition(":")[0]: found for name, found in usable.items()}  # sets the order
    for name, found in sorted(usable.items(), key=rank, reverse=True):
        family, _, variant = name.partition(": ")
        best[family] = {**found, "variant": variant}
    return best


def contenders(solvers: dict[str, dict[str, Any]]) -> set[str]:
    """The variants that could still turn out to be their family's best."""
    best = best_variants(solvers)

    def has_a_chance(name: str, found: dict[str, Any]) -> bool:
        leader, time = best[name.partition(":")[0]], "feedback" if "RTI" in name else "whole"
        is_as_good = found["sound"] >= leader["sound"] and found["failures"] <= leader["failures"]
        return bool(is_as_good and found[time]["mean"] <= CONTENDS_WITHIN * leader[time]["mean"])

    return {
        name for name, found in solvers.items() if "whole" in found and has_a_chance(name, found)
    }


def _table(rows: list[list[str]]) -> str:
    rows.insert(1, ["---"] * len(rows[0]))
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _number(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.1f}"


def ratio_table(results: Results) -> str:
    """Our time over the peer's: mean, then p99."""
    head = ["Loop", *(f"`{method}` / acados SQP" for method in OURS), "`pc` / best other"]
    rows = [[*head, "`lookahead` / RTI feedback", "acados SQP (µs)"]]
    for loop, solvers in results.items():

        def ratios(method: str, peers: list[str], time: str = "whole", of: Any = solvers) -> str:
            if not peers or peers[0] not in of:
                return ""
            pair = (
                of[method][time][k] / min(of[peer][time][k] for peer in peers)
                for k in ("mean", "p99")
            )
            return ", ".join(f"{ratio:.2f}" for ratio in pair)

        others = [
            p
            for p in PEERS[1:]
            if p in solvers and solvers[p]["sound"] and not solvers[p]["failures"]
        ]
        rows.append([
            loop, *(ratios(method, ["acados SQP"]) for method in OURS), ratios("pc", others),
            ratios("lookahead", ["acados RTI"], "feedback"),
            _number(solvers["acados SQP"]["whole"]["mean"]),
        ])  # fmt: skip
    return _table(rows)


def time_tables(results: Results) -> str:
    parts = []
    for loop, solvers in results.items():
        rows = [["Solver", "Feedback", "Whole", "First 20", "Iterations", "Failures", "Cost"]]
        for name, found in solvers.items():
            times = [found["feedback"], found["whole"]]
            rows.append([
                f"{name} ({found['variant']})" if found["variant"] else name,
                *(" / ".join(_number(time[k]) for k in _SPREAD) for time in times),
                " / ".join(_number(time["first"]) for time in times),
                f"{found['iterations']:.2f}", str(found["failures"]), f"{found['cost']:.6g}",
            ])  # fmt: skip
        parts.append(f"#### {loop}\n\n{_table(rows)}")
    return "\n\n".join(parts)


def plot(results: Results, path: Path) -> None:
    figure = Figure(figsize=(20, 10), constrained_layout=True)
    columns = -(-len(results) // 4)
    panels = figure.subplots(4, columns, sharex=True, sharey=True, squeeze=False)
    names = [*OURS, "acados RTI", *PEERS]
    for axes, (loop, solvers) in zip(panels.T.flat, results.items(), strict=False):
        for row, name in enumerate(names):
            if name in solvers:
                time = solvers[name]["whole"]
                axes.barh(row, time["mean"], color=COLOURS[0] if name in OURS else "#aaaaaa")
                axes.plot(
                    [time["mean"], time["p99"]], [row, row], "-|", color="#222222", markevery=[1]
                )
        axes.set(xscale="log", ylim=(len(names) - 0.4, -0.6), xlim=(0.1, 1e5))
        axes.set_title(loop, fontsize=9)
        axes.set_yticks(range(len(names)), names)
        axes.grid(axis="x", alpha=0.3)
    for spare in panels.T.flat[len(results) :]:
        spare.set_axis_off()
    figure.supxlabel(
        "whole time of a step (µs): mean, with a line to the 99th percentile", fontsize=10
    )
    path.write_bytes(render(figure, "png"))
