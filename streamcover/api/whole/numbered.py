"""What the routes share for `placement = copy`, under which a vertex's copies have numbers.

Each partition numbers its own copies from 0. If producers have sent a vertex's edges to several
partitions, one number therefore stands for several copies, and no answer about it would be right.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Final

from pydantic import Field, TypeAdapter

from streamcover.api.models import RequestRefused
from streamcover.api.whole.local import LocalPartitions
from streamcover.api.whole.questions import Question
from streamcover.engine.core import Core
from streamcover.engine.views import VertexView

MAX_LOADS: Final = 1000
Number = Annotated[int, Field(ge=0, lt=2**31)]


@dataclass
class Loaded:
    view: VertexView
    loads: list[int] | None
    """The loads of some of its copies, or None if the copies have no numbers."""


class Loads(Question[list[Loaded] | None]):
    """Asks for a vertex and its copies' loads, both from the same moment.

    The answer is empty if the partition lacks the vertex, and None if it lacks the graph.
    """

    reply = TypeAdapter(list[Loaded] | None)
    graph: str
    vertex: str
    start: int

    async def answer(
        self, local: LocalPartitions, partition: int
    ) -> tuple[list[Loaded] | None, int]:
        def read(core: Core) -> list[Loaded] | None:
            if (view := core.vertex(self.graph, self.vertex)) is None:
                return [] if core.graph(self.graph) else None
            if local.settings.placement != "copy":
                return [Loaded(view, None)]
            return [Loaded(view, core.loads(self.graph, self.vertex, self.start, MAX_LOADS))]

        return await local.read(partition, read)


def loads_of(shares: Iterable[Loaded]) -> list[int] | None:
    """Return a vertex's loads, or None if it has copies on several partitions."""
    shares = list(shares)
    running = [share for share in shares if share.view.copies] or shares[:1]
    return running[0].loads if len(running) == 1 else None


def require_one_partition(copies: Iterable[int]) -> None:
    """Raise if a vertex has copies on several partitions. `copies` has its count on each."""
    if sum(map(bool, copies)) > 1:
        raise RequestRefused(
            "bad_request",
            "copy: The vertex has copies on several partitions, and each numbers its own from 0. "
            "Send all of a graph's events to one partition.",
        )
