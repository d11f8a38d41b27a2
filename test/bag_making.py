"""Real bags with no ROS: the node's own loop and encoding, written by the rosbags library."""

import json
import struct

import numpy as np
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

from pcmpc_ros.bags.cdr import typestore
from pcmpc_ros.loop.description import describe
from pcmpc_ros.loop.pilot import Pilot
from pcmpc_ros.loop.tick import encode_plan
from pcmpc_ros.scenario.scenario import Scenario
from pcmpc_ros.simulation.closed_loop import simulate_pilot

ARRAY, TEXT = "std_msgs/msg/Float64MultiArray", "std_msgs/msg/String"


def build(kind, **fields):
    """A message whose other fields are zero or empty."""
    values = {}
    for name, (category, detail) in typestore().fielddefs[kind][1]:
        if category.name == "BASE":
            values[name] = "" if detail[0] == "string" else 0
        elif category.name == "NAME":
            values[name] = build(detail)
        else:
            (inner, base), size = detail
            values[name] = np.zeros(size) if inner.name == "BASE" and base[0] != "string" else []
    return typestore().types[kind](**{**values, **fields})


def header(seconds, frame=""):
    sec, nanosec = divmod(round(seconds * 1e9), 10**9)
    stamp = build("builtin_interfaces/msg/Time", sec=sec, nanosec=nanosec)
    return build("std_msgs/msg/Header", stamp=stamp, frame_id=frame)


def serialized(message):
    return bytes(typestore().serialize_cdr(message, message.__msgtype__))


def numbers(values):
    return (
        b"\x00\x01\x00\x00"
        + struct.pack("<IIII", 0, 0, len(values), 0)
        + np.array(values, float).tobytes()
    )


def messages_of(pilot, ticks=(), edit=None):
    """(topic, type, data) of a pilot's description and ticks. edit() may change the first."""
    description = describe(pilot.problem, pilot.settings, pilot.controller.backend)
    if edit:
        edit(description)
    info = "/pcmpc_controller/info", TEXT, serialized(build(TEXT, data=json.dumps(description)))
    return [info, *(("/pcmpc_controller/tick", ARRAY, numbers(each.encode())) for each in ticks)]


def run_messages(source, edit=None, between_ticks=None, **overrides):
    """The same for a simulated run, with its plans."""
    scenario = Scenario(source, overrides)
    pilot = Pilot(scenario.problem, scenario.controller)
    messages = messages_of(pilot, edit=edit)

    def record(tick):
        messages.append(("/pcmpc_controller/tick", ARRAY, numbers(tick.encode())))
        if pilot.controller.has_plan:
            plan = encode_plan(tick, *pilot.controller.plan())
            messages.append(("/pcmpc_controller/prediction", ARRAY, numbers(plan)))
        if between_ticks:
            between_ticks(pilot, tick)

    simulate_pilot(pilot, scenario.simulator, record)
    return messages


def write_bag(
    path, messages, storage="MCAP", compression="NONE", version=9, spacing=1000, start=0, times=None
):
    writer = Writer(path, version=version, storage_plugin=StoragePlugin[storage])
    writer.set_compression(CompressionMode[compression], CompressionFormat.ZSTD)
    with writer:
        connections = {}
        for index, (topic, kind, data) in enumerate(messages):
            if topic not in connections:
                known = kind in typestore().types
                source = (
                    {"typestore": typestore()} if known else {"msgdef": "int8 a", "rihs01": "0"}
                )
                connections[topic] = writer.add_connection(topic, kind, **source)
            time = start + (index + 1) * spacing if times is None else int(times[index])
            writer.write(connections[topic], time, data)
    return path
