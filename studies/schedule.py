"""Which worker does what next.

Cases that share an item and a transmitter form a group. A worker stays with a group, so that it encodes and trains
once for the whole sweep. Only when every group is taken does it join another's, and repeat that preparation.
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from softbit.studies.inputs import digest_of
from softbit.studies.tasks import Task

_FIRST_CLAIM = 32
_LONGEST_PREPARATION = 2.0
"""Longer ones are mostly compilation, which a second worker finds done."""


@dataclass(eq=False)
class Group:
    key: str
    tasks: deque[Task] = field(default_factory=deque)
    preparation: float = 0.0

    @cached_property
    def parcels(self) -> dict[str, Any]:
        """The item, then the training set. They are held only while the group is being worked on."""
        case = self.tasks[0].case
        training = case.inputs.training(case.item) if case.variant.trains else {}
        return {case.item.digest: case.inputs.item(case.item), **training}

    def next(self, latest: Task | None) -> Task | None:
        """Return the worker's latest task if that has work, else one that nobody is on, else any with work."""
        while self.tasks and self.tasks[0].done:
            self.tasks.popleft()
        if latest and (latest.available or latest.wants_pictures):
            return latest
        shared = None
        for task in self.tasks:
            if task.wants_pictures or (task.available and not task.busy):
                return task
            if task.available and (shared is None or task.available > shared.available):
                shared = task
        return shared


class Schedule:
    def __init__(self, tasks: Iterable[Task], job_seconds: float) -> None:
        groups: dict[str, Group] = {}
        self.tasks = [task for task in tasks if not task.done]
        for task in self.tasks:
            case = task.case
            training = list(case.inputs.training(case.item)) if case.variant.trains else None
            key = digest_of([case.item.digest, case.source_versions, case.variant.transmitter, training])
            groups.setdefault(key, Group(key)).tasks.append(task)
        self._waiting = deque(groups.values())
        self._open: list[Group] = []
        self._places: dict[str, tuple[Group, Task]] = {}
        self._job_seconds = job_seconds
        self._paces: dict[Task | str, float] = {}
        self._batches: dict[str, int] = {}
        self._preparations: dict[str, float] = {}

    @property
    def done(self) -> bool:
        self._open = [group for group in self._open if not all(task.done for task in reversed(group.tasks))]
        return not self._waiting and not self._open

    def next(self, slot: str, slots: Iterable[str]) -> tuple[Group, Task] | None:
        """Return what a free slot should work on, if there is anything."""
        group, latest = self._places.get(slot, (None, None))
        task = group and group.next(latest)
        if not task and self._waiting:
            self._open.append(group := self._waiting.popleft())
            task = group.next(None)
        if not task:
            attended = {self._places[other][0] for other in slots if other != slot and other in self._places}
            worth = {g: self._seconds(g) for g in self._open if g.next(None)}
            worth = {g: seconds for g, seconds in worth.items() if g not in attended or seconds >= g.preparation}
            group = max(worth, key=lambda g: (g not in attended, worth[g]), default=None)
            task = group and group.next(None)
        if not (group and task):
            return None
        self._places[slot] = group, task
        return group, task

    def leave(self, slot: str) -> None:
        self._places.pop(slot, None)

    def portion(self, task: Task) -> int:
        """Return how many trials make a job: whole batches that take about the time wanted."""
        task.batch = self._batches.get(task.name, 1)
        if not (pace := self._pace(task)):
            return _FIRST_CLAIM
        return max(int(self._job_seconds / pace) // task.batch, 1) * task.batch

    def learn(self, group: Group, task: Task, trials: int, seconds: float, preparation: float, batch: int) -> None:
        group.preparation = max(group.preparation, min(preparation, _LONGEST_PREPARATION))
        self._batches[task.name] = task.batch = batch
        if preparation > 0.01:
            self._preparations[task.name] = min(preparation, self._preparations.get(task.name, preparation))
        if trials:
            self._paces[task] = self._paces[task.name] = max(seconds / trials, 1e-9)

    def work_left(self) -> tuple[int, float | None]:
        """Estimate the trials that are left, and the seconds that one worker would need for them."""
        self.tasks = [task for task in self.tasks if not task.done]
        known = [pace for name, pace in self._paces.items() if isinstance(name, str)]
        usual = sorted(known)[(len(known) - 1) // 2] if known else 0.0
        trials, seconds, previous = 0, 0.0, 0
        for task in self.tasks:
            # A point that has not begun is taken to stop where its neighbour will.
            previous = max(task.expected or previous, task.goal)
            trials += (left := task.left(previous))
            seconds += left * (self._pace(task) or usual)
        seconds += sum(self._preparations.get(group.tasks[0].name, 0) for group in self._waiting)
        return trials, seconds if known else None

    def _pace(self, task: Task) -> float | None:
        """Seconds for each trial."""
        return self._paces.get(task) or self._paces.get(task.name)

    def _seconds(self, group: Group) -> float:
        left = ((task, task.left(max(task.expected or 0, task.goal), claimed=False)) for task in group.tasks)
        return sum(count * (self._pace(task) or _LONGEST_PREPARATION) for task, count in left)
