"""What an engine's pipeline and the router have in common: stored state, and a limit on memory."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Protocol

from streamcover.pipeline.intake import Intake
from streamcover.rows.store import RowData


class Stored(Protocol):
    """An engine's core, or the router's."""

    @property
    def memory(self) -> int: ...
    def load(self, chunk: bytes, /) -> None: ...
    def resume(self) -> None: ...


class Slices(Protocol):
    """A snapshot that is read between batches."""

    @property
    def complete(self) -> bool:
        """Whether the chunks so far hold the whole state, as it was at the last `read`."""

    def read(self, size: int, /) -> list[bytes]:
        """What batches have changed since the last call, and about `size` bytes more."""


class Interleaved:
    """`Slices` of state whose entries replace one another, so that journals can go between them."""

    def __init__(self, slices: Iterator[Sequence[bytes]]) -> None:
        self.complete = False
        self.waiting = list(next(slices, ()))
        """Add each journal to it."""
        self._slices = slices

    def read(self, size: int) -> list[bytes]:
        while size > 0 and not self.complete:
            chunks = next(self._slices, None)
            self.complete = chunks is None
            self.waiting += chunks or ()
            size -= sum(map(len, chunks or ()))
        chunks, self.waiting = self.waiting, []
        return chunks


class Stateful(ABC):
    """An intake with what it feeds."""

    core: Stored
    intake: Intake
    _snapshot: tuple[Slices, Interleaved] | None = None
    """Of the core and of the tables' rows, while one is being read."""

    @abstractmethod
    def _slice_core(self) -> Slices: ...

    @abstractmethod
    def _limit_core(self, headroom: int) -> None: ...

    @property
    def memory(self) -> int:
        """About how many bytes it holds."""
        return self.core.memory + self.intake.tables.store.memory

    def limit_growth(self, headroom: int) -> None:
        """Refuse what would take more bytes than that. It is negative if there are too many."""
        store = self.intake.tables.store
        store.ceiling = ceiling(store.ceiling, len(store), headroom)
        self._limit_core(headroom)

    def load(self, chunk: bytes) -> None:
        """Take the next piece of stored state. Raises StateError, as `resume` does."""
        self._snapshot = None
        (self.intake.tables.store if isinstance(chunk, RowData) else self.core).load(chunk)

    def resume(self) -> None:
        self._snapshot = None
        self.intake.tables.store.resume()
        self.core.resume()

    def read_snapshot(self, size: int) -> tuple[list[bytes], bool]:
        """Start or go on with a snapshot, between two batches. Also say whether it is complete.

        All its chunks together are the state as it was at the last call.
        """
        store = self.intake.tables.store
        core, rows = self._snapshot = self._snapshot or (
            self._slice_core(),
            Interleaved(store.slices()),
        )
        chunks = core.read(size)
        chunks += rows.read(size if core.complete else 0)
        if complete := core.complete and rows.complete:
            self._snapshot = None
        return chunks, complete

    def _journal(self, of_core: Sequence[bytes]) -> list[bytes]:
        """A batch's whole journal."""
        of_rows = self.intake.tables.store.flush()
        if self._snapshot:
            core, rows = self._snapshot
            rows.waiting += of_rows
            if isinstance(core, Interleaved):
                core.waiting += of_core
        return [*of_core, *of_rows]


def ceiling(before: int, items: int, headroom: int) -> int:
    """With no headroom it stays where it first was, so that deletes make room. -1 is none."""
    if headroom > 0:
        return -1
    return items if before < 0 else before
