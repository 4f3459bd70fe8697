"""Takes a request through the token, the queue and its route, and sends the reply."""

import asyncio
import json
import time
from collections.abc import AsyncIterator, Awaitable
from contextlib import asynccontextmanager
from functools import cache
from typing import Any, Final

import orjson
from aiohttp import web

from streamcover.api.metrics import ApiMetrics
from streamcover.api.models import STATUSES, Problem, RequestRefused
from streamcover.api.openapi import document
from streamcover.api.replies import Body, ReplyWriter
from streamcover.api.routes import ROUTES
from streamcover.api.scope import Scope
from streamcover.api.token import Token
from streamcover.api.whole import peers
from streamcover.api.whole.fanout import CERTIFICATE, Fanout, answer_peer
from streamcover.api.whole.local import LocalPartitions
from streamcover.service.app import Service
from streamcover.service.telemetry.http import REGISTRY

_ROUTES: Final = {version: {r.name: r for r in routes} for version, routes in ROUTES.items()}
_HEADERS: Final = {
    401: {"WWW-Authenticate": "Bearer"},
    405: {"Allow": "GET"},
    429: {"Retry-After": "1"},
    503: {"Retry-After": "1"},
}


def mount_api(service: Service) -> None:
    """Add the routes to a service that has not started, if the API is enabled."""
    if service.settings.api_enabled:
        app, api = service.app, _Api(service)
        app.cleanup_ctx.append(api.running)
        prefix = f"/{{version:{'|'.join(ROUTES)}}}"
        app.router.add_get(prefix + "/openapi.json", _describe)
        app.router.add_route("*", prefix + "/{route:.*}", api.handle)
        app.router.add_post(peers.PATH, api.handle_peer)


class _Queue:
    """Lets `at_once` requests run and `waiting` more wait. Any beyond that are refused."""

    def __init__(self, at_once: int, waiting: int) -> None:
        self._turns = asyncio.Semaphore(at_once)
        self._room = at_once + waiting

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        if not self._room:
            raise RequestRefused("too_many_requests", "Too many requests are waiting.")
        self._room -= 1
        try:
            async with self._turns:
                yield
        finally:
            self._room += 1


class _Api:
    _token: Token
    _peers: peers.Peers

    def __init__(self, service: Service) -> None:
        self._local = LocalPartitions(service.status, service.partitions.owned)
        self._directory = service.directory
        self._replies = ReplyWriter()
        self._metrics = ApiMetrics()
        # Two replicas that ask each other would deadlock if their own requests held every turn. So
        # each version has its own queues, and so do the questions from other replicas.
        self._queues = {"v1": _Queue(4, 60), "v2": _Queue(16, 48), "peer": _Queue(16, 240)}
        self._heavy_queues = {kind: _Queue(at_once=1, waiting=7) for kind in self._queues}

    async def running(self, app: web.Application) -> AsyncIterator[None]:
        self._token = Token(self._local.settings)
        self._peers = peers.Peers(self._token, self._directory, self._metrics)
        app[REGISTRY].register(self._metrics)
        yield
        await self._peers.close()

    async def handle(self, request: web.Request) -> web.StreamResponse:
        version, name = request.match_info["version"], request.match_info["route"]
        label = f"/{version}/{name}" if name in _ROUTES[version] else "other"
        return await self._measured(label, self._respond(request, version, name))

    async def handle_peer(self, request: web.Request) -> web.StreamResponse:
        return await self._measured(peers.PATH, self._peers.serve(request, self._answer_peer))

    async def _measured(
        self, route: str, responding: Awaitable[web.StreamResponse]
    ) -> web.StreamResponse:
        began, status = time.monotonic(), 500
        try:
            try:
                response = await responding
            except RequestRefused as refusal:
                response = _refuse(refusal.problem)
            status = response.status
            return response
        finally:
            self._metrics.note_request(route, status, time.monotonic() - began)

    async def _respond(self, request: web.Request, version: str, name: str) -> web.StreamResponse:
        self._token.require(request.headers.get("Authorization", ""))
        routes = _ROUTES[version]
        if (route := routes.get(name)) is None:
            raise RequestRefused(
                "no_such_route", f"The routes under /{version} are {', '.join(routes)}."
            )
        if request.method != "GET":
            raise RequestRefused("method_not_allowed", "The API takes only GET.")
        query = route.query.parse(request.rel_url.raw_query_string)
        async with (self._heavy_queues if route.heavy else self._queues)[version].turn():
            if request.transport is None:
                raise RequestRefused("unavailable", "The client left while it waited.")
            reply = await route.answer(self._scope_for(version, query), query)
        body = reply if isinstance(reply, Body) else Body().add(orjson.dumps(reply))
        return await self._replies.send(request, body)

    def _scope_for(self, version: str, query: Any) -> Scope | Fanout:
        local = self._local
        if version == "v1":
            return local.scope(query.partition)
        return Fanout(local, self._directory, self._peers, query.partition, query.partial)

    async def _answer_peer(self, request: bytes) -> Body:
        asked = json.loads(request)
        queues = self._heavy_queues if asked["question"] == CERTIFICATE else self._queues
        async with queues["peer"].turn():
            return await answer_peer(self._local, asked)


_document = cache(document)


async def _describe(request: web.Request) -> web.Response:
    body = _document(request.match_info["version"])
    return web.Response(body=body, content_type="application/json")


def _refuse(problem: Problem) -> web.Response:
    status = STATUSES[problem.error]
    headers = {"Cache-Control": "no-store", **_HEADERS.get(status, {})}
    response = web.Response(
        status=status, body=orjson.dumps(problem), content_type="application/json", headers=headers
    )
    if status == 421:
        response.force_close()  # A load balancer may give the next connection to another replica.
    return response
