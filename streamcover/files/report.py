"""Errors and notes that name their file and line."""

import sys
from collections.abc import Callable, Iterable

from streamcover.errors import StreamcoverError
from streamcover.text import printable, quoted, some

SHOWN_ROWS = 4


class FileError(StreamcoverError):
    """A file cannot be read, or could be read in more than one way."""


def print_note(message: str) -> None:
    print(f"Note: {message}", file=sys.stderr)


def _listed(ids: list[str]) -> str:
    return some([quoted(text, 30) for text in ids])


class Report:
    """Makes the errors and notes about one file.

    A note tells of a guess that the user may want to overrule, and does not stop the reading.
    """

    def __init__(self, name: str, on_note: Callable[[str], None]) -> None:
        self.name = name
        self._on_note = on_note
        self._topics: set[str] = set()

    def error(self, line: int | None, message: str) -> FileError:
        return FileError(self._placed(line, message))

    def error_with_rows(
        self, line: int | None, problem: str, rows: Iterable[tuple[int, list[str]]], remedy: str
    ) -> FileError:
        """An error for a reading that looks wrong.

        It states the `problem`, shows the ids that `rows` would give, and ends with the `remedy`.
        """
        shown = [f"  line {number}: {_listed(ids)}" for number, ids in rows]
        head = self._placed(line, f"{problem}. The first rows would be read as")
        return FileError("\n".join([head, *map(printable, shown), printable(remedy)]))

    def note(self, topic: str, line: int | None, message: str) -> None:
        """Only the first note on each topic is passed on."""
        if topic not in self._topics:
            self._topics.add(topic)
            self._on_note(self._placed(line, message))

    def muted(self) -> "Report":
        """A report for trial readings, whose notes go nowhere."""
        return Report(self.name, lambda _: None)

    def _placed(self, line: int | None, message: str) -> str:
        place = self.name if not line else f"{self.name}, line {line}"
        return printable(f"{place}: {message}")
