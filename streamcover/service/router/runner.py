"""The router on this replica. It is taken over, restored and recovered as an engine is."""

import asyncio
from typing import Final

from streamcover.kafka.group import committed_offsets
from streamcover.service.partition.runner import PartitionRunner
from streamcover.service.router.loop import RouterLoop
from streamcover.service.router.merge import MergingBuffer
from streamcover.service.state.commit import Committer
from streamcover.service.state.takeover import Takeover

_CHECK_SECONDS: Final = 0.05


class RouterRunner(PartitionRunner):
    buffer_type = MergingBuffer

    @property
    def loop_type(self) -> type[RouterLoop]:
        return RouterLoop

    async def _run_beside_loop(self, takeover: Takeover, committer: Committer) -> None:
        """Pause the router while an engine is far behind, to bound the repartition topic."""
        settings = self._settings
        places = {log: self._stage.place(log) for log in self._stage.outputs(takeover.facts)}
        read = dict.fromkeys(places.values(), 0)

        def too_far() -> bool:
            written = committer.head.outputs
            lags = (written[log].offset - read[place] for log, place in places.items())
            return max(lags) > settings.repartition_max_lag

        self.status.held_back = too_far
        try:
            while True:
                if too_far():
                    read |= await committed_offsets(takeover.cluster, settings.group_id, read)
                    self.control.wake()
                await asyncio.sleep(_CHECK_SECONDS)
        finally:
            self.status.held_back = bool
