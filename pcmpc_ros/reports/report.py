"""The report: one HTML file that needs no network and runs no script."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Sequence
from html import escape
from itertools import groupby
from pathlib import Path
from string import Template

from matplotlib.figure import Figure

from pcmpc_ros.reports.figures import (
    estimates_figure,
    render,
    signals_figure,
    solver_figure,
)
from pcmpc_ros.reports.review import Review
from pcmpc_ros.reports.review_figures import (
    errors_figure,
    margins_figure,
    plane_figure,
    tool_figure,
)
from pcmpc_ros.reports.trace import Trace
from pcmpc_ros.reports.wording import (
    bias_lines,
    duration,
    first_and_last,
    printable,
    summary_rows,
    with_unit,
)

_HOW_PREDICTED = {
    "model": "The root mean square of each state minus its prediction: the model, run from an "
    "earlier state under the commands that were sent. Noise counts too, and an unstable plant "
    "amplifies it.",
    "plans": "The root mean square of each state minus what an earlier plan expected. Over a "
    "horizon that includes noise and changes of plan. To judge the model alone, and to see its "
    "constraints, name it with --model.",
}
_ABOUT_BIAS = (
    "<p>A biased state has errors on one side of zero. <code>pcmpc fit</code> can find a wrong "
    "parameter, and <code>offset_free</code> cancels an unknown load.</p>"
)
_ABOUT_THE_TOOL = (
    "<p>In the root link's frame. The reference is where the joints' goals put the tool, "
    "so for a pose out of reach it is the nearest one.</p>"
)
_MOST_IDLE_BOUNDS = 8  # more are folded away
_ABOUT_MARGINS = "<p>A margin is what was left before the limit. Below zero, it was broken.</p>"


def _text(value: object) -> str:
    return escape(printable(str(value)))


def _row(tag: str, cells: Sequence[object]) -> str:
    return "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells) + "</tr>"


def _table(rows: Iterable[Sequence[object]], head: Sequence[str] = (), kind: str = "") -> str:
    lines = [_row("th", head)] if head else []
    lines += [_row("td", row) for row in rows]
    return f'<table class="{kind}">\n' + "\n".join(lines) + "\n</table>"


def _side_by_side(columns: Sequence[dict[str, object]], traces: Sequence[Trace]) -> str:
    keys = dict.fromkeys(key for column in columns for key in column)
    titles = [f"{i + 1}: {trace.name}" for i, trace in enumerate(traces)]
    head = ["", *titles] if len(traces) > 1 else []
    return _table(([key, *(column.get(key, "") for column in columns)] for key in keys), head)


def _events(traces: Sequence[Trace]) -> str:
    several = len(traces) > 1
    rows = []
    for trace in traces:
        bag = [trace.name] if several else []
        for (time, kind), events in groupby(trace.events, lambda each: (each.time, each.kind)):
            details = [event.detail for event in events]
            if kind == "reference change" and len(details) > 1:  # it sets each joint's goals
                details = [f"{details[0]}, and {len(details) - 1} more"]
            rows += [[f"{time:.3f}", *bag, kind, each] for each in details]
    if not rows:
        return "<p>None: no failure, stale state, safe stop or parameter change.</p>"
    total = sum(count for trace in traces for count in trace.event_counts.values())
    note = f"<p>The first of each kind: {len(rows)} of {total}.</p>" if total > len(rows) else ""
    return note + _table(rows, ["Time (s)", *(["Bag"] if several else []), "Event", "Detail"])


def _picture(title: str, figure: Figure | None) -> list[str]:
    if figure is None:
        return []
    picture = base64.b64encode(render(figure, "svg")).decode()
    return [f'<img alt="{title}" src="data:image/svg+xml;base64,{picture}">']


def _section(title: str, *parts: str) -> list[str]:
    return [f"<h2>{title}</h2>", *parts] if parts else []


def _whose(review: Review, reviews: Sequence[Review]) -> list[str]:
    title = f"{reviews.index(review) + 1}: {review.trace.name}"
    return [f"<h3>{_text(title)}</h3>"] if len(reviews) > 1 else []


def _first_and_last(review: Review) -> str:
    rows = first_and_last(review.summary, review.trace.description["units"])
    return _table(rows[1:], rows[0], "figures") if rows else ""


def _prediction_errors(review: Review) -> list[str]:
    errors, units = review.summary["prediction_error"], review.trace.description["units"]
    spans = [f"One {each} ({duration(errors[f'{each}_seconds'])})" for each in ("step", "horizon")]
    rows = (
        [
            with_unit(name, units),
            *("-" if each[s] is None else f"{each[s]:.2g}" for s in ("step", "horizon")),
        ]
        for name, each in errors["states"].items()
    )
    how = _HOW_PREDICTED[errors["source"]]
    return [f"<p>{how}</p>", _table(rows, ["State", *spans], "figures")]


def _margins(review: Review) -> str:
    rows = [
        [
            each["limit"],
            f"{each['least_margin']:.3g} {each['unit']}",
            f"{each['time']:.3g}",
            f"{each['share_at_limit']:.0%}" if each["share_at_limit"] > 0.01
            else "under 1%" if each["share_at_limit"] else "none",
        ]
        for each in sorted(review.summary["margins"], key=lambda each: -each["share_at_limit"])
    ]  # fmt: skip
    head = ["Limit", "Least margin", "At (s)", "Time on the limit"]
    idle = [row for row in rows if row[-1] == "none" and row[0] in review.margins.bounds]
    if len(idle) <= _MOST_IDLE_BOUNDS:
        return _table(rows, head, "figures")
    telling = [row for row in rows if row not in idle]
    folded = (
        f"<summary>{len(idle)} bounds were never reached</summary>{_table(idle, head, 'figures')}"
    )
    return (_table(telling, head, "figures") if telling else "") + f"<details>{folded}</details>"


def html_report(reviews: Sequence[Review]) -> str:
    traces, parts, ends, errors, margins = [each.trace for each in reviews], [], [], [], []
    for review in reviews:
        summary = review.summary
        biases = bias_lines(summary["prediction_error"], review.trace.description)
        lines = [f"{review.trace.name}: {each}" for each in summary["warnings"]]
        whose = f"{review.trace.name}: " if len(reviews) > 1 else ""
        lines += [f"{whose}{each}." for each in biases]
        parts += [f'<p class="warning">{_text(line)}</p>' for line in lines]
        if summary["prediction_error"]:
            errors += [*_whose(review, reviews), *_prediction_errors(review)]
            errors += [_ABOUT_BIAS] if biases else []
        if summary["margins"]:
            margins += [*_whose(review, reviews), _margins(review)]
        ends += [*_whose(review, reviews), _first_and_last(review)]
    summaries = [summary_rows(each.summary) for each in reviews]
    parts.append(_side_by_side([dict(rows) for rows in summaries], traces))
    tool = tool_figure(reviews)
    for title, text, figure in (
        ("Tool", [_ABOUT_THE_TOOL] if tool else [], tool),
        ("States and inputs", ends, signals_figure(traces)),
        ("Measured and estimated", [], estimates_figure(traces)),
        ("From above", [], plane_figure(reviews)),
        ("Prediction error", errors, errors_figure(reviews)),
        ("Limits", [_ABOUT_MARGINS, *margins] if margins else [], margins_figure(reviews)),
        ("Solver", [], solver_figure(traces)),
    ):
        parts += _section(title, *text, *_picture(title, figure))
    settings = _side_by_side([trace.description["settings"] for trace in traces], traces)
    parts += ["<h2>Events</h2>", _events(traces)]
    parts.append(f"<details><summary>Settings at the start</summary>\n{settings}\n</details>")
    page = Template((Path(__file__).parent / "report.html").read_text(encoding="utf-8"))
    title = _text(", ".join(trace.name for trace in traces))
    return page.substitute(title=title, body="\n".join(parts))
