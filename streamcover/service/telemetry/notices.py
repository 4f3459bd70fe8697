"""Logs a partition's waits, rejections and problems, without flooding the log."""

import logging
import time
from collections import Counter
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


class Notices:
    """Call `tick` about once a second."""

    def __init__(self, partition: int | str) -> None:
        self._partition = partition
        self._waiting_since = inf
        self._stale = False
        self._strays_due = inf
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
        self._say_strays(status, now)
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

    def _say_strays(self, status: PartitionStatus, now: float) -> None:
        """Log copies on undeclared vertices after a pause, since a declaration may follow."""
        stats = status.stats
        # With a table of vertices, these copies are already logged as a problem of the table.
        if not stats or not stats.stray_copies or status.undeclared:
            self._strays_due = inf
        elif self._strays_due == inf:
            self._strays_due = now + _WAIT_SECONDS
        elif self._strays_due <= now:
            facts = {"partition": self._partition, "copies": stats.stray_copies}
            log.warning("%s", stray_copies_notice(stats.stray_copies), extra=facts)
            self._strays_due = now + _PROBLEM_SECONDS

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
