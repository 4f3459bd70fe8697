"""Decides which of the edges between the same vertices are one."""

from collections import Counter
from collections.abc import Sequence

import orjson

from streamcover.files.events import Event, encode, insertion
from streamcover.files.options import FileOptions
from streamcover.files.report import Report
from streamcover.text import quoted

_REMEMBERED_ROWS = 200_000
_SEE = "see --parallel-edges"


class ParallelEdges:
    """Parallel edges stay apart, and the two directions of a pair are one edge."""

    def __init__(self, options: FileOptions, report: Report, *, quiet: bool = False) -> None:
        """`quiet` is for a format that lists every edge in both directions."""
        self._choice = options.parallel_edges
        self._report = report
        self._quiet = quiet
        self._listed: Counter[tuple[str, ...]] = Counter()
        self._demands: dict[tuple[tuple[str, ...], int], bytes] = {}

    def insertion(
        self, line: int, ends: Sequence[str], fields: Event, *, directed: bool
    ) -> Event | None:
        """None for the other direction of an edge that came before."""
        event = insertion(ends) | fields
        if self._choice == "merge":
            return event
        members = tuple(sorted(set(ends)))
        listed = tuple(ends) if directed and self._choice is None else members
        self._listed[listed] += 1
        number, demand = self._listed[listed], encode(fields) if fields else b""
        if (members, number) in self._demands:
            self._check_mirror(line, ends, self._demands[members, number] == demand)
            return None
        self._demands[members, number] = demand
        if number > 1:
            event["id"] = orjson.dumps([*members, number]).decode()
            if self._choice is None:
                message = f"{_named(ends)} has parallel edges, and each is served; {_SEE}"
                self._report.note("parallel", line, message)
        return event

    def _check_mirror(self, line: int, ends: Sequence[str], same_demand: bool) -> None:
        if not same_demand:
            raise self._report.error(
                line,
                f"the two directions of {_named(ends)} have different demands; give "
                "--parallel-edges keep to serve both, or --parallel-edges merge for the later one",
            )
        if not self._quiet:
            message = f"the two directions of {_named(ends)}, and of any pair, are one edge; {_SEE}"
            self._report.note("directions", line, message)


class Repeats:
    """In edge lists and sets, rows with the same endpoints are one edge unless the user keeps them.

    Such rows may well be different jobs, so the first that is merged gets a note.
    """

    def __init__(self, options: FileOptions, report: Report) -> None:
        self._choice = options.parallel_edges
        self._report = report
        self._kept = ParallelEdges(options, report)
        self._lines: dict[int, int] | None = {} if self._choice is None else None

    def settled(self, line: int, ends: Sequence[str], event: Event) -> Event:
        """Take the insertion of an edge that has no id."""
        if self._choice == "keep":
            return event | (self._kept.insertion(line, ends, {}, directed=False) or {})
        if self._lines is not None:
            key = hash(frozenset(ends))
            if key in self._lines:
                message = (
                    f"this row has the endpoints of line {self._lines[key]}, and any such rows "
                )
                message += "are merged into one edge; --parallel-edges keep serves each of them"
                self._report.note("merged", line, message)
                self._lines = None
            elif len(self._lines) < _REMEMBERED_ROWS:
                self._lines[key] = line
        return event


def _named(ends: Sequence[str]) -> str:
    return " and ".join(quoted(end, 30) for end in ends[:2])
