"""Progress on standard error: a bar on a terminal, and plain lines anywhere else."""

import sys
import time
from contextlib import ExitStack
from typing import Any, Self

_LINE_SECONDS = 10.0


class Progress(ExitStack):
    """A context in which `say` prints a line and `update` moves the bar. Unless `shown`, both do nothing."""

    def __init__(self, shown: bool) -> None:
        super().__init__()
        self._shown = shown
        self._bar: Any = None
        self._started = time.monotonic()
        self._due = self._started + 2

    def __enter__(self) -> Self:
        if not self._shown or not ((sys.stderr and sys.stderr.isatty()) or "IPython" in sys.modules):
            return self  # which spares a batch job the import of rich
        from rich import progress
        from rich.console import Console

        console = Console(stderr=True)
        if console.is_terminal or console.is_jupyter:
            text = progress.TextColumn("{task.description}", markup=False)
            columns = progress.SpinnerColumn(), progress.BarColumn(24), text
            self._bar = self.enter_context(progress.Progress(*columns, console=console, transient=True))
            self._task = self._bar.add_task("Starting", total=None)
        return self

    def close(self) -> None:
        """Take the bar away."""
        super().close()
        self._bar = None

    def say(self, line: str) -> None:
        if self._bar:
            self._bar.console.print(line, markup=False, highlight=False, emoji=False, soft_wrap=True)
        elif self._shown:
            print(line, file=sys.stderr, flush=True)

    def update(self, done: int, left: int, seconds: float | None, workers: int) -> None:
        """Show the trials that are done and left, and the time that those should take."""
        share = done / max(done + left, 1)
        text = f"{share:.0%}: {done:,} of {done + left:,} trials"
        if not workers:
            text += ", waiting for workers"
        else:
            text += ", compiling and encoding" if seconds is None else f", about {duration(seconds)} left"
        if self._bar:
            self._bar.update(self._task, description=text, total=1, completed=share)
        elif (now := time.monotonic()) >= self._due:
            self._due = now + min(max((now - self._started) / 10, _LINE_SECONDS), 300)
            self.say(text)


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"
