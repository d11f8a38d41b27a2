"""Seeded sequences of events on arms that differ from their URDF, in MuJoCo.

While the node is active and states arrive, no joint may pass 1.5 times the speed that was asked for
plus 0.5 rad/s, and an arm that has stopped must stay put until it is asked again. A servo's
commands must also keep their limits.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from benchmarks.mujoco_arm import START, Bench, Flaws, problem_of
from benchmarks.mujoco_servo import SERVOS, ServoBench
from pcmpc_ros.errors import PcmpcError
from pcmpc_ros.loop.supervisor import Mode
from pcmpc_ros.loop.tick import Stop
from pcmpc_ros.models._arm import URDF

TICKS = 1500  # after which a run begins no more events
FASTEST = 0.7  # rad/s: the most that is ever asked for
GENTLE = 0.5  # the approach to a single point
BRAKING, STAYS_WITHIN = 1.0, 0.02  # seconds to come to rest, and radians after that
UNJUDGED = 300_000_000  # nanoseconds after a dropout or an activation
# One that stands here twice is drawn twice as often.
EVENTS = (
    "move", "move", "move", "ramp", "point", "jump", "late", "nan", "wait", "deactivate",
    "watchdog", "dropout", "dropout", "brakes", "brakes", "moved",
)  # fmt: skip


@dataclass
class Outcome:
    ticks: int = 0
    worst: float = 0.0  # the top speed over what was allowed
    unseen: float = 0.0  # the top speed while that is not judged
    breaches: list[str] = field(default_factory=list)


class Trial:
    def __init__(
        self, seed: int, urdf: Any = URDF, start: Any = START, interface: str = "effort"
    ) -> None:
        self._random = random = np.random.default_rng(seed)
        self._home, count = np.array(start), len(start)
        efforts = problem_of(str(urdf)).definition.table.input_bounds()[1]
        has = random.random(4) < 0.7
        flaws = Flaws(
            rotor=has[0] * 10 ** random.uniform(-2.5, -0.5) * random.uniform(0.5, 1, count),
            friction=has[1] * efforts * random.uniform(0, 0.01, count),
            payload=has[2] * random.uniform(0, 0.4),
            masses=random.uniform(0.95, 1.05),
            delay=int(random.integers(3)),
            noise=has[3] * 10 ** random.uniform(-5.5, -4),
        )
        settings = {"offset_free": bool(seed % 2), "auto_resume": bool(random.random() < 0.3)}
        if random.random() < 0.3:
            settings["actuator_delay"] = 0.01 * flaws.delay
        if interface == "effort":
            self.bench = Bench(flaws, urdf, start, **settings)
        else:
            flaws.lag, flaws.sag, flaws.jitter = random.random(3) * (0.08, 1.0, 0.015)
            settings = {
                "auto_resume": settings["auto_resume"],
                "actuator_delay": 0.01 * flaws.delay,
            }
            self.bench = ServoBench(interface, flaws, urdf, start, **settings)
        self.outcome = Outcome()
        self._asked, self._event = 0.0, "start"
        self._idle, self._resting_at = 0.0, np.zeros(count)
        self._blind_until = 0

    def run(self, events: Sequence[str] = EVENTS) -> Outcome:
        self._run(1.0)
        while self.outcome.ticks < TICKS:
            self._event = str(self._random.choice(events))
            with suppress(PcmpcError):  # a reference that is refused
                getattr(self, f"_{self._event}")()
            self._run(self._random.uniform(0.2, 1.5))
            if self.bench.pilot.stop and self._random.random() < 0.6:
                self._deactivate()
        if (
            isinstance(self.bench, ServoBench)
            and (share := self.bench.share_of_limits()) > 1 + 1e-6
        ):
            self._breach(f"commands at {share:.3g} times a limit")
        return self.outcome

    def _run(self, seconds: float) -> None:
        for _ in range(round(seconds / self.bench.pilot.settings.period)):
            self._step()

    def _step(self) -> None:
        bench, outcome = self.bench, self.outcome
        speed, mode = bench.step(), bench.pilot.supervisor.mode
        outcome.ticks += 1
        if not bench.is_heard or mode is Mode.INACTIVE:
            self._idle, self._blind_until = 0.0, bench.now + UNJUDGED
        if bench.now <= self._blind_until:  # it may have gathered speed unseen
            outcome.unseen = max(outcome.unseen, speed)
            return
        is_asked = mode in (Mode.FOLLOWING, Mode.PAUSED, Mode.WAITING)
        self._idle = 0.0 if is_asked else self._idle + bench.pilot.settings.period
        if self._idle <= BRAKING:
            self._resting_at = bench.positions
        else:
            self._asked = 0.0
        share = speed / (1.5 * self._asked + 0.5)
        outcome.worst, drift = max(outcome.worst, share), bench.positions - self._resting_at
        if share > 1:
            self._breach(f"{speed:.2f} rad/s where {self._asked:.2f} was asked")
        if np.abs(drift).max() > STAYS_WITHIN:
            self._breach(f"a drift of {np.abs(drift).max():.3f} rad")

    def _breach(self, what: str) -> None:
        mode = self.bench.pilot.supervisor.mode.name.lower()
        self.outcome.breaches.append(f"tick {self.outcome.ticks}, {self._event}, {mode}: {what}")

    def _goal(self, speed: float) -> tuple[np.ndarray, float]:
        """A pose near home, and the seconds to it at this mean speed."""
        bench, random = self.bench, self._random
        goal = self._home + random.uniform(-0.4, 0.4, len(self._home))
        goal = np.where(random.random(len(goal)) < 0.8, goal, bench.positions)
        return goal, max(np.abs(goal - bench.positions).max() / speed, 0.3)

    def _ask(self, speed: float, *points: tuple, late: float | None = None) -> None:
        self.bench.send(*points, late=late)
        self._asked, self._idle = max(self._asked, speed), 0.0

    def _move(self) -> None:
        speed = self._random.uniform(0.2, FASTEST)
        goal, seconds = self._goal(speed / 1.5)
        self._ask(speed, (seconds, goal, 0 * goal))

    def _ramp(self) -> None:
        speed = self._random.uniform(0.2, FASTEST)
        goal, seconds = self._goal(speed)
        self._ask(speed, (0.0, self.bench.positions), (seconds, goal))

    def _point(self) -> None:
        self._ask(GENTLE, (0.0, self._goal(1)[0]))

    def _jump(self) -> None:
        self.bench.send((0.0, self.bench.positions + 1), (2.0, self._home))

    def _late(self) -> None:
        self.bench.send((0.0, self.bench.positions), (2.0, self.bench.positions + 1), late=2.9)

    def _nan(self) -> None:
        self.bench.send((1.0, np.nan * self._home))

    def _wait(self) -> None:
        self._run(1.5)

    def _deactivate(self, moved_by: Any = 0.0) -> None:
        """The drive's brakes hold it while the node is inactive."""
        bench = self.bench
        bench.pilot.wind_down(Stop.DEACTIVATED)
        while bench.pilot.supervisor.is_active:
            self._step()
        bench.is_braked = True
        bench.data.qpos += moved_by
        self._run(0.2)
        bench.pilot.resume()
        self._run(0.35)
        bench.is_braked = False

    def _moved(self) -> None:
        self._deactivate(self._goal(1)[0] - self.bench.positions)

    def _watchdog(self) -> None:
        self.bench.halt(Stop.WATCHDOG)

    def _dropout(self) -> None:
        self.bench.is_heard = False
        self._run(self._random.choice([0.05, 0.15, 0.33, 0.6]))
        self.bench.is_heard = True

    def _brakes(self) -> None:
        self.bench.is_braked = True
        self._run(self._random.uniform(0.05, 1.0))
        self.bench.is_braked, self._idle = False, 0.0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--urdf", default=URDF)
    parser.add_argument("--start", type=float, nargs="+", default=START)
    parser.add_argument("--interface", choices=["effort", *SERVOS], default="effort")
    parser.add_argument("--events", nargs="+", choices=sorted(set(EVENTS)), default=EVENTS)
    arguments = parser.parse_args()
    outcomes = []
    for seed in range(arguments.first, arguments.first + arguments.runs):
        trial = Trial(seed, arguments.urdf, arguments.start, arguments.interface)
        outcomes.append(found := trial.run(arguments.events))
        if found.breaches:
            print(f"seed {seed}: {found.breaches[0]}; at most {found.worst:.2f} of the bound")
    print(
        f"{sum(bool(each.breaches) for each in outcomes)} of {len(outcomes)} runs had a breach, in "
        f"{sum(each.ticks for each in outcomes)} ticks. "
        f"The top speed was {max(each.worst for each in outcomes):.2f} of the bound."
    )
    print(f"Where it is not judged, it reached {max(each.unseen for each in outcomes):.1f} rad/s.")


if __name__ == "__main__":
    main()
