"""A tick is a record by which the router tells an engine how far event time has moved.

A tick has no value. Its key is the time in milliseconds, if there is one yet. With a spread it also
has a header with the router's `ttl`, for the reason that routing/expiry.py gives.
"""

from typing import Final

from streamcover.engine.settings import MAX_TIME
from streamcover.wire.decoder import Record, header_of

Headers = list[tuple[str, bytes | None]]

_TTL: Final = "ttl"


def write_tick(time: int | None, ttl: int | None) -> tuple[bytes | None, None, Headers]:
    """Return a tick's key, value and headers. A `ttl` of 0 says that edges do not expire."""
    key = None if time is None else b"%d" % time
    return key, None, [] if ttl is None else [(_TTL, b"%d" % ttl)]


def time_of(tick: Record) -> int | None:
    return _milliseconds(tick.key)


def ttl_of(tick: Record) -> int | None:
    ttl = _milliseconds(header_of(tick, _TTL))
    return None if ttl is None or ttl < 0 else ttl


def _milliseconds(text: bytes | None) -> int | None:
    if not text or len(text) > 20 or not text.removeprefix(b"-").isdigit():
        return None
    return int(text) if abs(int(text)) <= MAX_TIME else None
