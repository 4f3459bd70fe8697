"""What the routes share for `placement = copy`, under which a vertex's copies have numbers.

Each partition numbers its own copies from 0. If producers have sent a vertex's edges to several
partitions, one number therefore stands for several copies, and no answer about it would be right.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Final

from pydantic import Field, TypeAdapter

from streamcover.api.models import Refusal
from streamcover.api.whole.questions import Question
from streamcover.api.whole.site import Site
from streamcover.engine.core import Core
from streamcover.engine.views import VertexView

MAX_LOADS: Final = 1000
Number = Annotated[int, Field(ge=0, lt=2**31)]


@dataclass
class Loaded:
    view: VertexView
    loads: list[int] | None
    """Those of some of its copies. None if they have no numbers."""


class Loads(Question[list[Loaded] | None]):
    """The vertex, if the partition has it, with loads of the same moment. None with no graph."""

    reply = TypeAdapter(list[Loaded] | None)
    graph: str
    vertex: str
    start: int

    async def answer(self, site: Site, partition: int) -> tuple[list[Loaded] | None, int]:
        def read(core: Core) -> list[Loaded] | None:
            if (view := core.vertex(self.graph, self.vertex)) is None:
                return [] if core.graph(self.graph) else None
            if site.settings.placement != "copy":
                return [Loaded(view, None)]
            return [Loaded(view, core.loads(self.graph, self.vertex, self.start, MAX_LOADS))]

        return await site.read(partition, read)


def loads_of(shares: Iterable[Loaded]) -> list[int] | None:
    """A vertex's loads, from its share on each partition. None if the numbers do not tell."""
    shares = list(shares)
    running = [share for share in shares if share.view.copies] or shares[:1]
    return running[0].loads if len(running) == 1 else None


def require_one_partition(copies: Iterable[int]) -> None:
    """It takes the vertex's copies on each partition."""
    if sum(map(bool, copies)) > 1:
        raise Refusal(
            "bad_request",
            "copy: The vertex has copies on several partitions, and each numbers its own from 0. "
            "Send all of a graph's events to one partition.",
        )
