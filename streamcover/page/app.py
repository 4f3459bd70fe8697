"""Serves the page's files. They hold no data, so they need no token."""

import hashlib
from collections.abc import Iterator
from importlib.resources import files
from pathlib import PurePath
from typing import Final

from aiohttp import web
from aiohttp.typedefs import Handler

_POLICY: Final = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'; trusted-types 'none'"
)
_HEADERS: Final = {
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}
_TYPES: Final = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


def mount_page(app: web.Application) -> None:
    """Add the page's routes. They are served even with the API off, to say how to turn it on."""
    for name, content in _files():
        path = "/" if name == "index.html" else f"/page/{name}"
        app.router.add_get(path, _sender(content, _TYPES[PurePath(name).suffix]))


def _files() -> Iterator[tuple[str, bytes]]:
    yield "d3.js", (files("xstatic.pkg.d3") / "data" / "d3.js").read_bytes()
    for file in (files("streamcover.page") / "static").iterdir():
        if PurePath(file.name).suffix in _TYPES:
            yield file.name, file.read_bytes()


def _sender(content: bytes, kind: str) -> Handler:
    tag = f'"{hashlib.sha256(content).hexdigest()[:32]}"'
    headers = _HEADERS | {"ETag": tag}

    async def send(request: web.Request) -> web.Response:
        if request.headers.get("If-None-Match") == tag:
            return web.Response(status=304, headers=headers)
        return web.Response(body=content, content_type=kind, charset="utf-8", headers=headers)

    return send
