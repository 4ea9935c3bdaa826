"""Real processes: local workers, a Dask cluster on loopback, signals and a full disk."""

import json
import os
import signal
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress

import psutil
import pytest

pty, resource = pytest.importorskip("pty"), pytest.importorskip("resource")
pytestmark = pytest.mark.slow

STUDY = {"trials": 300, "stop": {"width": 0.25}, "metrics": ["psnr", "ser", "root_error"]}
SLOWLY = {"PROBE_DELAY": "0.1"}
RUN = ("run", "study.json", "--allow-code", "--out", "out")
FILES = ("results.csv", "summary.csv", "differences.csv", "pictures/b.png/channel.p=0.1/fine.worst.png")


@pytest.fixture
def same_as_one_worker(lab, no_figures):
    lab.run("alone", **STUDY)
    lab.trials_run()

    def check():
        for name in FILES:
            assert (lab.folder / "out" / name).read_bytes() == (lab.folder / "alone" / name).read_bytes()
        query = "SELECT count(*) FROM scores a JOIN scores b USING (key, metric)"
        assert stored(lab, f"{query} WHERE b.first - a.first BETWEEN 1 AND a.count - 1") == 0  # no trial twice

    return check


def stored(lab, query="SELECT sum(count) FROM scores WHERE metric = 'rate'"):
    with (
        suppress(sqlite3.Error),
        closing(sqlite3.connect(f"file:{lab.folder}/out/store.sqlite?mode=rw", uri=True)) as db,
    ):
        return db.execute(query).fetchone()[0]


def workers_seen(lab):
    return {process for _, process in lab.events("trials")}


def gone(process):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(process).status() == psutil.STATUS_ZOMBIE
    return True


def test_two_workers_give_the_same_bytes_though_one_is_killed(lab, same_as_one_worker):
    (lab.folder / "die").touch()
    run = lab.command(*RUN, "--workers", 2)
    assert run.returncode == 0 and "A worker died" in run.stderr and "Traceback" not in run.stderr
    assert len(workers_seen(lab)) >= 2
    same_as_one_worker()


def test_progress_is_plain_lines_when_not_on_a_terminal(lab):
    lab.file(trials=10**9)
    run, shown = lab.start(*RUN, "--workers", 1), b""
    while b"trials, about" not in shown:
        more = os.read(run.stderr.fileno(), 4096)
        assert more, shown
        shown += more
    assert b"\x1b" not in shown and b"\r" not in shown


def test_a_run_killed_with_sigkill_resumes_to_the_same_bytes(lab, same_as_one_worker, softbit_command):
    (lab.folder / "hold").touch()
    run = lab.start(*RUN, "--workers", 2)
    lab.wait_for(lambda: stored(lab))
    assert "Another run is using" in softbit_command(*RUN).err
    run.kill()
    run.wait()
    lab.wait_for(lambda: all(map(gone, workers_seen(lab))))
    (lab.folder / "hold").unlink()
    kept, _ = stored(lab), lab.trials_run()
    resumed = softbit_command(*RUN, "--workers", 1)
    assert resumed.status == 0 and "in the store; running the rest" in resumed.err
    assert lab.trials_run() <= stored(lab) - kept + 16  # and two pictures for each case
    same_as_one_worker()


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_stops_the_run_and_says_how_to_resume(lab, softbit_command, no_figures, workers):
    lab.file(trials=10**9)
    reader, terminal = pty.openpty()
    restore = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    run = lab.start(*RUN, "--workers", workers, stderr=terminal, env={"TERM": "xterm"}, **restore)
    os.close(terminal)
    shown = b""
    while b" left" not in shown or len(workers_seen(lab)) < workers:
        shown += os.read(reader, 4096)
    os.killpg(run.pid, signal.SIGINT)
    with suppress(OSError):
        while more := os.read(reader, 4096):
            shown += more
    os.close(reader)
    assert run.wait(60) == 130 and b"\x1b[" in shown and b"Traceback" not in shown
    assert f"To resume, run the same command:\r\n  softbit {' '.join(RUN)}".encode() in shown
    assert all(map(gone, workers_seen(lab)))
    partial = softbit_command("report", "out")
    assert partial.status == 0 and "has not finished" in partial.out and "±" in partial.out


def test_a_plugin_that_always_kills_its_worker_fails_only_its_point(lab, softbit_command, no_figures):
    source, channel = {"use": "bits", "length": 8}, {"use": "probe", "dies_at": 0.1}
    lab.file(source=source, channel=channel, metrics=["ber"], chains={"plain": {}})
    finished = softbit_command(*RUN, "--workers", 2)
    assert finished.status == 1 and "SIGKILL" in finished.err and "1 of 2 cases failed" in finished.err
    assert "plain,bits,0.01,ber" in (lab.folder / "out/results.csv").read_text()


def test_a_full_disk_gives_one_message_and_a_store_that_resumes(lab, same_as_one_worker, softbit_command):
    """A limit on the size of files makes writes fail part of the way, as a full disk does."""
    limit = (lab.folder / "alone/store.sqlite").stat().st_size * 3 // 4
    options = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))}
    full = lab.command(*RUN, "--workers", 1, env=SLOWLY, **options)
    assert full.returncode == 2 and "disk is full" in full.stderr and "Traceback" not in full.stderr
    assert stored(lab) and stored(lab, "PRAGMA integrity_check") == "ok"
    assert softbit_command(*RUN, "--workers", 1).status == 0
    same_as_one_worker()


def test_a_script_needs_no_main_guard_and_its_workers_use_one_thread(lab):
    (lab.folder / "script.py").write_text(
        "import numpy as np, softbit as sb, threadpoolctl\n"
        "from softbit.studies import Study\n"
        "class Mine(sb.Channel):\n"
        "    name = 'mine'\n"
        "    every: int = 2\n"
        "    def transmit(self, sent, noise):\n"
        "        assert {pool['num_threads'] for pool in threadpoolctl.threadpool_info()} == {1}\n"
        "        return sb.Bits(sent.data ^ (np.arange(sent.size) % self.every == 0))\n"
        "study = Study(source='bits', channel=Mine(every=4), chains={'plain': {}})\n"
        "print(study.run(workers=2).to_pandas().value[0])\n"
    )
    finished = subprocess.run(
        [sys.executable, "script.py"], cwd=lab.folder, capture_output=True, text=True, timeout=300
    )
    assert finished.stdout == "0.25\n", finished.stderr


def package(folder, version):
    """Install a plugin of one channel into a folder of its own."""
    (info := folder / f"lab_extras-{version}.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: lab-extras\nVersion: {version}\n")
    (info / "entry_points.txt").write_text("[softbit]\nlab = lab_extras\n")
    (folder / "lab_extras.py").write_text(
        "import softbit as sb\n"
        "class Clear(sb.Channel):\n"
        "    name = 'clear'\n"
        "    def transmit(self, sent, noise): return sent\n"
        "@sb.hookimpl\n"
        "def softbit_components(): return [Clear]\n"
    )
    return {"PYTHONPATH": str(folder)}


def test_a_dask_cluster_gives_the_same_bytes_though_a_worker_is_killed(lab, same_as_one_worker, softbit_command):
    # The study's paths are relative, and the cluster runs in another folder, so it can read none of them.
    (elsewhere := lab.folder / "elsewhere").mkdir()
    quiet = {"module": "dask", "cwd": elsewhere, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    loopback = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    scheduler = lab.start("scheduler", *loopback, "--port", 0, "--scheduler-file", "scheduler.json", **quiet)
    file = elsewhere / "scheduler.json"
    address = json.loads(lab.wait_for(lambda: file.exists() and file.read_text().endswith("}") and file.read_text()))[
        "address"
    ]
    for env in ({}, package(lab.folder / "old", "1.0")):
        lab.start("worker", address, *loopback, "--nthreads", 1, "--no-nanny", env=env, **quiet)
    from distributed import Client

    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=240)

    arguments = ("--set", "sweep={}", "--set", "channel=clear", "--scheduler", address)
    refused = lab.command(*RUN, *arguments, env=package(lab.folder / "new", "2.0"))
    assert refused.returncode == 2 and refused.stderr.count("The worker tcp://127.0.0.1:") == 2
    assert "lacks the plugin lab-extras" in refused.stderr and "has lab-extras (1.0, " in refused.stderr
    assert not (lab.folder / "out").exists()

    (lab.folder / "die").touch()
    run = lab.command(*RUN, "--scheduler", address)
    assert run.returncode == 0 and "A worker died" in run.stderr and "Traceback" not in run.stderr
    assert len(workers_seen(lab)) == 2
    same_as_one_worker()

    lab.trials_run()
    (lab.folder / "hold").touch()
    run = lab.start(*RUN, "--scheduler", address, "--set", "seed=1")
    lab.wait_for(lambda: workers_seen(lab))
    scheduler.kill()
    _, err = run.communicate(timeout=300)
    assert run.returncode == 2 and "Error: The connection to the Dask scheduler is lost" in err
    assert "CancelledError\n" not in err and "runner.py" not in err  # Dask may log its own broken connections


def test_a_plugin_edited_beside_a_running_notebook_is_run_as_it_now_is(lab):
    script = (
        "from pathlib import Path; from softbit.studies import Study\n"
        "study, code = Study(source='bits', channel='clear', chains={'plain': {}}), Path('extras/lab_extras.py')\n"
        "for _ in range(2):\n"
        "    print(study.run(workers=1).rows()[0]['value'])\n"
        "    code.write_text(code.read_text().replace('return sent', 'return sb.Bits(sent.data ^ 1)'))\n"
    )
    (lab.folder / "session.py").write_text(script)
    assert lab.command(module="session", env=package(lab.folder / "extras", "1.0")).stdout == "0.0\n1.0\n"


def test_a_scheduler_that_does_not_answer_gets_one_message(lab):
    lab.file()
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        for scheme in ("tcp", "tpc"):
            finished = lab.command(*RUN, "--scheduler", f"{scheme}://127.0.0.1:{silent.getsockname()[1]}")
            assert finished.returncode == 2 and finished.stderr.count("\n") == 1 and "No Dask" in finished.stderr
