"""What running a study costs beyond its trials: overhead, two workers against one, memory, and the command's start.

The speed-up is in wall time, so it needs two idle cores. Memory is measured on Linux.
"""

import timing  # isort: skip

import resource
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

from softbit import Chain, Simulation
from softbit.studies import Results, Study

SECONDS = 60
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


def timed(function, spent):
    def call(*arguments, **keywords):
        start = time.process_time()
        value = function(*arguments, **keywords)
        spent.append(time.process_time() - start)
        return value

    return call


@contextmanager
def time_in_trials(study):
    """Collect the processor time of the work itself: encoding, preparing receivers, trials and their metrics.

    It is timed within the run, as two runs of the same work differ by more than the overhead.
    """
    spent, results = [], Simulation.results

    def timed_results(simulation, trials):
        batches = results(simulation, trials)
        step = timed(next, spent) if isinstance(trials, range) else next  # a trial repeated for its picture is overhead
        while batch := step(batches, None):
            yield batch

    methods = [(Chain, "encode"), (Chain, "matched_receiver"), *((type(m), "measure") for m in study.metrics.values())]
    with ExitStack() as patches:
        patches.enter_context(patch.object(Simulation, "results", timed_results))
        for owner, name in methods:
            patches.enter_context(patch.object(owner, name, timed(getattr(owner, name), spent)))
        yield spent


def work(study):
    with time_in_trials(study) as spent:
        study.run(workers=1, progress=False)
    return sum(spent)


def whole(study, workers):
    """Return the processor and wall time of a run into a new folder: workers' start, store, figures and report."""
    with tempfile.TemporaryDirectory() as folder:
        cpu, wall = time.process_time(), time.perf_counter()
        study.run(folder, workers=workers, progress=False)
        return time.process_time() - cpu, time.perf_counter() - wall


def megabytes(trials):
    return int(subprocess.check_output([sys.executable, "-c", MEMORY, str(trials)])) / 1024


def command_seconds(*flags):
    """Return the least processor time of `softbit run` on a study with next to no trials."""
    study, times = "channel-codes --chain uncoded --trials 2 --workers 1".split(), []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as folder:
            before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            program = [sys.executable, "-c", "from softbit.cli import main; main()"]
            subprocess.run([*program, "run", *study, "--out", folder, *flags], check=True, capture_output=True)
            times.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
    return min(times)


def start():
    bare, drawn = command_seconds("--no-report"), command_seconds()
    return (
        "`softbit run --no-report`, 2 trials a point",
        f"{bare:.1f} s",
        f"{drawn:.1f} s with the report",
        f"{bare / drawn:.2f}",
    )


def main():
    if "--start" in sys.argv:
        timing.table([start()])
        return
    study = Study.load("multiplexed-codes", {"source.path": timing.picture("lena512.png"), "trials": 4})
    work(study.with_overrides({"trials": 1}))  # compiles
    trials = round(4 * SECONDS / work(study))
    study = study.with_overrides({"trials": trials})
    writing = []
    with time_in_trials(study) as spent, patch.object(Results, "write", timed(Results.write, writing)):
        cpu, one = whole(study, 1)
    plain, (_, two) = sum(spent), whole(study, 2)
    megabytes(1)  # compiles
    few, many = megabytes(1_000), megabytes(100_000)
    job = f"`multiplexed-codes` on Lena 512, {trials} trials a point"
    timing.table(
        [
            (f"{job}: all overhead", f"{cpu - plain:.1f} s", f"trials: {plain:.1f} s", f"{cpu / plain - 1:.1%}"),
            (
                "Of that, drawing figures and the report, once",
                f"{sum(writing):.1f} s",
                "",
                f"{sum(writing) / plain:.1%}",
            ),
            ("The same study on two workers", f"{two:.1f} s", f"{one:.1f} s on one", f"{one / two:.2f} times as fast"),
            (
                "Peak memory, 100,000 frames of 1,024 bits",
                f"{many:.0f} MiB",
                f"{few:.0f} MiB for 1,000",
                f"{many / few:.2f}",
            ),
            start(),
        ]
    )


if __name__ == "__main__":
    main()
