"""What can be asked of one partition. A question is answered where the partition runs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Final, Generic, TypeVar

from pydantic import BaseModel, TypeAdapter

from streamcover.api.models import RequestRefused
from streamcover.api.pages import cover_page, edge_limit, edge_page, graph_page
from streamcover.api.scope import restore_mark
from streamcover.api.whole.local import LocalPartitions
from streamcover.engine.core import Core
from streamcover.engine.views import EdgeView, GraphView, VertexView
from streamcover.service.partition.recent import DeadLetter

T = TypeVar("T")

QUESTIONS: Final[dict[str, type["Question[Any]"]]] = {}
"""Every question, under its class's name, which is what replicas send."""


class Question(BaseModel, ABC, Generic[T]):
    reply: ClassVar[TypeAdapter[Any]]
    """Converts the answer, of type `T`, to and from what replicas send."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "reply" in vars(cls):
            QUESTIONS[cls.__name__] = cls

    @abstractmethod
    async def answer(self, local: LocalPartitions, partition: int) -> tuple[T, int]:
        """Return the answer, and the `seq` of the state that it was read from."""


@dataclass
class Progress:
    """How far an engine has read the router's records, and its totals at that point."""

    offset: int
    edges: int
    cost: float


@dataclass
class TotalsReport:
    graphs: list[GraphView]
    lag: int | None
    progress: Progress | None


class Totals(Question[TotalsReport]):
    """Asks for the totals of those of the graphs that the partition has."""

    reply = TypeAdapter(TotalsReport)
    graphs: list[str]

    async def answer(self, local: LocalPartitions, partition: int) -> tuple[TotalsReport, int]:
        runner, settings = local.runner(partition), local.settings

        def read(core: Core) -> tuple[list[GraphView], Progress | None]:
            views = list(filter(None, map(core.graph, self.graphs)))
            if settings.spread < 2 or not runner.control.head:
                return views, None
            stats, at = core.stats(), runner.control.head.inputs[settings.repartition_topic]
            return views, Progress(at.offset, stats.edges, stats.cost)

        (views, progress), seq = await local.read(partition, read)
        return TotalsReport(views, runner.status.lag, progress), seq


class Vertices(Question[list[VertexView] | None]):
    """Asks for the vertices that the partition has. The answer is None if it lacks the graph."""

    reply = TypeAdapter(list[VertexView] | None)
    graph: str
    ids: list[str]

    async def answer(
        self, local: LocalPartitions, partition: int
    ) -> tuple[list[VertexView] | None, int]:
        def read(core: Core) -> list[VertexView] | None:
            views = filter(None, (core.vertex(self.graph, vertex) for vertex in self.ids))
            return list(views) if core.graph(self.graph) else None

        return await local.read(partition, read)


class Edges(Question[list[EdgeView] | None]):
    """Asks for one edge. The answer is empty without the edge, and None without the graph."""

    reply = TypeAdapter(list[EdgeView] | None)
    graph: str
    id: str | None
    endpoints: list[str]

    async def answer(
        self, local: LocalPartitions, partition: int
    ) -> tuple[list[EdgeView] | None, int]:
        def read(core: Core) -> list[EdgeView] | None:
            view = core.edge(self.graph, self.id, self.endpoints)
            return [view] if view else [] if core.graph(self.graph) else None

        return await local.read(partition, read)


@dataclass
class Page(Generic[T]):
    items: list[T]
    after: int | None
    mark: str
    """The `restore_mark` of the engine in which `after` is a slot."""


class PageQuestion(Question[Page[T]], Generic[T]):
    slot: int = 0
    mark: str = ""
    limit: int = 1

    @abstractmethod
    def read(self, core: Core, max_id_bytes: int) -> tuple[list[T], int | None]: ...

    async def answer(self, local: LocalPartitions, partition: int) -> tuple[Page[T], int]:
        mark = restore_mark(local.runner(partition))
        if self.slot and self.mark != mark:
            message = f"Partition {partition} has been restored since the last page. Start again."
            raise RequestRefused("cursor_expired", message)
        longest = local.settings.max_id_bytes
        (items, after), seq = await local.read(partition, lambda core: self.read(core, longest))
        return Page(items, after, mark), seq


class GraphPage(PageQuestion[str]):
    reply = TypeAdapter(Page[str])

    def read(self, core: Core, max_id_bytes: int) -> tuple[list[str], int | None]:
        views, after = graph_page(core, self.slot, self.limit, max_id_bytes)
        return [view.name for view in views], after


class CoverPage(PageQuestion[VertexView]):
    reply = TypeAdapter(Page[VertexView])
    graph: str

    def read(self, core: Core, max_id_bytes: int) -> tuple[list[VertexView], int | None]:
        return cover_page(core, self.graph, self.slot, self.limit, max_id_bytes)


class EdgePage(PageQuestion[EdgeView]):
    reply = TypeAdapter(Page[EdgeView])
    graph: str
    vertex: str

    def read(self, core: Core, max_id_bytes: int) -> tuple[list[EdgeView], int | None]:
        return edge_page(core, self.graph, self.vertex, self.slot, self.limit, max_id_bytes)


class ServedPage(EdgePage):
    """Only the edges that the vertex serves, or that lie in the copy with this number."""

    reply = EdgePage.reply
    number: int | None

    async def answer(self, local: LocalPartitions, partition: int) -> tuple[Page[EdgeView], int]:
        if self.number is not None:
            local.require_numbered_copies()
        return await super().answer(local, partition)

    def read(self, core: Core, max_id_bytes: int) -> tuple[list[EdgeView], int | None]:
        limit = edge_limit(self.limit, max_id_bytes, core.graph(self.graph))
        return served_edges(core, self.graph, self.vertex, self.number, self.slot, limit)


def served_edges(
    core: Core, graph: str, vertex: str, copy: int | None, cursor: int, limit: int = 1000
) -> tuple[list[EdgeView], int | None]:
    """Return a page of the edges that the vertex serves, and the next page's cursor.

    The engine lists these before the vertex's other edges, so the first other edge ends the list.
    """
    edges, after = core.edges(graph, cursor, limit, vertex=vertex, copy=copy)
    served = [edge for edge in edges if edge.owner == vertex]
    return served, after if len(served) == len(edges) else None


@dataclass
class Delta:
    """A change of a vertex's copies on one partition."""

    time: float
    partition: int
    seq: int
    vertex: str
    copies: int
    delta: int


@dataclass
class RecentChanges:
    deltas: list[Delta]
    dead_letters: list[DeadLetter]


class Latest(Question[RecentChanges]):
    """Asks for recent deltas and dead letters. It does not touch the engine."""

    reply = TypeAdapter(RecentChanges)
    graph: str

    async def answer(self, local: LocalPartitions, partition: int) -> tuple[RecentChanges, int]:
        runner = local.runner(partition)
        recent = runner.control.recent
        kept = recent.deltas.get(self.graph, ())
        deltas = [Delta(time, partition, seq, *change) for time, seq, change in kept]
        return RecentChanges(deltas, list(reversed(recent.dead_letters))), runner.status.seq
