"""The workers of one replica: those that it owns, and those that it keeps on standby."""

import asyncio
import logging
from collections.abc import Callable, Collection, Coroutine
from contextlib import suppress
from typing import Final

from streamcover.service.group.assignor import Holdings
from streamcover.service.partition.worker import PartitionWorker, Shared
from streamcover.service.router.worker import RouterWorker
from streamcover.service.stage import ROUTER, label
from streamcover.service.tasks import cancel
from streamcover.service.telemetry.status import PartitionStatus, ServiceStatus

log = logging.getLogger(__name__)

_STAGGER_SECONDS: Final = 0.02
"""Many takeovers in step would hold the event loop, with their metadata, for a long turn."""


class Partitions:
    def __init__(
        self, shared: Shared, status: ServiceStatus, fail: Callable[[BaseException], None]
    ) -> None:
        self.owned: dict[int, PartitionWorker] = {}
        self._shared = shared
        self._status = status
        self._fail = fail
        self._standby: dict[int, tuple[PartitionWorker, asyncio.TimerHandle]] = {}
        self._tasks: dict[int, asyncio.Task[None]] = {}
        self._ending: set[asyncio.Task[None]] = set()

    def holdings(self) -> Holdings:
        standby = [n for n, (worker, _) in self._standby.items() if worker.holds_engine]
        return Holdings(owned=list(self.owned), standby=standby)

    async def pause(self, timeout: float) -> None:
        """Let batches under way commit, and start no more. Restores go on."""
        workers = list(self.owned.values())
        for worker in workers:
            worker.pause(True)
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                for worker in workers:
                    await worker.control.settled.wait()

    def assign(self, numbers: Collection[int], *, unbroken: bool = False) -> None:
        """Own just these. Unless ownership was `unbroken`, those that stay have to catch up."""
        for number in list(self.owned):
            if number not in numbers or not unbroken:
                self._release(number)
        for rank, number in enumerate(sorted(set(numbers) - self.owned.keys())):
            self._acquire(number, rank * _STAGGER_SECONDS)
        for worker in self.owned.values():
            worker.pause(self._status.stopping)
        self._status.standby = len(self._standby)

    async def close(self) -> None:
        self.assign(())
        for number in list(self._standby):
            self._forget(number)
        await asyncio.gather(*self._ending)

    def _acquire(self, number: int, delay: float) -> None:
        if number in self._standby:
            worker, timer = self._standby.pop(number)
            timer.cancel()
        else:
            worker = (RouterWorker if number == ROUTER else PartitionWorker)(self._shared, number)
        self.owned[number] = worker
        status = self._status.partitions[number] = PartitionStatus()
        self._tasks[number] = asyncio.create_task(self._run(worker, status, delay))

    async def _run(self, worker: PartitionWorker, status: PartitionStatus, delay: float) -> None:
        await asyncio.sleep(delay)
        try:
            await worker.run(status)
        except Exception as error:
            self._fail(error)

    def _release(self, number: int) -> None:
        del self._status.partitions[number]
        self._end(cancel(self._tasks.pop(number)))
        delay = self._shared.settings.standby_timeout
        timer = asyncio.get_running_loop().call_later(delay, self._forget, number)
        self._standby[number] = self.owned.pop(number), timer
        log.info("released a partition", extra={"partition": label(number)})

    def _forget(self, number: int) -> None:
        worker, timer = self._standby.pop(number)
        timer.cancel()
        self._end(worker.close())
        self._status.standby = len(self._standby)

    def _end(self, ending: Coroutine[None, None, None]) -> None:
        task = asyncio.create_task(ending)
        self._ending.add(task)
        task.add_done_callback(self._ending.discard)
