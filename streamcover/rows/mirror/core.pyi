from collections import deque
from collections.abc import Iterable
from typing import final

from streamcover.engine.events import EventBatch
from streamcover.engine.views import EdgeView
from streamcover.rows.change import RowChange, Topic
from streamcover.rows.junction import Junction
from streamcover.rows.store import RowStore
from streamcover.wire.reasons import Rejected
from streamcover.wire.screening import Screen
from streamcover.wire.settings import WireSettings

@final
class Mirror:
    store: RowStore
    junction: Junction
    ruled_out: deque[Rejected]
    """The reason for each verdict of RULED_OUT, oldest first. The caller takes them."""

    def __init__(
        self,
        settings: WireSettings,
        store: RowStore,
        screen: Screen,
        *,
        routed: bool,
        one_topic: bool,
    ) -> None:
        """With `routed`, records come from several partitions, and only roughly in order."""

    def begin(self, edges: Iterable[tuple[str, EdgeView]], clock: int | None) -> None:
        """Start an empty store, and adopt these edges as rows of a table that is not known."""

    def apply(self, topic: Topic, change: RowChange, position: int, batch: EventBatch) -> int:
        """Add the events that the change calls for, and return a `RowVerdict`."""

    def prune(self, batch: EventBatch) -> None:
        """Remove the rows that `RowStore.prune_later` has asked for, and add their events."""

    def finish(self, batch: EventBatch) -> None:
        """Add the events of the jobs whose rows have changed since the last call."""
