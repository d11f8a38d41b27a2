"""The plots that need the model: of the tool, the predictions and the limits."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from pcmpc_ros.reports.figures import (
    COLOURS,
    MOST_PANELS,
    STYLES,
    Sheet,
    extremes,
    label,
    name_panel,
)
from pcmpc_ros.reports.margins import Margins
from pcmpc_ros.reports.review import Review


def tool_figure(reviews: Sequence[Review]) -> Figure | None:
    if not (ways := [(each.trace, each.tool) for each in reviews if each.tool]):
        return None
    sheet = Sheet([review.trace for review in reviews], 4)
    for trace, (link, measured, wanted) in ways:
        for axis, name in enumerate("xyz"):
            name_panel(sheet.axes[axis], f"{name} of {link} (m)", {})
            sheet.series(sheet.axes[axis], trace, measured[:, axis])
            sheet.series(sheet.axes[axis], trace, wanted[:, axis], "reference")
        name_panel(sheet.axes[3], "distance from the reference (m)", {})
        sheet.series(sheet.axes[3], trace, np.linalg.norm(measured - wanted, axis=1))
    return sheet.finish()


def errors_figure(reviews: Sequence[Review]) -> Figure | None:
    judged = [review for review in reviews if review.summary["prediction_error"]]
    names = list(dict.fromkeys(n for each in judged for n in each.trace.description["states"]))
    if not (names := names[:MOST_PANELS]):
        return None
    sheet = Sheet(
        [each.trace for each in reviews], len(names), "state minus its prediction of a step ago"
    )
    for axes, name in zip(sheet.axes, names, strict=True):
        axes.axhline(0, color="#222222", linewidth=0.6)
        for review in judged:
            description, (seconds, errors) = review.trace.description, review.predictions.step
            if name in description["states"]:
                name_panel(axes, name, description["units"])
                values = errors[:, description["states"].index(name)]
                sheet.series(axes, review.trace, values, time=seconds, linewidth=0.8)
    return sheet.finish()


def margins_figure(reviews: Sequence[Review]) -> Figure | None:
    texts = list(dict.fromkeys(text for each in reviews for text in each.margins.constraints))
    margins = [
        {f"gap to {name} (m)": gap for name, gap in each.margins.gaps.items()}
        | {f"constraint {texts.index(t) + 1}": v for t, v in each.margins.constraints.items()}
        for each in reviews
    ]
    if not (names := list(dict.fromkeys(name for each in margins for name in each))[:MOST_PANELS]):
        return None
    sheet = Sheet([review.trace for review in reviews], len(names), "margin")
    for axes, name in zip(sheet.axes, names, strict=True):
        name_panel(axes, name, {})
        for review, its in zip(reviews, margins, strict=True):
            if name in its:
                sheet.series(axes, review.trace, its[name])
                sheet.series(axes, review.trace, 0 * review.trace.time, "limit")
    return sheet.finish()


def plane_figure(reviews: Sequence[Review]) -> Figure | None:
    """The view from above, for a model with the states x and y."""
    traces = [review.trace for review in reviews]
    if not all({"x", "y"} <= set(trace.description["states"]) for trace in traces):
        return None
    figure = Figure(figsize=(10, 4.5), constrained_layout=True)
    axes = figure.add_subplot()
    for index, trace in enumerate(traces):
        x, y = trace.signals["x"], trace.signals["y"]
        kept, colour = np.union1d(extremes(x), extremes(y)), COLOURS[index % len(COLOURS)]
        axes.plot(x[kept], y[kept], color=colour, label=label(trace.name))
        axes.plot(x[0], y[0], "o", color=colour, label=None if index else "start")
    trace = traces[0]
    for index, ((_, x), (_, y)) in enumerate(zip(trace.plans("x"), trace.plans("y"), strict=True)):
        axes.plot(x, y, **STYLES["planned"], label=None if index else "planned")
    if {"x", "y"} <= (targets := trace.description["targets"]).keys():
        x, y = trace.parameter(targets["x"]), trace.parameter(targets["y"])
        kept = np.union1d(extremes(x), extremes(y))
        axes.plot(
            x[kept], y[kept], **STYLES["reference"], marker="x", markevery=[-1], label="reference"
        )
    units = trace.description["units"]
    axes.set(xlabel=label("x", units.get("x", "")), ylabel=label("y", units.get("y", "")))
    axes.set_aspect("equal", adjustable="datalim")
    axes.grid(alpha=0.25)
    _shade_forbidden(axes, reviews[0].margins)
    axes.legend(frameon=False)
    return figure


def _shade_forbidden(axes: Any, margins: Margins) -> None:
    box = axes.dataLim
    if not np.isfinite(box.bounds).all():
        return
    # Wider than the data, since the equal aspect will widen the view.
    reach = 1.5 * max(box.width, box.height) or 1.0
    x, y = np.meshgrid(
        *(
            np.mean(span) + np.linspace(-reach, reach, 700)
            for span in (box.intervalx, box.intervaly)
        )
    )
    kept, colour = box.frozen(), STYLES["bound"]["color"]
    is_drawn = False
    for values in margins.forbidden(x, y):
        if (values > 0).any():
            values, is_drawn = np.nan_to_num(values, posinf=1, neginf=-1), True
            axes.contourf(x, y, values, [0, values.max()], colors=[colour], alpha=0.2, zorder=0)
    if is_drawn:
        axes.add_patch(
            Rectangle((kept.x0, kept.y0), 0, 0, color=colour, alpha=0.2, label="forbidden")
        )
        axes.dataLim.set(kept)
        axes.use_sticky_edges = False
        axes.margins(0.15)
