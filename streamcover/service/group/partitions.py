"""The runners of one replica. It gives each the role that the table in `roles` calls for."""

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
"""Many takeovers in step would hold the event loop for a long turn."""
_HANDOVER_SECONDS: Final = 5
_TEND_SECONDS: Final = 0.05
_SECONDS_PER_SEAT: Final = 0.001
_FIRST_TO_GO: Final = {
    Role.LINGERING: STANDBYS,
    Role.STANDBY: STANDBYS,
    Role.WARMING_UP: NEW_PARTITIONS,
}
"""In order, with the share of the memory at which each is dropped."""


@dataclass
class _Seat:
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
        self._seats: dict[int, _Seat] = {}
        self._ending: set[asyncio.Task[None]] = set()
        self._next_start = 0.0
        self._closing = False

    @property
    def interval(self) -> float:
        """The pause between two looks at every partition. It grows with the cost of a look."""
        return max(_TEND_SECONDS, len(self._seats) * _SECONDS_PER_SEAT)

    def roles(self) -> dict[int, Role]:
        return {number: seat.role for number, seat in self._seats.items()}

    def holdings(self) -> Holdings:
        roles, states = self.roles(), {n: seat.runner.local for n, seat in self._seats.items()}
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
        """Unless ownership was `unbroken`, those that stay check that no one else has had them."""
        if self._closing:
            return
        self.assignment = assignment
        if not unbroken:
            self.recheck_ownership()
        first = sorted(assignment.owned), sorted(assignment.warming), sorted(assignment.standby)
        for number in dict.fromkeys([*first[0], *first[1], *first[2], *self._seats]):
            self._obey(number)
        self._note_standing()

    def recheck_ownership(self) -> None:
        """Have each running partition check that no other replica has taken it over."""
        for runner in self.owned.values():
            runner.recheck_ownership()

    def cut_off(self) -> None:
        self.assignment = self.assignment.model_copy(update={"owned": set()})
        for number in list(self._seats):
            self._change(number, Cause.CUT_OFF)

    async def tend(self) -> None:
        """Make the changes that time and memory call for, until cancelled."""
        while True:
            await asyncio.sleep(self.interval)
            for number in self._shared.room.reconsider():
                self._obey(number)
            for number, seat in list(self._seats.items()):
                self._expire(number, seat)
            held = sum(seat.runner.local.needs for seat in self._seats.values())
            await self._shared.room.trim(held)
            await self._shed_one()
            self._note_standing()

    async def release_all(self) -> None:
        """Let the batches under way commit, and start no more."""
        self.assign(Assignment())
        self._closing = True
        while self.owned:  # noqa: ASYNC110
            await asyncio.sleep(_TEND_SECONDS / 10)

    async def close(self) -> None:
        self.cut_off()
        for number in list(self._seats):
            self._change(number, Cause.DISCARD)
        await asyncio.gather(*self._ending)

    def _obey(self, number: int) -> None:
        cause, decline = self.assignment.about(number), self._declined.get(number)
        if decline and (cause is Cause.STAND_BY or (cause is Cause.WARM_UP and decline.cannot_own)):
            cause = Cause.OMIT
        self._change(number, cause)

    def _change(self, number: int, cause: Cause) -> None:
        seat = self._seats.get(number)
        before = seat.role if seat else Role.NONE
        if (role := after(before, cause)) is before:
            return
        kind = RouterRunner if number == ROUTER else PartitionRunner
        seat = self._seats[number] = seat or _Seat(kind(self._shared, number))
        seat.role, seat.since = role, time.monotonic()
        log.info("new role", extra={"partition": label(number), "role": role, "cause": cause})
        if before in OWNING and role not in OWNING:
            del self.owned[number], self._status.partitions[number]
        self._enter(number, seat, before)
        self._status.standbys.pop(number, None)
        if role in (Role.STANDBY, Role.WARMING_UP):
            self._status.standbys[number] = seat.standby
        self._status.standby = len(self._seats) - len(self.owned)
        self._expire(number, seat)

    def _enter(self, number: int, seat: _Seat, before: Role) -> None:
        if seat.role is Role.ACTIVE:
            self.owned[number] = seat.runner
            status = self._status.partitions[number] = PartitionStatus()
            self._start(seat, self._own(number, seat.runner, status))
        elif seat.role is Role.HANDING_OVER:
            seat.runner.release()
        elif seat.role is Role.NONE:
            del self._seats[number]
            self._start(seat, None)
            self._end(seat.runner.close())
        elif before not in FOLLOWING:
            seat.standby = StandbyStatus()
            self._start(seat, self._follow(number, seat))

    def _expire(self, number: int, seat: _Seat) -> None:
        age = time.monotonic() - seat.since
        if seat.role is Role.HANDING_OVER:
            if self._status.partitions[number].phase != "running" or age > _HANDOVER_SECONDS:
                self._handed_over(number)
        elif seat.role is Role.LINGERING and self.assignment.about(number) is Cause.OMIT:
            useless = self._status.stopping or (self._status.member and seat.runner.local.cold)
            if useless or age >= self._shared.settings.standby_timeout:
                self._change(number, Cause.DISCARD)

    def _handed_over(self, number: int) -> None:
        self._change(number, Cause.HANDED_OVER)
        self._obey(number)

    async def _shed_one(self) -> None:
        """Drop the least useful standby if memory is short, and wait until that has told."""
        for role, share in _FIRST_TO_GO.items():
            states = [(s.runner.local.needs, n) for n, s in self._seats.items() if s.role is role]
            if states and max(states)[0] and self._shared.room.memory.headroom(share) < 0:
                self._drop_for_memory(max(states)[1])
                await asyncio.wait(self._ending)
                return

    def _drop_for_memory(self, number: int) -> None:
        seat = self._seats[number]
        if seat.role is not Role.LINGERING:
            needs, cannot_own = seat.runner.local.needs, seat.role is Role.WARMING_UP
            self._declined[number] = Decline(needs, cannot_own)
            facts = {"partition": label(number), "bytes": needs}
            log.warning("dropping a standby, for lack of memory (max_memory)", extra=facts)
        self._change(number, Cause.DISCARD)

    def _note_standing(self) -> None:
        status = self._status
        if status.started or not status.member:
            return
        status.starting = [
            f"{title(number)} is warming up"
            for number, seat in sorted(self._seats.items())
            if seat.role is Role.WARMING_UP
            or (seat.role is Role.STANDBY and seat.runner.local.cold)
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

    async def _follow(self, number: int, seat: _Seat) -> None:
        """A standby that fails must not take the replica's own partitions with it."""
        try:
            await seat.runner.follow(seat.standby)
        except (NoRoom, MemoryError):
            self._drop_for_memory(number)
        except Exception as error:
            trace = None if isinstance(error, ServiceError) else error
            facts = {"partition": label(number)}
            log.error("cannot keep a standby: %s", error, extra=facts, exc_info=trace)
            self._declined[number] = Decline(None, cannot_own=True)
            self._change(number, Cause.DISCARD)

    def _start(self, seat: _Seat, work: Coroutine[None, None, None] | None) -> None:
        """In place of the seat's last task. The runner lets only one of them run at a time."""
        if seat.task and seat.task is not asyncio.current_task():
            seat.task.cancel()
            self._end(_ended(seat.task))
        seat.task = asyncio.create_task(work) if work else None

    def _end(self, ending: Coroutine[None, None, None]) -> None:
        task = asyncio.create_task(ending)
        self._ending.add(task)
        task.add_done_callback(self._ending.discard)


async def _ended(task: asyncio.Task[None]) -> None:
    """It has been cancelled once. Another time would cut its cleaning up short."""
    await asyncio.wait([task], timeout=_HANDOVER_SECONDS)
    await cancel(task)
