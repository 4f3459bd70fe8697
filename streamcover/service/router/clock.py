"""Decides when the router sends its event time to the engines.

Edges expire and idle copies stop by event time. An engine behind the router sees only some of the
input, so its own events may not move its clock for long. It cannot follow the wall clock either,
since it cannot tell a quiet input from a router that is behind. So the router keeps the clock, and
sends it to every engine in a record that is called a tick.

While input moves the clock, a tick goes out with a batch, at most four times a second. When input
stops, the router advances its clock by the wall time that passes, as a lone engine would. But it
does not know what will expire when, so it advances in steps:

1. At first each step is a hundredth of the shortest wait, which is `ttl` or `scale_down_delay`.
2. That goes on for the `ttl` and twice the delay. By then every edge has expired, and the delay
   that this started has ended.
3. With no delay, nothing more can change, and the ticks stop. The end of one delay can start
   another, so with a delay they go on in long steps.
"""

import time
from math import inf
from typing import Final

from streamcover.routing.expiry import milliseconds
from streamcover.service.partition.expiry import IdleClock
from streamcover.service.partition.loop import wall_clock
from streamcover.service.settings import ServiceSettings

_TICK_SECONDS: Final = 0.25
_LONG_STEP_SECONDS: Final = 10


class RouterClock:
    """Event times and waits are in milliseconds.

    The engines always learn the latest time: a change is either sent with its batch, or stays in
    `_unsent` until `due` asks for an empty batch to carry it.
    """

    def __init__(self, settings: ServiceSettings, anchor: tuple[int, int] | None) -> None:
        self._idle = IdleClock(settings, anchor)
        self._delay = milliseconds(settings.scale_down_delay)
        self._waits = list(filter(None, [milliseconds(settings.ttl), self._delay, self._delay]))
        self._unsent: int | None = None
        self._sent_at = -inf

    @property
    def anchor(self) -> tuple[int, int] | None:
        """The value of the head's `clock`."""
        return self._idle.anchor

    def note_batch(self, before: int | None, clock: int | None, *, had_input: bool) -> bool:
        """Note the event time before and after a batch. Return whether to send a tick with it."""
        if clock is None or not self._waits:
            return False
        self._plan_next_step(before if had_input else clock, clock)
        # A new owner cannot know whether the previous one sent its latest time.
        if clock != before or self._sent_at == -inf:
            self._unsent = clock
        if self._unsent is None or not self._may_send():
            return False
        self._unsent, self._sent_at = None, time.monotonic()
        return True

    def due(self) -> int | None:
        """Return the event time for an empty batch, if one is needed while no input waits."""
        return (self._idle.due(wall_clock()) or self._unsent) if self._may_send() else None

    def _plan_next_step(self, without_input: int | None, clock: int) -> None:
        short_step = max(min(self._waits) // 100, milliseconds(_TICK_SECONDS))
        self._idle.observe(without_input, clock, clock + short_step, wall_clock())
        if self.anchor and clock > self.anchor[0] + sum(self._waits):
            long_step = max(self._delay, milliseconds(_LONG_STEP_SECONDS))
            following = clock + long_step if self._delay else None
            self._idle.observe(clock, clock, following, wall_clock())

    def _may_send(self) -> bool:
        return time.monotonic() - self._sent_at >= _TICK_SECONDS
