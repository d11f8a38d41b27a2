"""The ticks and plans that the controller left in a bag."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from pcmpc_ros.bags.cdr import decode_numbers, decode_text
from pcmpc_ros.bags.reader import Bag
from pcmpc_ros.errors import PcmpcError, positive_number, unknown, whole_number
from pcmpc_ros.loop.tick import ESTIMATED_FORMAT, PLAIN_FORMAT, TickLayout
from pcmpc_ros.messages.adapters import MESSAGE_TYPES
from pcmpc_ros.problem.statement import MAX_HORIZON

_TEXT = "std_msgs/msg/String"
_PLANS_KEPT = 48
_SHAPE = ("states", "inputs", "parameters", "horizon")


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
        self.plans: list[np.ndarray] = []  # a sample, spread over the run
        self.facts: dict[str, Any] = {}  # for the summary

    def ticks(self) -> Iterator[np.ndarray]:
        raise NotImplementedError


class ControllerRecording(Recording):
    def __init__(self, bag: Bag, node: str, description: dict[str, Any]) -> None:
        super().__init__(bag, description)
        self._node = node

    def ticks(self) -> Iterator[np.ndarray]:
        tick, plan, info = (f"{self._node}/{name}" for name in ("tick", "prediction", "info"))
        ticks, plans, stride = 0, 0, 1
        for topic, _, data in self.bag.messages(lambda topic, _: topic in (tick, plan, info)):
            try:
                if topic == tick:
                    numbers = decode_numbers(data)
                    if not self.layout.fits(numbers):
                        raise PcmpcError("a tick does not fit the bag's description")
                    ticks += 1
                    yield numbers
                elif topic == plan:
                    if plans % stride == 0:
                        self.plans.append(decode_numbers(data))
                    if len(self.plans) > _PLANS_KEPT:
                        self.plans, stride = self.plans[::2], 2 * stride
                    plans += 1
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
