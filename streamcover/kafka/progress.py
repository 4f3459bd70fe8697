"""Waits until a consumer group has dealt with what some partitions hold.

The service commits its group's offsets in the transaction that publishes a batch, so those offsets
say exactly how much input has been applied. With a router there are two steps. The offsets in the
input only show that the router has passed the records on, and the engines must then get to the
place where the repartition topic ended at that moment.
"""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Mapping
from functools import partial
from typing import Final

from streamcover.kafka.cluster import Cluster
from streamcover.kafka.fetch import Place
from streamcover.kafka.group import committed_offsets
from streamcover.kafka.reader import LogReader

_FIRST_PAUSE: Final = 0.01
_LONGEST_PAUSE: Final = 0.5


async def until_committed(cluster: Cluster, group: str, ends: Mapping[Place, int]) -> None:
    """Wait until the group has committed at least these offsets."""
    await _until(partial(committed_offsets, cluster, group, ends), ends)


async def until_consumed(cluster: Cluster, group: str, places: Iterable[Place]) -> None:
    """Wait until the group has committed past all that the partitions hold now."""
    await until_committed(cluster, group, await log_ends(cluster, places))


async def until_readable(cluster: Cluster, places: list[Place]) -> None:
    """Wait until every transaction that has written to the partitions has ended on them."""
    await _until(partial(log_ends, cluster, places, stable=True), await log_ends(cluster, places))


async def log_ends(
    cluster: Cluster, places: Iterable[Place], *, stable: bool = False
) -> dict[Place, int]:
    """With `stable`, a partition ends where its oldest open transaction begins."""
    end = LogReader.stable_end if stable else LogReader.end
    return {place: await end(LogReader(cluster, *place)) for place in places}


async def _until(
    read: Callable[[], Awaitable[Mapping[Place, int]]], ends: Mapping[Place, int]
) -> None:
    pause = _FIRST_PAUSE
    while ends:
        reached = await read()
        if all(reached.get(place, 0) >= end for place, end in ends.items()):
            return
        await asyncio.sleep(pause)
        pause = min(1.5 * pause, _LONGEST_PAUSE)
