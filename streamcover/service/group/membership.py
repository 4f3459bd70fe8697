"""Takes part in the consumer group, which decides who owns each partition number.

The group's member reads no records. Each partition fetches for itself, starting from the offsets in
its stored state.

Three tasks run side by side. `_rebalance` joins the group, and joins again when the coordinator
asks or when this replica has news that would change the assignment. `_send_heartbeats` keeps the
membership alive. `_watch` acts when the coordinator has not answered for a whole session.
"""

import asyncio
import logging
import time
from collections.abc import Mapping
from typing import Final

from aiokafka import errors

from streamcover.kafka.cluster import Cluster
from streamcover.kafka.diagnosis import diagnose
from streamcover.kafka.errors import InstanceFenced
from streamcover.kafka.group import GroupMember, describe_members
from streamcover.service.errors import TRANSIENT, ServiceError, raise_if_denied
from streamcover.service.group import messages
from streamcover.service.group.assignor import share_out
from streamcover.service.group.messages import Assignment, Holdings
from streamcover.service.group.partitions import Partitions
from streamcover.service.settings import ServiceSettings
from streamcover.service.stage import ROUTER, label
from streamcover.service.tasks import race
from streamcover.service.telemetry.status import ServiceStatus
from streamcover.service.topics.catalog import Topics
from streamcover.service.topics.checks import input_partitions

log = logging.getLogger(__name__)

_HEARTBEAT_SECONDS: Final = 0.25
"""A member learns of a rebalance from a heartbeat, so this adds to every failover."""
_COLD_SECONDS: Final = 1
"""A restore that takes longer is reported to the leader, since another replica may be warm."""
_IN_TOUCH_SECONDS: Final = 3
_UUID_SUFFIX: Final = 37
"""The length of the hyphen and UUID that follow the `instance_id` in a member's id."""
_LEAST_WAIT_SECONDS: Final = 5
_LOG_SECONDS: Final = 10


class Membership:
    """Partitions keep running through a rebalance: it is fencing that makes ownership safe."""

    partitions: Partitions
    build: str
    address: tuple[str, int] | None = None
    """The address of the query API, which is given to the group."""

    def __init__(
        self, settings: ServiceSettings, status: ServiceStatus, topics: Topics, cluster: Cluster
    ) -> None:
        self._settings, self._status, self._topics = settings, status, topics
        self._interval = min(_HEARTBEAT_SECONDS, settings.session_timeout / 5)
        wait = max(settings.session_timeout / 2, _LEAST_WAIT_SECONDS)
        self._cluster = cluster.client(longest_wait=wait)
        self._member: GroupMember | None = None
        self._assignment = Assignment()
        self._generation = -1
        """The generation of `_assignment`."""
        self._told = Holdings()
        self._joining = True
        self._heard_at = time.monotonic()
        self._rejoin = asyncio.Event()

    @property
    def member_id(self) -> str:
        return self._member.id if self._member else ""

    @property
    def may_hand_over(self) -> bool:
        """Whether a replica that is leaving can expect others to take its partitions over."""
        in_touch = time.monotonic() - self._heard_at < _IN_TOUCH_SECONDS
        answered = self._told.leaving and not self._joining
        has_successors = self._assignment.relieved if answered else self._assignment.cooperative
        return self._status.member and in_touch and has_successors

    async def run(self) -> None:
        """Stay in the group until cancelled, through any loss of brokers."""
        settings = self._settings
        identity = messages.PROTOCOL, settings.session_timeout, settings.instance_id
        member = self._member = GroupMember(self._cluster, settings.group_id, *identity)
        self._heard_at = time.monotonic()
        try:
            await race(self._rebalance(member), self._send_heartbeats(), self._watch())
        finally:
            self._member = None
            self._give_up()
            await member.leave()

    async def confirm(self) -> None:
        """Wait until the coordinator says that the last assignment still holds.

        Call it before fencing. The brokers do not check the group's generation at that point, so
        they would let a replica that has been replaced fence its successor.
        """
        while not await self._heartbeat():  # noqa: ASYNC110
            await asyncio.sleep(self._interval / 4)

    async def _rebalance(self, member: GroupMember) -> None:
        while True:
            self._joining = True
            assignment = await self._join(member)
            self._joining = False
            self._rejoin.clear()
            self._accept(assignment, member.generation)
            await race(self._rejoin.wait(), self._until_there_is_news())

    async def _until_there_is_news(self) -> None:
        """Return when this replica's state has changed in a way that could alter the assignment."""
        accepted_at = time.monotonic()
        cold_since: dict[int, float] = {}
        while True:
            await asyncio.sleep(self.partitions.interval)
            now, held, told = time.monotonic(), self.partitions.holdings(), self._told
            cold_since = {n: cold_since.get(n, now) for n in held.cold - told.cold}
            slow = now - min(cold_since.values(), default=now) > _COLD_SECONDS
            # A replica that restarts with the same instance_id gets its old assignment with no
            # rebalance, so the leader does not know that its engines are gone.
            returned = self._settings.instance_id and told.generation < 0
            news = (
                held.leaving != told.leaving,
                (held.warm - told.warm) & self._assignment.warming,
                (held.declined, held.unfit) != (told.declined, told.unfit),
                slow and self._settings.standby_replicas,
                returned and now - accepted_at > _COLD_SECONDS,
            )
            if self._assignment.cooperative and any(news):
                return

    async def _join(self, member: GroupMember) -> Assignment:
        log_at = time.monotonic() + 1
        while True:
            try:
                return messages.decode_assignment(await member.join(self._subscribe, self._assign))
            except InstanceFenced:
                await self._wait_out_duplicate_id()
            except TRANSIENT as error:
                self._raise_if_permanent(error)
                if time.monotonic() >= log_at:
                    log_at = time.monotonic() + _LOG_SECONDS
                    await self._log_join_failure(error)
            await asyncio.sleep(self._interval)

    async def _wait_out_duplicate_id(self) -> None:
        """Wait for the other member with our `instance_id` to expire, and raise if it does not.

        It may be only a join request of our own that arrived late, and such a member soon expires.
        """
        name, group = self._settings.instance_id, self._settings.group_id
        log.warning("another member has joined under this replica's instance_id")
        self._give_up()
        deadline = time.monotonic() + 2 * self._settings.session_timeout + 1
        while time.monotonic() < deadline:
            await asyncio.sleep(self._interval)
            members = await describe_members(self._cluster, group)
            if all(member.id[:-_UUID_SUFFIX] != name for member in members):
                return
        cause = f"another replica runs with the instance_id {name}"
        raise ServiceError("bad_setting", cause, "give each replica its own")

    async def _log_join_failure(self, error: BaseException) -> None:
        log.warning("cannot join the group yet: %r", error)
        if isinstance(error, errors.KafkaConnectionError):
            problem = await diagnose(self._settings, timeout=_LEAST_WAIT_SECONDS)
            if problem and not problem.retriable:
                log.error("cannot use the cluster: %s", problem)

    def _subscribe(self) -> bytes:
        topics = {*self._settings.input_topics, *self._settings.engine_inputs}
        own = {"address": self.address, "build": self.build, "generation": self._generation}
        self._told = self.partitions.holdings().model_copy(update=own)
        return messages.encode_subscription(topics, self._told)

    async def _assign(self, subscriptions: Mapping[str, bytes]) -> Mapping[str, bytes]:
        """Only the group's leader does this."""
        settings, facts = self._settings, await self._topics.describe(configs=False)
        members = {name: messages.decode_holdings(each) for name, each in subscriptions.items()}
        numbers = range(ROUTER if settings.repartition else 0, input_partitions(settings, facts))
        shares = await asyncio.to_thread(share_out, numbers, members, settings.standby_replicas)
        return {name: messages.encode_assignment(settings, facts, shares[name]) for name in shares}

    def _accept(self, assignment: Assignment, generation: int) -> None:
        last, self._generation = self._generation, generation
        self._assignment, self._heard_at = assignment, time.monotonic()
        self._status.rebalances += 1
        self._status.member = True
        log.info("assigned", extra={"partitions": list(map(label, sorted(assignment.owned)))})
        self.partitions.assign(assignment, unbroken=generation - last in (0, 1))

    async def _send_heartbeats(self) -> None:
        while True:
            await asyncio.sleep(self._interval)
            if await self._heartbeat() and not (self._status.member or self._joining):
                self._status.member = True
                self.partitions.assign(self._assignment.model_copy(update={"handed": set()}))

    async def _heartbeat(self) -> bool:
        """Send a heartbeat, and return whether the last assignment still holds.

        It holds during a rebalance, until that has produced a new one.
        """
        member, asked, assignment = self._member, time.monotonic(), self._assignment
        current, joining = (
            member is not None and member.generation == self._generation,
            self._joining,
        )
        try:
            standing = await member.heartbeat() if member else "unknown"
        except errors.KafkaError as error:
            self._raise_if_permanent(error)
            log.warning("a heartbeat failed: %r", error)
            standing = "outside"
        if counted := standing in ("member", "rebalancing"):
            self._heard_at = max(self._heard_at, asked)
        if assignment is not self._assignment:
            return False
        if standing in ("rebalancing", "outside") and not joining:
            self._rejoin.set()
        return counted and current

    async def _watch(self) -> None:
        """Act when the coordinator stops answering. Either it is down, or this replica is cut off.

        After `session_timeout`, another replica may have been given our partitions. They keep
        running, since that replica would fence them, and each checks the state topic for its
        writes. But this replica stops answering queries, because the answers could be out of date.
        It gives the partitions up after a further `transaction_timeout`, when any transaction that
        was under way has ended.
        """
        session = self._settings.session_timeout
        owning, recheck_at = False, 0.0
        while True:
            await asyncio.sleep(self._interval / 2)
            now = time.monotonic()
            if (unheard_for := now - self._heard_at) <= session:
                continue
            if self._status.member:
                log.warning("out of touch with the group's coordinator: partitions keep running")
                self._status.member, owning = False, True
            if owning and unheard_for > session + self._settings.transaction_timeout:
                log.warning("still out of touch with the coordinator: giving up all partitions")
                self._give_up()
                owning = False
            elif now >= recheck_at:
                self.partitions.recheck_ownership()
                recheck_at = now + session

    def _give_up(self) -> None:
        self._status.member = False
        self.partitions.cut_off()

    def _raise_if_permanent(self, error: BaseException) -> None:
        raise_if_denied(error)
        if isinstance(error, errors.InvalidSessionTimeoutError):
            raise refused_session_timeout(self._settings) from error
        if isinstance(error, errors.InconsistentGroupProtocolError):
            cause = f"another application consumes as the group {self._settings.group_id}"
            raise ServiceError("bad_setting", cause, "choose another group_id") from error


def refused_session_timeout(settings: ServiceSettings) -> ServiceError:
    return ServiceError(
        "bad_setting",
        f"the brokers refuse a session_timeout of {settings.session_timeout:g} s",
        "set it within their group.min.session.timeout.ms and group.max.session.timeout.ms",
    )
