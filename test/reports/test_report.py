"""pcmpc analyze: its summary, its page, its plots and its table."""

import base64
import csv
import re
from itertools import count
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from bag_making import build, header, run_messages, serialized, write_bag
from helpers import shipped

from pcmpc_ros.bags.reader import Bag
from pcmpc_ros.bags.recording import find_recording
from pcmpc_ros.reports.figures import extremes, signals_figure
from pcmpc_ros.reports.predictions import Predictions
from pcmpc_ros.reports.trace import Trace


def texts_of_plots(report):
    pictures = re.findall(r'base64,([^"]+)"', Path(report).read_text())
    return [list(ElementTree.fromstring(base64.b64decode(each)).itertext()) for each in pictures]


def test_the_report_is_self_contained_and_names_its_axes(pcmpc, monkeypatch):
    with monkeypatch.context() as patch:  # or a stall of this machine would be an overrun
        patch.setattr("pcmpc_ros.loop.pilot.perf_counter", count(step=1e-3).__next__)
        bag = write_bag(Path("run"), run_messages("diffdrive", steps=40))
    summary = pcmpc.json("analyze", bag, "--png", "plot.png")
    assert (summary["steps"], summary["converged_steps"], summary["overruns"]) == (40, 40, 0)
    assert Path("plot.png").read_bytes().startswith(b"\x89PNG")
    assert not re.search(r'<script|href=|src="(?!data:)', Path("run_report.html").read_text())
    signals, plane, errors, margins, solver = texts_of_plots("run_report.html")
    assert {"x (m)", "turn_rate (rad/s)", "time (s)", "planned", "reference", "bound"} <= set(
        signals
    )
    assert {"y (m)", "start", "forbidden"} <= set(plane)
    assert "heading (rad)" in errors
    assert {"constraint 1", "limit"} <= set(margins)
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
    values = random.standard_normal(1_000_003)
    spikes = np.arange(50) * 20_000 + random.integers(9999, size=50)
    values[spikes], values[spikes + 1], values[-1] = 100, -100, 50
    values[spikes + 2] = np.nan
    kept = extremes(values)
    assert len(kept) < 2000
    assert {*spikes, *(spikes + 1), len(values) - 1} <= set(kept)


def unshipped(description):
    description["settings"]["model"] = "mine.py:problem"


@pytest.mark.parametrize(("edit", "source"), [(None, "model"), (unshipped, "plans")])
def test_a_biased_state_is_named_and_noise_is_not(pcmpc, edit, source):
    heavy = run_messages("quadrotor", edit, noise=5e-3, **{"plant_parameters.mass": 1.2})
    errors = pcmpc.json("analyze", write_bag(Path("heavy"), heavy))["prediction_error"]
    assert errors["source"] == source
    biases = {name: each["bias"] for name, each in errors["states"].items() if each["bias"]}
    assert biases == {"vz": pytest.approx(-0.2 * 9.81 * 0.02, rel=0.05)}
    assert (
        "vz is biased: it ends each step 0.039 m/s lower" in Path("heavy_report.html").read_text()
    )
    right = find_recording(Bag(write_bag(Path("right"), run_messages("quadrotor", noise=5e-3))))
    states = Predictions(Trace(right), None if edit else shipped("quadrotor")).summary()["states"]
    assert not any(each["bias"] for each in states.values())
    assert states["vz"]["step"] == pytest.approx(5e-3 * 2**0.5, rel=0.2)
    assert 10 * states["vz"]["horizon"] < errors["states"]["vz"]["horizon"] or source == "plans"


def test_an_exact_model_has_no_prediction_error_under_delay_and_a_short_period(pcmpc):
    timing = {"period": 0.025, "command_delay": 2, "actuator_delay": 0.05, "method": "pc"}
    bag = write_bag(Path("bag"), run_messages("cartpole", initial_state=[0.2, 0, 0, 0], **timing))
    states = pcmpc.json("analyze", bag)["prediction_error"]["states"]
    assert max(max(each["step"], each["horizon"]) for each in states.values()) < 1e-9


def test_margins_follow_the_limits_as_they_were_at_each_tick(pcmpc):
    def retune(pilot, tick):
        if tick.sequence == 5:
            pilot.tune({"clearance": 0.5, "speed.max": 0.45})

    bag = write_bag(Path("bag"), run_messages("diffdrive", unshipped, retune, steps=70))
    assert len(pcmpc.json("analyze", bag)["margins"]) == 4
    found = pcmpc.json("analyze", bag, "--model", "diffdrive", "--csv", "t.csv")["margins"]
    margins = {each["limit"].partition(":")[0]: each for each in found}
    time, x, y = np.genfromtxt("t.csv", delimiter=",", skip_header=7, usecols=(0, 1, 2)).T
    room = (x - 2) ** 2 + (y - 0.1) ** 2 - 0.25
    assert margins["constraint 1"]["least_margin"] == pytest.approx(room.min(), abs=1e-8)
    assert room[np.isclose(time, margins["constraint 1"]["time"])] < room.min() + 1e-8
    assert margins["upper bound of speed"]["share_at_limit"] > 0.5
    assert margins["rate limit of speed"]["least_margin"] == pytest.approx(0, abs=1e-6)


def test_a_far_bound_does_not_flatten_its_signal_and_names_go_on_top(workdir):
    bag = write_bag(Path("bag"), run_messages("arm", steps=30))
    panels = signals_figure([Trace(find_recording(Bag(bag)))]).axes
    lift = next(each for each in panels if "shoulder_lift.position" in each.get_title("left"))
    assert 0.5 < np.ptp(lift.get_ylim()) < 1


def test_a_report_needs_no_build_cache_and_no_model_that_fits(pcmpc, monkeypatch):
    bag = write_bag(Path("bag"), run_messages("hicks", steps=5))
    assert "has 2 states" in pcmpc.error("analyze", bag, "--model", "cartpole")
    assert "not judged" in pcmpc.json("analyze", bag, "--scenario", "cartpole")["warnings"][0]
    monkeypatch.setenv("PCMPC_CACHE_DIR", "bag/metadata.yaml/cache")
    assert pcmpc.json("analyze", bag)["prediction_error"]["source"] == "plans"


def test_the_nodes_warnings_are_events(pcmpc):
    def report(seconds, node, text):
        value = build("diagnostic_msgs/msg/KeyValue", key="warnings", value=text)
        status = build("diagnostic_msgs/msg/DiagnosticStatus", name=node, values=[value])
        kind = "diagnostic_msgs/msg/DiagnosticArray"
        return (
            "/diagnostics",
            kind,
            serialized(build(kind, header=header(seconds), status=[status])),
        )

    reports = [
        report(1.0, "/pcmpc_controller", ""),
        report(1.2, "/pcmpc_controller", "dropped the reference: <b>"),
        report(1.4, "/another", "not ours"),
    ]
    bag = write_bag(Path("bag"), run_messages("friction", steps=10) + reports)
    events = pcmpc.json("analyze", bag)["events"]
    assert events == [{"time": 1.0, "kind": "warning", "detail": "dropped the reference: <b>"}]
    assert "dropped the reference: &lt;b&gt;" in Path("bag_report.html").read_text()


def test_a_reference_that_sets_several_goals_at_once_counts_once(pcmpc):
    def new_goal(pilot, tick):
        if tick.sequence == 10:
            pilot.tune({"target_x": 1.0, "target_y": 0.5})

    messages = run_messages("diffdrive", between_ticks=new_goal, steps=20, path=[])
    summary = pcmpc.json("analyze", write_bag(Path("bag"), messages))
    assert summary["event_counts"] == {"reference change": 1}
    assert [each["detail"][:8] for each in summary["events"]] == ["target_x", "target_y"]
    assert ", and 1 more" in Path("bag_report.html").read_text()


def test_a_goal_that_rests_and_goes_on_while_another_moves_is_no_new_change(pcmpc):
    def move(pilot, tick):
        if 5 <= tick.sequence < 30:
            pilot.tune({"target_x": tick.sequence / 100})
        if tick.sequence in (10, 25):
            pilot.tune({"target_y": tick.sequence / 100})

    messages = run_messages("diffdrive", between_ticks=move, steps=40, path=[])
    summary = pcmpc.json("analyze", write_bag(Path("bag"), messages))
    assert (summary["event_counts"], len(summary["events"])) == ({"reference change": 1}, 2)
