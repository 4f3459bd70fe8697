"""Asks for the ends of many logs in one request to each broker."""

import asyncio
from collections import defaultdict
from typing import Final

from aiokafka.protocol.offset import OffsetRequest

from streamcover.kafka.cluster import Cluster
from streamcover.kafka.errors import check
from streamcover.kafka.fetch import LATEST, Place, by_topic

_GATHERING_SECONDS: Final = 0.005
_Answers = dict[Place, tuple[int, int]]
"""Each partition's error code and offset."""


class StableEnds:
    """Lets callers that ask at about the same moment share one request.

    The request is sent only after they have all asked, so no caller gets an end from before that.
    """

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster.client()
        self._wanted: dict[int, set[Place]] = defaultdict(set)
        self._gathering: dict[int, asyncio.Task[_Answers]] = {}

    async def at(self, broker: int, place: Place) -> int:
        if broker not in self._gathering:
            self._gathering[broker] = self._cluster.session.spawn(self._ask(broker))
        self._wanted[broker].add(place)
        code, offset = (await asyncio.shield(self._gathering[broker]))[place]
        check(code, place.topic)
        return offset

    async def _ask(self, broker: int) -> _Answers:
        try:
            await asyncio.sleep(_GATHERING_SECONDS)
        finally:
            del self._gathering[broker]
        rows = by_topic((topic, (number, LATEST)) for topic, number in self._wanted.pop(broker))
        response = await self._cluster.send(broker, OffsetRequest(-1, 1, rows))
        return {
            Place(topic, number): (code, offset)
            for topic, partitions in response.topics
            for number, code, _, offset in partitions
        }
