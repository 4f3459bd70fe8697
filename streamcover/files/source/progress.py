"""A progress bar for work that turns out to be long. It shows on a terminal only."""

import sys
import time
from typing import TYPE_CHECKING, Self

from streamcover.text import printable

if TYPE_CHECKING:
    from rich.progress import Progress

QUIET_SECONDS = 0.5


class Meter:
    """A progress bar on standard error, shown after a short wait and erased at the end."""

    def __init__(self, label: str, *, enabled: bool = True, since: float | None = None) -> None:
        """`since` is when the user began to wait, on the monotonic clock."""
        self._label = printable(label)
        self._enabled = enabled and sys.stderr is not None and sys.stderr.isatty()
        self._show_at = (since or time.monotonic()) + QUIET_SECONDS
        self._bar: Progress | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def update(self, done: float, total: float | None, detail: str) -> None:
        if not self._enabled or time.monotonic() < self._show_at:
            return
        if self._bar is None:
            self._bar = _new_bar()
            self._bar.add_task(self._label, total=total, completed=int(done), detail=detail)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], total=total, completed=done, detail=detail)


def _new_bar() -> "Progress":
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TextColumn("{task.fields[detail]}", markup=False),
        console=Console(file=sys.stderr, markup=False, emoji=False, highlight=False),
        transient=True,
        redirect_stdout=False,
    )
