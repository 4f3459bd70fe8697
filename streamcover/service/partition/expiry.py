"""Lets event time follow the wall clock while no event moves it."""

from streamcover.service.settings import ServiceSettings


class IdleClock:
    """Only the time that has passed is taken from the wall, so old events replay as they were."""

    def __init__(self, settings: ServiceSettings, anchor: tuple[int, int] | None) -> None:
        self.anchor = anchor
        """The event time that input last brought, and the wall time then, in milliseconds."""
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
        """The event time to move on to, if an edge has expired or a delay ended by then."""
        if not self._settings.idle_expiry or self.anchor is None or self._next_expiry is None:
            return None
        event_time, then = self.anchor
        now = event_time + wall - then - round(self._settings.idle_expiry_delay * 1000)
        return now if now >= self._next_expiry else None
