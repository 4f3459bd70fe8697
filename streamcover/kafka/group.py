"""Takes part in a consumer group, and reads a group's members and committed offsets."""

import asyncio
from collections.abc import Awaitable, Callable, Collection, Mapping
from contextlib import suppress
from typing import Any, Final, Literal, NamedTuple

from aiokafka import errors
from aiokafka.protocol.admin import DescribeGroupsRequest
from aiokafka.protocol.commit import OffsetFetchRequest
from aiokafka.protocol.group import (
    HeartbeatRequest,
    JoinGroupRequest,
    LeaveGroupRequest,
    SyncGroupRequest,
)

from streamcover.kafka.cluster import Cluster
from streamcover.kafka.errors import InstanceFenced, check, is_retriable
from streamcover.kafka.fetch import Place, by_topic

Standing = Literal["member", "rebalancing", "outside", "unknown"]
Assign = Callable[[Mapping[str, bytes]], Awaitable[Mapping[str, bytes]]]
"""Takes each member's subscription, and returns each member's assignment."""

_LEAVE_SECONDS: Final = 2
_JOIN_AGAIN: Final = (
    errors.MemberIdRequired,
    errors.UnknownMemberIdError,
    errors.IllegalGenerationError,
    errors.RebalanceInProgressError,
)


class GroupMember:
    """One member of a group. It does nothing in the background: the caller sends the heartbeats."""

    def __init__(
        self,
        cluster: Cluster,
        group: str,
        protocol: str,
        session: float,
        instance: str | None = None,
    ) -> None:
        """With an `instance` id, it inherits the assignment of the last member that had that id."""
        self.generation = -1
        self._cluster, self._group, self._protocol = cluster, group, protocol
        self._session, self._instance = session, instance
        self._id = ""

    @property
    def id(self) -> str:
        """The name that the coordinator has given this member. Empty before it has."""
        return self._id

    async def join(self, subscription: Callable[[], bytes], assign: Assign) -> bytes:
        """Take part in a rebalance, and return this member's assignment."""
        while True:
            try:
                return await self._join_once(subscription(), assign)
            except _JOIN_AGAIN as error:
                if isinstance(error, errors.UnknownMemberIdError):
                    self._id = ""
            except errors.KafkaError as error:
                if isinstance(error, InstanceFenced):
                    self._id, self.generation = "", -1
                self._cluster.forget()
                raise

    async def heartbeat(self) -> Standing:
        """Send a heartbeat, and say whether the last assignment holds. A join does not delay it."""
        if self.generation < 0:
            return "outside"
        request = HeartbeatRequest(self._group, self.generation, self._id)
        try:
            check((await self._send(request, "heartbeat")).error_code, self._group)
        except errors.RebalanceInProgressError:
            return "rebalancing"
        except _JOIN_AGAIN:
            return "outside"
        except errors.KafkaError as error:
            if not is_retriable(error):
                raise
            self._cluster.forget()
            return "unknown"
        return "member"

    async def leave(self) -> None:
        """Leave the group if that is quick, so that the others need not wait out our session."""
        if self._id:
            with suppress(errors.KafkaError, TimeoutError):
                async with asyncio.timeout(_LEAVE_SECONDS):
                    await self._send(LeaveGroupRequest(self._group, self._id), "heartbeat")

    async def refusal(self) -> errors.KafkaError | None:
        """Why joining would fail, if a right or the session timeout is at fault. It joins nothing.

        A coordinator checks both before it finds that no such member exists.
        """
        request = self._join_request("no-such-member", b"")
        try:
            await self._cluster.coordinate("group", self._group, request)
        except (errors.GroupAuthorizationFailedError, errors.InvalidSessionTimeoutError) as error:
            return error
        except errors.BrokerResponseError:
            pass
        return None

    async def _join_once(self, subscription: bytes, assign: Assign) -> bytes:
        joined = await self._send(self._join_request(self._id, subscription), "join", self._session)
        if joined.error_code in (0, errors.MemberIdRequired.errno):
            self._id = joined.member_id
        check(joined.error_code, self._group)
        self.generation = joined.generation_id
        assignments: Mapping[str, bytes] = {}
        if joined.leader_id == self._id:
            assignments = await assign({member[0]: member[-1] for member in joined.members})
        request = SyncGroupRequest(
            self._group, self.generation, self._id, self._instance, list(assignments.items())
        )
        synced = await self._send(request, "join", self._session)
        check(synced.error_code, self._group)
        return bytes(synced.member_assignment)

    def _join_request(self, member: str, subscription: bytes) -> JoinGroupRequest:
        session = round(self._session * 1000)
        protocols = [(self._protocol, subscription)]
        return JoinGroupRequest(
            self._group, session, session, member, self._instance, "consumer", protocols
        )

    async def _send(self, request: Any, lane: str, wait: float = 0) -> Any:
        coordinator = await self._cluster.coordinator("group", self._group)
        return await self._cluster.send(coordinator, request, lane, wait=wait)


class Described(NamedTuple):
    """A member as the coordinator sees it. During a rebalance the last two fields are empty."""

    id: str
    host: str
    subscription: bytes
    assignment: bytes


async def describe_members(cluster: Cluster, group: str) -> list[Described]:
    response = await cluster.coordinate(
        "group", group, DescribeGroupsRequest([group]), lambda r: check(r.groups[0][0], group)
    )
    return [
        Described(member, host.lstrip("/"), subscription or b"", assignment or b"")
        for member, _, host, subscription, assignment in response.groups[0][5]
    ]


async def member_hosts(cluster: Cluster, group: str) -> list[str]:
    """The host of each of the group's members."""
    return [member.host for member in await describe_members(cluster, group)]


class Commit(NamedTuple):
    offset: int
    note: str | None
    """What Kafka calls the offset's metadata."""


async def committed(cluster: Cluster, group: str, places: Collection[Place]) -> dict[Place, Commit]:
    """The group's commits. A partition that has none is left out."""
    request = OffsetFetchRequest(group, by_topic(places))
    return {
        Place(topic, number): Commit(offset, note)
        for topic, rows in (await cluster.coordinate("group", group, request)).topics
        for number, offset, note, code in rows
        if offset >= 0 and not code
    }


async def committed_offsets(
    cluster: Cluster, group: str, places: Collection[Place]
) -> dict[Place, int]:
    return {place: at.offset for place, at in (await committed(cluster, group, places)).items()}
