"""Offset-free control of the shipped arm, against MuJoCo."""

import mujoco
import numpy as np
from helpers import ROOT

from pcmpc_ros.loop.pilot import Pilot
from pcmpc_ros.messages.state_tracker import Measurement
from pcmpc_ros.scenario.scenario import Scenario


def test_an_arm_with_an_unknown_payload_and_friction_settles_at_its_goal():
    moments = 'ixx="2e-3" iyy="2e-3" izz="2e-3" ixy="0" ixz="0" iyz="0"'
    payload = f'<inertial><mass value="2"/><inertia {moments}/></inertial>'
    text = (ROOT / "pcmpc_ros" / "models" / "arm.urdf").read_text()
    text = text.replace('<link name="tool0"/>', f'<link name="tool0">{payload}</link>')
    model = mujoco.MjModel.from_xml_string(text)
    model.dof_frictionloss[:], model.opt.timestep = [0.5, 0.5, 0.3, 0.1, 0.1, 0.05], 0.001
    scenario, data = Scenario("arm", {"offset_free": True}), mujoco.MjData(model)
    pilot = Pilot(scenario.problem, scenario.controller)
    data.qpos = scenario.simulator.initial_state[:6]
    goal, errors = list(scenario.controller.parameters.values()), []
    for now in range(10_000_000, 6_000_000_000, 10_000_000):
        tick = pilot.decide(now, Measurement(np.append(data.qpos, data.qvel), now, "", [now] * 12))
        pilot.sent(tick)
        assert not tick.stop
        data.qfrc_applied = tick.input
        mujoco.mj_step(model, data, 10)
        errors.append(np.abs(data.qpos - goal).max())
    assert max(errors[-100:]) < 2e-3
