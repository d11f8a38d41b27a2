"""The plots of one or several traces."""

from __future__ import annotations

import io
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from pcmpc_ros.reports.trace import Trace
from pcmpc_ros.reports.wording import printable

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # colour-blind safe
_BUCKETS = 800  # that a long line is thinned to: about one for each pixel
MOST_PANELS = 40
_ABOVE_THE_NAME = 1.5  # font sizes
_SMALLEST_RESIDUAL = 1e-16
STYLES: dict[str, dict[str, Any]] = {
    "planned": {"color": "#999999", "linewidth": 0.7, "alpha": 0.8, "zorder": 1},
    "reference": {"color": "#222222", "linewidth": 1.0, "linestyle": "--", "zorder": 3},
    "measured": {"color": "#e69f00", "linewidth": 0.8, "zorder": 1},
    "bound": {"color": "#b00020", "linewidth": 1.0, "linestyle": ":", "zorder": 3},
    "limit": {"color": "#b00020", "linewidth": 1.0, "linestyle": "--", "zorder": 3},
    "stop or failure": {"color": "#b00020", "linewidth": 1.5, "alpha": 0.35, "zorder": 0},
    "warning": {"color": "#e69f00", "linewidth": 1.5, "alpha": 0.5, "zorder": 0},
    "parameter change": {"color": "#7a52a3", "linewidth": 1.5, "alpha": 0.35, "zorder": 0},
}


def label(name: str, unit: str = "") -> str:
    """Matplotlib reads $...$ as maths, and hides legend entries that start with _."""
    text = printable(f"{name} ({unit})" if unit else name)
    text = text if len(text) <= 48 else text[:45] + "..."
    return (" " + text if text.startswith("_") else text).replace("$", r"\$")


def name_panel(axes: Any, name: str, units: Mapping[str, str]) -> None:
    """On top, since a long name would run into its neighbours' along the side."""
    axes.set_title(label(name, units.get(name, "")), loc="left", fontsize=9, pad=3)


def legend_above(axes: Any, *entries: Any, columns: int) -> None:
    """An axes' legend, unlike a figure's, gets its room from every Matplotlib's layout."""
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": _ABOVE_THE_NAME}
    axes.legend(*entries, ncol=columns, frameon=False, **place)


def extremes(values: np.ndarray) -> np.ndarray:
    """Indices that draw the same picture: the lowest and highest of each stretch, and its gaps."""
    if len(values) <= 4 * _BUCKETS:
        return np.arange(len(values))
    size = -(-len(values) // _BUCKETS)
    stretches = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    gaps = np.isnan(stretches)
    picks = (
        np.where(gaps, np.inf, stretches).argmin(axis=1),
        np.where(gaps, -np.inf, stretches).argmax(axis=1),
    )
    indices = (np.arange(len(stretches)) * size + np.array(picks)).ravel()
    return np.unique(np.append(np.minimum(indices, len(values) - 1), [0, len(values) - 1]))


def render(figure: Figure, kind: str) -> bytes:
    """As "svg" or "png"."""
    buffer = io.BytesIO()
    with warnings.catch_warnings(), matplotlib.rc_context({"svg.fonttype": "none"}):
        warnings.filterwarnings("ignore", message=".*(Glyph|constrained_layout|no positive).*")
        figure.savefig(buffer, format=kind, dpi=110)
    return buffer.getvalue()


def panels_over_time(count: int) -> tuple[Figure, list[Any]]:
    columns = 1 if count <= 5 else 2
    rows = -(-count // columns)
    figure, panels = Figure(figsize=(10, 0.9 + 1.7 * rows), constrained_layout=True), list[Any]()
    for index in range(count):
        axes = figure.add_subplot(rows, columns, index + 1, sharex=next(iter(panels), None))
        axes.grid(alpha=0.25)
        axes.margins(x=0.01)
        if index >= count - columns:
            axes.set_xlabel("time (s)")
        panels.append(axes)
    return figure, panels


class Sheet:
    """A figure of panels over time, with one legend for all."""

    def __init__(self, traces: Sequence[Trace], panels: int, what: str = "recorded") -> None:
        self._what = what
        self._traces, self._legend = traces, dict[str, dict[str, Any]]()
        self.figure, self.axes = panels_over_time(panels)

    def series(
        self,
        axes: Any,
        trace: Trace,
        values: np.ndarray,
        style: str = "",
        time: Any = None,
        **more: Any,
    ) -> None:
        if style:
            options = self._legend[style] = STYLES[style]
        else:
            index = self._traces.index(trace)
            options = {"color": COLOURS[index % len(COLOURS)], "linewidth": 1.4}
            several = len(self._traces) > 1
            self._legend[f"{index + 1}: {trace.name}" if several else self._what] = options
        kept = extremes(values)
        marker = {"marker": "."} if len(kept) == 1 else {}
        axes.plot(
            (trace.time if time is None else time)[kept],
            values[kept],
            **{**options, **marker, **more},
        )

    def plans(self, axes: Any, trace: Trace, name: str, **more: Any) -> None:
        for time, values in trace.plans(name):
            self._legend["planned"] = STYLES["planned"]
            shown = time <= trace.time.max()
            axes.plot(time[shown], values[shown], **STYLES["planned"], **more)

    def finish(self) -> Figure:
        kinds = {"safe stop": "stop or failure", "solver failure": "stop or failure"}
        kinds |= {"warning": "warning", "parameter change": "parameter change"}
        for trace in self._traces:
            for style in dict.fromkeys(kinds.values()):
                times = [event.time for event in trace.events if kinds.get(event.kind) == style]
                for axes in self.axes if times else ():
                    self._legend[style] = STYLES[style]
                    axes.vlines(times, 0, 1, transform=axes.get_xaxis_transform(), **STYLES[style])
        handles = [Line2D([], [], **options) for options in self._legend.values()]
        names = [label(name) for name in self._legend]
        is_wide = self.axes[0].get_gridspec().ncols == 1
        legend_above(self.axes[0], handles, names, columns=4 if is_wide else 2)
        return self.figure


def estimates_figure(traces: Sequence[Trace]) -> Figure | None:
    """Each reading beside its state's estimate, then the learned loads and parameters."""
    names = [name for trace in traces for name in (*dict(trace.readings), *trace.learned)]
    if not (names := list(dict.fromkeys(names))[-MOST_PANELS:]):
        return None
    sheet = Sheet(traces, len(names))
    for axes, name in zip(sheet.axes, names, strict=True):
        for trace in traces:
            name_panel(axes, name, trace.description["units"])
            for values in (values for its, values in trace.readings if its == name):
                sheet.series(axes, trace, values, "measured")
            if name in trace.learned:
                sheet.series(axes, trace, trace.parameter(name))
            elif name in trace.signals:
                sheet.series(axes, trace, trace.signals[name])
    return sheet.finish()


def signals_figure(traces: Sequence[Trace]) -> Figure:
    """States and inputs, with their references, bounds and plans."""
    names = list(dict.fromkeys(name for trace in traces for name in trace.signals))[-MOST_PANELS:]
    sheet = Sheet(traces, len(names))
    for axes, name in zip(sheet.axes, names, strict=True):
        for trace in (trace for trace in traces if name in trace.signals):
            description = trace.description
            steps = {"drawstyle": "steps-post"} if name in description["inputs"] else {}
            name_panel(axes, name, description["units"])
            values = trace.signals[name]
            if name in description["angles"]:  # as the controller saw it, and as its plans are
                values, known = values.copy(), np.isfinite(values)
                values[known] = np.unwrap(values[known])
            sheet.series(axes, trace, values, **steps)
            if name in description["targets"]:
                target = trace.parameter(description["targets"][name])
                sheet.series(axes, trace, target, "reference", **steps)
            if len(traces) == 1:
                sheet.plans(axes, trace, name, **steps)
        _draw_bounds(sheet, axes, traces, name)
    return sheet.finish()


def _draw_bounds(sheet: Sheet, axes: Any, traces: Sequence[Trace], name: str) -> None:
    """One that is far off stays out of view, or it would flatten the signal."""
    low, high = axes.dataLim.intervaly
    ends: list[float] = []
    for trace in (trace for trace in traces if name in trace.signals):
        for bound in trace.description["bounds"].get(name, ()):
            if bound is not None:
                sheet.series(
                    axes, trace, values := trace.parameter(bound), "bound", drawstyle="steps-post"
                )
                ends += [values.min(), values.max()]
    if ends and np.isfinite([low, high, *ends]).all():
        span = max(high - low, 0.02 * np.ptp([low, *ends]))
        near = [low, high, *(end for end in ends if low - span <= end <= high + span)]
        margin = max(0.08 * np.ptp(near), (span - np.ptp(near)) / 2)
        if margin > 1e-9 * abs(high):
            axes.set_ylim(min(near) - margin, max(near) + margin)


def solver_figure(traces: Sequence[Trace]) -> Figure | None:
    traces = [trace for trace in traces if (trace.header["status"] >= 0).any()]
    if not traces:
        return None
    has_age = any((trace.header["state_age"] > 0).any() for trace in traces)  # none in lockstep
    sheet = Sheet(traces, 3 + has_age)
    corrections, residual, solve_time = sheet.axes[:3]
    for trace in traces:
        header = trace.header
        dots: dict[str, Any] = {"marker": ".", "markersize": 3, "linewidth": 0.5}
        sheet.series(corrections, trace, header["corrections"], drawstyle="steps-mid")
        sheet.series(residual, trace, np.maximum(header["residual"], _SMALLEST_RESIDUAL), **dots)
        sheet.series(solve_time, trace, 1e3 * header["solve_time"], **dots)
        if has_age:
            sheet.series(sheet.axes[3], trace, 1e3 * header["state_age"], **dots)
        tolerance = trace.description["settings"]["tolerance"]
        for axes, name, limit in (
            (residual, "tolerance", tolerance),
            (solve_time, "period", 1e3 * trace.period),
        ):
            axes.axhline(limit, **STYLES["limit"])
            axes.annotate(
                name, (1, limit), (-4, 3), xycoords=axes.get_yaxis_transform(),
                textcoords="offset points", ha="right", color=STYLES["limit"]["color"],
            )  # fmt: skip
    for axes in (residual, solve_time):
        axes.set_yscale("log")
        axes.margins(y=0.2)
    corrections.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    for axes, name in zip(
        sheet.axes,
        ("corrections", "residual", "solve time (ms)", "age of state (ms)"),
        strict=False,
    ):
        name_panel(axes, name, {})
    return sheet.finish()
