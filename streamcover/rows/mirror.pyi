from collections.abc import Iterable

from streamcover.engine.events import EventBatch
from streamcover.engine.views import EdgeView
from streamcover.rows.change import Change, Topic
from streamcover.rows.store import Store
from streamcover.wire.settings import WireSettings

class Mirror:
    store: Store

    def __init__(
        self, settings: WireSettings, store: Store, *, merged: bool, one_topic: bool
    ) -> None:
        """With `merged`, records come from several partitions, and only roughly in order."""

    def begin(self, edges: Iterable[tuple[str, EdgeView]], clock: int | None) -> None:
        """Start an empty store, with the graphs' edges as rows of a table that is not known."""

    def apply(self, topic: Topic, change: Change, position: int, batch: EventBatch) -> int:
        """Add the events that the change calls for, and return a `Verdict`."""

    def prune(self, batch: EventBatch) -> None:
        """Do what `Store.prune_later` has noted."""
