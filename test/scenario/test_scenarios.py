"""Parameter files and model files, and the one line that a mistake gets."""

import csv
import warnings
from pathlib import Path

import pytest

from pcmpc_ros.scenario.model_loader import SHIPPED
from pcmpc_ros.scenario.parameter_file import ParameterFile, write_parameter_file
from pcmpc_ros.scenario.scenario import Scenario, shipped_file


def file_with(*lines, node="pcmpc_controller", model="friction"):
    body = "".join(f"    {line}\n" for line in (f"model: {model}", *lines))
    Path("case.yaml").write_text(f"{node}:\n  ros__parameters:\n{body}")
    return "case.yaml"


@pytest.mark.parametrize("name", SHIPPED)
def test_each_shipped_scenario_states_its_own_safe_input_and_converges(pcmpc, name):
    given = ParameterFile(shipped_file(name)).sections["/**/pcmpc_controller"]
    assert ("safe_input" in given) == (name != "arm")  # no constant torque holds an arm
    result = pcmpc.json("simulate", name)
    assert result["statuses"] == {"converged": result["steps"]}


def test_simulate_writes_a_row_for_each_step(pcmpc):
    pcmpc.json("simulate", "hicks", "--csv", "hicks.csv", "--set", "steps=3")
    rows = list(csv.reader(Path("hicks.csv").read_text().splitlines()))
    assert rows[0] == ["time", "concentration", "temperature", "coolant_flow"]
    assert [row[0] for row in rows[1:]] == ["0", "30", "60"]
    assert rows[1][1:3] == ["0.46", "3.4"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", " \t\n"])
def test_a_file_means_the_same_however_it_was_saved(workdir, encoding, ending):
    text = shipped_file("friction").read_text().replace("1.0e-4", "1e-4").replace("[0.0]", "[0]")
    Path("saved.yaml").write_bytes(text.replace("\n", ending).encode(encoding))
    saved, original = Scenario("saved.yaml"), Scenario("friction")
    assert (saved.controller, saved.simulator) == (original.controller, original.simulator)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["tolerence: 0.1"], "unknown parameter 'tolerence'. Did you mean 'tolerance'?"),
        (["parameters: {mas: 1.0}"], "Did you mean 'mass'?"),
        (["safe_input: [1000, 0.1]"], "case.yaml, line 4: safe_input mixes integers and decimals, "
         "which ROS refuses. Write every number with a decimal point: [1000.0, 0.1]"),
        (["state_fields: [x, y]"], "quote names such as y"),
        (["safe_input: []"], "line 4: ROS reads only flat lists"),
        (["method:"], "line 4: a name has no value"),
        (["method: &m pc", "backend: *m"], "line 5: ROS does not read aliases"),
        (["method: pc", "method: shift"], "line 5: method is given twice"),
        (["max_corrections: 050"], "octal"),
        (["\tmethod: pc"], "line 4: not valid YAML"),
        (["tolerance: 0,001"], "tolerance must be a finite number, not the text '0,001'"),
        (["method:\u00a0pc"], "line 4: a non-breaking space"),
        (["tolerance: .nan"], "tolerance must be a finite number"),
        (["autostart: maybe"], "must be true or false"),
        (["safe_input: [0.0, 0.0]"], "safe_input needs 1 values (force), but got 2"),
        (["state_fields: [a/position]"], "state_fields needs 2 entries"),
        (["state_fields: [a/position, a/speed]"], "'a/speed' must be JOINT/KIND"),
        (["state_type: odometry", "state_fields: [x, vxx]"], "Did you mean 'vx'"),
        (["hold_inputs: [torque]"], "Choices: force"),
        (["reference_parameters: [goal]"], "unknown parameter in reference_parameters"),
        (["path: [0.0, 1.0]"], "reference_type must be 'path'"),
    ],
)  # fmt: skip
def test_a_mistake_in_a_file_gets_one_line_with_its_cause(pcmpc, lines, message):
    assert message in pcmpc.error("simulate", file_with(*lines))


def test_unsafe_combinations_are_refused(pcmpc):
    assert "outside its bounds [0, 6]" in pcmpc.error(
        "build", "quadrotor", "--set", "safe_input=[7,0,0,0]"
    )
    assert "break its rate limits" in pcmpc.error("build", "diffdrive", "--set", "period=0.01")


def test_a_file_for_other_nodes_is_not_silently_ignored(pcmpc):
    assert "no section for the node /pcmpc_controller" in pcmpc.error(
        "simulate", file_with(node="mpc")
    )
    file = Path(file_with())
    file.write_text(file.read_text() + "pcmpc_simulater:\n  ros__parameters:\n    steps: 3\n")
    assert "no section for the node /pcmpc_simulator" in pcmpc.error("simulate", file)
    with pytest.warns(UserWarning, match="no pcmpc node uses the parameter 'robot_name'"):
        Scenario(file_with("robot_name: r2", node="/**"))


@pytest.mark.parametrize(
    ("source", "model", "message"),
    [
        ("", "frictoin", "Did you mean 'friction'"),
        ("", "nowhere.py:problem", "no such file"),
        ("", "no_such_module:problem", "No module named"),
        ("other = 1", "plant.py:problem", "unknown attribute 'problem'. Choices: other"),
        ("problem = 1", "plant.py:problem", "gives a int, not a Problem"),
        ("\nproblem = 1 / 0", "plant.py:problem", "line 2: ZeroDivisionError"),
        ("problem = (", "plant.py:problem", "SyntaxError"),
    ],
)
def test_a_model_that_cannot_be_loaded_gets_one_line(pcmpc, source, model, message):
    Path("plant.py").write_text(source)
    assert message in pcmpc.error("build", file_with(model=model))


def test_a_model_that_prints_does_not_spoil_the_json(pcmpc):
    Path("plant.py").write_text("print('hello')\nfrom pcmpc_ros.models import hicks\n")
    assert pcmpc.json("build", file_with(model="plant.py:hicks"))["backend"] == "c"


def test_bad_command_lines(pcmpc):
    assert "Did you mean 'friction'" in pcmpc.error("simulate", "fricton")
    assert "NAME=VALUE" in pcmpc.error("simulate", "friction", "--set", "steps")
    assert "Did you mean 'steps'" in pcmpc.error("simulate", "friction", "--set", "step=3")
    assert len(message := pcmpc.error("simulate", "arm", "--set", "joint_1.goal=1")) < 400
    assert "elbow.goal" in message
    assert "must be a letter" in pcmpc.error("new", "a b")
    pcmpc.json("new", "arm")
    assert "exists already" in pcmpc.error("new", "arm")


def test_written_values_are_read_back_as_they_were(tmp_path):
    values = {
        "bag": "a: 'b' \"#c\" $(d)\\",
        "y": "y",
        "n": "1e3",
        "parameters.θ[0]": [1e-05, 2.0],
        "on": True,
    }
    write_parameter_file(tmp_path / "out.yaml", {"node": values})
    assert ParameterFile(tmp_path / "out.yaml").sections == {"/**/node": values}


def test_our_settings_under_another_name_get_a_warning_and_others_mistakes_none(pcmpc):
    file = Path(file_with(node="/**"))
    others = "costmap:\n  ros__parameters:\n    plugins: []\n    mode: 0644\n"
    file.write_text(file.read_text() + others)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        Scenario(str(file))
    file.write_text(file.read_text() + "mpc_node:\n  ros__parameters:\n    safe_input: [1.0]\n")
    with pytest.warns(UserWarning, match="/mpc_node has safe_input.*name it /../pcmpc_controller"):
        assert Scenario(str(file)).controller.safe_input == (0.0,)


@pytest.mark.parametrize(
    "line",
    [
        "sensors: {lidar: {frame: laser, type: imu}}",
        "horizon: 1.5",
        "scaling: linear",
        "watchdog_timeout: 0",
        "measured_speed: 2.0",
        "sensor: camera",
    ],
)
def test_another_nodes_use_of_a_newer_name_is_left_to_it(workdir, line):
    plain = Scenario(file_with(node="/**")).controller
    with pytest.warns(UserWarning, match=line.partition(":")[0]):
        assert Scenario(file_with(line, node="/**")).controller == plain


@pytest.mark.parametrize(
    ("node", "lines", "message"),
    [
        ("pcmpc_controller", ["watchdog_timeout: 0"], "must be above zero"),
        ("/**", ["state_timeout: 0"], "must be above zero"),
        ("/**", ["watchdog_timeout: 0", "offset_free: true"], "must be above zero"),
        ("/**", ["ofset_free: true", "measurement_noise: 0.1"], "Did you mean 'offset_free'"),
        ("/**", ["scaling: non"], "Did you mean 'none'"),
        ("/**", ["measurement_noise: -0.1"], "must be above zero"),
    ],
)
def test_a_bad_value_that_is_surely_ours_stays_an_error(pcmpc, node, lines, message):
    assert message in pcmpc.error("simulate", file_with(*lines, node=node))
