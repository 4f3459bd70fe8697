"""What an engine's pipeline and the router have in common: stored state, and a limit on memory.

Each has two things to store. One is its core, which is the engine or the router's directory. The
other is the rows of the tables that it follows. The two must match, so every journal and snapshot
holds both, and a chunk's type says which of them it belongs to.

A large state takes long to write, so a snapshot is read in slices while batches go on. What those
batches change is added to the snapshot too. It therefore holds the state as it is after its last
slice, and not as it was at its first.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Protocol

from streamcover.pipeline.intake import Intake
from streamcover.rows.store import RowData


class StoredCore(Protocol):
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
        """Return what batches have changed since the last call, and about `size` bytes more."""


class Interleaved:
    """`Slices` of state whose entries replace one another, so that journals can go between them."""

    def __init__(self, slices: Iterator[Sequence[bytes]]) -> None:
        self.complete = False
        self.waiting = list(next(slices, ()))
        """The chunks for the next `read`. The owner adds each batch's journal to them."""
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
    """An intake and the core that it feeds, which are stored and loaded together."""

    core: StoredCore
    intake: Intake
    _snapshot: tuple[Slices, Interleaved] | None = None
    """The snapshots of the core and of the tables' rows, while they are being read."""

    @abstractmethod
    def _slice_core(self) -> Slices: ...

    @abstractmethod
    def _limit_core(self, headroom: int) -> None: ...

    @property
    def memory(self) -> int:
        """About how many bytes it holds."""
        return self.core.memory + self.intake.tables.store.memory

    def limit_growth(self, headroom: int) -> None:
        """Refuse growth beyond `headroom` more bytes.

        It is negative if memory is over its limit.
        """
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
        """Return a batch's whole journal, and add it to the snapshot that is being read, if any."""
        of_rows = self.intake.tables.store.flush()
        if self._snapshot:
            core, rows = self._snapshot
            rows.waiting += of_rows
            if isinstance(core, Interleaved):
                core.waiting += of_core
        return [*of_core, *of_rows]


def ceiling(before: int, items: int, headroom: int) -> int:
    """Return the most items that may be held, or -1 for no limit.

    When headroom runs out, the ceiling is the number of items held then. It stays there while there
    is no headroom, so that deletes make room for inserts.
    """
    if headroom > 0:
        return -1
    return items if before < 0 else before
