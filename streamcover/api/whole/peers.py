"""One request from a replica to another, and its reply."""

import asyncio
import hashlib
import io
from collections.abc import Awaitable, Callable
from typing import Final

import aiohttp
import orjson
from aiohttp import web
from yarl import URL

from streamcover.api.metrics import ApiMetrics
from streamcover.api.models import STATUSES, RequestRefused
from streamcover.api.replies import Body, ReplyWriter
from streamcover.api.token import Token
from streamcover.api.whole import proofs
from streamcover.api.whole.proofs import Content, Unproven
from streamcover.service.group.directory import Directory, Owner

PATH: Final = "/peer/1"
"""Its handler reads only this replica's partitions, so no request is forwarded twice."""
_CONNECT_SECONDS: Final = 2
_PIECE_BYTES: Final = 2**17
_PACK_FROM_BYTES: Final = 2**20


class Unreachable(Exception):
    """The message continues a sentence that starts "The owner of the partition"."""


class Peers:
    """Both ends of the requests between replicas. Create it on the event loop, and `close` it."""

    def __init__(self, token: Token, directory: Directory, metrics: ApiMetrics) -> None:
        self._token, self._directory, self._metrics = token, directory, metrics
        self._replies = ReplyWriter()
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(limit=0),
            cookie_jar=aiohttp.DummyCookieJar(),
            auto_decompress=False,
            timeout=aiohttp.ClientTimeout(connect=_CONNECT_SECONDS),
        )

    async def close(self) -> None:
        await self._session.close()

    async def ask(self, owner: Owner, request: bytes, seconds: float) -> Body:
        """Raises Unreachable, or the RequestRefused that the owner has given."""
        if owner.address is None:
            raise Unreachable("has the query API turned off, or runs an earlier release")
        host, port = owner.address
        outcome = "failed"
        try:
            async with asyncio.timeout(seconds):
                url = URL.build(scheme="http", host=host, port=port, path=PATH)
                status, body = await self._exchange(url, owner.member_id, request)
            outcome = "answered"
        except Unproven as error:
            outcome = "unproven"
            raise Unreachable(f"at {host} port {port} sent a reply whose proof {error}") from None
        except (aiohttp.ClientError, OSError, TimeoutError, ValueError):
            raise Unreachable(f"does not answer at {host} port {port}") from None
        finally:
            self._metrics.forwards[outcome] += 1
        if status != 200:
            problem = orjson.loads(b"".join(body))
            raise RequestRefused(problem["error"], problem["message"])
        return body

    async def serve(
        self, request: web.Request, answer: Callable[[bytes], Awaitable[Body]]
    ) -> web.StreamResponse:
        """Raises RequestRefused if the request is not from a replica with the same token."""
        key, proof = self._token.peer_key, request.headers.get(proofs.HEADER, "")
        try:
            content = proofs.verify(key, proofs.for_member(self._directory.own_id()), proof)
            asked = b"".join(await _read(request.content, content))
        except Unproven as error:
            message = f"This route is for other replicas. The request's proof {error}."
            raise RequestRefused("unauthorized", message) from None
        try:
            status, body = 200, await answer(asked)
        except RequestRefused as refusal:
            problem = refusal.problem
            status, body = STATUSES[problem.error], Body().add(orjson.dumps(problem))
        large = body.length >= _PACK_FROM_BYTES
        content = await asyncio.to_thread(Content.of, body) if large else Content.of(body)
        headers = {proofs.HEADER: proofs.prove(key, proofs.for_reply(proof, status), content)}
        return await self._replies.send(request, body, status, headers)

    async def _exchange(self, url: URL, member_id: str, request: bytes) -> tuple[int, Body]:
        key = self._token.peer_key
        proof = proofs.prove(key, proofs.for_member(member_id), Content.of([request]))
        async with self._session.post(
            url, data=io.BytesIO(request), headers={proofs.HEADER: proof}, allow_redirects=False
        ) as reply:
            purpose = proofs.for_reply(proof, reply.status)
            content = proofs.verify(key, purpose, reply.headers.get(proofs.HEADER, ""))
            return reply.status, await _read(reply.content, content)


async def _read(stream: aiohttp.StreamReader, content: Content) -> Body:
    body, digest = Body(), hashlib.sha256()
    while left := content.length - body.length:
        try:
            piece = await stream.readexactly(min(left, _PIECE_BYTES))
        except asyncio.IncompleteReadError:
            break
        digest.update(piece)
        body.add(piece, pack=content.length >= _PACK_FROM_BYTES)
        await asyncio.sleep(0)
    if digest.hexdigest() != content.digest:
        raise Unproven("does not match the body")
    return body
