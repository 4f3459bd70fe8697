"""Lets a command write to a partition in place of the service."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from streamcover.admin.deployment import Deployment
from streamcover.errors import StreamcoverError
from streamcover.service.state.takeover import Takeover


class Outdated(StreamcoverError):
    def __init__(self, what: str) -> None:
        super().__init__(f"{what} changed after the plan was shown: run the command again")


@asynccontextmanager
async def taken_over(deployment: Deployment, partition: int) -> AsyncIterator[Takeover]:
    """Fence the partition's previous owner, after checking that the service is stopped.

    A replica that starts meanwhile fences the command in turn, and nothing of the command's open
    transaction is committed.
    """
    await deployment.require_stopped()
    async with Takeover(
        deployment.stage(partition), deployment.cluster, deployment.facts
    ) as takeover:
        takeover.writer.producer.before_renewal = deployment.require_stopped
        await takeover.fence()
        yield takeover
