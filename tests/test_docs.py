"""The manual's examples run, its links lead somewhere, and its generated page is current."""

import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIALS = [
    "README.md",
    "docs/tutorial.md",
    "docs/coder.md",
    "docs/turbo.md",
    "docs/writing-a-plugin.md",
    "docs/stream-format.md",
    "docs/packet-radio.md",
]


@pytest.mark.slow
@pytest.mark.parametrize("page", TUTORIALS)
def test_examples_run(page, tmp_path):
    """A block that begins with a file's name is that file. Other Python is run, and so is each softbit command."""
    commands, script = [], ""
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S):
        if named := re.match(r"# (\w+\.(toml|py))\n", block):
            (tmp_path / named[1]).write_text(block)
        elif language == "python":
            script += block
        elif language == "sh":
            lines = [shlex.split(line, comments=True) for line in block.splitlines() if line.startswith("softbit ")]
            commands += [[Path(sys.executable).with_name("softbit"), *words[1:]] for words in lines]
    if script:
        (tmp_path / "test_page.py").write_text(script)
        commands.append([sys.executable, *(["-m", "pytest"] if "def test_" in script else []), "test_page.py"])
    assert commands
    for command in commands:
        run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert run.returncode == 0, f"{command}\n{run.stdout}\n{run.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", re.sub(r"```.*?```", "", page.read_text(), flags=re.S))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_component_reference_is_current():
    page = runpy.run_path(str(ROOT / "docs" / "components.py"))["page"]()
    assert (ROOT / "docs" / "components.md").read_text() == page, "Run: python docs/components.py"
