"""Repeats a request through a lost broker, a moving leader or a busy coordinator."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from typing import Final, TypeVar

from aiokafka import errors

from streamcover.kafka.errors import is_retriable

log = logging.getLogger(__name__)
T = TypeVar("T")

_WARN_AFTER_SECONDS: Final = 2
_WARN_EVERY_SECONDS: Final = 30
# A broker gives these errors for about a millisecond while a transaction's coordinator is busy.
# They are retried at once, and with no new look-up of addresses.
_MOMENTARY: Final = (errors.ConcurrentTransactions, errors.NotEnoughReplicasError)


async def retrying(goal: str, attempt: Callable[[], Awaitable[T]], forget: Callable[[], None]) -> T:
    """Try for as long as the caller waits. `forget` drops the addresses that may be out of date."""
    began = time.monotonic()
    warn_at = _WARN_AFTER_SECONDS + began
    while True:
        try:
            return await attempt()
        except errors.KafkaError as error:
            if not is_retriable(error):
                raise
            now = time.monotonic()
            if now >= warn_at:
                log.warning("cannot %s yet: %r", goal, error)
                warn_at = now + _WARN_EVERY_SECONDS
            if isinstance(error, _MOMENTARY) and now - began < 1:
                pause = max((now - began) / 4, 0.001)
            else:
                pause = min(max((now - began) / 2, 0.02), 0.5)
                forget()
        await asyncio.sleep(pause)
