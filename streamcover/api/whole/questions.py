"""What can be asked of one partition. A question is answered where the partition runs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Final, Generic, TypeVar

from pydantic import BaseModel, TypeAdapter

from streamcover.api.models import Refusal
from streamcover.api.queries import edge_ids, fitting
from streamcover.api.scope import restore_mark
from streamcover.api.whole.site import Site
from streamcover.engine.core import Core
from streamcover.engine.views import EdgeView, GraphView, VertexView
from streamcover.service.partition.recent import DeadLetter

T = TypeVar("T")

QUESTIONS: Final[dict[str, type["Question[Any]"]]] = {}
"""By the name that replicas send."""


class Question(BaseModel, ABC, Generic[T]):
    reply: ClassVar[TypeAdapter[Any]]
    """For `T`."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "reply" in vars(cls):
            QUESTIONS[cls.__name__] = cls

    @abstractmethod
    async def answer(self, site: Site, partition: int) -> tuple[T, int]:
        """The answer, and the seq at which it held."""


@dataclass
class Progress:
    """How far an engine has followed the router, and its totals over all graphs then."""

    offset: int
    edges: int
    cost: float


@dataclass
class Standing:
    graphs: list[GraphView]
    lag: int | None
    progress: Progress | None


class Totals(Question[Standing]):
    """Those of the graphs that the partition has."""

    reply = TypeAdapter(Standing)
    graphs: list[str]

    async def answer(self, site: Site, partition: int) -> tuple[Standing, int]:
        runner, settings = site.runner(partition), site.settings

        def read(core: Core) -> tuple[list[GraphView], Progress | None]:
            views = list(filter(None, map(core.graph, self.graphs)))
            if settings.spread < 2 or not runner.control.head:
                return views, None
            stats, at = core.stats(), runner.control.head.inputs[settings.repartition_topic]
            return views, Progress(at.offset, stats.edges, stats.cost)

        (views, progress), seq = await site.read(partition, read)
        return Standing(views, runner.status.lag, progress), seq


class Vertices(Question[list[VertexView] | None]):
    """Those of the vertices that the partition has. None if it lacks the graph."""

    reply = TypeAdapter(list[VertexView] | None)
    graph: str
    ids: list[str]

    async def answer(self, site: Site, partition: int) -> tuple[list[VertexView] | None, int]:
        def read(core: Core) -> list[VertexView] | None:
            views = filter(None, (core.vertex(self.graph, vertex) for vertex in self.ids))
            return list(views) if core.graph(self.graph) else None

        return await site.read(partition, read)


class Edges(Question[list[EdgeView] | None]):
    """The edge, if the partition has it. None if it lacks the graph."""

    reply = TypeAdapter(list[EdgeView] | None)
    graph: str
    id: str | None
    endpoints: list[str]

    async def answer(self, site: Site, partition: int) -> tuple[list[EdgeView] | None, int]:
        def read(core: Core) -> list[EdgeView] | None:
            view = core.edge(self.graph, self.id, self.endpoints)
            return [view] if view else [] if core.graph(self.graph) else None

        return await site.read(partition, read)


@dataclass
class Page(Generic[T]):
    items: list[T]
    after: int | None
    mark: str
    """Names the restore whose slots these are."""


class PageQuestion(Question[Page[T]], Generic[T]):
    slot: int = 0
    mark: str = ""
    limit: int = 1

    @abstractmethod
    def read(self, core: Core, max_id_bytes: int) -> tuple[list[T], int | None]: ...

    async def answer(self, site: Site, partition: int) -> tuple[Page[T], int]:
        mark = restore_mark(site.runner(partition))
        if self.slot and self.mark != mark:
            message = f"Partition {partition} has moved or been restored since. Start again."
            raise Refusal("cursor_expired", message)
        longest = site.settings.max_id_bytes
        (items, after), seq = await site.read(partition, lambda core: self.read(core, longest))
        return Page(items, after, mark), seq


class GraphPage(PageQuestion[str]):
    reply = TypeAdapter(Page[str])

    def read(self, core: Core, max_id_bytes: int) -> tuple[list[str], int | None]:
        views, after = core.graphs(self.slot, self.limit)
        return [view.name for view in views], after


class CoverPage(PageQuestion[VertexView]):
    reply = TypeAdapter(Page[VertexView])
    graph: str

    def read(self, core: Core, max_id_bytes: int) -> tuple[list[VertexView], int | None]:
        return core.vertices(self.graph, self.slot, self.limit, covering=True)


class EdgePage(PageQuestion[EdgeView]):
    reply = TypeAdapter(Page[EdgeView])
    graph: str
    vertex: str

    def read(self, core: Core, max_id_bytes: int) -> tuple[list[EdgeView], int | None]:
        limit = fitting(self.limit, max_id_bytes, edge_ids(core.graph(self.graph)))
        return core.edges(self.graph, self.slot, limit, vertex=self.vertex)


class ServedPage(EdgePage):
    """Only the edges that the vertex serves, or that lie in the copy with this number."""

    reply = EdgePage.reply
    number: int | None

    async def answer(self, site: Site, partition: int) -> tuple[Page[EdgeView], int]:
        if self.number is not None:
            site.require_numbered_copies()
        return await super().answer(site, partition)

    def read(self, core: Core, max_id_bytes: int) -> tuple[list[EdgeView], int | None]:
        limit = fitting(self.limit, max_id_bytes, edge_ids(core.graph(self.graph)))
        return served_edges(core, self.graph, self.vertex, self.number, self.slot, limit)


def served_edges(
    core: Core, graph: str, vertex: str, copy: int | None, cursor: int, limit: int = 1000
) -> tuple[list[EdgeView], int | None]:
    """The engine lists these before the vertex's other edges, so the first other ends the pages."""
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
class News:
    deltas: list[Delta]
    dead_letters: list[DeadLetter]


class Latest(Question[News]):
    """It does not touch the engine."""

    reply = TypeAdapter(News)
    graph: str

    async def answer(self, site: Site, partition: int) -> tuple[News, int]:
        runner = site.runner(partition)
        recent = runner.control.recent
        kept = recent.deltas.get(self.graph, ())
        deltas = [Delta(time, partition, seq, *change) for time, seq, change in kept]
        return News(deltas, list(reversed(recent.dead_letters))), runner.status.seq
