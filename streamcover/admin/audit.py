"""Compares a partition's state with what has been published, at the moment of one commit.

A head is committed with the deltas that lead to it, and says where they end in each topic. So the
topics are read exactly that far, whatever the service has added since.
"""

import asyncio
import time
from contextlib import suppress
from typing import Final

import orjson
from pydantic import BaseModel

from streamcover.admin import stored
from streamcover.admin.audit_spread import compare_spread
from streamcover.admin.deployment import Deployment
from streamcover.admin.inspection import Wanted, inspect
from streamcover.admin.published import (
    Published,
    PublishedValue,
    expected_records,
    output_is_intact,
)
from streamcover.engine.core import Core
from streamcover.kafka.reader import LogReader
from streamcover.service.errors import ServiceError
from streamcover.service.stage import ROUTER
from streamcover.service.state.format import Head
from streamcover.service.state.identity import check_owner
from streamcover.wire.connect import Kind, plain_key

_MARKER_SECONDS: Final = 3
"""How much later than its deltas a transaction's head may become readable."""

Differing = dict[bytes, tuple[PublishedValue | None, PublishedValue | None]]
"""For each key that differs, the value in the state and the value in the topic."""


class Difference(BaseModel):
    type: Kind
    graph: str
    subject: object
    """A vertex's id or an edge's id. An edge that has no id is given by its endpoints."""
    state: PublishedValue | None
    topic: PublishedValue | None


class Audit(BaseModel):
    partition: int
    seq: int | None = None
    compared: dict[Kind, int] = {}
    difference_count: int = 0
    differences: list[Difference] = []
    problems: list[str] = []
    notes: list[str] = []

    @property
    def passed(self) -> bool:
        return not (self.difference_count or self.problems)


async def audit(deployment: Deployment, partition: int, limit: int) -> Audit:
    """Audit one partition or the router, and list at most `limit` of the differences."""
    if partition == ROUTER:
        return await audit_router(deployment, limit)
    return await stored.with_retries(_Auditor(deployment, partition, limit).run)


async def audit_router(deployment: Deployment, limit: int) -> Audit:
    """Check that the router's state loads, and that no engine has lost what it was sent.

    With a spread, the engines must also have exactly the edges that the router has given them.
    """
    report = Audit(partition=ROUTER)
    inspection = await inspect(deployment, ROUTER, Wanted(load=True, graphs=(), limit=0))
    report.problems += [f"{each.cause}. Remedy: {each.remedy}." for each in inspection.problems]
    if head := inspection.head:
        report.seq = head.seq
        for log in head.outputs:
            place = deployment.stage(ROUTER).place(log)
            if not await output_is_intact(deployment, log, head):
                report.problems.append(f"{place} has been deleted or recreated, or lost its end")
            elif reader := deployment.reader(*place):
                # An engine deletes only what it has committed, so the start is read first.
                start = await reader.start()
                point = await stored.latest(deployment, place.partition)
                read = point.head.inputs.get(place.topic) if point else None
                if start > (read.offset if read else 0):
                    report.problems.append(f"{place} has lost records that its engine had not read")
    if report.passed and deployment.settings.spread > 1:
        try:
            report.problems += await compare_spread(deployment, limit)
        except ServiceError as error:
            if error.code == "not_authorized":
                raise
            report.problems.append(str(error))
    return report


class _Auditor:
    def __init__(self, deployment: Deployment, partition: int, limit: int) -> None:
        self._deployment, self._partition, self._limit = deployment, partition, limit
        kinds: tuple[Kind, ...] = ("cover", "assignment")
        self._topics = {
            topic: Published(kind, deployment.reader(topic, partition))
            for kind, topic in zip(kinds, deployment.settings.published_topics, strict=False)
        }
        self._report = Audit(partition=partition)

    async def run(self) -> Audit:
        """After LogMoved it may be called again, and keeps what it has read of the topics."""
        self._report = Audit(partition=self._partition)
        try:
            # Catch up twice. The second read is short, so compaction has no time to remove a record
            # that the head still needs.
            await self._catch_up()
            if point := await self._catch_up():
                await self._compare(point)
            await self._check_ends(point and point.head)
        except ServiceError as error:
            if error.code == "not_authorized":
                raise
            self._report.problems.append(str(error))
        return self._report

    async def _catch_up(self) -> stored.StoredHead | None:
        if point := await stored.latest(self._deployment, self._partition):
            check_owner(self._deployment.stage(self._partition), point.head)
            for topic, published in self._audited_topics(point.head).items():
                if await output_is_intact(self._deployment, topic, point.head):
                    await published.read_to(point.head.outputs[topic].offset)
                else:
                    await published.read_to()
        return point

    def _audited_topics(self, head: Head | None) -> dict[str, Published]:
        """Leave out an assignment topic that has just been turned on, and is not up to date."""
        current = (head.output_topic, head.assignment_topic) if head else self._topics
        return {topic: each for topic, each in self._topics.items() if topic in current}

    async def _compare(self, point: stored.StoredHead) -> None:
        report, head = self._report, point.head
        report.seq = head.seq
        audited = self._audited_topics(head)
        for topic in {*self._topics, head.assignment_topic} - {*audited, None}:
            report.notes.append(
                f"{topic} is not audited, because this command and the service do not both have "
                "it as their assignment_topic"
            )
        results, as_stored = await stored.examine(
            self._deployment,
            point,
            lambda core: [self._differing(core, p) for p in audited.values()],
        )
        if not as_stored:
            report.problems.append(stored.OTHER_SETTINGS)
            return
        for (topic, published), (count, differing) in zip(audited.items(), results, strict=True):
            report.compared[published.kind] = count
            if not await output_is_intact(self._deployment, topic, head):
                report.problems.append(f"{topic} has been deleted or recreated, or lost its end")
            elif differing and published.reader:
                await self._ignore_republished(published.reader, published.position, differing)
            report.difference_count += len(differing)
            listed = sorted(differing)[: self._limit - len(report.differences)]
            report.differences += [_difference(published.kind, key, differing) for key in listed]

    def _differing(self, core: Core, published: Published) -> tuple[int, Differing]:
        """Return the number of records that the state calls for, and those that differ."""
        unmatched, count = dict(published.held), 0
        differing: Differing = {}
        for key, held in expected_records(core, self._partition, published.kind):
            count += 1
            if (said := unmatched.pop(key, None)) != held:
                differing[key] = held, said
        return count, differing | {key: (None, said) for key, said in unmatched.items()}

    async def _ignore_republished(
        self, reader: LogReader, start: int, differing: Differing
    ) -> None:
        """Drop differences in keys that a later commit wrote, which compaction may explain."""
        point = await stored.latest(self._deployment, self._partition)
        before = len(differing)
        end = point.head.outputs[reader.topic].offset if point else start
        async for records in reader.scan(start, end):
            for record in records:
                with suppress(ValueError, TypeError, KeyError):
                    differing.pop(plain_key(record.key or b""), None)
        if ignored := before - len(differing):
            note = f"keys of {reader} that differed, but have been published again since: {ignored}"
            self._report.notes.append(note)

    async def _check_ends(self, head: Head | None) -> None:
        for published in self._audited_topics(head).values():
            if (reader := published.reader) is None:
                continue
            if published.foreign:
                self._report.problems.append(
                    f"{reader} has records that are not {published.kind} records: "
                    f"{published.foreign}, the first at offset {published.first_foreign}"
                )
            if (offset := await self._unaccounted(reader, published.position)) is not None:
                self._report.problems.append(
                    f"{reader} has a record at offset {offset} that the state does not account "
                    "for: something else writes there, or state has been lost"
                )

    async def _unaccounted(self, reader: LogReader, start: int) -> int | None:
        """Return the last record's offset after `start`, unless some head accounts for it."""
        last = None
        async for records in reader.scan(
            max(start, await reader.start()), await reader.stable_end()
        ):
            last = records[-1].offset
        deadline = time.monotonic() + _MARKER_SECONDS
        while last is not None and time.monotonic() < deadline:
            point = await stored.latest(self._deployment, self._partition)
            position = point.head.outputs.get(reader.topic) if point else None
            if position and position.offset > last:
                return None
            await asyncio.sleep(0.1)
        return last


def _difference(kind: Kind, key: bytes, differing: Differing) -> Difference:
    graph, _, subject = orjson.loads(key)
    state, topic = (held or (0 if kind == "cover" else None) for held in differing[key])
    return Difference(type=kind, graph=graph, subject=subject, state=state, topic=topic)
