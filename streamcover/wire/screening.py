"""Finds the valid events that the settings rule out, for those who send events on to engines.

The router and the client ask here before they choose a partition. The answer is the engine's own,
so the two cannot come to differ.
"""

from streamcover.engine.core import Core
from streamcover.engine.events import EventBatch
from streamcover.engine.settings import NO_LIMIT, EngineSettings
from streamcover.wire.reasons import SPREAD_KEEP_EDGES, SPREAD_LIMIT, Rejected


class Screen:
    def __init__(self, settings: EngineSettings, spread: int) -> None:
        self._engine = Core(settings)
        self._is_spread = spread > 1

    def ruled_out(self, batch: EventBatch) -> dict[int, Rejected]:
        """Return the reason for each event that is ruled out, by its place in the batch."""
        found = {
            place: Rejected(refusal.reason, refusal.message)
            for place, refusal in self._engine.screen(batch).items()
        }
        limits = batch.limits() if self._is_spread else []
        if any(limits):
            for place, limit in enumerate(limits):
                if 0 < (limit or 0) < NO_LIMIT:
                    found.setdefault(place, Rejected("spread_limit", SPREAD_LIMIT))
        for place in batch.keeping_edges() if self._is_spread else []:
            found[place] = Rejected("spread_limit", SPREAD_KEEP_EDGES)
        return found
