"""A small proxy for the demo's page. It adds the API token, so that the user need not enter it."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Final

import aiohttp
from aiohttp import web
from yarl import URL

from streamcover.local.ports import LOOPBACK
from streamcover.service.telemetry.http import serve

_OWN_NAMES: Final = (LOOPBACK, "localhost")


@asynccontextmanager
async def gateway(port: int, service_url: str, token: str) -> AsyncIterator[None]:
    async def relay(request: web.Request) -> web.Response:
        # Another site can point its own name at this machine, but its requests still carry that
        # name in their Host header, and are refused.
        if request.host.partition(":")[0] not in _OWN_NAMES:
            return web.Response(status=403, text=f"Open this page as http://{LOOPBACK}:{port}/\n")
        url = URL(service_url + request.rel_url.raw_path_qs, encoded=True)
        try:
            async with session.get(url, allow_redirects=False) as reply:
                body = await reply.read()
                return web.Response(status=reply.status, body=body, headers=reply.headers)
        except aiohttp.ClientError:
            return web.Response(status=502, text="The service does not answer.\n")

    app = web.Application()
    app.router.add_get("/{path:.*}", relay)
    headers = {"Authorization": f"Bearer {token}"}
    async with aiohttp.ClientSession(headers=headers) as session, serve(app, LOOPBACK, port):
        yield
