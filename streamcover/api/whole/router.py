"""What the router knows: the input that waits before it, and a bound for spread graphs."""

from dataclasses import dataclass

from pydantic import TypeAdapter

from streamcover.api.whole.questions import Progress, Question
from streamcover.api.whole.site import Site
from streamcover.service.state.format import Head


@dataclass
class RouterStanding:
    lag: int | None
    bound: float | None
    """For all graphs together."""


class RouterTotals(Question[RouterStanding]):
    """The router runs ahead, so its bound is given only if the engines have just its edges."""

    reply = TypeAdapter(RouterStanding)
    engines: dict[int, Progress]

    async def answer(self, site: Site, partition: int) -> tuple[RouterStanding, int]:
        runner, topic = site.runner(partition), site.settings.repartition_topic
        status, head, bound = runner.status, runner.control.head, runner.status.whole_bound
        if bound is None or head is None or bound.seq != head.seq:
            return RouterStanding(status.lag, None), status.seq
        # An engine may have refused an edge, or one may have expired since.
        holds = self._level_with(head, topic) and all(
            size <= self.engines[n].edges for n, size in enumerate(bound.sizes)
        )
        return RouterStanding(status.lag, bound.value if holds else None), status.seq

    def _level_with(self, head: Head, topic: str) -> bool:
        """A marker follows the router's last record, and an engine may have read that too."""
        if self.engines.keys() != set(range(head.partitions)):
            return False
        ends = ((head.outputs.get(f"{topic}/{n}"), at) for n, at in self.engines.items())
        return all(end and 0 <= at.offset - end.offset <= 1 for end, at in ends)
