"""Says which endpoints have no cost when others have one.

Such a vertex gets the default cost, which is usually far below the real prices, and so the cover
would prefer it to all the others.
"""

from itertools import chain

from streamcover.files.events import Event, Items, endpoints_of, parsed
from streamcover.files.report import Report
from streamcover.text import quoted, some

_EARLY_ITEMS = 20_000
_KEPT_IDS = 100_000


class Prices:
    """Watches the items that pass. Until one states a cost, it only keeps the first of them."""

    def __init__(self, report: Report, *, in_events: bool) -> None:
        """Events, as opposed to tables and graphs, are parsed for this only with `in_events`."""
        self._report = report
        self._in_events = in_events
        self._priced: set[str] = set()
        self._unpriced: dict[str, None] = {}
        self._early: list[Event | bytes] = []

    def watched(self, items: Items) -> Items:
        for line, item in items:
            if isinstance(item, bytes):
                has_cost = self._in_events and b'"cost"' in item
            else:
                has_cost = "cost" in item
            if has_cost or self._priced:
                self._take(parsed(item))
            elif len(self._early) < _EARLY_ITEMS and (self._in_events or type(item) is dict):
                self._early.append(item)
            yield line, item

    def concluded(self, items: Items) -> Items:
        """The graph's items. The note comes after the last of them."""
        return chain(self.watched(items), self._conclusion())

    def _conclusion(self) -> Items:
        yield from ()
        if not self._priced:
            return
        early = (end for item in self._early for end in endpoints_of(parsed(item)))
        unpriced = [e for e in dict.fromkeys([*early, *self._unpriced]) if e not in self._priced]
        if unpriced:
            listed = some([quoted(end, 30) for end in unpriced], 10)
            message = f"no cost is given for {listed}, although other vertices have one. "
            message += "Each gets the default cost, and may be bought for that reason alone"
            self._report.note("unpriced", None, message)

    def _take(self, event: Event) -> None:
        if "cost" in event and str(event.get("op")).strip().lower() == "vertex":
            for vertex in endpoints_of({"u": event.get("id")}):
                self._priced.add(vertex)
                self._unpriced.pop(vertex, None)
        elif len(self._unpriced) < _KEPT_IDS:
            for end in endpoints_of(event):
                if end not in self._priced:
                    self._unpriced[end] = None
