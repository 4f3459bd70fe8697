"""Remembers, across restarts of an `Applier`, the most copies that each vertex may be running."""

import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from typing import Final

from streamcover.client.cover import VertexKey
from streamcover.errors import StreamcoverError

_APPLICATION_ID: Final = int.from_bytes(b"SCAP")
_VERSION: Final = 1
_SCHEMA: Final = """CREATE TABLE running (
    graph TEXT, vertex TEXT, copies TEXT NOT NULL, PRIMARY KEY (graph, vertex)
) WITHOUT ROWID"""
"""Counts are decimal text, because they can exceed 64 bits. `inf` is a count that is not known."""


class StateFile:
    """A SQLite database, which stays locked until `close` so that two processes cannot share it."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self._path = path
        self.copies: dict[VertexKey, float] = {}
        with self._explained():
            self._database = sqlite3.connect(path, timeout=0, isolation_level=None)
            try:
                self.is_new = self._load()
            except BaseException:
                self.close()
                raise

    def close(self) -> None:
        self._database.close()

    def save(self, changes: Mapping[VertexKey, float]) -> None:
        """Write all of the counts to the disk, or none. A count of 0 forgets the vertex."""
        database = self._database
        with self._explained(), database:
            database.execute("BEGIN")
            if self.is_new:
                database.execute(_SCHEMA)
                database.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
                database.execute(f"PRAGMA user_version = {_VERSION}")
            for key, copies in changes.items():
                if copies:
                    database.execute("REPLACE INTO running VALUES (?, ?, ?)", (*key, str(copies)))
                    self.copies[key] = copies
                else:
                    database.execute("DELETE FROM running WHERE graph = ? AND vertex = ?", key)
                    self.copies.pop(key, None)
        self.is_new = False

    def _load(self) -> bool:
        """Return whether nothing has ever been saved."""
        ask = self._database.execute
        ask("PRAGMA locking_mode = EXCLUSIVE")
        ask("BEGIN EXCLUSIVE")
        ask("COMMIT")
        if not ask("SELECT 1 FROM sqlite_master").fetchall():
            return True
        if ask("PRAGMA application_id").fetchall() != [(_APPLICATION_ID,)]:
            raise sqlite3.DatabaseError("another program has written it")
        if ask("PRAGMA user_version").fetchall() != [(_VERSION,)]:
            raise sqlite3.DatabaseError("a later release has written it")
        for graph, vertex, copies in ask("SELECT graph, vertex, copies FROM running"):
            self.copies[graph, vertex] = float(copies) if copies == "inf" else int(copies)
        return False

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            cause = "another process is using it" if "locked" in str(error) else error
            raise StreamcoverError(f"cannot use the state file {self._path}: {cause}") from None
