"""A Dask cluster within this process, whose workers differ from the client or are paused."""

import pytest
from distributed import Client, LocalCluster, get_worker
from distributed.core import Status

import softbit as sb
from softbit.studies import Results, Study
from softbit.studies.run import versions
from softbit.studies.run.workers import cluster

pytestmark = pytest.mark.usefixtures("no_figures")

STUDY = {"source": {"use": "bits", "length": 16}, "channel": "bsc", "trials": 50, "sweep": {"channel.p": [0.1, 0.2]}}
CHAINS = {"plain": {}, "repeated": {"stages": ["repetition"]}}


@pytest.fixture
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": False, "memory_limit": 0}
    options |= {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as local, Client(local, set_as_default=False) as made:
        yield made


def run(client, out=None):
    with sb.collected_notices() as notices:
        results = Study(STUDY, chains=CHAINS).run(out, scheduler=client, progress=False)
    assert results.rows() == Study(STUDY, chains=CHAINS).run(workers=1, progress=False).rows()
    return " ".join(notices)


def pause(dask_worker):
    dask_worker.status = Status.paused


def test_the_job_of_a_worker_that_is_paused_for_memory_moves(client, monkeypatch):
    submit, paused = cluster.Cluster.submit, []

    def pausing(self, slot, *job):
        if not paused:
            paused.append(slot.split()[0])
            client.run(pause, workers=paused)
        return submit(self, slot, *job)

    monkeypatch.setattr(cluster.Cluster, "submit", pausing)
    notices = run(client)
    assert f"Dask has paused the worker {paused[0]}" in notices


@pytest.fixture
def odd_worker(client, monkeypatch):
    """Gives one worker an old Pillow and no pillow-heif, and returns its address."""
    address, ask = min(client.nthreads()), cluster.Cluster._ask

    def answers(self, addresses, function, argument):
        found = ask(self, addresses, function, argument)
        if function is cluster.installed_versions and address in found:
            found[address][1].update(pillow="9.0")
            del found[address][1]["pillow-heif"]
        return found

    monkeypatch.setattr(cluster.Cluster, "_ask", answers)
    return address


def test_each_worker_s_libraries_are_recorded_and_those_that_differ_are_named(client, odd_worker, tmp_path):
    notices, own = run(client, tmp_path), versions.libraries()
    assert (
        f"{odd_worker} has pillow 9.0 (here {own['pillow']})" in notices
        and f"{odd_worker} lacks pillow-heif" in notices
    )
    recorded = Results.load(tmp_path).manifest.workers
    assert recorded.pop(odd_worker)["pillow"] == "9.0" and list(recorded.values()) == [own]
    assert f"Worker {odd_worker}: Python" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("alone", [False, True])
def test_a_worker_that_lacks_a_needed_library_is_named_and_its_jobs_move(client, odd_worker, monkeypatch, alone):
    def needing(*arguments):
        if get_worker().address == odd_worker:
            raise sb.ConfigError("hevc needs an extra: pip install pillow-heif")
        return sb.Simulation(*arguments)

    monkeypatch.setattr("softbit.studies.run.workers.worker.Simulation", needing)
    if alone:
        client.retire_workers([max(client.nthreads())])
        with pytest.raises(
            sb.SoftbitError, match=f"{odd_worker} lacks pillow-heif, which this machine has, and no other"
        ):
            Study(STUDY, chains=CHAINS).run(scheduler=client, progress=False)
    else:
        results = Study(STUDY, chains=CHAINS).run(scheduler=client, progress=False)
        assert not results.failures and any(odd_worker in n and "no more work" in n for n in results.manifest.notices)
