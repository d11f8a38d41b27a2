"""pcmpc paper and pcmpc certify."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

from pcmpc_ros.errors import whole_number
from pcmpc_ros.reports.figures import render
from pcmpc_ros.reports.wording import aligned
from pcmpc_ros.scenario.scenario import Scenario, read_assignments
from pcmpc_ros.theory import certificate
from pcmpc_ros.theory.paper import run_experiments, summarize, table_rows
from pcmpc_ros.theory.paper_figures import paper_figures


def paper(arguments: Namespace) -> tuple[dict[str, Any], str]:
    experiments = run_experiments(seed=whole_number("--seed", arguments.seed, 0))
    arguments.output.mkdir(parents=True, exist_ok=True)
    files = []
    for name, figure in paper_figures(experiments):
        files.append(arguments.output / f"{name}.png")
        files[-1].write_bytes(render(figure, "png"))
    summary = summarize(experiments)
    note = (
        "Counts are totals for a run, after its first solve. Inversions are the paper's count:\n"
        f"corrections, plus one for each prediction. The figures are in {arguments.output}"
    )
    data = {"experiments": summary, "figures": [str(file) for file in files]}
    return data, f"{aligned(table_rows(summary))}\n\n{note}"


def certify(arguments: Namespace) -> tuple[dict[str, Any], str]:
    data = certificate.certify(Scenario(arguments.scenario, read_assignments(arguments.set)))

    def row(name: str, key: str) -> tuple[str, str]:
        return name, "none" if data[key] is None else f"{data[key]:.3g}"

    def size(change: float) -> str:
        return f"{change:.3g}" + (" or more" if change >= certificate.LARGEST_CHANGE else "")

    rows = [
        row("m: half the KKT matrix's smallest eigenvalue, in size", "m"),
        row("L: the Lipschitz constant of that matrix", "L"),
        row("C: how strongly the state enters", "C"),
        row("B: the fastest change of the state, per second", "B"),
        row("delta 1", "delta1"),
        row("delta 2", "delta2"),
        row("Largest state change in a period, in this run", "state_change"),
        row("Largest that Proposition 3 allows", "max_state_change"),
        row("Largest for one correction, by Corollary 1", "one_correction_limit"),
        row("Accuracy eta, by Proposition 3", "eta"),
        row("Corrections, by Theorem 2", "corrections"),
    ]
    rows += [
        (
            f"Measured largest, with corrections at most {found['corrections']}",
            f"{size(found['worst'])} at worst, {size(found['median'])} in the median",
        )
        for found in data["measured"].values()
    ]
    if data["outside_theory"]:
        verdict = f"This problem is outside the theory: {'; '.join(data['outside_theory'])}."
    elif data["conditions_met"]:
        verdict = "By these estimates, the conditions are met."
    else:
        verdict = "The conditions are NOT met. They are only sufficient: go by the measured rows."
    return data, f"{aligned(rows)}\n\n{verdict}\n{data['caveat']}"
