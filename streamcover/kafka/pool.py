"""A process's connections to the brokers, which all of its partitions share.

A broker takes a connection's requests in turn, and throttles the connection as a whole. So each
request has a connection to itself until it is answered. Requests are sorted into named lanes, such
as one for restores and one for heartbeats, and a lane opens at most `LANE_WIDTH` connections to a
broker. A request then waits only for others of its own kind, and the number of connections does
not grow with the number of partitions.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Any, Final

from streamcover.kafka.channel import Channel
from streamcover.kafka.dialing import Address, BrokerConnection

LANE_WIDTH: Final = 8


@dataclass
class _Lane:
    room: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(LANE_WIDTH))
    channels: list[Channel] = field(default_factory=list)
    idle: list[Channel] = field(default_factory=list)
    """The channels that are not in use, with the most recently used one last."""


class Pool:
    """The lanes to every broker. A pool can be used again after `close`."""

    def __init__(self, dial: Callable[[Address], Awaitable[BrokerConnection]]) -> None:
        self._dial = dial
        self._lanes: dict[tuple[Address, str], _Lane] = {}

    async def send(
        self,
        address: Address,
        name: str,
        request: Any,
        *,
        wait: float,
        timeout: float,
        on_loss: Callable[[], None],
    ) -> Any:
        """Send a request in the named lane. `Channel.send` explains the other arguments."""
        if (lane := self._lanes.get((address, name))) is None:
            lane = self._lanes[address, name] = _Lane()
        async with lane.room:
            channel = self._take(lane, address)
            try:
                return await channel.send(request, wait, timeout, on_loss)
            finally:
                lane.idle.append(channel)

    def close(self) -> None:
        lanes, self._lanes = self._lanes, {}
        for lane in lanes.values():
            for channel in lane.channels:
                channel.close()

    def _take(self, lane: _Lane, address: Address) -> Channel:
        """Prefer a channel that is not throttled, then a new one, then the first to be free."""
        now = time.monotonic()
        channel = next((each for each in reversed(lane.idle) if each.throttled_until <= now), None)
        if channel is None and len(lane.channels) < LANE_WIDTH:
            lane.channels.append(Channel(address, self._dial, self._disconnect_idle))
            return lane.channels[-1]
        channel = channel or min(lane.idle, key=lambda each: each.throttled_until)
        lane.idle.remove(channel)
        return channel

    def _disconnect_idle(self) -> None:
        """Whatever forgot one connection has most likely forgotten the idle ones too."""
        for lane in self._lanes.values():
            for channel in lane.idle:
                channel.disconnect()
