"""Running a study: hands out jobs, and stores what comes back."""

from __future__ import annotations

import time
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from softbit import ConfigError, Image, collected_notices, notice
from softbit.studies.cases import Cases
from softbit.studies.manifest import Manifest
from softbit.studies.pools import Pool, Processes, ThisProcess, WorkerLost
from softbit.studies.progress import Progress, duration
from softbit.studies.results import ORIGINAL, Results
from softbit.studies.schedule import Group, Schedule
from softbit.studies.store import Store, StoreError, exclusive
from softbit.studies.tasks import Task
from softbit.studies.worker import CODE, METRICS, MOST_NOTICES, Job, Reply, png

if TYPE_CHECKING:
    from softbit.studies.study import Study

MAX_WORKERS = 1024

_MOST_DEATHS = 4
_NOTICES_OF_A_RUN = 50


def run(study: Study, out: Path | None, workers: int | None, scheduler: Any, progress: bool) -> Results:
    if workers is not None and scheduler is not None:
        raise ConfigError("Give a number of local workers or a scheduler, not both.")
    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise ConfigError(f"The number of workers is from 1 to {MAX_WORKERS}, not {workers}.")
    with study.plugins.active():
        with collected_notices() as notices:
            cases = Cases(study)
        manifest = cases.manifest()
        for message in notices:
            _tell(manifest, message)
        with closing(_pool(workers, scheduler, cases)) as pool, exclusive(out):
            store = Store(out, create=True)
            try:
                number = store.put_run(manifest)
                with Progress(progress) as shown:
                    if number > 1 and (changed := cases.versions.changed_since(store.run(number - 1)[1].versions)):
                        shown.say(
                            f"The code of {', '.join(changed)} has changed since run {number - 1}. "
                            "Trials of other code stay in the store, but do not count here."
                        )
                    _Runner(cases, manifest, store, pool, shown).work()
                pool.close()
                manifest.finished = True
                store.put_run(manifest, number)
                results = Results(store, number, manifest)
                if out:
                    results.write()
                    store.put_run(manifest, number)  # now with the values that the metrics' `finish` gave
                return results
            except BaseException as error:
                if not isinstance(error, StoreError):
                    with suppress(StoreError):
                        store.commit()
                store.close()
                raise


def _pool(workers: int | None, scheduler: Any, cases: Cases) -> Pool:
    if scheduler is not None:
        from softbit.studies.cluster import Cluster

        return Cluster(scheduler, cases.versions.required)
    if workers is None:
        from loky import cpu_count

        workers = cpu_count()
    outdated = cases.versions.outdated  # then only a new process runs the code that the keys name
    return ThisProcess() if workers == 1 and not outdated else Processes(workers)


def _tell(manifest: Manifest, message: str) -> None:
    """Give a notice once, and keep it for the report."""
    if message not in manifest.notices and len(manifest.notices) < _NOTICES_OF_A_RUN:
        manifest.notices.append(message)
        notice(message)


@dataclass(frozen=True)
class _Errand:
    slot: str
    group: Group
    task: Task
    job: Job


class _Runner:
    def __init__(self, cases: Cases, manifest: Manifest, store: Store, pool: Pool, progress: Progress) -> None:
        self._manifest, self._store, self._pool, self._progress = manifest, store, pool, progress
        study = cases.study
        metrics = {manifest.metrics[name].key: metric for name, metric in study.metrics.items()}
        self._shared: dict[str, Any] = {CODE: study.code, METRICS: metrics}
        self._errands: dict[Future[Any], _Errand] = {}
        self._held: dict[str, tuple[str, ...]] = {}
        self._trials = 0
        tasks: dict[str, Task] = {}
        for case, record in cases.all:
            if record.key in tasks:  # the same work under another name
                tasks[record.key].records.append(record)
            else:
                stop = case.point.conditions.stop
                watched = stop.watched(study.metrics) if stop else None
                tasks[record.key] = Task(case, record, manifest.metrics, watched, store)
            if record.original and not store.pictured(record.original):
                original = case.inputs.item(case.item).stream
                assert isinstance(original, Image)
                store.put_picture(record.original, ORIGINAL, png(original))
        for task in tasks.values():
            task.advance()
            task.notices = store.account(task.key).get("notices", [])
            for message in task.notices:
                _tell(manifest, f"{task.name}: {message}")
        self._stored = sum(task.goal - task.left(task.goal) for task in tasks.values())
        self._schedule = Schedule(tasks.values(), pool.job_seconds)

    def work(self) -> None:
        if self._stored:
            rest = "nothing is missing" if self._schedule.done else "running the rest"
            self._progress.say(f"Found {self._stored:,} trials in the store; {rest}.")
        started, shown = time.monotonic(), 0.0
        while not self._schedule.done:
            slots = self._pool.slots()
            self._hand_out(slots)
            if not self._errands:
                time.sleep(0.1)
            for future in wait(self._errands, 0.25, FIRST_COMPLETED).done:
                self._receive(self._errands.pop(future), future)
            self._store.commit(if_due=True)
            if time.monotonic() - shown > max(0.2, len(self._schedule.tasks) * 1e-4):
                left, seconds = self._schedule.work_left()
                self._progress.update(
                    self._stored + self._trials, left, seconds and seconds / max(len(slots), 1), len(slots)
                )
                shown = time.monotonic()
        self._store.commit()
        if self._trials:
            self._progress.say(f"Ran {self._trials:,} trials in {duration(time.monotonic() - started)}.")

    def _hand_out(self, slots: list[str]) -> None:
        busy = {errand.slot for errand in self._errands.values()}
        # Slots that are with a group go first, so that no other has to prepare what they have.
        for slot in sorted((slot for slot in slots if slot not in busy), key=lambda slot: slot not in self._held):
            if place := self._schedule.next(slot, slots):
                job, parcels = self._job(*place)
                new = {name: parcels[name] for name in job.parcels if name not in self._held.get(slot, ())}
                self._held[slot] = job.parcels
                self._errands[self._pool.submit(slot, job, new)] = _Errand(slot, *place, job)
            elif slot not in self._held:
                break

    def _job(self, group: Group, task: Task) -> tuple[Job, dict[str, Any]]:
        case, (item, *training) = task.case, group.parcels
        pictures = task.claim_pictures() if task.wants_pictures else ()
        trials, wanted = (range(0), ()) if pictures else task.claim(self._schedule.portion(task))
        job = Job(
            case=task.key,
            group=group.key,
            seed=case.point.conditions.seed,
            point=case.point.values,
            chain=case.variant.digest,
            item=item,
            training=tuple(training) if case.variant.trains else None,
            trials=trials,
            wanted=wanted,
            pictures=pictures,
            pictured=task.pictured,
            keep=self._schedule.opening,
            seconds=2 * self._pool.job_seconds,
        )
        return job, self._shared | group.parcels | {job.chain: case.variant.chain}

    def _receive(self, errand: _Errand, future: Future[Any]) -> None:
        task, job = errand.task, errand.job
        try:
            reply = self._pool.reply(errand.slot, future)
        except WorkerLost as loss:
            reply = self._after_loss(errand, loss)
        if reply.lacks_parcels or reply.failure:
            self._held.pop(errand.slot, None)
        else:
            task.deaths = 0
            self._keep(task, reply)
            self._schedule.learn(errand.group, task, len(reply.trials), reply.seconds, reply.preparation, reply.batch)
        if reply.failure and not task.done:
            if reply.bad_input and not reply.account and task.is_first:
                raise ConfigError(f"chains.{task.name}: {reply.failure}")
            task.fail(reply.failure, reply.bad_input)
        if job.pictures:
            task.release_pictures(tuple(trial for trial in job.pictures if trial not in reply.pictures))
        else:
            task.release((job.trials, job.wanted), len(reply.trials))

    def _after_loss(self, errand: _Errand, loss: WorkerLost) -> Reply:
        self._schedule.leave(errand.slot)
        errand.task.deaths += 1
        if errand.task.deaths >= _MOST_DEATHS:
            return Reply(failure=f"{loss}\nThe worker died {_MOST_DEATHS} times in a row on this point.")
        self._progress.say("A worker died. Its trials are run again.")
        return Reply(lacks_parcels=True)

    def _keep(self, task: Task, reply: Reply) -> None:
        room = MOST_NOTICES - len(task.notices)
        fresh = [message for message in reply.notices if message not in task.notices][:room]
        task.notices += fresh
        if reply.account and (fresh or not task.recorded):
            self._store.put_case(task.key, task.case.recipe(), reply.account | {"notices": task.notices})
            task.recorded = True
        for message in fresh:
            _tell(self._manifest, f"{task.name}: {message}")
        for metric, columns in reply.scores.items():
            self._store.put_scores(task.key, metric, reply.trials, *columns)
        for trial, picture in reply.pictures.items():
            self._store.put_picture(task.key, trial, picture)
        self._trials += len(reply.trials)
