"""Fills a page from the partitions in turn.

A cursor names a partition and not a replica, so any replica can serve the next page.
"""

from collections.abc import Iterable
from typing import Final, TypeVar

from streamcover.api.pages import page_limit
from streamcover.api.parameters import PageQuery
from streamcover.api.whole.fanout import Answer, Fanout
from streamcover.api.whole.questions import Page, PageQuestion

T = TypeVar("T")

_AT_ONCE: Final = 8
"""Each read may wait for a commit, so several partitions are asked before their turn."""


async def turn_page(
    fanout: Fanout, partitions: Iterable[int], query: PageQuery, question: PageQuestion[T]
) -> tuple[dict[int, Answer[Page[T]]], str | None]:
    """Return each partition's share of one page, and the cursor of the next page.

    A partition leaves `waiting` only when all its items are on the page, so none is skipped. One
    that was asked early may return more than still fits. It is then asked again with a smaller
    limit, since only the partition knows the slot at which to cut.
    """
    first, slot, mark = (query.cursor or "0-0-").split("-")
    room = page_limit(query.limit, fanout.settings.max_id_bytes)
    waiting = sorted(n for n in partitions if n >= int(first))
    pages: dict[int, Answer[Page[T]]] = {}
    while waiting:
        resumed = waiting[0] == int(first) and int(slot) > 0
        place = {"slot": int(slot), "mark": mark} if resumed else {}
        asked = waiting[: 1 if resumed else _AT_ONCE]
        answers = await fanout.ask(question.model_copy(update={"limit": room, **place}), asked)
        for partition in asked:
            if answer := answers.get(partition):
                page = answer.value
                if page.items and not room:
                    return pages, f"{partition}-0-{page.mark}"
                if len(page.items) > room:
                    break
                pages[partition] = answer
                room -= len(page.items)
                if page.after is not None:
                    return pages, f"{partition}-{page.after}-{page.mark}"
            del waiting[0]
        if waiting and not room:
            return pages, f"{waiting[0]}-0-{0:08x}"
    return pages, None
