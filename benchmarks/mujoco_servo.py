"""The same arm in MuJoCo behind servos that lag and sag, over a link that delivers unevenly."""

from __future__ import annotations

from collections import deque
from typing import Any

import mujoco
import numpy as np

from benchmarks.mujoco_arm import START, Bench, Flaws
from pcmpc_ros.loop.tick import Stop, Tick
from pcmpc_ros.messages.adapters import NANOSECONDS
from pcmpc_ros.messages.state_tracker import Measurement
from pcmpc_ros.models._arm import URDF
from pcmpc_ros.references.spline import Spline

SERVOS = {
    "position": {"command_interface": "position"},
    "velocity": {"command_interface": "velocity"},
    "trajectory": {"command_type": "joint_trajectory"},
}
_STEP = 1_000_000  # nanoseconds
_BANDWIDTH = 80.0  # rad/s, of the loop that each servo closes
_UNSEEN_SAG = 0.02  # of the sag, which a speed servo's own integrator leaves
_LEAST_LAG = 0.01  # over which a servo smooths the steps between commands


class ServoBench(Bench):
    """Attributes:
    sent: each command that went out. None stands where the driver was stopped with no ramp.
    followed: for a plan, its position and speed in each period, as the driver sampled it.
    """

    def __init__(
        self,
        interface: str,
        flaws: Flaws | None = None,
        urdf: Any = URDF,
        start: Any = START,
        **settings: Any,
    ) -> None:
        super().__init__(flaws, urdf, start, **{**SERVOS[interface], **settings})
        self.interface, self.sent, self.followed = interface, list[Any](), list[Any]()
        self.model.dof_frictionloss[:] = 0  # a servo's integrator takes care of that
        self._smoothed: np.ndarray | None = None
        self._states, self._commands = deque[tuple[int, Any]](), deque[tuple[int, Any]]()
        self._heard: Measurement | None = None
        self._pushed = np.zeros(len(self.joints))

    def halt(self, reason: Stop) -> None:
        if tick := self.pilot.halt(self.now, reason):
            self.sent += [None] * (reason is Stop.WATCHDOG)
            self._post(self._commands, self._send(tick))

    def impose(self, command: Any) -> None:
        """Drives the servos with no controller, for one period."""
        self._act(command)
        self.now += self.pilot.settings.period_ns

    def commanded(self) -> list[np.ndarray]:
        """The positions or speeds that the driver got, in stretches with no jump between them."""
        stretches: list[list] = [[]]
        for command in self.followed if self.interface == "trajectory" else self.sent:
            if command is None:
                stretches.append([])
            else:
                stretches[-1].append(command)
        return [np.array(each) for each in stretches if len(each) > 2]

    def share_of_limits(self) -> float:
        """The most that any command's speed or acceleration has taken of its limit."""
        period, shares = self.pilot.settings.period, [0.0]
        _, fastest, hardest = self.pilot.controller.table.limits[1, :, 0].reshape(3, -1)
        for commands in self.commanded():
            speeds = (
                commands if self.interface == "velocity" else np.diff(commands, axis=0) / period
            )
            shares += [np.abs(speeds / fastest).max()]
            shares += [np.abs(np.diff(speeds, axis=0) / period / hardest).max()]
        return float(max(shares))

    def _send(self, tick: Tick) -> Any:
        if (command := super()._send(tick)) is not None:
            self.sent.append(command)
        return command

    def _post(self, queue: deque, message: Any) -> None:
        if message is not None:
            # By the time alone, so that two runs meet the same link.
            random = np.random.default_rng([self.now, queue is self._states])
            late = round(random.uniform(0, self.flaws.jitter) * NANOSECONDS)
            queue.append((self.now + late, message))

    def _measure(self) -> Measurement | None:
        newest = super()._measure()
        self._post(self._states, newest if self.is_heard else None)
        while self._states and self._states[0][0] <= self.now:
            self._heard = self._states.popleft()[1]
        return self._heard if newest else None

    def _act(self, arrived: Any) -> None:
        self._post(self._commands, arrived)
        if not self.pilot.supervisor.is_active and self.is_braked:  # the drive is off
            self._command = self._smoothed = None
            self._commands.clear()
            self.sent.append(None)
            self.followed.append(None)
        for time in range(self.now, self.now + self.pilot.settings.period_ns, _STEP):
            while self._commands and self._commands[0][0] <= time:
                self._command = self._adopted(self._commands.popleft()[1])
            if self._command is None:
                self.data.qvel = 0
            else:
                self._serve(self._command(time))
        if self.interface == "trajectory" and self._command:
            self.followed.append(self._command(time))

    def _adopted(self, command: Any) -> Any:
        if isinstance(command, np.ndarray):
            return lambda time: command
        points = np.array([command.positions.T, command.velocities.T, np.nan * command.positions.T])
        spline = Spline(command.times / NANOSECONDS, points)
        return lambda time: spline(np.array([(time - command.stamp) / NANOSECONDS]))[0, :, 0]

    def _serve(self, command: np.ndarray) -> None:
        model, data, seconds = self.model, self.data, _STEP / NANOSECONDS
        before = command if self._smoothed is None else self._smoothed
        rate = (command - before) / max(self.flaws.lag, _LEAST_LAG)
        self._smoothed = target = before + rate * seconds
        if self.is_braked:
            data.qvel = 0
            return
        if self.interface == "velocity":
            wanted, sag = rate + 2 * _BANDWIDTH * (target - data.qvel), _UNSEEN_SAG * self.flaws.sag
        else:
            wanted = _BANDWIDTH * (_BANDWIDTH * (target - data.qpos) + 2 * (rate - data.qvel))
            sag = self.flaws.sag
        mujoco.mj_step1(model, data)
        mujoco.mj_mulM(model, data, self._pushed, wanted)
        drag = model.dof_damping * data.qvel
        data.qfrc_applied = self._pushed + (1 - sag) * data.qfrc_bias + drag
        mujoco.mj_step2(model, data)
