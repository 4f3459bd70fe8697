"""Describes a partition's stored state, as far as it can be read."""

import heapq
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from pydantic import BaseModel

from streamcover.admin import stored
from streamcover.admin.deployment import Deployment
from streamcover.admin.gaps import find_gaps
from streamcover.engine.core import Core
from streamcover.engine.views import GraphView, Stats, best_bound
from streamcover.kafka.errors import LogMoved
from streamcover.kafka.reader import LogReader
from streamcover.pipeline import every
from streamcover.service.errors import ServiceError
from streamcover.service.stage import ROUTER
from streamcover.service.state.format import Head
from streamcover.service.state.identity import ACCEPT_OR_RESET, check_layout, check_owner
from streamcover.service.state.log import RESTORE_OR_RESET


class Wanted(NamedTuple):
    load: bool
    graphs: Sequence[str]
    """If it is empty, the graphs with the widest gap between cost and bound are listed."""
    limit: int


class Problem(BaseModel):
    code: str
    cause: str
    remedy: str


class Input(BaseModel):
    topic: str
    partition: int
    offset: int
    start: int | None = None
    end: int | None = None


class Totals(BaseModel):
    vertices: int
    edges: int
    copies: int
    cost: float
    lower_bound: float
    limited_bound: float
    guarantee: float
    excess_copies: int


class Graph(Totals):
    graph: str


class Contents(Totals):
    graphs: int
    listed: list[Graph]


class DamagedRecord(BaseModel):
    offset: int
    key: str
    problem: str


class Log(BaseModel):
    start: int
    end: int
    records: int
    foreign: int
    damaged: int
    first_damaged: list[DamagedRecord]


class Inspection(BaseModel):
    partition: int
    head: Head | None = None
    """The last head that can be read."""
    inputs: list[Input] = []
    contents: Contents | None = None
    routed_edges: list[int] | None = None
    """How many edges the router remembers on each partition, if it spreads graphs."""
    log: Log | None = None
    """It is set only if the state cannot be loaded."""
    problems: list[Problem] = []
    notes: list[str] = []


async def inspect(deployment: Deployment, partition: int, wanted: Wanted) -> Inspection:
    return await stored.with_retries(
        lambda: _Inspector(deployment, wanted, Inspection(partition=partition)).run()
    )


@dataclass
class _Inspector:
    deployment: Deployment
    wanted: Wanted
    report: Inspection
    readable: bool = field(default=False, init=False)

    async def run(self) -> Inspection:
        with self._noting():
            await self._read()
            self.readable = True
        if not self.readable:
            await self._survey()
        if head := self.report.head:
            await self._check(head)
        elif self.readable:
            await self._check_unused()
        return self.report

    async def _read(self) -> None:
        if (point := await stored.latest(self.deployment, self.report.partition)) is None:
            return
        self.report.head = point.head
        if self.wanted.load and self.report.partition == ROUTER:
            sizes = await stored.load(self.deployment, point, lambda router: router.core.sizes)
            self.report.routed_edges = sizes if point.head.spread > 1 else None
        elif self.wanted.load:
            query = partial(_contents, self.wanted)
            self.report.contents, as_stored = await stored.examine(self.deployment, point, query)
            self.report.notes += [] if as_stored else [stored.OTHER_SETTINGS]

    async def _survey(self) -> None:
        found = await stored.survey(self.deployment, self.report.partition)
        self.report.log = Log.model_validate(found, from_attributes=True)
        self.report.head = self.report.head or found.last_good_head

    async def _check(self, head: Head) -> None:
        deployment, report = self.deployment, self.report
        stage = deployment.stage(report.partition)
        for log, position in head.inputs.items():
            topic, number = stage.place(log)
            report.inputs.append(
                place := Input(topic=topic, partition=number, offset=position.offset)
            )
            if reader := deployment.reader(topic, number):
                place.start, place.end = await reader.start(), await reader.stable_end()
        with self._noting():
            check_owner(stage, head)
            check_layout(stage, head, deployment.facts)
            # If the state is damaged, this may be an older head, whose offsets are out of date.
            if self.readable and (gaps := await find_gaps(deployment, stage, head)):
                cause = "; ".join(gap.description for gap in gaps)
                raise ServiceError("input_gap", cause, ACCEPT_OR_RESET)

    async def _check_unused(self) -> None:
        """With no state, check that nothing has been published. Otherwise the state was lost."""
        stage = self.deployment.stage(self.report.partition)
        for log in stage.outputs(self.deployment.facts)[: None if stage.is_router else 1]:
            if not self.report.problems and (reader := self.deployment.reader(*stage.place(log))):
                await self._check_empty(reader)

    async def _check_empty(self, reader: LogReader) -> None:
        async for _ in reader.scan(await reader.start(), await reader.stable_end()):
            if await stored.latest(self.deployment, self.report.partition):
                raise LogMoved("the service has just started")
            cause = f"nothing is stored, but {reader} has records"
            problem = Problem(code="state_missing", cause=cause, remedy=RESTORE_OR_RESET)
            self.report.problems.append(problem)
            return

    @contextmanager
    def _noting(self) -> Iterator[None]:
        try:
            yield
        except ServiceError as error:
            if error.code == "not_authorized":
                raise
            self.report.problems.append(Problem.model_validate(error, from_attributes=True))


def _contents(wanted: Wanted, core: Core) -> Contents:
    core.tighten()
    if wanted.graphs:
        views = list(filter(None, map(core.graph, wanted.graphs)))
    else:
        views = heapq.nsmallest(wanted.limit, every(core.graphs), key=_widest_gap_first)
    stats = core.stats()
    listed = [Graph(graph=view.name, **_totals(view).model_dump()) for view in views]
    return Contents(graphs=stats.graphs, listed=listed, **_totals(stats).model_dump())


def _totals(view: GraphView | Stats) -> Totals:
    return Totals.model_validate(view, from_attributes=True)


def _widest_gap_first(view: GraphView) -> tuple[float, float, str]:
    return best_bound(view) - view.cost, -view.cost, view.name
