"""Tries several ways to do one thing, so that a way that is silent costs only a moment."""

import asyncio
from collections.abc import Iterable
from typing import Final, TypeVar

T = TypeVar("T")

HEAD_START_SECONDS: Final = 0.25


async def first_to_succeed(attempts: Iterable[asyncio.Task[T]]) -> asyncio.Task[T] | None:
    """Return the first task that ends without an exception, or None when all have failed.

    `attempts` should create each task only when it is asked for. The next one is asked for as soon
    as one fails, or the last has had its head start. The caller must deal with those that lose.
    """
    untried, running = iter(attempts), set[asyncio.Task[T]]()
    while (latest := next(untried, None)) or running:
        if latest:
            running.add(latest)
        patience = HEAD_START_SECONDS if latest else None
        done, running = await asyncio.wait(
            running, timeout=patience, return_when=asyncio.FIRST_COMPLETED
        )
        if succeeded := [task for task in done if not (task.cancelled() or task.exception())]:
            return succeeded[0]
    return None
