"""Which module may import which, and what the package declares of itself."""

import ast
import re
import subprocess
import sys
from xml.etree import ElementTree

from helpers import ROOT

import pcmpc_ros

# Each may import only those before it.
LAYERS = [
    "errors",
    "graph",
    "problem",
    "robots",
    "models",
    "codegen",
    "backends",
    "solver",
    "estimator",
    "messages",
    "settings",
]
LAYERS += ["references", "loop", "simulation", "scenario", "bags", "fitting", "reports", "theory"]
LAYERS += ["export", "ros", "launching", "cli", "__main__"]


def imports():
    for file in (ROOT / "pcmpc_ros").rglob("*.py"):
        layer = file.relative_to(ROOT / "pcmpc_ros").with_suffix("").parts[0]
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                yield from ((layer, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((layer, f"{node.module}.{alias.name}") for alias in node.names)


def test_imports_run_one_way():
    own = {
        (layer, name.split(".")[1]) for layer, name in imports() if name.startswith("pcmpc_ros.")
    }
    own = {(a, b) for a, b in own if a != "__init__" and b != "__version__"}
    assert len(own) > 30
    assert [(a, b) for a, b in own if LAYERS.index(b) > LAYERS.index(a)] == []


def test_no_module_uses_anothers_private_fields():
    found = []
    for file in (ROOT / "pcmpc_ros").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(file.read_text())))
        fields = [n for n in nodes if isinstance(n, ast.Attribute) and re.match("_[a-z]", n.attr)]
        own = {n.attr for n in fields if getattr(n.value, "id", "") in ("self", "cls")}
        own |= {"_replace", "_asdict", "_fields", "_imp_"}  # a named tuple's, and SymPy's hook
        found += [f"{file.name}: {n.attr}" for n in fields if n.attr not in own]
        names = (a.name for n in nodes if isinstance(n, ast.ImportFrom) for a in n.names)
        found += [f"{file.name}: {name}" for name in names if re.match("_[a-z]", name)]
    assert found == []


def test_only_the_nodes_import_ros():
    top = {(layer, name.split(".")[0]) for layer, name in imports()}
    assert {layer for layer, name in top if name == "rclpy" or name.endswith("_msgs")} == {"ros"}


def test_a_controller_loads_neither_ros_nor_plotting():
    code = "import sys; from pcmpc_ros import *; simulate(models.friction(), [0, 0], 1)"
    code += "; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"rclpy", "rosbags", "matplotlib", "scipy"} & set(loaded.stdout.split())


def test_the_version_is_the_same_everywhere():
    assert ElementTree.parse(ROOT / "package.xml").findtext("version") == pcmpc_ros.__version__
    assert f'version="{pcmpc_ros.__version__}"' in (ROOT / "setup.py").read_text()


def test_package_xml_declares_each_import_and_nothing_from_pip():
    root = ElementTree.parse(ROOT / "package.xml").getroot()
    declared = {each.text.removeprefix("python3-") for each in root if each.tag.endswith("depend")}
    imported = {name.split(".")[0] for _, name in imports()} - {*sys.stdlib_module_names}
    assert imported - declared == {"pcmpc_ros", "rosbags"}
    assert not [name for name in declared if name.endswith("-pip")]
