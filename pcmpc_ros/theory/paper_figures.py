"""The paper's figures, drawn from our runs."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import sympy as sp
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pcmpc_ros import models
from pcmpc_ros.models._friction import friction_coefficient
from pcmpc_ros.problem import Problem
from pcmpc_ros.reports.figures import COLOURS, label
from pcmpc_ros.theory.paper import NAMES, TITLES, Experiments, Outcome

_COMPARED = {"shift": (COLOURS[0], "-"), "pc": (COLOURS[1], "--")}


def paper_figures(experiments: Experiments) -> Iterator[tuple[str, Figure]]:
    friction = models.friction()
    yield "friction_curve", _friction_curve()
    for name in ("friction_coarse", "friction_fine", "friction_mismatched"):
        yield name, _trajectories(friction, experiments[name], TITLES[name])
    yield "friction_histograms", _histograms(experiments["friction_fine"])
    yield "hicks", _trajectories(models.hicks(), experiments["hicks"], TITLES["hicks"])
    yield "hicks_box_plot", _box_plot(experiments["hicks_scattered"])


def _figure(title: str, height: float) -> Figure:
    figure = Figure(figsize=(8, height), constrained_layout=True)
    figure.suptitle(title)
    return figure


def _friction_curve() -> Figure:
    figure, symbol = _figure("The friction coefficient", 3.2), sp.Symbol("v")
    coefficient = sp.lambdify(symbol, friction_coefficient(symbol))
    for axes, span in zip(figure.subplots(1, 2), (3.5, 0.3), strict=True):
        velocity = np.linspace(-span, span, 2001)
        axes.plot(velocity, coefficient(velocity), color=COLOURS[0])
        axes.set(xlabel="velocity (m/s)", ylabel="friction / weight")
        axes.grid(alpha=0.25)
    return figure


def _trajectories(problem: Problem, outcomes: dict[str, Outcome], title: str) -> Figure:
    figure = _figure(title, 5.5)
    panels = figure.subplots(3, 1, sharex=True)
    for method, (colour, line) in _COMPARED.items():
        run = outcomes[method].runs[0]
        names, series = (*problem.input_names, *problem.state_names), (*run.inputs.T, *run.states.T)
        for axes, name, values in zip(panels, names, series, strict=True):
            style = "steps-post" if name in problem.input_names else "default"
            axes.plot(run.times, values, line, color=colour, drawstyle=style, label=NAMES[method])
            axes.set_ylabel(label(name, problem.definition.units.get(name, "")))
            axes.grid(alpha=0.25)
    panels[0].legend(loc="lower left", bbox_to_anchor=(0, 1), ncol=2, frameon=False)
    panels[-1].set_xlabel("time (s)")
    figure.align_ylabels()
    return figure


def _histograms(outcomes: dict[str, Outcome]) -> Figure:
    figure = _figure(TITLES["friction_fine"], 3.5)
    residuals, inversions = figure.subplots(1, 2)
    style = {
        "color": [colour for colour, _ in _COMPARED.values()],
        "label": [NAMES[m] for m in _COMPARED],
    }
    sizes = [np.log10(outcomes[m].per_step("residual")[0].clip(1e-16)) for m in _COMPARED]
    residuals.hist(sizes, np.arange(-16, -2.5), **style)
    residuals.set(xlabel="log10 of the residual (smaller ones at -16)", ylabel="steps")
    counts = [outcomes[method].per_step("inversions")[0] for method in _COMPARED]
    inversions.hist(counts, np.arange(np.max(counts) + 2) - 0.5, **style)
    inversions.set(xlabel="Hessian inversions in a step", ylabel="steps")
    inversions.xaxis.set_major_locator(MaxNLocator(integer=True))
    inversions.legend(frameon=False)
    return figure


def _box_plot(outcomes: dict[str, Outcome]) -> Figure:
    figure = _figure(TITLES["hicks_scattered"], 3.8)
    titles = {"inversions": "Hessian inversions, as the paper counts", "corrections": "corrections"}
    for axes, (count, title) in zip(
        figure.subplots(1, 2, sharey=True), titles.items(), strict=True
    ):
        axes.boxplot([outcomes[method].per_step(count).sum(axis=1) for method in _COMPARED])
        axes.set_xticklabels([NAMES[method] for method in _COMPARED])
        axes.set(title=title, ylabel="total in a run")
        axes.grid(axis="y", alpha=0.25)
    return figure
