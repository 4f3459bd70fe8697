"""Decides whether several edges between the same vertices are kept apart or merged."""

from collections import Counter
from collections.abc import Sequence
from itertools import chain, islice

import orjson

from streamcover.files.events import Event, Events, encode, endpoints_of, insertion
from streamcover.files.options import FileOptions
from streamcover.files.report import Report
from streamcover.text import quoted

_WATCHED_ROWS = 200_000
_SEE = "see --parallel-edges"


class ParallelEdges:
    """Makes the inserts of a format that may have parallel or directed edges.

    By default, parallel edges are kept apart by giving them ids, and the two directions of a pair
    are one edge. `--parallel-edges` keeps all of them apart, or merges all of them.
    """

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
        """Return the edge's event, or None if it is the other direction of an earlier edge."""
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


def settle_repeats(events: Events, options: FileOptions, report: Report) -> Events:
    """Merge the rows of an edge list or of sets that have the same endpoints, or keep them apart.

    They are merged unless the user says otherwise. They may well be different jobs, so the first
    that is merged gets a note. All of `events` must be inserts.
    """
    if options.parallel_edges == "keep":
        return _kept(events, ParallelEdges(options, report))
    if options.parallel_edges == "merge":
        return events
    return chain(_until_merged(islice(events, _WATCHED_ROWS), report), events)


def _kept(events: Events, edges: ParallelEdges) -> Events:
    for line, event in events:
        if "id" not in event:
            event |= edges.insertion(line, list(endpoints_of(event)), {}, directed=False) or {}
        yield line, event


def _until_merged(events: Events, report: Report) -> Events:
    lines: dict[int, int] = {}
    for line, event in events:
        yield line, event
        if "id" not in event:
            key = hash(frozenset(event.get("vertices") or (event["u"], event["v"])))
            if key in lines:
                message = f"this row has the endpoints of line {lines[key]}, and any such rows "
                message += "are merged into one edge; --parallel-edges keep serves each of them"
                report.note("merged", line, message)
                return
            lines[key] = line


def _named(ends: Sequence[str]) -> str:
    return " and ".join(quoted(end, 30) for end in ends[:2])
