"""Logs a partition's waits, rejections and problems, without flooding the log."""

import logging
import time
from collections import Counter
from collections.abc import Callable
from math import inf
from typing import Any, Final

from streamcover.engine.views import stray_copies_notice
from streamcover.rows.problems import PASSING, STALE_ROWS
from streamcover.service.telemetry.status import EXPLANATIONS, PartitionStatus, Reason

log = logging.getLogger(__name__)

_WAIT_SECONDS: Final = 5
_QUIET_SECONDS: Final = 10
_REPEAT_SECONDS: Final = 60
_PROBLEM_SECONDS: Final = 600


def _excess_notice(copies: int) -> str:
    return (
        f"The cover has excess copies ({copies:,} in all), which are above a limit or too small "
        "for their edge. `streamcover inspect` shows their graphs. Raise the limits or the "
        "capacities, or give the edges more endpoints."
    )


class Notices:
    """Call `tick` about once a second."""

    def __init__(self, partition: int | str) -> None:
        self._partition = partition
        self._waiting_since = inf
        self._stale = False
        self._copies_due: dict[Callable[[int], str], float] = {}
        """When each notice about copies that now applies is to be logged next."""
        self._problems_due: dict[str, float] = {}
        """When each kind of problem that the tables now have is to be logged next."""
        self._reason: Reason | None = None
        self._reason_said = self._rejections_said = -inf
        self._rejections: Counter[str] = Counter()
        self._example: dict[str, Any] = {}

    def tick(self, status: PartitionStatus) -> None:
        now = time.monotonic()
        self._say_why(status, now)
        if status.stale_rows and not self._stale:
            facts = {"partition": self._partition, "rows": status.stale_rows}
            log.warning(STALE_ROWS, extra=facts)
        self._stale = bool(status.stale_rows)
        self._say_problems(status, now)
        self._say_copies(status, now)
        if now - self._rejections_said >= _QUIET_SECONDS:
            self.say_rejections()

    def note_rejections(self, reasons: Counter[str], example: dict[str, Any]) -> None:
        self._rejections += reasons
        self._example = self._example or example
        if time.monotonic() - self._rejections_said >= _QUIET_SECONDS:
            self.say_rejections()

    def say_rejections(self) -> None:
        if self._rejections:
            count, reasons = self._rejections.total(), dict(self._rejections)
            facts = {"partition": self._partition, "records": count, "reasons": reasons}
            log.warning("sent records to the dead-letter topic", extra=facts | self._example)
            self._rejections, self._example = Counter(), {}
            self._rejections_said = time.monotonic()

    def _say_problems(self, status: PartitionStatus, now: float) -> None:
        """A problem that may pass by itself is logged only once it has lasted for a while."""
        problems, known = status.table_problems, self._problems_due
        first = {p.kind: now + _QUIET_SECONDS * (p.kind in PASSING) for p in problems}
        due = self._problems_due = {kind: known.get(kind, at) for kind, at in first.items()}
        for problem in [problem for problem in problems if due[problem.kind] <= now]:
            facts = {"partition": self._partition, "problem": problem.kind}
            log.warning("%s.", problem, extra=facts)
            due[problem.kind] = now + _PROBLEM_SECONDS

    def _say_copies(self, status: PartitionStatus, now: float) -> None:
        """Log unwanted copies only after a pause, since the events that remove them may follow."""
        stats, due = status.stats, self._copies_due
        # With a table of vertices, stray copies are already logged as a problem of the table.
        strays = stats.stray_copies if stats and not status.undeclared else 0
        excess = stats.excess_copies if stats else 0
        for notice, copies in ((stray_copies_notice, strays), (_excess_notice, excess)):
            if not copies:
                due.pop(notice, None)
            elif due.setdefault(notice, now + _WAIT_SECONDS) <= now:
                facts = {"partition": self._partition, "copies": copies}
                log.warning("%s", notice(copies), extra=facts)
                due[notice] = now + _PROBLEM_SECONDS

    def _say_why(self, status: PartitionStatus, now: float) -> None:
        reason, seconds = status.reason, status.backlog.seconds
        if reason is None or seconds < _WAIT_SECONDS:
            if self._reason:
                log.info("caught up with the input", extra={"partition": self._partition})
            self._reason, self._waiting_since = None, inf
            return
        # Wait before logging, since a new owner often works off old input at once.
        self._waiting_since = min(self._waiting_since, now)
        pause = _REPEAT_SECONDS if reason == self._reason else _QUIET_SECONDS
        if now - self._waiting_since >= _WAIT_SECONDS and now - self._reason_said >= pause:
            self._reason, self._reason_said = reason, now
            facts = {"reason": reason, "records": status.lag, "seconds": round(seconds)}
            text = EXPLANATIONS[reason]
            log.warning("input waits: %s", text, extra={"partition": self._partition, **facts})
