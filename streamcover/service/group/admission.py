"""Before a changed replica joins the group, it checks that it can load all the stored state.

Otherwise a rollout of a bad release or setting would replace healthy replicas with ones that stop
at their first takeover. The check is skipped if the group already has a member like this one.
"""

import asyncio
import hashlib
import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version
from typing import Final

from streamcover.engine.settings import EngineSettings
from streamcover.engine.views import LATEST_STATE_VERSION
from streamcover.kafka.cluster import Cluster
from streamcover.kafka.group import describe_members
from streamcover.kafka.reader import LogReader
from streamcover.service.errors import TRANSIENT, raise_if_denied
from streamcover.service.group.messages import decode_holdings
from streamcover.service.memory import RESTORES, Memory, NoRoom
from streamcover.service.settings import ServiceSettings
from streamcover.service.stage import ROUTER, Stage
from streamcover.service.state.format import FORMAT
from streamcover.service.state.identity import check_owner
from streamcover.service.state.local import LocalState
from streamcover.service.state.log import StateLog
from streamcover.service.tasks import race
from streamcover.service.telemetry.status import ServiceStatus

log = logging.getLogger(__name__)

_LOOK_SECONDS: Final = 0.5


@dataclass(frozen=True)
class Admission:
    settings: ServiceSettings
    cluster: Cluster
    memory: Memory

    @cached_property
    def build(self) -> str:
        """Identifies replicas that can load the same state.

        It is a digest of the release and the relevant settings, and then the memory limit in 64
        MiB.
        """
        deciding = {*EngineSettings.model_fields, "input_topics", "vertex_topics", "output_format"}
        deciding |= {"output_topic", "repartition", "repartition_spread"}
        code = version("streamcover"), FORMAT, LATEST_STATE_VERSION
        text = f"{code}{self.settings.model_dump_json(include=deciding)}"
        return f"{hashlib.sha256(text.encode()).hexdigest()[:16]} {self.memory.limit >> 26}"

    async def check(self, status: ServiceStatus) -> None:
        """If the check is needed, raise ServiceError unless every partition's state loads."""

        def note(stage: Stage) -> None:
            status.starting = [f"checking that the state of {stage} can be loaded"]

        if await self.is_needed():
            await race(self.try_all(status.input_partitions or 0, note), self._until_not_needed())
            status.starting = []

    async def is_needed(self, *, with_any_memory: bool = False) -> bool:
        """Whether the group has members, and none of them has this replica's `build`."""
        try:
            members = await describe_members(self.cluster, self.settings.group_id)
            builds = [decode_holdings(m.subscription).build for m in members if m.subscription]
        except (*TRANSIENT, ValueError) as error:  # Joining will say what is wrong.
            log.debug("cannot describe the group: %r", error)
            return False
        if with_any_memory:
            digest = self.build.partition(" ")[0]
            return bool(members) and not any(b and b.startswith(digest) for b in builds)
        return bool(members) and self.build not in builds

    async def try_all(self, partitions: int, note: Callable[[Stage], None]) -> None:
        """Load each stage's state in turn, and free it again."""
        for number in range(ROUTER if self.settings.repartition else 0, partitions):
            note(stage := Stage(self.settings, number))
            while True:
                try:
                    await self._try(stage)
                    break
                except TRANSIENT as error:
                    raise_if_denied(error)
                    log.warning("cannot check the state of %s yet: %r", stage, error)
                    await asyncio.sleep(_LOOK_SECONDS)

    async def _until_not_needed(self) -> None:
        """Keep asking, because the coordinator gives no members' builds during a rebalance."""
        await asyncio.sleep(_LOOK_SECONDS)
        while await self.is_needed():  # noqa: ASYNC110
            await asyncio.sleep(_LOOK_SECONDS)

    async def _try(self, stage: Stage) -> None:
        state = StateLog(LogReader(self.cluster, stage.state_topic, stage.partition))
        head, end = await state.latest_head()
        if head is None:
            return
        check_owner(stage, head)
        local = LocalState(stage, self.memory)
        try:
            engine = await local.engine_for(state, head)
            await local.load(state, head, end, RESTORES, lambda size: None)
            await state.resume(engine)
        except NoRoom:
            raise self.memory.too_small(stage, local.needs) from None
        finally:
            local.drop()
        await local.freed()
