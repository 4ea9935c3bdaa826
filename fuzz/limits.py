"""Running cases in a child process, where a hang, a crash or a huge allocation becomes a finding. Linux only."""

import multiprocessing
import resource
import signal
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

from numba.core import event

from softbit import SoftbitError, collected_notices

_HANG_SECONDS = 120  # of processor time, which leaves room to compile a kernel
_HEADROOM = 3 << 30
_FORK = multiprocessing.get_context("fork")


class Bounds(NamedTuple):
    seconds: float
    megabytes: float


class Cost(NamedTuple):
    """What one case took. Its time is the processor's, so a busy machine does not change it."""

    seconds: float = 0.0
    megabytes: float = 0.0
    """How far the peak of resident memory has risen since the child began."""

    refusal: str = ""
    """The message, if it ended in one of softbit's own errors."""

    fault: str = ""

    def complaint(self, bounds: Bounds) -> str:
        if self.fault or (self.seconds <= bounds.seconds and self.megabytes <= bounds.megabytes):
            return self.fault
        return "took {:.2f} s and {:.0f} MB, where {:.3g} s and {:.0f} MB are allowed".format(*self[:2], *bounds)


Case = Callable[[], object]


def measured(case: Case, start_megabytes: float) -> Cost:
    """Run a case in this process."""
    refusal, fault, began = "", "", time.process_time()
    with _compiling() as compiling, collected_notices():
        try:
            case()
        except SoftbitError as error:
            refusal = str(error)
        except Exception:
            fault = traceback.format_exc(limit=-4)
    return Cost(time.process_time() - began - sum(compiling), peak_megabytes() - start_megabytes, refusal, fault)


def costs(make: Callable[[int], Case], numbers: range, bounds: Bounds) -> Iterator[tuple[int, Cost]]:
    """Yield the cost of each numbered case.

    A case that passes the bounds is run again in a child of its own, since the peak of memory may be an earlier one's.
    """
    while numbers:
        done = list(_in_child(make, numbers, bounds))
        if (last := done[-1]).complaint(bounds) and not last.fault:
            (done[-1],) = _in_child(make, numbers[len(done) - 1 : len(done)], bounds)
        yield from zip(numbers, done, strict=False)
        numbers = numbers[len(done) :]


def _in_child(make: Callable[[int], Case], numbers: range, bounds: Bounds) -> Iterator[Cost]:
    """Stop after the first case that passes the bounds."""

    def work(results: Connection) -> None:
        start = limit_memory()
        for number in numbers:
            signal.setitimer(signal.ITIMER_PROF, _HANG_SECONDS)  # its signal ends the process, in native code too
            results.send(cost := measured(make(number), start))
            if cost._replace(fault="").complaint(bounds):
                return

    return forked(work, lambda status: Cost(fault=f"the process ended with status {status}: a crash or a hang"))


def forked(work: Callable[[Connection], None], on_death: Callable[[int], Any]) -> Iterator[Any]:
    """Yield what `work` sends from a child process, and then `on_death` of its status if that is not 0."""
    here, there = _FORK.Pipe(duplex=False)
    child = _FORK.Process(target=work, args=(there,))
    child.start()
    there.close()
    try:
        while True:
            yield here.recv()
    except EOFError:
        child.join()
        if child.exitcode:
            yield on_death(child.exitcode)
    finally:
        child.kill()
        here.close()


def limit_memory() -> float:
    """Make a huge allocation fail in this process, and return the peak of its resident memory so far."""
    mapped = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (mapped + _HEADROOM, resource.getrlimit(resource.RLIMIT_AS)[1]))
    return peak_megabytes()


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


class _Stopwatch(event.Listener):
    def __init__(self) -> None:
        self.depth, self.readings = 0, list[float]()

    def on_start(self, _: object) -> None:
        self.depth += 1
        if self.depth == 1:
            self.readings.append(-time.process_time())

    def on_end(self, _: object) -> None:
        self.depth -= 1
        if self.depth == 0:
            self.readings.append(time.process_time())


@contextmanager
def _compiling() -> Iterator[list[float]]:
    """The list sums to the time spent on compiling or loading kernels, which is paid once and is no case's own."""
    with event.install_listener("numba:compiler_lock", stopwatch := _Stopwatch()):
        yield stopwatch.readings
