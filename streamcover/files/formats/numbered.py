"""What the formats that number their vertices from 1 have in common."""

from collections.abc import Iterator

import orjson

from streamcover.files.events import Event, json_number
from streamcover.files.options import FileOptions
from streamcover.files.report import FileError, Report
from streamcover.files.source.lines import Lines
from streamcover.files.tables.values import Numbers
from streamcover.text import quoted

WEIGHT_COLUMN = ("3", "weight")
_MAX_DIGITS = 30


def is_count(word: str) -> bool:
    return word.isdigit() and word.isascii() and len(word) <= _MAX_DIGITS


def word_rows(lines: Lines, comments: str) -> Iterator[tuple[int, list[str]]]:
    """The words of each line that is neither blank nor a comment."""
    for line, text in lines:
        words = text.split()
        if words and words[0][0] not in comments:
            yield line, words


class NumberedGraph:
    """Makes events of numbered vertices, and checks each number against the header's count."""

    def __init__(
        self, options: FileOptions, report: Report, numbers: Numbers | None = None
    ) -> None:
        self.vertices = 0
        self._report = report
        self._numbers = numbers or Numbers(options.decimal or "point", " ", ())
        self._demand_column = (options.demand_column or "").lower()
        self.are_demands = self._demand_column in WEIGHT_COLUMN
        if self._demand_column not in ("", "none", *WEIGHT_COLUMN):
            message = "this format has no columns; to read its edge weights, give --demand-column 3"
            raise report.error(None, message)

    def count(self, line: int, word: str) -> int:
        if not is_count(word):
            raise self._report.error(line, f"expected a whole number, found {quoted(word)}")
        return int(word)

    def vertex(self, line: int, word: str) -> int:
        number = self.count(line, word)
        if not 1 <= number <= self.vertices:
            message = f"vertex {number} is outside the header's range, 1 to {self.vertices}"
            raise self._report.error(line, message)
        return number

    def cost(self, line: int, vertex: int, word: str) -> Event:
        return {"op": "vertex", "id": str(vertex), "cost": self._number(line, word)}

    def edge(self, line: int, u: int, v: int, weight: str | None) -> Event:
        return self.weighted(line, {"op": "insert", "u": str(u), "v": str(v)}, weight)

    def hyperedge(self, line: int, members: list[int], weight: str | None = None) -> Event:
        return self.weighted(line, {"op": "insert", "vertices": list(map(str, members))}, weight)

    def count_mismatch(self, line: int, promised: int, found: int, things: str) -> FileError:
        cause = "it may be cut short" if found < promised else "one of the two is wrong"
        message = f"the header promises {promised:,} {things}, and the file has {found:,}; {cause}"
        return self._report.error(line, message)

    def weighted(self, line: int, event: Event, weight: str | None) -> Event:
        if self.are_demands:
            if weight is None:
                raise self._report.error(line, "this edge has no weight for --demand-column")
            event["demand"] = self._number(line, weight)
        elif weight is not None and not self._demand_column:
            message = "edge weights are ignored; --demand-column 3 makes them demands"
            self._report.note("weights", line, message)
        return event

    def _number(self, line: int, word: str) -> orjson.Fragment:
        try:
            return json_number(self._numbers.read(word))
        except ValueError as error:
            raise self._report.error(line, str(error)) from None
