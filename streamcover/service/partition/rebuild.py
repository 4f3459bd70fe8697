"""Decides when a partition's rebuild has ended. wire/records.py says how subscribers are told."""

import asyncio

from streamcover.kafka.progress import log_ends, until_committed, until_consumed
from streamcover.service.stage import ROUTER, Stage
from streamcover.service.state.format import Rebuild
from streamcover.service.state.takeover import Takeover


async def until_rebuilt(takeover: Takeover, rebuild: Rebuild) -> None:
    """Give producers time to send their graphs again, and wait until all of that is applied.

    A new owner starts the wait again. That can only make a rebuild end later, which is safe, and it
    needs no clock that replicas agree on.
    """
    await asyncio.sleep(rebuild.wait)
    cluster, settings, own = takeover.cluster, takeover.settings, takeover.stage
    first = Stage(settings, ROUTER) if settings.repartition else own
    sources = map(first.place, first.inputs(takeover.facts))
    await until_committed(cluster, settings.group_id, await log_ends(cluster, sources, stable=True))
    if settings.repartition:
        await until_consumed(cluster, settings.group_id, [own.place(settings.repartition_topic)])
