"""The wheel holds all that softbit needs, and works where nothing can be written beside it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCES = ["core", "plugins", "studies", "cli", "testing"]


@pytest.mark.slow
def test_the_demo_runs_from_a_wheel_that_cannot_cache(tmp_path):
    def python(*arguments, **environment):
        inherited = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA_CACHE")}
        done = subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, env=inherited | environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    for name in SOURCES:
        shutil.copytree(ROOT / name, tmp_path / "source" / name, ignore=shutil.ignore_patterns("__pycache__"))
    expected = {file.name for file in (tmp_path / "source").rglob("*") if file.is_file()}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path / "source")
    offline = ["--no-index", "--no-deps", "--no-build-isolation"]
    python("-m", "pip", "wheel", *offline, "./source")
    python("-m", "pip", "install", *offline, "--no-compile", "--target", "site", next(tmp_path.glob("*.whl")))
    package = tmp_path / "site" / "softbit"
    assert expected <= {file.name for file in package.rglob("*")}
    assert {path.name.partition("-")[0] for path in package.parent.iterdir()} == {"softbit", "bin"}

    # Permissions do not stop root, but a file in the place of a folder stops anyone.
    for folder in [package, *(path for path in package.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    (tmp_path / "demo.py").write_text(
        "import softbit.studies\n"
        "print(softbit.__file__)\n"
        "softbit.studies.Study.load('demo', {'trials': 2, 'channel.p': [0.01, 0.03]}).run('out', workers=2)\n"
    )
    home = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME"], str(tmp_path / "home"))
    assert python("demo.py", PYTHONPATH=str(package.parent), **home).startswith(str(package))
    assert {"results.csv", "report.html", "psnr.png"} <= {file.name for file in (tmp_path / "out").rglob("*")}
