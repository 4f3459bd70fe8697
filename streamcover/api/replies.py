"""Sends finished replies, and bounds the memory that slow clients can hold.

A reply is built whole before it is sent, so a slow client never holds up an engine. If the unsent
replies exceed a budget, the clients that have waited longest to read are disconnected.
"""

import asyncio
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Final, Self

from aiohttp import web

BUDGET_BYTES: Final = 128 * 2**20
STALL_SECONDS: Final = 30
_PIECE_BYTES: Final = 2**17


@dataclass
class Body:
    """JSON in pieces, each of which may be compressed. Iterating gives the plain bytes."""

    pieces: list[tuple[bytes, bool]] = field(default_factory=list)
    length: int = 0
    """The bytes that will be sent."""
    size: int = 0
    """The bytes that it takes in memory."""

    def add(self, data: bytes, *, pack: bool = False) -> Self:
        for at in range(0, len(data), _PIECE_BYTES):
            piece = data[at : at + _PIECE_BYTES]
            piece = zlib.compress(piece, 1) if pack else piece
            self.pieces.append((piece, pack))
            self.size += len(piece)
        self.length += len(data)
        return self

    def extend(self, other: "Body") -> None:
        self.pieces += other.pieces
        self.length += other.length
        self.size += other.size

    def __iter__(self) -> Iterator[bytes]:
        return (zlib.decompress(piece) if packed else piece for piece, packed in self.pieces)


class ReplyWriter:
    def __init__(self) -> None:
        self._sizes: dict[asyncio.Transport, int] = {}
        """The size of each unfinished reply. The client that last read longest ago is first."""

    async def send(
        self,
        request: web.Request,
        body: Body,
        status: int = 200,
        headers: Mapping[str, str] | None = None,
    ) -> web.StreamResponse:
        response = web.StreamResponse(status=status, headers=headers)
        response.headers["Cache-Control"] = "no-store"
        response.content_type, response.content_length = "application/json", body.length
        if (transport := request.transport) is None:
            return response
        self._make_room(body.size)
        self._sizes[transport] = body.size
        try:
            await response.prepare(request)
            for piece in body:
                async with asyncio.timeout(STALL_SECONDS):
                    await response.write(piece)
                if transport in self._sizes:
                    self._sizes[transport] = self._sizes.pop(transport)
                await asyncio.sleep(0)
        except (TimeoutError, ConnectionError):
            transport.abort()
        finally:
            self._sizes.pop(transport, None)
        return response

    def _make_room(self, size: int) -> None:
        """Disconnect the slowest clients until all replies but the largest fit the budget."""
        while self._sizes:
            sizes = [size, *self._sizes.values()]
            if sum(sizes) - max(sizes) <= BUDGET_BYTES:
                return
            slowest = next(iter(self._sizes))
            del self._sizes[slowest]
            slowest.abort()
