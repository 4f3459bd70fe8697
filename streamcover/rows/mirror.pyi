from collections import deque
from collections.abc import Iterable
from typing import final

from streamcover.engine.events import EventBatch
from streamcover.engine.views import EdgeView
from streamcover.rows.change import Change, Topic
from streamcover.rows.junction import Junction
from streamcover.rows.store import Store
from streamcover.wire.reasons import Rejected
from streamcover.wire.screening import Screen
from streamcover.wire.settings import WireSettings

@final
class Mirror:
    store: Store
    junction: Junction
    ruled_out: deque[Rejected]
    """The reason for each verdict of RULED_OUT, oldest first. The caller takes them."""

    def __init__(
        self, settings: WireSettings, store: Store, screen: Screen, *, merged: bool, one_topic: bool
    ) -> None:
        """With `merged`, records come from several partitions, and only roughly in order."""

    def begin(self, edges: Iterable[tuple[str, EdgeView]], clock: int | None) -> None:
        """Start an empty store, with the graphs' edges as rows of a table that is not known."""

    def apply(self, topic: Topic, change: Change, position: int, batch: EventBatch) -> int:
        """Add the events that the change calls for, and return a `Verdict`."""

    def prune(self, batch: EventBatch) -> None:
        """Do what `Store.prune_later` has noted."""

    def finish(self, batch: EventBatch) -> None:
        """Add the events of the jobs whose rows have changed since the last call."""
