"""Finds each partition's owner and its address, by asking the group's coordinator.

It does not depend on the group's leader, so it works with members of any release.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from math import inf
from typing import Final, NamedTuple

from streamcover.kafka.cluster import Cluster
from streamcover.kafka.group import Described, describe_members
from streamcover.service.api_settings import is_host
from streamcover.service.errors import TRANSIENT
from streamcover.service.group import messages
from streamcover.service.settings import ServiceSettings

log = logging.getLogger(__name__)

_MAX_AGE_SECONDS: Final = 1
_REFRESH_SECONDS: Final = 5
_ANSWER_SECONDS: Final = 2
_ALL_INTERFACES: Final = ("0.0.0.0", "::")


class Owner(NamedTuple):
    member_id: str
    """The coordinator chooses it, so no member can pose as another."""
    address: tuple[str, int] | None
    """None if the owner serves no query API that other replicas can use."""


def own_address(settings: ServiceSettings, port: int) -> tuple[str, int] | None:
    if not settings.api_enabled:
        return None
    bound = "" if settings.http_host in _ALL_INTERFACES else settings.http_host
    return settings.api_advertised_host or bound, port


class Directory:
    def __init__(
        self, settings: ServiceSettings, cluster: Cluster, own_id: Callable[[], str]
    ) -> None:
        self.own_id = own_id
        self._settings, self._cluster = settings, cluster
        self._owners: dict[int, Owner] = {}
        self._asked_at = -inf
        self._asking = asyncio.Lock()

    async def keep_refreshing(self) -> None:
        """Refresh in advance, because the coordinator names no owners during a rebalance."""
        while True:
            await asyncio.sleep(_REFRESH_SECONDS)
            if self._settings.api_enabled:
                await self.owners()

    async def owners(self) -> Mapping[int, Owner]:
        """Return the owner of each partition.

        During a rebalance, these are the last known owners that are still members.
        """
        async with self._asking:
            if time.monotonic() - self._asked_at >= _MAX_AGE_SECONDS:
                try:
                    async with asyncio.timeout(_ANSWER_SECONDS):
                        self._learn(await describe_members(self._cluster, self._settings.group_id))
                except TRANSIENT as error:
                    log.debug("cannot describe the group: %r", error)
                self._asked_at = time.monotonic()
        return self._owners

    def _learn(self, members: list[Described]) -> None:
        present = {member.id for member in members}
        owners = {n: owner for n, owner in self._owners.items() if owner.member_id in present}
        for member in (member for member in members if member.assignment):
            try:
                numbers = messages.decode_assignment(member.assignment).owned
                address = messages.decode_holdings(member.subscription).address
            except Exception as error:  # A member can send any bytes.
                log.debug("cannot read a member's subscription: %r", error)
                continue
            owners |= dict.fromkeys(numbers, Owner(member.id, _checked(address, member.host)))
        self._owners = owners


def _checked(address: tuple[str, int] | None, seen_host: str) -> tuple[str, int] | None:
    if address is None:
        return None
    host, port = address[0] or seen_host, address[1]
    return (host, port) if is_host(host) and 0 < port < 2**16 else None
