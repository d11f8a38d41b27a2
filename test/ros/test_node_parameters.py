"""Parameter files given straight to the nodes, as with `ros2 run`."""

import numpy as np
import pytest
import rclpy
from helpers import stiff_at_rest
from rcl_interfaces.srv import GetParameters
from rclpy.node import Node
from rclpy.parameter import parameter_value_to_python

from pcmpc_ros.loop.pilot import Pilot
from pcmpc_ros.scenario.parameter_file import ParameterFile
from pcmpc_ros.scenario.scenario import Scenario, shipped_file
from pcmpc_ros.simulation.closed_loop import simulate_pilot

AS_TYPED = """\
/**:
  ros__parameters:
    model: plant.py:problem
    use_sim_time: true
    parameters: {mass: 1}
/**/pcmpc_controller:
  ros__parameters:
    tolerance: 1e-3
    safe_input: [0]
/**/pcmpc_simulator:
  ros__parameters:
    initial_state: [1, 0]
    steps: 8.0
    speed: 0
"""


@stiff_at_rest
def test_a_file_as_windows_saves_it_gives_the_same_run_through_ros_and_the_cli(rig):
    (rig.folder / "plant.py").write_text("from pcmpc_ros.models import friction as problem\n")
    file = rig.folder / "typed.yaml"
    file.write_bytes(AS_TYPED.replace("\n", "\r\n").encode("utf-8-sig"))
    ticks, clock = rig.listen("pcmpc_controller/tick"), ["-r", f"/clock:={rig.namespace}/clock"]
    rig.start_node("pcmpc_controller", file, *clock)
    rig.until_report("no usable state")  # so it has discovered us, and no tick is lost
    simulator = rig.start_node("pcmpc_simulator", file, *clock)
    rig.until(lambda: len(ticks) >= 8)
    assert simulator.wait() == 0
    scenario = Scenario(str(file))
    expected = simulate_pilot(Pilot(scenario.problem, scenario.controller), scenario.simulator)
    np.testing.assert_array_equal([tick.data[14] for tick in ticks[:8]], expected.inputs[:, 0])


@pytest.mark.parametrize(
    ("node", "lines", "message"),
    [
        (
            "/**",
            "safe_input: [1000, 0.1]",
            "bad.yaml, line 4: safe_input mixes integers and decimals",
        ),
        ("/**/pcmpc_controler", "method: pc", "has no section for the node"),
        ("pcmpc_controller", "method: pc", "Use `/**/pcmpc_controller:`"),
        ("/**", "tolerence: 0.1", "Did you mean 'tolerance'"),
        ("/**", "state_topic: 'not a topic'", "no topic name"),
    ],
)
def test_a_bad_file_ends_the_node_with_one_message(rig, node, lines, message):
    file = rig.folder / "bad.yaml"
    file.write_text(f"{node}:\n  ros__parameters:\n    model: friction\n    {lines}\n")
    process = rig.start_node("pcmpc_controller", file)
    assert process.wait() == 1
    assert message in process.log
    assert process.log.count("pcmpc_controller: error:") == 1


def test_our_reader_agrees_with_rcl(tmp_path):
    words = ["1e-3", "1.", ".5", "-0", "+7", "0x1F", "007", "08", "1_000", "y", "Off", "~", "-.inf"]
    words += [
        "'1'",
        '"y"',
        "1,5",
        "12:30",
        "[1, 2]",
        "[a, 'y']",
        "1e3",
        "!!str 5",
        "3\t# note",
        "θ",
    ]
    lines = "".join(f"    p{index}: {word}\n" for index, word in enumerate(words))
    file, context = tmp_path / "forms.yaml", rclpy.Context()
    file.write_text(f"/**:\n  ros__parameters:\n{lines}", encoding="utf-8")
    rclpy.init(args=["--ros-args", "--params-file", str(file)], context=context)
    node = Node("reader", context=context, automatically_declare_parameters_from_overrides=True)
    ours = ParameterFile(file).sections["/**"]
    theirs = {name: node.get_parameter(name).value for name in ours}
    node.destroy_node()
    rclpy.shutdown(context=context)
    assert len(ours) == len(words)
    assert repr(ours) == repr(theirs)


def values_of(rig, *names):
    request = GetParameters.Request(names=names)
    values = rig.call(GetParameters, "get_parameters", request).values
    return [parameter_value_to_python(value) for value in values]


def test_the_command_line_and_later_files_win_and_other_nodes_sections_do_not_stop_us(rig):
    later = rig.folder / "later.yaml"
    later.write_text(
        "/**:\n  ros__parameters:\n    safe_input: [2.0]\n    use_sim_time: true\n    layers: []\n"
        "/**/pcmpc_controller:\n  ros__parameters:\n    use_sim_time: true\n"
        "costmap:\n  ros__parameters:\n    plugins: []\n"
        "mpc_node:\n  ros__parameters:\n    safe_input: [3.0]\n"
    )
    changes = [
        "method:=pc",
        "use_sim_time:=false",
        "pcmpc_controller:tolerance:=1e-3",
        "other:period:=9",
    ]
    words = [word for change in changes for word in ("-p", change)]
    node = rig.start_node(
        "pcmpc_controller", shipped_file("cartpole"), "--params-file", later, *words
    )
    names = ("method", "use_sim_time", "tolerance", "period", "safe_input")
    assert values_of(rig, *names) == ["pc", False, 1e-3, 0.05, [2.0]]
    assert "the section /mpc_node has safe_input, but does not apply" in node.log


def test_a_live_value_that_arrives_as_text_is_taken_as_the_number(rig):
    rig.controller()
    for text, number in (("5e-06", 5e-6), (["1e-3"] * 21, [1e-3] * 21), ("[1e-1]", [0.1])):
        assert rig.set({"parameters.speed_weight": text}).successful
        assert values_of(rig, "parameters.speed_weight") == [number]
