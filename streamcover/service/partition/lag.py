"""Measures a partition's lag when fetches do not, as during a restore or while throttled."""

import asyncio
import logging
from collections.abc import Callable
from typing import Final

from streamcover.kafka.cluster import Cluster
from streamcover.kafka.fetch import Place
from streamcover.kafka.group import committed_offsets
from streamcover.kafka.reader import LogReader
from streamcover.service.errors import TRANSIENT
from streamcover.service.tasks import race
from streamcover.service.telemetry.status import PartitionStatus

log = logging.getLogger(__name__)

_GROUP_SECONDS: Final = 5


async def watch_lag(
    cluster: Cluster,
    group: str,
    places: Callable[[], list[Place]],
    status: PartitionStatus,
    interval: Callable[[], float],
) -> None:
    """Until cancelled, ask for the end of each log that no fetch has reported for `interval`."""
    while True:
        watched = places()
        watches = (_watch(cluster, group, place, status, interval) for place in watched)
        await race(_until_changed(places, watched, interval), *watches)


async def _until_changed(
    places: Callable[[], list[Place]], known: list[Place], interval: Callable[[], float]
) -> None:
    while places() == known:  # noqa: ASYNC110
        await asyncio.sleep(interval())


async def _watch(
    cluster: Cluster,
    group: str,
    place: Place,
    status: PartitionStatus,
    interval: Callable[[], float],
) -> None:
    reader = LogReader(cluster, *place)
    while True:
        await asyncio.sleep(seconds := interval())
        try:
            if place not in status.backlog:
                await _guess_position(cluster, group, place, status)
            if not status.backlog.heard_within(place, seconds):
                stable_end, end = await reader.stable_end(), await reader.end()
                # A fetch may have been answered meanwhile, and then its figures are newer.
                if not status.backlog.heard_within(place, seconds):
                    with status.updating_backlog() as backlog:
                        backlog.note_ends(place, stable_end, end)
        except TRANSIENT as error:
            log.debug("cannot measure the lag of %s: %r", place, error)


async def _guess_position(
    cluster: Cluster, group: str, place: Place, status: PartitionStatus
) -> None:
    """Until a takeover has read the head, the group's offsets say how far the input was read."""
    async with asyncio.timeout(_GROUP_SECONDS):
        offset = (await committed_offsets(cluster, group, [place])).get(place)
    if offset is None:
        offset = await LogReader(cluster, *place).start()
    if place not in status.backlog:
        status.backlog.note_committed(place, offset)
