"""The manual's examples run, its links lead somewhere, and its parameter tables are current."""

import re

import pytest
from helpers import ROOT
from manual import PAGES, blocks, run_examples

from pcmpc_ros.settings.controller import ControllerSettings
from pcmpc_ros.settings.declaration import fields_of
from pcmpc_ros.settings.shared import SharedSettings
from pcmpc_ros.settings.simulator import SimulatorSettings


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page.read_text())], ids=lambda page: page.name
)
def test_the_examples_run_in_order(page, workdir):
    run_examples(page.read_text())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def parameter_table(kind):
    rows = ["| Parameter | Default | Meaning |", "|---|---|---|"]
    for name, field in fields_of(kind).items():
        if kind is SharedSettings or name not in fields_of(SharedSettings):
            check, default = field.metadata["check"], field.default
            shown = f"`{str(default).lower()}`" if check and default not in (None, (), "") else ""
            choices = ", ".join(f"`{choice}`" for choice in getattr(check, "choices", ()))
            about = field.metadata["about"] + f" One of {choices}." * bool(choices)
            rows.append(f"| `{name}{'' if check else '.NAME'}` | {shown} | {about} |")
    return "\n".join(rows).replace("`(0.0,)`", "`0.0`")


@pytest.mark.parametrize("kind", [SharedSettings, ControllerSettings, SimulatorSettings])
def test_the_parameter_tables_are_the_declared_ones(kind):
    table = parameter_table(kind)
    assert table in (ROOT / "docs" / "parameters.md").read_text(), f"paste this in:\n{table}"
