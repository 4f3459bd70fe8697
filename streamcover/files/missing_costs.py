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


class MissingCosts:
    """Watches the items that pass, and notes at the end which endpoints have no cost.

    Most files state no cost at all, and should not pay for this. So until an item has a cost, the
    first items are only stored, and not parsed.
    """

    def __init__(self, report: Report, *, in_events: bool) -> None:
        """Items that are still JSON bytes are looked at only if `in_events` is set."""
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
        """Like `watched`, but it also gives the note after the last item."""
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
            message += (
                "Each gets the default cost. Unless it is drained, it may be bought for that "
                "reason alone"
            )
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
