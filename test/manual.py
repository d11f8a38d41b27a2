"""Runs the examples of a page, in the working folder."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

from helpers import ROOT

from pcmpc_ros.cli.main import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(text):
    """`console` blocks are left out: they need a robot, ROS's tools or an installation."""
    return re.findall(r"^```(python|sh|yaml)\n(.*?)^```", text, re.M | re.S)


def pages_in(file):
    """Of a release's stored examples. Those that today's manual still has are run with that."""
    stored = (page.split("\n", 1) for page in file.read_text().split("\n## ")[1:])
    current = [blocks(page.read_text()) for page in PAGES]
    return {name: text for name, text in stored if blocks(text) not in current}


def run_examples(text):
    names = {}
    for language, code in blocks(text):
        if file := re.match(r"# (\S+\.(py|yaml))\n", code):
            Path(file[1]).write_text(code)
        if language == "python":
            exec(code, names)
        for line in code.splitlines() if language == "sh" else ():
            program, *arguments = shlex.split(line, comments=True)
            assert program == "pcmpc"
            if arguments[0] != "run":
                assert main(arguments) == 0
                continue
            command = [sys.executable, "-m", "pcmpc_ros", *arguments]  # it takes over the signals
            done = subprocess.run(command, capture_output=True, text=True, timeout=300)
            assert done.returncode == 0, done.stderr
