import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from softbit.studies import Study


class Lab:
    """A folder with two small pictures and the probes, in which studies are written and run."""

    def __init__(self, folder):
        self.folder, self.started = folder, []
        shutil.copy(Path(__file__).with_name("probes.py"), folder)
        (folder / "photos").mkdir()
        rows, columns = np.indices((24, 32))
        Image.fromarray((rows * 5 + columns * 4).astype(np.uint8)).save(folder / "photos/a.png")
        Image.fromarray((rows * columns % 256).astype(np.uint8)).save(folder / "photos/b.png")

    def file(self, **keys):
        config = {
            "plugins": ["probes.py"],
            "trials": 12,
            "source": {"use": "image", "path": "photos"},
            "channel": "probe",
            "metrics": ["psnr", "bpp"],
            "sweep": {"channel.p": [0.01, 0.1]},
            "chains": {"fine": {"stages": ["pixels"]}, "coarse": {"stages": [{"use": "pixels", "bits": 3}]}},
        }
        (self.folder / "study.json").write_text(json.dumps(config | keys))
        return self.folder / "study.json"

    def study(self, **keys):
        return Study.load(self.file(**keys), allow_code=True)

    def run(self, out=None, **keys):
        return self.study(**keys).run(out and self.folder / out, workers=1, progress=False)

    def events(self, kind):
        """Return the (amount, process) of each logged event of this kind."""
        lines = (self.folder / "log").read_text().splitlines() if (self.folder / "log").exists() else []
        return [tuple(map(int, line.split()[1:])) for line in lines if line.startswith(kind) and len(line.split()) == 3]

    def trials_run(self):
        """Return the trials that were run since the last call."""
        count = sum(amount for amount, _ in self.events("trials"))
        (self.folder / "log").unlink(missing_ok=True)
        return count

    def start(self, *arguments, module=None, env=None, **options):
        """Start `softbit`, or another module, in a process group of its own."""
        program = ["-m", module] if module else ["-c", "from softbit.cli import main; main()"]
        options = {"cwd": self.folder, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
        command = [sys.executable, *program, *map(str, arguments)]
        process = subprocess.Popen(command, env=os.environ | (env or {}), text=True, start_new_session=True, **options)
        self.started.append(process)
        return process

    def command(self, *arguments, **options):
        process = self.start(*arguments, **options)
        out, err = process.communicate(timeout=300)
        return subprocess.CompletedProcess(arguments, process.returncode, out, err)

    @staticmethod
    def wait_for(condition):
        deadline = time.monotonic() + 240
        while not (found := condition()):
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.05)
        return found


@pytest.fixture
def lab(tmp_path, monkeypatch):
    monkeypatch.setenv("PROBE_FOLDER", str(tmp_path))
    made = Lab(tmp_path)
    yield made
    for process in made.started:
        process.kill()
        process.wait()
        for pipe in filter(None, (process.stdout, process.stderr)):
            pipe.close()


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes most of a small run's time, and has tests of its own."""
    monkeypatch.setattr("softbit.studies.report.figures.figure", lambda results, metric, columns=None: None)
    monkeypatch.setattr("softbit.studies.report.figures.saved", lambda figure, *kinds: [b""] * len(kinds))
