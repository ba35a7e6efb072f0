"""The manual's links, and its walk-throughs as they are written."""

import os
import re
import shlex
import subprocess
import sys

import pytest
from support.common import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL)


def anchors(path):
    prose = re.sub(r"```.*?```", "", path.read_text(), flags=re.DOTALL)
    titles = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["walkthrough_indoor", "walkthrough_gps", "walkthrough_linear", "linear"]
)
def test_the_commands_run_and_print_what_the_page_shows(name, tmp_path):
    """test_nodes.py has the launch files."""
    page = (ROOT / f"docs/{name}.md").read_text()
    for file in re.findall(r"Save this as `(\S+)`", page):
        (tmp_path / file).write_text(blocks(page, "yaml")[0])
    commands = [block for block in blocks(page, "sh") if not block.startswith("ros2 launch")]
    script = f'mrkf() {{ {shlex.quote(sys.executable)} -m mrkf_ros.cli "$@"; }}\n' + "".join(
        commands
    )
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    output = subprocess.check_output(
        ["bash", "-ec", script], cwd=tmp_path, env={**os.environ, "PYTHONPATH": path}, text=True
    )
    assert "certificate" in output
    for line in "".join(blocks(page, "text")).splitlines():
        assert line in output
