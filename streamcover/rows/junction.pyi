from collections.abc import Iterator
from typing import final

from streamcover.rows.store import Store

@final
class Changed: ...

@final
class Junction:
    def __init__(self, store: Store, *, expires: bool) -> None:
        """With `expires`, an edge is given the time of its job's latest row, for the `ttl`."""

    def waiting(self, *, for_worker: bool) -> Iterator[tuple[str, str]]:
        """The graph and id of each job that lacks a worker, or else its own row. It is slow."""
