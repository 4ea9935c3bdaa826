"""What running a study costs beyond its trials: overhead, two workers against one, and memory.

The speed-up is in wall time, so it needs two idle cores. Memory is measured on Linux.
"""

import timing  # isort: skip

import subprocess
import sys
import tempfile
import time

from softbit import Simulation
from softbit.studies import Study

SECONDS = 36
"""About how long the image study's trials take."""

MEMORY = """
import re, sys, tempfile
from softbit.studies import Study
chains = {"coded": {"stages": [{"use": "convolutional", "generators": ["171", "133"]}]}}
study = Study(source="bits", channel={"use": "awgn", "ebn0_db": 3}, chains=chains, trials=int(sys.argv[1]))
with tempfile.TemporaryDirectory() as folder:
    study.run(folder, workers=1, progress=False)
# Not ru_maxrss, which starts from the parent's.
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def bare(study):
    """Return the processor time of a study's trials in a plain loop, which encodes once and keeps nothing."""
    start, metrics = time.process_time(), list(study.metrics.values())
    [item] = study.points[0].conditions.source.items()
    for name in study.chain_names:
        simulation = Simulation(study.points[0].chains[name], item)
        for point in study.points:
            simulation = simulation.moved(point.chains[name], point.conditions.seed, point.values)
            simulation.scores(range(point.conditions.trials), metrics)
    return time.process_time() - start


def whole(study, workers):
    """Return the processor and wall time of a run into a new folder: workers' start, store, figures and report."""
    with tempfile.TemporaryDirectory() as folder:
        cpu, wall = time.process_time(), time.perf_counter()
        study.run(folder, workers=workers, progress=False)
        return time.process_time() - cpu, time.perf_counter() - wall


def megabytes(trials):
    return int(subprocess.check_output([sys.executable, "-c", MEMORY, str(trials)])) / 1024


def main():
    study = Study.load("multiplexed-codes", {"source.path": timing.picture("lena512.png"), "trials": 4})
    bare(study)  # compiles
    trials = round(4 * SECONDS / bare(study))
    study = study.with_overrides({"trials": trials})
    (cpu, one), plain, (_, two) = whole(study, 1), bare(study), whole(study, 2)
    megabytes(1)  # compiles
    few, many = megabytes(1_000), megabytes(100_000)
    job = f"`multiplexed-codes` on Lena 512, {trials} trials a point"
    timing.table(
        [
            (f"{job}: overhead", f"{cpu:.1f} s", f"{plain:.1f} s in a bare loop", f"{cpu / plain - 1:+.1%}"),
            (f"{job}: two workers", f"{two:.1f} s", f"{one:.1f} s on one", f"{one / two:.2f} times as fast"),
            (
                "Peak memory, 100,000 frames of 1,024 bits",
                f"{many:.0f} MiB",
                f"{few:.0f} MiB for 1,000",
                f"{many / few:.2f}",
            ),
        ]
    )


if __name__ == "__main__":
    main()
