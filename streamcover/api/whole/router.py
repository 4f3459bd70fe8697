"""What the router knows: the input that waits before it, and a bound for spread graphs."""

import time
from dataclasses import dataclass, field
from functools import partial
from typing import Final

from pydantic import TypeAdapter

from streamcover.api.whole.questions import Progress, Question
from streamcover.api.whole.site import Site
from streamcover.routing.directory import Directory
from streamcover.service.partition.loop import IdleWork
from streamcover.service.state.format import Head

_SHARE_OF_TIME: Final = 0.01


@dataclass
class RouterStanding:
    lag: int | None
    bound: float | None
    """For all graphs together."""


@dataclass
class _Memo:
    seq: int = -1
    bound: float | None = None
    work: IdleWork = field(default_factory=lambda: IdleWork(_SHARE_OF_TIME))


class RouterTotals(Question[RouterStanding]):
    """The router runs ahead, so its bound is given only if the engines have just its edges."""

    reply = TypeAdapter(RouterStanding)
    engines: dict[int, Progress]

    async def answer(self, site: Site, partition: int) -> tuple[RouterStanding, int]:
        worker, topic = site.worker(partition), site.settings.repartition_topic
        status, control = worker.status, worker.control

        def read(memo: _Memo, core: Directory) -> float | None:
            if not (head := control.head) or not self._level_with(head, topic):
                return None
            if any(size > self.engines[n].edges for n, size in enumerate(core.sizes)):
                return None  # An engine may have refused an edge.
            memo.work.wanted = memo.seq != head.seq
            if memo.work.due:
                began = time.monotonic()
                memo.seq, memo.bound = head.seq, core.lower_bound()
                memo.work.done(began)
            return memo.bound if memo.seq == head.seq else None

        bound, seq = None, status.seq
        if status.whole_bound is not None and self._level_with(control.head, topic):
            memo = site.memo(partition, "bound", _Memo)
            bound, seq = await site.read(partition, partial(read, memo))
        return RouterStanding(status.lag, bound), seq

    def _level_with(self, head: Head | None, topic: str) -> bool:
        """A marker follows the router's last record, and an engine may have read that too."""
        if head is None or self.engines.keys() != set(range(head.partitions)):
            return False
        ends = ((head.outputs.get(f"{topic}/{n}"), at) for n, at in self.engines.items())
        return all(end and 0 <= at.offset - end.offset <= 1 for end, at in ends)
