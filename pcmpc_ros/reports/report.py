"""The report: one HTML file that needs no network and runs no script."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from string import Template
from typing import Any

from pcmpc_ros.reports.figures import (
    estimates_figure,
    plane_figure,
    render,
    signals_figure,
    solver_figure,
)
from pcmpc_ros.reports.trace import Trace
from pcmpc_ros.reports.wording import printable, summary_rows


def _text(value: object) -> str:
    return escape(printable(str(value)))


def _table(rows: Iterable[Sequence[object]], head: Sequence[str] = ()) -> str:
    lines = ["<tr>" + "".join(f"<th>{_text(cell)}</th>" for cell in head) + "</tr>"] * bool(head)
    lines += ["<tr>" + "".join(f"<td>{_text(cell)}</td>" for cell in row) + "</tr>" for row in rows]
    return "<table>\n" + "\n".join(lines) + "\n</table>"


def _side_by_side(columns: Sequence[dict[str, object]], traces: Sequence[Trace]) -> str:
    keys = dict.fromkeys(key for column in columns for key in column)
    head = ["", *(f"{i + 1}: {trace.name}" for i, trace in enumerate(traces))] * (len(traces) > 1)
    return _table(([key, *(column.get(key, "") for column in columns)] for key in keys), head)


def _events(traces: Sequence[Trace]) -> str:
    several = len(traces) > 1
    rows = [
        [f"{event.time:.3f}", *[trace.name] * several, event.kind, event.detail]
        for trace in traces
        for event in trace.events
    ]
    if not rows:
        return "<p>None: no failure, stale state, safe stop or parameter change.</p>"
    total = sum(count for trace in traces for count in trace.event_counts.values())
    note = f"<p>The first of each kind: {len(rows)} of {total}.</p>" if total > len(rows) else ""
    return note + _table(rows, ["Time (s)", *["Bag"] * several, "Event", "Detail"])


def html_report(traces: Sequence[Trace], summaries: Sequence[dict[str, Any]]) -> str:
    parts = [
        f'<p class="warning">{_text(trace.name)}: {_text(warning)}</p>'
        for trace, summary in zip(traces, summaries, strict=True)
        for warning in summary["warnings"]
    ]
    parts.append(_side_by_side([dict(summary_rows(summary)) for summary in summaries], traces))
    for title, figure in (
        ("States and inputs", signals_figure(traces)),
        ("Measured and estimated", estimates_figure(traces)),
        ("From above", plane_figure(traces)),
        ("Solver", solver_figure(traces)),
    ):
        if figure is not None:
            picture = base64.b64encode(render(figure, "svg")).decode()
            parts.append(
                f'<h2>{title}</h2>\n<img alt="{title}" src="data:image/svg+xml;base64,{picture}">'
            )
    settings = _side_by_side([trace.description["settings"] for trace in traces], traces)
    parts += ["<h2>Events</h2>", _events(traces)]
    parts.append(f"<details><summary>Settings at the start</summary>\n{settings}\n</details>")
    page = Template((Path(__file__).parent / "report.html").read_text(encoding="utf-8"))
    title = _text(", ".join(trace.name for trace in traces))
    return page.substitute(title=title, body="\n".join(parts))
