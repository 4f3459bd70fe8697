"""Lets event time follow the wall clock while no event moves it."""

from streamcover.service.settings import ServiceSettings


class IdleClock:
    """Adds the wall time that has passed since the last input to that input's event time.

    It never uses the wall clock's own value as event time. That would expire all edges at once when
    old events are replayed.
    """

    def __init__(self, settings: ServiceSettings, anchor: tuple[int, int] | None) -> None:
        self.anchor = anchor
        """The latest event time from the input and the wall time at that moment, in ms."""
        self._settings = settings
        self._next_expiry: int | None = None

    def observe(
        self, before: int | None, clock: int | None, next_expiry: int | None, wall: int
    ) -> None:
        """Note the engine's clock after a batch. `before` is what it would be with no input."""
        self._next_expiry = next_expiry
        if clock is None:
            self.anchor = None
        elif clock != before or self.anchor is None:
            self.anchor = clock, wall

    def due(self, wall: int) -> int | None:
        """Return the event time to advance to, or None if nothing would have expired by then."""
        if not self._settings.idle_expiry or self.anchor is None or self._next_expiry is None:
            return None
        event_time, then = self.anchor
        now = event_time + wall - then - round(self._settings.idle_expiry_delay * 1000)
        return now if now >= self._next_expiry else None
