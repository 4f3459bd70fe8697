"""Asks a partition for its share of a sketch, or of a listing of vertices.

The last answer is reused for a while, so that making new ones takes about 1% of the partition's
time.
"""

import time
from dataclasses import dataclass, field
from functools import partial
from typing import Final

from pydantic import TypeAdapter

from streamcover.api.pages import edge_limit, page_limit
from streamcover.api.sketch import (
    COSTLIEST,
    MAX_EDGES,
    MAX_LISTED,
    Ranking,
    Sketch,
    first_loads,
    listing,
    sketch,
)
from streamcover.api.whole.local import LocalPartitions
from streamcover.api.whole.questions import Question
from streamcover.engine.core import Core
from streamcover.service.partition.loop import IdleWork
from streamcover.service.settings import ServiceSettings

_SHARE_OF_TIME: Final = 0.01


@dataclass
class _Memo:
    """The last answer to one question. All viewers share it, so many cost no more than one."""

    ranking: Ranking
    last: tuple[Sketch | None, int] | None = None
    work: IdleWork = field(default_factory=lambda: IdleWork(_SHARE_OF_TIME))


class Sketching(Question[Sketch | None]):
    reply = TypeAdapter(Sketch | None)
    graph: str
    vertex: str | None
    only_vertices: bool = False
    """A replica of an earlier release ignores it, and answers with an ordinary sketch."""

    async def answer(self, local: LocalPartitions, partition: int) -> tuple[Sketch | None, int]:
        longest = local.settings.max_id_bytes
        count = page_limit(MAX_LISTED, longest) if self.only_vertices else COSTLIEST
        key = self.graph, self.vertex, self.only_vertices
        memo = local.memo(partition, key, lambda: _Memo(Ranking(count)))
        memo.work.wanted = True
        if memo.last is None or memo.work.due:
            memo.last = await local.read(partition, partial(self._read, memo, local.settings))
        return memo.last

    def _read(self, memo: _Memo, settings: ServiceSettings, core: Core) -> Sketch | None:
        began, graph = time.thread_time(), core.graph(self.graph)
        room = edge_limit(MAX_EDGES, settings.max_id_bytes, graph)
        if graph is None:
            made = None
        elif self.only_vertices:
            made = listing(core, graph, memo.ranking)
            if settings.placement == "copy":
                made.loads = first_loads(core, graph.name, made.vertices)
        else:
            made = sketch(core, graph, memo.ranking, self.vertex, room)
        # Count only processor time. Waiting for a busy processor is no reason to draw less often.
        memo.work.done(time.monotonic() - (time.thread_time() - began))
        return made
