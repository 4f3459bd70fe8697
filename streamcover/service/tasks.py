"""Runs coroutines side by side."""

import asyncio
from collections.abc import Coroutine
from typing import Any


async def race(*coroutines: Coroutine[Any, Any, object]) -> None:
    """Run the coroutines until one ends, cancel the rest, and raise that one's error, if any."""
    tasks = [asyncio.create_task(coroutine) for coroutine in coroutines]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        await cancel(*tasks)
    for task in tasks:
        if task in done:
            task.result()


async def cancel(*tasks: asyncio.Task[Any]) -> None:
    """Cancel the tasks and wait for them, even if the caller is cancelled meanwhile."""
    pending = set(tasks)
    interrupted = False
    while pending := {task for task in pending if task.cancel()}:
        try:
            # Cancel again after a while, because a library can swallow a cancellation that arrives
            # just as its own wait ends.
            await asyncio.wait(pending, timeout=5)
        except asyncio.CancelledError:
            interrupted = True
    for task in tasks:
        if not task.cancelled():
            task.exception()
    if interrupted:
        raise asyncio.CancelledError
