"""Asks any replica's query API about the whole deployment."""

import asyncio
import json
import re
import time
from collections.abc import AsyncIterator, Callable, Sequence
from decimal import Decimal
from functools import cache
from typing import TYPE_CHECKING, Any, Final, Self, TypeVar
from urllib.parse import urlencode, urlsplit

from pydantic import TypeAdapter

from streamcover.client.answers import EdgeInfo, GraphInfo, VertexInfo
from streamcover.errors import StreamcoverError
from streamcover.text import printable

if TYPE_CHECKING:
    import aiohttp

T = TypeVar("T")
Id = str | int

_TEMPORARY_ERRORS: Final = ("unreachable", "too_many_requests", "restoring", "unavailable")
_PAUSE_SECONDS: Final = 0.5
_adapter: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)


class QueryError(StreamcoverError):
    """A query has failed.

    `code` is the `error` field of the API's answer. It is `unreachable` if nothing answers, and
    `no_api` if what answers is not the API.
    """

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code

    def __str__(self) -> str:
        return printable(self.args[1])


class QueryClient:
    """Asks the query API at `url`, which may be that of any replica. Use it with `async with`.

    `token` is the service's `api_token`. An answer is never partial: while a partition cannot be
    read, the request is repeated for up to `timeout` seconds. Every failure raises `QueryError`, as
    does a graph, vertex or edge that does not exist. A method that is given no `graph` asks about
    the service's `default_graph`.
    """

    def __init__(self, url: str, token: str, *, timeout: float = 60) -> None:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname or re.search("[?#@]", url):
            raise QueryError("bad_request", "give a url such as http://127.0.0.1:9464")
        if not re.fullmatch(r"[!-~]+", token.strip()):
            raise QueryError("bad_request", "a token has only visible ASCII characters")
        self._url, self._token, self._timeout = url.rstrip("/"), token.strip(), timeout
        self._session: aiohttp.ClientSession | None = None

    async def __aenter__(self) -> Self:
        import aiohttp  # It is slow to import, and producers and subscribers do without it.

        headers = {"Authorization": f"Bearer {self._token}"}
        self._session = aiohttp.ClientSession(headers=headers, timeout=aiohttp.ClientTimeout())
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._session:
            await self._session.close()
        self._session = None

    def graphs(self) -> AsyncIterator[GraphInfo]:
        """Iterate over the totals of every graph."""
        return self._items(GraphInfo, "graphs", "graphs")

    async def graph(self, graph: Id | None = None) -> GraphInfo:
        """Return one graph's totals."""
        return _parse(GraphInfo, await self._get("graph", graph=graph))

    def cover(self, graph: Id | None = None) -> AsyncIterator[VertexInfo]:
        """Iterate over the vertices that have copies. The cover may change between two pages."""
        return self._items(VertexInfo, "cover", "vertices", graph=graph)

    async def vertex(self, vertex: Id, *, graph: Id | None = None) -> VertexInfo:
        """Return one vertex, whether or not it has copies."""
        return _parse(VertexInfo, await self._get("vertex", graph=graph, vertex=vertex, limit=1))

    async def loads(self, vertex: Id, *, graph: Id | None = None) -> list[Decimal] | None:
        """Return each copy's load in order of number, or None if the copies have no numbers.

        The loads are fetched a thousand at a time, and the cover may change between two requests.
        """
        loads: list[Decimal] = []
        while True:
            start = len(loads) or None  # A service of an earlier release refuses the parameter.
            page = await self._get("vertex", graph=graph, vertex=vertex, limit=1, loads_from=start)
            if page.get("loads") is None:
                return None
            loads += map(Decimal, page["loads"])
            if len(loads) >= page["copies"] or not page["loads"]:
                return loads

    def edges(
        self, vertex: Id, *, graph: Id | None = None, copy: int | None = None
    ) -> AsyncIterator[EdgeInfo]:
        """Iterate over the edges that have `vertex` as an endpoint, whichever one serves them.

        With `copy`, only the edges that lie in that copy of the vertex are given.
        """
        return self._items(EdgeInfo, "vertex", "edges", graph=graph, vertex=vertex, copy=copy)

    async def edge(
        self,
        *endpoints: Id,
        edge_id: Id | None = None,
        graph: Id | None = None,
    ) -> EdgeInfo:
        """The edge with this id, or the one with no id and these endpoints."""
        found = await self._get("edge", graph=graph, id=edge_id, endpoint=endpoints)
        return _parse(EdgeInfo, found)

    async def _items(
        self, kind: type[T], route: str, field: str, **query: Id | None
    ) -> AsyncIterator[T]:
        cursor = None
        while True:
            page = await self._get(route, **query, cursor=cursor)
            for item in page[field]:
                yield _parse(kind, item)
            if not (cursor := page["next"]):
                return

    async def _get(self, route: str, **query: Id | Sequence[Id] | None) -> Any:
        given = {name: value for name, value in query.items() if value is not None}
        url = f"{self._url}/v2/{route}?{urlencode(given, doseq=True, errors='surrogatepass')}"
        deadline = time.monotonic() + self._timeout
        while True:
            try:
                return await self._get_once(url, max(1, deadline - time.monotonic()))
            except QueryError as error:
                if (
                    error.code not in _TEMPORARY_ERRORS
                    or time.monotonic() + _PAUSE_SECONDS > deadline
                ):
                    raise
            await asyncio.sleep(_PAUSE_SECONDS)

    async def _get_once(self, url: str, seconds: float) -> Any:
        import aiohttp

        if self._session is None:
            raise RuntimeError("use the client inside `async with`")
        try:
            async with (
                asyncio.timeout(seconds),
                self._session.get(url, allow_redirects=False) as reply,
            ):
                status, body = reply.status, await reply.read()
        except (aiohttp.ClientError, TimeoutError) as error:
            cause = str(error) or "it timed out"
            raise QueryError("unreachable", f"{self._url} does not answer: {cause}") from None
        try:
            content = json.loads(body, parse_float=Decimal)
            if status != 200:
                raise QueryError(content["error"], content["message"])
        except (ValueError, LookupError, TypeError):
            code = "unreachable" if status >= 500 else "no_api"
            message = f"{self._url} answers {status}, and not as the API does. Is api_enabled set?"
            raise QueryError(code, message) from None
        return content


def _parse(kind: type[T], fields: Any) -> T:
    parsed: T = _adapter(kind).validate_python(fields)
    return parsed
