"""The state that a move starts from. Its heads, and not the settings, say how it was divided."""

import hashlib
from dataclasses import dataclass, replace
from typing import Final, Self

from streamcover.admin import stored
from streamcover.admin.deployment import Deployment
from streamcover.errors import StreamcoverError
from streamcover.kafka.fetch import Place
from streamcover.pipeline import Pipeline
from streamcover.routing.expiry import without_limits
from streamcover.routing.router import Router
from streamcover.rows.store import RowStore
from streamcover.service.stage import ROUTER
from streamcover.service.state.format import Head, Position
from streamcover.service.topics.catalog import Topics

_CATCH_UP: Final = "run the service with its old settings until it has caught up"
_OTHER_COVER: Final = (
    "These settings change the stored cover, so edges will move, and even the figures after "
    '"From" are of the changed cover. If you did not mean that, give this command all of the '
    "service's settings, such as its placement."
)


@dataclass(frozen=True)
class Source:
    deployment: Deployment
    """Its settings have the stored routing, and no limits on size."""
    engines: list[stored.StoredHead]
    router: stored.StoredHead | None

    @classmethod
    async def read(cls, deployment: Deployment) -> Self:
        """Raises unless every engine, and the router if any, has state of the same layout."""
        first = await _point(deployment, 0, None)
        spread = first.head.spread
        routing = {"repartition": bool(spread), "repartition_spread": spread or 1}
        settings = without_limits(deployment.settings).model_copy(update=routing)
        topics = Topics(settings, deployment.cluster)
        old = replace(deployment, settings=settings, topics=topics, facts=await topics.describe())
        engines = [await _point(old, number, first.head) for number in range(first.head.partitions)]
        return cls(old, engines, await _point(old, ROUTER, first.head) if spread else None)

    @property
    def heads(self) -> list[Head]:
        return [point.head for point in (*self.engines, self.router) if point]

    @property
    def fingerprint(self) -> str:
        """A digest of the heads, which changes whenever the service alters its state."""
        marks = [(head.chain, head.chunks, head.seq) for head in self.heads]
        return hashlib.sha256(repr(marks).encode()).hexdigest()[:16]

    @property
    def positions(self) -> dict[Place, Position]:
        """The next record of each partition of the input."""
        return {
            self.deployment.stage(point.partition).place(log): position
            for point in ([self.router] if self.router else self.engines)
            for log, position in point.head.inputs.items()
        }

    @property
    def seq(self) -> int:
        """The number of input records that have been read."""
        return self.router.head.seq if self.router else sum(head.seq for head in self.heads)

    async def router_rows(self) -> RowStore:
        assert self.router is not None
        router: Router = await stored.load(self.deployment, self.router, lambda held: held)
        return router.intake.tables.store

    async def load(
        self, point: stored.StoredHead, warnings: list[str], *, lenient: bool
    ) -> Pipeline:
        """Return an engine with all that the router had sent it applied. Nothing is written.

        With `lenient`, the repartition topic may be a mirror of the original, or be missing.
        """
        pipeline: Pipeline = await stored.load(self.deployment, point, lambda held: held)
        if not stored.has_stored_cover(pipeline.core) and _OTHER_COVER not in warnings:
            warnings.append(_OTHER_COVER)
        pipeline.process([], 0)
        topic = self.deployment.settings.repartition_topic
        sent = self.router and self.router.head.outputs.get(f"{topic}/{point.partition}")
        read = point.head.inputs.get(topic, Position(id=None, offset=0))
        if not (self.router and sent) or read.offset >= sent.offset:
            return pipeline
        own, routers = point.head.expiry, self.router.head.expiry
        if own and routers and own.ttl != routers.ttl:
            raise StreamcoverError(f"the engines are still changing to a new ttl: {_CATCH_UP}")
        reader = self.deployment.reader(topic, point.partition)
        start, end = (await reader.start(), await reader.stable_end()) if reader else (0, 0)
        is_same = reader and not self.deployment.facts[topic].replaces(sent.id)
        if is_same and start <= read.offset and sent.offset <= end and (sent.id or not lenient):
            start, end = read.offset, sent.offset
        else:
            # A mirror has other offsets, so all of it is read. Applying events twice in the same
            # order gives the same graphs.
            unread = f"partition {point.partition} had not read all that the router sent it"
            if not lenient:
                raise StreamcoverError(
                    f"{unread}, and {topic} has been cut or replaced since: give --from to go on "
                    "with what that topic holds now"
                )
            warnings.append(f"The old {unread}. Whatever {topic} no longer holds is lost.")
        if reader:
            async for records in reader.scan(start, end):
                for rejection in pipeline.process(records, 0).rejections:
                    raise StreamcoverError(
                        f"an event that waits in {reader} cannot be applied ({rejection.message}): "
                        f"{_CATCH_UP}"
                    )
        return pipeline


async def _point(deployment: Deployment, number: int, first: Head | None) -> stored.StoredHead:
    stage = deployment.stage(number)
    where = f"partition {stage.partition} of {stage.state_topic}"
    point = await stored.latest(deployment, number)
    # A move from elsewhere that was interrupted leaves heads with no state and no inputs.
    if point is None or (point.head.moving and not point.head.inputs):
        raise StreamcoverError(
            f"{where} holds no state to move: check group_id, and that the service has run with "
            "all of its partitions. For state on another cluster or of another group, give --source"
        )
    head, first = point.head, first or point.head
    layout = head.group, head.partitions, head.spread, head.partition
    if layout != (first.group, first.partitions, first.spread, stage.partition):
        raise StreamcoverError(
            f"{where} does not belong with partition 0 of {deployment.settings.state_topic}: if a "
            "`reset` or an `accept-gap` was interrupted, run that again"
        )
    return point
