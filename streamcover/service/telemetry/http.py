"""Serves the metrics and the probes over HTTP."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CollectorRegistry
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from streamcover.service.errors import ServiceError
from streamcover.service.telemetry.metrics import build_registry
from streamcover.service.telemetry.server import Runner
from streamcover.service.telemetry.status import ServiceStatus

REGISTRY = web.AppKey("registry", CollectorRegistry)
"""The key of the registry that /metrics shows."""


def build_app(status: ServiceStatus) -> web.Application:
    return monitoring_app(build_registry(status), status.why_not_live, status.why_not_ready)


def monitoring_app(
    registry: CollectorRegistry,
    why_not_live: Callable[[], list[str]],
    why_not_ready: Callable[[], list[str]],
) -> web.Application:
    """Serves the metrics and the two probes. A probe fails while its function gives any reason."""

    async def metrics(request: web.Request) -> web.Response:
        headers = {"Content-Type": CONTENT_TYPE_PLAIN_0_0_4}
        return web.Response(body=generate_latest(registry), headers=headers)

    app = web.Application()
    app[REGISTRY] = registry
    app.router.add_get("/metrics", metrics)
    app.router.add_get("/healthz", _probe(why_not_live))
    app.router.add_get("/readyz", _probe(why_not_ready))
    return app


def _probe(objections: Callable[[], list[str]]) -> Handler:
    async def answer(request: web.Request) -> web.Response:
        lines = objections()
        return web.Response(status=503 if lines else 200, text="\n".join(lines or ["ok"]) + "\n")

    return answer


@asynccontextmanager
async def serve(app: web.Application, host: str, port: int) -> AsyncIterator[int]:
    """Serve the app, and yield the port on which it listens."""
    runner = Runner(app, shutdown_timeout=0.5)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except (OSError, UnicodeError) as error:
            cause = f"cannot listen on {host}:{port}: {getattr(error, 'strerror', None) or error}"
            raise ServiceError("bad_setting", cause, "change http_host or http_port") from error
        yield runner.addresses[0][1]
    finally:
        await runner.cleanup()
