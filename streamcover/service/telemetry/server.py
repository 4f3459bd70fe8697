"""An aiohttp server that takes long URLs, and never quotes a request that it cannot parse."""

import asyncio
from typing import Any, Final

from aiohttp import web

MAX_URL_BYTES: Final = 2**18


class _Connection(web.RequestHandler):
    def handle_error(
        self,
        request: web.BaseRequest,
        status: int = 500,
        exc: BaseException | None = None,
        message: str | None = None,
    ) -> web.StreamResponse:
        """Hide the malformed line, which aiohttp would log and echo. It may hold the token."""
        if status != 400:
            return super().handle_error(request, status, exc, message)
        response = web.Response(status=400, text="The request is not valid HTTP, or is too long.\n")
        response.force_close()
        return response


class _Server(web.Server):
    def __call__(self) -> web.RequestHandler:
        loop = asyncio.get_running_loop()
        options: dict[str, Any] = {"access_log": None, "max_line_size": MAX_URL_BYTES}
        return _Connection(self, loop=loop, **options)


class Runner(web.AppRunner):
    async def _make_server(self) -> web.Server:
        usual = await super()._make_server()
        return _Server(usual.request_handler, request_factory=usual.request_factory)
