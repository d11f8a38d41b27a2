"""The plot of a fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from pcmpc_ros.fitting.validation import Errors
from pcmpc_ros.reports.figures import (
    COLOURS,
    MOST_PANELS,
    extremes,
    legend_above,
    name_panel,
    panels_over_time,
)


def fit_figure(errors: Sequence[Errors], units: Mapping[str, str]) -> Figure:
    """Each reading minus its simulation. Several bags follow one another."""
    names = list(dict.fromkeys(name for each in errors for name in each.names))[:MOST_PANELS]
    figure, panels = panels_over_time(len(names))
    figure.suptitle("Reading minus model, on stretches held out of the fit")
    for axes, name in zip(panels, names, strict=True):
        name_panel(axes, name, units)
        start = 0.0
        for each in errors:
            seconds = start + np.cumsum(np.maximum(np.diff(each.seconds, prepend=0), 0))
            for title, colour in (("before", COLOURS[1]), ("after", COLOURS[0])):
                if name in each.names:
                    values = getattr(each, title)[:, each.names.index(name)]
                    kept = extremes(values)
                    style = {"color": colour, "linewidth": 0.8, "marker": ".", "markersize": 2}
                    axes.plot(seconds[kept], values[kept], label=None if start else title, **style)
            start = seconds[-1]
    legend_above(panels[0], columns=2)
    return figure
