"""A partition's share of a sketch. Making one again waits until it costs little of its time."""

import time
from dataclasses import dataclass, field
from functools import partial
from typing import Final

from pydantic import TypeAdapter

from streamcover.api.queries import edge_ids, fitting
from streamcover.api.sketch import MAX_EDGES, Ranking, Sketch, sketch
from streamcover.api.whole.questions import Question
from streamcover.api.whole.site import Site
from streamcover.engine.core import Core
from streamcover.service.partition.loop import IdleWork

_SHARE_OF_TIME: Final = 0.01


@dataclass
class _Memo:
    """Shared by all who look at the same thing, so that many cost no more than one."""

    last: tuple[Sketch | None, int] | None = None
    work: IdleWork = field(default_factory=lambda: IdleWork(_SHARE_OF_TIME))
    ranking: Ranking = field(default_factory=Ranking)


class Sketching(Question[Sketch | None]):
    reply = TypeAdapter(Sketch | None)
    graph: str
    vertex: str | None

    async def answer(self, site: Site, partition: int) -> tuple[Sketch | None, int]:
        memo = site.memo(partition, (self.graph, self.vertex), _Memo)
        memo.work.wanted = True
        if memo.last is None or memo.work.due:
            read = partial(self._read, memo, site.settings.max_id_bytes)
            memo.last = await site.read(partition, read)
        return memo.last

    def _read(self, memo: _Memo, max_id_bytes: int, core: Core) -> Sketch | None:
        began, graph = time.thread_time(), core.graph(self.graph)
        room = fitting(MAX_EDGES, max_id_bytes, edge_ids(graph))
        made = sketch(core, graph, memo.ranking, self.vertex, room) if graph else None
        # Time spent waiting for a busy processor is no reason to draw less often.
        memo.work.done(time.monotonic() - (time.thread_time() - began))
        return made
