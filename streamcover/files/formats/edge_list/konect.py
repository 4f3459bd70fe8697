"""What the comments at the top of a KONECT file say about its rows."""

import re

from streamcover.files.events import Events
from streamcover.files.tables.table import Table

_KIND = re.compile(r"%\s*(sym|asym|bip)\b\s*(\w*)")
_COUNTS = re.compile(r"% *(\d{1,18}) \d+ \d+", re.ASCII)


class Konect:
    """The kind of graph that a KONECT file declares. For any other file, it changes nothing."""

    def __init__(self, table: Table) -> None:
        self._table = table
        kind = _KIND.match(table.comments[0]) if table.comments else None
        self._shape, weights = kind.groups() if kind else ("", "")
        counts = kind and table.comments[1:] and _COUNTS.fullmatch(table.comments[1])
        self._promised = int(counts[1]) if counts else 0
        self.is_konect = kind is not None
        self.is_dynamic = weights == "dynamic"
        self.is_signed = weights.endswith("signed")
        self.is_ordered = self._shape in ("asym", "bip")
        self.sides = ("L", "R") if self._shape == "bip" else ("", "")
        if self._shape == "bip":
            message = "each side numbers its own vertices, so ids get the prefixes L and R"
            table.report.note("bipartite", None, message)

    def undirected(self, events: Events) -> Events:
        """In a directed graph, drop a deletion while the opposite direction is still there."""
        return self._by_direction(events) if self._shape == "asym" else events

    def _by_direction(self, events: Events) -> Events:
        live: set[tuple[str, str]] = set()
        for line, event in events:
            if "id" not in event:
                u, v = event["u"], event["v"]
                if event["op"] == "insert":
                    live.add((u, v))
                else:
                    live.discard((u, v))
                    if (v, u) in live:
                        continue
            yield line, event

    def check_count(self, rows: int) -> None:
        if rows < self._promised:
            message = f"the header promises {self._promised:,} edges, and the file has {rows:,}"
            raise self._table.report.error(
                None, f"{message}; if it was cut on purpose, remove that line"
            )
