"""A replica that differs from those at work shows that it can load their state, before it joins.

Else a rollout would retire healthy replicas for ones that stop at their first takeover.
"""

import asyncio
import hashlib
import logging
from importlib.metadata import version
from typing import Final

from streamcover.engine.settings import EngineSettings
from streamcover.engine.views import LATEST_STATE_VERSION
from streamcover.kafka.group import describe_members
from streamcover.kafka.reader import LogReader
from streamcover.service.errors import PASSING, raise_if_denied
from streamcover.service.group.messages import decode_holdings
from streamcover.service.memory import RESTORES, NoRoom
from streamcover.service.partition.shared import Shared
from streamcover.service.stage import ROUTER, Stage, label
from streamcover.service.state.copy import LocalCopy
from streamcover.service.state.format import FORMAT
from streamcover.service.state.identity import check_owner
from streamcover.service.state.log import StateLog
from streamcover.service.tasks import race
from streamcover.service.telemetry.status import ServiceStatus

log = logging.getLogger(__name__)

_LOOK_SECONDS: Final = 0.5


def build_of(shared: Shared) -> str:
    """A digest of all that decides whether stored state can be loaded."""
    settings = shared.settings
    deciding = {*EngineSettings.model_fields, "input_topics", "vertex_topics", "output_format"}
    deciding |= {"output_topic", "repartition", "repartition_spread"}
    code = version("streamcover"), FORMAT, LATEST_STATE_VERSION, shared.room.memory.limit >> 26
    text = f"{code}{settings.model_dump_json(include=deciding)}"
    return hashlib.sha256(text.encode()).hexdigest()[:16]


async def earn_admission(shared: Shared, status: ServiceStatus) -> None:
    """Raises ServiceError if some partition's state cannot be loaded."""
    if await _is_needed(shared):
        await race(_try_all(shared, status), _until_needless(shared))
        status.starting = []


async def _is_needed(shared: Shared) -> bool:
    """Not if no one is at work, or if a replica like this one has been let in."""
    try:
        members = await describe_members(shared.cluster, shared.settings.group_id)
        builds = {decode_holdings(m.subscription).build for m in members if m.subscription}
    except (*PASSING, ValueError) as error:  # Joining will say what is wrong.
        log.debug("cannot describe the group: %r", error)
        return False
    return bool(members) and build_of(shared) not in builds


async def _until_needless(shared: Shared) -> None:
    """During a rebalance the coordinator does not say what the members are like."""
    while True:
        await asyncio.sleep(_LOOK_SECONDS)
        if not await _is_needed(shared):
            return


async def _try_all(shared: Shared, status: ServiceStatus) -> None:
    settings = shared.settings
    for number in range(ROUTER if settings.repartition else 0, status.input_partitions or 0):
        stage = Stage(settings, number)
        status.starting = [f"checking that the state of {stage} can be loaded"]
        while True:
            try:
                await _try_one(shared, stage)
                break
            except PASSING as error:
                raise_if_denied(error)
                facts = {"partition": label(number)}
                log.warning("cannot check the state yet: %r", error, extra=facts)
                await asyncio.sleep(_LOOK_SECONDS)
    log.info("the stored state suits this replica")


async def _try_one(shared: Shared, stage: Stage) -> None:
    state = StateLog(LogReader(shared.cluster, stage.state_topic, stage.partition))
    head, end = await state.latest_head()
    if head is None:
        return
    check_owner(stage, head)
    copy = LocalCopy(stage, shared.room.memory)
    try:
        engine = await copy.engine_for(state, head)
        await copy.load(state, head, end, RESTORES, lambda size: None)
        await state.resume(engine)
    except NoRoom:
        raise shared.room.memory.too_small(stage, copy.needs) from None
    finally:
        copy.drop()
    await copy.freed()
