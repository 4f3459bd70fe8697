from collections.abc import Iterator
from typing import final

from streamcover.rows.store import RowStore

@final
class ChangedJob: ...

@final
class Junction:
    def __init__(self, store: RowStore, *, expires: bool) -> None:
        """With `expires`, an edge is given the time of its job's latest row, for the `ttl`."""

    def waiting(self, *, for_worker: bool) -> Iterator[tuple[str, str]]:
        """Yield the graph and id of each job that lacks a worker, by looking at every row.

        Without `for_worker`, yield the jobs that lack their own row instead.
        """
