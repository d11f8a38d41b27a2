import base64
import csv
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from bag_making import run_messages, write_bag

from pcmpc_ros.reports.figures import extremes


def texts_of_plots(report):
    pictures = re.findall(r'base64,([^"]+)"', Path(report).read_text())
    return [list(ElementTree.fromstring(base64.b64decode(each)).itertext()) for each in pictures]


def test_the_report_is_self_contained_and_names_its_axes(pcmpc):
    bag = write_bag(Path("run"), run_messages("diffdrive", steps=40))
    summary = pcmpc.json("analyze", bag, "--png", "plot.png")
    assert (summary["steps"], summary["converged_steps"], summary["overruns"]) == (40, 40, 0)
    assert Path("plot.png").read_bytes().startswith(b"\x89PNG")
    assert not re.search(r'<script|href=|src="(?!data:)', Path("run_report.html").read_text())
    signals, plane, solver = texts_of_plots("run_report.html")
    assert {"x (m)", "turn_rate (rad/s)", "time (s)", "planned", "reference", "bound"} <= set(
        signals
    )
    assert {"y (m)", "start"} <= set(plane)
    assert {"corrections", "tolerance", "period", "solve time (ms)"} <= set(solver)
    assert "never changed" in pcmpc.error("analyze", bag, "--csv", "run/metadata.yaml")
    assert "No such file" in pcmpc.error("analyze", bag, "--html", "missing/report.html")


def test_several_bags_are_overlaid(pcmpc):
    bags = [
        write_bag(Path(m), run_messages("friction", method=m, steps=9)) for m in ("pc", "shift")
    ]
    result = pcmpc.json("analyze", *bags, "--html", "both.html", "--csv", "both.csv")
    assert [each["method"] for each in result["bags"]] == ["pc", "shift"]
    assert {"1: pc", "2: shift"} <= set(texts_of_plots("both.html")[0])
    rows = list(csv.DictReader(Path("both.csv").read_text().splitlines()))
    assert [row["bag"] for row in rows] == ["pc"] * 9 + ["shift"] * 9
    assert (rows[1]["time"], rows[1]["status"]) == ("0.2", "converged")


def test_names_from_a_bag_stay_text(pcmpc):
    names = ["<script>alert(1)</script>", r"$\broken{$", '=cmd|"a",b']

    def rename(description):
        description.update(states=names[:2], inputs=names[2:], units={names[1]: "\x1b[2J\0"})
        description["settings"]["model"] = "\x1b[31m<b>${title}"

    bag = write_bag(Path("_<i>"), run_messages("friction", rename, steps=5))
    code, out, _ = pcmpc("analyze", bag, "--html", "r.html", "--csv", "r.csv", "--png", "r.png")
    assert code == 0
    assert "\x1b" not in out
    page = Path("r.html").read_text()
    assert not re.search("<script|<b>|<i>", page)
    assert "&lt;script&gt;alert(1)" in page
    assert {names[0], names[1] + r" (\x1b[2J\x00)", names[2]} <= set(texts_of_plots("r.html")[0])
    assert next(csv.reader(Path("r.csv").read_text().splitlines()))[1:4] == [
        *names[:2],
        "'" + names[2],
    ]


def test_thinning_a_long_series_hides_no_spike():
    random = np.random.default_rng(0)
    values, spikes = (
        random.standard_normal(1_000_003),
        np.arange(50) * 20_000 + random.integers(9999, size=50),
    )
    values[spikes], values[spikes + 1], values[-1] = 100, -100, 50
    values[spikes + 2] = np.nan
    kept = extremes(values)
    assert len(kept) < 2000
    assert {*spikes, *(spikes + 1), len(values) - 1} <= set(kept)
