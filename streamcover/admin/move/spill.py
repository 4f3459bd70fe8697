"""Keeps what a move has worked out on disk, so that only one engine need be in memory."""

import os
import pickle
import tempfile
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from itertools import islice
from typing import Any, Final, Self, TypeVar

from streamcover.errors import StreamcoverError

T = TypeVar("T")

_LOT_ITEMS: Final = 1000


class Spill:
    """Any number of named queues in one file. The file has no name, so a kill leaves nothing.

    Items are stored and read back in lists, which are called lots.
    """

    def __init__(self) -> None:
        try:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
        except OSError as error:
            raise _no_room(error) from None
        self._offsets: dict[Hashable, list[int]] = defaultdict(list)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.raw.close()  # Closing the buffer would try a failed write again.

    def add(self, queue: Hashable, items: Iterable[Any]) -> int:
        """Append the items to the queue, and return how many there were."""
        count = 0
        for lot in in_lots(items, _LOT_ITEMS):
            try:
                self._offsets[queue].append(self._file.seek(0, os.SEEK_END))
                pickle.dump(lot, self._file)
                self._file.flush()
            except OSError as error:
                raise _no_room(error) from None
            count += len(lot)
        return count

    def lots(self, queue: Hashable) -> Iterator[list[Any]]:
        """Yield the queue's lots. No lot holds items from two calls of `add`."""
        for offset in self._offsets.get(queue, ()):
            self._file.seek(offset)
            yield pickle.load(self._file)

    def items(self, queue: Hashable) -> Iterator[Any]:
        for lot in self.lots(queue):
            yield from lot


def in_lots(items: Iterable[T], size: int) -> Iterator[list[T]]:
    rest = iter(items)
    while lot := list(islice(rest, size)):
        yield lot


def _no_room(error: OSError) -> StreamcoverError:
    return StreamcoverError(
        f"cannot write a temporary file: {error.strerror}. Set TMPDIR to a folder with more room"
    )
