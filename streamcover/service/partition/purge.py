"""Deletes the records that an engine has committed from the repartition topic."""

import asyncio
import logging
from collections.abc import Callable
from typing import Final

from streamcover.kafka.cluster import Cluster
from streamcover.kafka.fetch import Place
from streamcover.kafka.topics import purge
from streamcover.service.errors import TRANSIENT, raise_if_denied

log = logging.getLogger(__name__)

INTERVAL_SECONDS: Final = 30


async def keep_purging(cluster: Cluster, place: Place, committed: Callable[[], int]) -> None:
    """Purge until cancelled, one interval behind, so that an operator can see recent records."""
    purged = 0
    while True:
        offset = committed()
        await asyncio.sleep(INTERVAL_SECONDS)
        try:
            if offset > purged:
                await purge(cluster, *place, offset)
                purged = offset
        except TRANSIENT as error:
            raise_if_denied(error)
            cluster.forget()
            log.warning("cannot delete the consumed records of %s yet: %r", place, error)
