"""Gives each of a replica's partitions the role that the table in `roles.py` calls for.

A role changes in `_change` alone. That method never waits: it starts or cancels the partition's
task, and the runner makes sure that one task has ended before the next begins.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Coroutine
from dataclasses import dataclass, field
from typing import Final

from streamcover.service.errors import ServiceError
from streamcover.service.group.messages import Assignment, Holdings
from streamcover.service.group.roles import FOLLOWING, OWNING, Cause, Role, after
from streamcover.service.memory import NEW_PARTITIONS, STANDBYS, NoRoom
from streamcover.service.partition.room import Decline
from streamcover.service.partition.runner import PartitionRunner
from streamcover.service.partition.shared import Shared
from streamcover.service.router.runner import RouterRunner
from streamcover.service.stage import ROUTER, label, title
from streamcover.service.tasks import cancel
from streamcover.service.telemetry.status import PartitionStatus, ServiceStatus, StandbyStatus

log = logging.getLogger(__name__)

_STAGGER_SECONDS: Final = 0.005
"""The gap between takeovers. Many at the same moment would block the event loop."""
_HANDOVER_SECONDS: Final = 5
_MAINTAIN_SECONDS: Final = 0.05
_SECONDS_PER_ENTRY: Final = 0.001
_DROP_ORDER: Final = {
    Role.LINGERING: STANDBYS,
    Role.STANDBY: STANDBYS,
    Role.WARMING_UP: NEW_PARTITIONS,
}
"""The roles whose engines are dropped as memory fills, in order, and the share at which each is."""


@dataclass
class _Entry:
    """A partition of which this replica has an engine."""

    runner: PartitionRunner
    role: Role = Role.NONE
    since: float = 0
    task: asyncio.Task[None] | None = None
    standby: StandbyStatus = field(default_factory=StandbyStatus)


class Partitions:
    def __init__(
        self, shared: Shared, status: ServiceStatus, fail: Callable[[BaseException], None]
    ) -> None:
        self.owned: dict[int, PartitionRunner] = {}
        self.assignment = Assignment()
        self._shared, self._status, self._fail = shared, status, fail
        self._declined = shared.room.declined
        self._entries: dict[int, _Entry] = {}
        self._ending: set[asyncio.Task[None]] = set()
        self._next_start = 0.0
        self._closing = False

    @property
    def interval(self) -> float:
        """The pause between two checks of all partitions. It grows with their number."""
        return max(_MAINTAIN_SECONDS, len(self._entries) * _SECONDS_PER_ENTRY)

    def roles(self) -> dict[int, Role]:
        return {number: entry.role for number, entry in self._entries.items()}

    def holdings(self) -> Holdings:
        roles, states = self.roles(), {n: entry.runner.local for n, entry in self._entries.items()}
        owned = {number for number, role in roles.items() if role is Role.ACTIVE}
        standby = roles.keys() - owned
        return Holdings(
            owned=owned,
            cold={number for number in owned if states[number].cold},
            standby=standby,
            warm={n for n in standby if states[n].warm or roles[n] is Role.HANDING_OVER},
            lingering={number for number in standby if roles[number] is Role.LINGERING},
            declined=set(self._declined),
            unfit={number for number, decline in self._declined.items() if decline.cannot_own},
            leaving=self._status.stopping,
        )

    def assign(self, assignment: Assignment, *, unbroken: bool = True) -> None:
        """Apply a new assignment.

        `unbroken` is false if this replica has missed a generation. The partitions that it keeps
        then check that no other replica has owned them meanwhile.
        """
        if self._closing:
            return
        self.assignment = assignment
        if not unbroken:
            self.recheck_ownership()
        first = sorted(assignment.owned), sorted(assignment.warming), sorted(assignment.standby)
        for number in dict.fromkeys([*first[0], *first[1], *first[2], *self._entries]):
            self._apply_assignment(number)
        self._note_readiness()

    def recheck_ownership(self) -> None:
        """Have each running partition check that no other replica has taken it over."""
        for runner in self.owned.values():
            runner.recheck_ownership()

    def cut_off(self) -> None:
        self.assignment = self.assignment.model_copy(update={"owned": set()})
        for number in list(self._entries):
            self._change(number, Cause.CUT_OFF)

    async def maintain(self) -> None:
        """Make the changes that time and memory call for, until cancelled."""
        while True:
            await asyncio.sleep(self.interval)
            for number in self._shared.room.reconsider():
                self._apply_assignment(number)
            for number, entry in list(self._entries.items()):
                self._expire(number, entry)
            held = sum(entry.runner.local.needs for entry in self._entries.values())
            await self._shared.room.trim(held)
            await self._shed_one()
            self._note_readiness()

    async def release_all(self) -> None:
        """Let the batches under way commit, and start no more."""
        self.assign(Assignment())
        self._closing = True
        while self.owned:  # noqa: ASYNC110
            await asyncio.sleep(_MAINTAIN_SECONDS / 10)

    async def close(self) -> None:
        self.cut_off()
        for number in list(self._entries):
            self._change(number, Cause.DISCARD)
        await asyncio.gather(*self._ending)

    def _apply_assignment(self, number: int) -> None:
        cause, decline = self.assignment.about(number), self._declined.get(number)
        if decline and (cause is Cause.STAND_BY or (cause is Cause.WARM_UP and decline.cannot_own)):
            cause = Cause.OMIT
        self._change(number, cause)

    def _change(self, number: int, cause: Cause) -> None:
        entry = self._entries.get(number)
        before = entry.role if entry else Role.NONE
        if (role := after(before, cause)) is before:
            return
        kind = RouterRunner if number == ROUTER else PartitionRunner
        entry = self._entries[number] = entry or _Entry(kind(self._shared, number))
        entry.role, entry.since = role, time.monotonic()
        log.info("new role", extra={"partition": label(number), "role": role, "cause": cause})
        if before in OWNING and role not in OWNING:
            del self.owned[number], self._status.partitions[number]
        self._enter(number, entry, before)
        self._status.standbys.pop(number, None)
        if role in (Role.STANDBY, Role.WARMING_UP):
            self._status.standbys[number] = entry.standby
        self._status.standby = len(self._entries) - len(self.owned)
        self._expire(number, entry)

    def _enter(self, number: int, entry: _Entry, before: Role) -> None:
        if entry.role is Role.ACTIVE:
            self.owned[number] = entry.runner
            status = self._status.partitions[number] = PartitionStatus()
            self._start(entry, self._own(number, entry.runner, status))
        elif entry.role is Role.HANDING_OVER:
            entry.runner.release()
        elif entry.role is Role.NONE:
            del self._entries[number]
            self._start(entry, None)
            self._end(entry.runner.close())
        elif before not in FOLLOWING:
            entry.standby = StandbyStatus()
            self._start(entry, self._follow(number, entry))

    def _expire(self, number: int, entry: _Entry) -> None:
        age = time.monotonic() - entry.since
        if entry.role is Role.HANDING_OVER:
            if self._status.partitions[number].phase != "running" or age > _HANDOVER_SECONDS:
                self._handed_over(number)
        elif entry.role is Role.LINGERING and self.assignment.about(number) is Cause.OMIT:
            useless = self._status.stopping or (self._status.member and entry.runner.local.cold)
            if useless or age >= self._shared.settings.standby_timeout:
                self._change(number, Cause.DISCARD)

    def _handed_over(self, number: int) -> None:
        self._change(number, Cause.HANDED_OVER)
        self._apply_assignment(number)

    async def _shed_one(self) -> None:
        """Drop the least useful standby if memory is short, and wait until it has been freed."""
        for role, share in _DROP_ORDER.items():
            states = [(s.runner.local.needs, n) for n, s in self._entries.items() if s.role is role]
            if states and max(states)[0] and self._shared.room.memory.headroom(share) < 0:
                self._drop_for_memory(max(states)[1])
                await asyncio.wait(self._ending)
                return

    def _drop_for_memory(self, number: int) -> None:
        entry = self._entries[number]
        if entry.role is not Role.LINGERING:
            needs, cannot_own = entry.runner.local.needs, entry.role is Role.WARMING_UP
            self._declined[number] = Decline(needs, cannot_own)
            facts = {"partition": label(number), "bytes": needs}
            log.warning("dropping a standby, for lack of memory (max_memory)", extra=facts)
        self._change(number, Cause.DISCARD)

    def _note_readiness(self) -> None:
        status = self._status
        if status.started or not status.member:
            return
        status.starting = [
            f"{title(number)} is warming up"
            for number, entry in sorted(self._entries.items())
            if entry.role is Role.WARMING_UP
            or (entry.role is Role.STANDBY and entry.runner.local.cold)
        ]
        status.started = not status.why_not_ready()

    async def _own(self, number: int, runner: PartitionRunner, status: PartitionStatus) -> None:
        self._next_start = max(self._next_start + _STAGGER_SECONDS, time.monotonic())
        await asyncio.sleep(self._next_start - time.monotonic())
        try:
            await runner.run(status, handed=number in self.assignment.handed)
        except Exception as error:
            self._fail(error)
            status.phase = "recovering"
        else:
            self._handed_over(number)

    async def _follow(self, number: int, entry: _Entry) -> None:
        """Keep a standby. If that fails, decline the partition and keep the replica running."""
        try:
            await entry.runner.follow(entry.standby)
        except (NoRoom, MemoryError):
            self._drop_for_memory(number)
        except Exception as error:
            trace = None if isinstance(error, ServiceError) else error
            facts = {"partition": label(number)}
            log.error("cannot keep a standby: %s", error, extra=facts, exc_info=trace)
            self._declined[number] = Decline(None, cannot_own=True)
            self._change(number, Cause.DISCARD)

    def _start(self, entry: _Entry, work: Coroutine[None, None, None] | None) -> None:
        """Replace the entry's task. The runner lets the old one end before the new one begins."""
        if entry.task and entry.task is not asyncio.current_task():
            entry.task.cancel()
            self._end(_ended(entry.task))
        entry.task = asyncio.create_task(work) if work else None

    def _end(self, ending: Coroutine[None, None, None]) -> None:
        task = asyncio.create_task(ending)
        self._ending.add(task)
        task.add_done_callback(self._ending.discard)


async def _ended(task: asyncio.Task[None]) -> None:
    """Wait for a cancelled task. Cancelling it again at once would interrupt its clean-up."""
    await asyncio.wait([task], timeout=_HANDOVER_SECONDS)
    await cancel(task)
