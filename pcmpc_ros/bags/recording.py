"""The ticks and plans that the controller left in a bag."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from pcmpc_ros.bags.cdr import decode, decode_numbers, decode_text
from pcmpc_ros.bags.reader import Bag
from pcmpc_ros.errors import PcmpcError, positive_number, unknown, whole_number
from pcmpc_ros.loop.tick import ESTIMATED_FORMAT, PLAIN_FORMAT, TickLayout
from pcmpc_ros.messages.adapters import MESSAGE_TYPES, nanoseconds
from pcmpc_ros.problem.statement import MAX_HORIZON

_TEXT, _DIAGNOSTICS = "std_msgs/msg/String", "/diagnostics"
_PLANS_KEPT = 48  # to draw. More would hide the run
_OUTLOOKS_KEPT = 4000  # to judge the predictions by, in bounded memory
_SHAPE = ("states", "inputs", "parameters", "horizon")


class Sample(list[np.ndarray]):
    """Keeps a bounded number of a stream's items, evenly spread."""

    def __init__(self, most: int) -> None:
        self._most, self._seen, self._stride = most, 0, 1

    def wants_next(self) -> bool:
        if len(self) > self._most:
            self[:], self._stride = self[::2], 2 * self._stride
        self._seen += 1
        return (self._seen - 1) % self._stride == 0


class Recording:
    """A source of encoded ticks, with the description that gives them their meaning."""

    def __init__(self, bag: Bag, description: dict[str, Any]) -> None:
        self.bag, self.description = bag, description
        *names, horizon = (description[key] for key in _SHAPE)
        self.layout = TickLayout(
            len(names[0]),
            len(names[1]),
            len(names[2]),
            horizon,
            len(description.get("readings", ())),
        )
        self.plans = Sample(_PLANS_KEPT)
        #: More of them, but each only with its header, its next state and its last.
        self.outlooks = Sample(_OUTLOOKS_KEPT)
        self.facts: dict[str, Any] = {}  # for the summary
        self.warnings: list[tuple[int, str]] = []  # the controller's own, with their times

    def ticks(self) -> Iterator[np.ndarray]:
        raise NotImplementedError


class ControllerRecording(Recording):
    def __init__(self, bag: Bag, node: str, description: dict[str, Any]) -> None:
        super().__init__(bag, description)
        self._node = node

    def ticks(self) -> Iterator[np.ndarray]:
        tick, plan, info = (f"{self._node}/{name}" for name in ("tick", "prediction", "info"))
        ticks = 0
        wanted = (tick, plan, info, _DIAGNOSTICS)
        for topic, _, data in self.bag.messages(lambda topic, _: topic in wanted):
            try:
                if topic == tick:
                    numbers = decode_numbers(data)
                    if not self.layout.fits(numbers):
                        raise PcmpcError("a tick does not fit the bag's description")
                    ticks += 1
                    yield numbers
                elif topic == plan:
                    self._keep_plan(data)
                elif topic == _DIAGNOSTICS:
                    self._keep_warnings(data)
                elif later := _description(data):
                    if any(
                        later.get(key) != self.description.get(key) for key in (*_SHAPE, "readings")
                    ):
                        self.bag.warn(
                            "the controller restarted with another model; read until then"
                        )
                        break
                    self.description = later
            except PcmpcError as error:
                self.bag.warn(f"{error}; skipped")
        if not ticks:
            raise self.bag.missing(f"messages on {tick}")
        if others := {name for name in _controllers(self.bag) if name != self._node}:
            self.bag.warn(
                f"read {self._node} only. --controller chooses {', '.join(sorted(others))}"
            )

    def _keep_warnings(self, data: bytes) -> None:
        with suppress(PcmpcError):  # without the rosbags library, a report does without them
            report = decode(data, "diagnostic_msgs/msg/DiagnosticArray")
            values = (v for each in report.status if each.name == self._node for v in each.values)
            for each in values:
                if each.key == "warnings" and each.value:
                    self.warnings.append((nanoseconds(report.header.stamp), each.value))

    def _keep_plan(self, data: bytes) -> None:
        is_drawn, is_judged = self.plans.wants_next(), self.outlooks.wants_next()
        if is_drawn or is_judged:
            plan, horizon = decode_numbers(data), self.description["horizon"]
            nx, nu = (len(self.description[key]) for key in ("states", "inputs"))
            if len(plan) == 3 + nx + horizon * (nx + nu):
                states = plan[3 : 3 + (horizon + 1) * nx].reshape(-1, nx)
                if is_drawn:
                    self.plans.append(plan)
                if is_judged:
                    self.outlooks.append(np.concatenate([plan[:3], states[1], states[-1]]))


def _controllers(bag: Bag) -> list[str]:
    nodes = [topic.removesuffix("/info") for topic in bag.topics if topic.endswith("/info")]
    return [node for node in nodes if bag.topics.get(f"{node}/tick") == MESSAGE_TYPES["array"]]


def find_recording(bag: Bag, node: str | None = None) -> ControllerRecording | None:
    """The recording of the named controller, or of the first that the bag holds."""
    for topic, _, data in bag.messages(
        lambda topic, kind: topic.endswith("/info") and kind == _TEXT
    ):
        name = topic.removesuffix("/info")
        if (node is None or name.strip("/") == node.strip("/")) and (found := _description(data)):
            return ControllerRecording(bag, name, found)
    if node is not None:
        raise unknown("controller", node, _controllers(bag))
    return None


def _description(data: bytes) -> dict[str, Any] | None:
    """None for another node's message on a topic of the same name."""
    try:
        found = json.loads(decode_text(data))
    except (ValueError, RecursionError):
        return None
    if not isinstance(found, dict) or not {"format", "fingerprint"} <= found.keys():
        return None
    if found["format"] not in (PLAIN_FORMAT, ESTIMATED_FORMAT):
        raise PcmpcError(
            f"the bag has format {found['format']!r}, but this version reads formats "
            f"{PLAIN_FORMAT} and {ESTIMATED_FORMAT}. Upgrade pcmpc_ros"
        )
    try:
        _check(found)
    except (KeyError, TypeError, AttributeError, ValueError, PcmpcError) as error:
        raise PcmpcError(f"the controller's description in the bag is damaged: {error}") from None
    return found


def _check(description: dict[str, Any]) -> None:
    whole_number("horizon", description["horizon"], 1, MAX_HORIZON)
    whole_number("reuses", description.get("reuses", 0), 0, MAX_HORIZON)
    positive_number("sample_time", description["sample_time"])
    settings, parameters = description["settings"], description["parameters"]
    for name in ("period", "tolerance"):
        positive_number(name, settings[name])
    texts = description["states"] + description["inputs"] + description["angles"] + parameters
    texts += description.get("readings", []) + description.get("learned", [])
    texts += [
        *description["units"].values(),
        description["backend"],
        settings["model"],
        settings["method"],
    ]
    if not all(isinstance(text, str) for text in texts):
        raise TypeError("a name is not text")
    for lower, upper in description["bounds"].values():
        if not all(b is None or b in parameters or math.isfinite(b) for b in (lower, upper)):
            raise ValueError("a bound is not finite")
    if not {*description["targets"].values(), *description.get("learned", ())} <= set(parameters):
        raise ValueError("a target is not a parameter")
