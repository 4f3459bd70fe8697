"""Hands records from a thread that blocks on reading them to an event loop that sends them."""

import asyncio
import threading
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import suppress
from typing import Generic, TypeVar

Item = TypeVar("Item")

_CHUNK = 4096
_CHUNK_BYTES = 4 << 20


class RecordQueue(Generic[Item]):
    """A bounded queue from one reading thread to one event loop.

    The loop takes everything that is waiting, so a fast source moves in large chunks, and a slow
    one, such as a pipe, moves item by item. The reader waits when a full chunk is not yet taken.
    """

    def __init__(self, size: Callable[[Item], int]) -> None:
        self._size = size
        self._items: deque[Item] = deque()
        self._wanted = threading.Event()
        self._wake: Callable[[], object] = lambda: None
        self._closed = False

    def fill(self, items: Iterable[Item]) -> None:
        """Pass on `items` until they end or the queue is closed.

        Call it from the reading thread.
        """
        self._wanted.wait()
        if self._closed:
            return
        queue, size, held = self._items, self._size, 0
        for item in items:
            queue.append(item)
            held += size(item)
            if len(queue) <= 1:
                self._wake()
            elif len(queue) >= _CHUNK or held >= _CHUNK_BYTES:
                self._wanted.clear()
                if queue and not self._closed:
                    self._wanted.wait()
                held = 0
            if self._closed:
                return

    def close(self) -> None:
        """End the queue, from either side. Items that are in it already are still given out."""
        self._closed = True
        self._wanted.set()
        self._wake()

    async def chunks(self) -> AsyncIterator[list[Item]]:
        loop, arrived = asyncio.get_running_loop(), asyncio.Event()

        def wake() -> None:
            with suppress(RuntimeError):  # The loop has ended.
                loop.call_soon_threadsafe(arrived.set)

        self._wake = wake
        while True:
            arrived.clear()
            closed = self._closed
            chunk = [self._items.popleft() for _ in range(len(self._items))]
            self._wanted.set()
            if chunk:
                yield chunk
            elif closed:
                return
            else:
                await arrived.wait()
