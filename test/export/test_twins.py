"""The plugin has no Python, so it restates the node's supervision. Both must keep one tuning."""

import importlib
import re

import pytest
from helpers import ROOT

# A header, the node's module, and the constants that they share: its name, or each one's.
TWINS = [
    ("pacer.hpp", "arm.pacer", ["CATCHING_UP", "FIRST", "FULL", "LAG_LEFT"]),
    ("senses.hpp", "arm.senses", ["JUMP", "KICK", "HARDEST", "SLOWEST_DRIVER:SHORTEST_GAP"]),
    ("arm.hpp", "arm.body", ["SOFTEST", "DAMPING_RATIO"]),
    ("arm.hpp", "arm.limits", ["BRAKING", "SLOWING", "ROOM"]),
    ("braking.hpp", "arm.arm", ["AT_REST", "SMOOTHING", "LONGEST:LONGEST_BRAKING"]),
    ("guards.hpp", "guards", ["LASTING", "RECURRING", "REMEMBERED", "WINDOW", "DRIVERS_LAG"]),
    ("guards.hpp", "arm.loads", ["PATIENCE", "PULL:SPRING"]),
]


@pytest.mark.parametrize(("header", "module", "names"), TWINS)
def test_the_plugin_is_tuned_as_the_node_is(header, module, names):
    source = (ROOT / "pcmpc_ros/export/plugin" / header).read_text()
    stated = dict(re.findall(r"\b([A-Z_]+) =\s+([\d.e-]+)[,;]", source))
    node = vars(importlib.import_module(f"pcmpc_ros.loop.{module}"))
    pairs = [name.split(":") for name in names]
    assert [float(stated[pair[0]]) for pair in pairs] == [node[f"_{pair[-1]}"] for pair in pairs]
