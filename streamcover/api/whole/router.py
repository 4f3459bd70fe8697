"""Asks the router how much input waits for it, and for its lower bound on spread graphs."""

from dataclasses import dataclass

from pydantic import TypeAdapter

from streamcover.api.whole.local import LocalPartitions
from streamcover.api.whole.questions import Progress, Question
from streamcover.service.state.format import Head


@dataclass
class RouterReport:
    lag: int | None
    bound: float | None
    """The lower bound for all graphs together, if it holds for the engines' present edges."""


class RouterTotals(Question[RouterReport]):
    """The router runs ahead of the engines, so it gives its bound only if they have caught up."""

    reply = TypeAdapter(RouterReport)
    engines: dict[int, Progress]

    async def answer(self, local: LocalPartitions, partition: int) -> tuple[RouterReport, int]:
        runner, topic = local.runner(partition), local.settings.repartition_topic
        status, head, bound = runner.status, runner.control.head, runner.status.whole_bound
        if bound is None or head is None or bound.seq != head.seq:
            return RouterReport(status.lag, None), status.seq
        # An engine may have refused an edge, or one may have expired since.
        holds = self._engines_caught_up(head, topic) and all(
            size <= self.engines[n].edges for n, size in enumerate(bound.sizes)
        )
        return RouterReport(status.lag, bound.value if holds else None), status.seq

    def _engines_caught_up(self, head: Head, topic: str) -> bool:
        """Allow for one more offset, since a marker follows the router's last record."""
        if self.engines.keys() != set(range(head.partitions)):
            return False
        ends = ((head.outputs.get(f"{topic}/{n}"), at) for n, at in self.engines.items())
        return all(end and 0 <= at.offset - end.offset <= 1 for end, at in ends)
