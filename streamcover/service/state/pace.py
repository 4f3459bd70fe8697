"""Sizes transactions by what the last ones took, so that none outlasts its timeout."""

from typing import Final

_FIRST_RECORDS: Final = 2000
_FIRST_BYTES: Final = 2**19
_LEAST_BYTES: Final = 2**15
"""If a transaction this small is slow, its size is not the reason."""
_TARGET_SECONDS: Final = 4
# The most by which a transaction may exceed the last. Growth is gradual because a broker lets ten
# seconds' worth of a quota through before it first throttles.
_GROWTH: Final = 3
_THROTTLED_GROWTH: Final = 1.25
# This is far below what a healthy cluster can write, so estimates of time are generous.
_USUAL_BYTES_PER_SECOND: Final = 2 * 2**20


class Pace:
    """It starts with small transactions, since a quota shows only after it has been exceeded."""

    def __init__(self, timeout: float) -> None:
        self.records = _FIRST_RECORDS
        """The most input records for the next transaction."""
        self.bytes = _FIRST_BYTES
        """The most bytes for the next part of a snapshot."""
        self._target = min(_TARGET_SECONDS, timeout / 4)
        self._bytes_per_second: float = _USUAL_BYTES_PER_SECOND
        self._timeouts = 0

    def seconds_for(self, size: int) -> float:
        """A generous guess at how long that many bytes take to write."""
        return size / self._bytes_per_second * (1 << min(self._timeouts, 6))

    def note_commit(self, records: int, size: int, seconds: float, *, throttled: bool) -> None:
        """Scale the limits so that the next transaction takes about the target time.

        `seconds` includes the wait that the brokers have asked for after the commit.
        """
        if records:
            self._timeouts = 0
        factor = min(self._target / max(seconds, 1e-6), _THROTTLED_GROWTH if throttled else _GROWTH)
        if size >= _LEAST_BYTES:
            slow = throttled or factor < 1
            rate = size / seconds / 2 if slow else _USUAL_BYTES_PER_SECOND
            self._bytes_per_second = min(rate, _USUAL_BYTES_PER_SECOND)
        if factor < 1 and size > _LEAST_BYTES:
            self._shrink(records, size, max(factor, _LEAST_BYTES / size))
        else:
            factor = factor if factor >= 1 else min(_GROWTH, _LEAST_BYTES / max(size, 1))
            self.records = max(self.records, int(records * factor) + 1)
            self.bytes = max(self.bytes, int(size * factor))

    def note_timeout(self, records: int, size: int) -> None:
        self._timeouts += 1
        self._shrink(records, size, 1 / 4)

    def _shrink(self, records: int, size: int, factor: float) -> None:
        self.records = max(1, min(self.records, int((records or self.records) * factor)))
        self.bytes = max(_LEAST_BYTES, int(size * factor))
