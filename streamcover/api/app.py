"""Takes a request through the token, the queue and its route, and sends the reply."""

import asyncio
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from typing import Final

import orjson
from aiohttp import web

from streamcover.api.models import STATUSES, Problem, Refusal
from streamcover.api.openapi import document
from streamcover.api.replies import Body, ReplyWriter
from streamcover.api.routes import PREFIX, ROUTES
from streamcover.api.scope import Scope
from streamcover.api.token import Token
from streamcover.service.app import Service
from streamcover.service.partition.worker import PartitionWorker
from streamcover.service.telemetry.status import ServiceStatus

_ROUTES: Final = {route.name: route for route in ROUTES}
_HEADERS: Final = {
    401: {"WWW-Authenticate": "Bearer"},
    405: {"Allow": "GET"},
    429: {"Retry-After": "1"},
    503: {"Retry-After": "1"},
}


def mount_api(service: Service) -> None:
    """Add the routes to a service that has not started, if the API is enabled."""
    if service.settings.api_enabled:
        app, api = service.app, _Api(service.status, service.partitions.owned)
        app.on_startup.append(api.start)
        app.router.add_get(f"{PREFIX}/openapi.json", api.describe)
        app.router.add_route("*", PREFIX + "/{route:.*}", api.handle)


class _Queue:
    def __init__(self, at_once: int, waiting: int) -> None:
        self._turns = asyncio.Semaphore(at_once)
        self._room = at_once + waiting

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        if not self._room:
            raise Refusal("too_many_requests", "Too many requests are waiting.")
        self._room -= 1
        try:
            async with self._turns:
                yield
        finally:
            self._room += 1


class _Api:
    _token: Token

    def __init__(self, status: ServiceStatus, owned: Mapping[int, PartitionWorker]) -> None:
        self._status = status
        self._owned = owned
        self._document = document()
        self._replies = ReplyWriter()
        self._light = _Queue(at_once=4, waiting=60)
        self._heavy = _Queue(at_once=1, waiting=7)

    async def start(self, app: web.Application) -> None:
        self._token = Token(self._status.settings)

    async def describe(self, request: web.Request) -> web.Response:
        return web.Response(body=self._document, content_type="application/json")

    async def handle(self, request: web.Request) -> web.StreamResponse:
        try:
            self._token.require(request.headers.get("Authorization", ""))
            body = await self._answer(request)
        except Refusal as refusal:
            return _refuse(refusal.problem)
        return await self._replies.send(request, body)

    async def _answer(self, request: web.Request) -> Body:
        if (route := _ROUTES.get(request.match_info["route"])) is None:
            raise Refusal("no_such_route", f"The routes under {PREFIX} are {', '.join(_ROUTES)}.")
        if request.method != "GET":
            raise Refusal("method_not_allowed", "The API takes only GET.")
        query = route.query.parse(request.rel_url.raw_query_string)
        async with (self._heavy if route.heavy else self._light).turn():
            if request.transport is None:
                raise Refusal("unavailable", "The client left while it waited.")
            reply = await route.answer(Scope(self._status, self._owned, query.partition), query)
        return reply if isinstance(reply, Body) else Body().add(orjson.dumps(reply))


def _refuse(problem: Problem) -> web.Response:
    status = STATUSES[problem.error]
    headers = {"Cache-Control": "no-store", **_HEADERS.get(status, {})}
    response = web.Response(
        status=status, body=orjson.dumps(problem), content_type="application/json", headers=headers
    )
    if status == 421:
        response.force_close()  # A load balancer may give the next connection to another replica.
    return response
