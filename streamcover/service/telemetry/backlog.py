"""How much input waits for one partition, and for how long it has. It does no I/O."""

import time
from bisect import bisect_right
from collections import deque
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from math import inf
from operator import itemgetter
from typing import Final

from streamcover.kafka.records import RecordBatch

SILENCE_SECONDS: Final = 10
"""If no broker has reported a log's end for this long, input may be waiting unseen."""
_MAX_MARKS: Final = 4096


@dataclass
class _Log:
    committed: int
    fetched: int
    stable_end: int = 0
    end: int = 0
    heard_at: float = field(default_factory=time.monotonic)
    first_end: float = inf
    """The end at the first look. For records below it, only timestamps say when they came."""
    arrivals: deque[tuple[int, float]] = field(default_factory=deque)
    """Offsets, each with the time at which the log was first seen to reach it."""
    stamps: deque[tuple[int, float]] = field(default_factory=deque)
    """The ends of fetched batches that lie below `first_end`, each with its first timestamp."""

    def waited(self) -> float:
        seen = time.monotonic() - self.arrivals[0][1] if self.arrivals else 0
        return max(seen, time.time() - self.stamps[0][1] if self.stamps else 0)


class Backlog:
    """It is kept across takeovers, so that a failure does not reset the age of waiting input."""

    def __init__(self) -> None:
        self.buffered = 0
        """The number of records that have been fetched, but not committed."""
        self.ordered = False
        """Whether the logs are merged by time, so that an open transaction in one holds up all."""
        self._logs: dict[Hashable, _Log] = {}

    def __contains__(self, log: Hashable) -> bool:
        return log in self._logs

    @property
    def records(self) -> int | None:
        """The number of waiting records, or None until some log's end is known.

        Each offset that has not been fetched counts as a record.
        """
        logs = [log for log in self._logs.values() if log.first_end < inf]
        return self.buffered + sum(max(0, log.end - log.fetched) for log in logs) if logs else None

    @property
    def seconds(self) -> float:
        """How long the oldest record has waited, or may have if the brokers are silent."""
        waited = max(map(_Log.waited, self._logs.values())) if self.records else 0
        return max(waited, self.silence if self.silent else 0)

    @property
    def silence(self) -> float:
        """The longest time for which the brokers have not reported some log's end."""
        now = time.monotonic()
        return now - min((log.heard_at for log in self._logs.values()), default=now)

    @property
    def silent(self) -> bool:
        return self.silence > SILENCE_SECONDS

    @property
    def blocked(self) -> bool:
        """Whether input waits only because a producer has not ended its transaction."""
        logs = self._logs.values()
        if self.ordered:
            return any(log.stable_end <= log.committed < log.end for log in logs)
        unreadable = all(log.fetched >= log.stable_end for log in logs)
        return bool(self.records) and not self.buffered and unreadable

    def first_seen(self, log: Hashable, offset: int) -> float:
        """Return when the log was first seen to hold the offset, or now if it has not been."""
        arrivals = self._logs[log].arrivals
        index = bisect_right(arrivals, offset, key=itemgetter(0))
        return arrivals[index][1] if index < len(arrivals) else time.monotonic()

    def heard_within(self, log: Hashable, seconds: float) -> bool:
        known = self._logs[log]
        return known.first_end < inf and time.monotonic() - known.heard_at < seconds

    def note_committed(self, log: Hashable, offset: int) -> None:
        known = self._logs.setdefault(log, _Log(offset, offset))
        known.committed, known.fetched = offset, max(offset, known.fetched)
        for marks in (known.arrivals, known.stamps):
            while marks and marks[0][0] <= offset:
                marks.popleft()

    def note_ends(self, log: Hashable, stable_end: int, end: int) -> None:
        known, now = self._logs[log], time.monotonic()
        if end > (known.arrivals[-1][0] if known.arrivals else known.committed):
            _mark(known.arrivals, end, now)
        known.stable_end, known.end, known.heard_at = stable_end, end, now
        known.first_end = min(known.first_end, end)

    def note_fetched(self, log: Hashable, offset: int, batches: Iterable[RecordBatch]) -> None:
        known = self._logs[log]
        known.fetched = offset
        for batch in batches:
            new = not known.stamps or batch.end > known.stamps[-1][0]
            if new and batch.offset < known.first_end and batch.timestamp > 0:
                _mark(known.stamps, batch.end, batch.timestamp / 1000)

    def drop_fetched(self) -> None:
        """Forget the buffered records, which will be fetched again."""
        self.buffered = 0
        for log in self._logs.values():
            log.fetched = log.committed


def _mark(marks: deque[tuple[int, float]], offset: int, moment: float) -> None:
    """Append a mark. If there are too many, first merge each pair, keeping the earlier time."""
    if len(marks) >= _MAX_MARKS:
        pairs = [(marks.popleft()[1], marks.popleft()[0]) for _ in range(len(marks) // 2)]
        marks.extend((end, first) for first, end in pairs)
    marks.append((offset, moment))
