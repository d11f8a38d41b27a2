"""Parses the command line, and turns errors into one line and an exit code."""

from __future__ import annotations

import argparse
import contextlib
import importlib
import io
import json
import math
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pcmpc_ros import __version__
from pcmpc_ros.errors import PcmpcError, missing_package, one_line_warning
from pcmpc_ros.reports.wording import printable


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pcmpc", description="Prediction-correction MPC for ROS 2."
    )
    parser.add_argument("--version", action="version", version=f"pcmpc_ros {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, module: str, about: str) -> Any:
        sub = commands.add_parser(name, help=about, description=about, allow_abbrev=False)
        sub.add_argument(
            "--json", action="store_true", help="print one JSON object, and nothing else"
        )
        sub.set_defaults(module=module)
        return sub.add_argument

    def with_changes(add: Any) -> Any:
        add("--set", action="append", default=[], metavar="NAME=VALUE", help="change a parameter")
        return add

    def on_scenario(name: str, module: str, about: str) -> Any:
        add = with_changes(command(name, module, about))
        add("scenario", metavar="SCENARIO", help="a shipped name or a parameter file")
        return add

    def on_bags(name: str, module: str, about: str, count: str | None) -> Any:
        add = command(name, module, about)
        add("bag", type=Path, nargs=count, metavar="BAG", help="a folder, or an .mcap or .db3 file")
        add("--scenario", help="the model and adapters, for a bag with only a driver's topics")
        add("--topic", action="append", default=[], metavar="ROLE=TOPIC",
            help="where such a bag has the state, the command or the reference")  # fmt: skip
        add("--controller", metavar="NODE", help="which one, if the bag holds several")
        add("--model", help="the model to use; one that is not shipped is loaded only if named")
        return add

    add = on_scenario("run", "run", "Run the nodes as separate processes, without ros2 launch.")
    add("--bag", type=Path, metavar="DIR", help="where to record (default: a new folder in runs/)")
    add("--no-record", action="store_true", help="record no bag")
    add("--no-simulator", action="store_true", help="start no simulator, for a real driver")
    add("--no-watchdog", action="store_true", help="start no watchdog beside a real driver")
    add("--namespace", default="", help="the namespace of the nodes and their topics")
    add = on_scenario("simulate", "offline", "Run the closed loop in one process, with no ROS.")
    add("--csv", type=Path, metavar="FILE", help="write the states and inputs")
    on_scenario("build", "offline", "Generate and compile a model ahead of time.")
    add = on_scenario("export", "export", "Write the controller as a C library, or as a plugin.")
    add("--ros2-control", action="store_true", help="write a package with a controller plugin")
    add("--output", type=Path, metavar="DIR", help="the folder (default: NAME_c)")
    add("--name", help="the prefix of its files and symbols (default: the scenario's name)")
    add = command("new", "new", "Write a model, a parameter file and a launch file to start from.")
    add("name", metavar="NAME", help="the new folder, and the model's name")
    add(
        "--urdf",
        metavar="FILE",
        help="control this arm: a .urdf or .xacro file, or robot_description",
    )
    add("--xacro-arguments", nargs="+", action="extend", default=[], metavar="NAME:=VALUE",
        help="those that the file needs")  # fmt: skip
    add("--interface", choices=("trajectory", "position", "velocity", "effort"),
        help="what to send (default: the safest that the <ros2_control> tag offers)")  # fmt: skip
    add("--lock", nargs="+", action="extend", default=[], metavar="JOINT[=POSITION]",
        help="joints that are to stay still, such as a gripper's")  # fmt: skip
    add("--joint-limits", metavar="FILE", help="MoveIt's joint_limits.yaml")
    add("--tool", metavar="LINK", help="take poses for this link, in place of trajectories")
    add = on_bags("analyze", "bags", "Summarise bags, and write a report.", "+")
    add("--html", type=Path, metavar="FILE", help="the report (default: BAG_report.html, here)")
    add("--png", type=Path, metavar="FILE", help="also write the plot of states and inputs")
    add("--csv", type=Path, metavar="FILE", help="also write one row for each tick")
    with_changes(on_bags("replay", "bags", "Run the controller again on a bag's states.", None))
    add = with_changes(on_bags("fit", "fit", "Find a model's parameters from bags.", "+"))
    add("--parameters", nargs="+", action="extend", required=True, metavar="NAME",
        help="those to find: the model's own, or actuator_delay")  # fmt: skip
    add("--png", type=Path, metavar="FILE", help="the plot (default: BAG_fit.png, here)")
    add("--output", type=Path, metavar="FILE", help="write the values as a parameter file")

    add = command("paper", "theory", "Run the paper's experiments, and draw its figures.")
    add(
        "--output",
        type=Path,
        default=Path("runs/paper"),
        metavar="DIR",
        help="(default: %(default)s)",
    )
    add("--seed", type=int, default=0, help="seeds the Hicks reactor's starts")
    on_scenario(
        "certify", "theory", "Estimate the paper's bounds for a scenario, beside measured ones."
    )
    return parser


def _finite(value: Any) -> Any:
    """JSON has no NaN and no infinity."""
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, (list, tuple)):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    warnings.formatwarning = one_line_warning
    try:
        with contextlib.redirect_stdout(sys.stderr):  # a model file may print
            module = importlib.import_module(f"pcmpc_ros.cli.{arguments.module}")
            data, text = getattr(module, arguments.command)(arguments)
        for warning in data.get("warnings", ()):
            print(f"warning: {printable(warning)}", file=sys.stderr)
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        print(json.dumps(_finite(data), indent=2) if arguments.json else text, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (PcmpcError, OSError) as error:
        print(f"pcmpc: error: {printable(str(error))}", file=sys.stderr)
        return 1
    except ImportError as error:
        print(f"pcmpc: error: {missing_package(error)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0
