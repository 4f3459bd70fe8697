"""Warns of an unknown field whose name is nearly that of a known one, such as `maxCopies`.

Unknown fields are tolerated, so such an event is applied without the value that was meant.
"""

import logging
from collections.abc import Iterable
from difflib import get_close_matches
from functools import lru_cache
from typing import Final

from streamcover.text import quoted
from streamcover.wire.fields import EVENT_FIELDS

log = logging.getLogger(__name__)

_MOST_NAMES: Final = 4096
_LIKENESS: Final = 0.84
_KNOWN: Final = {name.replace("_", ""): name for name in EVENT_FIELDS}
_KNOWN.update(maxcopy="max_copies", copies="max_copies")


def meant_field(name: str) -> str | None:
    key = "".join(filter(str.isalnum, name.lower()))
    if name in EVENT_FIELDS or len(key) > 30:
        return None
    close = get_close_matches(key, _KNOWN, 1, _LIKENESS if len(key) > 3 else 1)
    return _KNOWN[close[0]] if close else None


@lru_cache(_MOST_NAMES)
def warn_once(name: str, meant: str) -> None:
    """Warn only once in a process, although each partition has a decoder of its own."""
    log.warning("Events have the field %s, which is ignored. Did you mean %s?", quoted(name), meant)


class Misspellings:
    """Checks each name once. It stops checking if a stream keeps bringing new names."""

    def __init__(self) -> None:
        self._seen = set(EVENT_FIELDS)

    def check(self, names: Iterable[str]) -> None:
        for name in names:
            if name not in self._seen and len(self._seen) < _MOST_NAMES:
                self._seen.add(name[:100])
                if meant := meant_field(name):
                    warn_once(name[:100], meant)
