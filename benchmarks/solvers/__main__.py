"""Times us and the peers in turns, and writes the tables and the plot. `make bench` runs it."""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Any

from tqdm import tqdm

from benchmarks.solvers import figures
from benchmarks.solvers.export import CASES, export

LONG_RUN, ROUNDS_IF_LONG = 1.0, 3  # the seconds of a long loop, and its timed rounds


def _ask(worker: subprocess.Popen, request: dict[str, Any] | None = None) -> dict[str, Any]:
    assert worker.stdin and worker.stdout
    if request:
        print(json.dumps(request), file=worker.stdin, flush=True)
    if not (answer := worker.stdout.readline()):
        sys.exit(f"{worker.args} failed. See build/bench/workers.log")
    return json.loads(answer)


def _is_quick(runs: list[dict[str, Any]]) -> bool:
    """The others vary little and take long, so they run in fewer rounds."""
    return bool(runs) and sum(row[1] for row in runs[-1]["rows"]) < LONG_RUN


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--casadi", required=True, help="the Python that has CasADi")
    parser.add_argument("--acados", required=True, help="the Python that has acados")
    parser.add_argument("--crocoddyl", required=True, help="the Python that has Crocoddyl")
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument("--problems", nargs="+", default=CASES, choices=CASES)
    arguments = parser.parse_args()
    output = Path("build/bench")
    output.mkdir(parents=True, exist_ok=True)
    pythons = {
        "exported": sys.executable,
        "ours": sys.executable,
        "acados_peer": arguments.acados,
        "casadi_peer": arguments.casadi,
        "crocoddyl_peer": arguments.crocoddyl,
    }
    results, every_variant = {}, {}
    with ExitStack() as stack:
        log, workers = stack.enter_context((output / "workers.log").open("w")), {}
        for family, python in pythons.items():
            worker = subprocess.Popen(
                [python, "-m", "benchmarks.solvers.worker", family],
                stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log, text=True,
                env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
            )  # fmt: skip
            hello = _ask(stack.enter_context(worker))
            print(hello["versions"])
            workers.update(dict.fromkeys(hello["variants"], worker))
        for name in arguments.problems:
            case = asdict(export(name))
            for loop, seed in ((name, None), (f"{name}, noise", 0)):
                runs, left = defaultdict(list), set(workers)
                for count in tqdm(
                    range(1 + arguments.rounds), desc=loop, disable=None, leave=False
                ):
                    for variant, worker in workers.items():
                        if variant in left and (
                            count <= ROUNDS_IF_LONG or _is_quick(runs[variant])
                        ):
                            request = {"case": case, "variant": variant, "seed": seed}
                            if run := _ask(worker, request):
                                runs[variant].append(run)
                    if count == 0:
                        left = figures.contenders(
                            {v: figures.summarize(r) for v, r in runs.items() if r}
                        )
                # The first round builds, counts iterations, warms the caches and sifts.
                every_variant[loop] = {
                    v: figures.summarize(each[1:] or each) for v, each in runs.items() if each
                }
                results[loop] = figures.best_variants(every_variant[loop])
                so_far = json.dumps(every_variant, indent=1, default=float)
                (output / "results.json").write_text(so_far)
    text = f"{figures.time_tables(results)}\n\n{figures.ratio_table(results)}\n"
    print(text)
    (output / "results.md").write_text(text)
    figures.plot(results, output / "speed.png")


if __name__ == "__main__":
    main()
